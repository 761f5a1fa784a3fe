"""Where an accepted trend began.

The table's lines need not meet, which blurs a pivot: prices do meet. This takes the moves to have one mean before
the turn and another after it, under the measured noise, and returns the posterior median of the turn's place.
"""

import math

from ...compiler.kernels.decorators import outlined
from ...compiler.records import Grid
from ..rule import (
    MOVE,
)

_PIVOT, _DATA, _ONES, _WEIGHT = range(4)


@outlined
def locate_turn(
    path: Grid,
    work: Grid,
    first: int,
    count: int,
    noise: tuple[float, float],
    slopes: tuple[float, float],
    may_be_none: bool,
) -> int:
    """The turn's point after `first`, given rough `slopes` before and after it; `first` if there is no turn."""
    moves = count - 1 - first
    unit = abs(slopes[1] - slopes[0])  # Everything is measured in this, so that the price's unit drops out.
    walk = noise[0] / unit**2
    bounce = noise[1] / unit**2

    # The moves' covariance is tridiagonal. Factor it as L D L', and solve for the moves and for a constant.
    pivot = math.inf
    data = 0.0
    ones = 0.0
    data_ones = 0.0
    ones_ones = 0.0
    for at in range(moves):
        carry = bounce / pivot
        pivot = walk + (2.0 - carry) * bounce
        data, ones = path[first + 1 + at, MOVE] / unit + carry * data, 1.0 + carry * ones
        work[at, _PIVOT] = pivot
        work[at, _DATA] = data
        work[at, _ONES] = ones
        data_ones += data * ones / pivot
        ones_ones += ones * ones / pivot

    # Going back, grow the step "1 from here on" and its products through the inverse covariance.
    precision = 8.0  # Of the prior on each slope.
    data = ones = diagonal = beyond = step_data = step_ones = step_step = 0.0
    most = -math.inf
    for at in range(moves - 1, -1, -1):
        pivot = work[at, _PIVOT]
        carry = bounce / pivot
        data, ones = work[at, _DATA] / pivot + carry * data, work[at, _ONES] / pivot + carry * ones
        beyond = carry * (diagonal + beyond)
        diagonal = 1.0 / pivot + carry * carry * diagonal
        step_data, step_ones = step_data + data, step_ones + ones
        step_step += diagonal + 2.0 * beyond
        before = ones_ones - 2.0 * step_ones + step_step + precision
        after = step_step + precision
        both = step_ones - step_step
        pull_before = data_ones - step_data + precision * slopes[0] / unit
        pull_after = step_data + precision * slopes[1] / unit
        determinant = before * after - both * both
        fit = (after * pull_before**2 - 2.0 * both * pull_before * pull_after + before * pull_after**2) / determinant
        work[at, _WEIGHT] = 0.5 * (fit - math.log(determinant))
        most = max(most, work[at, _WEIGHT])
    if may_be_none and most - work[0, _WEIGHT] < 3.0:
        return first

    total = 0.0
    for at in range(moves - 2):
        total += math.exp(work[at, _WEIGHT] - most)
        work[at, _WEIGHT] = total
    at = 0
    while work[at, _WEIGHT] < 0.5 * total:
        at += 1
    return first + at
