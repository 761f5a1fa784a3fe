"""Runs a strategy on a monitor's points and its orders through the broker."""

import numbers
import pickle
import traceback
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from omslr_connectors.model import Tick

from ..settings import Settings, TradingSettings
from .broker import Broker
from .events import Fill, Order, Reason
from .hindsight import Hindsight
from .performance import Performance
from .strategy import Market, Strategy, StrategyError

if TYPE_CHECKING:
    from ..monitor.track import Track

_SETTLE_VALUES = 4 * 4096
_PLAIN_FIELDS = ("target", "is_stale", "stop_price", "hold_weight", "fills")


class Book:
    """One symbol's strategy and orders."""

    __slots__ = (*_PLAIN_FIELDS, "hindsight", "market", "order", "strategy", "tick")

    def __init__(self, strategy: Strategy, market: Market, hindsight: Hindsight, tick: Tick) -> None:
        self.strategy, self.market, self.hindsight, self.tick = strategy, market, hindsight, tick
        self.order: Order | None = None
        self.target = 0.0
        self.is_stale = False
        self.stop_price: float | None = None
        self.hold_weight = 0.0  # What one unit of cash bought at the first tick.
        self.fills = 0


class PaperTrader:
    def __init__(self, make_strategy: Callable[[], Strategy], settings: TradingSettings, engine: Settings) -> None:
        self.settings = settings
        self.broker = Broker(settings)
        self.performance = Performance(settings.cash, settings.cash, settings.cash)
        self.books: dict[str, Book] = {}
        self._make_strategy, self._engine_settings = make_strategy, engine
        self._has_bars = engine.every is not None
        self._equity = settings.cash  # A running float for the curve; the ledger has the exact one.
        self._hold_gain = 0.0  # Summed over symbols, for one unit of cash in each.

    def mark_stale(self, symbol: str) -> None:
        if symbol in self.books:
            self.books[symbol].is_stale = self.books[symbol].order is not None

    def on_tick(self, track: "Track", tick: Tick, is_point: bool, events: list[Any]) -> None:
        """Fill the order that was waiting, then let the strategy see the point. Adds to `events`."""
        price = track.price
        book = self.books.get(track.symbol) or self._open_book(track, tick, events)
        market, change, book.tick = book.market, price - book.tick.price, tick
        self._equity += market.position * change
        self._hold_gain += book.hold_weight * change
        market.events = [event for event in events if event.event != "status"] if events else ()
        if book.order is not None:
            events[:0] = self._fill(book, book.order, track, tick)

        noted = self.performance.noted
        noted += self._equity, self._hold_gain / len(self.books), tick.time, bool(self.broker.ledger.positions)
        if len(noted) >= _SETTLE_VALUES:
            self.performance.settle()

        if is_point:
            if track.points >= book.hindsight.due:
                book.hindsight.review(track.detector.engine, _half_spread(tick), self.settings)
            market.index, market.time, market.price = track.points - 1, track.point_time, track.point_price
            try:
                target = book.strategy.decide(market)
            except Exception:
                raise StrategyError(traceback.format_exc(), events) from None
            if target is not None and (target := self._checked(target, events)) != book.target:
                book.target = target
                self._place(book, target, market.index, tick, "signal", events)
        # After a stop the target stands, so the strategy must change its mind before it enters again.
        if book.stop_price is not None and (price - book.stop_price) * market.position <= 0 and book.order is None:
            self._place(book, 0.0, track.points - 1, tick, "stop-loss", events)

    def _checked(self, target: Any, events: list[Any]) -> float:
        if not isinstance(target, numbers.Real) or not -1 <= float(target) <= 1:
            raise StrategyError(f"decide() returned {target!r}; it must return None or a number from -1 to 1", events)
        return float(target) if self.settings.allow_short else max(float(target), 0.0)

    def _place(self, book: Book, target: float, index: int, tick: Tick, reason: Reason, events: list[Any]) -> None:
        book.order = Order(tick.symbol, target, index, tick.time, reason)
        events.append(book.order)

    def _new_book(self, track: "Track", tick: Tick, events: list[Any]) -> Book:
        try:
            strategy = self._make_strategy()
        except Exception:
            raise StrategyError(traceback.format_exc(), events) from None
        hindsight = Hindsight(max(track.points - 1, 0), self._engine_settings.log)
        book = self.books[track.symbol] = Book(strategy, Market(track.symbol, track.detector), hindsight, tick)
        return book

    def _open_book(self, track: "Track", tick: Tick, events: list[Any]) -> Book:
        book = self._new_book(track, tick, events)
        cost = self.broker.fill_price(True, track.price, tick.bid, tick.ask) * (1 + self.settings.fee_bps / 1e4)
        if cost > 0:
            book.hold_weight = 1 / cost
            self._hold_gain += track.price / cost - 1
        return book

    def _fill(self, book: Book, order: Order, track: "Track", tick: Tick) -> list[Fill]:
        share = order.target * (self.settings.size or 1 / len(self.books))
        index, fills = track.points - (not self._has_bars), []
        self._mark_to_market(order.symbol)
        for done in self.broker.move_to(order.symbol, share, tick.bid, tick.ask, may_open=not book.is_stale):
            book.fills += 1
            book.market.position = done.position
            self._equity += done.quantity * (track.price - done.price) - done.fee
            fills.append(
                Fill(
                    id=f"{order.symbol}:{index}:fill{book.fills}",
                    symbol=order.symbol,
                    side="buy" if done.quantity > 0 else "sell",
                    quantity=abs(done.quantity),
                    price=done.price,
                    fee=done.fee,
                    index=index,
                    time=tick.time,
                    signal_index=order.index,
                    reason=order.reason,
                    position=done.position,
                    profit=done.profit,
                )
            )
        held = self.broker.ledger.positions.get(order.symbol)
        if held is None and book.is_stale and order.reason == "signal":
            book.target = 0.0  # The order lapsed; the same wish, made on fresh prices, is a new one.
        book.order, book.is_stale, book.stop_price = None, False, None
        if held is not None and self.settings.stop_loss is not None:
            book.stop_price = held.entry_price * (1 - (1 if held.quantity > 0 else -1) * self.settings.stop_loss / 100)
        return fills

    def _mark_to_market(self, *also: str) -> None:
        for symbol in (*self.broker.ledger.positions, *also):
            self.broker.prices[symbol] = self.books[symbol].tick.price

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
            book.hindsight.growth(book.market._detector.engine, book.tick.price, _half_spread(book.tick), self.settings)
            for book in self.books.values()
        )
        taken = figures["return"] / best if best > 0 and figures["return"] is not None else None
        return figures | {"hindsight": {"unattainable": True, "return": best, "share_taken": taken}}

    def restart_figures(self) -> None:
        """Measure from here on; the account goes on as it is."""
        self.performance.settle()
        self.performance = Performance(self.settings.cash, self._equity, self.performance.hold_curve.last)

    def saved(self) -> dict[str, Any]:
        books = {
            symbol: {name: getattr(book, name) for name in _PLAIN_FIELDS}
            | {"order": book.order, "hindsight": book.hindsight, "tick": book.tick}
            | {"strategy": saved_strategy(book.strategy)}
            for symbol, book in self.books.items()
        }
        return {
            "books": books,
            "ledger": self.broker.ledger.saved(),
            "performance": self.performance.saved(),
            "running": [self._equity, self._hold_gain],
        }

    def restore(self, saved: dict[str, Any], tracks: "dict[str, Track]") -> None:
        self.broker.ledger.restore(saved["ledger"])
        self.performance.restore(saved["performance"])
        self._equity, self._hold_gain = saved["running"]
        for symbol, state in saved["books"].items():
            book = self._new_book(tracks[symbol], Tick(**state["tick"]), [])
            for name in _PLAIN_FIELDS:
                setattr(book, name, state[name])
            book.order = state["order"] and Order(**state["order"])
            book.hindsight = Hindsight(**state["hindsight"])
            book.market.position = float(self.broker.ledger.quantity(symbol))
            if state["strategy"] is not None:
                book.strategy = pickle.loads(state["strategy"])


def _half_spread(tick: Tick) -> float:
    return 0.0 if tick.ask is None or tick.bid is None else (tick.ask - tick.bid) / 2


def saved_strategy(strategy: Strategy) -> bytes | None:
    """A strategy with no state of its own stores nothing, not even its class's name."""
    try:
        return None if strategy.__getstate__() is None else pickle.dumps(strategy)
    except Exception as error:
        raise StrategyError(f"with --state, a strategy's attributes must be picklable: {error}") from None
