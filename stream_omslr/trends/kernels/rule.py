"""The alert rule.

The table proposes: each k has a last segment, and a slope test under the measured noise accepts one. That is quick
where a trend is steady, but bounds nothing. So a trend also turns when the price has come back a set distance from
its best, as in a ZigZag, or has gapped. Whatever is announced must hold in the prices that the user sees.
"""

import math

from ...compiler.kernels.decorators import inlined, outlined
from ...compiler.records import Floats, Grid
from ...engine.arrays import PRICE, Arrays
from ..rule import (
    BY_GAP,
    BY_LEVEL,
    BY_REVERSAL,
    BY_SLOPE,
    DOWN,
    FLAT,
    NOTHING,
    RETRACTION,
    UP,
    Mark,
    Noise,
    Rule,
    Swing,
)
from .path import fitted_slope, noise, slope_and_error, walk_share
from .swing import STRAY, back, follow_extreme, restart_extreme, typical_move

MIN_STEPS = 6
BOUNCE_STRENGTH = 4.5
MIN_FLAT_STEPS = 60
# In typical moves: the most from end to end, and from lowest to highest.
FLAT_MOVE = 2.0
FLAT_RANGE = 7.0
LEAST_REVERSAL = 4.0  # In recent single moves, which bounce alone never spans.


@inlined
def _has_levelled(rule: Rule, path: Grid, pivot: int, start: int, count: int, slope: float, error: float) -> bool:
    """Whether the slope since `start` is surely under half of the trend's, and shows no direction of its own."""
    if count - start < MIN_FLAT_STEPS or start - pivot < MIN_STEPS or abs(slope) > error:
        return False
    return abs(slope) + 3.0 * error < 0.5 * rule.direction * fitted_slope(path, pivot, start + 1)


@outlined
def is_level(swing: Swing, prices: Floats, start: int, count: int) -> bool:
    typical = math.sqrt(min(swing.variance, swing.lately))
    if abs(prices[count - 1] - prices[start]) > FLAT_MOVE * typical:
        return False
    high = -math.inf
    low = math.inf
    for at in range(start + 2, count):
        high = max(high, min(prices[at - 2], prices[at - 1], prices[at]))
        low = min(low, max(prices[at - 2], prices[at - 1], prices[at]))
    return high - low <= FLAT_RANGE * typical


@inlined
def _beats_bounce(slope: float, steps: int, bounce: float) -> bool:
    """However many false alarms a random walk may raise, bounce about a line should raise none."""
    return slope**2 > BOUNCE_STRENGTH**2 * 12.0 * bounce / steps**3


@inlined
def _test_slopes(rule: Rule, state: Noise, swing: Swing, arrays: Arrays, path: Grid, count: int, typical: float) -> int:
    """The direction that the best of the proposed stretches shows, if it is new."""
    current = rule.direction
    share = walk_share(state)
    prices = arrays.series[PRICE]
    oldest = swing.points - count
    pivot = max(rule.pivot.index - oldest, 0)
    rows = min(arrays.best.shape[1], count // arrays.min_length)
    least_walk = 1.1 * share * typical**2  # Or a calm hour would spend the false alarms on moves too small to matter.
    proposal = NOTHING
    best_margin = 1.0
    seen = -1
    for row in range(rows):
        # The move into a segment's first point is part of the change.
        start = max(int(arrays.last_start[count, row]) - 1, pivot)
        steps = count - 1 - start
        if start == seen or steps < MIN_STEPS:
            continue
        seen = start
        walk, bounce = noise(state, path, start, count, share)
        slope, error = slope_and_error(path, start, count, max(walk, least_walk), bounce)
        direction = UP if slope > 0.0 else DOWN
        strength = abs(slope) / error
        # Short stretches are many and far from Gaussian, so they must show more.
        margin = strength / (rule.threshold * math.sqrt(1.0 + (rule.short / steps) ** 2))
        if direction != current and margin > best_margin and _beats_bounce(slope, steps, bounce):
            if direction * (back(swing, 0) - prices[start]) <= 0.0:
                continue
            proposal = direction
            best_margin = margin
        elif (
            abs(current) == 1
            and proposal == NOTHING
            and _has_levelled(rule, path, pivot, start, count, slope, error)
            and is_level(swing, prices, start, count)
        ):
            proposal = FLAT
        else:
            continue
        rule.new_start = start
        rule.new_slope = slope
    return proposal


@inlined
def _has_gone(swing: Swing, extreme: Mark, side: float, distance: float, is_orderly: bool) -> bool:
    """Two points past the distance suffice, if the price went there in orderly steps."""
    gone = min(side * (back(swing, 0) - extreme.price), side * (back(swing, 1) - extreme.price))
    return gone > distance and side * (back(swing, 2) - extreme.price) > (0.6 if is_orderly else 1.0) * distance


@inlined
def judge(rule: Rule, state: Noise, swing: Swing, arrays: Arrays, path: Grid, count: int, is_warm: bool) -> int:
    """Look at the newest point of a table, and say what it brings."""
    recent = math.sqrt(state.typical_square)
    current = rule.direction
    if swing.watched == 1:
        restart_extreme(rule.high, swing, 1.0)
        restart_extreme(rule.low, swing, -1.0)
    if swing.watched >= 3:
        follow_extreme(rule.high, swing, 1.0, recent)
        follow_extreme(rule.low, swing, -1.0, recent)
    gap = swing.bar_gap if abs(swing.bar_gap) > rule.gap else swing.gap
    if abs(gap) > rule.gap and current != (UP if gap > 0.0 else DOWN):
        rule.reason = BY_GAP
        return UP if gap > 0.0 else DOWN
    if not is_warm:
        return NOTHING
    typical = typical_move(swing, recent)
    is_orderly = max(abs(back(swing, 0) - back(swing, 1)), abs(back(swing, 1) - back(swing, 2))) <= STRAY * recent
    distance = max(rule.height * typical, LEAST_REVERSAL * recent)
    if current != UP and _has_gone(swing, rule.low, 1.0, distance, is_orderly):
        rule.reason = BY_REVERSAL
        return UP
    if current != DOWN and _has_gone(swing, rule.high, -1.0, distance, is_orderly):
        rule.reason = BY_REVERSAL
        return DOWN

    if not is_orderly:
        return NOTHING  # These may be bad prints.
    # Two points in a row must agree, so that no single print decides.
    proposal = _test_slopes(rule, state, swing, arrays, path, count, typical)
    is_confirmed = proposal != NOTHING and proposal == rule.proposed
    rule.proposed = proposal
    if is_confirmed:
        rule.reason = BY_LEVEL if proposal == FLAT else BY_SLOPE
        return proposal
    if abs(current) == 1:
        lost = rule.pivot.price - swing.ceiling if current == UP else swing.floor - rule.pivot.price
        if lost > 0.0 and lost**2 > 9.0 * noise(state, path, 0, count, walk_share(state))[1] + 1e-9 * recent**2:
            rule.direction = NOTHING
            restart_extreme(rule.low if current == UP else rule.high, swing, -float(current))
            return RETRACTION
    return NOTHING
