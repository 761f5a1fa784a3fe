"""What every way of running a strategy on an account shares: its bots, its report, and saving it all."""

import numbers
from collections.abc import Callable, Collection, Sequence
from copy import deepcopy
from datetime import UTC, tzinfo
from typing import Any, NamedTuple

from omslr_connectors.splits import Split

from ..report import Record
from ..saving import Saved
from ..settings import TradingSettings
from ..trends.detector import DetectorView
from ..trends.events import Retraction
from ..trends.scanner import Scanner
from . import mistakes
from .analysis.luck import Prices
from .analysis.performance import Performance
from .events import Note, Order
from .execution.account import Account
from .execution.bot import SymbolBot
from .execution.desk import OrderDesk, Tell
from .links import Link, Links, parts_of
from .rounds import Rounds
from .statement import balance, statement
from .strategy import Market, Strategy, Target, TrendFollower, Wish

Unpickle = Callable[[bytes, Strategy, dict[Link, Any]], Strategy]  # It is also shown a new strategy.


class Surroundings(NamedTuple):
    """What a pipeline shows its trader."""

    scanners: Sequence[Scanner]  # By the symbol's number. They grow as symbols come.
    rule: int  # The number of the trader's own in each scanner.
    has_bars: bool
    timeframes: Sequence[str]  # Their names.
    other_detectors: Callable[[str], dict[str, DetectorView]]  # Of a symbol, by timeframe.


class PaperTrader:
    """A strategy and its account. `SymbolTrader` and `PortfolioTrader` are the two ways to ask the strategy.

    An order fills on its symbol's next tick. Money is in the prices' own unit, and the report's years begin in `zone`.
    """

    def __init__(
        self,
        make_strategy: Callable[..., Strategy],
        settings: TradingSettings,
        zone: tzinfo = UTC,
        desk_kind: type[OrderDesk] = OrderDesk,
    ) -> None:
        mistakes.check_params(make_strategy, settings.params)
        self.settings = settings
        self.account = Account(settings, zone, desk_kind, self._bot)
        self.wants_history = hasattr(make_strategy, "on_history")
        self.keeps_hindsight = True
        self.is_cut_short = False  # By an error of the strategy.
        self.refused_short: str | None = None  # The first symbol, where shorts are not allowed.
        self.code: str | None = None  # Changes when the strategy's source does.
        self.prices: Prices | None = None  # Kept only for `luck`.
        self._make_strategy = make_strategy
        self._has_exits = bool(settings.stop_loss or settings.take_profit) and settings.fill == "close"
        self._by_number: dict[int, SymbolBot] = {}  # With those that have seen only history.
        self._numbers: dict[str | None, int] = {}

    @property
    def wants_bars(self) -> bool:
        return self._make_strategy is not TrendFollower

    def attach(self, surroundings: Surroundings) -> None:
        self._surroundings = surroundings
        self.account.desk.has_bars = surroundings.has_bars

    def blank(self, settings: TradingSettings, desk_kind: type[OrderDesk] = OrderDesk) -> "PaperTrader":
        """A new account for the same strategy."""
        trader = type(self)(self._make_strategy, settings, self.performance.zone, desk_kind)
        trader.code = self.code
        return trader

    def follow_scanner(self, number: int, withdrawn: Sequence[Retraction] = ()) -> None:
        """This symbol's scanner was replaced. The strategy hears next of the trends that this has withdrawn."""
        if bot := self._by_number.get(number):
            bot.scanner = self._surroundings.scanners[number]
            bot.detector.follow(bot.scanner)
            bot.set_unseen([*bot.unseen, *withdrawn])

    def take_split(self, number: int, split: Split) -> None:
        """History that is loaded again may bring one twice."""
        bot = self._by_number.get(number)
        if bot and split not in bot.splits and (bot.first_cost is None or bot.holding.time < split.time):
            bot.splits.append(split)
            self.account.rescale(number, bot, split.ratio)

    def note_absent(self, symbols: Collection[str]) -> None:
        """These, and no others, have been taken off the watchlist."""
        self.account.desk.note_absent(symbols)

    def begin(self, rounds: Rounds, tell: Tell) -> None:
        self.account.begin(rounds, tell)
        self._fit()

    def end(self) -> None:
        """The tape has been valued as far as it will be."""
        if self.prices:
            self.prices.follow(self.account.tape, self.account.row, self._surroundings.scanners, self._factors())

    def _factors(self) -> dict[int, float]:
        """Of the symbols that have split, by number."""
        return {number: bot.market.split_factor for number, bot in self._by_number.items() if bot.splits}

    def _fit(self) -> None:
        """Make room for the symbols that have come."""
        scanners = self._surroundings.scanners
        self.account.meter.fit(len(scanners))
        for number in range(len(self._numbers), len(scanners)):
            self._numbers[scanners[number].symbol] = number

    def _bot(self, number: int) -> SymbolBot:
        return self._by_number.get(number) or self._new_bot(number)

    def _new_bot(self, number: int) -> SymbolBot:
        scanner = self._surroundings.scanners[number]
        bot = self._blank_bot(self._strategy_for(scanner), scanner)
        bot.market.every = scanner.every
        bot.market.timeframes = {scanner.every or "tick": bot.detector} | self._surroundings.other_detectors(bot.symbol)
        self._by_number[number] = bot
        return bot

    def _blank_bot(self, strategy: Strategy, scanner: Scanner) -> SymbolBot:
        return SymbolBot(strategy, scanner, self._surroundings.rule, self.settings, self.keeps_hindsight)

    def _strategy_for(self, scanner: Scanner) -> Strategy:
        try:
            return self._make_strategy(**deepcopy(self.settings.params))
        except Exception as error:
            raise mistakes.raised(error, f"while it was made for {scanner.symbol}") from error

    def _users_of(self, bot: SymbolBot) -> list[SymbolBot]:
        """The bots that share this one's instance of the strategy."""
        raise NotImplementedError

    def _owners_among(self, bots: list[SymbolBot]) -> list[SymbolBot]:
        """One bot for each instance of the strategy."""
        raise NotImplementedError

    def _conclude(self, last: int, stored: Sequence[Order]) -> None:
        """End the round whose last row this is, with the orders that stand in for the strategy's."""
        account = self.account
        for order in stored:
            bot = self._bot(self._numbers[order.symbol])
            account.desk.aim(last, bot, order.index, order.wish, order.is_share and order.reason == "signal")
        if self._has_exits:
            account.place_exits(account.first_of_round(last), last + 1)

    def _allowed(self, wish: Any, symbol: str) -> Wish | None:
        """None if it is no target at all."""
        if type(wish) is not float:
            if isinstance(wish, Target):
                return wish if wish.share >= 0 or self._may_short(symbol) else Target(0.0)
            if not isinstance(wish, numbers.Real):
                return None
        share = float(wish)
        if not -1 <= share <= 1:
            return None
        return share if share > 0 or (share < 0 and self._may_short(symbol)) else 0.0

    def _may_short(self, symbol: str) -> bool:
        """The trend follower is meant to be flat where it may not."""
        if not (self.settings.allow_short or self.refused_short):
            is_default = getattr(self._make_strategy, "decide", None) is TrendFollower.decide
            self.refused_short = None if is_default else symbol
        return self.settings.allow_short

    def _tell_history(self, strategy: Any, market: Market) -> None:
        try:
            strategy.on_history(market)
        except Exception as error:
            raise mistakes.raised(error, mistakes.point_of(market)) from error

    def _tell_notes(self, row: int, bot: SymbolBot, suffix: str = "") -> None:
        market = bot.market
        for number, text in enumerate(market.notes, 1):
            note_id = bot.scanner.id_of(f"note{number}{suffix}", market.index)
            note = Note(note_id, bot.symbol, market.index, market.time, market.price, text, market.every)
            self.account.tell((row, note))
        market.notes = ()

    @property
    def performance(self) -> Performance:
        return self.account.meter.performance

    def balance(self) -> Record:
        return balance(self.account.desk)

    def report(self) -> Record:
        report = statement(self.account.desk, self.performance)
        if self.is_cut_short:
            report["cut_short"] = True
        return report

    def saved(self) -> Saved:
        untraded = [bot for bot in self._by_number.values() if bot.first_cost is None]
        return self.account.saved() | self._saved_bots([*self.account.bots.values(), *untraded])

    def untraded_bots(self) -> Saved:
        """By symbol, as `saved` would have them if no order had ever been made."""
        blanks = [self._blank_bot(bot.strategy, bot.scanner) for bot in self._by_number.values()]
        return self._saved_bots(blanks)["books"]

    def _saved_bots(self, bots: list[SymbolBot]) -> Saved:
        links = Links(bot.market for bot in self._by_number.values())
        books = {bot.symbol: bot.saved() | {"strategy": None} for bot in bots}
        for bot in self._owners_among(bots):
            books[bot.symbol]["strategy"] = links.pickled(bot.strategy)
        return {"books": books, "linked": sorted(links.timeframes)}

    def load(self, saved: Saved, unpickle: Unpickle | None) -> None:
        """Without `unpickle`, the strategies are new."""
        self.account.load(saved)
        self._fit()
        for symbol, book in saved["books"].items():
            number = self._numbers[symbol]
            bot = self._new_bot(number)
            bot.load(book)
            bot.set_position(self.account.ledger.positions.get(symbol))
            if bot.first_cost is not None:
                self.account.trade(number, bot)
        if unpickle:
            self._load_strategies(saved["books"], unpickle)

    def _load_strategies(self, books: Saved, unpickle: Unpickle) -> None:
        parts = dict(parts_of(bot.market for bot in self._by_number.values()))
        for bot in self._by_number.values():
            pickled = books[bot.symbol]["strategy"]
            if pickled is not None:
                strategy = unpickle(pickled, bot.strategy, parts)
                for user in self._users_of(bot):
                    user.strategy = strategy
