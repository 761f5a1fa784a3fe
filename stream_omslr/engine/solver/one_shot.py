"""The best partition of a whole series, with no table.

Each pivot's possible places are cut into cells. The recurrence, run forwards and backwards on what lies between
cells, bounds any partition through a cell from below. Cells whose bound is above a known partition are dropped and
the rest halved, until they are single points. Nothing optimal is ever dropped.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ...compiler.loading import Kernels
from ...compiler.records import Floats, Grid, Indices
from ..arrays import MAX_IMBALANCE, PRICE, SERIES_ROWS, SQUARES
from ..progress import Progress
from ..results import Segment, segments_of
from .cost_tree import SPAN_FIELDS, cost_tree

LAYER, STOP, ADMITTED, WINNER = range(4)  # How far the recurrence has got.

_FIRST_CELLS = 32
_SLACK = 1e-9  # Well above a tie, so that all tied partitions stay.
_GRID = 2048
_MOST_CELLS = 20_000_000  # About 2 GiB.
_WORK_A_CELL = 8
_MOST_GIANTS = 1000
_DWARFS = 1e6  # Beside an error this many times the others, all choices among them would tie.
_NOISY = 1.6  # An error up to so many times that of the moves between neighbours is mostly noise.
_HOPELESS_WIDTH = 128  # If cells this narrow are all still alive, there is no shape to go by.
_NO_TREE = np.zeros((0, SPAN_FIELDS))


kernels = Kernels("engine.solver.kernels.relax")


def _steep_slope(prices: Floats, x: Floats | None) -> float:
    """Of the line through the ends, if the series keeps very close to it; otherwise 0."""
    rows = np.linspace(0, len(prices) - 1, 65).astype(int)
    rises = prices[rows] - prices[0]
    runs = rows if x is None else x[0, rows] - x[0, 0]
    slope = float(rises[-1] / runs[-1]) if runs[-1] else 0.0
    return slope if np.abs(rises - slope * runs).max() < 0.01 * abs(rises[-1]) else 0.0


def _scratch(starts: int) -> Grid:
    return np.empty((2 * 4 ** math.ceil(math.log(max(starts, 2), 4) + 1e-9), 3))


def _with_sums(prices: Floats, slope: float) -> Grid:
    series = np.empty((SERIES_ROWS, len(prices) + 1))
    series[PRICE, :-1] = prices
    kernels.fill_sums(series, slope)
    return series


def firsts_of_each_x(x: Grid) -> Indices:
    return np.flatnonzero(np.append(True, (x[:, 1:] != x[:, :-1]).any(axis=0)))


class Solver:
    """For one series. `x` has a row of high parts and one of low parts. With `keeps_equal_x`, no cut parts those."""

    def __init__(
        self,
        prices: Floats,
        min_length: int,
        x: Grid | None = None,
        weights: Floats | None = None,
        keeps_equal_x: bool = False,
    ) -> None:
        self.prices = prices
        self.min_length = min_length
        self._slope = _steep_slope(prices, x)
        self._progress = Progress(f"Segmenting {len(prices):,} points")
        self._given = (x, weights)
        self._allowed: Indices | None = None  # The places for a cut, with both ends, unless all are.
        if keeps_equal_x and x is not None and len(firsts := firsts_of_each_x(x)) < len(prices):
            self._allowed = np.append(firsts, len(prices))
        if x is None and weights is None:
            self._series = _with_sums(prices, self._slope)
            self._tree = _NO_TREE
        else:
            self.sharpen(x, weights)

    def resolves(self, error: float) -> bool:
        """Whether costs are precise enough to tell totals of this size apart. A spike drowns prefix sums."""
        return bool(len(self._tree) or self._series[SQUARES, -1] <= MAX_IMBALANCE * error)

    def sharpen(self, x: Grid | None = None, weights: Floats | None = None) -> None:
        self._series, self._tree = cost_tree(self.prices, x, weights, self.prices[0] * bool(self._slope), self._slope)

    def segments(self, cuts: Indices) -> tuple[Segment, ...]:
        kernels.fit_lines(self._series, self._tree, self._slope, cuts, lines := np.empty((len(cuts) - 1, 3)))
        return tuple(segments_of(cuts.tolist(), lines))

    def error_of(self, cuts: Indices) -> float:
        return self._polish(cuts, 0)

    def _polish(self, cuts: Indices, reach: int) -> float:
        if self._allowed is None:
            return kernels.polish(self._series, self._tree, cuts, reach, self.min_length)
        moved = cuts.copy()
        kernels.polish(self._series, self._tree, moved, reach, self.min_length)
        choices = [self._allowed[np.searchsorted(self._allowed, each)] for each in (cuts, moved)]
        errors = [kernels.polish(self._series, self._tree, each, 0, self.min_length) for each in choices]
        cuts[:] = choices[errors[1] < errors[0]]
        return min(errors)

    def earliest_starts(self, most: int) -> Indices:
        """Of as many segments as there is room for, up to `most`."""
        points = len(self.prices)
        if self._allowed is None:
            return self.min_length * np.arange(min(most, points // self.min_length))
        starts = [0]
        while len(starts) < most:
            start = self._allowed[np.searchsorted(self._allowed, starts[-1] + self.min_length)]
            if start + self.min_length > points:
                break
            starts.append(start)
        return np.array(starts)

    @property
    def _places(self) -> Indices:
        return np.arange(len(self.prices) + 1) if self._allowed is None else self._allowed

    def _relax(
        self, cells: Indices, ends: Indices, totals: Floats, width: int, penalty: float = 0.0, most: float = math.inf
    ) -> tuple[Indices, int]:
        """The winners, and the work done. Once that is over `most`, it stops unfinished."""
        winners = np.zeros(len(cells), np.int64)
        bounds = _scratch(int(np.diff(ends).max()))
        work = 0
        totals[0] = 0.0
        place = np.array([1, 0, 0, 0])
        while place[LAYER] < max(len(ends) - 1, 2) and work <= most:
            work += kernels.relax_layers(
                self._series, self._tree, cells, ends, totals, winners, bounds, width, self.min_length, penalty, place
            )
            done = (ends[min(place[LAYER], len(ends) - 2)] + place[STOP]) / len(cells)
            self._progress.tell(done / width)  # Each round has cells half as wide, and commonly twice as many.
        return winners, work

    @staticmethod
    def _path(cells: Indices, winners: Indices, last: int, k: int) -> Indices:
        path = [last]
        for _ in range(k):
            path.append(winners[path[-1]])
        return cells[path[::-1]]

    @cached_property
    def _moves(self) -> Floats:
        """A sample of those between neighbours."""
        step = len(self.prices) // 1000 + 1
        return self.prices[1::step] - self.prices[:-1:step] - self._slope

    def _budget_for(self, budget: float, error: float, k: int) -> float:
        """Under white noise the table, which is the other way, gets slower with the length of a segment."""
        points = len(self.prices)
        is_noisy = error < _NOISY * points * float(np.mean(self._moves**2)) / 2
        return budget * max(math.sqrt(points / k) / 8, 1.0) if is_noisy else budget

    def best_cuts(self, k: int, budget: float = math.inf) -> Indices | None:
        """0, the pivots and the length. None if that would take more costs than `budget`, or finer sums."""
        n = len(self.prices)
        least = self.min_length
        if k == 1 or self.error_of(np.array([0, n])) == 0.0:  # On a perfect line all partitions tie.
            return np.append(self.earliest_starts(k), n)
        width = 1 << max(math.ceil(math.log2(n / max(_FIRST_CELLS, 2 * k))), 0)
        grid = np.arange(0, n, width)
        if k * len(grid) > min(budget / _WORK_A_CELL, _MOST_CELLS):
            return None
        ceiling = self._polish(np.arange(k + 1) * n // k, width)
        inner = np.tile(grid, k - 1)
        layer = np.repeat(np.arange(1, k), len(grid))
        beyond: Any = np.zeros(len(inner))  # What the rest of a partition costs at least, on the side not being run.
        is_forward = bool(width.bit_length() % 2)  # Passes take turns, and the last must run forwards.
        spent = 0
        while True:
            left = self._budget_for(budget, ceiling, k) - spent
            is_possible = (inner + width > layer * least) & (inner <= n - (k - layer) * least)
            if width == 1 and self._allowed is not None:
                is_possible &= np.isin(inner, self._allowed)
            inner, layer, beyond = inner[is_possible], layer[is_possible], beyond[is_possible]
            if len(inner) > min(left / _WORK_A_CELL, _MOST_CELLS) or not self.resolves(ceiling):
                return None
            if is_forward:
                cells = np.concatenate([[1 - width], inner, [n]])
                order = slice(None)
            else:
                cells = np.concatenate([[1 - width - n], 1 - width - inner[::-1], [0]])
                order = slice(None, None, -1)
            ends = np.cumsum(np.concatenate([[0, 1], np.bincount(layer, minlength=k)[1:][order], [1]]))
            totals: Floats = ceiling * (1 + _SLACK) + 1e-300 - np.concatenate([[0.0], beyond[order], [0.0]])
            winners, work = self._relax(cells, ends, totals, width, most=left)
            if work > left:
                return None
            spent += work
            cuts = self._path(cells, winners, len(cells) - 1, k)
            if width == 1:
                return cuts if self.resolves(totals[-1]) else None
            cuts = cuts + width // 2 if is_forward else -cuts[::-1] - width // 2
            cuts[0] = 0
            cuts[-1] = n
            ceiling = min(ceiling, self._polish(np.clip(cuts, 0, n), width))
            reached = totals[1:-1][order]
            is_alive = reached + beyond <= ceiling * (1 + _SLACK)
            if (2 * is_alive.mean()) ** 2 * work > left - work:  # What the next round would take.
                return None
            if width <= _HOPELESS_WIDTH and is_alive.mean() > 0.99 and spent > budget:
                return None
            width, is_forward = width // 2, not is_forward
            inner = np.add.outer(inner[is_alive], [0, width]).ravel()
            layer, beyond = layer[is_alive].repeat(2), reached[is_alive].repeat(2)

    def penalised_cuts(self, penalty: float) -> Indices:
        """The least error plus `penalty` for each segment."""
        cells = self._places
        if self.error_of(cells[[0, -1]]) <= penalty and self.resolves(penalty):
            return cells[[0, -1]]
        if not self.resolves(penalty + len(self.prices) * float(np.quantile(self._moves**2, 0.95))):
            self.sharpen()
        totals = np.full(len(cells), math.inf)
        winners, _ = self._relax(cells, np.array([0, len(cells)]), totals, 1, penalty)
        if not self.resolves(totals[-1]):
            self.sharpen()
            return self.penalised_cuts(penalty)
        path = [len(cells) - 1]
        while path[-1]:
            path.append(int(winners[path[-1]]))
        return self._without_giants(cells[path[::-1]], penalty, totals[path[::-1]])

    def _without_giants(self, cuts: Indices, penalty: float, totals: Floats) -> Indices:
        """Solve again, each by itself, the stretches between the segments that hold a bad print."""
        if not totals[-1] > _DWARFS * penalty * len(cuts) > 0:
            return cuts
        errors = np.diff(totals)
        giants = np.flatnonzero(
            errors > _DWARFS * (penalty + errors[errors < errors.max() / _DWARFS].sum() / len(errors))
        )
        if not 0 < len(giants) <= _MOST_GIANTS:
            return cuts
        parts = []
        keeps_equal_x = self._allowed is not None
        for start, stop in zip(np.append(0, cuts[giants + 1]), np.append(cuts[giants], cuts[-1]), strict=True):
            x, weights = (None if each is None else each[..., start:stop] for each in self._given)
            solver = (
                Solver(self.prices[start:stop], self.min_length, x, weights, keeps_equal_x) if stop > start else None
            )
            parts.append(start + solver.penalised_cuts(penalty) if solver else [start])
        return np.concatenate(parts)

    def good_cuts(self, most: int) -> list[tuple[float, Indices]]:
        """For each k up to `most`, an error and its cuts: the best on a grid, then polished. Enough to choose k by."""
        places = self._places
        step = max((len(places) - 1) // max(_GRID, 8 * most * self.min_length), 1)
        grid = np.append(places[step:-1:step], places[-1])
        cells = np.append(0, np.tile(grid, most))
        ends = np.append(0, 1 + len(grid) * np.arange(most + 1))
        totals = np.full(len(cells), math.inf)
        winners, _ = self._relax(cells, ends, totals, 1)
        paths = [self._path(cells, winners, k * len(grid), k) for k in range(1, most + 1)]
        found = [(self._polish(cuts, step - 1), cuts) for cuts in paths]
        if not self.resolves(min(error for error, _ in found)):
            self.sharpen()
            return self.good_cuts(most)
        return found

    def prefix_errors(self, most: int) -> Grid:
        """[k, stop]: the least error of the points before each stop in k segments, for k up to `most`."""
        stops = self._places[1:]
        cells = np.append(0, np.tile(stops, most))
        totals = np.full(len(cells), math.inf)
        self._relax(cells, np.append(0, 1 + len(stops) * np.arange(most + 1)), totals, 1)
        errors = np.full((most + 1, len(self.prices) + 1), math.inf)
        errors[1:, stops] = totals[1:].reshape(most, len(stops))
        return errors
