"""Zeros that stand for missing prices. A true zero is one that the series comes near by its usual steps."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..batch import Batch
from .convert import Skipped

# Prices before a zero. With too few, the first ones after it count too.
_LOOKED_AT = 50
_FEWEST = 10
_FAR = 10.0  # In usual steps.


def missing_zeros(prices: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Of one symbol, oldest first."""
    is_missing = prices == 0
    if is_missing.any():
        rows = np.flatnonzero(~is_missing & ~np.isnan(prices))
        befores, run = np.unique(np.searchsorted(rows, np.flatnonzero(is_missing)), return_inverse=True)
        nears = ((prices[rows[max(at - _LOOKED_AT, 0) : max(at, _FEWEST)]], at) for at in befores.tolist())
        is_missing[is_missing] = np.array([_is_far(near, at) for near, at in nears])[run]
    return is_missing


def _is_far(near: NDArray[np.float64], count_before: int) -> bool:
    steps = np.abs(np.diff(near))
    if not steps.any() or near.min() < 0:
        return False
    return bool(near[min(max(count_before, 1), len(near)) - 1] > _FAR * np.median(steps[steps > 0]))


def without_missing_zeros(batches: Iterator[Batch], skipped: Skipped) -> Iterator[Batch]:
    """A mid is missing if either side of its quote is."""
    before = Batch.of([])
    for batch in batches:
        is_mid = (
            batch.bids is not None and batch.asks is not None and (2 * batch.prices == batch.bids + batch.asks).all()
        )
        sides = ("bids", "asks") if is_mid else ("prices",)
        if not any((getattr(batch, side) == 0).any() for side in sides):
            yield (before := batch)
            continue
        both = Batch.join([before, batch])
        new = slice(len(before), None)
        is_missing = np.zeros(len(both), bool)
        for rows in np.split(np.argsort(both.codes, kind="stable"), np.cumsum(np.bincount(both.codes))[:-1]):
            is_missing[rows] = np.any([missing_zeros(getattr(both, side)[rows]) for side in sides], axis=0)
        for code in both.codes[new][is_missing[new]].tolist():
            skipped.add("0 for a missing price, which --keep-zeros would take", both.symbols[code])
        before = both[~is_missing][-_LOOKED_AT * len(both.symbols) :]
        yield batch[~is_missing[new]]
