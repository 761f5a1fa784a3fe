"""The books, in exact fractions of the decimal amounts that fills show: nothing is ever rounded away."""

import math
from collections import defaultdict
from dataclasses import asdict, dataclass
from fractions import Fraction

from ...saving import Saved

_RUIN = 1e-6


def exact(amount: float) -> Fraction:
    return Fraction(repr(amount))


@dataclass(slots=True)
class Position:
    quantity: Fraction = Fraction(0)
    entry_price: float = 0.0  # The average paid.
    cash_flow: Fraction = Fraction(0)  # Since it was opened, fees included.
    invested: float = 0.0

    def log_return(self, profit: float) -> float:
        """A short can lose more than all."""
        return math.log(max(1 + profit / self.invested, _RUIN)) if self.invested else 0.0


@dataclass(slots=True)
class Results:
    """One symbol's fees, and its closed trades."""

    fees: float = 0.0
    trades: int = 0
    wins: int = 0
    gained: float = 0.0
    lost: float = 0.0
    log_return: float = 0.0

    def close(self, position: Position) -> None:
        profit = float(position.cash_flow)
        self.trades, self.wins = self.trades + 1, self.wins + (profit > 0)
        self.gained, self.lost = self.gained + max(profit, 0.0), self.lost - min(profit, 0.0)
        self.log_return += position.log_return(profit)


class Ledger:
    def __init__(self, cash: float) -> None:
        self.cash = exact(cash)
        self.fees = Fraction(0)
        self.positions: dict[str, Position] = {}
        self.results: dict[str, Results] = defaultdict(Results)
        self.trades = self.wins = 0

    def quantity(self, symbol: str) -> Fraction:
        return self.positions[symbol].quantity if symbol in self.positions else Fraction(0)

    def enter(self, symbol: str, quantity: Fraction, price: float, fee: float) -> float | None:
        """Buy, or sell if negative, never through zero. Returns the trade's profit if this closes it."""
        position = self.positions.setdefault(symbol, Position())
        flow = -quantity * exact(price) - exact(fee)
        self.cash += flow
        self.fees += exact(fee)
        self.results[symbol].fees += fee
        position.cash_flow += flow
        if position.quantity * quantity >= 0:
            added = float(quantity / (position.quantity + quantity))
            position.entry_price += added * (price - position.entry_price)
            position.invested += abs(float(quantity) * price) + fee
        position.quantity += quantity
        if position.quantity:
            return None
        del self.positions[symbol]
        self.results[symbol].close(position)
        self.trades += 1
        self.wins += position.cash_flow > 0
        return float(position.cash_flow)

    def add_shares(self, symbol: str, more: Fraction) -> None:
        """By a split, so at no cost. Thirds of a share are rounded as a fill will show them."""
        position = self.positions[symbol]
        quantity = exact(float(position.quantity + more))
        position.entry_price *= float(position.quantity / quantity)
        position.quantity = quantity

    def equity(self, prices: dict[str, float]) -> Fraction:
        return self.cash + sum(held.quantity * exact(prices[symbol]) for symbol, held in self.positions.items())

    def saved(self) -> Saved:
        positions = {
            symbol: {"quantity": str(held.quantity), "entry_price": held.entry_price, "cash_flow": str(held.cash_flow)}
            | {"invested": held.invested}
            for symbol, held in self.positions.items()
        }
        totals = {"cash": str(self.cash), "fees": str(self.fees), "trades": self.trades, "wins": self.wins}
        return totals | {"positions": positions, "results": {name: asdict(each) for name, each in self.results.items()}}

    def load(self, saved: Saved) -> None:
        self.cash = Fraction(saved["cash"])
        self.fees = Fraction(saved["fees"])
        self.trades = saved["trades"]
        self.wins = saved["wins"]
        for symbol, held in saved["positions"].items():
            exact_fields = {name: Fraction(held[name]) for name in ("quantity", "cash_flow")}
            self.positions[symbol] = Position(**held | exact_fields)
        self.results.update((symbol, Results(**each)) for symbol, each in saved["results"].items())
