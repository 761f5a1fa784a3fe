"""Zeros that stand for missing prices. A true zero is one that the series comes near by its usual steps."""

from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from ..batch import Batch
from .convert import Skipped
from .recent import Grouped, Recent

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


def without_missing_zeros(
    batches: Iterator[Batch], again: Callable[[], Iterator[Batch]], are_mids: bool, skipped: Skipped
) -> Iterator[Batch]:
    """A mid is missing if either side of its quote is. `again` reads the same batches once more."""
    columns = [_Column(name, again) for name in (("bids", "asks") if are_mids else ("prices",))]
    for batch in batches:
        is_missing = np.any([column.missing_in(batch) for column in columns], axis=0)
        for code in batch.codes[is_missing].tolist():
            skipped.add("0 for a missing price, which --keep-zeros would take", batch.symbols[code])
        yield batch[~is_missing] if is_missing.any() else batch


class _Column:
    """Judges the zeros of a column of batches as `missing_zeros` would judge them in the whole."""

    def __init__(self, name: str, again: Callable[[], Iterator[Batch]]) -> None:
        self._name = name
        self._again = again
        self._recent = Recent(_LOOKED_AT)
        self._ahead: Iterator[Batch] | None = None
        self._firsts: dict[str, list[float]] = defaultdict(list)

    def missing_in(self, batch: Batch) -> NDArray[np.bool_]:
        values = getattr(batch, self._name)
        is_missing = values == 0
        for code in np.unique(batch.codes[is_missing]).tolist():
            rows = np.flatnonzero(batch.codes == code)
            is_missing[rows] = self._missing_among(batch.symbols[code], values[rows])
        if priced := self._priced(batch):
            grouped = Grouped.of(priced)
            self._recent.add(grouped, getattr(priced, self._name)[grouped.order])
        return is_missing

    def _priced(self, batch: Batch) -> Batch:
        is_priced = np.abs(getattr(batch, self._name)) > 0
        return batch if is_priced.all() else batch[is_priced]

    def _missing_among(self, symbol: str, values: NDArray[np.float64]) -> NDArray[np.bool_]:
        earlier = self._recent.of(symbol)
        so_far = len(earlier) + np.count_nonzero(np.abs(values) > 0)
        later = self._first_prices(symbol)[so_far:] if so_far < _FEWEST else []
        return missing_zeros(np.concatenate([earlier, values, later]))[len(earlier) :][: len(values)]

    def _first_prices(self, symbol: str) -> list[float]:
        """A second reading runs ahead for them, so that no row has to wait in memory."""
        self._ahead = self._ahead or self._again()
        while len(self._firsts[symbol]) < _FEWEST and (batch := next(self._ahead, None)) is not None:
            if priced := self._priced(batch):
                grouped = Grouped.of(priced)
                values = getattr(priced, self._name)[grouped.order]
                for name, places in grouped.places():
                    self._firsts[name] += values[places][: _FEWEST - len(self._firsts[name])].tolist()
        return self._firsts[symbol]
