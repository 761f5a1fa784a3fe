"""The loops of the paper's algorithm and of its penalised twin."""

import math

import numpy as np

from ...compiler.kernels.decorators import inlined, kernel
from ...compiler.records import Floats, Grid
from ..arrays import Starts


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


@kernel(nogil=True)
def try_starts(
    prices: Floats,
    bends: Floats,
    min_length: int,
    first: int,
    last: int,
    sigma2: Floats,
    rho2: Grid,
    gamma: Starts,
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


@kernel(nogil=True)
def try_penalised(
    prices: Floats, bends: Floats, min_length: int, penalty: float, first: int, last: int, rows: Grid
) -> None:
    """Every last segment that starts at first..last - 1. The rows are the errors, the totals and the last starts."""
    for start in range(first, last):
        _errors_from(prices, bends, start, rows[0])
        for stop in range(start + min_length, len(prices) + 1):
            total = rows[1, start] + rows[0, stop] + penalty
            if total < rows[1, stop] * (1.0 - 1e-11):
                rows[1, stop] = total
                rows[2, stop] = start
