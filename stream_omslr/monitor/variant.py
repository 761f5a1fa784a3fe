"""One alert rate of a pipeline, with the account that trades on it."""

from collections.abc import Sequence

from ..trading.events import Order
from ..trading.strategy import StrategyError
from ..trading.tape import WARM_UP, Tape
from ..trading.trader import PaperTrader, Point
from ..trends.events import Retraction, Trend
from .events import Event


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

    def take_point(
        self, row: int, point: Point, events: Sequence[Trend | Retraction], stored: Sequence[Event] | None
    ) -> None:
        """With `stored` events, the strategy is asked as ever, but the stored order counts."""
        trader, number, is_history = self.trader, point[0], point[1] == WARM_UP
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
            target = trader.ask(point, events)
            if stored is not None:
                target = next((e.target for e in stored if isinstance(e, Order) and e.reason == "signal"), None)
            trader.aim(row, number, target)
        except StrategyError as error:
            self.failure, self.failed_row = error, min(trader.row, row)

    def finish(self, rows: int) -> None:
        if self.trader and not self.failure:
            try:
                self.trader.advance(rows)
            except StrategyError as error:
                self.failure, self.failed_row = error, self.trader.row
