"""Segmenting a series that is all there: by the one-shot solver where that is quicker, and else by the table."""

import math
from collections.abc import Callable, Iterable
from dataclasses import astuple, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...compiler.records import Floats
from ...errors import UsageError
from ..axis import Axis
from ..checks import MAX_SEGMENTS, require_size
from ..results import Segment, Segmentation
from ..streaming import EngineView, unmet_bound
from ..window import Window
from .one_shot import Solver, firsts_of_each_x

_SHORT = 5000  # Points. Up to here the table takes less time than the solver's rounds.
_LONG = 50_000  # From here, k is chosen without a table.
_MOST_SURVEYED = 140
# Costs that the solver may price, for each entry of the table. On few points a segment, it seldom wins.
_BUDGET = 0.5
_SMALL_BUDGET = 0.15
_FEW_POINTS = 700
_SCRAMBLER = np.uint64(0x9E3779B97F4A7C15)


class ErrorCurve(NamedTuple):
    """For k = 1, 2, ...: an error that k segments reach, and their rows of start, stop, slope, intercept and error."""

    errors: Floats
    segments: Callable[[int], list[Any]] | None  # None for lines that meet.


class WholeSeries:
    """`prices` are those that have a weight. The solvers see only them, and weights whose mean is 1."""

    keeps_equal_x = True
    most_chosen = 400  # Segments, unless more are asked for.

    def __init__(
        self,
        prices: Floats,
        min_length: int,
        axis: Axis | None = None,
        labels: Any = None,
        weights: Floats | None = None,
    ) -> None:
        self.prices = prices.copy()
        self.min_length = min_length
        self.weight_unit = 1.0
        self._blank = Segmentation(0.0, (), self.prices, labels, axis, weights, _min_length=min_length)
        step = 1.0 if axis is None else axis.even_step
        self._x = axis.offsets if axis and not step else None  # Evenly spaced, it is as good as the index.
        self._slope_unit = axis.unit if axis else 1.0
        if step:
            self._slope_unit = 1 / step
        self._table: Window | None = None
        self._rows = self._weights = None
        if weights is not None:
            if not weights.all():
                self._rows = rows = np.flatnonzero(weights)
                self._x = np.array([rows, 0.0 * rows]) if self._x is None else self._x[:, rows]
                self.prices, weights = self.prices[rows], weights[rows]
            self.weight_unit = float(weights.mean())
            self._weights = weights / self.weight_unit if np.ptp(weights) else None
        if self.keeps_equal_x and axis and not step:
            self._forget_order_within_x(axis)
        self.observed = self.prices  # Only those that have a weight, whatever the solvers see.
        self._is_plain = self._x is None and self._weights is None

    def _forget_order_within_x(self, axis: Axis) -> None:
        """Rows of equal x are shuffled by their values. Sorting them would make their noise look small."""
        firsts = firsts_of_each_x(axis.offsets)
        if len(firsts) == len(axis.values):
            return
        rows = np.arange(len(self.prices)) if self._rows is None else self._rows
        self._rows = firsts[np.searchsorted(firsts, rows, "right") - 1]
        weights = np.ones(len(rows)) if self._weights is None else self._weights
        scrambled = (self.prices.view(np.uint64) >> np.uint64(20)) * _SCRAMBLER
        order = np.lexsort((weights, self.prices, scrambled, self._rows))
        self.prices = self.prices[order]
        self._weights = None if self._weights is None else weights[order]

    @cached_property
    def most_segments(self) -> int:
        most = min(len(self.observed) // self.min_length, len(self.observed) - 1)
        if self.keeps_equal_x and self._x is not None:
            return len(self._solver.earliest_starts(min(most, MAX_SEGMENTS)))
        return most

    @cached_property
    def _solver(self) -> Solver:
        return Solver(self.prices, max(self.min_length, 2), self._x, self._weights, self.keeps_equal_x)

    def _filled_table(self, rows: int) -> Window:
        if self._table is None or self._table.max_segments < rows:
            self._table = Window(rows, self.min_length, None)
            self._table.extend(self.prices)
        return self._table

    def _result(self, segments: Iterable[Segment], sse: float | None = None) -> Segmentation:
        parts = list(segments)
        if (self._slope_unit, self.weight_unit) != (1.0, 1.0):
            parts = [replace(s, slope=s.slope * self._slope_unit, sse=s.sse * self.weight_unit) for s in parts]
        sse = math.fsum(part.sse for part in parts) if sse is None else sse * self.weight_unit
        return self._blank.with_lines(sse, parts, self._rows)

    def best(self, k: int) -> Segmentation:
        n = len(self.prices)
        cuts = None
        if k > self.most_segments:
            raise UsageError(
                f"rows of equal x stay in one segment, which leaves room for {self.most_segments}; lower k"
            )
        if not self._is_plain:
            cuts = self._solver.best_cuts(k)
        elif n > _SHORT and not (self._table and self._table.max_segments >= k):
            cuts = self._solver.best_cuts(k, n * k * (_BUDGET if n > _FEW_POINTS * k else _SMALL_BUDGET))
        if cuts is not None:
            return self._result(self._solver.segments(cuts))
        if not self._is_plain:
            raise UsageError(
                f"{k} segments over x, or with weights, need too much memory for these {n:,} points, which have too "
                "little shape to rule out most cuts; use fewer points or segments, or a penalty"
            )
        self.__dict__.pop("_solver", None)
        fit = EngineView(self._filled_table(k)).segmentation(k)
        return self._result(fit.segments, fit.sse)

    def penalised(self, penalty: float) -> Segmentation:
        return self._result(self._solver.segments(self._solver.penalised_cuts(penalty / self.weight_unit)))

    def survey(self, rows: int) -> ErrorCurve:
        if self._is_plain and (len(self.prices) < _LONG or rows > _MOST_SURVEYED):
            table = self._filled_table(rows)
            return ErrorCurve(EngineView(table).sse_curve(), table.segments)
        require_size(min(len(self.prices), 16 * rows * self.min_length), 24 * rows)
        errors, cuts = zip(*self._solver.good_cuts(rows), strict=True)
        return ErrorCurve(np.array(errors), lambda k: [astuple(part) for part in self._solver.segments(cuts[k - 1])])

    def fewest_within(self, max_gmse: float, most: int) -> Segmentation:
        rows = min(16, most := min(most, self.most_segments))
        n = len(self.prices)
        while not ((errors := self.survey(rows).errors / n) <= max_gmse).any() and rows < most:
            rows = min(3 * rows, most)
        # A survey's errors may be a little above the best, so fewer segments may do.
        fit = self.best(int(np.argmax(errors <= max_gmse) if errors.min() <= max_gmse else np.argmin(errors)) + 1)
        if fit.gmse > max_gmse:
            raise unmet_bound(len(errors), max_gmse, fit.gmse, most < self.most_segments)
        while fit.k > 1 and (fewer := self.best(fit.k - 1)).gmse <= max_gmse:
            fit = fewer
        return fit
