"""An account's report."""

import math

from omslr_connectors.model import NO_TIME
from omslr_connectors.times import format_time

from ..report import Record
from .analysis.performance import Performance
from .execution.bot import SymbolBot
from .execution.desk import OrderDesk
from .execution.ledger import Results

_LARGEST_EXPONENT = 700.0
_STEPS_MISSED = 5


def balance(desk: OrderDesk) -> Record:
    desk.mark_to_market()
    ledger = desk.broker.ledger
    return {
        "equity": float(ledger.equity(desk.broker.prices)),
        "cash": float(ledger.cash),
        "fees": float(ledger.fees),
        "positions": {symbol: float(held.quantity) for symbol, held in ledger.positions.items()},
        "trades": ledger.trades,
        "win_rate": ledger.wins / ledger.trades if ledger.trades else None,
    }


def open_positions(desk: OrderDesk) -> list[Record]:
    """Profit is that of what is still held, after the fee for entering it."""
    rows = []
    for symbol, held in desk.broker.ledger.positions.items():
        quantity = float(held.quantity)
        price = desk.bots[symbol].holding.price
        fee = (value := abs(quantity * held.entry_price)) * desk.settings.fee_bps / 1e4
        profit = quantity * (price - held.entry_price) - fee
        figures: Record = {"quantity": quantity, "entry_price": held.entry_price, "price": price, "profit": profit}
        time = desk.bots[symbol].holding.time
        figures |= {"time": None if time == NO_TIME else format_time(time)}
        rows.append({"symbol": symbol, **figures, "return": profit / (value + fee or math.inf)})
    return rows


def statement(desk: OrderDesk, performance: Performance) -> Record:
    closed = desk.broker.ledger.results.values()
    lost = math.fsum(each.lost for each in closed)
    waiting = sum(bool(bot.order) for bot in desk.bots.values())
    return (
        balance(desk)
        | performance.figures()
        | {
            "profit_factor": math.fsum(each.gained for each in closed) / lost if lost else None,
            "orders": {**desk.shortfalls, "waiting": waiting},
            "hindsight": _hindsight(desk),
            "by_symbol": {symbol: _symbol_row(desk, bot) for symbol, bot in desk.bots.items()},
            "by_year": {name: year.figures() for name, year in performance.years.items()},
            "starting_cash": performance.cash,
        }
        | {name: found for name, found in (("ruin", performance.ruin()), ("ended", _ended(desk))) if found}
    )


def _ended(desk: OrderDesk) -> Record:
    """The symbols that are held or ordered, and have had no price for five of their usual steps; with their last."""
    newest = max((bot.holding.sample for bot in desk.bots.values()), default=0)
    found = {}
    for symbol, bot in desk.bots.items():
        held = bot.holding
        step = max((held.sample - bot.first_sample) / max(held.points - 1, 1), 1)
        if (held.position or bot.order) and newest - held.sample > _STEPS_MISSED * step:
            time = None if held.time == NO_TIME else format_time(held.time)
            found[symbol] = {"time": time, "index": held.points - 1, "price": held.price, "position": held.position}
    return found


def waiting_orders(desk: OrderDesk) -> list[Record]:
    """With the stops and take-profits that guard a position."""
    rows: list[Record] = []
    equity = balance(desk)["equity"]
    for symbol, bot in desk.bots.items():
        held = bot.holding
        order = bot.order
        if order:
            share = desk.share(order.target, order.is_share)
            price = order.limit or held.price
            change = share * equity / price - held.position if price > 0 else 0.0
            kind = "market" if held.has_order else "limit"
            rows.append({"symbol": symbol, "kind": kind, "price": order.limit, "share": share} | _trade(change))
        percents = held.stop_price, held.profit_price
        for kind, own, percent in zip(("stop-loss", "take-profit"), bot.levels(), percents, strict=True):
            for level in dict.fromkeys((own, percent)):
                if not math.isnan(level):
                    rows.append({"symbol": symbol, "kind": kind, "price": level, "share": 0.0} | _trade(-held.position))
    return rows


def _trade(change: float) -> Record:
    """The quantity is by today's equity. The order's own is worked out when it fills."""
    return {"side": "buy" if change > 0 else "sell", "quantity": abs(change)}


def _with_open_trade(desk: OrderDesk, bot: SymbolBot) -> tuple[Results, float, float]:
    """The closed trades, and the profit and the log return of the open one."""
    ledger = desk.broker.ledger
    held = ledger.positions.get(bot.symbol)
    profit = float(held.cash_flow) + float(held.quantity) * bot.holding.price if held else 0.0
    return ledger.results.get(bot.symbol) or Results(), profit, held.log_return(profit) if held else 0.0


def _symbol_row(desk: OrderDesk, bot: SymbolBot) -> Record:
    closed, open_profit, _ = _with_open_trade(desk, bot)
    return {
        "profit": closed.gained - closed.lost + open_profit,
        "trades": closed.trades,
        "win_rate": closed.wins / closed.trades if closed.trades else None,
        "fees": closed.fees,
        "position": bot.holding.position,
        "buy_and_hold": bot.holding.price / bot.first_cost - 1 if bot.first_cost else None,
    }


def _hindsight(desk: OrderDesk) -> Record:
    """Each symbol gets as many trades as the strategy made in it, and at least one."""
    best = []
    taken = 0.0
    all_trades = 0
    for bot in desk.bots.values():
        closed, _, open_log_return = _with_open_trade(desk, bot)
        trades = max(closed.trades + bool(bot.holding.position), 1)
        price, quotes = (bot.holding.price, bot.quotes()) if bot.holding.price > 0 else (1.0, (None, None))
        sale, purchase = (desk.broker.unit_cash(is_buy, price, quotes) for is_buy in (False, True))
        if bot.hindsight and purchase > 0:
            # An open trade has not paid for its exit, and must not beat the yardstick by that.
            unpaid = math.log(price / sale) if bot.holding.position and sale > 0 else 0.0
            best.append(bot.hindsight.log_return(trades, sale / purchase, desk.settings.allow_short))
            taken, all_trades = taken + closed.log_return + open_log_return - unpaid, all_trades + trades
    share = min(desk.settings.size or 1, 1 / max(len(best), 1))
    whole = math.fsum(best)
    return {
        "unattainable": True,
        "return": share * math.fsum(math.expm1(min(each, _LARGEST_EXPONENT - math.log(len(best)))) for each in best),
        "share_taken": taken / whole if whole else None,
        "trades": all_trades,
    }
