"""One account on a tape: it is valued tick by tick, and its orders fill as their ticks come."""

from collections.abc import Callable
from datetime import tzinfo
from fractions import Fraction

import numpy as np
from omslr_connectors.splits import shares_of

from ...saving import Saved
from ...settings import TradingSettings
from ...tape import ROW, Tape
from ..rounds import Rounds
from .bot import SymbolBot
from .desk import OrderDesk, Tell
from .meter import EquityMeter
from .valuation import DONE, FILL, OPEN, STOP


class Account:
    """It knows nothing of strategies. `bot_of` gives the bot of a symbol's number, and makes one if need be.

    A kernel values the ticks, at a few nanoseconds each, and returns only for one that needs more than that.
    """

    def __init__(
        self, settings: TradingSettings, zone: tzinfo, desk_kind: type[OrderDesk], bot_of: Callable[[int], SymbolBot]
    ) -> None:
        self.meter = EquityMeter(settings.cash, settings.fill == "open", zone)
        self.valuation = self.meter.valuation
        self.desk = desk_kind(settings, self.valuation)
        self.ledger = self.desk.broker.ledger
        self.bots = self.desk.bots  # By symbol: those that have had a live tick.
        self.tape: Tape = np.zeros(0, ROW)
        self.row = 0  # The next to be valued.
        self._bot_of = bot_of
        self._traded: dict[int, SymbolBot] = {}  # The same bots, by number.

    def begin(self, rounds: Rounds, tell: Tell) -> None:
        """Take a new tape. All that a round brings is told at its last row."""
        self.tape = rounds.tape
        self.row = 0
        self._lasts = lasts = rounds.lasts
        self.tell: Tell = tell if lasts is None else lambda pair: tell((int(lasts[pair[0]]), pair[1]))
        self.desk.begin(self.tape, self.tell)

    def first_of_round(self, last: int) -> int:
        return last if self._lasts is None else int(self._lasts.searchsorted(last))

    def last_of_round(self, row: int) -> int:
        return row if self._lasts is None else int(self._lasts[row])

    def advance(self, stop: int, deciding: int = -1) -> None:
        """Take the rows before `stop`. The exits of the round that ends at `deciding` wait for `place_exits`."""
        while self.row < stop:
            self.row, need = self.meter.value(self.tape, self.row, stop, deciding)
            if need == DONE:
                return
            needy_row = self.valuation.row
            if need == FILL:
                self._serve(self.row, needy_row)
            elif need == STOP:
                self.place_exits(needy_row, self.row)
            elif need == OPEN:
                self._open(needy_row)
            else:
                self._make_room_for_hindsight(needy_row)

    def _bot_at(self, row: int) -> SymbolBot:
        return self._traded[self.tape[row]["number"]]

    def _serve(self, first: int, stop: int) -> None:
        rows = [first]
        if stop > first + 1:
            rows = (first + np.flatnonzero(self.tape["is_woken"][first:stop])).tolist()
        self.desk.serve([(row, self._bot_at(row)) for row in rows])

    def place_exits(self, first: int, stop: int) -> None:
        for row, number in enumerate(self.tape["number"][first:stop].tolist(), first):
            bot = self._traded.get(number)
            if bot and bot.holding.position:
                self.desk.place_exit(row, bot)

    def _make_room_for_hindsight(self, row: int) -> None:
        bot = self._bot_at(row)
        if bot.hindsight:
            bot.hindsight.make_room(self.ledger.results[bot.symbol].trades)

    def _open(self, row: int) -> None:
        """On a symbol's first live tick, where buy-and-hold buys it."""
        tick = self.tape[row]
        number = int(tick["number"])
        bot = self._bot_of(number)
        held = bot.holding
        held.price = tick["price"]
        held.bid = tick["bid"]
        held.ask = tick["ask"]
        cost = self.desk.broker.unit_cash(True, held.price, bot.quotes())
        bot.first_cost = cost if min(cost, held.price) > 0 else 0.0
        bot.first_sample = self.valuation.sample
        self.trade(number, bot)
        self.meter.join(number, held.price / cost if bot.first_cost else 1.0)

    def trade(self, number: int, bot: SymbolBot) -> None:
        """From now on the bot has a share of the account."""
        self.bots[bot.symbol] = bot
        self._traded[number] = bot
        self.meter.follow(number, bot.holding)

    def rescale(self, number: int, bot: SymbolBot, ratio: float) -> None:
        """At a split, before the symbol's next price. It leaves the equity as it is."""
        bot.rescale_prices(ratio)
        bot.rescale_orders(ratio)
        self.meter.rescale(number, ratio)
        self.multiply_shares(bot, ratio, self.ledger.quantity(bot.symbol))

    def multiply_shares(self, bot: SymbolBot, ratio: float, held: Fraction) -> None:
        """Those of buy-and-hold, and of the position as much as was `held` at the split."""
        bot.market.split_factor *= ratio
        bot.holding.hold_weight *= ratio
        if bot.first_cost:
            bot.first_cost /= ratio
        if held:
            self.ledger.add_shares(bot.symbol, held * (Fraction(*shares_of(ratio)) - 1))
            bot.set_position(self.ledger.positions[bot.symbol])

    def saved(self) -> Saved:
        """All but the bots."""
        return self.meter.saved() | {"ledger": self.ledger.saved(), "shortfalls": dict(self.desk.shortfalls)}

    def load(self, saved: Saved) -> None:
        self.ledger.load(saved["ledger"])
        self.meter.load(saved)
        self.valuation.is_exposed = bool(self.ledger.positions)
        for kind, count in saved["shortfalls"].items():
            self.desk.shortfalls[kind] = count
