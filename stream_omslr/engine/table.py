"""One table's arrays, pinned where kernels find them."""

import numpy as np

from ..compiler.loading import Kernels
from ..compiler.records import Floats, pin
from .arrays import PRICE, Arrays

kernels = Kernels("engine.kernels.column")


class Table:
    """Room for `capacity` points. It never grows: a larger one takes its place."""

    __slots__ = ("_pin", "address", "arrays", "capacity", "prices")

    def __init__(self, arrays: Arrays, capacity: int) -> None:
        self.arrays, self.capacity = arrays, capacity
        self.prices: Floats = arrays.series[PRICE]
        self._pin = pin(arrays)
        self.address: int = self._pin.ctypes.data

    def segments(self, count: int, k: int) -> list[list[float]]:
        """Start, stop, slope, intercept and error of the best k segments of the first `count` points."""
        rows = np.empty((k, 5))
        kernels.trace_segments(self.address, count, rows)
        return rows.tolist()
