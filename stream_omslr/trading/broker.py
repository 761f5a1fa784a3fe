"""Turning a target position into fills, at the costs and within the cash."""

import math
from fractions import Fraction
from typing import NamedTuple

from ..settings import TradingSettings
from .events import Obstacle
from .ledger import Ledger, exact

_SMALLEST_TRADE = 0.01
ENOUGH = 0.99  # An order that gets this much is not called cut: fees alone can take the rest.

Quotes = tuple[float | None, float | None]  # The bid and the ask.


class Execution(NamedTuple):
    quantity: float  # Negative for a sale.
    price: float
    fee: float
    position: float
    profit: float | None


class Shortfall(NamedTuple):
    is_buy: bool
    wanted: float
    filled: float
    obstacle: Obstacle


class Broker:
    """Sizes an order, prices it with fees and slippage, and enters it in the ledger. It knows nothing of time."""

    def __init__(self, settings: TradingSettings) -> None:
        self.ledger = Ledger(settings.cash)
        self.prices: dict[str, float] = {}  # What each symbol counts for.
        self.unknown_equity = self.unknown_cash = 0.0  # Booked already, but made after the moment of an order.
        self._fee, self._slippage = settings.fee_bps / 1e4, settings.slippage_bps / 1e4
        self._lot = exact(settings.lot)

    def fill_price(self, is_buy: bool, price: float, quotes: Quotes) -> float:
        quoted = quotes[is_buy]
        price = price if quoted is None else quoted
        return price + (1 if is_buy else -1) * abs(price) * self._slippage

    def _fee_on(self, value: float) -> float:
        return abs(value) * self._fee

    def unit_cash(self, is_buy: bool, price: float, quotes: Quotes) -> float:
        """What one unit costs or brings, after every cost."""
        paid = self.fill_price(is_buy, price, quotes)
        return paid + (1 if is_buy else -1) * self._fee_on(paid)

    def move_to(
        self, symbol: str, share: float, quotes: Quotes, may_open: bool = True
    ) -> tuple[list[Execution], Shortfall | None]:
        """Trade until the symbol is `share` of equity. A reversal is two fills: one closes, one opens."""
        last, fills = self.prices[symbol], []
        held = self.ledger.quantity(symbol)
        if held and held * share <= 0:
            fills.append(self._execute(symbol, -held, self.fill_price(held < 0, last, quotes)))
            held = Fraction(0)
        if not share:
            return fills, None
        side, (equity, free) = 1 if share > 0 else -1, self.equity_and_free_cash()
        lacking = abs(share) * max(equity, 0.0) - abs(float(held)) * last
        is_buy = (lacking >= 0) == (side > 0)
        if min(last, price := self.fill_price(is_buy, last, quotes)) <= 0:
            return fills, Shortfall(is_buy, 0.0, 0.0, "price")
        obstacle: Obstacle | None = None
        if lacking >= 0:
            unit = max(price, last) * (1 + self._fee)
            # The last factor keeps float rounding from overdrawing the account.
            wanted, quantity = lacking / unit, self._whole_lots(min(lacking, free) / unit * (1 - 1e-14))
            if not may_open:
                return fills, Shortfall(is_buy, wanted, 0.0, "stale")
            obstacle = "cash" if free < ENOUGH * lacking or equity <= 0 else None
        else:
            wanted = -lacking / last
            quantity = -min(self._whole_lots(wanted), abs(held))
        if abs(quantity) * price < _SMALLEST_TRADE:
            return fills, Shortfall(is_buy, wanted, 0.0, obstacle or "lot")
        fills.append(self._execute(symbol, side * quantity, price))
        return fills, obstacle and Shortfall(is_buy, wanted, abs(float(quantity)), obstacle)

    def _whole_lots(self, quantity: float) -> Fraction:
        """Rounded down, and to 15 digits, so that the float in a fill is the exact amount."""
        if not 0 < quantity < math.inf:
            return Fraction(0)
        lots = exact(quantity) // self._lot
        coarseness = 10 ** max(len(str(lots * self._lot.numerator)) - 15, 0)
        return lots // coarseness * coarseness * self._lot

    def equity_and_free_cash(self) -> tuple[float, float]:
        """A short ties up its proceeds and as much again, so it takes the same room as a long."""
        values = [float(held.quantity) * self.prices[symbol] for symbol, held in self.ledger.positions.items()]
        cash = float(self.ledger.cash)
        equity, free = cash + math.fsum(values), cash + 2 * math.fsum(value for value in values if value < 0)
        return equity - self.unknown_equity, free - self.unknown_cash

    def _execute(self, symbol: str, quantity: Fraction, price: float) -> Execution:
        fee = self._fee_on(float(quantity) * price)
        profit = self.ledger.enter(symbol, quantity, price, fee)
        return Execution(float(quantity), price, fee, float(self.ledger.quantity(symbol)), profit)
