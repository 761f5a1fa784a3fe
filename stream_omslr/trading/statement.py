"""An account's report."""

import math
from typing import Any

from .book import Book
from .desk import Desk
from .ledger import Results
from .performance import Performance

_LARGEST_EXPONENT = 700.0


def balance(desk: Desk) -> dict[str, Any]:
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


def open_positions(desk: Desk) -> list[dict[str, Any]]:
    """Profit is net of the fees paid so far."""
    rows = []
    for symbol, held in desk.broker.ledger.positions.items():
        book = desk.books[symbol]
        profit = _with_open_trade(desk, book)[1]
        figures = {"quantity": float(held.quantity), "entry_price": held.entry_price, "price": book.holding.price}
        rows.append({"symbol": symbol, **figures, "profit": profit, "return": profit / (held.invested or math.inf)})
    return rows


def statement(desk: Desk, performance: Performance) -> dict[str, Any]:
    closed = desk.broker.ledger.results.values()
    lost, waiting = math.fsum(each.lost for each in closed), sum(bool(book.order) for book in desk.books.values())
    return (
        balance(desk)
        | performance.figures()
        | {
            "profit_factor": math.fsum(each.gained for each in closed) / lost if lost else None,
            "orders": {**desk.shortfalls, "waiting": waiting},
            "hindsight": _hindsight(desk),
            "by_symbol": {symbol: _symbol_row(desk, book) for symbol, book in desk.books.items()},
            "by_year": {name: year.figures() for name, year in performance.years.items()},
        }
    )


def _with_open_trade(desk: Desk, book: Book) -> tuple[Results, float, float]:
    """The closed trades, and the profit and the log return of the open one."""
    ledger = desk.broker.ledger
    held = ledger.positions.get(book.symbol)
    profit = float(held.cash_flow) + float(held.quantity) * book.holding.price if held else 0.0
    return ledger.results.get(book.symbol) or Results(), profit, held.log_return(profit) if held else 0.0


def _symbol_row(desk: Desk, book: Book) -> dict[str, Any]:
    closed, open_profit, _ = _with_open_trade(desk, book)
    return {
        "profit": closed.gained - closed.lost + open_profit,
        "trades": closed.trades,
        "win_rate": closed.wins / closed.trades if closed.trades else None,
        "fees": closed.fees,
        "position": book.holding.position,
        "buy_and_hold": book.holding.price / book.first_cost - 1 if book.first_cost else None,
    }


def _hindsight(desk: Desk) -> dict[str, Any]:
    """Each symbol gets as many trades as the strategy made in it, and at least one."""
    best, taken, all_trades = [], 0.0, 0
    for book in desk.books.values():
        closed, _, open_log_return = _with_open_trade(desk, book)
        trades = max(closed.trades + bool(book.holding.position), 1)
        price, quotes = (book.holding.price, book.quotes()) if book.holding.price > 0 else (1.0, (None, None))
        sale, purchase = (desk.broker.unit_cash(is_buy, price, quotes) for is_buy in (False, True))
        if book.hindsight and purchase > 0:
            # An open trade has not paid for its exit, and must not beat the yardstick by that.
            unpaid = math.log(price / sale) if book.holding.position and sale > 0 else 0.0
            best.append(book.hindsight.log_return(trades, sale / purchase, desk.settings.allow_short))
            taken, all_trades = taken + closed.log_return + open_log_return - unpaid, all_trades + trades
    share, whole = min(desk.settings.size or 1, 1 / max(len(best), 1)), math.fsum(best)
    return {
        "unattainable": True,
        "return": share * math.fsum(math.expm1(min(each, _LARGEST_EXPONENT - math.log(len(best)))) for each in best),
        "share_taken": taken / whole if whole else None,
        "trades": all_trades,
    }
