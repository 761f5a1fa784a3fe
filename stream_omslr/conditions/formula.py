"""A condition, or any other expression, once it has been read."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from .nodes import Node


class Term(NamedTuple):
    """A part of a formula, with the text that it has there."""

    text: str
    node: Node
    is_truth: bool = False
    is_detail: bool = False  # Of a ready-made condition. A table has no room for these.


class Channel(IntEnum):
    """Which one a picture of a reason shows. Where reasons differ, the later of these wins."""

    NONE = 0
    CURRENT = 1
    LEFT = 2  # That of the point before.


class Clause(NamedTuple):
    """A reason that a message can give, where `node` has the value `wanted`.

    A comparison has a `verb` between its two terms. A ready-made condition has its name there.
    """

    node: Node
    wanted: bool
    verb: str
    terms: tuple[Term, ...]
    channel: Channel


@dataclass(frozen=True, eq=False)
class Formula:
    text: str
    root: Node
    is_truth: bool
    terms: tuple[Term, ...]  # The names and the windows that it uses, without what is inside those.
    clauses: tuple[Clause, ...]
    params: frozenset[str]  # The names of those that it uses.

    @property
    def nodes(self) -> list[Node]:
        """All whose values are read."""
        of_clauses = [node for each in self.clauses for node in (each.node, *(term.node for term in each.terms))]
        return [self.root, *(term.node for term in self.terms), *of_clauses]
