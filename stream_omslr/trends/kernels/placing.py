"""Making an accepted trend the current one: where it began, its slope, and the partition that shows it."""

import math
from typing import Any

from ...compiler.kernels.decorators import inlined, kernel
from ...compiler.records import Floats, Grid
from ...engine.arrays import PRICE, Arrays
from ...engine.kernels.column import pinned
from ...engine.kernels.stepping import cursor_at
from ..rule import (
    BY_GAP,
    BY_REVERSAL,
    FLAT,
    REACH,
    UP,
    Noise,
    Rule,
    Swing,
)
from .path import fitted_slope, noise, slope_and_error, walk_share
from .rule import MIN_STEPS, is_level
from .scanning import path_at, rules_at, scan_at, stamps_at
from .swing import STRAY, back, restart_extreme, set_mark, typical_move
from .turn import locate_turn


@inlined
def _refine(rule: Rule, state: Noise, path: Grid, work: Grid, count: int, last_pivot: int) -> int:
    """The turn near the start of the stretch that passed the slope test."""
    previous = rule.direction
    direction = rule.verdict
    start = rule.new_start
    first = max(last_pivot, 0, count - REACH, start - max(3 * (count - 1 - start), 200))
    if first + MIN_STEPS >= count or first > start:
        return start
    before = 0.0
    was_trending = abs(previous) == 1
    if was_trending:
        before = rule.slope if start - first < MIN_STEPS else fitted_slope(path, first, start + 1)
        before = previous * max(previous * before, 0.5 * abs(rule.slope) if direction == FLAT else 0.0)
    # An accepted slope is overstated by having been picked.
    slopes = before, 0.0 if direction == FLAT else 0.7 * rule.new_slope
    variances = noise(state, path, first, count, walk_share(state))
    return locate_turn(path, work, first, count, variances, slopes, first == 0 and not was_trending)


@inlined
def _is_stray(prices: Floats, at: int, recent: float) -> bool:
    before = prices[at] - prices[at - 1 if at else 2]
    after = prices[at] - prices[at + 1]
    return before * after > 0.0 and min(abs(before), abs(after)) > STRAY * recent


@inlined
def _nearest_partition(arrays: Arrays, count: int, pivot: int) -> int:
    """The least k whose last segment starts nearest to the pivot."""
    nearest = 0
    for row in range(1, min(arrays.best.shape[1], count // arrays.min_length)):
        if abs(arrays.last_start[count, row] - pivot) < abs(arrays.last_start[count, nearest] - pivot):
            nearest = row
    return nearest + 1


@inlined
def _second_extreme(arrays: Arrays, count: int, extreme: int, move: float, recent: float) -> int:
    """After a double top or a long base, the move began at a later turn of the table. 0 if there is none.

    Such a turn leaves nearly all of the move, in under half of the time.
    """
    prices = arrays.series[PRICE]
    found = 0
    most = 0.85
    for row in range(1, min(arrays.best.shape[1], count // arrays.min_length)):
        start = arrays.last_start[count, row]
        reach = (count - start) // 2
        for at in range(max(start - reach, (extreme + count) // 2, 1), min(start + reach, count - MIN_STEPS)):
            share = (prices[count - 1] - prices[at]) / move
            if share > most and not _is_stray(prices, at, recent):
                found = at
                most = share
    return found if most <= 1.0 else 0


@inlined
def _begin_trend(
    rule: Rule, state: Noise, swing: Swing, arrays: Arrays, path: Grid, stamps: Any, work: Grid, count: int
) -> None:
    direction = rule.verdict
    prices = arrays.series[PRICE]
    recent = math.sqrt(state.typical_square)
    oldest = swing.points - count
    price = back(swing, 0)
    pivot = rule.pivot
    share = walk_share(state)
    extreme = rule.low if direction == UP else rule.high
    if rule.reason in (BY_GAP, BY_REVERSAL):
        pivot.index = extreme.index
        pivot.price = extreme.price
        pivot.stamp = extreme.stamp
        is_own_bar = abs(swing.bar_gap) > rule.gap
        if rule.reason == BY_GAP:
            set_mark(pivot, swing, 1 if is_own_bar else 3)
        else:
            later = _second_extreme(arrays, count, pivot.index - oldest, price - pivot.price, recent)
            if later:
                pivot.index = oldest + later
                pivot.price = prices[later]
                pivot.stamp = stamps[later]
        steps = swing.points - 1 - pivot.index
        rule.slope = (price - pivot.price) / steps
        gap = swing.bar_gap if is_own_bar else swing.gap
        rule.strength = abs(gap if rule.reason == BY_GAP else rule.slope / typical_move(swing, recent) * steps**0.5)
        rule.segments = _nearest_partition(arrays, count, pivot.index - oldest + 1)
    else:
        start = rule.new_start
        at = _refine(rule, state, path, work, count, pivot.index - oldest)
        furthest = extreme.index - oldest
        is_close = furthest >= 0 and 3 * abs(furthest - at) <= count - at
        if direction != FLAT and share > 0.5 and is_close and direction * (prices[at] - extreme.price) > 0.0:
            at = furthest  # On a random walk that is the likeliest turn, and the one that a chart shows.
        at += _is_stray(prices, at, recent)
        if direction == FLAT:
            is_near = abs(at - start) <= (count - 1 - start) // 5
            at = at if is_near and is_level(swing, prices, at, count) else start
        elif direction * (price - prices[at]) <= 0.0:
            at = start
        pivot.index = oldest + at
        pivot.price = prices[at]
        pivot.stamp = stamps[at]
        fitted = fitted_slope(path, at, count)
        rule.slope = fitted if direction == FLAT or fitted * direction > 0.0 else rule.new_slope
        walk, bounce = noise(state, path, start, count, share)
        slope, error = slope_and_error(path, start, count, walk, bounce)
        rule.strength = abs(slope) / error
        rule.segments = _nearest_partition(arrays, count, start + 1)
    rule.direction = direction
    rule.proposed = 0
    restart_extreme(rule.high, swing, 1.0)
    restart_extreme(rule.low, swing, -1.0)


@kernel()
def place_trend(address: int, number: int, work: Grid) -> None:
    scan = scan_at(address)
    cursor = cursor_at(scan.cursor)
    rule = rules_at(scan.rules, scan.rule_count)[number]
    path = path_at(scan.path, scan.rows)
    stamps = stamps_at(scan.stamps, scan.rows)
    _begin_trend(rule, scan.noise, scan.swing, pinned(cursor.table), path, stamps, work, cursor.count)
