"""Orders of all symbols on one account: placing them, filling them, and sharing the cash."""

from collections import Counter
from collections.abc import Callable
from typing import Any

from omslr_connectors.model import NO_TIME

from ..settings import TradingSettings
from .book import Book
from .broker import ENOUGH, Broker, Execution, Shortfall
from .events import Fill, Order, Reason, Unfilled
from .tape import AFTER_STALE, Tape
from .valuation import Valuation

Tell = Callable[[tuple[int, Fill | Order | Unfilled]], Any]


class Desk:
    """Works on the rows of a tape, and tells each event with its row.

    With equal shares, a position taken before a symbol joined is too large. It is trimmed once an order lacks the
    cash, and that order is then made whole.
    """

    def __init__(self, settings: TradingSettings, valuation: Valuation) -> None:
        self.settings, self.broker, self._valuation = settings, Broker(settings), valuation
        self.books: dict[str, Book] = {}
        self.shortfalls: Counter[str] = Counter(cut=0, unfilled=0)
        self.has_bars = False
        self.makes_room = settings.size is None
        self._at_open, self._stopped_in = settings.fill == "open", -1

    def begin(self, tape: Tape, tell: Tell) -> None:
        self._tape, self._tell = tape, tell

    def _when(self, row: int) -> tuple[int, int | None]:
        """The index of the point that the row belongs to, and its time."""
        tick = self._tape[row]
        time = int(tick["time"])
        return int(tick["points"]) - (not self.has_bars), None if time == NO_TIME else time

    def _share(self, target: float) -> float:
        return target * (self.settings.size or 1 / len(self.books))

    def place(self, row: int, book: Book, target: float, reason: Reason) -> None:
        """At a row of the book's own."""
        index, time = self._when(row)
        book.lacks_cash, book.expects_silence = False, not self._tape[row]["is_trade"]
        book.set_order(order := Order(book.symbol, target, index - self.has_bars, time, reason))
        self._tell((row, order))
        if target:
            self._make_room(row, book)

    def place_exit(self, row: int, book: Book) -> None:
        if not self._at_open and (reached := book.exit_reached(book.holding.price, book.holding.price)):
            self.place(row, book, 0.0, reached[0])

    def _rebalance(self, row: int, book: Book) -> None:
        """At another symbol's row. A bar of the same time has opened already, so its open is no price for this."""
        time = self._when(row)[1]
        order = Order(book.symbol, book.target, book.holding.points - 1, time, "rebalance")
        book.set_order(order, time if self._at_open and time is not None else NO_TIME)
        self._tell((row, order))

    def _make_room(self, row: int, needy: Book) -> None:
        if not self.makes_room:
            return
        held = map(self.books.__getitem__, self.broker.ledger.positions)
        early = [book for book in held if book.sized_among < len(self.books) and book.order is None]
        if not (early := [book for book in early if book is not needy]):
            return
        self.mark_to_market()
        equity, free = self.broker.equity_and_free_cash()

        def excess(book: Book) -> float:
            return abs(book.holding.position * book.holding.price) - abs(self._share(book.target)) * equity

        for book in early if free < ENOUGH * -excess(needy) else ():
            if excess(book) > 0:
                self._rebalance(row, book)

    def mark_to_market(self) -> None:
        self.broker.unknown_equity = self.broker.unknown_cash = 0.0
        for symbol in self.broker.ledger.positions:
            self.broker.prices[symbol] = self.books[symbol].holding.price

    def _mark_to_open(self) -> None:
        """Bars of one time come one after another, but open together: what follows an open must size no order."""
        sample, broker = self._valuation.sample, self.broker
        if self._stopped_in == sample:
            broker.unknown_equity, broker.unknown_cash = self._since_open
        for symbol in broker.ledger.positions:
            if (held := self.books[symbol].holding).sample == sample:
                broker.prices[symbol] = held.open

    def fill(self, row: int, book: Book) -> None:
        order, tick = book.order, self._tape[row]
        is_stale = tick["mark"] == AFTER_STALE and not book.expects_silence
        assert order is not None
        is_trim = order.reason == "rebalance" and not book.lacks_cash
        had_too_much = bool(book.holding.position) and book.sized_among < len(self.books)
        self.mark_to_market()
        if self._at_open:
            self._mark_to_open()
        price = self.broker.prices[book.symbol] = book.holding.price
        quotes = book.quotes(price - float(tick["price"]))
        done, short = self.broker.move_to(book.symbol, self._share(order.target), quotes, not (is_stale or is_trim))
        book.set_order(None)
        self._book(row, book, done, order.index, order.reason)
        book.sized_among, book.lacks_cash = len(self.books), False
        if short and not is_trim:
            self._report(row, book, order, short, bool(done))
            if short.obstacle == "cash":
                self._make_room(row, book)
                book.lacks_cash = any(each.order and each.order.reason == "rebalance" for each in self.books.values())
        if not book.holding.position and is_stale and order.reason == "signal":
            book.target = 0.0  # The order lapsed; the same wish, made on fresh prices, is a new one.
        if had_too_much:
            self._make_whole(row, book)

    def _make_whole(self, row: int, trimmed: Book) -> None:
        for book in self.books.values():
            if book.lacks_cash and book.order is None and book is not trimmed:
                self._rebalance(row, book)

    def exit_in_bar(self, row: int, book: Book) -> None:
        """At the level, or at the open if the bar opens beyond it."""
        tick, held = self._tape[row], book.holding
        reached, position = book.exit_reached(float(tick["low"]), float(tick["high"])), held.position
        assert reached is not None
        reason, level = reached
        price = (min if (position > 0) == (reason == "stop-loss") else max)(level, held.price)
        self.broker.prices[book.symbol] = price
        done, _ = self.broker.move_to(book.symbol, 0.0, book.quotes(price - float(tick["price"])))
        gain = position * (done[0].price - held.price) - done[0].fee
        equity, cash = self._since_open if self._stopped_in == self._valuation.sample else (0.0, 0.0)
        self._since_open: tuple[float, float] = equity + gain, cash + gain + abs(position) * held.price
        self._stopped_in, book.lacks_cash = self._valuation.sample, False
        book.set_order(None)
        self._book(row, book, done, self._when(row)[0], reason)
        self._make_whole(row, book)

    def _book(self, row: int, book: Book, executions: list[Execution], signal_index: int, reason: Reason) -> None:
        index, time = self._when(row)
        for done in executions:
            book.fills += 1
            self._valuation.equity += done.quantity * (book.holding.price - done.price) - done.fee
            fill = Fill(
                id=f"{book.symbol}:{index}:fill{book.fills}",
                symbol=book.symbol,
                side="buy" if done.quantity > 0 else "sell",
                quantity=abs(done.quantity),
                price=done.price,
                fee=done.fee,
                index=index,
                time=time,
                signal_index=signal_index,
                reason=reason,
                position=done.position,
                profit=done.profit,
            )
            self._tell((row, fill))
        book.set_position(self.broker.ledger.positions.get(book.symbol), self.settings)
        self._valuation.is_exposed = bool(self.broker.ledger.positions)

    def _report(self, row: int, book: Book, order: Order, short: Shortfall, has_traded: bool) -> None:
        index, time = self._when(row)
        self.shortfalls["cut" if has_traded else "unfilled"] += 1
        event = Unfilled(
            id=f"{book.symbol}:{index}:unfilled{self.shortfalls.total()}",
            symbol=book.symbol,
            side="buy" if short.is_buy else "sell",
            wanted=short.wanted,
            filled=short.filled,
            price=book.holding.price,
            index=index,
            time=time,
            signal_index=order.index,
            reason=short.obstacle,
        )
        self._tell((row, event))
