"""The alert rule. The table proposes: each k has a last segment. A slope test under the measured noise accepts."""

import math

from ..engine.jit import inlined, outlined
from ..engine.layout import Arrays, Floats
from ..engine.native import Shared, shared
from .path import LEVEL, Noise, fitted_slope, noise, slope_and_error, walk_share
from .turn import REACH, locate_turn

VERSION = 1  # Journals note it. Any change to the events that a series gives needs a new one.

# What a tick can bring, and the values of `direction`.
NOTHING, UP, DOWN, FLAT, RETRACTION = 0, 1, -1, 2, 3

MIN_STEPS = 6
BOUNCE_STRENGTH = 4.5
MIN_FLAT_STEPS = 60


@shared
class Rule(Shared):
    threshold: float
    short: float
    direction: int
    pivot: int  # Counts from the oldest point held.
    origin: float  # The level there.
    slope: float
    proposed: int
    new_start: int
    new_slope: float
    strength: float
    segments: int
    verdict: int  # On the newest point, until it is announced.


@inlined
def follow_step(rule: Rule, dropped: int, level: float) -> None:
    """The window has dropped this many points, and the oldest one left was at `level`."""
    rule.pivot -= dropped
    rule.origin -= level


@outlined
def begin_trend(rule: Rule, state: Noise, path: Floats, work: Floats, count: int) -> None:
    """Make the trend that `judge` accepted the current one, and find where it began."""
    previous, direction, share = rule.direction, rule.verdict, walk_share(state)
    start, slope = rule.new_start, rule.new_slope
    steps = count - 1 - start
    first = max(rule.pivot, 0, count - REACH, start - max(3 * steps, 200))
    pivot, was_trending = start, abs(previous) == 1
    if first + MIN_STEPS < count and first <= start:
        before = 0.0
        if was_trending:
            before = rule.slope if start - first < MIN_STEPS else fitted_slope(path, first, start + 1)
            before = previous * max(previous * before, 0.5 * abs(rule.slope) if direction == FLAT else 0.0)
        # An accepted slope is overstated by having been picked.
        slopes = before, 0.0 if direction == FLAT else 0.7 * slope
        from_the_outset = first == 0 and not was_trending
        pivot = locate_turn(path, work, first, count, noise(state, path, first, count, share), slopes, from_the_outset)
    if direction == FLAT and abs(pivot - start) > steps // 5:
        pivot = start  # Only the table's own stretch is known to be level.
    fitted = fitted_slope(path, pivot, count)
    rule.slope = fitted if direction == FLAT or fitted * direction > 0.0 else slope
    rule.direction, rule.pivot, rule.origin = direction, pivot, path[pivot, LEVEL]


@inlined
def _has_levelled(rule: Rule, path: Floats, start: int, count: int, slope: float, error: float) -> bool:
    """Whether the slope since `start` is surely under half of the trend's, and shows no direction of its own."""
    pivot = max(rule.pivot, 0)
    if count - start < MIN_FLAT_STEPS or start - pivot < MIN_STEPS or abs(slope) > error:
        return False
    return abs(slope) + 3.0 * error < 0.5 * rule.direction * fitted_slope(path, pivot, start + 1)


@inlined
def _beats_bounce(slope: float, steps: int, bounce: float) -> bool:
    """However many false alarms a random walk may raise, bounce about a line should raise none."""
    return slope**2 > BOUNCE_STRENGTH**2 * 12.0 * bounce / steps**3


@inlined
def judge(rule: Rule, state: Noise, arrays: Arrays, path: Floats, count: int) -> int:
    """Look at the newest point of a table, and say what it brings."""
    current, share = rule.direction, walk_share(state)
    trending = abs(current) == 1
    proposal, best_margin, best_start, best_slope, best_strength, best_k = NOTHING, 1.0, 0, 0.0, 0.0, 0
    seen = -1
    for row in range(min(arrays.best.shape[1], count // arrays.min_length)):
        # The move into a segment's first point is part of the change.
        start = max(int(arrays.last_start[count, row]) - 1, rule.pivot, 0)
        steps = count - 1 - start
        if start == seen or steps < MIN_STEPS:
            continue
        seen = start
        walk, bounce = noise(state, path, start, count, share)
        slope, error = slope_and_error(path, start, count, walk, bounce)
        direction, strength = (UP if slope > 0.0 else DOWN), abs(slope) / error
        # Short stretches are many and far from Gaussian, so they must show more.
        margin = strength / (rule.threshold * math.sqrt(1.0 + rule.short / steps))
        if direction != current and margin > best_margin and _beats_bounce(slope, steps, bounce):
            proposal, best_margin = direction, margin
        elif trending and proposal == NOTHING and _has_levelled(rule, path, start, count, slope, error):
            proposal = FLAT
        else:
            continue
        best_start, best_slope, best_strength, best_k = start, slope, strength, row + 1
    if trending and proposal in (NOTHING, FLAT):
        gained = current * (path[count - 1, LEVEL] - rule.origin)
        if gained < 0.0 and gained**2 > 16.0 * noise(state, path, 0, count, share)[1] + 1e-9 * rule.slope**2:
            proposal = RETRACTION

    # Two points in a row must agree, so that no single print decides.
    confirmed = proposal != NOTHING and proposal == rule.proposed
    rule.proposed = proposal
    if not confirmed:
        return NOTHING
    if proposal == RETRACTION:
        rule.direction = NOTHING
    else:
        rule.new_start, rule.new_slope = best_start, best_slope
        rule.strength, rule.segments = best_strength, best_k
    return proposal
