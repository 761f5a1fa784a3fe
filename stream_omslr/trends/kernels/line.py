"""The current line: the last segment of the cheapest way to cut all points so far into lines.

A cut costs the lines' squared errors, and a penalty for each line that ends, which follows the noise as it was then.
That penalty is the same for every start, so a start that is behind a new cut can never win again.
"""

import math

import numpy as np

from ...compiler.kernels.addresses import array_reader, pin_reader, record_reader
from ...compiler.kernels.decorators import inlined, kernel, outlined
from ...compiler.kernels.simd import prefetch
from ...compiler.records import Floats, Grid
from ..line import COLUMNS, FIRST_POINTS, LEASE, LOG_ROWS, LOGGED, MIN_LENGTH, RING, STRIDE, LineState, Sieve, Starts

_TIE = 1e-9
_DUST = 1e-13  # Of a price: what rounding leaves.
# In typical moves.
_OUTLIER = 6.0
_CLIP = 4.0
_DRIFT_MEMORY = 20.0
_SCALE_MEMORY = 50.0
_FEW_CHANGES = 9.0
_WHITE = 36.0  # A line ends only for this many times the variance of noise that does not accumulate.
_STEADY = 3  # Points for which a new start must hold to be a bend.
_FURTHEST = 100.0  # In spreads. After a price has stood still, any move would be endlessly many.
_TIDY = 8  # Points between the droppings of starts.
_SHOWN = len(COLUMNS)

line_at = record_reader(LineState)
_starts_at = pin_reader(Starts)
_log_at = array_reader(float, len(LOGGED))


@inlined
def _penalty(line: LineState, move: float) -> float:
    """On a random walk it gives lines of about a span. Its floors are for bounce, coarse steps and rounding."""
    rough = line.roughness
    sieve = line.sieve
    span = float(line.span)
    at = line.points
    levels = rough.levels
    level = levels[at & (RING - 1)] = levels[(at - 1) & (RING - 1)] + move
    if at - line.first >= 2:
        rough.samples += 1.0
        weight = 1.0 / min(rough.samples + 2.0, max(2.5 * span, 100.0))
        fine = level - 2.0 * levels[(at - 1) & (RING - 1)] + levels[(at - 2) & (RING - 1)]
        rough.fine += (fine * fine - rough.fine) * weight
        if at - line.first >= 2 * STRIDE:
            coarse = level - 2.0 * levels[(at - STRIDE) & (RING - 1)] + levels[(at - 2 * STRIDE) & (RING - 1)]
            rough.coarse += (coarse * coarse - rough.coarse) * weight
    walk = rough.coarse / (2 * STRIDE)
    white = (STRIDE * rough.fine - rough.coarse) / (6.0 * (STRIDE - 1))
    steps = sieve.typical_square * min(span / 4.0, 8.0)
    rounding = ((_DUST * abs(line.last) + 1e-3 * abs(sieve.drift)) * span) ** 2
    return max(walk * span * span / 40.0, _WHITE * white, steps, rounding) * (1.0 + 20.0 / (rough.samples + 1.0) ** 1.5)


@inlined
def _lengthen(starts: Starts, alive: int, points: float, bend: float, settled: float) -> None:
    """Add the new point's squared distance from each line so far. Only second differences enter, so no level does."""
    for at in range(np.uint64(alive)):
        length = points - starts.point[at]
        weight = 1.0 / (length * (length + 1.0))
        above_slope = starts.above_slope[at] + bend
        surprise = starts.above_line[at] + above_slope
        above_line = surprise * ((length - 1.0) * (length - 2.0) * weight)
        starts.above_line[at] = above_line
        starts.above_slope[at] = above_slope - surprise * (6.0 * weight)
        starts.error[at] += surprise * above_line
        starts.total[at] = starts.total[at] - settled + surprise * above_line


@inlined
def _best(line: LineState, starts: Starts, penalty: float) -> int:
    """The best start stays unless another is better, not just tied."""
    eligible = line.alive
    best = line.leader
    while eligible and line.points - starts.point[eligible - 1] < MIN_LENGTH:
        eligible -= 1
    slack = _TIE * (penalty + starts.error[best])
    needed = starts.total[best] - slack
    rivals = 0
    for at in range(np.uint64(eligible)):  # Counting is done in vectors, and mostly finds none.
        rivals += starts.total[at] < needed
    for at in range(np.uint64(eligible if rivals else 0)):
        if starts.total[at] < needed and starts.expiry[at] >= line.points:
            best = int(np.int64(at))
            needed = starts.total[at] - slack
    return best


@outlined
def _tidy(line: LineState, cut: float) -> None:
    """A start that is behind a cut here can never win once that cut is allowed, MIN_LENGTH points on."""
    starts = _starts_at(line.starts)
    kept = np.uint64(0)
    leader = np.uint64(line.leader)
    for at in range(np.uint64(line.alive)):
        if starts.total[at] > cut + _TIE * (abs(cut) + abs(line.settled)):
            starts.expiry[at] = min(starts.expiry[at], float(line.points + MIN_LENGTH))
        if starts.expiry[at] > line.points:
            for column in (
                starts.point,
                starts.expiry,
                starts.total,
                starts.error,
                starts.above_line,
                starts.above_slope,
                starts.slope_before,
            ):
                column[kept] = column[at]
            starts.stamp[kept] = starts.stamp[at]
            line.leader = int(np.int64(kept)) if at == leader else line.leader
            kept += np.uint64(1)
    line.alive = int(kept)


@inlined
def _slope(line: LineState) -> float:
    return (line.last - line.before) - _starts_at(line.starts).above_slope[line.leader]


@inlined
def _open(line: LineState, total: float) -> None:
    """A start at the next point."""
    starts = _starts_at(line.starts)
    at = line.alive
    slope = _slope(line)
    starts.point[at] = line.points
    starts.expiry[at] = line.points + MIN_LENGTH + LEASE * line.span
    starts.total[at] = total
    starts.slope_before[at] = slope
    starts.error[at] = starts.above_line[at] = starts.above_slope[at] = 0.0
    starts.stamp[at] = 0
    line.alive = at + 1


@outlined
def _add(line: LineState, price: float, stamp: int, move: float) -> None:
    """A point that has passed the sieve. `move` is the step to it, as the noise counts it."""
    starts = _starts_at(line.starts)
    if starts.point[line.alive - 1] == line.points:
        starts.stamp[line.alive - 1] = stamp
    bend = (price - line.last) - (line.last - line.before)
    before = starts.point[line.leader]
    line.before, line.last, line.sieve.last = line.last, price, price
    penalty = _penalty(line, move)
    line.points += 1
    _lengthen(starts, line.alive, float(line.points), bend, line.settled)
    best = line.leader = _best(line, starts, penalty)
    line.steady = line.steady + 1 if abs(starts.point[best] - before) <= line.span // 50 else 1
    cut = starts.total[best] + penalty
    starts.expiry[best] = line.points + LEASE * line.span
    # Just after a huge jump only the starts that are too young to count are cheap, and they must keep their digits.
    line.settled = min(starts.total[best], starts.total[line.alive - 1], starts.total[max(line.alive - 2, 0)])
    if line.log:
        logged = _log_at(line.log, LOG_ROWS)[(line.points - 1) % LOG_ROWS]
        logged[0] = price
        logged[1] = penalty
        logged[2] = starts.point[best]
        logged[3] = price - starts.above_line[best]
        logged[4] = _slope(line)
        logged[5] = starts.error[best]
    if line.points % _TIDY == 0:
        _tidy(line, cut)
    if line.points - line.first >= MIN_LENGTH:
        _open(line, cut)


@inlined
def _learn(sieve: Sieve, move: float, least_clip: float) -> float:
    """Note a move, and return it shortened. A price that stands still says nothing of a step's size."""
    clip = max(_CLIP * math.sqrt(sieve.typical_square), least_clip)
    dust = _DUST * abs(sieve.last)
    surprise = min(max(move - sieve.drift, -clip), clip)
    drift = sieve.drift
    if min(abs(move), abs(surprise)) > dust:
        sieve.changes += 1.0
        sieve.typical_square += (surprise * surprise - sieve.typical_square) / min(sieve.changes, _SCALE_MEMORY)
    sieve.drift += surprise / _DRIFT_MEMORY
    return drift + surprise


@inlined
def _off(sieve: Sieve, price: float, steps: int) -> float:
    return abs(price - sieve.last - steps * sieve.drift)


@outlined
def _sift(line: LineState, price: float, stamp: int) -> None:
    sieve = line.sieve
    held = line.sieve.count
    limit = _OUTLIER * math.sqrt(sieve.typical_square) + _DUST * abs(sieve.last) + 1e-6 * abs(sieve.drift)
    jump = min(_off(sieve, sieve.prices[0], 1), _off(sieve, sieve.prices[held - 1], held)) if held else math.inf
    is_back = _off(sieve, price, held + 1) <= min(limit, 0.5 * jump)
    if not is_back and held < 2:
        sieve.prices[held] = price
        sieve.stamps[held] = stamp
        sieve.count = held + 1
        return
    least_clip = 0.0
    first = sieve.last
    sieve.count = 0
    if held:
        # Where too few changes are known, two jumps alike show their size.
        least_clip = min(jump, sieve.earlier_jump) if sieve.changes < _FEW_CHANGES else 0.0
        sieve.earlier_jump = jump
        if is_back:
            drift = sieve.drift
            _learn(sieve, drift + jump, least_clip)
            sieve.drift = drift
        else:
            later = sieve.prices[1] - sieve.prices[0] - sieve.drift
            last = price - sieve.prices[1] - sieve.drift
            if later * last > 0.0 and min(abs(later), abs(last)) > limit:  # No jump, but a new pace.
                sieve.drift += later if abs(later) < abs(last) else last
                least_clip = abs(later - last)
                sieve.earlier_jump = 0.0
    for at in range(held + 1):
        if at == held:
            value = price
        elif is_back:
            value = first + (price - first) * (at + 1) / (held + 1)
        else:
            value = sieve.prices[at]
        _add(line, value, stamp if at == held else sieve.stamps[at], _learn(sieve, value - sieve.last, least_clip))


@inlined
def _median(values: Floats, count: int) -> float:
    for at in range(count):
        below = above = 0
        for other in range(count):
            below, above = below + (values[other] < values[at]), above + (values[other] > values[at])
        if 2 * max(below, above) <= count:
            return values[at]
    return 0.0


@outlined
def _warm_up(line: LineState) -> None:
    """Take the first drift, scale and level from medians, which bad prints cannot spoil; then sift these points."""
    sieve = line.sieve
    work = _starts_at(line.starts).error
    prices = line.sieve.prices
    for at in range(FIRST_POINTS - 1):
        work[at] = prices[at + 1] - prices[at]
    sieve.drift = _median(work, FIRST_POINTS - 1)
    changes = 0
    for at in range(FIRST_POINTS - 1):
        size = abs(work[at] - sieve.drift)
        work[changes] = size
        changes += size > _DUST * abs(prices[at])
    if changes > 4:  # Two bad prints make four.
        sieve.typical_square = (1.5 * _median(work, changes)) ** 2
        sieve.changes = changes
    for at in range(5):
        work[at] = prices[at] - (at + 1) * sieve.drift
    line.last = sieve.last = _median(work, 5)
    line.before = line.last
    line.is_warm = 1
    sieve.count = 0
    line.told = line.first
    line.roughness.fine = 3.0 * sieve.typical_square
    line.roughness.coarse = 2.0 * STRIDE * sieve.typical_square
    _open(line, 0.0)
    for at in range(FIRST_POINTS):  # The sieve holds two at most, so it overwrites only those already read.
        _sift(line, prices[at], sieve.stamps[at])


@inlined
def in_spreads(price: float, value: float, slope: float, spread: float) -> float:
    """How far a price lies above a line that has this value there. What rounding leaves counts as 0."""
    off = price - value
    dust = 10.0 * _DUST * abs(value) + 1e-9 * abs(slope)
    if abs(off) <= dust:
        return 0.0
    return min(max(off / max(spread, dust, 1e-100), -_FURTHEST), _FURTHEST)


@inlined
def _show(line: LineState) -> None:
    """Over prices that are held back, the line runs straight on."""
    starts = _starts_at(line.starts)
    start = starts.point[line.leader]
    slope = _slope(line)
    shown = line.shown
    value = line.last - starts.above_line[line.leader] + line.sieve.count * slope
    spread = math.sqrt(starts.error[line.leader] / (line.points - start))
    shown[0] = start
    shown[1] = line.points + line.sieve.count - 1 - start
    shown[2] = value
    shown[3] = slope
    shown[4] = spread
    shown[5] = in_spreads(line.price, value, slope, spread)


@inlined
def fetch_line(address: int) -> None:
    """Start to fetch the columns that the next point will read."""
    line = line_at(address)
    starts = _starts_at(line.starts)
    for at in range(0, line.alive, 8):
        for column in starts.point, starts.total, starts.error, starts.above_line, starts.above_slope:
            prefetch(column, at)


@kernel()
def follow_line(address: int, price: float, stamp: int) -> int:
    """1 if this point brings a bend."""
    line = line_at(address)
    line.price = price
    line.has_bent = 0
    sieve = line.sieve
    if line.is_warm:
        _sift(line, price, stamp)
    else:
        sieve.prices[sieve.count] = price
        sieve.stamps[sieve.count] = stamp
        sieve.count += 1
        if sieve.count < FIRST_POINTS:
            return 0
        _warm_up(line)
    _show(line)
    if line.steady >= _STEADY and 5.0 * (line.shown[0] - line.told) >= line.span and not sieve.count:
        line.told = int(line.shown[0])
        line.told_at = line.points
        line.has_bent = 1
    return line.has_bent


@kernel(nogil=True)
def trace_line(address: int, prices: Floats, is_log: bool, rows: Grid, first: int, last: int) -> None:
    line = line_at(address)
    for at in range(first, last):
        follow_line(address, math.log(prices[at]) if is_log else prices[at], 0)
        for row in range(_SHOWN):
            rows[row, at] = line.shown[row] if line.is_warm else math.nan
