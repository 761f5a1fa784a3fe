"""The growing table of one run of points, and the bridge to its kernels."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from . import column
from .jit import kernel
from .layout import PRICE, Arrays, Floats, allocate, enlarge
from .pinning import EXAMPLE, new_pin, pin

_TICKS_PER_CALL = 4096  # Python sees Ctrl-C only between calls.


@cache
def _kernels() -> tuple[Callable[..., Any], ...]:
    return (
        kernel(pin, 0, EXAMPLE),
        kernel(column.add_columns, 0, 0, 0, nogil=True),
        kernel(column.trace_segments, 0, 0, np.zeros((1, 5))),
    )


class Table:
    """Takes checked prices; `limit` is the most it will be given."""

    __slots__ = ("_add_columns", "_limit", "_pin", "_slots", "address", "arrays", "capacity", "count", "prices")

    def __init__(self, max_segments: int, min_length: int, limit: int, capacity: int) -> None:
        self.count = 0
        self.capacity = min(capacity, limit)
        self._limit = limit
        self._add_columns = _kernels()[1]
        self._pin = new_pin()
        self.address: int = self._pin.ctypes.data
        self._adopt(allocate(self.capacity, max_segments, min_length))

    def _adopt(self, arrays: Arrays) -> None:
        _kernels()[0](self.address, arrays)
        self.arrays = arrays
        self.prices: Floats = arrays.series[PRICE]
        self._slots: Any = self.prices.data  # A memoryview takes one float faster than NumPy does.

    def reserve(self, count: int) -> None:
        if count > self.capacity:
            capacity = min(max(count, 2 * self.capacity), self._limit)
            self._adopt(enlarge(self.arrays, self.count, capacity))
            self.capacity = capacity

    def append(self, price: float) -> None:
        count = self.count
        if count == self.capacity:
            self.reserve(count + 1)
        self._slots[count] = price
        self.count = count + 1
        self._add_columns(self.address, count, count + 1)

    def extend(self, prices: Floats) -> None:
        end = self.count + len(prices)
        self.reserve(end)
        self.prices[self.count : end] = prices
        for solved in range(self.count, end, _TICKS_PER_CALL):
            self.count = min(solved + _TICKS_PER_CALL, end)
            self._add_columns(self.address, solved, self.count)

    def feasible(self) -> int:
        """The largest k that has an answer."""
        return min(self.arrays.best.shape[1], self.count // self.arrays.min_length)

    def segments(self, k: int) -> list[list[float]]:
        rows = np.empty((k, 5))
        _kernels()[2](self.address, self.count, rows)
        return rows.tolist()
