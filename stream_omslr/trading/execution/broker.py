"""Turning a target position into fills, at the costs and within the cash."""

import math
from fractions import Fraction
from typing import NamedTuple

from ...settings import TradingSettings
from ..events import Obstacle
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


class Means(NamedTuple):
    """What an order is sized by."""

    equity: float
    free_cash: float


class Shortfall(NamedTuple):
    is_buy: bool
    wanted: float
    filled: float
    obstacle: Obstacle


class Limit(NamedTuple):
    """The worst prices that an order takes. It fills with no slippage."""

    most_paid: float
    least_taken: float

    @classmethod
    def of(cls, price: float, is_buy: bool) -> "Limit":
        """An order to buy never sells, and one to sell never buys."""
        return cls(price, math.inf) if is_buy else cls(-math.inf, price)

    def allows(self, is_buy: bool) -> bool:
        return self.most_paid > -math.inf if is_buy else self.least_taken < math.inf


class Broker:
    """Sizes an order, prices it with fees and slippage, and enters it in the ledger. It knows nothing of time."""

    def __init__(self, settings: TradingSettings) -> None:
        self.ledger = Ledger(settings.cash)
        self.prices: dict[str, float] = {}  # What each symbol counts for.
        self._fee = settings.fee_bps / 1e4
        self._slippage = settings.slippage_bps / 1e4
        self._lot = exact(settings.lot)

    def fill_price(self, is_buy: bool, price: float, quotes: Quotes, limit: Limit | None = None) -> float:
        quoted = quotes[is_buy]
        price = price if quoted is None else quoted
        if limit:  # A quote that was shifted to the limit may lie beyond it by a rounding.
            return min(price, limit.most_paid) if is_buy else max(price, limit.least_taken)
        return price + (1 if is_buy else -1) * abs(price) * self._slippage

    def _fee_on(self, value: float) -> float:
        return abs(value) * self._fee

    def unit_cash(self, is_buy: bool, price: float, quotes: Quotes) -> float:
        """What one unit costs or brings, after every cost."""
        paid = self.fill_price(is_buy, price, quotes)
        return paid + (1 if is_buy else -1) * self._fee_on(paid)

    def close_if_turning(self, symbol: str, share: float, quotes: Quotes, limit: Limit | None) -> list[Execution]:
        held = self.ledger.quantity(symbol)
        is_turning = held and (not share or (held > 0) != (share > 0))
        if not is_turning or (limit and not limit.allows(held < 0)):
            return []
        return [self._execute(symbol, -held, self.fill_price(held < 0, self.prices[symbol], quotes, limit))]

    def lacking(self, symbol: str, share: float, equity: float) -> float:
        """The value by which a position is smaller than its share."""
        return abs(share) * max(equity, 0.0) - abs(float(self.ledger.quantity(symbol))) * self.prices[symbol]

    def move_to(
        self,
        symbol: str,
        share: float,
        quotes: Quotes,
        may_open: bool = True,
        means: Means | None = None,
        limit: Limit | None = None,
    ) -> tuple[list[Execution], Shortfall | None]:
        """Trade until the symbol is `share` of equity. A reversal is two fills: one closes, one opens.

        `means` are the equity and the cash to go by, where other orders share them.
        """
        fills = self.close_if_turning(symbol, share, quotes, limit)
        if not share:
            return fills, None
        last = self.prices[symbol]
        held = self.ledger.quantity(symbol)
        side = 1 if share > 0 else -1
        equity, free = means or self.equity_and_free_cash()
        lacking = self.lacking(symbol, share, equity)
        is_buy = (lacking >= 0) == (side > 0)
        if limit and not (limit.allows(is_buy) and held * side >= 0):
            return fills, None  # The price has taken the position past its share.
        price = self.fill_price(is_buy, last, quotes, limit)
        if min(last, price) <= 0:
            return fills, Shortfall(is_buy, 0.0, 0.0, "price")
        obstacle: Obstacle | None = None
        if lacking >= 0:
            unit = max(price, last) * (1 + self._fee)
            # The last factor keeps float rounding from overdrawing the account.
            wanted = lacking / unit
            quantity = self._whole_lots(min(lacking, free) / unit * (1 - 1e-14))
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

    def equity_and_free_cash(self) -> Means:
        """A short ties up its proceeds and as much again, so it takes the same room as a long."""
        values = [float(held.quantity) * self.prices[symbol] for symbol, held in self.ledger.positions.items()]
        cash = float(self.ledger.cash)
        return Means(cash + math.fsum(values), cash + 2 * math.fsum(value for value in values if value < 0))

    def _execute(self, symbol: str, quantity: Fraction, price: float) -> Execution:
        fee = self._fee_on(float(quantity) * price)
        profit = self.ledger.enter(symbol, quantity, price, fee)
        return Execution(float(quantity), price, fee, float(self.ledger.quantity(symbol)), profit)
