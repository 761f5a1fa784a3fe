"""The paper's baseline: bottom-up merging, from Keogh and others' survey of time series segmentation."""

import heapq
from collections.abc import Iterator

import numpy as np

from ..compiler.records import Floats


def _error(prices: Floats) -> float:
    steps = np.arange(len(prices)) - (len(prices) - 1) / 2
    centred = prices - prices.mean()
    residuals = centred - steps * (steps @ centred) / (steps @ steps)
    return float(residuals @ residuals)


def bottom_up(prices: Floats, max_segments: int) -> Iterator[tuple[list[int], float]]:
    """Pivots and squared error for each k from `max_segments` down to 1.

    It starts from pairs of points (the last is a triple if need be), and always makes the merge of two neighbours
    that adds the least error.
    """
    starts = list(range(0, len(prices) - 1, 2))
    stop_of = dict(zip(starts, [*starts[1:], len(prices)], strict=True))
    start_before = dict(zip(starts[1:], starts, strict=False))
    errors = {start: _error(prices[start:stop]) for start, stop in stop_of.items()}
    merges: list[tuple[float, int, int, int, float]] = []

    def offer(pivot: int) -> None:
        if pivot in start_before:
            start = start_before[pivot]
            stop = stop_of[pivot]
            merged = _error(prices[start:stop])
            heapq.heappush(merges, (merged - errors[start] - errors[pivot], pivot, start, stop, merged))

    for pivot in starts[1:]:
        offer(pivot)
    while True:
        if len(stop_of) <= max_segments:
            yield sorted(start_before), sum(errors.values())
        while merges and (start_before.get(merges[0][1]), stop_of.get(merges[0][1])) != merges[0][2:4]:
            heapq.heappop(merges)  # A neighbour has merged since this was offered.
        if not merges:
            return
        _, pivot, start, stop, errors[start] = heapq.heappop(merges)
        del stop_of[pivot], start_before[pivot], errors[pivot]
        stop_of[start] = stop
        if stop in start_before:
            start_before[stop] = start
        offer(start)
        offer(stop)
