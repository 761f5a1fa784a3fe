"""The standing trend at every point, as columns for research."""

import warnings
from typing import Any

import numpy as np
from omslr_connectors.batch import Batch
from omslr_connectors.extras import require_extra
from omslr_connectors.files.layout import ReadOptions
from omslr_connectors.frames import PriceFrame, Series
from omslr_connectors.model import NO_TIME

from ..errors import UsageError
from ..monitor.pipeline import Pipeline
from ..settings import DEFAULT_WINDOW, Settings, per_thousand_points
from ..trends.events import Trend

_SIGNS = {"up": 1, "down": -1, "flat": 0}
_NONE = (0, np.nan, np.nan, np.nan, np.nan)
_BATCH_ROWS = 8192


def features(
    prices: Any,
    false_alarms: float | str = 2.0,
    *,
    max_segments: int = 10,
    min_length: int = 2,
    window: int | None = DEFAULT_WINDOW,
    symbol: str | None = None,
    log: bool = False,
    column: str | None = None,
    keep_zeros: bool = False,
) -> Any:
    """A DataFrame with the input's index, of what `TrendDetector` knew at each row.

    `trend` is 1, -1, or 0 for none or flat. `pivot_index` is the row where it began, and `age` the points since.
    `slope` and `strength` are those of its alert. Those four are NaN while no trend stands. A row with no price
    repeats the one before. Symbols side by side give two levels of columns, as in `frame["trend"]["AAPL"]`; `symbol`
    picks one of them.

    >>> features([100 + abs(point - 60) for point in range(120)]).iloc[-1, :3].tolist()
    [1.0, 59.0, 60.0]
    """
    pandas = require_extra("pandas", "pandas", "features()")
    frame = PriceFrame(prices, ReadOptions(keep_zeros=keep_zeros, column=column))
    if symbol is not None and len(frame.series) > 1:
        frame = PriceFrame(prices, ReadOptions(keep_zeros=keep_zeros, column=column, symbols=[symbol]))
    rate = per_thousand_points(false_alarms, frame.bar_length) if isinstance(false_alarms, str) else false_alarms
    settings, rows = Settings(rate, max_segments, min_length, window, log=log), len(frame.index)
    tables: dict[str, dict[str, Any]] = {}
    for name, series in frame.series.items():
        table = tables.setdefault("" if frame.is_long else name, {})
        for feature, values in _columns(series, settings).items():
            if feature not in table:
                table[feature] = np.zeros(rows, np.int64) if feature == "trend" else np.full(rows, np.nan)
            table[feature][series.rows] = values
    if frame.skipped.total():
        warnings.warn(frame.describe_read(), stacklevel=2)
    first, *others = tables.values()
    columns = {(feature, name): tables[name][feature] for feature in first for name in tables} if others else first
    return pandas.DataFrame(columns, frame.index, copy=False)


def _columns(series: Series, settings: Settings) -> dict[str, Any]:
    present, pipeline = series.present, Pipeline(settings)
    if settings.log and (present.prices <= 0).any():
        raise UsageError(f"a price of {present.prices.min():g} has no logarithm; drop log=True")
    starts: list[int] = [0]
    states: list[tuple[float, ...]] = [_NONE]
    for first in range(0, len(present.prices), _BATCH_ROWS):
        part = present.prices[first : first + _BATCH_ROWS]
        outcome = pipeline.offer(Batch([""], np.zeros(len(part), np.int64), part, np.full(len(part), NO_TIME)))
        for row, event in outcome.events:
            starts.append(first + row)
            states.append(_state(event, present) if isinstance(event, Trend) else _NONE)
    is_present = ~np.isnan(series.prices)
    lengths = np.diff([0, *np.flatnonzero(is_present)[starts[1:]], len(is_present)])
    trend, pivot, pivot_row, slope, strength = (np.repeat(values, lengths) for values in np.array(states).T)
    age = np.cumsum(is_present) - 1 - pivot
    return {"trend": trend, "age": age, "pivot_index": pivot_row, "slope": slope, "strength": strength}


def _state(trend: Trend, series: Series) -> tuple[float, ...]:
    return _SIGNS[trend.direction], trend.pivot_index, series.rows[trend.pivot_index], trend.slope, trend.strength
