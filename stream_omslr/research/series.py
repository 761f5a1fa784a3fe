"""Each symbol of a file as one whole series."""

from collections import defaultdict
from typing import Any

import numpy as np
from omslr_connectors.batch import Batch
from omslr_connectors.files.reader import PriceFile

from ..monitor.admission import DROPPED
from ..monitor.repeats import SeenIds


def read_series(file: PriceFile) -> tuple[dict[str, tuple[Any, Any, Any]], int]:
    """Prices, times and volumes (None without them) by symbol, and the number of repeats left out.

    Late ticks are put in their place.
    """
    whole = Batch.join(list(file.batches()))
    kept = whole if whole.ids is None else whole[_are_new(whole)]
    parts: Any = [slice(None)]
    if len(kept.symbols) > 1 or (kept.times[1:] < kept.times[:-1]).any():
        parts = np.split(np.lexsort((kept.times, kept.codes)), np.cumsum(np.bincount(kept.codes))[:-1])
    series = {
        symbol: (
            kept.prices[rows],
            kept.times[rows] if file.has_times else None,
            None if kept.bars is None else kept.bars[rows, 0],
        )
        for symbol, rows in zip(kept.symbols, parts, strict=True)
    }
    return series, len(whole) - len(kept)


def _are_new(batch: Batch) -> Any:
    seen: dict[str, SeenIds] = defaultdict(SeenIds)
    return np.array([t.id is None or seen[t.symbol].judge(t.id, t.time, t.price) != DROPPED for t in batch], bool)
