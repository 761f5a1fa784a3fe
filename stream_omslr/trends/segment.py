"""`segment`: the picture of a whole series, however its number of segments is asked for."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..engine.axis import axis_of
from ..engine.checks import MAX_SEGMENTS, as_prices, require_room, whole_number
from ..engine.penalty import AUTO, checked_penalty, penalty_from_noise
from ..engine.results import Segmentation, labels_of
from ..engine.solver.series import WholeSeries
from ..engine.streaming import check_request
from ..errors import UsageError
from .choose import HOW, chosen_segmentation


def segment(
    prices: Iterable[float],
    k: int | None = None,
    *,
    max_gmse: float | None = None,
    penalty: float | str | None = None,
    x: Iterable[Any] | None = None,
    min_length: int = 2,
    max_segments: int | None = None,
    log: bool = False,
) -> Segmentation:
    """The best straight segments of a list, array or pandas Series.

    Give `k` segments, or `max_gmse` for the fewest with at most that mean squared error, or a `penalty` (a number or
    "auto") for the least `sse + penalty * k`. With none of them, k is chosen. It is searched up to `max_segments`, by
    default as far as the data calls for and the size limit allows.

    With `x`, numbers or datetimes that never fall, lines are fitted over those and not over the index. Pivots stay
    indices, and a slope is for one unit of x, or one second. With `log`, the lines and errors are of log prices.

    >>> segment([5, 4, 3, 2, 6, 8, 10], max_gmse=0.01).pivots
    [4]
    >>> segment([abs(point % 20 - 10) for point in range(400)]).k
    40
    >>> segment([0, 1, 2, 7, 8, 9], penalty=0.5, x=[0, 1, 2, 7, 8, 9]).k
    1
    """
    return explained_segmentation(prices, k, max_gmse, penalty, x, min_length, max_segments, log)[0]


def explained_segmentation(
    prices: Any,
    k: int | None,
    max_gmse: float | None,
    penalty: Any,
    x: Any,
    min_length: int,
    max_segments: int | None,
    log: bool = False,
) -> tuple[Segmentation, str]:
    """With how k came about, in words."""
    if penalty is not None:
        penalty = checked_penalty(penalty)
        if not (k is max_gmse is max_segments is None):
            raise UsageError("a penalty sets the number of segments; drop k, max_gmse and max_segments, or the penalty")
    elif k is not None or max_gmse is not None:
        check_request(k, max_gmse)
    if max_segments is not None and (k or 0) > whole_number("max_segments", max_segments, 1, MAX_SEGMENTS):
        raise UsageError(f"k={k} is above max_segments={max_segments}; raise max_segments")
    values, min_length = as_prices(prices), whole_number("min_length", min_length, 2)
    if log and len(values) and values.min() <= 0:
        raise UsageError(f"a price of {values.min():g} has no logarithm; fit it without log")
    values = np.log(values) if log else values
    require_room(k or 1, len(values), min_length)
    series = WholeSeries(values, min_length, None if x is None else axis_of(x, len(values)), labels_of(prices))
    if k is not None:
        return series.best(int(k)), "as asked"
    if max_gmse is not None:
        most = min(max_segments or MAX_SEGMENTS, len(values) // min_length)
        return series.fewest_within(float(max_gmse), most), f"the fewest with a GMSE of at most {float(max_gmse):g}"
    if penalty is not None:
        penalty = penalty_from_noise(values) if penalty is AUTO else penalty
        return series.penalised(penalty), f"the best at a penalty of {penalty:.6g} a segment"
    fit, tried = chosen_segmentation(series, max_segments)
    return fit, f"chosen from 1 to {tried}: {HOW}"
