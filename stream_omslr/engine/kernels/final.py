"""The kernel of final segments: the recurrence with a penalty, over the starts that can still win."""

import math
from typing import Any

import numpy as np

from ...compiler.kernels.decorators import inlined, kernel
from ...compiler.records import Floats, Grid, Indices
from ..final import ABOVE_LINE, ABOVE_SLOPE, ALIVE, ERROR, EXPIRY, FINAL, PARENT, POINTS, PRICE, START, TOTAL
from .column import TIE
from .double_double import add, exact_sum
from .sums import fit_line, sum_whole


@inlined
def _at_least(state: Grid, alive: int, points: int, length: int) -> int:
    """How many live starts have this many points."""
    while alive and points - state[START, alive - 1] < length:
        alive -= 1
    return alive


@inlined
def _lengthen(state: Grid, alive: int, points: int) -> None:
    """Add the new point's squared distance from each line so far. Only second differences enter, so no level does."""
    bend = add(exact_sum(state[PRICE, points - 3], state[PRICE, points - 1]), (-2.0 * state[PRICE, points - 2], 0.0))[0]
    for at in range(np.uint64(alive)):
        length = points - state[START, at]
        weight = 1.0 / (length * (length + 1.0))
        above_slope = state[ABOVE_SLOPE, at] + bend
        surprise = state[ABOVE_LINE, at] + above_slope
        above_line = surprise * ((length - 1.0) * (length - 2.0) * weight)
        state[ABOVE_LINE, at] = above_line
        state[ABOVE_SLOPE, at] = above_slope - surprise * (6.0 * weight)
        state[ERROR, at] += surprise * above_line
        state[TOTAL, at] += surprise * above_line


@inlined
def _winner(state: Grid, eligible: int, penalty: float) -> int:
    """A later start must be better, not just tied."""
    winner = np.int64(0)
    needed = math.inf
    for at in range(np.uint64(eligible)):
        if state[TOTAL, at] < needed:
            winner = np.int64(at)
            needed = state[TOTAL, at] - TIE * (penalty + state[ERROR, at])
    return int(winner)


@inlined
def _prune(state: Grid, alive: int, points: int, best: float, penalty: float, min_length: int) -> Any:
    """A start that is behind a new cut here can never win once that cut is allowed, `min_length` points on."""
    expired = 0
    for at in range(np.uint64(alive)):
        state[TOTAL, at] -= best
        is_behind = state[TOTAL, at] > TIE * (penalty + state[ERROR, at])
        state[EXPIRY, at] = min(state[EXPIRY, at], points + min_length if is_behind else math.inf)
        expired += state[EXPIRY, at] <= points + 1
    if not expired:
        return alive
    kept = np.uint64(0)
    for at in range(np.uint64(alive)):
        if state[EXPIRY, at] > points + 1:
            if kept != at:
                for row in range(START, ABOVE_SLOPE + 1):
                    state[row, kept] = state[row, at]
            kept += np.uint64(1)
    return np.int64(kept)


@inlined
def _common_pivot(state: Grid, alive: int) -> int:
    """The last position that the paths of all live starts pass through."""
    common = state[START, 0]
    for at in range(1, alive):
        other = state[START, at]
        while common != other and common > 0:
            common, other = min(common, other), state[PARENT, int(max(common, other))]
        if common == 0:
            break
    return int(common)


@kernel()
def take_prices(state: Grid, counts: Indices, prices: Floats, penalty: float, min_length: int, most: int) -> int:
    """Take prices until a pivot is final or `most` are held, and return how many were taken."""
    for taken in range(len(prices)):
        points = counts[POINTS] + 1
        alive = counts[ALIVE]
        if counts[FINAL] or points > most or points >= state.shape[1]:
            return taken
        state[PRICE, points - 1] = prices[taken]
        counts[POINTS] = points
        if points >= 3:
            _lengthen(state, _at_least(state, alive, points, 3), points)
        eligible = _at_least(state, alive, points, min_length)
        if eligible:
            winner = _winner(state, eligible, penalty)
            state[PARENT, points] = state[START, winner]
            kept = _prune(state, alive, points, state[TOTAL, winner] + penalty, penalty, min_length)
            state[START, kept] = points
            state[EXPIRY, kept] = math.inf
            counts[ALIVE] = kept + 1
            for row in range(TOTAL, ABOVE_SLOPE + 1):
                state[row, kept] = 0.0
            counts[FINAL] = _common_pivot(state, kept + 1) if kept < alive else 0
    return len(prices)


@kernel()
def fit_lines(series: Grid, cuts: Indices, lines: Grid) -> None:
    """A row of slope, intercept and error for each segment, from the prices in `series`."""
    sum_whole(series, 0.0)
    for at in range(len(lines)):
        lines[at, 0], lines[at, 1], lines[at, 2] = fit_line(series, 0, 0.0, cuts[at], cuts[at + 1])
