"""Segmenting each symbol of a file, whole."""

import math
import warnings
from collections.abc import Iterator
from datetime import UTC
from typing import Any, NamedTuple

import numpy as np
from omslr_connectors.files import names
from omslr_connectors.files.reader import DataFile, PriceFile
from omslr_connectors.times import format_time, zone_named

from ..compiler.records import Floats, Indices
from ..engine.results import Segmentation
from ..errors import UsageError
from ..options.chosen import Options
from ..report import Record
from ..report.plots import MAX_PANELS, Panel
from ..report.records import remark, segmentation_record
from ..report.wording import counted
from ..trends.segment import explained_segmentation
from .jobs import END, Job, Placed, Progress
from .series import read_series
from .splits import describe_splits, idle_splits, splits_of


class Points(NamedTuple):
    prices: Floats
    moments: Indices | None
    weights: Floats | None
    x: Any  # What the lines are fitted over, if not the index.


class Reading(NamedTuple):
    by_symbol: dict[str, Points]
    remarks: list[str]
    duplicates: int = 0
    rejected: int = 0


def _read_curves(job: Job) -> Reading:
    curves = DataFile(job.path).curves(job.options.reading(), job.options.x)
    by_symbol = {symbol: Points(each.y, None, each.weights, each.x) for symbol, each in curves.by_symbol.items()}
    said = f"{job.name}: {curves.y_name!r} over {curves.x_name!r}, skipped {counted(curves.skipped, 'row')}"
    return Reading(by_symbol, [said], rejected=curves.skipped)


def _read_prices(job: Job) -> Reading:
    options = job.options
    file = PriceFile(job.path, options.reading(), bars=bool(options.weights))
    if job.share and not file.names_symbols:
        return Reading({}, [])
    zone = zone_named(options.timezone) if options.timezone else UTC
    splits = splits_of(file, options.splits, zone)
    series, duplicates = read_series(file)
    by_symbol = {}
    for symbol, (prices, moments, weights) in series.items():
        for split in splits.get(symbol, ()):
            if split.time <= moments[-1]:
                prices = np.where(moments < split.time, prices / split.ratio, prices)
            if weights is not None and names.bar_field(options.weights or "") == "volume":
                weights = np.where(moments < split.time, weights * split.ratio, weights)
        x = moments.view("M8[ns]") if options.x == "time" and moments is not None else None
        by_symbol[symbol] = Points(prices, moments, weights, x)
    idle = [f"Warning: {job.name}: {doubt}." for doubt in idle_splits(splits, series) if job.is_alone]
    remarks = [file.describe(), "\n".join([file.describe_read(), *describe_splits(splits, series, zone), *idle])]
    return Reading(by_symbol, remarks, duplicates, file.skipped.total())


def segment_file(job: Job, progress: Progress) -> Iterator[Placed]:
    options = job.options
    reading = _read_prices(job) if options.x in ("index", "time") else _read_curves(job)
    if not job.share:
        yield from (((-1, 0), remark(text)) for text in reading.remarks)
    count = 0
    for rank, (symbol, points) in enumerate(reading.by_symbol.items()):
        if rank % job.shares != job.share:
            continue
        progress(f"{job.name}: {symbol}")
        try:
            with warnings.catch_warnings(record=True, action="always", category=UserWarning) as doubts:
                record, panel = _segmented(symbol, points, options)
        except UsageError as error:
            yield (rank, 0), job.failure(f"{symbol}: {error}", 2)
            continue
        count += len(points.prices)
        for doubt in dict.fromkeys(str(each.message) for each in doubts or ()):
            yield (rank, 0), remark(f"Warning: {symbol}: {doubt}.")
        yield (rank, 0), record
        if options.plot and rank < MAX_PANELS:
            yield (rank, 0), {"event": "panels", "panels": [panel]}
    if count:
        yield (END, 0), {"event": "totals", "ticks": count}
    if not job.share:
        yield (END, 0), {"event": "totals", "duplicates": reading.duplicates, "rejected": reading.rejected, "alerts": 0}


def _segmented(symbol: str, points: Points, options: Options) -> tuple[Record, Panel]:
    prices, moments, weights, x = points
    times = [None] * len(prices) if moments is None else moments.tolist()
    fit, how = _fit(points, options)
    is_joined = options.joined or options.continuous
    is_plain = not (is_joined or x is not None or fit.spikes or weights is not None)
    values = None
    if not is_plain:
        values = np.log(prices) if options.log else prices
    record = segmentation_record(symbol, fit, times, options.log, values, weights, bool(options.continuous))
    record |= {"chosen": how, "x": options.x, "joined": is_joined}
    if options.continuous:
        record |= {"is_exact": fit.is_exact, "lower_bound": fit.lower_bound}
    if options.ignore_spikes:
        record["spikes"] = [
            {"index": at, "time": format_time(times[at]), "price": float(prices[at])} for at in fit.spikes
        ]
    panel = Panel(_title(symbol, fit, options), prices, times, fit, log=options.log, x=x, is_joined=is_joined)
    is_curve = options.x not in ("index", "time")
    panel.x_name = options.x if is_curve else ""
    if is_curve or options.intervals or options.corners == "anywhere":
        extents = fit.extents(options.intervals)
        _add_extents(record, extents, options.x == "time")
        panel.intervals = list(zip(extents.get("start_low", []), extents.get("start_high", []), strict=True))[1:]
    return record, panel


def _add_extents(record: Record, extents: dict[str, list[float]], is_timed: bool) -> None:
    parts = record["segments"]
    for name, values in extents.items():
        for part, value in zip(parts, values, strict=True):
            if not math.isfinite(value):
                part[name] = None
            else:
                part[name] = format_time(round(value * 10**6) * 1000) if is_timed and name != "slope_error" else value
    record["corners"] = [part["start_x"] for part in parts[1:]]
    if "start_low" in extents:
        record["intervals"] = [[part["start_low"], part["start_high"]] for part in parts[1:]]


def _title(symbol: str, fit: Segmentation, options: Options) -> str:
    title = f"{symbol}: the best {counted(fit.k, 'segment')}"
    if options.joined:
        return f"{title}, joined"
    if options.continuous:
        title += " that meet"
    return title if fit.is_exact else f"{title} (not proved)"


def _fit(points: Points, options: Options) -> tuple[Segmentation, str]:
    prices, _, weights, x = points
    if options.log and prices.min() <= 0:
        raise UsageError(f"it has a price of {prices.min():g}, which has no logarithm; drop --log")
    if options.x == "time" and x is None:
        raise UsageError("--x time needs times, and the file has none; name them with --time-column, or drop --x")
    if options.weights and (weights is None or np.isnan(weights).any()):
        point = 0 if weights is None else np.isnan(weights).argmax()
        raise UsageError(f"{options.weights!r} has no number for point {point:,}; fill it in, with 0 to leave it out")
    asked = options.k, options.max_gmse, options.penalty
    limits = options.min_length, options.max_segments
    more: Any = {name: getattr(options, name) for name in ("continuous", "corners", "effort", "ignore_spikes")}
    fit, how = explained_segmentation(prices, *asked, x, *limits, options.log, weights=weights, **more)
    return fit.joined() if options.joined else fit, how
