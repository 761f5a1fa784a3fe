"""The standing trend and the current line at every point, as columns for research."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from omslr_connectors.batch import Batch
from omslr_connectors.extras import require_extra
from omslr_connectors.files.layout import ReadOptions
from omslr_connectors.frames import PriceFrame, SymbolRows
from omslr_connectors.model import NO_TIME

from ..compiler.threads import leave_if_abandoned, on_threads
from ..errors import UsageError
from ..monitor.inputs import Ticks
from ..monitor.pipeline import Pipeline
from ..report.wording import SIDES
from ..settings import DEFAULT_WINDOW, Settings, per_thousand_points, points_in
from ..trends.events import Trend
from ..trends.line import COLUMNS, LineFitter
from .tables import like

_NONE = (0, np.nan, np.nan, np.nan, np.nan)
_BATCH_ROWS = 8192


def features(
    prices: Any,
    false_alarms: float | str = 2.0,
    *,
    span: int | str | Sequence[int | str] | None = None,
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
    `slope` and `strength` are those of its alert. Those four are NaN while no trend stands. A `span` adds the fields
    of the current line, as `line_slope` and so on; with a list of spans, each name ends in its span. A row with no
    price repeats the one before. Symbols side by side give two levels of columns, as in `frame["trend"]["AAPL"]`;
    `symbol` picks one of them.

    >>> features([100 + abs(point - 60) for point in range(120)], span=20).iloc[-1, [0, 1, 2, 8]].tolist()
    [1.0, 59.0, 60.0, 1.0]
    """
    pandas = require_extra("pandas", "pandas", "features()")
    frame = frame_of(prices, symbol, column, keep_zeros)
    rate = per_thousand_points(false_alarms, frame.bar_length) if isinstance(false_alarms, str) else false_alarms
    settings, rows = Settings(rate, max_segments, min_length, window, log=log), len(frame.index)
    named: Any = {f"_{each}": each for each in span} if np.ndim(span) else {} if span is None else {"": span}  # type: ignore[union-attr,arg-type]
    spans = {end: points_in(each, frame.bar_length) if isinstance(each, str) else each for end, each in named.items()}
    tables: dict[str, dict[str, Any]] = {}
    found = on_threads(partial(_columns, settings=settings, spans=spans), list(frame.series.values()))
    for (name, series), own in zip(frame.series.items(), found, strict=True):
        table = tables.setdefault("" if frame.is_long else name, {})
        is_whole = len(series.rows) == rows and (np.diff(series.rows) == 1).all()
        for feature, values in own.items():
            if feature not in table:
                table[feature] = values if is_whole else np.full(rows, 0 if feature == "trend" else np.nan)
            if not is_whole:
                table[feature][series.rows] = values
    if frame.skipped.total():
        warnings.warn(frame.describe_read(), stacklevel=2)
    first, *others = tables.values()
    columns = {(feature, name): tables[name][feature] for feature in first for name in tables} if others else first
    return like(prices, pandas.DataFrame(columns, frame.index, copy=False))


def frame_of(
    prices: Any, symbol: str | None, column: str | None, keep_zeros: bool, zone: str | None = None
) -> PriceFrame:
    frame = PriceFrame(prices, options := ReadOptions(column, timezone=zone, keep_zeros=keep_zeros))
    if symbol is None or len(frame.series) < 2:
        return frame
    return PriceFrame(prices, replace(options, symbols=[symbol]))


def _columns(series: SymbolRows, settings: Settings, spans: dict[str, int]) -> dict[str, Any]:
    present, pipeline = series.present, Pipeline(settings)
    if settings.log and (present.prices <= 0).any():
        raise UsageError(f"a price of {present.prices.min():g} has no logarithm; drop log=True")
    starts: list[int] = [0]
    states: list[tuple[float, ...]] = [_NONE]
    for first in range(0, len(present.prices), _BATCH_ROWS):
        leave_if_abandoned()
        part = present[first : first + _BATCH_ROWS]
        codes, times = np.zeros(len(part.prices), np.int64), np.full(len(part.prices), NO_TIME)
        (outcome,) = pipeline.offer(Ticks.live(Batch([""], codes, part.prices, times, bars=part.bars)))
        for row, event in outcome.events:
            starts.append(first + row)
            states.append(_state(event, present) if isinstance(event, Trend) else _NONE)
    is_present = ~np.isnan(series.prices)
    lengths, points = np.diff([0, *np.flatnonzero(is_present)[starts[1:]], len(is_present)]), np.cumsum(is_present) - 1
    trend, pivot, pivot_row, slope, strength = (np.repeat(values, lengths) for values in np.array(states).T)
    columns = {"trend": trend.astype(np.int64), "age": points - pivot, "pivot_index": pivot_row}
    columns |= {"slope": slope, "strength": strength}
    for ending, span in spans.items():
        lines = _lines(present, span, settings.log)
        if present is not series:
            lines = np.column_stack([lines, np.full(len(lines), np.nan)])[:, points]
        columns |= {f"line_{name}{ending}": values for name, values in zip(COLUMNS, lines, strict=True)}
    return columns


def _lines(series: SymbolRows, span: int, is_log: bool) -> Any:
    starts, _, values, *_ = lines = LineFitter(span).trace(np.ascontiguousarray(series.prices), is_log)
    if len(series.rows) and not np.array_equal(series.rows, np.arange(len(series.rows))):
        is_known = ~np.isnan(starts)
        starts[is_known] = series.rows[starts[is_known].astype(np.int64)]
    if is_log:
        np.exp(values, out=values)
    return lines


def _state(trend: Trend, series: SymbolRows) -> tuple[float, ...]:
    return SIDES[trend.direction], trend.pivot_index, series.rows[trend.pivot_index], trend.slope, trend.strength
