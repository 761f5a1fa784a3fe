"""`segment`: the picture of a whole series, however its number of segments is asked for."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..engine.axis import axis_of
from ..engine.checks import MAX_SEGMENTS, as_price, as_prices, as_weights, require_room, whole_number
from ..engine.penalty import AUTO, checked_penalty, penalty_from_noise
from ..engine.results import Segmentation, labels_of
from ..engine.solver.anywhere import AnywhereSeries
from ..engine.solver.broken import BrokenSeries
from ..engine.solver.series import WholeSeries
from ..engine.streaming import check_request
from ..errors import UsageError
from .choose import HOW, chosen_segmentation
from .rounding import Rounding
from .spikes import spikes_in


def segment(
    prices: Iterable[float],
    k: int | None = None,
    *,
    max_gmse: float | None = None,
    penalty: float | str | None = None,
    x: Iterable[Any] | None = None,
    min_length: int | None = None,
    max_segments: int | None = None,
    log: bool = False,
    continuous: bool = False,
    corners: str = "points",
    effort: float | None = None,
    weights: Iterable[float] | None = None,
    ignore_spikes: bool = False,
) -> Segmentation:
    """The best straight segments of a list, array or pandas Series.

    Give `k` segments, or `max_gmse` for the fewest with at most that mean squared error, or a `penalty` (a number or
    "auto") for the least `sse + penalty * k`. With none of them, k is chosen. It is searched up to `max_segments`, by
    default as far as the data calls for and the size limit allows. A segment has at least `min_length` points: by
    default 2, or 1 where the lines meet.

    With `x`, numbers or datetimes that never fall, lines are fitted over those and not over the index. Pivots stay
    indices, and a slope is for one unit of x, or one second. With `log`, the lines and errors are of log prices.

    With `continuous`, the lines meet, and a pivot is the point at a corner. With `corners="anywhere"` they may meet
    between points too; see the result's `corners` and `intervals`. The search has a budget of about two seconds, times
    `effort`; see the result's `is_exact`.

    `weights` multiply the squared residuals, and 0 leaves a
    point out. `ignore_spikes` leaves out one or two points that leave the series and return; see `spikes`.

    >>> segment([5, 4, 3, 2, 6, 8, 10], max_gmse=0.01).pivots
    [4]
    >>> segment([abs(point % 20 - 10) for point in range(400)]).k
    40
    >>> segment([0, 1, 2, 7, 8, 9], penalty=0.5, x=[0, 1, 2, 7, 8, 9]).k
    1
    """
    if x is None and _is_uneven(labels_of(prices)):
        hint = (
            "this Series' index is not evenly spaced, and the lines go by position; to fit over it, pass x=series.index"
        )
        warnings.warn(hint, stacklevel=2)
    how: Any = {"continuous": continuous, "corners": corners, "effort": effort, "ignore_spikes": ignore_spikes}
    return explained_segmentation(
        prices, k, max_gmse, penalty, x, min_length, max_segments, log, weights=weights, **how
    )[0]


def _is_uneven(labels: Any) -> bool:
    if labels is None or getattr(labels.dtype, "kind", "O") not in "iuf" or len(labels) < 3:
        return False
    steps = np.diff(labels.to_numpy(float, na_value=np.nan))
    return not np.allclose(steps, steps[0], rtol=1e-3, atol=0)


def _kind_of_series(continuous: Any, corners: Any) -> type[WholeSeries]:
    if not (isinstance(corners, str) and corners in ("points", "anywhere")):
        raise UsageError(f'corners must be "points" or "anywhere", not {corners!r:.40}')
    if corners == "anywhere" and not continuous:
        raise UsageError("only lines that meet have corners between points; add continuous, or drop corners")
    if corners == "anywhere":
        return AnywhereSeries
    return BrokenSeries if continuous else WholeSeries


def explained_segmentation(
    prices: Any,
    k: int | None,
    max_gmse: float | None,
    penalty: Any,
    x: Any,
    min_length: int | None,
    max_segments: int | None,
    log: bool = False,
    *,
    continuous: Any = False,
    corners: Any = "points",
    effort: Any = None,
    weights: Any = None,
    ignore_spikes: Any = False,
) -> tuple[Segmentation, str]:
    """With how k came about, in words."""
    penalty = _checked_request(k, max_gmse, penalty, max_segments)
    kind = _kind_of_series(continuous, corners)
    given = as_prices(prices)
    values = given
    shortest = 1 if continuous else 2
    min_length = whole_number("min_length", shortest if min_length is None else min_length, shortest)
    if log and len(values) and values.min() <= 0:
        raise UsageError(f"a price of {values.min():g} has no logarithm; fit it without log")
    values = np.log(values) if log else values
    weights, spikes = None if weights is None else as_weights(weights, len(values)), []
    if ignore_spikes:
        rows = np.arange(len(values)) if weights is None else np.flatnonzero(weights)
        if spikes := rows[spikes_in(values[rows])].tolist():
            weights = np.ones(len(values)) if weights is None else weights
            weights[spikes] = 0.0
    points = len(values) if weights is None else int(np.count_nonzero(weights))
    require_room(k or 1, points, min_length)
    if (k or 1) >= points:
        raise UsageError(f"{k or 1} lines that meet need {(k or 1) + 1} points, and there are {points}; add points")
    axis = None if x is None else axis_of(x, len(values))
    series = kind(values, min_length, axis, labels_of(prices), weights)
    if effort is not None:
        if not isinstance(series, BrokenSeries):
            raise UsageError(
                "effort has no effect on separate lines, which are always exact; add continuous, or drop it"
            )
        if not 1e-3 <= as_price(effort, "effort") <= 1e6:
            raise UsageError(f"effort must be from 0.001 to 1,000,000 times the usual budget, not {effort!r}")
        series.effort = float(effort)
    if k is max_gmse is penalty is None:
        fit, tried = chosen_segmentation(series, max_segments, Rounding.of(given, log, weights))
        how = f"chosen from 1 to {tried}: {HOW}"
    else:
        fit, how = _asked_of(series, k, max_gmse, penalty, max_segments)
    return replace(fit, _spikes=tuple(spikes)), how


def _checked_request(k: int | None, max_gmse: float | None, penalty: Any, max_segments: int | None) -> Any:
    """Returns the penalty."""
    if penalty is not None:
        penalty = checked_penalty(penalty)
        if not (k is max_gmse is max_segments is None):
            raise UsageError("a penalty sets the number of segments; drop k, max_gmse and max_segments, or the penalty")
    elif k is not None or max_gmse is not None:
        check_request(k, max_gmse)
    if max_segments is not None and (k or 0) > whole_number("max_segments", max_segments, 1, MAX_SEGMENTS):
        raise UsageError(f"k={k} is above max_segments={max_segments}; raise max_segments")
    return penalty


def _asked_of(
    series: WholeSeries, k: int | None, max_gmse: float | None, penalty: Any, max_segments: int | None
) -> tuple[Segmentation, str]:
    if k is not None:
        return series.best(int(k)), "as asked"
    if max_gmse is not None:
        fit = series.fewest_within(float(max_gmse), max_segments or MAX_SEGMENTS)
        return fit, f"the fewest with a GMSE of at most {float(max_gmse):g}"
    penalty = penalty_from_noise(series.observed) * series.weight_unit if penalty is AUTO else penalty
    return series.penalised(penalty), f"the best at a penalty of {penalty:.6g} a segment"
