"""One table's arrays, pinned where kernels find them."""

import math
from bisect import bisect
from contextlib import suppress
from functools import partial
from itertools import accumulate, pairwise
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np

from ..compiler.loading import Kernels
from ..compiler.records import Floats, pin
from ..compiler.threads import leave_if_abandoned, on_threads
from .arrays import BAND, PRICE, Arrays, Zeros

_STEP = 48  # Columns. More would keep the next band waiting, and fewer would keep Python busy.

kernels = Kernels("engine.kernels.column")
tile_kernels = Kernels("engine.kernels.tile")


class Table:
    """Room for `capacity` points. It never grows: a larger one takes its place."""

    __slots__ = ("_pin", "address", "arrays", "capacity", "prices")

    def __init__(self, arrays: Arrays, capacity: int, zeros: Zeros = np.zeros) -> None:
        self.arrays = arrays
        self.capacity = capacity
        self.prices: Floats = arrays.series[PRICE]
        self._pin = zeros(len(words := pin(arrays)), np.int64)
        self._pin[:] = words
        self.address: int = self._pin.ctypes.data

    def segments(self, count: int, k: int) -> list[list[float]]:
        """Start, stop, slope, intercept and error of the best k segments of the first `count` points."""
        rows = np.empty((k, 5))
        kernels.trace_segments(self.address, count, rows)
        return rows.tolist()

    def solve_on_threads(self, solved: int, count: int, threads: int) -> None:
        """The prices must be written. Each thread has some bands, and keeps behind the thread with those before."""
        while solved < count:
            reached = kernels.begin_columns(self.address, solved, count)
            groups = self._shares(solved, reached, threads if reached - solved > 2 * _STEP else 1)
            stops = [*range(solved, reached, _STEP), reached]
            queues = {last: SimpleQueue[int]() for _, last in groups}
            on_threads(partial(self._follow, stops, queues), groups)
            solved = reached

    def _shares(self, solved: int, count: int, threads: int) -> list[tuple[int, int]]:
        """Runs of bands with about equal work. A band has none until its segments fit, and less if they are short."""
        bands = range(len(self.arrays.bounds))
        points = BAND * self.arrays.min_length
        work = [max(count - max(solved, band * points), 0) / math.sqrt(band + 1) for band in bands]
        middles = [done - own / 2 for done, own in zip(accumulate(work), work, strict=True)]
        cuts = {bisect(middles, share * sum(work) / threads) for share in range(1, threads)}
        return list(pairwise(sorted({0, *cuts, len(bands)})))

    def _follow(self, stops: list[int], queues: dict[int, SimpleQueue[int]], bands: tuple[int, int]) -> None:
        scratch: Any = {name: np.empty_like(getattr(self.arrays, name)) for name in ("visits", "costs")}
        own = Table(self.arrays._replace(**scratch), self.capacity) if bands[0] else self
        for first, last in pairwise(stops):
            while bands[0]:
                with suppress(Empty):
                    queues[bands[0]].get(timeout=0.05)
                    break
                leave_if_abandoned()
            tile_kernels.solve_tiles(own.address, *bands, first, last)
            queues[bands[1]].put(last)
