"""Which of some parabolas are ever the lowest."""

import math

import numpy as np

from ....compiler.kernels.decorators import inlined, outlined
from ....compiler.records import Grid
from ..sweeping import BEST, CELL, CURVE, LEAST, TOTAL

Parabola = tuple[float, float, float]  # Its curve, where it is least, and that value.


@inlined
def parabola_in(rows: Grid, row: int) -> Parabola:
    at = np.uint64(row)
    return rows[at, CURVE], rows[at, BEST], rows[at, LEAST]


@inlined
def summed(a: Parabola, b: Parabola) -> Parabola:
    curve = a[0] + b[0]
    apart = b[1] - a[1]
    share = b[0] / curve if curve > 0.0 else 0.0
    best = a[1] + share * apart if share < 0.5 else b[1] - a[0] / curve * apart
    return curve, best, a[2] + b[2] + a[0] * share * apart * apart


@inlined
def _heights_that_matter(found: Grid, count: int, ahead: Grid, limit: float) -> tuple[float, float]:
    """Those at which a total can be under the limit. Flat totals are at any, so their least is marked here,
    and the least of all."""
    low = math.inf
    high = -math.inf
    flattest = -1
    winner = 0
    for row in range(count):
        total = math.inf
        for other in range(len(ahead)):
            curve, best, least = summed(parabola_in(found, row), parabola_in(ahead, other))
            total, room = min(total, least), limit - least
            if curve == 0.0:
                flattest = row if flattest < 0 or found[row, LEAST] < found[flattest, LEAST] else flattest
            elif room >= 0.0 and not (low < best < high and curve * min(best - low, high - best) ** 2 >= room):
                reach = math.sqrt(room / curve)
                low, high = min(low, best - reach), max(high, best + reach)
        found[row, TOTAL] = total
        found[row, CELL] = 0.0
        winner = row if total < found[winner, TOTAL] else winner
    found[winner, CELL] = found[flattest if flattest >= 0 else winner, CELL] = 1.0
    return low, high


@inlined
def _passes_under(a: Parabola, b: Parabola, after: float) -> float:
    """The first height from `after` on at which `a` is under `b`. The steeper one's vertex is the origin."""
    origin = a[1] if a[0] > b[0] else b[1]
    from_a = origin - a[1]
    from_b = origin - b[1]
    square = a[0] - b[0]
    half = a[0] * from_a - b[0] * from_b
    constant = (a[2] - b[2]) + (a[0] * from_a * from_a - b[0] * from_b * from_b)
    discriminant = half * half - square * constant
    if discriminant <= 0.0:
        return after if square < 0.0 or (square == 0.0 and constant < 0.0) else math.inf
    root = math.sqrt(discriminant)
    down = origin + (constant / (root - half) if half < 0.0 else -(half + root) / square)
    if square > 0.0 and after >= origin + ((root - half) / square if half < 0.0 else -constant / (half + root)):
        return math.inf
    return math.inf if square == 0.0 and half > 0.0 else max(down, after)


@outlined
def mark_envelope(found: Grid, count: int, ahead: Grid, limit: float, tolerance: float) -> int:
    """Set CELL in enough rows that no other is ever lower by `tolerance`, where that matters. Returns the work."""
    height, last = _heights_that_matter(found, count, ahead, limit)
    work = count * len(ahead)
    steps = 0
    crossing = -1
    while height <= last:
        lowest = 0
        value = math.inf
        for row in range(count):
            curve, best, least = parabola_in(found, row)
            here = least + curve * (height - best) ** 2
            if here < value:
                lowest = row
                value = here
        if crossing >= 0:  # Where rounding hides the crossing, the one that was passed must not be taken again.
            curve, best, least = parabola_in(found, crossing)
            lowest = lowest if value + 1e-14 * abs(value) < least + curve * (height - best) ** 2 else crossing
        found[lowest, CELL] = 1.0
        own = parabola_in(found, lowest)
        own, until, crossing = (own[0], own[1], own[2] - tolerance), last, -1
        slope_here = own[0] * (height - own[1])
        slope_there = own[0] * (until - own[1])
        there = own[2] + slope_there * (until - own[1])
        for row in range(count):
            other = parabola_in(found, row)
            its_slope = other[0] * (until - other[1])
            dips = (other[0] * (height - other[1]) < slope_here) & (its_slope > slope_there)
            if (dips | (other[2] + its_slope * (until - other[1]) < there)) and row != lowest:
                passes = _passes_under(other, own, height)
                if passes < until:
                    until = passes
                    crossing = row
                    slope_there = own[0] * (passes - own[1])
                    there = own[2] + slope_there * (until - own[1])
        work, steps, height = work + count, steps + 1, until if crossing >= 0 else math.inf
        if steps > 2 * count:  # An envelope has fewer parts, so rounding is going in circles. All may stay.
            for row in range(count):
                found[row, CELL] = 1.0
            break
    return work
