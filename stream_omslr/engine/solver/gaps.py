"""Broken lines whose corners may lie between points. Rows of equal x count here as one heavier point."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...compiler.loading import Kernels
from ...compiler.records import Floats, Indices, Shared, shared
from ..axis import Axis, offsets_of
from .corners import rough_line
from .cost_tree import SPAN_FIELDS, X_HIGH, X_LOW, Y, cost_tree
from .one_shot import firsts_of_each_x

# A row for each piece. After its span: its first point, the error before it, and the corner at its end that is being
# tried. Then the pivots to try, the BACK to hold that corner at or -1, and the corner of the best line so far.
START, BEFORE, PIVOT, KIND, BACK, LOW, HIGH, HELD, FOUND_PIVOT, FOUND_BACK, PIECE_FIELDS = range(
    SPAN_FIELDS, SPAN_FIELDS + 11
)
UNTRIED, ON_PIVOT, IN_GAP, ON_POINT_BEFORE = range(4)

_GAIN = 1e-11  # A line must be better by this share to count.
_WORK_A_CALL = 2_000_000  # Python sees Ctrl-C only between calls.
_MOST_REST_WORK = 3e7
_TOGETHER = 3  # Corners that move at once, each by a point or two.
_NEAR = 2
_FAR = 32  # Points by which a corner may move alone.
_MOST_ROUNDS = 50

kernels = Kernels("engine.solver.kernels.gaps")


@shared
class GapState(Shared):
    min_length: int
    least: float  # Only a line under this counts.
    margin: float
    error: float  # Of the best line found.
    depth: int
    work: int
    most_work: int


class BrokenLine(NamedTuple):
    pivots: Indices  # The first point at or after each corner.
    backs: Floats  # The run from each corner to that point.
    error: float = math.inf  # Infinite until it is worked out, or if these corners are not allowed.


def best_of(lines: Iterable[BrokenLine]) -> BrokenLine:
    return min(lines, key=lambda line: line.error)


class GapSearch:
    """For one series. Errors leave out `scatter`, that of the rows about the mean of their x."""

    def __init__(self, prices: Floats, axis: Axis | None, weights: Floats | None, min_length: int) -> None:
        every_x = offsets_of(axis, len(prices))
        weights = np.ones(len(prices)) if weights is None else weights
        rows = np.flatnonzero(weights)
        firsts = firsts_of_each_x(every_x[:, rows])
        self._rows_before = np.append(firsts, len(rows))
        counts = np.diff(self._rows_before)
        rises = prices[rows] - prices[rows[firsts]].repeat(counts)
        totals = np.add.reduceat(weights[rows], firsts)
        mean_rises = np.add.reduceat(weights[rows] * rises, firsts) / totals
        self.scatter = float(weights[rows] @ (rises - mean_rises.repeat(counts)) ** 2)

        means = prices[rows[firsts]] + mean_rises
        x = every_x[:, rows[firsts]]
        self._points, self._tree = cost_tree(means, x, totals, *rough_line(means, x))
        self._tails = np.empty((len(means), SPAN_FIELDS))
        kernels.fill_tails(self._points, self._tails)
        self._rests = np.array([np.zeros(len(means)), self._tails[:, -1]])
        self._rest_pivots = self._rests
        self._rounding = float(totals @ (2.0**-50 * (np.abs(means) + np.abs(self._points[Y]))) ** 2)
        self._min_length = min_length
        self._unit = 1.0 if axis is None else axis.unit
        self._row_places = every_x.sum(axis=0)
        self._last_rows = rows[self._rows_before[1:] - 1]
        self.places: Floats = self._points[X_HIGH] + self._points[X_LOW]  # Less the first row's.
        self.work = 0

    def at_places(self, places: Floats) -> BrokenLine:
        """Corners that share a gap are pushed apart."""
        order = np.arange(len(places))
        pivots = np.searchsorted(self.places, places)
        apart = order + np.clip(np.maximum.accumulate(pivots - order), 1, len(self.places) - len(places))
        backs = np.maximum(self.places[apart] - places, 0.0)
        return BrokenLine(apart, np.where(apart == pivots, backs, 0.0))

    def at_rows(self, rows: Sequence[int], backs: Sequence[float] = ()) -> BrokenLine:
        """`backs` are in the unit of a slope."""
        return self.at_places(self._row_places[list(rows)] - np.array(backs or 0.0) * self._unit)

    def places_of(self, line: BrokenLine) -> Floats:
        return self.places[line.pivots] - line.backs

    def rows_of(self, line: BrokenLine) -> tuple[list[int], list[float]]:
        """The reverse of `at_rows`. Rows that are left out may lie between a corner and its point."""
        rows = np.maximum(np.searchsorted(self._row_places, self.places_of(line)), self._last_rows[line.pivots - 1] + 1)
        backs = line.backs - (self.places[line.pivots] - self._row_places[rows])
        return rows.tolist(), (np.maximum(backs, 0.0) / self._unit).tolist()

    def _search(self, line: BrokenLine, reaches: Indices, budget: float = math.inf) -> tuple[BrokenLine, bool]:
        """The best line with each pivot within its reach of this one's, and whether all were tried. A reach of 0 holds
        a corner where it is."""
        pieces = np.zeros((len(line.pivots) + 1, PIECE_FIELDS))
        pieces[:-1, LOW] = np.maximum(line.pivots - reaches, 1)
        pieces[:-1, HIGH] = np.minimum(line.pivots + reaches, len(self.places) - 1)
        pieces[:-1, HELD] = np.where(reaches > 0, -1.0, line.backs)
        least = line.error * (1 - _GAIN) - self._rounding
        state = GapState(min_length=self._min_length, least=least, margin=_GAIN, error=math.inf)
        while state.depth >= 0 and state.work < budget:
            state.most_work = int(min(state.work + _WORK_A_CALL, budget + 1))
            kernels.search(state.address, self._points, self._tree, self._tails, self._rows_before, self._rests, pieces)
        self.work += state.work
        if state.error < math.inf:
            line = BrokenLine(pieces[:-1, FOUND_PIVOT].astype(np.int64), pieces[:-1, FOUND_BACK].copy(), state.error)
        return line, state.depth < 0

    def refined(self, line: BrokenLine, movable: Sequence[int] | None = None, budget: float = math.inf) -> BrokenLine:
        """Move these corners, or all, until nothing nearby is better."""
        movable = list(range(len(line.pivots)) if movable is None else movable)
        moves = [(movable[at : at + _TOGETHER], _NEAR) for at in range(max(len(movable) - _TOGETHER + 1, 1))]
        moves += [([corner], _FAR) for corner in movable]
        enough = self.work + budget
        if line.error == math.inf:
            line, _ = self._search(line, np.zeros_like(line.pivots))
        for _ in range(_MOST_ROUNDS):
            before = line.error
            for corners, reach in moves:
                if corners and self.work < enough:
                    reaches = np.zeros_like(line.pivots)
                    reaches[corners] = reach
                    line, _ = self._search(line, reaches)
            if not line.error < before * (1 - 1e-9):
                break
        return line

    def proved(self, line: BrokenLine, budget: float) -> tuple[BrokenLine, bool]:
        """Try every line that could beat this one, and say if the budget was enough for that."""
        return self._search(line, np.full_like(line.pivots, len(self.places)), budget + 4 * len(self.places))

    def bound_by_separate_lines(self, most: int) -> bool:
        """For up to so many. False if the series is too long for that."""
        count = len(self.places)
        if most >= len(self._rests) and count * count * (most + 10) <= _MOST_REST_WORK:
            rests = np.full((most + 1, count), math.inf)
            rests[:2] = self._rests[:2]
            self._rest_pivots = np.zeros_like(rests)
            kernels.fill_rests(self._points, rests, self._rest_pivots)
            self._rests = rests
        return most < len(self._rests)

    def least_error(self, k: int) -> float:
        """No broken line of k pieces is under it."""
        return float(self._rests[k, 0]) if k < len(self._rests) else 0.0

    def first_guess(self, k: int) -> BrokenLine:
        """At the pivots of separate lines, or else evenly."""
        pivots = [0]
        if 2 < k < len(self._rests) and self._min_length == 1:
            for lines in range(k, 1, -1):
                pivots.append(int(self._rest_pivots[lines, pivots[-1]]))
        else:
            pivots += np.searchsorted(self._rows_before[:-2], np.arange(1, k) * self._rows_before[-1] // k).tolist()
        return self.at_places(self.places[pivots[1:]])
