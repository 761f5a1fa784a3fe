"""Running a strategy that has `decide`: an instance for each symbol."""

from collections.abc import Sequence

from omslr_connectors.model import NO_TIME

from ..tape import Point
from ..trends.events import Bend, News
from . import mistakes
from .events import Order
from .execution.bot import SymbolBot
from .strategy import Market, Wish, acts_only_on_events
from .trader import PaperTrader, Surroundings

Events = Sequence[News]


class SymbolTrader(PaperTrader):
    """The pipeline hands over a tape with `begin`, and calls `decide` at the end of each round that needs it."""

    def attach(self, surroundings: Surroundings) -> None:
        super().attach(surroundings)
        self.wants_every_point = not acts_only_on_events(self._make_strategy)
        # The tick that finishes a bar opens the next, so with fills at the open the strategy speaks before it.
        self._asks_first = surroundings.has_bars and self.settings.fill == "open"

    def _users_of(self, bot: SymbolBot) -> list[SymbolBot]:
        return [bot]

    def _owners_among(self, bots: list[SymbolBot]) -> list[SymbolBot]:
        return bots

    def decide(self, last: int, points: Sequence[tuple[Point, Events]], stored: Sequence[Order] | None) -> None:
        """Ask about the points of the round that ends at `last`. With `stored` orders, those count instead."""
        account = self.account
        if self._asks_first:
            account.advance(account.first_of_round(last))
        if not (self._asks_first and all(self._traded_bot(point.number) for point, _ in points)):
            account.advance(last + 1, last)
        for point, events in points:
            bot = self._by_number.get(point.number)
            if bot is None or bot.first_cost is None:
                continue  # It has had only history.
            wish = self._ask(last, bot, point, events)
            if wish is not None and stored is None and (wish != bot.target or bot.plan):
                account.desk.aim(last, bot, point.count - 1, wish)
        if stored or self._has_exits:
            self._conclude(last, stored or ())

    def pass_by(self, row: int, point: Point, events: Events) -> None:
        """A point of history. If it changes the trend of a symbol that is traded, the next live point says so."""
        self.account.advance(row)
        changes = [event for event in events if not isinstance(event, Bend)]
        if changes and (traded := self._traded_bot(point.number)):
            traded.set_unseen(changes)
        if self.wants_history:
            bot = self._bot(point.number)
            self._tell_history(bot.strategy, self._show(bot, point, events))

    def _traded_bot(self, number: int) -> SymbolBot | None:
        return self.account.bots.get(self._surroundings.scanners[number].symbol or "")

    def _show(self, bot: SymbolBot, point: Point, events: Events) -> Market:
        market = bot.market
        market.price = point.price
        market.open = point.open
        market.high = point.high
        market.low = point.low
        market.index = point.count - 1
        market.time = None if point.time == NO_TIME else point.time
        market.volume = point.volume if point.volume == point.volume else None  # NaN is unlike itself.
        market.events = events
        market.equity = self.account.valuation.equity
        market.notes = ()
        return market

    def _ask(self, row: int, bot: SymbolBot, point: Point, events: Events) -> Wish | None:
        if bot.unseen:
            events = [*bot.unseen, *events]
            bot.set_unseen([])
        if not (events or self.wants_every_point):
            return None
        market = self._show(bot, point, events)
        try:
            target = bot.strategy.decide(market)
        except Exception as error:
            raise mistakes.raised(error, mistakes.point_of(market)) from error
        if market.notes:
            self._tell_notes(row, bot)
        if target is None:
            return None
        wish = self._allowed(target, bot.symbol)
        if wish is None:
            raise mistakes.bad_target(bot.strategy, target, market)
        return wish
