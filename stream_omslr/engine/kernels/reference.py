"""The loops of the paper's algorithm and of its penalised twin. Every start is tried for every stop."""

import math

import numpy as np

from ...compiler.kernels.decorators import inlined, kernel
from ...compiler.kernels.simd import any_lane, lesser, load, on_stack, ramp, repeated, store, where
from ...compiler.records import Floats, Grid
from ..arrays import Starts
from ..reference_rows import ABOVE_LINE, ABOVE_SLOPE, BEND, CHUNK, ERROR, KEPT, LANES, LEAST, ROUNDING, SIGMA2, TURN

_LEAST_FLOAT = math.ulp(0.0)
_THREE_VECTORS = 3 * LANES


@inlined
def _add_point(work: Grid, points: int, min_length: int, stop: int) -> None:
    """Equation 2 in iterative form: each start's error with one more point. Two points lie on their line."""
    width = work.shape[1]
    bend = work[BEND, max(stop - 3, 0)]
    last_rounding = work[ROUNDING, stop - 1]
    for start in range(0, stop - 2, LANES):
        by_length = points - stop + start
        above_slope = load(work, ABOVE_SLOPE * width + start, LANES) + bend
        surprise = load(work, ABOVE_LINE * width + start, LANES) + above_slope
        above_line = surprise * load(work, KEPT * width + by_length, LANES)
        error = load(work, ERROR * width + start, LANES) + surprise * above_line
        store(work, ABOVE_SLOPE * width + start, above_slope - surprise * load(work, TURN * width + by_length, LANES))
        store(work, ABOVE_LINE * width + start, above_line)
        store(work, ERROR * width + start, error)
        rounding = load(work, ROUNDING * width + start, LANES)
        rounding = where(rounding < last_rounding, last_rounding, rounding)
        length = float(stop - start) - ramp(LANES)
        store(work, SIGMA2 * width + start, where(length * rounding * rounding < error, error, 0.0))
    for row in (ABOVE_LINE, ABOVE_SLOPE, ERROR, SIGMA2):  # The last vector ran past the starts of three points.
        store(work, row * width + stop - 2, repeated(0.0, LANES))
    store(work, SIGMA2 * width + max(stop - min_length + 1, 0), repeated(math.inf, CHUNK))


@inlined
def _best_start(work: Grid, before: Floats, starts: int) -> tuple[float, int]:
    """Equation 3 for one stop. A first pass finds the least total, and a second the earliest start that ties."""
    sigma2 = work[SIGMA2]
    leasts = work[LEAST]
    overall = repeated(math.inf, LANES)
    for first in range(0, starts, CHUNK):
        least = repeated(math.inf, LANES)
        for at in range(0, CHUNK, LANES):
            least = lesser(load(before, first + at, LANES) + load(sigma2, first + at, LANES), least)
        store(leasts, first // CHUNK * LANES + LANES, least)
        overall = lesser(least, overall)
    store(leasts, 0, overall)
    near = math.inf
    for lane in range(LANES):
        near = min(near, leasts[lane] * (1.0 + 1e-6) + _LEAST_FLOAT)
    best = math.inf
    winner = 0
    for first in range(0, starts, CHUNK):
        if best > 0.0 and any_lane(load(leasts, first // CHUNK * LANES + LANES, LANES) < near):
            for start in range(first, first + CHUNK):
                total = before[np.uint64(start)] + sigma2[np.uint64(start)]
                if total < near and total < best * (1.0 - 1e-11):  # A later start must be better, not just tied.
                    best = total
                    winner = start
    return best, winner


@kernel(nogil=True)
def solve_stops(work: Grid, points: int, min_length: int, first: int, last: int, rho2: Grid, gamma: Starts) -> None:
    """Every k, for the prefixes of first..last - 1 points."""
    for stop in range(first, last):
        _add_point(work, points, min_length, stop)
        for k in range(1, min(len(rho2) - 1, stop // min_length) + 1):
            starts = stop - min_length + 1 if k > 1 else 1
            rho2[k, stop], gamma[k, stop] = _best_start(work, rho2[k - 1], starts)


@kernel(nogil=True)
def solve_penalised(
    work: Grid, points: int, min_length: int, first: int, last: int, penalty: float, totals: Floats, gamma: Starts
) -> None:
    """Each of the `totals` includes the penalty of the segment that comes after it."""
    for stop in range(first, last):
        _add_point(work, points, min_length, stop)
        if stop >= min_length:
            total, gamma[0, stop] = _best_start(work, totals, stop - min_length + 1)
            totals[stop] = total + penalty


@kernel()
def is_off_line(prices: Floats, start: int, stop: int, slope: float, intercept: float, tolerance: float) -> bool:
    """Whether either end of this line is off the least-squares line, by that share of how far the prices move."""
    if not 0 <= start < stop <= len(prices):
        return True
    count = stop - start
    first = prices[start]
    middle = start + (count - 1) / 2
    in_vectors = start + count // LANES * LANES
    totals = moments = reaches = repeated(0.0, LANES)
    for at in range(start, in_vectors, LANES):
        rises = load(prices, at, LANES) - first
        totals = totals + rises
        moments = moments + rises * (ramp(LANES) + (at - middle))
        reaches = where(reaches < rises * rises, rises * rises, reaches)
    lanes = on_stack(_THREE_VECTORS)
    store(lanes, 0, totals)
    store(lanes, LANES, moments)
    store(lanes, 2 * LANES, reaches)
    total = moment = reach = 0.0
    for lane in range(LANES):
        total += lanes[lane]
        moment += lanes[LANES + lane]
        reach = max(reach, lanes[2 * LANES + lane])
    for at in range(in_vectors, stop):
        rise = prices[at] - first
        total += rise
        moment += rise * (at - middle)
        reach = max(reach, rise * rise)
    best_slope = 12.0 * moment / (count * (count * count - 1.0))
    best_intercept = first + (total / count - best_slope * (count - 1) / 2)
    allowed = tolerance * math.sqrt(reach) + 1e-13 * abs(first)
    return not (abs(intercept - best_intercept) <= allowed and abs(slope - best_slope) * count <= allowed)
