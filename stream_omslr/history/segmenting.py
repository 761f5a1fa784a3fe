"""Segmenting each symbol of a file, whole."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from omslr_connectors.files.reader import PriceFile

from ..engine.results import Segmentation
from ..engine.streaming import segment
from ..errors import UsageError
from ..report.plots import MAX_PANELS, Panel
from ..report.records import note, segmentation_record
from ..trends.choose import HOW, chosen_segmentation
from .jobs import END, Job, Placed, Progress
from .series import read_series


def segment_file(job: Job, progress: Progress) -> Iterator[Placed]:
    file, options, log = PriceFile(job.path, job.reading), job.options, job.options.get("log", False)
    if job.share and not file.names_symbols:
        return
    (series, duplicates), count = read_series(file), 0
    if not job.share:
        yield (-1, 0), note(file.describe())
        yield (-1, 0), note(file.describe_read())
    for rank, (symbol, (prices, moments)) in enumerate(series.items()):
        if rank % job.shares != job.share:
            continue
        progress(f"{job.name}: {symbol}")
        times = [None] * len(prices) if moments is None else moments.tolist()
        try:
            if log and prices.min() <= 0:
                raise UsageError(f"it has a price of {prices.min():g}, which has no logarithm; drop --log")
            fit, how = _fit(np.log(prices) if log else prices, options)
        except UsageError as error:
            yield (rank, 0), job.failure(f"{symbol}: {error}", 2)
            continue
        count += len(prices)
        yield (rank, 0), segmentation_record(symbol, fit, times, log) | {"chosen": how}
        if options.get("plot") and rank < MAX_PANELS:
            title = f"{symbol}: the best {fit.k} segment{'s' * (fit.k > 1)}"
            yield (rank, 0), {"event": "panels", "panels": [Panel(title, prices, times, fit, log=log)]}
    if count:
        yield (END, 0), {"event": "totals", "ticks": count}
    if not job.share:
        yield (END, 0), {"event": "totals", "duplicates": duplicates, "rejected": file.skipped.total(), "alerts": 0}


def _fit(prices: Any, options: dict[str, Any]) -> tuple[Segmentation, str]:
    k, bound, most = options.get("k"), options.get("max_gmse"), options.get("max_segments")
    min_length = options.get("min_length", 2)
    if k is not None or bound is not None:
        how = "as asked" if bound is None else f"the fewest with a GMSE of at most {bound:g}"
        return segment(prices, k, max_gmse=bound, min_length=min_length, max_segments=most), how
    fit, tried = chosen_segmentation(prices, min_length, most)
    return fit, f"chosen from 1 to {tried}: {HOW}"
