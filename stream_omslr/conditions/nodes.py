"""What a condition is made of. A node has one number on each point: 1 or 0 for a truth, and NaN while it is unknown."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from hashlib import blake2b


class Fact(IntEnum):
    """What is known of a point before any condition is worked out."""

    PRICE = 0
    OPEN = 1
    HIGH = 2
    LOW = 3
    VOLUME = 4
    TREND = 5
    LINE_AGE = 6
    LINE_SLOPE = 7
    LINE_RATE = 8
    LINE_VALUE = 9
    LINE_SPREAD = 10
    LINE_DISTANCE = 11
    LINE_UPPER = 12
    LINE_LOWER = 13
    LINE_R2 = 14
    LINE_BREAKOUT = 15

    @property
    def is_of_the_line(self) -> bool:
        return self >= Fact.LINE_AGE


OF_BARS = frozenset([Fact.OPEN, Fact.HIGH, Fact.LOW, Fact.VOLUME])


class Operation(IntEnum):
    CONSTANT = 0
    FACT = 1
    IMPORT = 2  # A node of another timeframe.
    ADD = 3
    SUBTRACT = 4
    MULTIPLY = 5
    DIVIDE = 6
    ABS = 7
    CHANGE = 8  # From the right operand to the left, as a share.
    LESS = 9
    LESS_OR_EQUAL = 10
    EQUAL = 11
    AND = 12
    OR = 13
    NOT = 14
    ONLY_IF = 15  # The left operand, where the right one holds.
    SIGNAL = 16  # 0 where the right operand holds, and else 1 where the left one does.
    # These remember earlier points.
    BEGINS = 17  # Its operand holds, and did not on the point before.
    PREVIOUS = 18
    MEAN = 19
    HIGHEST = 20
    LOWEST = 21
    PEAK = 22  # The highest of the last five spans, or of as many points as there have been.
    TROUGH = 23


@dataclass(frozen=True, eq=False)
class Node:
    """`number` is a constant's value, a `Fact`, or a window's length. `timeframe` is None for a run's first.

    Nodes that mean the same have the same `key`. They are worked out once, and checkpoints go by it.
    """

    operation: Operation
    operands: tuple["Node", ...] = ()
    number: float = 0.0
    timeframe: str | None = None
    key: str = field(init=False)
    needs_line: bool = field(init=False)  # Or its span.

    def __post_init__(self) -> None:
        is_fact = self.operation is Operation.FACT
        parts = [self.operation.name, Fact(int(self.number)).name if is_fact else repr(float(self.number))]
        parts += [each.key for each in self.operands]
        if self.operation is Operation.IMPORT:
            parts.append(str(self.operands[0].timeframe))
        object.__setattr__(self, "key", blake2b(" ".join(parts).encode(), digest_size=8).hexdigest())
        object.__setattr__(self, "needs_line", self._needs_line())

    def _needs_line(self) -> bool:
        if self.operation is Operation.FACT:
            return Fact(int(self.number)).is_of_the_line
        if self.operation in (Operation.PEAK, Operation.TROUGH):
            return True
        return self.operation is not Operation.IMPORT and any(each.needs_line for each in self.operands)

    @property
    def is_constant(self) -> bool:
        return self.operation is Operation.CONSTANT


def in_order(roots: list[Node]) -> list[Node]:
    """These and all that they are made of, once each, with operands first."""
    ordered: dict[tuple[str | None, str], Node] = {}
    waiting = roots[::-1]
    while waiting:
        node = waiting[-1]
        lacking = [each for each in node.operands if (each.timeframe, each.key) not in ordered]
        if lacking:
            waiting += lacking
        else:
            ordered.setdefault((node.timeframe, node.key), waiting.pop())
    return list(ordered.values())


_PRICES = (Fact.PRICE, Fact.OPEN, Fact.HIGH, Fact.LOW, Fact.LINE_VALUE, Fact.LINE_UPPER, Fact.LINE_LOWER)


def price_powers(roots: Sequence[Node], is_log: bool) -> dict[tuple[str | None, str], int]:
    """How a split changes each node: 1 for a price, -1 for a volume, and 0 for a truth or a share of something."""
    of_facts = dict.fromkeys(_PRICES, 1) | {Fact.VOLUME: -1}
    of_facts |= dict.fromkeys((Fact.LINE_SLOPE, Fact.LINE_SPREAD), 0 if is_log else 1)
    powers: dict[tuple[str | None, str], int] = {}
    for node in in_order(list(roots)):
        operands = [powers[each.timeframe, each.key] for each in node.operands]
        power = 0
        if node.operation is Operation.FACT:
            power = of_facts.get(Fact(int(node.number)), 0)
        elif node.operation is Operation.MULTIPLY:
            power = operands[0] + operands[1]
        elif node.operation is Operation.DIVIDE:
            power = operands[0] - operands[1]
        elif node.operation in (Operation.ADD, Operation.SUBTRACT):
            power = operands[0] or operands[1]
        elif (
            node.operation in (Operation.IMPORT, Operation.ABS, Operation.ONLY_IF) or node.operation > Operation.BEGINS
        ):
            power = operands[0]
        powers[node.timeframe, node.key] = power
    return powers
