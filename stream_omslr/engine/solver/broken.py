"""A whole series as one broken line."""

import math
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...compiler.records import Indices
from ..checks import require_size
from ..results import Segment, Segmentation
from .corners import BUDGET, CornerSearch, Found, even_corners
from .series import Survey, WholeSeries

_SMALL = 5000  # Points. The table of separate lines is quick up to here.


class BrokenSeries(WholeSeries):
    effort, most_chosen = 1.0, 100

    @cached_property
    def _search(self) -> CornerSearch:
        return CornerSearch(self.prices, self.min_length, self._x, self._weights, BUDGET * self.effort)

    def _line(self, corners: Indices) -> Segmentation:
        cuts = [*corners[:-1].tolist(), len(self.prices)]
        return self._result(Segment(start, stop, 0.0, 0.0, 0.0) for start, stop in pairwise(cuts)).joined()

    def _bounded(self, found: Found, penalty: float = 0.0) -> Segmentation:
        fit = self._line(found.corners)
        if found.lower_bound is None:
            return replace(fit, _least=None)
        return replace(fit, _least=min(max(found.lower_bound - penalty * fit.k, 0.0) * self.weight_unit, fit.sse))

    def _start_from(self, cuts: Indices, penalty: float = 0.0) -> tuple[Indices, float]:
        """The best separate lines give corners to start from, and an error that no broken line is under."""
        least = math.fsum(part.sse + penalty for part in self._solver.segments(cuts))
        return np.minimum(cuts, len(self.prices) - 1), least * (self.min_length > 1)

    def best(self, k: int) -> Segmentation:
        n = len(self.prices)
        cuts = self._separate_cuts(k) if 2 * k <= n else None
        start, least = (even_corners(n, k), 0.0) if cuts is None else self._start_from(cuts)
        return self._bounded(self._search.best(k, None, start, least))

    def _separate_cuts(self, k: int) -> Indices | None:
        """None if they would take long."""
        n = len(self.prices)
        if self._is_plain and n <= _SMALL:
            return np.array([0, *WholeSeries(self.prices, max(self.min_length, 2)).best(k).pivots, n])
        return self._solver.best_cuts(k, 2e7 if self._is_plain else 2e6)

    def penalised(self, penalty: float) -> Segmentation:
        penalty /= self.weight_unit
        start, least = self._start_from(self._solver.penalised_cuts(penalty), penalty)
        return self._bounded(self._search.best(None, penalty, start, least), penalty)

    def survey(self, rows: int) -> Survey:
        require_size(min(len(self.prices), 16 * rows), 400 * rows)
        return Survey(np.array(self._search.survey(rows)), None)
