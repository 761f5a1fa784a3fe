"""The standing trend and the current line at every point, as columns for research."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from omslr_connectors.extras import require_extra
from omslr_connectors.frames import PriceFrame, SymbolRows
from omslr_connectors.splits import Split

from ..compiler.records import Grid, Indices
from ..compiler.threads import on_threads
from ..conditions.formula import Formula
from ..conditions.language import read_formula, refuse_unused
from ..errors import UsageError
from ..options.chosen import Options
from ..report.wording import SIDES
from ..settings import DEFAULT_WINDOW, Settings, per_thousand_points, points_in, timeframes_of
from ..trends.events import Trend
from ..trends.line import COLUMNS, LineFitter
from ..trends.rescaling import Rescaling
from .keywords import options_from
from .splits import idle_splits, splits_of
from .tables import like
from .tracing import TracedPoints, trace_points

_NO_TREND = (0, np.nan, np.nan, np.nan, np.nan)

Columns = dict[str, NDArray[Any]]


class _Wanted(NamedTuple):
    """The columns of one timeframe."""

    ending: str  # Of their names.
    settings: Settings
    spans: dict[str, int]  # By what comes before that ending.


def features(
    prices: Any,
    false_alarms: float | str = 2.0,
    *,
    span: int | str | Sequence[int | str] | None = None,
    add: Mapping[str, str] | None = None,
    param: Mapping[str, Any] | None = None,
    max_segments: int = 10,
    min_length: int = 2,
    window: int | None = DEFAULT_WINDOW,
    symbol: str | None = None,
    log: bool = False,
    column: str | None = None,
    keep_zeros: bool = False,
    every: str | Sequence[str | None] | None = None,
    hold: bool = False,
    splits: str | Sequence[str] | None = None,
    session: str | None = None,
    timezone: str | None = None,
    wide: bool = False,
    time_column: str | None = None,
    symbol_column: str | None = None,
) -> Any:
    """A DataFrame with the input's index, of what `TrendDetector` knew at each row.

    `trend` is 1, -1, or 0 for none or flat. `pivot_index` is the row where it began, and `age` the points since.
    `slope` and `strength` are those of its alert. Those four are NaN while no trend stands. A `span` adds the fields
    of the current line, as `line_slope` and so on; with a list of spans, each name ends in its span. A row with no
    price repeats the one before. Symbols side by side give two levels of columns, as in `frame["trend"]["AAPL"]`;
    `symbol` picks one of them.

    With `every`, a row has what was known of the bars that had finished by then. With a list, each name ends in its
    timeframe.

    With `splits`, each row is in the prices of its own day, and a split is no move.

    `add` gives a column for each of its conditions or other expressions, as in `{"dip": "pullback", "r2": "line_r2"}`.
    They go by the first timeframe and the first span. `param` has numbers for them.

    >>> features([100 + abs(point - 60) for point in range(120)], span=20).iloc[-1, [0, 1, 2, 8]].tolist()
    [1.0, 59.0, 60.0, 1.0]
    """
    options = options_from(locals())
    pandas = require_extra("pandas", "pandas", "features()")
    frame = frame_of(prices, symbol, options)
    wanted = _wanted(options, frame, is_list=isinstance(every, list | tuple))
    added = _added(add, options, wanted)
    taken = splits_of(frame, options.splits, frame.zone or UTC)

    def columns_of(symbol: str) -> Columns:
        return _columns(frame.series[symbol], wanted, added, frame.times, taken.get(symbol, ()))

    found = on_threads(columns_of, list(frame.series))
    tables: dict[str, Columns] = {}
    for (name, series), own in zip(frame.series.items(), found, strict=True):
        _place(own, series.rows, tables.setdefault("" if frame.is_long else name, {}), len(frame.index))
    remarks = [frame.describe_read()] if frame.skipped.total() else []
    if remarks := [*remarks, *frame.doubts(), *idle_splits(taken, frame.series)]:
        warnings.warn("; ".join(remarks), stacklevel=2)
    first, *others = tables.values()
    columns = {(feature, name): tables[name][feature] for feature in first for name in tables} if others else first
    return like(prices, pandas.DataFrame(columns, frame.index, copy=False))


def frame_of(prices: Any, symbol: str | None, options: Options) -> PriceFrame:
    frame = PriceFrame(prices, options.reading())
    if symbol is None or len(frame.series) < 2:
        return frame
    return PriceFrame(prices, replace(options.reading(), symbols=[symbol]))


def _wanted(options: Options, frame: PriceFrame, is_list: bool) -> list[_Wanted]:
    """A rate or a span that is given in time goes by the bars' length, or else by the rows'."""
    given: Any = options.span
    spans = {} if given is None else {"": given}
    if np.ndim(given):
        spans = {f"_{each}": each for each in given}
    values = options.settings() | {"span": None, "false_alarms": Settings.false_alarms}
    wanted = []
    for settings in timeframes_of(values | {"timezone": options.timezone or frame.zone}):
        if (settings.interval or settings.session) and not frame.has_times:
            raise UsageError("every and session need times, and the data has none; give it an index of dates")
        length = settings.interval or frame.bar_length
        rate = options.false_alarms
        if isinstance(rate, str):
            rate = per_thousand_points(rate, length, settings.session)
        points = {
            ending: points_in(each, length, settings.session) if isinstance(each, str) else each
            for ending, each in spans.items()
        }
        wanted.append(
            _Wanted(f"_{settings.timeframe}" if is_list else "", replace(settings, false_alarms=rate), points)
        )
    return wanted


def _added(add: Any, options: Options, wanted: list[_Wanted]) -> dict[str, Formula]:
    if not (add is None or (isinstance(add, Mapping) and all(isinstance(name, str) for name in add))):
        raise UsageError('add must give each new column a name, as in add={"dip": "pullback"}')
    names = [each.settings.timeframe for each in wanted]
    added = {name: read_formula(text, f"add[{name!r}]", options.params, names) for name, text in (add or {}).items()}
    refuse_unused(options.params, added.values())
    return added


def _place(own: Columns, rows: Indices, table: Columns, length: int) -> None:
    """Write a symbol's columns into its rows of a table."""
    if len(rows) == length and (np.diff(rows) == 1).all():
        table.update(own)
        return
    for name, values in own.items():
        if name not in table:
            table[name] = np.full(length, _unknown_among(values))
        table[name][rows] = values


def _unknown_among(values: NDArray[Any]) -> Any:
    return {"i": 0, "b": False}.get(values.dtype.kind, np.nan)


def _columns(
    series: SymbolRows, wanted: list[_Wanted], added: dict[str, Formula], times: Indices | None, splits: Sequence[Split]
) -> Columns:
    present = series.present
    if wanted[0].settings.log and (present.prices <= 0).any():
        raise UsageError(f"a price of {present.prices.min():g} has no logarithm; drop log=True")
    timeframes = [each.settings for each in wanted]
    spans = [next(iter(each.spans.values()), None) for each in wanted]
    stamps = None if times is None else times[present.rows]
    traced = trace_points(present, stamps, timeframes, spans, [each.root for each in added.values()], splits)
    tick_counts = None if present is series else np.cumsum(~np.isnan(series.prices))
    columns: Columns = {}
    for each, points in zip(wanted, traced, strict=True):
        columns |= _as_of_rows(_of_points(points, each), each.ending, points, tick_counts)
    for (name, formula), values in zip(added.items(), traced[0].values, strict=True):
        if name in columns:
            raise UsageError(f"there is a column {name!r} already; give the one in add another name")
        columns |= _as_of_rows({name: values == 1.0 if formula.is_truth else values}, "", traced[0], tick_counts)
    return columns


def _as_of_rows(of_points: Columns, ending: str, points: TracedPoints, tick_counts: Indices | None) -> Columns:
    """For each row, the value at the last point that was known by then. Some rows may have had no tick."""
    counts = tick_counts
    if points.known is not None:
        counts = points.known[1:] if tick_counts is None else points.known[tick_counts]
    if counts is None:
        return {name + ending: values for name, values in of_points.items()}
    return {name + ending: np.append(_unknown_among(values), values)[counts] for name, values in of_points.items()}


def _of_points(points: TracedPoints, wanted: _Wanted) -> Columns:
    """A value for each point."""
    starts = [0, *(turn.index for turn in points.turns)]
    states = [_NO_TREND, *(_state(turn, points) if isinstance(turn, Trend) else _NO_TREND for turn in points.turns)]
    lengths = np.diff([*starts, len(points.prices)])
    trend, pivot, pivot_row, slope, strength = (np.repeat(values, lengths) for values in np.array(states).T)
    for split in points.splits:  # The trend that stood then.
        end = next((start for start in starts if start >= split.points), None)
        slope[split.points : end] = Rescaling(split.ratio, wanted.settings.log).move(slope[split.points : end])
    columns = {"trend": trend.astype(np.int64), "age": np.arange(len(pivot)) - pivot, "pivot_index": pivot_row}
    columns |= {"slope": slope, "strength": strength}
    for ending, span in wanted.spans.items():
        lines = _lines(points, span, wanted.settings.log)
        columns |= {f"line_{name}{ending}": values for name, values in zip(COLUMNS, lines, strict=True)}
    return columns


def _lines(points: TracedPoints, span: int, is_log: bool) -> Grid:
    fitter = LineFitter(span)
    before, *stretches = np.split(np.ascontiguousarray(points.prices), [each.points for each in points.splits])
    parts = [fitter.trace(before, is_log)]
    for split, prices in zip(points.splits, stretches, strict=True):
        fitter.rescale(Rescaling(split.ratio, is_log))
        parts.append(fitter.trace(prices, is_log))
    lines = np.hstack(parts) if stretches else parts[0]
    starts = lines[COLUMNS.index("start")]
    values = lines[COLUMNS.index("value")]
    if not np.array_equal(points.rows, np.arange(len(points.rows))):
        is_known = ~np.isnan(starts)
        starts[is_known] = points.rows[starts[is_known].astype(np.int64)]
    if is_log:
        np.exp(values, out=values)
    return lines


def _state(trend: Trend, points: TracedPoints) -> tuple[float, ...]:
    return SIDES[trend.direction], trend.pivot_index, points.rows[trend.pivot_index], trend.slope, trend.strength
