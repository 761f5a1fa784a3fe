"""A whole series as one broken line, whose corners need not lie on points."""

import math
from dataclasses import replace
from typing import Any

from ...compiler.records import Floats, Indices
from ..axis import Axis
from ..results import Segmentation
from .broken import BrokenSeries
from .corners import Found
from .gaps import BrokenLine, GapSearch, best_of

_QUICK_PROOF = 100_000  # Turns of the search, of about 20 ns each. Most small curves need fewer.
_PROOF = 1_000_000
_REFINING = 30_000_000
_MOST_COMPARED = 12  # Up to so many pieces, a penalty's neighbouring counts are solved in full.


class AnywhereSeries(BrokenSeries):
    """A search of all lines comes first. Where that is too long, the best line on points is moved off them."""

    def __init__(self, prices: Floats, min_length: int, axis: Axis | None, labels: Any, weights: Floats | None) -> None:
        super().__init__(prices, min_length, axis, labels, weights)
        self._gaps = GapSearch(prices, axis, weights, min_length)

    def _fit_of(self, line: BrokenLine) -> Segmentation:
        rows, backs = self._gaps.rows_of(line)
        return self._blank.with_corners([0, *rows], backs)

    def _has_choice(self, k: int) -> bool:
        """With a corner for each x, those on points fit as well as any."""
        return 1 < k < len(self._gaps.places) - 1

    def _moved(self, rows: list[int]) -> BrokenLine:
        return self._gaps.refined(self._gaps.at_rows(rows), budget=_REFINING * self.effort)

    def _best_from(self, start: Indices) -> Segmentation:
        k = len(start) - 1
        if not self._has_choice(k):
            return super()._best_from(start)
        return self._improved(super()._best_from(start), self._gaps.first_guess(k))

    def best(self, k: int) -> Segmentation:
        gaps = self._gaps
        if self._has_choice(k) and (k == 2 or gaps.bound_by_separate_lines(k)):
            line = gaps.first_guess(k)
            line, is_proved = gaps.proved(gaps.refined(line, budget=_QUICK_PROOF), _QUICK_PROOF)
            if is_proved and line.error < math.inf:
                return self._fit_of(line)
            return self._improved(super()._best_from(self._first_corners(k)), line)
        return super().best(k)

    def _improved(self, on_points: Segmentation, other: BrokenLine) -> Segmentation:
        gaps = self._gaps
        line = best_of([other, self._moved(on_points.pivots)])
        is_proved = False
        if on_points.k == 2 or gaps.bound_by_separate_lines(on_points.k):
            line, is_proved = gaps.proved(line, _PROOF * self.effort)
            line = line if is_proved else gaps.refined(line, budget=_REFINING * self.effort)
        fit = self._fit_of(line) if line.error < math.inf else on_points
        fit = replace(fit if fit.sse < on_points.sse else on_points, _least=None)
        if is_proved or line.error + gaps.scatter == 0.0:
            return fit
        return self._with_bound(fit, (gaps.least_error(fit.k) + gaps.scatter) / self.weight_unit, None)

    def _surveyed(self, rows: int) -> list[Found]:
        """The errors are those after moving. The corners stay on points."""
        found = super()._surveyed(rows)
        for at, each in enumerate(found[: _MOST_COMPARED * 3]):
            if self._has_choice(len(each.corners) - 1):
                error = (self._moved(each.corners[1:-1].tolist()).error + self._gaps.scatter) / self.weight_unit
                found[at] = each._replace(error=min(error, each.error))
        return found

    def penalised(self, penalty: float) -> Segmentation:
        """Corners between points may make a piece needless, so other counts are tried too."""
        fit = super().penalised(penalty)
        if fit.k > _MOST_COMPARED:
            fit = self._improved(fit, self._gaps.first_guess(fit.k)) if self._has_choice(fit.k) else fit
            return replace(fit, _least=fit.lower_bound)
        fits = [self.best(k) for k in range(max(fit.k - 3, 1), min(fit.k + 1, self.most_segments) + 1)]
        fit = min(fits, key=lambda each: (each.sse + penalty * each.k) * (1 + 1e-11 * each.k))
        is_proved = fit.is_exact and self._is_best_count(fit, penalty)
        return fit if is_proved else replace(fit, _least=fit.lower_bound)

    def _is_best_count(self, fit: Segmentation, penalty: float) -> bool:
        gaps = self._gaps
        total = (fit.sse + penalty * fit.k) * (1 - 1e-9) - gaps.scatter
        most = min(self.most_segments, len(gaps.places) - 1, math.floor(total / penalty) if penalty else math.inf)
        if not gaps.bound_by_separate_lines(max(int(most), 1)):
            return False
        for k in range(1, int(most) + 1):
            to_beat = total - penalty * k
            if k != fit.k and gaps.least_error(k) < to_beat:
                if k == 1:
                    return False
                line, is_proved = gaps.proved(gaps.first_guess(k)._replace(error=to_beat), _PROOF * self.effort)
                if not is_proved or line.error < to_beat:
                    return False
        return True
