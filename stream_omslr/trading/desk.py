"""Orders of all symbols on one account: placing them, filling them, and sharing the cash."""

from collections import Counter
from collections.abc import Callable
from typing import Any

from omslr_connectors.model import NO_TIME

from ..settings import TradingSettings
from .bot import SymbolBot
from .broker import ENOUGH, Broker, Execution, Shortfall
from .events import Fill, Note, Order, Reason, Unfilled
from .tape import AFTER_STALE, Tape
from .valuation import Valuation

# Journals note it, since their orders must give their fills again. Version 1 trimmed no position, and up to
# version 2 an order raised on a quiet bar outlasted a stale spell.
VERSION = 3

Tell = Callable[[tuple[int, Fill | Note | Order | Unfilled]], Any]


class OrderDesk:
    """Works on the rows of a tape, and tells each event with its row.

    With equal shares, a position taken before a symbol joined is too large. It is trimmed once an order lacks the
    cash, and that order is then made whole.
    """

    def __init__(self, settings: TradingSettings, valuation: Valuation) -> None:
        self.settings, self.broker, self._valuation = settings, Broker(settings), valuation
        self.bots: dict[str, SymbolBot] = {}
        self.shortfalls: Counter[str] = Counter(cut=0, unfilled=0)
        self.has_bars = False
        self.version = VERSION
        self._at_open, self._stopped_in = settings.fill == "open", -1

    def begin(self, tape: Tape, tell: Tell) -> None:
        self._tape, self._tell = tape, tell

    def _when(self, row: int) -> tuple[int, int | None]:
        """The index of the point that the row belongs to, and its time."""
        tick = self._tape[row]
        time = int(tick["time"])
        return int(tick["points"]) - (not self.has_bars), None if time == NO_TIME else time

    def share(self, target: float) -> float:
        return target * (self.settings.size or 1 / len(self.bots))

    def place(self, row: int, bot: SymbolBot, target: float, reason: Reason) -> None:
        """At a row of the bot's own."""
        index, time = self._when(row)
        bot.lacks_cash, bot.expects_silence = False, self.version < 3 and not self._tape[row]["is_trade"]
        bot.set_order(order := Order(bot.symbol, target, index - self.has_bars, time, reason))
        self._tell((row, order))
        if target:
            self._make_room(row, bot)

    def place_exit(self, row: int, bot: SymbolBot) -> None:
        if not self._at_open and (reached := bot.exit_reached(bot.holding.price, bot.holding.price)):
            self.place(row, bot, 0.0, reached[0])

    def _rebalance(self, row: int, bot: SymbolBot) -> None:
        """At another symbol's row. A bar of the same time has opened already, so its open is no price for this."""
        time = self._when(row)[1]
        order = Order(bot.symbol, bot.target, bot.holding.points - 1, time, "rebalance")
        bot.set_order(order, time if self._at_open and time is not None else NO_TIME)
        self._tell((row, order))

    def _make_room(self, row: int, needy: SymbolBot) -> None:
        if self.settings.size or self.version < 2:
            return
        held = map(self.bots.__getitem__, self.broker.ledger.positions)
        early = [bot for bot in held if bot.sized_among < len(self.bots) and bot.order is None]
        if not (early := [bot for bot in early if bot is not needy]):
            return
        self.mark_to_market()
        equity, free = self.broker.equity_and_free_cash()

        def excess(bot: SymbolBot) -> float:
            return abs(bot.holding.position * bot.holding.price) - abs(self.share(bot.target)) * equity

        if free < ENOUGH * -excess(needy):
            for bot in early:
                if excess(bot) > 0:
                    self._rebalance(row, bot)

    def mark_to_market(self) -> None:
        self.broker.unknown_equity = self.broker.unknown_cash = 0.0
        for symbol in self.broker.ledger.positions:
            self.broker.prices[symbol] = self.bots[symbol].holding.price

    def _mark_to_open(self) -> None:
        """Bars of one time come one after another, but open together: what follows an open must size no order."""
        sample, broker = self._valuation.sample, self.broker
        if self._stopped_in == sample:
            broker.unknown_equity, broker.unknown_cash = self._since_open
        for symbol in broker.ledger.positions:
            if (held := self.bots[symbol].holding).sample == sample:
                broker.prices[symbol] = held.open

    def fill(self, row: int, bot: SymbolBot) -> None:
        order, tick = bot.order, self._tape[row]
        is_stale = tick["mark"] == AFTER_STALE and not bot.expects_silence
        assert order is not None
        is_trim = order.reason == "rebalance" and not bot.lacks_cash
        had_too_much = bool(bot.holding.position) and bot.sized_among < len(self.bots)
        self.mark_to_market()
        if self._at_open:
            self._mark_to_open()
        price = self.broker.prices[bot.symbol] = bot.holding.price
        quotes = bot.quotes(price - float(tick["price"]))
        done, short = self.broker.move_to(bot.symbol, self.share(order.target), quotes, not (is_stale or is_trim))
        bot.set_order(None)
        self._record_fills(row, bot, done, order.index, order.reason)
        bot.sized_among, bot.lacks_cash = len(self.bots), False
        if short and not is_trim:
            self._report(row, bot, order, short, bool(done))
            if short.obstacle == "cash":
                self._make_room(row, bot)
                bot.lacks_cash = any(each.order and each.order.reason == "rebalance" for each in self.bots.values())
        if not bot.holding.position and is_stale and order.reason == "signal":
            bot.target = 0.0  # The order lapsed; the same wish, made on fresh prices, is a new one.
        if had_too_much:
            self._make_whole(row, bot)

    def _make_whole(self, row: int, trimmed: SymbolBot) -> None:
        for bot in self.bots.values():
            if bot.lacks_cash and bot.order is None and bot is not trimmed:
                self._rebalance(row, bot)

    def exit_in_bar(self, row: int, bot: SymbolBot) -> None:
        """At the level, or at the open if the bar opens beyond it."""
        tick, held = self._tape[row], bot.holding
        reached, position = bot.exit_reached(float(tick["low"]), float(tick["high"])), held.position
        assert reached is not None
        reason, level = reached
        price = (min if (position > 0) == (reason == "stop-loss") else max)(level, held.price)
        self.broker.prices[bot.symbol] = price
        done, _ = self.broker.move_to(bot.symbol, 0.0, bot.quotes(price - float(tick["price"])))
        gain = position * (done[0].price - held.price) - done[0].fee
        equity, cash = self._since_open if self._stopped_in == self._valuation.sample else (0.0, 0.0)
        self._since_open: tuple[float, float] = equity + gain, cash + gain + abs(position) * held.price
        self._stopped_in, bot.lacks_cash = self._valuation.sample, False
        bot.set_order(None)
        self._record_fills(row, bot, done, self._when(row)[0], reason)
        self._make_whole(row, bot)

    def _record_fills(
        self, row: int, bot: SymbolBot, executions: list[Execution], signal_index: int, reason: Reason
    ) -> None:
        index, time = self._when(row)
        for done in executions:
            bot.fills += 1
            self._valuation.equity += done.quantity * (bot.holding.price - done.price) - done.fee
            fill = Fill(
                id=f"{bot.symbol}:{index}:fill{bot.fills}",
                symbol=bot.symbol,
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
        bot.set_position(self.broker.ledger.positions.get(bot.symbol), self.settings)
        self._valuation.is_exposed = bool(self.broker.ledger.positions)

    def _report(self, row: int, bot: SymbolBot, order: Order, short: Shortfall, has_traded: bool) -> None:
        index, time = self._when(row)
        self.shortfalls["cut" if has_traded else "unfilled"] += 1
        event = Unfilled(
            id=f"{bot.symbol}:{index}:unfilled{self.shortfalls.total()}",
            symbol=bot.symbol,
            side="buy" if short.is_buy else "sell",
            wanted=short.wanted,
            filled=short.filled,
            price=bot.holding.price,
            index=index,
            time=time,
            signal_index=order.index,
            reason=short.obstacle,
        )
        self._tell((row, event))
