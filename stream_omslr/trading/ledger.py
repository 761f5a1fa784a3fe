"""The books, in exact fractions of the decimal amounts that fills show: nothing is ever rounded away."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any


def exact(amount: float) -> Fraction:
    return Fraction(repr(amount))


@dataclass(slots=True)
class Position:
    quantity: Fraction = Fraction(0)
    entry_price: float = 0.0  # The average paid.
    cash_flow: Fraction = Fraction(0)  # Since it was opened, fees included.


class Ledger:
    def __init__(self, cash: float) -> None:
        self.cash = exact(cash)
        self.fees = Fraction(0)
        self.positions: dict[str, Position] = {}
        self.trades = self.wins = 0

    def quantity(self, symbol: str) -> Fraction:
        return self.positions[symbol].quantity if symbol in self.positions else Fraction(0)

    def book(self, symbol: str, quantity: Fraction, price: float, fee: float) -> float | None:
        """Buy, or sell if negative, never through zero. Returns the trade's profit if this closes it."""
        position = self.positions.setdefault(symbol, Position())
        flow = -quantity * exact(price) - exact(fee)
        self.cash += flow
        self.fees += exact(fee)
        position.cash_flow += flow
        if position.quantity * quantity >= 0:
            added = float(quantity / (position.quantity + quantity))
            position.entry_price += added * (price - position.entry_price)
        position.quantity += quantity
        if position.quantity:
            return None
        del self.positions[symbol]
        self.trades += 1
        self.wins += position.cash_flow > 0
        return float(position.cash_flow)

    def equity(self, prices: dict[str, float]) -> Fraction:
        return self.cash + sum(held.quantity * exact(prices[symbol]) for symbol, held in self.positions.items())

    def saved(self) -> dict[str, Any]:
        positions = {
            symbol: {"quantity": str(held.quantity), "entry_price": held.entry_price, "cash_flow": str(held.cash_flow)}
            for symbol, held in self.positions.items()
        }
        totals = {"cash": str(self.cash), "fees": str(self.fees), "trades": self.trades, "wins": self.wins}
        return totals | {"positions": positions}

    def load(self, saved: dict[str, Any]) -> None:
        self.cash, self.fees = Fraction(saved["cash"]), Fraction(saved["fees"])
        self.trades, self.wins = saved["trades"], saved["wins"]
        self.positions = {
            symbol: Position(Fraction(held["quantity"]), held["entry_price"], Fraction(held["cash_flow"]))
            for symbol, held in saved["positions"].items()
        }
