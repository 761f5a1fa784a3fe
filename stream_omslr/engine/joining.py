"""The least-squares broken line with given corners."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..compiler.records import Floats


def broken_line(prices: Floats, starts: Any, runs: Callable[[Any, Any], Any]) -> tuple[Floats, Floats, Floats]:
    """The slope, first value and squared error of each piece. `runs` gives the x from some points to others.

    The unknowns are the line's heights at its corners, and each point depends only on the two beside it.
    """
    corners = np.append(starts, len(prices) - 1)
    piece = np.repeat(np.arange(len(starts)), np.diff(np.append(starts, len(prices))))
    widths = runs(corners[:-1], corners[1:])
    unknown = np.append(0, np.cumsum(widths > 0))  # Corners at the same x share a height.
    widths = np.where(widths > 0, widths, np.inf)
    share = runs(starts[piece], np.arange(len(prices))) / widths[piece]
    left, right, count = unknown[piece], unknown[piece + 1], unknown[-1] + 1

    # Solving for a correction to the prices at the corners keeps a high level or a steep slope out of the sums.
    guess = prices[corners[np.unique(unknown, return_index=True)[1]]]
    rest = (prices - guess[left]) - share * (guess[right] - guess[left])
    correction = _solve_tridiagonal(
        (np.bincount(left, (1 - share) ** 2, count) + np.bincount(right, share**2, count)).tolist(),
        np.bincount(left, share * (1 - share), count).tolist(),
        (np.bincount(left, (1 - share) * rest, count) + np.bincount(right, share * rest, count)).tolist(),
    )
    errors = (rest - (1 - share) * correction[left] - share * correction[right]) ** 2
    slopes = (np.diff(guess[unknown]) + np.diff(correction[unknown])) / widths
    return slopes, (guess + correction)[unknown[:-1]], np.add.reduceat(errors, starts)


def _solve_tridiagonal(diagonal: list[float], beside: list[float], values: list[float]) -> Floats:
    for at in range(1, len(values)):
        factor = beside[at - 1] / diagonal[at - 1]
        diagonal[at] -= factor * beside[at - 1]
        values[at] -= factor * values[at - 1]
    following = 0.0
    for at in reversed(range(len(values))):
        values[at] = following = (values[at] - beside[at] * following) / diagonal[at]
    return np.array(values)
