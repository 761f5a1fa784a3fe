"""The paper's O(k n^2) algorithm, as the oracle for the engine. It shares none of the engine's arithmetic.

The paper's sigma^2(i, j) is `sigma2[j]` for the start in hand, rho^2 is `rho2` and gamma is `gamma`, all with
half-open ranges from 0. Where the engine subtracts prefix sums, this adds up each new point's squared distance
from the line so far. That needs only second differences, so no level or slope can swamp the noise.
"""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..compiler.jit import inlined, kernel
from .arrays import Floats
from .checks import MAX_SEGMENTS, as_prices, require_room, require_size, whole_number
from .results import Segment, Segmentation, labels_of

_STARTS_PER_CALL = 256  # Python sees Ctrl-C only between calls.


def _bends(prices: Floats) -> Floats:
    values = prices.tolist()
    triples = zip(values, values[1:], values[2:], strict=False)
    return np.array([math.fsum((a, -2.0 * b, c)) for a, b, c in triples], np.float64)


@inlined
def _errors_from(prices: Floats, bends: Floats, start: int, sigma2: Floats) -> None:
    """Equation 2 in iterative form, for every stop. Two points lie on their line."""
    error = above_line = above_slope = sigma2[start + 2] = 0.0
    for stop in range(start + 3, len(prices) + 1):
        length = float(stop - start)
        weight = 1.0 / (length * (length + 1.0))
        above_slope += bends[stop - 3]
        surprise = above_line + above_slope
        above_line = surprise * ((length - 1.0) * (length - 2.0) * weight)
        above_slope -= surprise * (6.0 * weight)
        error += surprise * above_line
        rounding = 2.0**-52 * max(abs(prices[start]), abs(prices[stop - 1]))
        sigma2[stop] = error if error > length * rounding * rounding else 0.0


def _try_starts(
    prices: Floats,
    bends: Floats,
    min_length: int,
    first: int,
    last: int,
    sigma2: Floats,
    rho2: Floats,
    gamma: NDArray[np.int32],
) -> None:
    """Equation 3, for last segments that start at first..last - 1."""
    n = len(prices)
    for start in range(first, last):
        _errors_from(prices, bends, start, sigma2)
        for i in range(1, len(rho2)):
            before = rho2[i - 1, start]
            if before < math.inf:
                for j in range(np.uint64(start + min_length), np.uint64(n + 1)):
                    # A later start must be better, not just tied.
                    if before + sigma2[j] < rho2[i, j] * (1.0 - 1e-11):
                        rho2[i, j] = before + sigma2[j]
                        gamma[i, j] = start


@cache
def _compiled() -> Callable[..., Any]:
    row = np.zeros(1)
    return kernel(_try_starts, row, row, 2, 0, 0, row, np.zeros((1, 1)), np.zeros((1, 1), np.int32), nogil=True)


class BatchTable:
    """The paper's matrix M. It holds the answer for every prefix of `prices` and every k up to `max_segments`."""

    def __init__(self, prices: Floats, max_segments: int, min_length: int) -> None:
        n = len(prices)
        require_size(n, 12 * (max_segments + 3))
        self.rho2 = np.full((max_segments + 1, n + 1), np.inf)
        self.rho2[0, 0] = 0.0
        self.gamma = np.zeros((max_segments + 1, n + 1), np.int32)
        self._prices, self.min_length = np.array(prices), min_length
        self._bends = _bends(prices)
        self._sigma2 = np.zeros(n + 1)
        self._tried = 0

    def solve(self, points: int) -> None:
        """Make the answers final for all prefixes up to this many points."""
        while self._tried <= points - self.min_length:
            first, self._tried = self._tried, min(self._tried + _STARTS_PER_CALL, points - self.min_length + 1)
            _compiled()(
                self._prices, self._bends, self.min_length, first, self._tried, self._sigma2, self.rho2, self.gamma
            )

    def pivots(self, k: int, points: int) -> list[int]:
        """Backtrack gamma."""
        pivots = [points]
        for i in range(k, 1, -1):
            pivots.append(int(self.gamma[i, pivots[-1]]))
        return pivots[:0:-1]


def _try_penalised(
    prices: Floats, bends: Floats, min_length: int, penalty: float, first: int, last: int, rows: Floats
) -> None:
    """Every last segment that starts at first..last - 1. The rows are the errors, the totals and the last starts."""
    for start in range(first, last):
        _errors_from(prices, bends, start, rows[0])
        for stop in range(start + min_length, len(prices) + 1):
            total = rows[1, start] + rows[0, stop] + penalty
            if total < rows[1, stop] * (1.0 - 1e-11):
                rows[1, stop], rows[2, stop] = total, start


@cache
def _compiled_penalised() -> Callable[..., Any]:
    return kernel(_try_penalised, np.zeros(1), np.zeros(1), 2, 0.0, 0, 0, np.zeros((2, 2)), nogil=True)


def batch_penalised(prices: Floats, penalty: float, min_length: int) -> list[int]:
    """The pivots with the least `sse + penalty * k`, from trying every start for every stop."""
    values, bends, starts = np.array(prices), _bends(prices), len(prices) - min_length + 1
    rows = np.full((3, len(prices) + 1), np.inf)
    rows[1, 0] = 0.0
    for first in range(0, starts, _STARTS_PER_CALL):
        last = min(first + _STARTS_PER_CALL, starts)
        _compiled_penalised()(values, bends, min_length, float(penalty), first, last, rows)
    pivots = [len(prices)]
    while pivots[-1]:
        pivots.append(int(rows[2, pivots[-1]]))
    return pivots[-2:0:-1]


def exact_segments(prices: Floats, pivots: list[int]) -> tuple[Segment, ...]:
    """Equation 2 in whole numbers, for each segment that `pivots` cut."""
    segments = []
    for start, stop in pairwise([0, *pivots, len(prices)]):
        ratios = [price.as_integer_ratio() for price in prices[start:stop].tolist()]
        unit, n = max(denominator for _, denominator in ratios), stop - start
        values = [numerator * (unit // denominator) for numerator, denominator in ratios]
        mean, middle = Fraction(sum(values), n), Fraction(n - 1, 2)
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
    table = BatchTable(values, k, min_length)
    table.solve(len(values))
    segments = exact_segments(values, table.pivots(k, len(values)))
    return Segmentation(math.fsum(part.sse for part in segments), segments, values, labels_of(prices))
