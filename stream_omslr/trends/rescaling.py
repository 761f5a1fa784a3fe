"""What a stock split does to each kind of quantity that is kept of a series."""

import ctypes
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from .events import Trend


class Rescaling(NamedTuple):
    """Each share becomes `ratio` shares. With `is_log`, points are the logarithms of prices. Arrays will do too."""

    ratio: float
    is_log: bool = False

    def price(self, price: Any) -> Any:
        return price / self.ratio

    def volume(self, volume: Any) -> Any:
        return volume * self.ratio

    def point(self, point: Any) -> Any:
        return point - math.log(self.ratio) if self.is_log else point / self.ratio

    def move(self, move: Any) -> Any:
        """A difference of points, such as a slope."""
        return move if self.is_log else move / self.ratio

    def square(self, square: Any) -> Any:
        """Of a move."""
        return self.move(self.move(square))

    def trend(self, trend: Trend) -> Trend:
        prices = {"price": self.price(trend.price), "pivot_price": self.price(trend.pivot_price)}
        return replace(trend, slope=self.move(trend.slope), **prices)


def change(record: Any, how: Callable[[Any], Any], *names: str) -> None:
    """These fields of a record, each of which is a number or an array of them."""
    for name in names:
        value = getattr(record, name)
        setattr(record, name, tuple(map(how, value)) if isinstance(value, ctypes.Array) else how(value))


def change_columns(columns: Any, how: Callable[[Any], Any], *names: str) -> None:
    for name in names:
        columns[name][:] = how(columns[name])
