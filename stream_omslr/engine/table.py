"""One table's arrays, pinned where kernels find them."""

import numpy as np

from ..compiler.jit import on_first_use
from .arrays import PRICE, Arrays, Floats
from .kernels import column
from .kernels.pinning import EXAMPLE, new_pin, pin


class _Kernels:
    pin = on_first_use(pin, 0, EXAMPLE)
    trace_segments = on_first_use(column.trace_segments, 0, 0, np.zeros((1, 5)))


kernels = _Kernels()


class Table:
    """Room for `capacity` points. It never grows: a larger one takes its place."""

    __slots__ = ("_pin", "address", "arrays", "capacity", "prices")

    def __init__(self, arrays: Arrays, capacity: int) -> None:
        self.arrays, self.capacity = arrays, capacity
        self.prices: Floats = arrays.series[PRICE]
        self._pin = new_pin()
        self.address: int = self._pin.ctypes.data
        kernels.pin(self.address, arrays)

    def segments(self, count: int, k: int) -> list[list[float]]:
        """Start, stop, slope, intercept and error of the best k segments of the first `count` points."""
        rows = np.empty((k, 5))
        kernels.trace_segments(self.address, count, rows)
        return rows.tolist()
