"""The slope test's own view of prices: bad prints removed, gaps shortened, and the noise measured.

Noise has two parts. `walk` is the variance a point that accumulates, as in a random walk; `bounce` is the
variance that does not, as between bid and ask. Both come from second differences, which a trend leaves alone.
"""

import math

from ...compiler.kernels.decorators import inlined, outlined
from ...compiler.records import Grid
from ..rule import (
    LEVEL,
    LEVELS,
    MOMENT,
    MOVE,
    ROUGHNESS,
    Noise,
)

WARM_UP_MOVES = 9
OUTLIER = 6.0  # In typical moves: beyond this a price waits for the next one to confirm it.
CLIP = 4.0  # The most that a jump counts as.
SCALE_MEMORY = 50.0
NOISE_MEMORY = 600.0
STRIDE = 8  # Points averaged for the coarse second difference.


@outlined
def add_up(path: Grid, first: int, count: int) -> None:
    """Fill in the running totals of points first..count - 1 from their moves."""
    for at in range(first, count):
        if at == 0:
            path[0, LEVEL] = path[0, LEVELS] = path[0, MOMENT] = path[0, ROUGHNESS] = 0.0
        else:
            level = path[at, LEVEL] = path[at - 1, LEVEL] + path[at, MOVE]
            path[at, LEVELS] = path[at - 1, LEVELS] + level
            path[at, MOMENT] = path[at - 1, MOMENT] + at * level
            path[at, ROUGHNESS] = path[at - 1, ROUGHNESS] + 0.5 * (path[at, MOVE] - path[at - 1, MOVE]) ** 2


@inlined
def _clip(move: float, limit: float) -> float:
    return min(max(move, -limit), limit)


@outlined
def _warm_up(state: Noise, path: Grid, count: int) -> None:
    """Take the first scale from the median move, which a bad first print cannot spoil."""
    moves = 0
    for at in range(count):
        moves += path[at, MOVE] != 0.0
    if moves < WARM_UP_MOVES:
        return
    median = math.inf
    for at in range(count):
        size = abs(path[at, MOVE])
        larger = 0
        if size > 0.0:
            for other in range(count):
                larger += abs(path[other, MOVE]) > size
            if 2 * larger < moves:
                median = min(median, size)
    for at in range(count):
        path[at, MOVE] = _clip(path[at, MOVE], CLIP * 1.5 * median)
    add_up(path, 0, count)
    state.typical_square = (1.5 * median) ** 2
    state.moves = moves


@inlined
def _clean_move(state: Noise, price: float) -> float:
    typical = math.sqrt(state.typical_square)
    gap = 0.0
    suspect = state.suspect
    state.suspect = 0.0
    if suspect != 0.0 and (price - state.last_price) / suspect > 0.5 + 1e-6:
        state.last_price += suspect
        gap = _clip(suspect, CLIP * typical)
    move = price - state.last_price
    if abs(move) > 1e-6 * typical:  # Float dust is no move, and must not shrink the scale.
        state.moves += 1.0
        weight = 1.0 / min(state.moves, SCALE_MEMORY)
        state.typical_square += weight * (_clip(move, CLIP * typical) ** 2 - state.typical_square)
    if abs(move) > (OUTLIER + 1e-6) * typical:
        state.suspect = move
        return gap
    state.last_price = price
    return gap + move


@inlined
def follow(state: Noise, path: Grid, count: int, price: float) -> bool:
    """Take in point count - 1. False while too few prices have changed to judge the noise."""
    at = count - 1
    if state.moves == 0.0:
        path[at, MOVE] = price - state.last_price if at else 0.0
        state.last_price = price
        add_up(path, at, count)
        if path[at, MOVE] != 0.0:
            _warm_up(state, path, count)
        return False
    path[at, MOVE] = _clean_move(state, price)
    add_up(path, at, count)
    if at >= 3 * STRIDE:
        middle = path[at - 2 * STRIDE, LEVELS] - path[at - STRIDE, LEVELS]
        bend = (path[at, LEVELS] + 3.0 * middle - path[at - 3 * STRIDE, LEVELS]) / STRIDE
        state.samples = min(state.samples + 1.0, NOISE_MEMORY)
        # Both look at the same points, so a change of volatility cancels in their ratio.
        fine = (path[at - STRIDE // 2, ROUGHNESS] - path[at - 5 * STRIDE // 2, ROUGHNESS]) / (2 * STRIDE)
        state.fine += (fine - state.fine) / state.samples
        state.coarse += (bend * bend - state.coarse) / state.samples
    return True


@inlined
def walk_share(state: Noise) -> float:
    """walk / (walk + 3 bounce), erring towards a random walk while there are few samples."""
    if state.samples < 2 * STRIDE or state.fine <= 0.0:
        return 1.0
    ratio = state.coarse / state.fine * (1.0 + (8.0 * STRIDE / state.samples) ** 2)
    return min(max((ratio - 2.0 / STRIDE) / (STRIDE - 1.0 / STRIDE), 5e-4), 1.0)


@inlined
def noise(state: Noise, path: Grid, start: int, count: int, share: float) -> tuple[float, float]:
    """Walk and bounce variance since `start`: the stretch's own roughness, so a volatile hour is judged as one."""
    usual = state.fine if state.samples else path[count - 1, ROUGHNESS] / count
    prior = 200.0
    roughness = (path[count - 1, ROUGHNESS] - path[start, ROUGHNESS] + prior * usual) / (count - 1 - start + prior)
    roughness = max(roughness, 1e-4 * state.typical_square)
    return share * roughness, (1.0 - share) * roughness / 3.0


@inlined
def fitted_slope(path: Grid, start: int, stop: int) -> float:
    length = float(stop - start)
    levels = path[stop - 1, LEVELS] - path[start, LEVELS] + path[start, LEVEL]
    moment = path[stop - 1, MOMENT] - path[start, MOMENT] + start * path[start, LEVEL]
    return 12.0 * (moment - 0.5 * (start + stop - 1) * levels) / (length * (length * length - 1.0))


@inlined
def slope_and_error(path: Grid, start: int, count: int, walk: float, bounce: float) -> tuple[float, float]:
    """The slope since `start` and its standard error: by a fitted line or end to end, whichever is surer."""
    steps = float(count - 1 - start)
    bounce *= 2.0  # A doubled guard: the table searches for the stretches that bounce tilts most.
    line = 1.2 * walk / steps + 12.0 * bounce / steps**3
    ends = walk / steps + 2.0 * bounce / steps**2
    if line < ends:
        return fitted_slope(path, start, count), math.sqrt(line)
    return (path[count - 1, LEVEL] - path[start, LEVEL]) / steps, math.sqrt(ends)
