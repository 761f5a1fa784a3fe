"""One alert rate of a pipeline, with the account that trades on it."""

from collections.abc import Sequence

from ..trading.strategy import StrategyError
from ..trading.tape import WARM_UP, Point, Tape
from ..trading.trader import PaperTrader
from ..trends.events import News
from .events import Event
from .script import Script


class Variant:
    """`events` are those of the last tape, in no order. A strategy that raises ends its own variant only."""

    def __init__(self, false_alarms: float, trader: PaperTrader | None = None) -> None:
        self.false_alarms, self.trader = false_alarms, trader
        self.rule = 0  # Its number in each scanner.
        self.events: list[tuple[int, Event]] = []
        self.failure: StrategyError | None = None
        self.failed_row = 0

    def begin(self, tape: Tape) -> None:
        self.events = []
        if self.trader and not self.failure:
            self.trader.begin(tape, self.events.append)

    def wants_every_point(self, tape: Tape) -> bool:
        if self.trader is None:
            return False
        return self.trader.wants_every_point or (self.trader.wants_history and WARM_UP in tape["mark"])

    def take_point(self, row: int, point: Point, events: Sequence[News], script: Script | None) -> None:
        """With a `script`, the strategy is asked as ever, but the stored order counts."""
        trader, number, is_history = self.trader, point.number, point.mark == WARM_UP
        if trader is None or self.failure:
            return
        if events and not is_history:
            self.events += [(row, event) for event in events]
        try:
            if is_history:
                trader.pass_by(row, point, events)
                return
            if not trader.reach(row, number):
                return
            target = trader.ask(row, point, events)
            trader.aim(row, number, script.target_at(row) if script else target)
        except StrategyError as error:
            self.failure, self.failed_row = error, min(trader.row, row)

    def finish(self, rows: int) -> None:
        if self.trader and not self.failure:
            try:
                self.trader.advance(rows)
            except StrategyError as error:
                self.failure, self.failed_row = error, self.trader.row
