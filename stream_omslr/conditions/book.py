"""All the conditions of a run, and their evaluation on its tapes."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from omslr_connectors.model import NO_TIME

from ..compiler.records import Floats, Grid
from ..errors import UsageError
from ..settings import Alerts, Settings
from ..tape import Tape
from ..trends.scanner import Scanner
from .alerts import Alert, ConditionMet, read_alerts
from .explaining import Explanation
from .nodes import Fact, Node, Operation, in_order
from .program import Program
from .tracker import Tracker, kernels


class Watched(Protocol):
    """A symbol in the first timeframe."""

    scanner: Scanner
    tracker: Tracker | None


class ConditionBook:
    """Conditions are judged on the points of the first timeframe.

    The other timeframes go first, and leave what `on()` asks of them on a board, which has a row for each row of the
    tape. The values of the `traced` nodes are left there too. Those that are only `tracked` can be read of each
    symbol's newest point.
    """

    def __init__(
        self, timeframes: Sequence[Settings], alerts: Alerts, traced: Sequence[Node] = (), tracked: Sequence[Node] = ()
    ) -> None:
        self.alerts = alerts
        self.traced = traced
        self._timeframes = timeframes
        names = [each.timeframe for each in timeframes]
        self._shared = read_alerts(alerts.shared, alerts.params, names)
        self._own = {symbol: self._with_own(symbol, names) for symbol in alerts.own}
        self._roots = [*traced, *tracked]
        every_alert = [*self._shared, *(alert for own in self._own.values() for alert in own)]
        self.formulas = [alert.formula for alert in every_alert]
        nodes = in_order([*self._roots, *(alert.begins for alert in every_alert)])
        self.keys = frozenset((node.timeframe, node.key) for node in nodes)
        self.facts = frozenset(Fact(int(node.number)) for node in nodes if node.operation is Operation.FACT)
        imported = [node.operands[0] for node in nodes if node.operation is Operation.IMPORT]
        on_board = dict.fromkeys((node.timeframe, node.key) for node in (*traced, *imported))
        self._columns = {key: column for column, key in enumerate(on_board)}
        self._programs: dict[tuple[str, str], Program | None] = {}

    def _with_own(self, symbol: str, timeframes: Sequence[str]) -> list[Alert]:
        """One of its own replaces a shared one of the same name."""
        try:
            own = read_alerts(self.alerts.own[symbol], self.alerts.params, timeframes)
        except UsageError as error:
            raise UsageError(f"in the settings of {symbol}, {error}") from None
        return list({alert.name: alert for alert in (*self._shared, *own)}.values())

    def __bool__(self) -> bool:
        return bool(self.keys)

    @property
    def width(self) -> int:
        """Of the board."""
        return len(self._columns)

    def alerts_of(self, symbol: str) -> list[Alert]:
        return self._own.get(symbol, self._shared)

    def new_tracker(self, timeframe: Settings, symbol: str) -> Tracker | None:
        """None where there is nothing to work out."""
        kind = symbol if symbol in self._own or symbol in timeframe.own else ""
        if (timeframe.timeframe, kind) not in self._programs:
            self._programs[timeframe.timeframe, kind] = self._program(timeframe, symbol)
        program = self._programs[timeframe.timeframe, kind]
        return Tracker(program, self.alerts_of(symbol) if self._is_first(timeframe) else []) if program else None

    def _is_first(self, timeframe: Settings) -> bool:
        return timeframe.timeframe == self._timeframes[0].timeframe

    def _program(self, timeframe: Settings, symbol: str) -> Program | None:
        of_alerts = [node for alert in self.alerts_of(symbol) for node in (*alert.formula.nodes, alert.begins)]
        name = None if self._is_first(timeframe) else timeframe.timeframe
        nodes = [node for node in in_order([*self._roots, *of_alerts]) if node.timeframe == name]
        return Program(nodes, self._columns, timeframe.of(symbol)) if nodes else None

    def take(self, tapes: Sequence[Tape], symbols: Sequence[Watched]) -> "Findings":
        """A tape for each timeframe, whose detectors have taken it. `symbols` are by their numbers."""
        tape, *others = tapes
        board = np.full((len(tape), self.width), np.nan)
        for other, timeframe in zip(others, self._timeframes[1:], strict=True):
            # The tick that finishes a bar lies after it, and so must not be seen from it.
            kernels.evaluate(other, 0, board, not timeframe.interval)
        events: list[tuple[int, ConditionMet]] = []
        row = -1
        while (row := kernels.evaluate(tape, row + 1, board, False)) < len(tape):
            events += [(row, event) for event in _begun(symbols[tape["number"].item(row)], tape, row)]
        return Findings(events, board, self._columns)


class Findings(NamedTuple):
    events: list[tuple[int, ConditionMet]]
    board: Grid
    columns: dict[tuple[str | None, str], int]

    def trace_of(self, node: Node) -> Floats:
        """For each row, its value on that symbol's newest point."""
        return self.board[:, self.columns[node.timeframe, node.key]]


def _begun(symbol: Watched, tape: Tape, row: int) -> list[ConditionMet]:
    scanner = symbol.scanner
    tracker = symbol.tracker
    assert tracker is not None
    index = tape["points"].item(row) - 1
    stamp = tape["point_time"].item(row)
    events = []
    for alert in tracker.alerts:
        if tracker.value_of(alert.begins) == 1.0:
            why = Explanation(alert.formula, tracker)
            event = ConditionMet(
                id=scanner.id_of(alert.tag, index),
                symbol=scanner.symbol or "",
                every=scanner.every,
                index=index,
                time=None if stamp == NO_TIME else stamp,
                price=tape["point_price"].item(row),
                name=alert.name,
                condition=alert.formula.text,
                text=why.words("bar" if scanner.every else "point"),
                values=why.values(),
                levels=why.levels(),
                channel=why.channel(),
            )
            events.append(event)
    return events
