"""One alert rate of a pipeline, with the account that trades on it."""

from collections.abc import Sequence

from ..tape import WARM_UP, Point, Tape
from ..trading.rounds import Rounds
from ..trading.strategy import StrategyError
from ..trading.trader import PaperTrader
from ..trends.events import News
from .events import Event
from .script import Script

Seen = tuple[int, Point, dict[int, list[News]]]  # A row, its point, and its events by rule.


class Variant:
    """`events` are those of the last tape, in no order. A strategy that raises ends its own variant only."""

    def __init__(self, false_alarms: float, trader: PaperTrader | None = None) -> None:
        self.false_alarms, self.trader = false_alarms, trader
        self.rule = 0  # Its number in each scanner.
        self.events: list[tuple[int, Event]] = []
        self.failure: StrategyError | None = None
        self.failed_row = 0

    def begin(self, rounds: Rounds) -> None:
        self.events, self._rounds = [], rounds
        if self.trader and not self.failure:
            self.trader.begin(rounds, self.events.append)

    def wants_every_point(self, tape: Tape) -> bool:
        if self.trader is None:
            return False
        return self.trader.wants_every_point or (self.trader.wants_history and WARM_UP in tape["mark"])

    def take_round(self, last: int, seen: Sequence[Seen], script: Script | None) -> None:
        """It ends at row `last`. With a `script`, the strategy is asked as ever, but the stored orders count."""
        if self.trader is None or self.failure:
            return
        points, is_history = [], seen[0][1].mark == WARM_UP
        for row, point, brought in seen:
            points.append((point, events := brought.get(self.rule, ())))
            if events and not is_history:
                self.events += [(row, event) for event in events]
        try:
            if is_history:
                self.trader.pass_by(last, *points[0])
            else:
                self.trader.decide(last, points, script.orders_at(last) if script else None)
        except StrategyError as error:
            self._fail(error, last)

    def take_time(self, first: int, last: int, is_history: bool, script: Script | None) -> None:
        """For a portfolio: the rows since the last call, which end with a point."""
        if self.trader is None or self.trader.portfolio is None or self.failure:
            return
        try:
            if is_history:
                self.trader.pass_by_together(last)
            else:
                self.trader.rebalance(first, last, script.orders_at(last) if script else None)
        except StrategyError as error:
            self._fail(error, last)

    def finish(self, rows: int) -> None:
        if self.trader and not self.failure:
            try:
                self.trader.advance(rows)
            except StrategyError as error:
                self._fail(error, rows - 1)

    def _fail(self, error: StrategyError, last: int) -> None:
        assert self.trader is not None
        row, lasts = min(self.trader.row, last), self._rounds.lasts
        self.failure, self.failed_row, self.trader.is_cut_short = error, row if lasts is None else int(lasts[row]), True
