"""Orders of all symbols on one account: placing them, filling them, and sharing the cash."""

import math
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any, NamedTuple

from omslr_connectors.model import NO_TIME

from ...settings import TradingSettings
from ...tape import AFTER_STALE, Tape
from ..analysis.luck import Change
from ..events import Fill, Note, Order, Reason, Unfilled
from ..strategy import Target, Wish
from .bot import SymbolBot
from .broker import ENOUGH, Broker, Execution, Limit, Means, Quotes, Shortfall
from .valuation import Valuation

Tell = Callable[[tuple[int, Fill | Note | Order | Unfilled]], Any]


class DueOrder(NamedTuple):
    """An order that fills on this row, at this price before costs."""

    row: int
    bot: SymbolBot
    order: Order
    price: float


class OrderDesk:
    """Works on the rows of a tape, and tells each event with its row.

    With equal shares, a position taken before a symbol joined is too large. It is trimmed once an order lacks the
    cash, and that order is then made whole.
    """

    # Journals note the version, since their orders must give their fills again. `state/legacy/` has the earlier ones.
    version = 4
    joins_times = True  # Whether the ticks of one time are traded together.

    def __init__(self, settings: TradingSettings, valuation: Valuation) -> None:
        self.settings = settings
        self.broker = Broker(settings)
        self._valuation = valuation
        self.bots: dict[str, SymbolBot] = {}
        self.shortfalls: Counter[str] = Counter(cut=0, unfilled=0)
        self.has_bars = False
        self.absent: frozenset[str] = frozenset()  # The symbols that have been taken off the watchlist.
        self._idle = 0  # How many of those hold nothing, and so need no share.
        self.changes: list[Change] | None = None  # Kept only for `luck`.
        self._at_open = settings.fill == "open"

    def begin(self, tape: Tape, tell: Tell) -> None:
        self._tape = tape
        self._tell = tell

    def note_absent(self, symbols: Collection[str]) -> None:
        self.absent = frozenset(symbols)
        self._idle = len(self.absent.intersection(self.bots).difference(self.broker.ledger.positions))

    @property
    def _sharing(self) -> int:
        """How many symbols share the account."""
        return max(len(self.bots) - self._idle, 1)

    def _when(self, row: int) -> tuple[int, int | None]:
        """The index of the point that the row belongs to, and its time."""
        tick = self._tape[row]
        time = int(tick["time"])
        return int(tick["points"]) - (not self.has_bars), None if time == NO_TIME else time

    def share(self, target: float, is_share: bool = False) -> float:
        return target * (self.settings.size or (1 if is_share else 1 / self._sharing))

    def aim(self, row: int, bot: SymbolBot, index: int, wish: Wish, is_new: bool = False) -> None:
        """After an exit the target stands, so the strategy must change its mind before it enters again.

        `is_new` makes an order even of the share that stands.
        """
        target, plan = (wish.share, wish) if isinstance(wish, Target) else (wish, None)
        if plan and bot.split_levels:
            plan = bot.with_split_levels(plan)
        is_new = is_new or target != bot.target or (target != 0 and (plan is None) != (bot.plan is None))
        if not is_new and plan == bot.plan:
            return
        order = Order(bot.symbol, target, index, self._when(row)[1], "signal" if is_new else "amend")
        if plan:
            order = replace(order, is_share=True, limit=plan.limit, stop=plan.stop, take_profit=plan.take_profit)
        bot.target = target
        bot.plan = plan
        if plan and plan.limit is not None and (is_new or bot.order):
            held = bot.holding
            bot.limit_buys = self.share(target, True) * self._valuation.equity > held.position * held.price
        if is_new:
            self._place(row, bot, order)
        else:
            if bot.order and bot.order.reason == "signal":
                bot.order = replace(bot.order, limit=order.limit)
            bot.set_order(bot.order)  # The plan's levels have moved too.
            self._tell((row, order))

    def _place(self, row: int, bot: SymbolBot, order: Order) -> None:
        bot.lacks_cash = False
        bot.awaits_cash = False
        bot.expects_silence = self._outlasts_silence(row)
        bot.set_order(order)
        self._tell((row, order))
        if order.target and not order.is_share:
            self._make_room(row, bot)

    def _outlasts_silence(self, row: int) -> bool:
        """Whether an order made on this row may open a position after a stale spell."""
        return False

    def place_exit(self, row: int, bot: SymbolBot) -> None:
        """For a level in per cent that the price has reached."""
        held = bot.holding
        if self._at_open or held.has_order:
            return
        if reached := bot.exit_reached(held.price, held.price, (held.stop_price, held.profit_price)):
            reason, _ = reached
            index, time = self._when(row)
            self._place(row, bot, Order(bot.symbol, 0.0, index - self.has_bars, time, reason))

    def _rebalance(self, row: int, bot: SymbolBot) -> None:
        """At another symbol's row."""
        bot.set_order(order := Order(bot.symbol, bot.target, bot.holding.points - 1, self._when(row)[1], "rebalance"))
        self._tell((row, order))

    def _make_room(self, row: int, needy: SymbolBot) -> None:
        if self.settings.size:
            return
        held = map(self.bots.__getitem__, self.broker.ledger.positions)
        early = [bot for bot in held if bot.sized_among < self._sharing and not (bot.order or bot.plan)]
        early = [bot for bot in early if bot is not needy and bot.symbol not in self.absent]
        if not early:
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
        for symbol in self.broker.ledger.positions:
            self.broker.prices[symbol] = self.bots[symbol].holding.price

    def serve(self, woken: list[tuple[int, SymbolBot]]) -> None:
        """The rows of one round that have an order, or reach a level. Bars open together, and close together."""
        if self._at_open:
            for row, bot in woken:
                if not bot.holding.has_order:
                    self._exit_within(row, bot, bot.holding.open, bot.holding.open)
            self._fill_at_market(woken)
        if alarmed := [(row, bot) for row, bot in woken if self._at_open or bot.plan]:
            self._trade_within_bars(alarmed)
        if not self._at_open:
            self._fill_at_market(woken)

    def _fill_at_market(self, woken: list[tuple[int, SymbolBot]]) -> None:
        if due := [
            DueOrder(row, bot, bot.order, bot.holding.price)
            for row, bot in woken
            if bot.order and bot.holding.has_order
        ]:
            self.mark_to_market()
            self._fill_together(due)

    def _trade_within_bars(self, woken: list[tuple[int, SymbolBot]]) -> None:
        """Exits, and then limits. A bar that fills a limit may reach the take-profit before that, but not the stop."""
        due = []
        for row, bot in woken:
            tick = self._tape[row]
            low = float(tick["low"])
            high = float(tick["high"])
            order = bot.order
            if not self._exit_within(row, bot, low, high) and order and order.limit is not None:
                quoted = bot.quotes()[bot.limit_buys]
                level = order.limit - (0.0 if quoted is None else quoted - float(tick["price"]))
                if low <= level if bot.limit_buys else high >= level:
                    price = min(level, bot.holding.open) if bot.limit_buys else max(level, bot.holding.open)
                    due.append(DueOrder(row, bot, order, price))
        if due:
            for symbol in self.broker.ledger.positions:  # What follows an open must size no order.
                held = self.bots[symbol].holding
                self.broker.prices[symbol] = held.open if held.sample == self._valuation.sample else held.price
            self._fill_together(due)
        for row, bot, _, price in due:
            low = float(self._tape[row]["low"])
            high = float(self._tape[row]["high"])
            if price != bot.holding.open:
                low, high = (low, price) if bot.limit_buys else (price, high)
            if low < high:
                self._exit_within(row, bot, low, high, price)

    def _exit_within(self, row: int, bot: SymbolBot, low: float, high: float, first: float | None = None) -> bool:
        """At the level, or at the first price if that is beyond it. False if this range reaches none."""
        if not (reached := bot.exit_reached(low, high, bot.levels())):
            return False
        reason, level = reached
        held = bot.holding
        is_below = (held.position > 0) == (reason == "stop-loss")
        first = held.open if first is None else first
        price = min(level, first) if is_below else max(level, first)
        self.broker.prices[bot.symbol] = price
        bot.lacks_cash = False
        done, _ = self.broker.move_to(bot.symbol, 0.0, self._quotes(row, bot, price))
        if not (bot.order and bot.order.target * held.position < 0):  # An order for the other side stands.
            bot.set_order(None)
        self._record_fills(row, bot, done, self._when(row)[0], reason)
        self._make_whole(row, bot)
        return True

    def _quotes(self, row: int, bot: SymbolBot, price: float) -> Quotes:
        return bot.quotes(price - float(self._tape[row]["price"]))

    def _fill_together(self, due: list[DueOrder]) -> None:
        """What frees cash goes first. If too little is free for the rest, each gets the same part of its wish."""
        broker = self.broker
        broker.prices.update((each.bot.symbol, each.price) for each in due)
        if len(due) == 1:
            return self._fill(due[0], None, self._is_a_sale_waiting(due))
        prices = dict(broker.prices)
        means = broker.equity_and_free_cash()
        growing = []
        for each in due:
            row, bot, order, price = each
            share = self.share(order.target, order.is_share)
            broker.prices[bot.symbol] = price
            is_same_side = share * bot.holding.position > 0
            if not share or (is_same_side and broker.lacking(bot.symbol, share, means.equity) < 0):
                self._fill(each, means, False)
            else:
                done = broker.close_if_turning(bot.symbol, share, self._quotes(row, bot, price), self._limit_of(each))
                if done:
                    self._record_fills(row, bot, done, order.index, order.reason)
                growing.append((each, share, bool(done)))
        broker.prices.update(prices)
        equity, free = broker.equity_and_free_cash()
        wishes = [
            max(broker.lacking(each.bot.symbol, share, equity), 0.0) if self._may_open(each) else 0.0
            for each, share, _ in growing
        ]
        total = math.fsum(wishes)
        may_wait = self._is_a_sale_waiting(due)
        for (each, _, has_traded), wish in zip(growing, wishes, strict=True):
            self._fill(each, Means(equity, free * (wish / total) if total else 0.0), may_wait, has_traded)
        return None

    def _is_a_sale_waiting(self, due: list[DueOrder]) -> bool:
        """Whether another symbol's next tick will free cash. A trim makes orders whole by itself."""
        others = self.broker.ledger.positions.keys() - {each.bot.symbol for each in due}
        for symbol in others:
            bot = self.bots[symbol]
            order = bot.order
            if order and bot.holding.has_order and order.reason != "rebalance" and symbol not in self.absent:
                wanted = self.share(order.target, order.is_share) * self._valuation.equity
                value = bot.holding.position * bot.holding.price
                if wanted * value <= 0 or abs(wanted) < abs(value):
                    return True
        return False

    def _has_too_little_yet(self, bot: SymbolBot, share: float, means: Means | None) -> bool:
        """An order that waits for cash must not fill in crumbs."""
        equity, free = means or self.broker.equity_and_free_cash()
        return free < (1 - ENOUGH) * self.broker.lacking(bot.symbol, share, equity)

    def _limit_of(self, due: DueOrder) -> Limit | None:
        return None if due.order.limit is None else Limit.of(due.order.limit, due.bot.limit_buys)

    def _is_stale(self, due: DueOrder) -> bool:
        """An order with a limit is meant to wait."""
        return self._tape[due.row]["mark"] == AFTER_STALE and not due.bot.expects_silence and due.order.limit is None

    def _may_open(self, due: DueOrder) -> bool:
        return not (self._is_stale(due) or (due.order.reason == "rebalance" and not due.bot.lacks_cash))

    def _fill(self, due: DueOrder, means: Means | None, may_wait: bool, has_traded: bool = False) -> None:
        """With `may_wait`, an order that lacks cash takes what there is, and stands for the rest."""
        row, bot, order, price = due
        is_trim = order.reason == "rebalance" and not bot.lacks_cash
        position = bot.holding.position
        had_too_much = bool(position or has_traded) and bot.sized_among < self._sharing
        share = self.share(order.target, order.is_share)
        self.broker.prices[bot.symbol] = price
        if may_wait and bot.awaits_cash and self._has_too_little_yet(bot, share, means):
            return
        quotes = self._quotes(row, bot, price)
        done, short = self.broker.move_to(bot.symbol, share, quotes, self._may_open(due), means, self._limit_of(due))
        waits = may_wait and short is not None and short.obstacle == "cash"
        bot.set_order(order if waits else None)
        bot.awaits_cash = waits
        self._record_fills(row, bot, done, order.index, order.reason)
        bot.sized_among = self._sharing
        bot.lacks_cash = False
        if short and order.is_share and position * share > 0 and short.obstacle != "price":
            # A position that is about right already is no failure.
            short = short if short.wanted - short.filled > (1 - ENOUGH) * abs(position) else None
        if short and not (is_trim or waits):
            self._report(row, bot, order, short, bool(done) or has_traded)
            if short.obstacle == "cash" and not order.is_share:
                self._make_room(row, bot)
                bot.lacks_cash = any(each.order and each.order.reason == "rebalance" for each in self.bots.values())
        if not bot.holding.position and self._is_stale(due) and order.reason == "signal":
            bot.target = 0.0  # The order lapsed; the same wish, made on fresh prices, is a new one.
        if had_too_much:
            self._make_whole(row, bot)

    def _make_whole(self, row: int, trimmed: SymbolBot) -> None:
        for bot in self.bots.values():
            if bot.lacks_cash and bot.order is None and bot is not trimmed:
                self._rebalance(row, bot)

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
        held = bot.holding
        before = abs(bot.holding.position)
        account = self._valuation
        bot.set_position(self.broker.ledger.positions.get(bot.symbol))
        account.is_exposed = bool(self.broker.ledger.positions)
        account.invested += (abs(held.position) - before) * held.price
        if not account.is_exposed:
            account.invested = 0.0  # Without what rounding has left.
        if self.changes is not None and executions:
            price = self.broker.prices[bot.symbol]
            cost = sum(done.fee + done.quantity * (done.price - price) for done in executions)
            self.changes.append((account.sample, bot.symbol, held.position / bot.market.split_factor, cost))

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
