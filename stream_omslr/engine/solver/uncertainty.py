"""How sure a fit's corners and slopes are, if its noise is independent from point to point.

A corner's interval holds the places at which the least error, with the corner held there, is near enough to the best.
"""

import math
from itertools import pairwise
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ...compiler.records import Floats, Indices
from ...errors import UsageError
from ..axis import Axis, offsets_of
from .gaps import BrokenLine, GapSearch
from .one_shot import Solver, firsts_of_each_x

_MOST_PIECES = 100
_NEIGHBOURS = 2  # On each side of a corner that is held, so many others may move.
_HOPELESS = 4.0  # Times the allowance. No place further out is tried.
_STEP_GROWTH = 1.2
_HALVINGS = 16
_JUMP_VARIANCE = 8.0  # Between two lines' ends, in noises, for one point a line.
_OVERSHOOT = 0.583  # Siegmund's, of a random walk over a level: a large jump needs a lower bound than a small one.


class Fitted(NamedTuple):
    """Segments as this module needs them. Rows count from 0, and places are runs from the first row."""

    prices: Floats
    lines: Floats  # Their value at each row.
    axis: Axis | None
    weights: Floats
    places: Floats
    pivots: list[int]
    backs: tuple[float, ...]
    slopes: Floats
    is_joined: bool
    min_length: int

    @property
    def sse(self) -> float:
        return float(self.weights @ (self.prices - self.lines) ** 2)

    @property
    def freedom(self) -> int:
        """The rows, less the numbers that were fitted."""
        k = len(self.slopes)
        fitted = 2 * k if self.is_joined else 3 * k - 1
        rows = int(np.count_nonzero(self.weights))
        if rows <= fitted:
            raise UsageError(f"{rows} points are too few to tell the noise of a fit with {fitted} unknowns; lower k")
        return rows - fitted


def doubt_about(fit: Fitted) -> str | None:
    """Why its intervals cannot be trusted, if neighbouring residuals are plainly alike."""
    rows = np.flatnonzero(fit.weights)
    firsts = firsts_of_each_x(fit.places[None, rows])
    weighted = np.add.reduceat((fit.weights * (fit.prices - fit.lines))[rows], firsts)
    residuals = weighted / np.sqrt(np.add.reduceat(fit.weights[rows], firsts))
    squares = float(residuals @ residuals)
    if squares <= 1e-24 * float(fit.weights @ fit.prices**2):
        return None
    likeness = float(residuals[1:] @ residuals[:-1]) / squares
    if likeness < max(2.5 / math.sqrt(len(residuals)), 0.2):
        return None
    return (
        f"intervals and slope errors assume independent noise, but neighbouring residuals correlate by {likeness:.2f}, "
        "as they do on prices or along a curve that is not straight, so these are too narrow"
    )


def slope_errors(fit: Fitted) -> list[float]:
    """A corner that can move frees the lines on its two sides, so each slope rests on its own points.

    A jump that is unsure adds to that, since with another pivot the lines would have other points.
    """
    noise = fit.sse / fit.freedom
    cuts = [0, *fit.pivots, len(fit.prices)]
    own = [_Growing.over(fit, np.arange(*ends), at).spreads[-1] for at, ends in enumerate(pairwise(cuts))]
    variances = [noise / spread if spread else math.inf for spread in own]
    added = [0.0] * len(own)
    unsure_jumps = len(fit.pivots) if noise and not fit.is_joined else 0
    for at in range(unsure_jumps):
        rows = np.arange(cuts[at], cuts[at + 2])
        left = _Growing.over(fit, rows, at).cut(slice(None, -1))
        right = _Growing.over(fit, rows[::-1], at + 1).cut(slice(-2, None, -1))
        is_allowed = (np.minimum(left.spreads, right.spreads) > 0) & (np.diff(fit.places[rows]) > 0)
        is_allowed &= np.minimum(rows[1:] - rows[0], rows[-1] + 1 - rows[1:]) >= fit.min_length
        if is_allowed.any():
            errors = (left.errors + right.errors)[is_allowed]
            chances = np.exp((errors.min() - errors) / (2 * noise))
            for side, lines in (at, left), (at + 1, right):
                spread = noise / lines.spreads[is_allowed] + lines.turns[is_allowed] ** 2
                added[side] += max(float(np.average(spread, weights=chances)) - variances[side], 0.0)
    return [math.sqrt(variance + more) for variance, more in zip(variances, added, strict=True)]


class _Growing(NamedTuple):
    """The lines through the first row, the first two, and so on."""

    spreads: Floats  # The weighted squares of x about its mean.
    turns: Floats  # Its slope, less the segment's.
    errors: Floats

    @classmethod
    def over(cls, fit: Fitted, rows: Indices, segment: int) -> "_Growing":
        start = [0, *fit.pivots][segment]
        weights = fit.weights[rows]
        x = fit.places[rows] - fit.places[rows[np.argmax(weights > 0)]]
        y = fit.prices[rows] - fit.lines[start] - fit.slopes[segment] * (fit.places[rows] - fit.places[start])
        total, xs, ys, xx, xy, yy = np.cumsum(weights * [np.ones(len(x)), x, y, x * x, x * y, y * y], axis=1)
        total = np.where(total > 0, total, 1.0)
        spreads = np.maximum(xx - xs * xs / total, 0.0)
        tilts = xy - xs * ys / total
        turns = tilts / np.where(spreads > 0, spreads, np.inf)
        return cls(spreads, turns, yy - ys * ys / total - turns * tilts)

    def cut(self, part: slice) -> "_Growing":
        return _Growing(*(column[part] for column in self))


def intervals(fit: Fitted, level: float) -> list[tuple[float, float]]:
    if len(fit.slopes) > _MOST_PIECES:
        raise UsageError(f"intervals are for up to {_MOST_PIECES} segments, and this has {len(fit.slopes):,}; lower k")
    if not fit.pivots:
        return []
    return _of_corners(fit, level) if fit.is_joined else _of_jumps(fit, level)


def _student(level: float, freedom: int) -> float:
    """The t that Student's distribution is within at this level. For t = sqrt(f) tan(a), a's density is cos^(f-1)."""
    reach = min(math.atan(40 / math.sqrt(freedom)) if freedom > 30 else math.pi / 2, math.pi / 2)
    angles = np.linspace(0, reach, 4001)
    density = np.cos(angles) ** (freedom - 1)
    shares = np.append(0, np.cumsum(density[1:] + density[:-1]))
    return math.sqrt(freedom) * math.tan(float(np.interp(level, shares / shares[-1], angles)))


def _of_corners(fit: Fitted, level: float) -> list[tuple[float, float]]:
    search = GapSearch(fit.prices, fit.axis, fit.weights, fit.min_length)
    if len(fit.pivots) >= len(search.places) - 1:
        raise UsageError(f"{len(search.places)} values of x cannot place {len(fit.pivots)} corners; lower k")
    own = search.at_rows(fit.pivots, fit.backs)
    best = search.refined(own)
    allowance = (best.error + search.scatter) / fit.freedom * _student(level, fit.freedom) ** 2
    unit = fit.axis.unit if fit.axis else 1.0
    found = []
    for corner, place in enumerate(search.places_of(own).tolist()):
        low, high = (_reach(search, best, corner, allowance, direction) for direction in (-1, 1))
        found.append((min(low, place) / unit, max(high, place) / unit))
    return found


def _held_at(search: GapSearch, line: BrokenLine, corner: int, place: float) -> BrokenLine:
    """The best line nearby. A neighbour that is in the way is pushed on."""
    places = search.places_of(line)
    places[corner] = place
    pivot = int(np.searchsorted(search.places, place))
    order = np.arange(len(places))
    in_a_row: Indices = pivot + order - corner
    if in_a_row[0] < 1 or in_a_row[-1] >= len(search.places):
        return BrokenLine(line.pivots, line.backs)
    pivots = np.where(order < corner, np.minimum(line.pivots, in_a_row), np.maximum(line.pivots, in_a_row))
    pivots[corner] = pivot
    backs = np.where(pivots == line.pivots, line.backs, 0.0)
    backs[corner] = search.places[pivot] - place
    movable = [each for each in order.tolist() if 0 < abs(each - corner) <= _NEIGHBOURS]
    return search.refined(BrokenLine(pivots, backs), movable)


def _reach(search: GapSearch, best: BrokenLine, corner: int, allowance: float, direction: int) -> float:
    """The furthest place on one side that is within the allowance. It goes from point to point, then halves the gap."""
    limit = best.error + allowance
    inside = best
    outside = None
    line = best
    point = float(best.pivots[corner] - (direction < 0))
    step = 1.0
    last = len(search.places) - 1
    while line.error <= best.error + _HOPELESS * allowance:
        place = float(search.places[int(np.clip(point, 0, last))])
        line = _held_at(search, line, corner, place)
        if line.error <= limit:
            inside = line
            outside = None
        elif outside is None:
            outside = place
        if not 0 < point < last:
            break
        point += direction * int(step)
        step *= _STEP_GROWTH
    if outside is None:
        return float(search.places_of(inside)[corner])
    for _ in range(_HALVINGS):
        middle = (float(search.places_of(inside)[corner]) + outside) / 2
        line = _held_at(search, inside, corner, middle)
        if line.error <= limit:
            inside = line
        else:
            outside = middle
    return float(search.places_of(inside)[corner])


def _of_jumps(fit: Fitted, level: float) -> list[tuple[float, float]]:
    """Each reaches back to the row before, since the jump may have come anywhere in that gap."""
    rows = np.flatnonzero(fit.weights)
    prices = fit.prices[rows]
    weights = fit.weights[rows]
    x = offsets_of(fit.axis, len(fit.prices))[:, rows]
    k = len(fit.slopes)
    before = Solver(prices, fit.min_length, x, weights, True).prefix_errors(k - 1)
    after = Solver(prices[::-1].copy(), fit.min_length, -x[:, ::-1], weights[::-1], True).prefix_errors(k - 1)[:, ::-1]
    variance = fit.sse / fit.freedom
    widening = (_student(level, fit.freedom) / NormalDist().inv_cdf((1 + level) / 2)) ** 2
    found = []
    for at, pivot in enumerate(fit.pivots):
        own = int(np.searchsorted(rows, pivot))
        reached = fit.lines[pivot - 1] + fit.slopes[at] * (fit.places[pivot] - fit.places[pivot - 1])
        jump = abs(fit.lines[pivot] - reached) * math.sqrt(weights[own] / (variance or math.inf))
        jump = max(jump - math.sqrt(_JUMP_VARIANCE * k / len(rows)), 0.0)  # The best of many looks larger than it is.
        bound = max(-2 * math.log(1 - math.sqrt(level)) - 2 * _OVERSHOOT * jump, 0.0)
        errors = before[at + 1] + after[k - 1 - at]
        near = np.flatnonzero(errors <= errors.min() * (1 + 1e-9) + bound * widening * variance)
        found.append((float(fit.places[rows[min(near[0], own) - 1]]), float(fit.places[rows[max(near[-1], own)]])))
    return found
