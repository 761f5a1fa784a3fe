"""The markets that a strategy's `rebalance` is shown.

Taking one point of each symbol in turn keeps no table in the processor's cache. So the tables wait, and catch up a
symbol at a time once the strategy asks for more than the prices.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from omslr_connectors.model import NO_TIME

from ..tape import Tape
from ..trends.bars import BAR
from ..trends.detector import LateView
from ..trends.events import News
from ..trends.scanner import Scanner
from .execution.valuation import Valuation
from .strategy import Market


class Portfolio:
    """Each symbol's newest bar, by its number. `catch_up` gives this time's events, by that number too."""

    def __init__(self, valuation: Valuation) -> None:
        self.valuation = valuation
        self.noting: dict[str, Market] = {}  # Those that have notes.
        self.catch_up: Callable[[], dict[int, list[News]]] = dict
        self.newest = {name: np.zeros(0, BAR[name]) for name in BAR.names or ()} | {"count": np.zeros(0, np.int64)}

    def fit(self, symbol_count: int) -> None:
        if symbol_count > len(self.newest["count"]):
            self.newest = {
                name: np.append(each, np.zeros(symbol_count, each.dtype)) for name, each in self.newest.items()
            }

    def resume(self, number: int, scanner: Scanner) -> None:
        """From its last bar, after a restart."""
        scanner.scan.is_awaited = False
        if scanner.bars is None:
            return
        for bar in scanner.bars.held(scanner.points, 1):
            for name in BAR.names or ():
                self.newest[name][number] = bar[name]
            self.newest["count"][number] = scanner.points

    def rescale(self, number: int, ratio: float) -> None:
        for name in "open", "high", "low", "close":
            self.newest[name][number] /= ratio
        self.newest["volume"][number] *= ratio

    def show(self, rows: Tape) -> None:
        numbers = rows["number"]
        if not (is_point := rows["is_point"]).all():
            rows, numbers = rows[is_point], numbers[is_point]
        for name, values in self.newest.items():
            values[numbers] = rows[_COLUMNS.get(name) or f"point_{name}"]


_COLUMNS = {"count": "points", "close": "point_price"}


def _newest(name: str) -> Any:
    return property(lambda market: market.portfolio.newest[name].item(market.number))


class PortfolioMarket(Market):
    __slots__ = ("number", "portfolio")

    price, open, high, low = map(_newest, ("close", "open", "high", "low"))

    def __init__(self, plain: Market, number: int, portfolio: Portfolio) -> None:
        self.portfolio = portfolio
        self.number = number
        self.symbol = plain.symbol
        self.every = plain.every
        self.position = 0.0
        self.entry_price = None
        self.split_factor = 1.0
        self.notes = ()
        self.timeframes = {
            name: LateView(view, lambda: portfolio.catch_up()) for name, view in plain.timeframes.items()
        }
        self._detector = self.timeframes[plain.every or "tick"]

    @property
    def index(self) -> int:  # type: ignore[override]
        return int(self.portfolio.newest["count"].item(self.number)) - 1

    @property
    def time(self) -> int | None:  # type: ignore[override]
        time = self.portfolio.newest["time"].item(self.number)
        return None if time == NO_TIME else time

    @property
    def volume(self) -> float | None:  # type: ignore[override]
        volume = self.portfolio.newest["volume"].item(self.number)
        return volume if volume == volume else None

    @property
    def equity(self) -> float:  # type: ignore[override]
        return self.portfolio.valuation.equity

    @property
    def events(self) -> Sequence[News]:  # type: ignore[override]
        return self.portfolio.catch_up().get(self.number, ())

    def alert(self, text: str) -> None:
        super().alert(text)
        self.portfolio.noting[self.symbol] = self
