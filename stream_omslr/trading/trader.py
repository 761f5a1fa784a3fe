"""Runs a strategy on a monitor's points and its orders through the broker."""

import numbers
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import asdict
from datetime import UTC, tzinfo
from typing import Any

import numpy as np
from omslr_connectors.model import NO_TIME

from ..settings import TradingSettings
from ..trends.events import Bend, News, Retraction
from ..trends.scanner import Scanner
from . import mistakes
from .bot import SymbolBot
from .desk import OrderDesk, Tell
from .events import Note
from .links import Link, Links, parts_of
from .meter import EquityMeter
from .performance import Performance
from .statement import balance, statement
from .strategy import Market, Strategy, acts_only_on_events
from .tape import ROW, Point, Tape
from .valuation import DONE, FILL, OPEN, STOP, STOP_IN_BAR

Events = Sequence[News]
Unpickle = Callable[[bytes, Strategy, dict[Link, Any]], Strategy]  # It is also shown a new strategy.


class PaperTrader:
    """One account, traded by an instance of the strategy for each symbol.

    An order fills on its symbol's next tick. The pipeline hands over a tape with `begin`, and then calls `reach`,
    `ask` and `aim` at the points that need the strategy. Between those a kernel values the account, at a few
    nanoseconds a tick. Money is in the prices' own unit, and the report's years begin in `zone`.

    >>> from omslr_connectors.batch import Batch, Tick
    >>> from stream_omslr.monitor.pipeline import Pipeline, Settings
    >>> from stream_omslr.trading.strategy import TrendFollower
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
        self.keeps_hindsight = True
        self.code: str | None = None  # Changes when the strategy's source does.
        self.row = 0  # The next to be valued.
        self._make_strategy, self._valuation = make_strategy, self.meter.valuation
        self._by_number: dict[int, SymbolBot] = {}  # With those that have seen only history.
        self._tape: Tape = np.zeros(0, ROW)

    def attach(self, scanners: Sequence[Scanner], rule: int, has_bars: bool, others: Callable[[str], Any]) -> None:
        """`scanners` are by number, and grow as symbols come. `others` gives a symbol's further timeframes."""
        self._scanners, self._rule, self.desk.has_bars, self._others = scanners, rule, has_bars, others
        self._asks_first = has_bars and self.settings.fill == "open"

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

    def begin(self, tape: Tape, tell: Tell) -> None:
        self._tape, self._tell, self.row = tape, tell, 0
        self.desk.begin(tape, tell)
        self.meter.fit(len(self._scanners))

    def advance(self, last: int, deciding: int = -1) -> None:
        """Take the rows before `last`: start bots, fill orders, value the account and watch the exits."""
        while self.row < last:
            self.row, need = self.meter.value(self._tape, self.row, last, deciding)
            if need == OPEN:
                self._open(self.row)
            elif need != DONE:
                self._serve(self.row - (need == STOP), need)

    def _serve(self, row: int, need: int) -> None:
        bot = self._by_number[self._tape[row]["number"]]
        if need == FILL:
            self.desk.fill(row, bot)
        elif need == STOP:
            self.desk.place_exit(row, bot)
        elif need == STOP_IN_BAR:
            self.desk.exit_in_bar(row, bot)
        elif bot.hindsight:
            bot.hindsight.make_room(self.broker.ledger.results[bot.symbol].trades)

    def reach(self, row: int, number: int) -> bool:
        """Advance to a point; False if its symbol has had only history.

        The tick that finishes a bar opens the next, so with fills at the open it comes after.
        """
        if self._asks_first:
            self.advance(row)
            if self._scanners[number].symbol in self.bots:
                return True
        self.advance(row + 1, row)
        return self._scanners[number].symbol in self.bots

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
        if not self.wants_history:
            return
        bot: Any = self._by_number.get(point.number) or self._new_bot(point.number)
        market = self._show(bot, point, events)
        try:
            bot.strategy.on_history(market)
        except Exception as error:
            raise mistakes.raised(error, mistakes.point_of(market)) from error

    def ask(self, row: int, point: Point, events: Events) -> float | None:
        """The strategy's target at the point just reached."""
        bot = self._by_number[point.number]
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
        if not (type(target) is float or isinstance(target, numbers.Real)) or not -1 <= target <= 1:
            raise mistakes.bad_target(bot.strategy, target, market)
        return float(target) if self.settings.allow_short or target > 0 else 0.0

    def _tell_notes(self, row: int, bot: SymbolBot) -> None:
        market = bot.market
        for number, text in enumerate(market.notes, 1):
            place = bot.symbol, market.index, market.time, market.price
            self._tell((row, Note(bot.scanner.id_of(f"note{number}", market.index), *place, text, market.every)))

    def aim(self, row: int, number: int, target: float | None) -> None:
        """After an exit the target stands, so the strategy must change its mind before it enters again."""
        bot = self._by_number[number]
        if target is not None and target != bot.target:
            bot.target = target
            self.desk.place(row, bot, target, "signal")
        elif bot.order is None and (self.settings.stop_loss or self.settings.take_profit):
            self.desk.place_exit(row, bot)

    def _new_bot(self, number: int) -> SymbolBot:
        scanner = self._scanners[number]
        try:
            strategy = self._make_strategy(**deepcopy(self.settings.params))
        except Exception as error:
            raise mistakes.raised(error, f"while it was made for {scanner.symbol}") from error
        bot = self._by_number[number] = SymbolBot(strategy, scanner, self._rule, self.keeps_hindsight)
        bot.market.every = scanner.every
        bot.market.timeframes = {scanner.every or "tick": bot.detector} | self._others(bot.symbol)
        return bot

    def _trade(self, number: int, bot: SymbolBot) -> None:
        self.bots[bot.symbol] = bot
        self.meter.follow(number, bot.holding)

    def _open(self, row: int) -> None:
        tick = self._tape[row]
        bot = self._by_number.get(number := int(tick["number"])) or self._new_bot(number)
        held = bot.holding
        held.price, held.bid, held.ask = tick["price"], tick["bid"], tick["ask"]
        cost = self.broker.unit_cash(True, held.price, bot.quotes())
        bot.first_cost = cost if min(cost, held.price) > 0 else 0.0
        self._trade(number, bot)
        self.meter.join(number, held.price / cost if bot.first_cost else 1.0)

    @property
    def performance(self) -> Performance:
        return self.meter.performance

    def account(self) -> dict[str, Any]:
        return balance(self.desk)

    def report(self) -> dict[str, Any]:
        return statement(self.desk, self.performance)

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
        books = {bot.symbol: bot.saved() | {"strategy": links.pickled(bot.strategy)} for bot in bots}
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
        return self._saved_bots([SymbolBot(b.strategy, b.scanner, self._rule, self.keeps_hindsight) for b in bots])[
            "books"
        ]

    def _untraded(self) -> list[SymbolBot]:
        return [bot for bot in self._by_number.values() if bot.first_cost is None]

    def load(self, saved: dict[str, Any], unpickle: Unpickle | None) -> None:
        """Without `unpickle`, the strategies are new."""
        ledger = self.broker.ledger
        ledger.load(saved["ledger"])
        self.meter.load(saved)
        self.meter.fit(len(self._scanners))
        self.desk.shortfalls.update(saved["shortfalls"])
        self._valuation.is_exposed = bool(ledger.positions)
        by_symbol = {scanner.symbol: number for number, scanner in enumerate(self._scanners)}
        for symbol, stored in saved["books"].items():
            bot = self._new_bot(by_symbol[symbol])
            bot.load(stored)
            bot.set_position(ledger.positions.get(symbol), self.settings)
            if bot.first_cost is not None:
                self._trade(by_symbol[symbol], bot)
        parts = dict(parts_of(bot.market for bot in self._by_number.values()))
        for bot in self._by_number.values():
            if unpickle and (data := saved["books"][bot.symbol]["strategy"]) is not None:
                bot.strategy = unpickle(data, bot.strategy, parts)
