"""A whole series as one broken line."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...compiler.records import Floats, Indices
from ..axis import Axis
from ..checks import require_size
from ..joining import with_stand_ins
from ..results import Segmentation
from ..streaming import unmet_bound
from .corners import BUDGET, CornerSearch, Found, even_corners
from .one_shot import Solver
from .series import ErrorCurve, WholeSeries

_FEW_PIECES = 16
_MOST_GUESSES = 12
_SMALL = 5000  # Points. The table of separate lines is quick up to here.


class BrokenSeries(WholeSeries):
    effort = 1.0
    keeps_equal_x = False  # A corner lies at an x, whichever of its rows names it.
    most_chosen = 100

    def __init__(self, prices: Floats, min_length: int, axis: Axis | None, labels: Any, weights: Floats | None) -> None:
        seen, seen_weights = (prices, weights) if weights is None else with_stand_ins(prices, weights)
        super().__init__(seen, min_length, axis, labels, seen_weights)
        self._blank = replace(self._blank, _prices=prices.copy(), _weights=weights)
        self.observed = self.prices if weights is None else prices[weights > 0]

    @cached_property
    def _search(self) -> CornerSearch:
        return CornerSearch(self.prices, self.min_length, self._x, self._weights, BUDGET * self.effort)

    def _bounded(self, found: Found, penalty: float | None) -> Segmentation:
        fit = self._blank.with_corners(found.corners[:-1].tolist())
        if found.lower_bound is None:
            return replace(fit, _least=None)
        return self._with_bound(fit, found.lower_bound - (penalty or 0.0) * fit.k, penalty)

    def _with_bound(self, fit: Segmentation, least: float, penalty: float | None) -> Segmentation:
        if least * self.weight_unit < 0.9 * fit.sse:  # No broken line is better than the best separate lines.
            solver = Solver(self.prices, self.min_length, self._x, self._weights)
            cuts = solver.best_cuts(fit.k, self._costs) if penalty is None else solver.penalised_cuts(penalty)
            if cuts is not None:
                least = max(least, solver.error_of(cuts) + (penalty or 0.0) * (len(cuts) - 1 - fit.k))
        return replace(fit, _least=min(max(least, 0.0) * self.weight_unit, fit.sse))

    @property
    def _costs(self) -> float:
        """That separate lines may take."""
        return 2e7 if self._is_plain else 2e6

    def best(self, k: int) -> Segmentation:
        return self._best_from(self._first_corners(k))

    def _first_corners(self, k: int) -> Indices:
        n = len(self.prices)
        cuts = self._separate_cuts(k) if 2 * k <= n else None
        return even_corners(n, k) if cuts is None else np.minimum(cuts, n - 1)

    def _separate_cuts(self, k: int) -> Indices | None:
        """They give corners to start from. None if they would take long."""
        n = len(self.prices)
        if self._is_plain and n <= _SMALL:
            return np.array([0, *WholeSeries(self.prices, max(self.min_length, 2)).best(k).pivots, n])
        return self._solver.best_cuts(k, self._costs)

    def penalised(self, penalty: float) -> Segmentation:
        penalty /= self.weight_unit
        start = np.minimum(self._solver.penalised_cuts(penalty), len(self.prices) - 1)
        return self._bounded(self._search.best(None, penalty, start), penalty)

    def _surveyed(self, rows: int) -> list[Found]:
        require_size(min(len(self.prices), 16 * rows), 400 * rows)
        return self._search.survey(rows)

    def survey(self, rows: int) -> ErrorCurve:
        return ErrorCurve(np.array([each.error for each in self._surveyed(rows)]), None)

    def _best_from(self, start: Indices) -> Segmentation:
        """With as many pieces as these corners give."""
        return self._bounded(self._search.best(len(start) - 1, None, start), None)

    def fewest_within(self, max_gmse: float, most: int) -> Segmentation:
        """It is proved only if a piece fewer is proved too few."""
        most = min(most, self.most_segments)
        corners = self._few_within(max_gmse * len(self.prices))
        fit = self._best_from(corners) if corners is not None and len(corners) - 1 <= most else self.best(most)
        if fit.gmse > max_gmse:
            raise unmet_bound(most, max_gmse, fit.gmse, most < self.most_segments)
        while 1 < fit.k <= _FEW_PIECES or (fit.k > 1 and fit.is_exact and not self._search.is_spent):
            fewer = self._best_from(self._without_a_corner(fit))
            if fewer.gmse > max_gmse:
                is_too_few = fewer.lower_bound * fewer.gmse > max_gmse * fewer.sse
                return fit if is_too_few else replace(fit, _least=fit.lower_bound)
            fit = fewer
        return fit if fit.k == 1 else replace(fit, _least=fit.lower_bound)

    def _few_within(self, limit: float) -> Indices | None:
        """The corners of a line whose error is under the limit. Many are found faster by a penalty than by count."""
        surveyed = self._surveyed(min(_FEW_PIECES, self.most_segments))
        if within := [each for each in surveyed if each.error <= limit]:
            return within[0].corners
        points = len(self.prices)
        aim = max(0.99 * limit, 1e-12 * surveyed[0].error)
        # On a random walk the error goes as 1 / k, and so as the root of the penalty.
        penalty = aim * aim / (len(surveyed) * surveyed[-1].error)
        fewest = None
        enough = too_high = 0.0
        for _ in range(_MOST_GUESSES):
            found = self._search.guess(penalty, np.minimum(self._solver.penalised_cuts(penalty), points - 1))
            error = found.error - penalty * (len(found.corners) - 1)
            if error <= limit:
                fewest = found.corners if fewest is None else min(fewest, found.corners, key=len)
            if fewest is not None and (self._search.is_spent or 0.98 * limit < error <= limit):
                break
            if error <= limit:
                enough = penalty
            else:
                too_high = penalty
            if enough and too_high:
                penalty = math.sqrt(enough * too_high)
            else:
                penalty *= min(max(aim / max(error, aim / 4), 1 / 4) ** 2, 16 if enough else 0.8)
        return np.arange(points) if fewest is None and self.min_length == 1 else fewest

    def _without_a_corner(self, fit: Segmentation) -> Indices:
        """The one at which the line bends least, for the lengths of its two pieces."""
        corners = np.array([0, *fit.pivots, len(self.prices) - 1])
        lengths = np.diff(corners)
        bends = np.abs(np.diff([part.slope for part in fit.segments]))
        return np.delete(
            corners, 1 + np.argmin(bends * lengths[1:] * lengths[:-1] / np.sqrt(lengths[1:] + lengths[:-1]))
        )
