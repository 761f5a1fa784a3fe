"""Runs a strategy on a monitor's points and its orders through the broker."""

import numbers
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import asdict
from datetime import UTC, tzinfo
from operator import attrgetter
from typing import Any

import numpy as np
from omslr_connectors.model import NO_TIME

from ..settings import TradingSettings
from ..tape import ROW, Point, Tape
from ..trends.events import Bend, News, Retraction
from ..trends.scanner import Scanner
from . import mistakes
from .analysis.luck import Prices
from .analysis.performance import Performance
from .events import Note, Order
from .execution.bot import SymbolBot
from .execution.desk import OrderDesk, Tell
from .execution.meter import EquityMeter
from .execution.valuation import DONE, FILL, OPEN, STOP
from .links import Link, Links, parts_of
from .portfolio import Portfolio, PortfolioMarket
from .rounds import Rounds
from .statement import balance, statement
from .strategy import Market, Strategy, Target, TrendFollower, Wish, acts_only_on_events, is_portfolio

Events = Sequence[News]
Unpickle = Callable[[bytes, Strategy, dict[Link, Any]], Strategy]  # It is also shown a new strategy.


class PaperTrader:
    """One account, traded by an instance of the strategy for each symbol, or by one for all.

    An order fills on its symbol's next tick. The pipeline hands over a tape with `begin`, and then calls `decide`
    or `rebalance` at the end of each round that needs the strategy. Between those a kernel values the account, at a few
    nanoseconds a tick. Money is in the prices' own unit, and the report's years begin in `zone`.

    >>> from omslr_connectors.batch import Batch, Tick
    >>> from stream_omslr.monitor.pipeline import Pipeline, Settings
    >>> trader = PaperTrader(TrendFollower, TradingSettings(cash=1000, fee_bps=0, slippage_bps=0, lot=1))
    >>> _ = Pipeline(Settings(), trader).offer(Batch.of([Tick("A", 80.0 + point) for point in range(50)]))
    >>> trader.account()["positions"], trader.account()["equity"] > 1000
    ({'A': 9.0}, True)
    """

    def __init__(self, make_strategy: Callable[..., Strategy], settings: TradingSettings, zone: tzinfo = UTC) -> None:
        mistakes.check_params(make_strategy, settings.params)
        self.settings, self.meter = settings, EquityMeter(settings.cash, settings.fill == "open", zone)
        self.desk = OrderDesk(settings, self.meter.valuation)
        self.broker, self.bots = self.desk.broker, self.desk.bots
        self.wants_every_point = not acts_only_on_events(make_strategy)
        self.wants_history = hasattr(make_strategy, "on_history")
        self.wants_bars = make_strategy is not TrendFollower
        self.portfolio = Portfolio(self.meter.valuation) if is_portfolio(make_strategy) else None
        self.keeps_hindsight = True
        self.is_cut_short = False  # By an error of the strategy.
        self.code: str | None = None  # Changes when the strategy's source does.
        self.row = 0  # The next to be valued.
        self._make_strategy, self._valuation = make_strategy, self.meter.valuation
        self._by_number: dict[int, SymbolBot] = {}  # With those that have seen only history.
        self._numbers: dict[str | None, int] = {}
        self._tape: Tape = np.zeros(0, ROW)

    def attach(self, scanners: Sequence[Scanner], rule: int, has_bars: bool, others: Callable[[str], Any]) -> None:
        """`scanners` are by number, and grow as symbols come. `others` gives a symbol's further timeframes."""
        self._scanners, self._rule, self.desk.has_bars, self._others = scanners, rule, has_bars, others
        self._asks_first = has_bars and self.settings.fill == "open"
        self._has_exits = bool(self.settings.stop_loss or self.settings.take_profit) and self.settings.fill == "close"

    def follow_scanners(self, told: Sequence[Retraction]) -> None:
        """Some were replaced, which withdrew these trends. The strategy hears of that next."""
        retracted = {event.symbol: [event] for event in told}
        for number, bot in self._by_number.items():
            bot.scanner = self._scanners[number]
            bot.detector.follow(bot.scanner)
            bot.set_unseen([*bot.unseen, *retracted.get(bot.symbol, ())])

    def blank(self, settings: TradingSettings) -> "PaperTrader":
        """A new account for the same strategy."""
        trader = PaperTrader(self._make_strategy, settings, self.performance.zone)
        trader.code = self.code
        return trader

    def stored_settings(self) -> dict[str, Any]:
        return asdict(self.settings) | {"code": self.code, "broker": self.desk.version}

    def begin(self, rounds: Rounds, tell: Tell) -> None:
        """All that a round brings is told at its last row."""
        self._tape, self._lasts, self.row = rounds.tape, (lasts := rounds.lasts), 0
        self._tell: Tell = tell if lasts is None else lambda pair: tell((int(lasts[pair[0]]), pair[1]))
        self.desk.begin(self._tape, self._tell)
        self._fit()

    def note_prices(self, prices: Prices) -> None:
        """Of the last tape, as far as it was valued."""
        prices.follow(self._tape[: self.row], self._scanners)

    def _fit(self) -> None:
        self.meter.fit(len(self._scanners))
        self._numbers.update((self._scanners[at].symbol, at) for at in range(len(self._numbers), len(self._scanners)))
        if self.portfolio:
            self.portfolio.fit(len(self._scanners))

    def _bot(self, number: int) -> SymbolBot:
        return self._by_number.get(number) or self._new_bot(number)

    def _bot_at(self, row: int) -> SymbolBot:
        return self._by_number[self._tape[row]["number"]]

    def advance(self, last: int, deciding: int = -1) -> None:
        """Take the rows before `last`: start bots, fill orders, value the account and watch the exits."""
        while self.row < last:
            self.row, need = self.meter.value(self._tape, self.row, last, deciding)
            if need == DONE:
                return
            first, other = self.row, self._valuation.row
            if need == FILL:
                is_woken = self._tape["is_woken"][first:other]
                rows = (first + np.flatnonzero(is_woken)).tolist() if other > first + 1 else [first]
                self.desk.serve([(row, self._bot_at(row)) for row in rows])
            elif need == STOP:
                self._place_exits(other, self.row)
            elif need == OPEN:
                self._open(other)
            elif hindsight := (bot := self._bot_at(other)).hindsight:
                hindsight.make_room(self.broker.ledger.results[bot.symbol].trades)

    def _place_exits(self, first: int, stop: int) -> None:
        for row, number in enumerate(self._tape["number"][first:stop].tolist(), first):
            if (bot := self._by_number.get(number)) and bot.holding.position:
                self.desk.place_exit(row, bot)

    def _first_of_round(self, last: int) -> int:
        return last if self._lasts is None else int(self._lasts.searchsorted(last))

    def decide(self, last: int, points: Sequence[tuple[Point, Events]], stored: Sequence[Order] | None) -> None:
        """Ask about the points of the round that ends at `last`. With `stored` orders, those count instead.

        The tick that finishes a bar opens the next, so with fills at the open the strategy speaks before it.
        """
        if self._asks_first and all(self._is_traded(point.number) for point, _ in points):
            self.advance(self._first_of_round(last))
        else:
            self.advance(last + 1, last)
        for point, events in points:
            if (bot := self._by_number.get(point.number)) and bot.first_cost is not None:  # Not only history.
                wish = self._ask(last, bot, point, events)
                if wish is not None and stored is None and (wish != bot.target or bot.plan):
                    self.desk.aim(last, bot, point.count - 1, wish)
        if stored or self._has_exits:
            self._conclude(last, stored or ())

    def _is_traded(self, number: int) -> bool:
        return self._scanners[number].symbol in self.bots

    def _conclude(self, last: int, stored: Sequence[Order]) -> None:
        for order in stored:
            bot = self._bot(self._numbers[order.symbol])
            self.desk.aim(last, bot, order.index, order.wish, order.is_share and order.reason == "signal")
        if self._has_exits:
            self._place_exits(self._first_of_round(last), last + 1)

    def rebalance(self, first: int, last: int, stored: Sequence[Order] | None) -> None:
        """These rows end with a time that has made a point."""
        assert self.portfolio is not None
        self.advance(last + 1, last)
        self.portfolio.show(self._tape[first : last + 1])
        markets = self._markets()
        strategy: Any = next(iter(self._by_number.values())).strategy
        try:
            shares = strategy.rebalance(dict(markets))
        except Exception as error:
            raise mistakes.raised(error, self._when(last)) from error
        for symbol in sorted(self.portfolio.noting):
            # A paused symbol stays on one point through many calls, so its number alone would repeat an id.
            call = sum(market.index + 1 for market in markets.values())
            self._tell_notes(last, self._by_number[self._numbers[symbol]], f".{call}")
        self.portfolio.noting.clear()
        if shares is not None:
            wishes = self._checked_shares(strategy, shares, last)
            for symbol, market in markets.items() if stored is None else ():
                bot = self._by_number[self._numbers[symbol]]
                if symbol in wishes or bot.target or bot.holding.position:
                    wish = wishes.get(symbol, 0.0)
                    is_new = not isinstance(wish, Target) and bool(wish or bot.holding.position)
                    self.desk.aim(last, bot, market.index, wish if isinstance(wish, Target) else Target(wish), is_new)
        self._conclude(last, stored or ())

    def _markets(self) -> dict[str, Market]:
        assert self.portfolio is not None
        if len(self.portfolio.markets) != np.count_nonzero(counts := self.portfolio.newest["count"]):
            bots = sorted((self._bot(number) for number in np.flatnonzero(counts).tolist()), key=attrgetter("symbol"))
            self.portfolio.markets = {bot.symbol: bot.market for bot in bots}
        return self.portfolio.markets

    def _when(self, row: int) -> str:
        return mistakes.point_of(self._bot(int(self._tape[row]["number"])).market)

    def _checked_shares(self, strategy: Any, shares: Any, row: int) -> dict[str, Wish]:
        if not hasattr(shares, "items"):
            raise mistakes.bad_shares(strategy, f"{shares!r:.80}", self._when(row))
        wishes = {}
        for symbol, share in shares.items():
            if symbol not in self._markets() or (wish := self._allowed(share)) is None:
                raise mistakes.bad_shares(strategy, f"{share!r:.80} for {symbol!r:.80}", self._when(row))
            wishes[symbol] = wish
        return wishes

    def _allowed(self, wish: Any) -> Wish | None:
        """None if it is no target at all."""
        if type(wish) is not float and isinstance(wish, Target):
            return wish if self.settings.allow_short or wish.share >= 0 else Target(0.0)
        if (type(wish) is float or isinstance(wish, numbers.Real)) and -1 <= (share := float(wish)) <= 1:
            return share if self.settings.allow_short or share > 0 else 0.0
        return None

    def _show(self, bot: SymbolBot, point: Point, events: Events) -> Market:
        market = bot.market
        market.price, market.open, market.high, market.low = point.price, point.open, point.high, point.low
        market.index, market.time = point.count - 1, None if point.time == NO_TIME else point.time
        market.volume = point.volume if point.volume == point.volume else None
        market.events, market.equity, market.notes = events, self._valuation.equity, ()
        return market

    def pass_by(self, row: int, point: Point, events: Events) -> None:
        """A point of history. If it changes the trend of a symbol that is traded, the next live point says so."""
        self.advance(row)
        changes = [event for event in events if not isinstance(event, Bend)]
        if changes and (traded := self.bots.get(self._scanners[point.number].symbol or "")):
            traded.set_unseen(changes)
        if self.wants_history:
            self._tell_history(bot := self._bot(point.number), self._show(bot, point, events))

    def pass_by_together(self, row: int) -> None:
        """The same for a portfolio."""
        assert self.portfolio is not None
        self.advance(row)
        self.portfolio.show(self._tape[row : row + 1])
        self._tell_history(bot := self._bot(int(self._tape[row]["number"])), bot.market)
        bot.market.notes = ()

    def _tell_history(self, bot: Any, market: Market) -> None:
        try:
            bot.strategy.on_history(market)
        except Exception as error:
            raise mistakes.raised(error, mistakes.point_of(market)) from error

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
        if target is not None and (wish := self._allowed(target)) is None:
            raise mistakes.bad_target(bot.strategy, target, market)
        return None if target is None else wish

    def _tell_notes(self, row: int, bot: SymbolBot, suffix: str = "") -> None:
        market = bot.market
        for number, text in enumerate(market.notes, 1):
            place = bot.symbol, market.index, market.time, market.price
            self._tell(
                (row, Note(bot.scanner.id_of(f"note{number}{suffix}", market.index), *place, text, market.every))
            )
        market.notes = ()

    def _new_bot(self, number: int) -> SymbolBot:
        scanner = self._scanners[number]
        try:
            is_shared = self.portfolio and self._by_number
            strategy = (
                next(iter(self._by_number.values())).strategy
                if is_shared
                else self._make_strategy(**deepcopy(self.settings.params))
            )
        except Exception as error:
            raise mistakes.raised(error, f"while it was made for {scanner.symbol}") from error
        bot = self._by_number[number] = SymbolBot(strategy, scanner, self._rule, self.settings, self.keeps_hindsight)
        bot.market.every = scanner.every
        bot.market.timeframes = {scanner.every or "tick": bot.detector} | self._others(bot.symbol)
        if self.portfolio:
            bot.market = PortfolioMarket(bot.market, number, self.portfolio)
        return bot

    def _trade(self, number: int, bot: SymbolBot) -> None:
        self.bots[bot.symbol] = bot
        self.meter.follow(number, bot.holding)

    def _open(self, row: int) -> None:
        tick = self._tape[row]
        bot = self._bot(number := int(tick["number"]))
        held = bot.holding
        held.price, held.bid, held.ask = tick["price"], tick["bid"], tick["ask"]
        cost = self.broker.unit_cash(True, held.price, bot.quotes())
        bot.first_cost = cost if min(cost, held.price) > 0 else 0.0
        bot.first_sample = self._valuation.sample
        self._trade(number, bot)
        self.meter.join(number, held.price / cost if bot.first_cost else 1.0)

    @property
    def performance(self) -> Performance:
        return self.meter.performance

    def account(self) -> dict[str, Any]:
        return balance(self.desk)

    def report(self) -> dict[str, Any]:
        return statement(self.desk, self.performance) | ({"cut_short": True} if self.is_cut_short else {})

    def saved(self) -> dict[str, Any]:
        return (
            self.meter.saved()
            | self._saved_bots([*self.bots.values(), *self._untraded()])
            | {
                "ledger": self.broker.ledger.saved(),
                "shortfalls": dict(self.desk.shortfalls),
            }
        )

    def _saved_bots(self, bots: list[SymbolBot]) -> dict[str, Any]:
        links = Links(bot.market for bot in self._by_number.values())
        owners = bots[:1] if self.portfolio else bots  # One holds the instance that all share.
        books = {bot.symbol: bot.saved() | {"strategy": None} for bot in bots}
        for bot in owners:
            books[bot.symbol]["strategy"] = links.pickled(bot.strategy)
        return {"books": books, "linked": sorted(links.timeframes)}

    def take_figures(self, twin: "PaperTrader") -> None:
        """From an account that made the same fills."""
        self.meter.load(twin.meter.saved())
        self.broker.ledger.load(twin.broker.ledger.saved())
        self.desk.shortfalls = twin.desk.shortfalls
        for symbol, bot in self.bots.items():
            bot.load(twin.bots[symbol].saved() | {"unseen": bot.saved()["unseen"]})

    def untraded_bots(self) -> dict[str, Any]:
        """As `saved` would have them if no order had ever been made."""
        bots = self._by_number.values()
        return self._saved_bots(
            [SymbolBot(b.strategy, b.scanner, self._rule, self.settings, self.keeps_hindsight) for b in bots]
        )["books"]

    def _untraded(self) -> list[SymbolBot]:
        return [bot for bot in self._by_number.values() if bot.first_cost is None]

    def load(self, saved: dict[str, Any], unpickle: Unpickle | None) -> None:
        """Without `unpickle`, the strategies are new."""
        ledger = self.broker.ledger
        ledger.load(saved["ledger"])
        self.meter.load(saved)
        self._fit()
        self.desk.shortfalls.update(saved["shortfalls"])
        self._valuation.is_exposed = bool(ledger.positions)
        for symbol, stored in saved["books"].items():
            bot = self._new_bot(number := self._numbers[symbol])
            bot.load(stored)
            bot.set_position(ledger.positions.get(symbol))
            if bot.first_cost is not None:
                self._trade(number, bot)
        if "invested" not in saved:
            self._valuation.invested = sum(abs(bot.holding.position) * bot.holding.price for bot in self.bots.values())
        parts = dict(parts_of(bot.market for bot in self._by_number.values()))
        for bot in self._by_number.values():
            if unpickle and (data := saved["books"][bot.symbol]["strategy"]) is not None:
                strategy = unpickle(data, bot.strategy, parts)
                for user in self._by_number.values() if self.portfolio else [bot]:
                    user.strategy = strategy
        for number in range(len(self._scanners)) if self.portfolio else ():
            assert self.portfolio is not None
            self.portfolio.resume(number, self._scanners[number])
