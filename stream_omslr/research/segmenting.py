"""Segmenting each symbol of a file, whole."""

from collections.abc import Iterator
from datetime import UTC
from typing import Any

import numpy as np
from omslr_connectors.files import names
from omslr_connectors.files.reader import PriceFile
from omslr_connectors.times import format_time, zone_named

from ..engine.results import Segmentation
from ..errors import UsageError
from ..options.chosen import Options
from ..report.plots import MAX_PANELS, Panel
from ..report.records import remark, segmentation_record
from ..report.wording import counted
from ..trends.segment import explained_segmentation
from .jobs import END, Job, Placed, Progress
from .series import read_series
from .splits import describe_splits, idle_splits, splits_of


def segment_file(job: Job, progress: Progress) -> Iterator[Placed]:
    options = job.options
    log = options.log
    file = PriceFile(job.path, options.reading(), bars=bool(options.weights))
    if job.share and not file.names_symbols:
        return
    zone = zone_named(options.timezone) if options.timezone else UTC
    splits = splits_of(file, options.splits, zone)
    series, duplicates = read_series(file)
    count = 0
    if not job.share:
        yield (-1, 0), remark(file.describe())
        idle = [f"Warning: {job.name}: {doubt}." for doubt in idle_splits(splits, series) if job.is_alone]
        yield (-1, 0), remark("\n".join([file.describe_read(), *describe_splits(splits, series, zone), *idle]))
    for rank, (symbol, (prices, moments, weights)) in enumerate(series.items()):
        if rank % job.shares != job.share:
            continue
        progress(f"{job.name}: {symbol}")
        for split in splits.get(symbol, ()):
            if split.time <= moments[-1]:
                prices = np.where(moments < split.time, prices / split.ratio, prices)
            if weights is not None and names.bar_field(options.weights or "") == "volume":
                weights = np.where(moments < split.time, weights * split.ratio, weights)
        times = [None] * len(prices) if moments is None else moments.tolist()
        try:
            if log and prices.min() <= 0:
                raise UsageError(f"it has a price of {prices.min():g}, which has no logarithm; drop --log")
            fit, how = _fit(values := np.log(prices) if log else prices, moments, weights, options)
        except UsageError as error:
            yield (rank, 0), job.failure(f"{symbol}: {error}", 2)
            continue
        count += len(prices)
        x = options.x
        is_joined = options.joined or options.continuous
        is_plain = not (is_joined or x == "time" or fit.spikes or weights is not None)
        record = segmentation_record(
            symbol, fit, times, log, None if is_plain else values, weights, bool(options.continuous)
        )
        record |= {"chosen": how, "x": x, "joined": is_joined}
        if options.continuous:
            record |= {"is_exact": fit.is_exact, "lower_bound": fit.lower_bound}
        if options.ignore_spikes:
            record["spikes"] = [
                {"index": at, "time": format_time(times[at]), "price": float(prices[at])} for at in fit.spikes
            ]
        yield (rank, 0), record
        if options.plot and rank < MAX_PANELS:
            panel = Panel(_title(symbol, fit, options), prices, times, fit, log=log)
            panel.x = moments.view("M8[ns]") if x == "time" else None
            yield (rank, 0), {"event": "panels", "panels": [panel]}
    if count:
        yield (END, 0), {"event": "totals", "ticks": count}
    if not job.share:
        yield (END, 0), {"event": "totals", "duplicates": duplicates, "rejected": file.skipped.total(), "alerts": 0}


def _title(symbol: str, fit: Segmentation, options: Options) -> str:
    title = f"{symbol}: the best {counted(fit.k, 'segment')}"
    if options.joined:
        return f"{title}, joined"
    if options.continuous:
        title += " that meet"
    return title if fit.is_exact else f"{title} (not proved)"


def _fit(prices: Any, moments: Any, weights: Any, options: Options) -> tuple[Segmentation, str]:
    is_timed = options.x == "time"
    if is_timed and moments is None:
        raise UsageError("--x time needs times, and the file has none; name them with --time-column, or drop --x")
    asked = options.k, options.max_gmse, options.penalty
    x = moments.view("M8[ns]") if is_timed else None
    if options.weights and (weights is None or np.isnan(weights).any()):
        point = 0 if weights is None else np.isnan(weights).argmax()
        raise UsageError(f"{options.weights!r} has no number for point {point:,}; fill it in, with 0 to leave it out")
    limits = options.min_length, options.max_segments
    more: Any = {name: getattr(options, name) for name in ("continuous", "effort", "ignore_spikes")}
    fit, how = explained_segmentation(prices, *asked, x, *limits, weights=weights, **more)
    return fit.joined() if options.joined else fit, how
