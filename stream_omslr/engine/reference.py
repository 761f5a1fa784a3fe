"""The paper's O(k n^2) algorithm, as the oracle for the engine. It shares none of the engine's arithmetic.

The paper's sigma^2(i, j) is `SIGMA2`'s place i for the stop in hand, rho^2 is `rho2` and gamma is `gamma`, all with
half-open ranges from 0. Where the engine subtracts prefix sums, this adds up each new point's squared distance
from the line so far. That needs only second differences, so no level or slope can swamp the noise.
"""

import math
from collections.abc import Iterable
from fractions import Fraction
from itertools import pairwise

import numpy as np

from ..compiler.loading import Kernels
from ..compiler.records import Floats
from .checks import MAX_SEGMENTS, as_prices, require_room, require_size, whole_number
from .reference_rows import rows_for
from .results import Segment, Segmentation, labels_of

_STOPS_PER_CALL = 256  # Python sees Ctrl-C only between calls.


kernels = Kernels("engine.kernels.reference")


class ReferenceTable:
    """The paper's matrix M. It holds the answer for every prefix of `prices` and every k up to `max_segments`."""

    def __init__(self, prices: Floats, max_segments: int, min_length: int) -> None:
        n = len(prices)
        require_size(n, 12 * (max_segments + 7))
        self.min_length = min_length
        self._work = rows_for(prices)
        self._rho2 = np.full((max_segments + 1, self._work.shape[1]), np.inf)
        self._rho2[0, 0] = 0.0
        self.rho2 = self._rho2[:, : n + 1]
        self.gamma = np.zeros((max_segments + 1, n + 1), np.int32)
        self._points = n
        self._solved = 1

    def solve(self, points: int) -> None:
        """Make the answers final for all prefixes up to this many points."""
        while self._solved < points:
            first = self._solved + 1
            self._solved = min(self._solved + _STOPS_PER_CALL, points)
            kernels.solve_stops(
                self._work, self._points, self.min_length, first, self._solved + 1, self._rho2, self.gamma
            )

    def pivots(self, k: int, points: int) -> list[int]:
        """Backtrack gamma."""
        pivots = [points]
        for i in range(k, 1, -1):
            pivots.append(self.gamma.item(i, pivots[-1]))
        return pivots[:0:-1]


def reference_penalised(prices: Floats, penalty: float, min_length: int) -> list[int]:
    """The pivots with the least `sse + penalty * k`, from trying every start for every stop."""
    points = len(prices)
    work = rows_for(prices)
    totals = np.full(work.shape[1], np.inf)
    totals[0] = penalty
    gamma = np.zeros((1, points + 1), np.int32)
    for first in range(2, points + 1, _STOPS_PER_CALL):
        last = min(first + _STOPS_PER_CALL, points + 1)
        kernels.solve_penalised(work, points, min_length, first, last, float(penalty), totals, gamma)
    pivots = [points]
    while pivots[-1]:
        pivots.append(int(gamma[0, pivots[-1]]))
    return pivots[-2:0:-1]


def exact_segments(prices: Floats, pivots: list[int]) -> tuple[Segment, ...]:
    """Equation 2 in whole numbers, for each segment that `pivots` cut."""
    segments = []
    for start, stop in pairwise([0, *pivots, len(prices)]):
        ratios = [price.as_integer_ratio() for price in prices[start:stop].tolist()]
        unit = max(denominator for _, denominator in ratios)
        n = stop - start
        values = [numerator * (unit // denominator) for numerator, denominator in ratios]
        mean = Fraction(sum(values), n)
        middle = Fraction(n - 1, 2)
        covariance = sum(t * value for t, value in enumerate(values)) - n * middle * mean
        slope = covariance * 12 / (n**3 - n)
        error = float((sum(value * value for value in values) - n * mean**2 - slope * covariance) / unit**2)
        rounding = 2.0**-52 * max(abs(prices[start]), abs(prices[stop - 1]))
        line = float(slope / unit), float((mean - slope * middle) / unit)
        segments.append(Segment(start, stop, *line, error if error > n * rounding**2 else 0.0))
    return tuple(segments)


def batch_omslr(prices: Iterable[float], k: int, min_length: int = 2) -> Segmentation:
    """The best partition into k segments, by the paper's algorithm. `segment` gives the same, much faster.

    >>> batch_omslr([5, 4, 3, 2, 6, 8, 10], 2).pivots
    [4]
    """
    values = as_prices(prices).copy()
    k, min_length = whole_number("k", k, 1, MAX_SEGMENTS), whole_number("min_length", min_length, 2)
    require_room(k, len(values), min_length)
    table = ReferenceTable(values, k, min_length)
    table.solve(len(values))
    segments = exact_segments(values, table.pivots(k, len(values)))
    return Segmentation(math.fsum(part.sse for part in segments), segments, values, labels_of(prices))
