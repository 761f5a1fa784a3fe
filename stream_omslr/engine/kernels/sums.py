"""Prefix sums, and the cost of a segment from them.

With y = price - anchor price and t = index - anchor index, the sums are of y, y*y and t*y. They run outward
from the anchor, negated on its left, so a range's sum is always a difference of two entries. A steep overall line is
taken out of y too, which changes no segment's error.
"""

import math

import numpy as np

from ...compiler.kernels.decorators import inlined, outlined
from ...compiler.kernels.simd import Vector, fused_multiply_add, load, on_stack, ramp, repeated, store, where
from ...compiler.records import Floats, Grid
from ..arrays import BLOCK, MAX_IMBALANCE, MOMENT, PRICE, SQUARES, SUM, TILE, Arrays
from .double_double import Pair, add, exact_sum, scale, square, subtract

EPSILON = 2.0**-52

_STEEP = 2.0**12  # The sums over the error of one line, from which that line is taken out.

_LENGTHS = BLOCK + TILE
_WEIGHTS = 2 * _LENGTHS

Sums = tuple[Pair, Pair, Pair]


@inlined
def _read(series: Grid, position: int) -> Sums:
    at = np.uint64(position)  # Unsigned indices spare numba's check for negative ones.
    return (
        (series[SUM, at], series[SUM + 1, at]),
        (series[SQUARES, at], series[SQUARES + 1, at]),
        (series[MOMENT, at], series[MOMENT + 1, at]),
    )


@inlined
def _write(series: Grid, at: int, sums: Sums) -> None:
    series[SUM, at], series[SUM + 1, at] = sums[0]
    series[SQUARES, at], series[SQUARES + 1, at] = sums[1]
    series[MOMENT, at], series[MOMENT + 1, at] = sums[2]


@inlined
def _plus_point(sums: Sums, series: Grid, point: int, anchor: int, slope: float) -> Sums:
    y = exact_sum(series[PRICE, point], -series[PRICE, anchor])
    if slope:
        y = subtract(y, scale((slope, 0.0), float(point - anchor)))
    return add(sums[0], y), add(sums[1], square(y)), add(sums[2], scale(y, float(point - anchor)))


@inlined
def _minus(a: Sums, b: Sums) -> Sums:
    return subtract(a[0], b[0]), subtract(a[1], b[1]), subtract(a[2], b[2])


_NOTHING = ((0.0, 0.0), (0.0, 0.0), (0.0, 0.0))


@outlined
def _sum_again(series: Grid, n: int, anchor: int, slope: float) -> None:
    """Outward from the newest point."""
    _write(series, n - 1, _NOTHING)
    _write(series, n, _plus_point(_NOTHING, series, n - 1, anchor, slope))
    sums = _NOTHING
    for point in range(n - 2, -1, -1):
        sums = _plus_point(sums, series, point, anchor, slope)
        _write(series, point, _minus(_NOTHING, sums))


@inlined
def _is_unbalanced(arrays: Arrays, n: int, solved: int) -> bool:
    """Whether the sums outweigh both the last move and the least error; or may, for all that is `solved` so far.

    Errors are read only at powers of two, so that the bands seldom have to be level.
    """
    series = arrays.series
    rows = arrays.best.shape[1]
    detail = (series[PRICE, n - 1] - series[PRICE, n - 2]) ** 2
    if series[SQUARES, n] <= MAX_IMBALANCE * detail:
        return False
    column = n - 1
    is_unsure = False
    for shift in (1, 2, 4, 8, 16):
        column |= column >> shift
    column -= column >> 1
    while column >= rows * arrays.min_length and series[SQUARES, n] > MAX_IMBALANCE * detail:
        is_unsure |= column > solved
        detail, column = max(detail, arrays.best[column, rows - 1] if column <= solved else 0.0), column >> 1
    return series[SQUARES, n] > MAX_IMBALANCE * detail and (detail > 0.0 or is_unsure)


@inlined
def extend_sums(arrays: Arrays, n: int, solved: int) -> bool:
    """Take in point n - 1. False if the anchor may have to move, while the columns before still need it."""
    series = arrays.series
    newest = n - 1
    _write(series, n, _plus_point(_read(series, newest), series, newest, arrays.anchor[0], arrays.slope[0]))
    if newest == 0:
        return True
    # Looking only at powers of two keeps the cost of all the rebuilding linear.
    is_looked_at = n >= 16 and n & (n - 1) == 0 and newest >= arrays.min_length
    is_steep = is_looked_at and series[SQUARES, n] > _STEEP * precise_cost(series, arrays.anchor[0], 0, newest) > 0.0
    if is_steep or _is_unbalanced(arrays, n, solved):
        if solved < newest:
            return False
        slope = (series[PRICE, newest - 1] - series[PRICE, 0]) / (newest - 1) if is_steep else 0.0
        arrays.anchor[0] = newest - 1 if is_steep else newest
        arrays.slope[0] = slope
        _sum_again(series, n, arrays.anchor[0], slope)
    return True


@inlined
def sum_whole(series: Grid, slope: float) -> None:
    """Of a whole series at once, anchored at its first point."""
    sums = _NOTHING
    _write(series, 0, sums)
    for point in range(series.shape[1] - 1):
        sums = _plus_point(sums, series, point, 0, slope)
        _write(series, point + 1, sums)


@inlined
def _error_and_tilt(sums: Sums, length: float, twice_middle: float) -> Pair:
    """A range's squared error about its line, and twice its sum of (t - mean t) * y."""
    tilt = subtract((2.0 * sums[2][0], 2.0 * sums[2][1]), scale(sums[0], twice_middle))
    spread = subtract(scale(sums[1], length), square(sums[0]))
    # One common denominator keeps the numerator exact for whole-number prices.
    numerator = subtract(scale(spread, length * length - 1.0), scale(square(tilt), 3.0))
    return numerator[0] / (length * (length * length - 1.0)), tilt[0]


@inlined
def _resolution(series: Grid, start: int, stop: int, magnitude: float) -> float:
    """The error that rounding alone, of the prices or of sums of this magnitude, gives a perfect line."""
    length = float(stop - start)
    price = max(abs(series[PRICE, np.uint64(start)]), abs(series[PRICE, np.uint64(stop - 1)]))
    return EPSILON**2 * (length * price * price + math.sqrt(length) * magnitude)


@inlined
def precise_cost(series: Grid, anchor: int, start: int, stop: int) -> float:
    """The squared error of points start..stop - 1 about their line."""
    left = _read(series, start)
    right = _read(series, stop)
    error, _ = _error_and_tilt(_minus(right, left), float(stop - start), float(start + stop - 1 - 2 * anchor))
    resolution = _resolution(series, start, stop, abs(left[1][0]) + abs(right[1][0]))
    return error if (error > resolution) & (stop - start > 2) else 0.0


@inlined
def _floor(series: Grid, anchor: int, stop: int, length: Vector, before: tuple[Vector, ...]) -> Vector:
    """A cost in plain float64, less its worst rounding error. Takes numbers or vectors."""
    at = np.uint64(stop)
    total = series[SUM, at] - before[0]
    squares = series[SQUARES, at] - before[1]
    tilt = series[MOMENT, at] - before[2] - (float(stop - anchor) - 0.5 - 0.5 * length) * total
    spread = length * length - 1.0
    reciprocal = 1.0 / (length * spread)
    cost = squares - (total * total * spread + 12.0 * tilt * tilt) * reciprocal
    # By Cauchy-Schwarz, rounding costs under 32 eps * magnitude * (stop / length) ** 1.5, and squaring is cheaper.
    # `squares` is a difference, or left of the anchor a sum, of the two magnitudes.
    magnitude = 2.0 * series[SQUARES, at] + squares
    return cost - (32.0 * EPSILON * stop * stop) * magnitude * length * reciprocal


@inlined
def cost_floor(series: Grid, anchor: int, start: int, stop: int) -> float:
    """A quick lower bound on one cost."""
    at = np.uint64(start)
    before = series[SUM, at], series[SQUARES, at], series[MOMENT, at]
    return max(_floor(series, anchor, stop, float(stop - start), before), 0.0)


@inlined
def cost_floors(series: Grid, anchor: int, min_length: int, first: int, stop: int) -> Vector:
    """The same for the BLOCK segments that start at first, first + 1, ...; infinite for those too short."""
    width = series.shape[1]
    length = float(stop - first) - ramp(BLOCK)
    before = (
        load(series, SUM * width + first, BLOCK),
        load(series, SQUARES * width + first, BLOCK),
        load(series, MOMENT * width + first, BLOCK),
    )
    floor = _floor(series, anchor, stop, length, before)
    return where(length < min_length, math.inf, where(floor < 0.0, 0.0, floor))


@inlined
def _lanes_of(series: Grid, row: int, first: int) -> tuple[Vector, Vector]:
    at = row * series.shape[1] + first
    return load(series, at, TILE), load(series, at + series.shape[1], TILE)


@inlined
def _in_all_lanes(pair: Pair) -> tuple[Vector, Vector]:
    return repeated(pair[0], TILE), repeated(pair[1], TILE)


@inlined
def precise_costs(series: Grid, anchor: int, start: int, first_stop: int) -> Vector:
    """`precise_cost` for TILE stops in a row, but for a cost that is only rounding. See `rounding_bound`."""
    left = _read(series, start)
    sums = (
        subtract(_lanes_of(series, SUM, first_stop), _in_all_lanes(left[0])),
        subtract(_lanes_of(series, SQUARES, first_stop), _in_all_lanes(left[1])),
        subtract(_lanes_of(series, MOMENT, first_stop), _in_all_lanes(left[2])),
    )
    length = ramp(TILE) + float(first_stop - start)
    error, _ = _error_and_tilt(sums, length, ramp(TILE) + float(start + first_stop - 1 - 2 * anchor))
    return where((error < 0.0) | (length < 3.0), 0.0, error)


@inlined
def rounding_bound(series: Grid, anchor: int, slope: float, stop: int) -> float:
    """No `_resolution` of the points so far is larger."""
    magnitude = series[SQUARES, np.uint64(stop)] - series[SQUARES, 0]
    price = abs(series[PRICE, np.uint64(anchor)]) + abs(slope) * stop + math.sqrt(magnitude)
    return 2.0 * EPSILON**2 * stop * price * price


@inlined
def write_floors(series: Grid, anchor: int, first: int, last: int, first_stop: int, floors: Floats) -> float:
    """Lower bounds on the costs of a block's starts at TILE stops, as in `_floor`. Those after `last` are infinite.

    Returns how far they may lie below the costs.
    """
    width = series.shape[1]
    stops = ramp(TILE) + float(first_stop)
    totals = load(series, SUM * width + first_stop, TILE)
    moments = load(series, MOMENT * width + first_stop, TILE)
    # One allowance for rounding serves the block: that of its shortest segment, with its largest sums.
    stop = first_stop + TILE - 1
    shortest = float(first_stop - min(first + BLOCK - 1, last))
    magnitude = 3.0 * series[SQUARES, np.uint64(stop)] - series[SQUARES, np.uint64(first)]
    allowance = 40.0 * EPSILON * stop * stop * magnitude / (shortest * shortest - 1.0)
    squares = load(series, SQUARES * width + first_stop, TILE) - allowance
    middles = 0.5 * (stops + float(first - 1)) - float(anchor)
    # Neighbours in start and in stop share a length, so few divisions serve them all.
    lengths = ramp(_LENGTHS) + float(first_stop - first - (BLOCK - 1))
    spreads = fused_multiply_add(lengths, lengths, -1.0)
    reciprocals = 1.0 / (lengths * spreads)
    weights = on_stack(_WEIGHTS)
    store(weights, 0, spreads * reciprocals)
    store(weights, _LENGTHS, 12.0 * reciprocals)
    for offset in range(BLOCK):
        at = np.uint64(first + offset)
        total = totals - series[SUM, at]
        tilt = fused_multiply_add(-(middles + 0.5 * offset), total, moments - series[MOMENT, at])
        floor = squares - series[SQUARES, at]
        floor = fused_multiply_add(-total, total * load(weights, BLOCK - 1 - offset, TILE), floor)
        floor = fused_multiply_add(-tilt, tilt * load(weights, _LENGTHS + BLOCK - 1 - offset, TILE), floor)
        store(floors, offset * TILE, floor)
    for offset in range(max(last + 1 - first, 0), BLOCK):
        store(floors, offset * TILE, repeated(math.inf, TILE))
    return 2.0 * allowance


@outlined
def fit_line(series: Grid, anchor: int, taken_out: float, start: int, stop: int) -> tuple[float, float, float]:
    """Slope, value at `start` and squared error of one segment."""
    length = float(stop - start)
    left = _read(series, start)
    right = _read(series, stop)
    sums = _minus(right, left)
    magnitude = abs(left[1][0]) + abs(right[1][0])
    error, tilt = _error_and_tilt(sums, length, float(start + stop - 1 - 2 * anchor))
    if magnitude > MAX_IMBALANCE**2 * error:
        # A spike between the segment and the anchor drowns it, so it gets sums of its own.
        anchor = start
        taken_out = 0.0
        sums = _NOTHING
        for point in range(start, stop):
            sums = _plus_point(sums, series, point, anchor, 0.0)
        error, tilt = _error_and_tilt(sums, length, length - 1.0)
        magnitude = sums[1][0]
    slope = 6.0 * tilt / (length * (length * length - 1.0))
    base = add((series[PRICE, anchor], 0.0), scale((taken_out, 0.0), float(start - anchor)))
    level = add(scale(base, length), sums[0])[0] / length
    if length == 2.0:
        return series[PRICE, start + 1] - series[PRICE, start], series[PRICE, start], 0.0
    resolved = error > _resolution(series, start, stop, magnitude)
    return slope + taken_out, level - slope * (length - 1.0) / 2.0, error if resolved else 0.0
