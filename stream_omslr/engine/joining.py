"""The least-squares broken line with given corners."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..compiler.records import Floats

_FAINT = 1e-12


def broken_line(
    prices: Floats, weights: Floats | None, starts: Any, runs: Callable[[Any, Any], Any], backs: Any = 0.0
) -> tuple[Floats, Floats, Floats]:
    """The slope, first value and squared error of each piece. `runs` gives the x from some points to others.

    Each piece's corner lies so many `backs` before its first point.
    The unknowns are the line's heights at its corners, and each point depends only on the two beside it.
    """
    corners = np.append(starts, len(prices) - 1)
    lengths = np.diff(np.append(starts, len(prices)))
    backs = np.append(np.zeros(len(starts)) + backs, 0.0)
    widths = runs(corners[:-1], corners[1:]) - np.diff(backs)
    unknown = np.append(0, np.cumsum(widths > 0))  # Corners at the same x share a height.
    widths = np.where(widths > 0, widths, np.inf)
    share = (runs(starts.repeat(lengths), np.arange(len(prices))) + backs[:-1].repeat(lengths)) / widths.repeat(lengths)
    counted = np.ones(len(prices)) if weights is None else weights
    if not counted.all():
        prices, weights = with_stand_ins(prices, counted)

    def less_line(values: Floats, heights: Floats) -> Floats:
        return (values - heights[:-1].repeat(lengths)) - share * np.diff(heights).repeat(lengths)

    def sums(values: Floats) -> Floats:
        return np.add.reduceat(values if weights is None else values * weights, starts)

    def by_unknown(at_start: Floats, at_stop: Floats) -> list[float]:
        return np.bincount(np.append(unknown[:-1], unknown[1:]), np.append(at_start, at_stop)).tolist()

    # Solving for a correction to the prices at the corners keeps a high level or a steep slope out of the sums.
    guess = prices[corners[np.unique(unknown, return_index=True)[1]]][unknown]
    other = 1 - share
    rest = less_line(prices, guess)
    correction = _solve_tridiagonal(
        by_unknown(sums(other * other), sums(share * share)),
        by_unknown(sums(share * other), np.zeros(len(starts))),
        by_unknown(sums(other * rest), sums(share * rest)),
    )[unknown]
    slopes = (np.diff(guess) + np.diff(correction)) / widths
    errors = np.add.reduceat(counted * less_line(rest, correction) ** 2, starts)
    return slopes, (guess + correction)[:-1] + slopes * backs[:-1], errors


def with_stand_ins(prices: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """A point of weight 0 gets a price between its neighbours', and next to no weight. So a corner can lie on it."""
    rows = np.flatnonzero(weights)
    between = np.interp(np.arange(len(prices)), rows, prices[rows])
    return np.where(weights > 0, prices, between), np.where(weights > 0, weights, _FAINT * weights[rows].min())


def _solve_tridiagonal(diagonal: list[float], beside: list[float], values: list[float]) -> Floats:
    for at in range(1, len(values)):
        factor = beside[at - 1] / diagonal[at - 1]
        diagonal[at] -= factor * beside[at - 1]
        values[at] -= factor * values[at - 1]
    following = 0.0
    for at in reversed(range(len(values))):
        values[at] = following = (values[at] - beside[at] * following) / diagonal[at]
    return np.array(values)
