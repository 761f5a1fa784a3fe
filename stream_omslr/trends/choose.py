"""Choosing k for a picture of a series."""

import math
from itertools import pairwise

import numpy as np

from ..compiler.records import Floats
from ..engine.results import Segmentation
from ..engine.solver.series import ErrorCurve, WholeSeries
from ..engine.window import Window
from .rounding import Rounding

HOW = "each segment must stand out from the noise and show on the chart"
_VISIBLE = 0.007  # The share of the series' variance that a segment must explain.
_FAINT = 0.0002  # With less than this left, not even a cliff counts.
_CLIFF = 5.0
_HIDDEN = 0.25
_MOST_ADDED_TO = 16
_FIRST_TRIED = 33  # Two bands of the kernel.
_MOST_ROUNDED = 3  # Smaller counts that are tried, in case the rest is only rounding.
_MOST_CELLS = 30_000_000


def choose_k(window: Window) -> int:
    curve = window.table.arrays.best[window.cursor.count, : window.feasible]
    return _choose(window.prices, ErrorCurve(curve, window.segments))


def _choose(prices: Floats, survey: ErrorCurve) -> int:
    """The segments that the error curve calls for, and more while a large move hides between two of their lines.

    Lines need not meet, so a crash can vanish into the jump from one rise to the next.
    """
    curve = survey.errors
    if len(curve) < 2:
        return 1
    least, is_cliff = _worth_their_place(prices, curve)
    if is_cliff or least >= _MOST_ADDED_TO or survey.segments is None:
        return least
    hidden: list[float] = []
    for k in range(least, min(2 * least, _MOST_ADDED_TO, len(curve)) + 1):
        hidden.append(_largest_hidden_move(prices, survey.segments(k)))
        if hidden[-1] <= _HIDDEN:
            return k
    return least + int(np.argmin(hidden))


def _largest_hidden_move(prices: Floats, segments: list[list[float]]) -> float:
    """The largest jump between lines that the prices themselves do not make, as a share of the lines' range."""
    starts, stops, slopes, firsts, _ = np.array(segments).T
    lasts = firsts + slopes * (stops - starts - 1)
    pivots = starts[1:].astype(int)
    jumps = np.abs(firsts[1:] - lasts[:-1])
    real = np.abs(prices[pivots] - prices[pivots - 1])
    return float(jumps[jumps > 2 * real].max(initial=0.0) / (np.ptp([firsts, lasts]) or 1.0))


def _worth_their_place(prices: Floats, sse_curve: Floats) -> tuple[int, bool]:
    """As many segments as stand out from the noise and show on a chart, or more if the error then falls off a cliff.

    Only the corners of the error curve's lower hull can be best at some price for a segment. On a random walk the
    gains from one to the next shrink smoothly; where a series has real legs, they collapse once every leg has a line.
    """
    n = len(prices)
    total = _variation(prices)
    corners = _lower_hull(sse_curve[: max(n // 3, 2)].tolist())
    gains = [(before - after) / (k - fewer) for (fewer, before), (k, after) in pairwise(corners)]
    chosen = 1, False
    for at, (k, sse) in enumerate(corners[1:]):
        # The best of n places for a cut gains about 2 log n times the noise by chance, and a pair of cuts more.
        freedom = max(n - 3 * k + 1, 1)
        if gains[at] <= 4.0 * math.log(n) * (1 + 8 / freedom) * sse / freedom + 1e-12 * total:
            continue
        next_gain = gains[at + 1] if at + 1 < len(gains) else sse
        is_cliff = gains[at] > _CLIFF * next_gain and (corners[at][1] > _FAINT * total or sse == 0.0)
        if is_cliff or gains[at] > _VISIBLE * total:
            chosen = k, is_cliff and next_gain < _VISIBLE * total
    return chosen


def _variation(prices: Floats) -> float:
    return float(np.var(prices)) * len(prices)


def _lower_hull(curve: list[float]) -> list[tuple[int, float]]:
    hull: list[tuple[int, float]] = []
    for k, sse in enumerate(curve, 1):
        while len(hull) > 1:
            (first, high), (middle, between) = hull[-2:]
            if (high - between) * (k - first) > (high - sse) * (middle - first):
                break
            hull.pop()
        hull.append((k, sse))
    return hull


def _may_have_more_legs(prices: Floats, sse_curve: Floats) -> bool:
    """Whether the error is above white noise's, and falls more slowly than a random walk's, which goes as 1 / k."""
    white = float(np.mean(np.diff(prices, 2) ** 2)) / 6 * len(prices)
    is_slow = sse_curve[-1] > max(0.45 * sse_curve[len(sse_curve) // 3], 1.1 * white)
    return is_slow or _worth_their_place(prices, sse_curve)[0] > 0.8 * len(sse_curve)


def chosen_segmentation(series: WholeSeries, max_segments: int | None, rounding: Rounding) -> tuple[Segmentation, int]:
    """With the largest k that was tried."""
    prices = series.observed
    most = max_segments or min(series.most_chosen, max(_MOST_CELLS // len(prices), _FIRST_TRIED))
    most, rows = min(most, series.most_segments), _FIRST_TRIED
    while True:
        survey = series.survey(rows := min(rows, most))
        if rows == most or not _may_have_more_legs(prices, survey.errors):
            break
        rows *= 4
    chosen = _choose(prices, survey)
    errors = survey.errors[: chosen - 1] * len(prices) / len(series.prices)
    for fewer in np.flatnonzero(errors <= rounding.most_error)[:_MOST_ROUNDED].tolist():
        if rounding.explains((fit := series.best(fewer + 1)).fitted):
            return fit, rows
    return series.best(chosen), rows
