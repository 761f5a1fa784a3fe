"""An alert: a condition with a name, and the event of its beginning to hold."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from omslr_connectors.text import is_text

from ..errors import UsageError
from .formula import Formula
from .language import read_condition
from .nodes import Node, Operation

MOST_ALERTS = 100  # Of one symbol.
_LONGEST_NAME = 60


@dataclass(frozen=True, slots=True)
class ConditionMet:
    """An alert's `condition` holds on this point, and did not on the one before.

    `text` says so in words, and `values` has those that the condition used. A picture shows `levels` and `channel`.
    """

    event: ClassVar[str] = "condition"
    id: str
    symbol: str
    every: str | None
    index: int
    time: int | None
    price: float
    name: str
    condition: str
    text: str
    values: dict[str, float | bool | None]
    levels: list[float]
    channel: dict[str, float] | None


class Alert:
    """One with no name of its own is called by its condition."""

    def __init__(self, given: object, params: Mapping[str, Any], timeframes: Sequence[str] | None) -> None:
        name = ""
        if isinstance(given, str) and ":" in given:
            name, _, given = given.rpartition(":")
            name = " ".join(name.split())
            if not (0 < len(name) <= _LONGEST_NAME and is_text(name)):
                raise UsageError(f"an alert's name, before its colon, must be text of 1 to {_LONGEST_NAME} characters")
        self.formula: Formula = read_condition(given, f"--alert {name}".strip(), params, timeframes)
        self.name = name or self.formula.text
        self.begins = Node(Operation.BEGINS, (self.formula.root,))
        self.tag = f"condition-{zlib.crc32(self.name.encode()):08x}"  # An id goes into headers, and a name may not.


def read_alerts(texts: Sequence[object], params: Mapping[str, Any], timeframes: Sequence[str] | None) -> list[Alert]:
    if len(texts) > MOST_ALERTS:
        raise UsageError(f"there are {len(texts):,} alerts, and the limit is {MOST_ALERTS}; join some with `or`")
    by_tag: dict[str, Alert] = {}
    for text in texts:
        alert = Alert(text, params, timeframes)
        if by_tag.setdefault(alert.tag, alert) is not alert:
            raise UsageError(f"two alerts are called {alert.name!r:.80}; rename one, as in 'NAME: CONDITION'")
    return list(by_tag.values())
