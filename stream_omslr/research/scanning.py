"""Where each symbol of a file, a journal or a frame stands at its end."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any

import numpy as np
from omslr_connectors.extras import require_extra
from omslr_connectors.model import LATEST

from ..errors import UsageError
from ..monitor.inputs import CloseBars
from ..monitor.pipeline import Pipeline
from ..report import Record
from ..report.records import remark
from ..samples import resolve
from ..settings import ANY_SYMBOLS, DEFAULT_SPAN, DEFAULT_WINDOW
from .features import frame_of
from .jobs import END, Job, Placed, Progress
from .keywords import options_from
from .period import Period
from .price_history import Counted, PriceHistory
from .screening import hits_among, record_of, standings
from .tables import like


def finish_bars(pipeline: Pipeline, period: Period) -> None:
    """Those that end with the period, though the tick that would finish them lies after it."""
    if any(each.symbols.interval for each in pipeline.timeframes.values()) and period.last < LATEST:
        symbols = list(pipeline.symbols)
        pipeline.offer(CloseBars(symbols, np.full(len(symbols), period.last + 1, np.int64)))


def _played(source: PriceHistory, progress: Progress) -> tuple[list[Record], list[Counted]]:
    source.values["span"] = source.values.get("span") or DEFAULT_SPAN
    source.values["also"] = [
        {k: v for k, v in each.items() if v or k != "span"} for each in source.values.get("also", ())
    ]
    source.drop_alerts()
    counted: list[Counted] = []
    for run in source.stages(trades=False):
        for timeframe in run.pipeline.timeframes.values():
            timeframe.tells_bends = False
        for _ in run.outcomes:
            progress(f"{run.pipeline.symbols.tally.ticks:,} ticks")
        counted.append(run.counted())
    if source.options.as_of is not None:
        finish_bars(run.pipeline, source.period)
    return standings(run.pipeline, source.screen, bool(source.options.plot)), counted


def scan_file(job: Job, progress: Progress) -> Iterator[Placed]:
    with closing(PriceHistory(job)) as source:
        records, counted = _played(source, progress)
        if source.file and (source.remarks(counted) or source.splits):
            yield (END, 0), remark(f"{source.file.describe()}\n{source.describe_read()}")
        yield from (((END, 0), record) for record in (*records, {"event": "totals", **source.counts(counted)}))


def scan(
    data: Any,
    false_alarms: float | str = 2.0,
    *,
    where: str | None = None,
    as_of: Any = None,
    param: Mapping[str, Any] | None = None,
    span: int | str = DEFAULT_SPAN,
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
    """A DataFrame of where each symbol stands at its last point, the fastest line first.

    `data` is what `features` takes, or a path. The columns are those of the command's `scan` record. With a list
    for `every`, a symbol has a row for each.

    `where` keeps the symbols for which a condition holds, and adds a column for each value that it used. `param` has
    numbers for it. `as_of` leaves out all after the end of a date, or after a time.

    >>> scan({"A": [100 + point for point in range(60)], "B": [200 - 3 * point for point in range(60)]})["line_slope"]
    symbol
    B   -3.0
    A    1.0
    Name: line_slope, dtype: float64
    """
    options = options_from(locals()).with_given({"max_symbols": ANY_SYMBOLS})
    pandas = require_extra("pandas", "pandas", "scan()")
    frame = None
    name = "the data"
    if isinstance(data, str | os.PathLike):
        name = os.fspath(data)
        options = options.with_given({"symbols": [symbol] if symbol else []})
    else:
        frame = frame_of(data, symbol, options)
    job = Job(scan_file, resolve(name), name, options)
    with closing(PriceHistory(job, frame)) as source:
        records, counted = _played(source, len)
        remarks = source.remarks(counted)
    if remarks:
        warnings.warn("; ".join(remarks), stacklevel=2)
    if not records:
        raise UsageError(f"{name} has no prices by {as_of}; choose a later date")
    table = pandas.DataFrame(map(record_of, hits_among(records)), columns=list(record_of(records[0])))
    table = table.drop(columns="event").set_index("symbol")
    for times in "time", "line_start_time":
        table[times] = pandas.to_datetime(table[times], format="ISO8601", utc=True).dt.tz_convert(source.zone)
        table[times] = table[times].dt.tz_localize(None) if frame and frame.is_naive else table[times]
    return like(data, table, keeps_index=True)
