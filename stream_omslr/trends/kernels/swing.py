"""The prices as the user sees them: their extremes, their gaps, and the size of a typical move over the long run.

A price far from its neighbours counts only once three points in a row bear it out, so two bad prints decide nothing.
"""

import math

from ...compiler.kernels.decorators import inlined
from ..rule import (
    RING,
    Mark,
    Swing,
)

STRIDE = 8  # The typical move comes from moves over this many points, so that bounce counts little.
MEMORY = 10_000.0  # In points. So long that a crash does not widen its own threshold.
SHORT_MEMORY = 300.0
CALM = 1.3  # Once a wild spell is over, the typical move is at most this many times that of the short memory.
CLIP = 3.5
STRAY = 6.0  # In recent moves: a price this far from a neighbour is not taken for an extreme.
_STILL_POINTS = 50


@inlined
def back(swing: Swing, points: int) -> float:
    return swing.prices[(swing.points - 1 - points) & (RING - 1)]


@inlined
def set_mark(mark: Mark, swing: Swing, points_back: int) -> None:
    mark.index = swing.points - 1 - points_back
    mark.price = swing.prices[mark.index & (RING - 1)]
    mark.stamp = swing.stamps[mark.index & (RING - 1)]


@inlined
def restart_extreme(mark: Mark, swing: Swing, side: float) -> None:
    """From the newest point on. That may be a bad print, so it too must wait for `follow_extreme`."""
    set_mark(mark, swing, 0)
    mark.price = -side * math.inf


@inlined
def _median_at(swing: Swing, points: int) -> float:
    a = back(swing, points)
    b = back(swing, points + 1)
    c = back(swing, points + 2)
    return max(min(a, b), min(max(a, b), c))


@inlined
def _single_move(swing: Swing, recent: float) -> float:
    """What a step is measured in. Bounce counts for less, since it leaves no step that lasts."""
    return max(math.sqrt(swing.variance), min(max(1.15 * math.sqrt(swing.lately), 0.7 * recent), recent))


@inlined
def _measure_gap(swing: Swing) -> float:
    step = back(swing, 2) - back(swing, 3)
    unit = swing.single_moves[(swing.points - 3) & 3]
    if step == 0.0:
        return 0.0
    still = swing.watched - 3 - swing.last_change
    largest = swing.largest_move
    swing.last_change = swing.watched - 3
    swing.largest_move = max(largest, abs(step))
    if unit == 0.0:  # Too few changes to know their size, but any step stands out after a long stillness.
        unit = max(largest, 1e-3 * abs(step)) if still >= _STILL_POINTS else math.inf
    if abs(step) < STRAY * unit:
        return 0.0
    a = back(swing, 3)
    b = back(swing, 4)
    c = back(swing, 5)
    lasting = swing.floor - max(a, b, c) if step > 0.0 else min(a, b, c) - swing.ceiling
    return step / unit if lasting > 0.6 * abs(step) else 0.0


@inlined
def _measure_bar_gap(swing: Swing, high: float, low: float, unit: float) -> float:
    """A bar with a range is more than one print, so it need not wait for two more."""
    step = back(swing, 0) - back(swing, 1)
    if high <= low or unit == 0.0 or abs(step) < STRAY * unit:
        return 0.0
    a = back(swing, 1)
    b = back(swing, 2)
    c = back(swing, 3)
    lasting = low - max(a, b, c) if step > 0.0 else min(a, b, c) - high
    return math.copysign(abs(step) if lasting > 0.6 * abs(step) else max(lasting, 0.0), step) / unit


@inlined
def watch(swing: Swing, price: float, high: float, low: float, stamp: int, recent: float) -> None:
    """Take in a point. `recent` is the size of a single move lately, or 0 if that is not known yet."""
    if swing.watched == 0:
        for at in range(RING):
            swing.prices[at] = price
    swing.prices[swing.points & (RING - 1)] = price
    swing.stamps[swing.points & (RING - 1)] = stamp
    swing.single_moves[swing.points & 3] = _single_move(swing, recent)
    swing.points += 1
    swing.watched += 1
    before = back(swing, 1)
    earlier = back(swing, 2)
    swing.floor = min(price, before, earlier)
    swing.ceiling = max(price, before, earlier)
    swing.gap = _measure_gap(swing) if swing.watched > 5 else 0.0
    swing.bar_gap = _measure_bar_gap(swing, high, low, swing.single_moves[(swing.points - 1) & 3])
    if swing.watched > 2 * STRIDE + 2 and recent > 0.0:
        bend = _median_at(swing, 0) - 2.0 * _median_at(swing, STRIDE) + _median_at(swing, 2 * STRIDE)
        square = min(bend**2 / (2 * STRIDE), CLIP**2 * max(swing.variance, swing.lately, 0.25 * recent**2))
        swing.samples = min(swing.samples + 1.0, MEMORY)
        swing.variance += (square - swing.variance) / swing.samples
        swing.lately += (square - swing.lately) / min(swing.samples, SHORT_MEMORY)


@inlined
def typical_move(swing: Swing, recent: float) -> float:
    """While there are few samples, it leans on the single moves."""
    prior = 50.0 * (1.0 - swing.samples / MEMORY)
    variance = min(swing.variance, CALM**2 * swing.lately)
    return math.sqrt((swing.samples * variance + prior * recent**2) / (swing.samples + prior))


@inlined
def follow_extreme(mark: Mark, swing: Swing, side: float, recent: float) -> None:
    """Move `mark` to the last point but one, if that is further to `side`. For a stray, the tamest of three counts."""
    if side * back(swing, 1) < side * mark.price:
        return
    tamest = swing.floor if side > 0.0 else swing.ceiling
    points_back = 1
    if abs(back(swing, 1) - tamest) > STRAY * recent:
        points_back = 0 if back(swing, 0) == tamest else 2
    if side * back(swing, points_back) >= side * mark.price:
        set_mark(mark, swing, points_back)
