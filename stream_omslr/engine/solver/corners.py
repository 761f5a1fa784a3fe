"""The corners of the best broken line.

A good line comes first, from a coarse grid. Then sweeps over ever finer cells take turns from either end. Each bounds
the error of any line through a cell from below, with the sweep before it for the points beyond, and drops what cannot
beat the best line so far. When the cells are single points, bound and line meet.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...compiler.records import Floats, Grid, Indices
from ..progress import Progress
from .cost_tree import WEIGHT, Y, cost_tree
from .sweeping import HIGH, LOW, NOTHING_BEYOND, Cells, Sweep, cells_at

BUDGET = 400_000_000  # Steps of a few nanoseconds. Work and not time is counted, so that the answer repeats.

_PROVED = 1e-9  # A bound this close to a line's error proves it.
_TIE = 1e-11
_PERFECT = 1e-16
_CLOSE = 2e-3
_ANY = 1e290
_COARSENESS = 0.3  # A sweep's tolerance may cost this share of the gap that the last one left.
_PULL = (
    0.02  # Of a piece's error. Less than is true does better, since corners that pull little are those that survive.
)
_GRID_A_PIECE = 8
_LEAST_GRID = 48
_CELLS_A_PIECE = 3
_NEIGHBOURS = 10  # On the grid, a corner may pass so many others.


class Found(NamedTuple):
    corners: Indices  # With the first and the last point.
    error: float  # With any penalty.
    lower_bound: float | None  # On the error plus any penalty; None if these corners are proved best.


class CornerSearch:
    """For one series, and one question at a time. They all share the budget, but for a survey."""

    def __init__(self, prices: Floats, min_length: int, x: Grid | None, weights: Floats | None, budget: float) -> None:
        self._last = len(prices) - 1
        self._min_length = min_length
        self._budget = budget
        self._spent = 0
        self._progress = Progress("Searching for the best corners, within the budget")
        self._points, self._tree = cost_tree(prices, x, weights, *rough_line(prices, x))
        weight = float(self._points[WEIGHT].sum())
        heights = self._points[Y]
        self._rounding = weight * (2.0**-51 * max(np.median(np.abs(prices[:: len(prices) // 99 + 1])), 1e-150)) ** 2
        self._blur = 2.0**-50 * math.sqrt(float(np.dot(heights * heights, self._points[WEIGHT])))

    def _begin(self, penalty: float | None) -> None:
        self._penalty = penalty or 0.0
        self._has_layers = penalty is None
        self._error = math.inf

    @property
    def is_spent(self) -> bool:
        return self._spent >= self._budget

    def _spend(self, work: int) -> bool:
        self._spent += work
        self._progress.tell(min(self._spent / self._budget, 1.0))
        return self._spent < self._budget

    def _always(self, work: int) -> bool:
        """A first line is needed whatever the budget."""
        return self._spend(work) or True

    def _sweep(self, cells: Cells, beyond: Grid = NOTHING_BEYOND, beam: float = math.inf, **rules: float) -> Sweep:
        error = min(self._error, _ANY)
        ceiling = error * (1 + _PROVED) + self._blur * math.sqrt(error) + self._rounding
        rules = {"ceiling": ceiling, "beam": beam, "penalty": self._penalty} | rules
        fixed = {"min_length": self._min_length, "has_layers": self._has_layers}
        return Sweep(self._points, self._tree, cells, beyond, **fixed, **rules)

    def _places(self, points: Any, layers: Any) -> Cells:
        """Single points for the inner corners, by layers from 1 on, as cells."""
        is_inside = (points > 0) & (points < self._last)
        keys = np.unique((points + (self._last + 1) * layers * self._has_layers)[is_inside])
        layers, points = np.divmod(keys, self._last + 1)
        points = np.concatenate([[0], points, [self._last]])
        return cells_at(points, points, np.concatenate([[0], layers, [layers.max(initial=0) + 1]]))

    def _take(self, sweep: Sweep) -> float:
        """Keep the sweep's line if it is better, and return the sweep's total."""
        total, path = sweep.best_to()
        error = total + (len(path) - 2) * sweep.state.tolerance * (sweep.state.beam == math.inf)
        if error < self._error * (1 - _TIE):
            self._error = error
            self._corners = np.sort(np.abs(path[:, LOW]))
        return total

    def _try(self, cells: Cells, fineness: float) -> None:
        """Look for a better line with its corners at these points. It need not find the best."""
        typical = self._error / (len(self._corners) - 1) if self._error < math.inf else 0.0
        beam = 3 * (self._penalty if self._penalty else typical) or _ANY
        sweep = self._sweep(cells, beam=beam, tolerance=max(fineness, _TIE / 10) * min(typical, beam))
        sweep.run(self._always)
        self._take(sweep)

    def _around(self, corners: Indices, offsets: Any) -> Cells:
        return self._places(np.add.outer(corners[1:-1], offsets), np.arange(1, len(corners) - 1)[:, None])

    def _polish(self, step: int) -> None:
        """Move all corners at once, in steps that shrink when they gain little."""
        while step and self._error > self._rounding:
            error = self._error
            fineness = 1e-2 * (step * len(self._corners) / self._last) ** 2
            self._try(self._around(self._corners, step * np.arange(-2, 3)), fineness)
            if self._error >= error * (1 - _CLOSE):
                step = step // 3 if step > 2 else step - 1

    def best(self, k: int | None, penalty: float | None, start: Indices) -> Found:
        """For k pieces or with a penalty. `start` has the corners of any line that is allowed."""
        self._begin(penalty)
        self._corners = start
        self._try(self._around(start, [0]), 0.0)
        pieces = len(start) - 1
        lower_bound = 0.0
        if k != 1 and self._error > self._rounding + self._penalty:
            self._search_grid(start, _GRID_A_PIECE, _NEIGHBOURS)
            for bound in self._bounds(pieces):
                lower_bound = max(lower_bound, bound)
                if self._error - lower_bound <= _PROVED * self._error + self._rounding:
                    break
            else:
                if lower_bound < self._error * (1 - _CLOSE):
                    self._search_grid(start, 4 * _GRID_A_PIECE, _NEIGHBOURS // 2)
                return Found(self._corners, self._error, lower_bound)
        return Found(self._corners, self._error, None)

    def guess(self, penalty: float, start: Indices) -> Found:
        """A good line at this penalty, with no proof."""
        self._begin(penalty)
        self._corners = start
        self._try(self._around(start, [0]), 0.0)
        self._search_grid(start, _GRID_A_PIECE, _NEIGHBOURS)
        return Found(self._corners, self._error, 0.0)

    def _search_grid(self, jumps: Indices, a_piece: int, neighbours: int) -> None:
        """A jump takes two corners close together, which a grid alone would lack."""
        pieces = len(self._corners) - 1
        step = max(self._last // max(a_piece * pieces, _LEAST_GRID), 1)
        near = np.maximum(np.subtract.outer(jumps, [0, 1, self._min_length]), 0)
        grid = np.union1d(np.arange(0, self._last, step), np.append(self._corners, near))
        if self._has_layers:
            layers = np.arange(1, pieces)
            at = np.searchsorted(grid, self._corners)
            first = at[np.maximum(layers - neighbours, 0)]
            last = at[np.minimum(layers + neighbours, pieces)]
            points = np.concatenate([grid[a:b] for a, b in zip(first, last, strict=True)])
            self._try(self._places(points, layers.repeat(last - first)), 0.02)
        else:
            self._try(self._places(grid, 0), 0.02)
        self._polish(step // 2)

    def _first_cells(self, pieces: int, width: int) -> Cells:
        low = np.arange(0, self._last, width)
        layers = np.arange(1, pieces if self._has_layers else 2)[:, None]
        earliest = layers * self._min_length
        latest = np.minimum(
            self._last + 1 - (pieces - layers if self._has_layers else layers) * self._min_length, self._last - 1
        )
        low, high, layers = np.broadcast_arrays(np.maximum(low, earliest), np.minimum(low + width - 1, latest), layers)
        is_possible = low <= high
        ends = (
            np.concatenate([[0], each[is_possible], [end]])
            for each, end in ((low, self._last), (high, self._last), (layers, pieces))
        )
        return cells_at(*ends)

    def _bounds(self, pieces: int) -> Iterator[float]:
        """Ever higher lower bounds, while the budget lasts. The line improves on the way."""
        width = 1 << max(int(math.log2(self._last / (_CELLS_A_PIECE * pieces))), 0)
        if (self._last / width) ** 2 * (pieces / 6 if self._has_layers else 1 / math.sqrt(pieces)) > self._budget:
            return
        cells = self._first_cells(pieces, width)
        beyond = NOTHING_BEYOND
        gap = self._error
        tolerance = math.inf
        while True:
            before = self._spent
            finest = _TIE * self._error / pieces + 1e-300
            tolerance = min(_COARSENESS * gap / pieces, tolerance / 2)
            if width == 1:
                tolerance = 0.0 if len(cells) < 4 * pieces else tolerance / 8
            sweep = self._sweep(cells, beyond, tolerance=max(tolerance, finest), pull=_PULL * self._error / pieces)
            if not sweep.run(self._spend):
                return
            total, path = sweep.best_to()
            if width == 1:
                self._take(sweep)
            elif total < math.inf:
                self._follow(path, width)
            yield self._error if width == 1 and tolerance <= finest else min(total, self._error)
            gap = self._error - max(total, 0.0)
            # Late sweeps each take twice the work of the last. A proof is not worth all the budget if the gap is tiny.
            if gap < _CLOSE * self._error and 4 * width * (self._spent - before) > self._budget:
                return
            width = max(width // 2, 1)
            cells = sweep.turned(width)
            beyond = sweep.parabolas[: sweep.state.parabolas]

    def _follow(self, path: Cells, width: int) -> None:
        """Try the corners that a bound came from."""
        error = self._error
        middles = np.sort(np.abs(path[:, LOW] + path[:, HIGH]) // 2)
        if len(middles) != len(self._corners) or np.abs(middles - self._corners).max() > 2 * width:
            self._try(self._around(middles, max(width // 2, 1) * np.arange(-2, 3)), 1e-3)
            if self._error < error:
                self._polish(width // 2)

    def survey(self, most: int) -> list[Found]:
        """For each k up to `most`, a good line: the best on a grid, then polished."""
        self._begin(None)
        spent = self._spent
        step = max(self._last // max(_GRID_A_PIECE * most, 256), 1)
        grid = np.append(np.arange(step, self._last, step), self._last)
        points = np.append(0, np.tile(grid, most))
        sweep = self._sweep(
            cells_at(points, points, np.append(0, np.arange(1, most + 1).repeat(len(grid)))), beam=_ANY, tolerance=_ANY
        )
        found = []
        for k in range(1, most + 1):
            sweep.run(self._always, 1 + k * len(grid))
            reached, path = sweep.best_to(k * len(grid))
            self._error = math.inf
            self._corners = path[:, LOW] if len(path) else even_corners(self._last + 1, k)
            self._try(self._around(self._corners, [0]), 0.0)
            self._polish(step // 2)
            found.append(Found(self._corners, self._error if self._error > self._rounding else 0.0, 0.0))
            if found[-1].error <= _PERFECT * found[0].error:  # From here on all lines would tie, and none be dropped.
                break
            sweep.state.beam = 3 * reached / k + self._rounding if reached < math.inf else _ANY
        self._spent = spent
        return found + found[-1:] * (most - len(found))


def even_corners(points: int, k: int) -> Indices:
    return np.minimum(np.arange(k + 1) * points // k, points - 1) if k < points - 1 else np.arange(k + 1)


def rough_line(prices: Floats, x: Grid | None) -> tuple[float, float]:
    """Its level and slope, from medians, which no bad print moves."""
    rows = np.linspace(0, len(prices) - 1, 64).astype(int)
    runs = rows if x is None else x[0, rows]
    heights = prices[rows]
    apart = runs[32:] - runs[:32]
    slope = float(np.median((heights[32:] - heights[:32])[apart > 0] / apart[apart > 0])) if apart.any() else 0.0
    return float(np.median(heights - slope * runs)), slope
