"""The rows that the paper's algorithm works in. Each has a place for every start, unless said."""

import numpy as np

from ..compiler.records import Floats, Grid

LANES = 8
CHUNK = 4 * LANES  # Starts that share a least total. Rows are longer than the series by so many.

ABOVE_LINE = 0  # How far the newest point lies above the start's line.
ABOVE_SLOPE = 1  # How far the newest move exceeds its slope.
ERROR = 2
SIGMA2 = 3  # The error, or 0 if that is only rounding.
ROUNDING = 4  # Of each price.
BEND = 5  # The second differences.
KEPT = 6  # By length, longest first: the share of a surprise that stays above the line.
TURN = 7  # Likewise, the share by which it turns the line.
LEAST = 8  # The least totals of all starts, and then of each chunk.


def rows_for(prices: Floats) -> Grid:
    points = len(prices)
    work = np.zeros((LEAST + 1, points + 1 + CHUNK))
    work[ROUNDING, :points] = 2.0**-52 * np.abs(prices)
    work[BEND, : max(points - 2, 0)] = _bends(prices)
    lengths = np.arange(points, 0.0, -1.0)
    weights = 1.0 / (lengths * (lengths + 1.0))
    work[KEPT, :points] = (lengths - 1.0) * (lengths - 2.0) * weights
    work[TURN, :points] = 6.0 * weights
    return work


def _bends(prices: Floats) -> Floats:
    """What each addition rounds away is added back."""
    outer, lost = _sum_and_loss(prices[:-2], prices[2:])
    bends, lost_too = _sum_and_loss(outer, -2.0 * prices[1:-1])
    return bends + (lost + lost_too)


def _sum_and_loss(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    total = left + right
    return total, np.where(np.abs(left) > np.abs(right), right - (total - left), left - (total - right))
