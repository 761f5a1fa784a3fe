"""Where each symbol of a file, a journal or a frame stands at its end."""

import os
import warnings
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from omslr_connectors.extras import require_extra
from omslr_connectors.files.layout import ReadOptions

from ..monitor.pipeline import Pipeline
from ..monitor.symbol_row import by_pace, row_of
from ..report import Record
from ..report.records import remark
from ..samples import resolve
from ..settings import ANY_SYMBOLS, DEFAULT_SPAN, DEFAULT_WINDOW, several_timeframes
from .features import frame_of
from .jobs import END, Job, Placed, Progress
from .price_history import Counted, PriceHistory
from .tables import like


def standings(pipeline: Pipeline) -> list[Record]:
    states = (state for each in pipeline.timeframes.values() for state in each.symbols.values())
    return [row_of(state, fits_line=True).for_scan() for state in states]


def _played(source: PriceHistory, progress: Progress) -> tuple[list[Record], list[Counted]]:
    source.values["span"] = source.values.get("span") or DEFAULT_SPAN
    source.values["also"] = [
        {k: v for k, v in each.items() if v or k != "span"} for each in source.values.get("also", ())
    ]
    counted: list[Counted] = []
    for run in source.stages(trades=False):
        for _ in run.outcomes:
            progress(f"{run.pipeline.symbols.tally.ticks:,} ticks")
        counted.append(run.counted())
    return standings(run.pipeline), counted


def scan_file(job: Job, progress: Progress) -> Iterator[Placed]:
    with closing(PriceHistory(job)) as source:
        records, counted = _played(source, progress)
        if source.file and source.remarks(counted):
            yield (END, 0), remark(f"{source.file.describe()}\n{source.describe_read()}")
        yield from (((END, 0), record) for record in (*records, {"event": "totals", **source.counts(counted)}))


def scan(
    data: Any,
    false_alarms: float | str = 2.0,
    *,
    span: int | str = DEFAULT_SPAN,
    max_segments: int = 10,
    min_length: int = 2,
    window: int | None = DEFAULT_WINDOW,
    symbol: str | None = None,
    log: bool = False,
    column: str | None = None,
    keep_zeros: bool = False,
    every: str | None = None,
    session: str | None = None,
    timezone: str | None = None,
) -> Any:
    """A DataFrame of where each symbol stands at its last point, the fastest line first.

    `data` is what `features` takes, or a path. The columns are those of the command's `scan` record.

    >>> scan({"A": [100 + point for point in range(60)], "B": [200 - 3 * point for point in range(60)]})["line_slope"]
    symbol
    B   -3.0
    A    1.0
    Name: line_slope, dtype: float64
    """
    pandas = require_extra("pandas", "pandas", "scan()")
    options: dict[str, Any] = {
        "false_alarms": false_alarms,
        "span": span,
        "max_segments": max_segments,
        "min_length": min_length,
    }
    options |= {"window": window, "log": log, "session": session, "timezone": timezone, "max_symbols": ANY_SYMBOLS}
    is_path = isinstance(data, str | os.PathLike)
    frame, name = (
        (None, os.fspath(data)) if is_path else (frame_of(data, symbol, column, keep_zeros, timezone), "the data")
    )
    reading = ReadOptions(column, timezone=timezone, symbols=[symbol] if symbol else (), keep_zeros=keep_zeros)
    job = Job(scan_file, resolve(name), name, reading, options | several_timeframes([every]))
    with closing(PriceHistory(job, frame)) as source:
        records, counted = _played(source, len)
        remarks = source.remarks(counted)
    if remarks:
        warnings.warn("; ".join(remarks), stacklevel=2)
    table = pandas.DataFrame(by_pace(records)).drop(columns="event").set_index("symbol")
    for times in "time", "line_start_time":
        table[times] = pandas.to_datetime(table[times], format="ISO8601", utc=True).dt.tz_convert(source.zone)
        table[times] = table[times].dt.tz_localize(None) if frame and frame.is_naive else table[times]
    return like(data, table, keeps_index=True)
