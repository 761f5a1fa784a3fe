"""Running a strategy that has `rebalance`: one instance, which is asked once for each time."""

import zlib
from collections.abc import Collection, Sequence
from operator import attrgetter
from typing import Any

import numpy as np
from omslr_connectors.splits import Split

from ..saving import Saved
from ..trends.scanner import Scanner
from . import mistakes
from .events import Order
from .execution.bot import SymbolBot
from .portfolio import Portfolio, PortfolioMarket
from .strategy import Market, Strategy, Target, Wish
from .trader import PaperTrader, Surroundings, Unpickle


class PortfolioTrader(PaperTrader):
    """The pipeline hands over a tape with `begin`, and calls `rebalance` at the end of each time that made a point."""

    def attach(self, surroundings: Surroundings) -> None:
        super().attach(surroundings)
        self.portfolio = Portfolio(self.account.valuation)
        self._markets: dict[str, Market] = {}  # Of the symbols that have a point and are watched, by name.
        self._with_points = 0  # How many had a point when those were listed.

    def note_absent(self, symbols: Collection[str]) -> None:
        returned = self.account.desk.absent.difference(symbols)
        super().note_absent(symbols)
        self._fit()
        for symbol in returned:
            number = self._numbers[symbol]
            self.portfolio.resume(number, self._surroundings.scanners[number])
        self._with_points = -1

    def take_split(self, number: int, split: Split) -> None:
        super().take_split(number, split)
        self._fit()
        self.portfolio.rescale(number, split.ratio)

    def _fit(self) -> None:
        super()._fit()
        self.portfolio.fit(len(self._surroundings.scanners))

    def _new_bot(self, number: int) -> SymbolBot:
        bot = super()._new_bot(number)
        bot.market = PortfolioMarket(bot.market, number, self.portfolio)
        return bot

    @property
    def _strategy(self) -> Any:
        return next(iter(self._by_number.values())).strategy

    def _strategy_for(self, scanner: Scanner) -> Strategy:
        return self._strategy if self._by_number else super()._strategy_for(scanner)

    def _users_of(self, bot: SymbolBot) -> list[SymbolBot]:
        return list(self._by_number.values())

    def _owners_among(self, bots: list[SymbolBot]) -> list[SymbolBot]:
        return bots[:1]

    def rebalance(self, first: int, last: int, stored: Sequence[Order] | None) -> None:
        """These rows end with a time that has made a point. With `stored` orders, those count instead."""
        self.account.advance(last + 1, last)
        self.portfolio.show(self.account.tape[first : last + 1])
        markets = self._listed_markets()
        try:
            shares = self._strategy.rebalance(dict(markets))
        except Exception as error:
            raise mistakes.raised(error, self._when(last)) from error
        if self.portfolio.noting:
            self._tell_all_notes(last)
        if shares is not None:
            wishes = self._checked_shares(shares, last)
            if stored is None:
                self._aim_at(wishes, last)
        self._conclude(last, stored or ())

    def pass_by(self, row: int) -> None:
        """A point of history."""
        self.account.advance(row)
        self.portfolio.show(self.account.tape[row : row + 1])
        bot = self._bot(int(self.account.tape[row]["number"]))
        self._tell_history(bot.strategy, bot.market)
        bot.market.notes = ()

    def _listed_markets(self) -> dict[str, Market]:
        counts = self.portfolio.newest["count"]
        with_points = int(np.count_nonzero(counts))
        if with_points != self._with_points:
            self._with_points = with_points
            bots = sorted(map(self._bot, np.flatnonzero(counts).tolist()), key=attrgetter("symbol"))
            self._markets = {bot.symbol: bot.market for bot in bots if bot.symbol not in self.account.desk.absent}
        return self._markets

    def _tell_all_notes(self, row: int) -> None:
        # A paused symbol stays on one point through many calls, so its number alone would repeat an id.
        call = str(sum(market.index + 1 for market in self._markets.values()))
        if absent := self.account.desk.absent:  # Without those, the sum can come to an earlier one.
            call += f".{zlib.crc32(repr(sorted(absent)).encode()):x}"
        for symbol in sorted(self.portfolio.noting):
            self._tell_notes(row, self._by_number[self._numbers[symbol]], f".{call}")
        self.portfolio.noting.clear()

    def _aim_at(self, wishes: dict[str, Wish], row: int) -> None:
        for symbol, market in self._markets.items():
            bot = self._by_number[self._numbers[symbol]]
            if not (symbol in wishes or bot.target or bot.holding.position):
                continue
            wish = wishes.get(symbol, 0.0)
            if isinstance(wish, Target):
                self.account.desk.aim(row, bot, market.index, wish)
            else:
                # The share has drifted with the prices, so even the same one is a new order.
                self.account.desk.aim(row, bot, market.index, Target(wish), bool(wish or bot.holding.position))

    def _when(self, row: int) -> str:
        return mistakes.point_of(self._bot(int(self.account.tape[row]["number"])).market)

    def _checked_shares(self, shares: Any, row: int) -> dict[str, Wish]:
        if not hasattr(shares, "items"):
            raise mistakes.bad_shares(self._strategy, f"{shares!r:.80}", self._when(row))
        wishes = {}
        for symbol, share in shares.items():
            wish = self._allowed(share, symbol)
            is_known = symbol in self._markets or symbol in self.account.desk.absent
            if wish is None or not is_known:
                raise mistakes.bad_shares(self._strategy, f"{share!r:.80} for {symbol!r:.80}", self._when(row))
            wishes[symbol] = wish
        return wishes

    def load(self, saved: Saved, unpickle: Unpickle | None) -> None:
        super().load(saved, unpickle)
        for number, scanner in enumerate(self._surroundings.scanners):
            self.portfolio.resume(number, scanner)
