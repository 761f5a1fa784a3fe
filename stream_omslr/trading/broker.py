"""Turning a target position into fills, at the costs and within the cash."""

import math
from fractions import Fraction
from typing import NamedTuple

from ..settings import TradingSettings
from .ledger import Ledger, exact

_SMALLEST_TRADE = 0.01


class Execution(NamedTuple):
    quantity: float  # Negative for a sale.
    price: float
    fee: float
    position: float
    profit: float | None


class Broker:
    def __init__(self, settings: TradingSettings) -> None:
        self.ledger = Ledger(settings.cash)
        self.prices: dict[str, float] = {}  # The last of each symbol.
        self._fee, self._slippage = settings.fee_bps / 1e4, settings.slippage_bps / 1e4
        self._lot = exact(settings.lot)

    def fill_price(self, is_buy: bool, price: float, bid: float | None = None, ask: float | None = None) -> float:
        quoted = ask if is_buy else bid
        price = price if quoted is None else quoted
        return price + (1 if is_buy else -1) * abs(price) * self._slippage

    def move_to(
        self, symbol: str, share: float, bid: float | None = None, ask: float | None = None, may_open: bool = True
    ) -> list[Execution]:
        """Trade until the symbol is `share` of equity. A reversal is two fills: one closes, one opens."""
        last, fills = self.prices[symbol], []
        held = self.ledger.quantity(symbol)
        if held and held * share <= 0:
            fills.append(self._execute(symbol, -held, self.fill_price(held < 0, last, bid, ask)))
            held = Fraction(0)
        if not share or last <= 0:
            return fills
        side = 1 if share > 0 else -1
        equity, free = self._equity_and_free_cash()
        shortfall = abs(share) * max(equity, 0.0) - abs(float(held)) * last
        price = self.fill_price((shortfall > 0) == (side > 0), last, bid, ask)
        if price <= 0 or (shortfall > 0 and not may_open):
            return fills
        if shortfall > 0:
            # The last factor keeps float rounding from overdrawing the account.
            quantity = self._whole_lots(min(shortfall, free) / (max(price, last) * (1 + self._fee)) * (1 - 1e-14))
        else:
            quantity = -min(self._whole_lots(-shortfall / last), abs(held))
        if abs(quantity) * price >= _SMALLEST_TRADE:
            fills.append(self._execute(symbol, side * quantity, price))
        return fills

    def _whole_lots(self, quantity: float) -> Fraction:
        """Rounded down, and to 15 digits, so that the float in a fill is the exact amount."""
        if not 0 < quantity < math.inf:
            return Fraction(0)
        lots = exact(quantity) // self._lot
        coarseness = 10 ** max(len(str(lots * self._lot.numerator)) - 15, 0)
        return lots // coarseness * coarseness * self._lot

    def _equity_and_free_cash(self) -> tuple[float, float]:
        """A short ties up its proceeds and as much again, so it takes the same room as a long."""
        values = [float(held.quantity) * self.prices[symbol] for symbol, held in self.ledger.positions.items()]
        cash = float(self.ledger.cash)
        return cash + math.fsum(values), cash + 2 * math.fsum(value for value in values if value < 0)

    def _execute(self, symbol: str, quantity: Fraction, price: float) -> Execution:
        fee = abs(float(quantity) * price) * self._fee
        profit = self.ledger.book(symbol, quantity, price, fee)
        return Execution(float(quantity), price, fee, float(self.ledger.quantity(symbol)), profit)
