"""One alert rate of a pipeline, with the account that trades on it."""

from ..trading.rounds import Rounds
from ..trading.strategy import StrategyError
from ..trading.trader import PaperTrader
from .events import Event


class Variant:
    """`events` are those of the last tape, in no order. A strategy that raises ends its own variant only."""

    def __init__(self, false_alarms: float, trader: PaperTrader | None = None) -> None:
        self.false_alarms = false_alarms
        self.trader = trader
        self.rule = 0  # Its number in each scanner.
        self.events: list[tuple[int, Event]] = []
        self.failure: StrategyError | None = None
        self.failed_row = 0

    def begin(self, rounds: Rounds) -> None:
        self.events = []
        if self.trader and not self.failure:
            self.trader.begin(rounds, self.events.append)

    def finish(self, rows: int) -> None:
        """Value the rest of a tape of so many rows."""
        if self.trader and not self.failure:
            try:
                self.trader.account.advance(rows)
            except StrategyError as error:
                self.fail(error, rows - 1)
            else:
                self.trader.end()

    def fail(self, error: StrategyError, last: int) -> None:
        """The strategy raised, at the latest on this row."""
        assert self.trader is not None
        account = self.trader.account
        self.failure = error
        self.failed_row = account.last_of_round(min(account.row, last))
        self.trader.is_cut_short = True
        self.trader.end()
