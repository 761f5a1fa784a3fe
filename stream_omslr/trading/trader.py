"""Runs a strategy on a monitor's points and its orders through the broker."""

import math
import numbers
import traceback
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from omslr_connectors.model import NO_TIME

from ..engine.jit import on_first_use
from ..settings import TradingSettings
from ..trends.events import Retraction, Trend
from ..trends.scanner import Scanner
from . import valuing
from .book import Book
from .broker import Broker
from .events import Fill, Order, Reason
from .performance import NOTE, NOTES, Performance
from .strategy import Strategy, StrategyError, acts_only_on_events
from .tape import AFTER_STALE, ROW, Tape


class _Kernels:
    value_ticks = on_first_use(valuing.value_ticks, 0, np.zeros(2, ROW), 0, 0, 0)


kernels = _Kernels()


class PaperTrader:
    """One account, traded by an instance of the strategy for each symbol.

    An order fills on its symbol's next tick. The pipeline hands over a tape with `begin`, and then calls `advance`,
    `ask` and `aim` at the points that need the strategy. Between those a kernel values the account, at a few
    nanoseconds a tick. Money is in the prices' own unit.

    >>> from omslr_connectors.batch import Batch, Tick
    >>> from stream_omslr.monitor.pipeline import Pipeline, Settings
    >>> from stream_omslr.trading.strategy import TrendFollower
    >>> trader = PaperTrader(TrendFollower, TradingSettings(cash=1000, fee_bps=0, slippage_bps=0, lot=1))
    >>> _ = Pipeline(Settings(), trader).offer(Batch.of([Tick("A", 80.0 + point) for point in range(50)]))
    >>> trader.account()["positions"], trader.account()["equity"] > 1000
    ({'A': 9.0}, True)
    """

    def __init__(self, make_strategy: Callable[[], Strategy], settings: TradingSettings) -> None:
        self.settings, self.broker = settings, Broker(settings)
        self.wants_every_point = not acts_only_on_events(make_strategy)
        self.books: dict[str, Book] = {}
        self.keeps_hindsight = True  # It needs to be asked whenever a window is full.
        self.row = 0  # The next to be valued.
        self._make_strategy, self._value_ticks = make_strategy, kernels.value_ticks
        self._performance = Performance(settings.cash, settings.cash, settings.cash)
        self._notes, self._holdings = np.zeros(NOTES, NOTE), np.zeros(0, np.int64)
        self._valuation = valuing.Valuation(equity=settings.cash, notes=self._notes.ctypes.data)
        self._address = self._valuation.address
        self._by_track: dict[int, Book] = {}
        self._tape: Tape = np.zeros(0, ROW)

    def attach(self, scanners: Sequence[Scanner], rule: int, has_bars: bool) -> None:
        """`scanners` are by track number, and grow as symbols come."""
        self._scanners, self._rule, self._has_bars = scanners, rule, has_bars

    def begin(self, tape: Tape, tell: Callable[[tuple[int, Fill | Order]], Any]) -> None:
        """`tell` gets each fill and order, with its row."""
        self._tape, self.row, self._tell = tape, 0, tell
        self._fit_tracks()

    def _fit_tracks(self) -> None:
        if len(self._scanners) > len(self._holdings):
            self._holdings = np.concatenate([self._holdings, np.zeros(len(self._scanners), np.int64)])
            self._valuation.holdings, self._valuation.tracks = self._holdings.ctypes.data, len(self._holdings)

    def advance(self, last: int, deciding: int = -1) -> None:
        """Take the rows before `last`: open books, fill orders, value the account and watch the stops."""
        while self.row < last:
            row = self.row = self._value_ticks(self._address, self._tape, self.row, last, deciding)
            need = self._valuation.need
            if need == valuing.FILL:
                self._fill(row)
            elif need == valuing.STOP:
                self._place(row - 1, 0.0, "stop-loss")
            elif need == valuing.OPEN:
                self._open(row)
            elif need == valuing.SETTLE:
                self._settle()

    def ask(
        self, track: int, index: int, time: int, price: float, events: Sequence[Trend | Retraction]
    ) -> float | None:
        """The strategy's target at a point that `advance` has just taken."""
        book = self._by_track[track]
        if self.keeps_hindsight and book.cursor.count == book.cursor.size:
            book.hindsight.trade(book.engine, book.half_spread, self.settings)
        if book.unseen:
            events = [*book.unseen, *events]
            book.set_unseen([])
        if not (events or self.wants_every_point):
            return None
        market = book.market
        market.index, market.time, market.price, market.events = index, None if time == NO_TIME else time, price, events
        try:
            target = book.strategy.decide(market)
        except Exception:
            raise StrategyError(traceback.format_exc()) from None
        if target is None:
            return None
        if not (type(target) is float or isinstance(target, numbers.Real)) or not -1 <= float(target) <= 1:
            raise StrategyError(f"decide() returned {target!r}; it must return None or a number from -1 to 1")
        return float(target) if self.settings.allow_short or target > 0 else 0.0

    def aim(self, row: int, track: int, target: float | None) -> None:
        """After a stop the target stands, so the strategy must change its mind before it enters again."""
        book = self._by_track[track]
        if target is not None and target != book.target:
            book.target = target
            self._place(row, target, "signal")
        elif self.settings.stop_loss and (book.holding.price - book.holding.stop_price) * book.market.position <= 0:
            self._place(row, 0.0, "stop-loss")

    def _tick(self, row: int) -> tuple[Book, int, int | None, int]:
        """The row's book, points, time and mark."""
        tick = self._tape[row]
        time = int(tick["time"])
        return self._by_track[tick["track"]], int(tick["points"]), None if time == NO_TIME else time, tick["mark"]

    def _place(self, row: int, target: float, reason: Reason) -> None:
        book, points, time, _ = self._tick(row)
        book.set_order(order := Order(book.symbol, target, points - 1, time, reason))
        self._tell((row, order))

    def _new_book(self, track: int, points: int) -> Book:
        try:
            strategy = self._make_strategy()
        except Exception:
            raise StrategyError(traceback.format_exc()) from None
        book = self._by_track[track] = Book(strategy, self._scanners[track], self._rule, points)
        self.books[book.symbol], self._holdings[track] = book, book.holding.address
        self._valuation.symbols = len(self.books)
        return book

    def _open(self, row: int) -> None:
        tick = self._tape[row]
        book = self._new_book(int(tick["track"]), int(tick["points"]))
        held = book.holding
        held.price, held.bid, held.ask = tick["price"], tick["bid"], tick["ask"]
        cost = self.broker.fill_price(True, held.price, *book.quotes) * (1 + self.settings.fee_bps / 1e4)
        if cost > 0:
            held.hold_weight = 1 / cost
            self._valuation.hold_gain += held.price / cost - 1

    def _fill(self, row: int) -> None:
        book, points, time, mark = self._tick(row)
        order, is_stale, index = book.order, mark == AFTER_STALE, points - (not self._has_bars)
        assert order is not None
        share = order.target * (self.settings.size or 1 / len(self.books))
        self._mark_to_market(order.symbol)
        for done in self.broker.move_to(order.symbol, share, *book.quotes, may_open=not is_stale):
            book.fills += 1
            book.set_position(done.position)
            self._valuation.equity += done.quantity * (book.holding.price - done.price) - done.fee
            fill = Fill(
                id=f"{order.symbol}:{index}:fill{book.fills}",
                symbol=order.symbol,
                side="buy" if done.quantity > 0 else "sell",
                quantity=abs(done.quantity),
                price=done.price,
                fee=done.fee,
                index=index,
                time=time,
                signal_index=order.index,
                reason=order.reason,
                position=done.position,
                profit=done.profit,
            )
            self._tell((row, fill))
        held, stop_loss = self.broker.ledger.positions.get(order.symbol), self.settings.stop_loss
        if held is None and is_stale and order.reason == "signal":
            book.target = 0.0  # The order lapsed; the same wish, made on fresh prices, is a new one.
        book.set_order(None)
        book.holding.stop_price = math.nan
        if held is not None and stop_loss is not None:
            book.holding.stop_price = held.entry_price * (1 - (1 if held.quantity > 0 else -1) * stop_loss / 100)
        self._valuation.is_exposed = bool(self.broker.ledger.positions)

    def _mark_to_market(self, *also: str) -> None:
        for symbol in (*self.broker.ledger.positions, *also):
            self.broker.prices[symbol] = self.books[symbol].holding.price

    def _settle(self) -> None:
        self._performance.add(self._notes[: self._valuation.noted])
        self._valuation.noted = 0

    @property
    def performance(self) -> Performance:
        self._settle()
        return self._performance

    def account(self) -> dict[str, Any]:
        self._mark_to_market()
        ledger = self.broker.ledger
        return {
            "equity": float(ledger.equity(self.broker.prices)),
            "cash": float(ledger.cash),
            "fees": float(ledger.fees),
            "positions": {symbol: float(held.quantity) for symbol, held in ledger.positions.items()},
            "trades": ledger.trades,
            "win_rate": ledger.wins / ledger.trades if ledger.trades else None,
        }

    def report(self) -> dict[str, Any]:
        figures = self.account() | self.performance.figures()
        share = min(self.settings.size or 1, 1 / max(len(self.books), 1))
        best = share * sum(
            book.hindsight.growth(book.engine, book.holding.price, book.half_spread, self.settings)
            for book in self.books.values()
        )
        taken = figures["return"] / best if best > 0 and figures["return"] is not None else None
        return figures | {"hindsight": {"unattainable": True, "return": best, "share_taken": taken}}

    def restart_figures(self) -> None:
        """Measure from here on; the account goes on as it is."""
        self._performance = Performance(self.settings.cash, self._valuation.equity, self.performance.hold_curve.last)

    def saved(self) -> dict[str, Any]:
        return {
            "books": {symbol: book.saved() for symbol, book in self.books.items()},
            "ledger": self.broker.ledger.saved(),
            "performance": self.performance.saved(),
            "equity": self._valuation.equity,
            "hold_gain": self._valuation.hold_gain,
        }

    def load(self, saved: dict[str, Any], unpickle: Callable[[bytes], Any]) -> None:
        self.broker.ledger.load(saved["ledger"])
        self._performance.load(saved["performance"])
        self._valuation.equity, self._valuation.hold_gain = saved["equity"], saved["hold_gain"]
        self._valuation.is_exposed = bool(self.broker.ledger.positions)
        self._fit_tracks()
        tracks = {scanner.symbol: track for track, scanner in enumerate(self._scanners)}
        for symbol, state in saved["books"].items():
            book = self._new_book(tracks[symbol], 0)
            book.load(state, unpickle)
            book.set_position(float(self.broker.ledger.quantity(symbol)))
