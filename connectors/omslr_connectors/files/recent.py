"""Each symbol's latest values, kept from batch to batch so that nothing depends on where a batch ends."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..batch import Batch


class Grouped(NamedTuple):
    """A batch's rows, symbol by symbol. Those of code n are `order[firsts[n]:stops[n]]`."""

    symbols: list[str]
    order: Any
    firsts: Any
    stops: Any

    @classmethod
    def of(cls, batch: Batch) -> "Grouped":
        order = np.argsort(batch.codes, kind="stable") if len(batch.symbols) > 1 else slice(None)
        counts = np.bincount(batch.codes)
        stops = counts.cumsum()
        return cls(batch.symbols, order, stops - counts, stops)

    def places_of(self, symbol: str) -> slice:
        code = self.symbols.index(symbol)
        return slice(self.firsts[code], self.stops[code])

    def places(self) -> Iterator[tuple[str, slice]]:
        return zip(self.symbols, map(slice, self.firsts.tolist(), self.stops.tolist()), strict=True)


class Recent:
    """A symbol's value number n is in column `n % depth` of its row."""

    def __init__(self, depth: int, kind: type = np.float64) -> None:
        self._depth = depth
        self._numbers: dict[str, int] = {}
        self._counts = np.zeros(0, np.int64)
        self._values: Any = np.zeros((0, depth), kind)

    def of(self, symbol: str) -> Any:
        """Oldest first."""
        (number,) = self._numbers_of([symbol])
        count = self._counts[number]
        return self._values[number].take(np.arange(max(count - self._depth, 0), count), mode="wrap")

    def before(self, grouped: Grouped, values: Any) -> Any:
        """For each of these grouped values, the one before it. A symbol's very first stands for itself."""
        numbers = self._numbers_of(grouped.symbols)
        counts = self._counts[numbers]
        earlier = np.roll(values, 1)
        lasts = self._values[numbers, (counts - 1) % self._depth]
        earlier[grouped.firsts] = np.where(counts, lasts, values[grouped.firsts])
        return earlier

    def add(self, grouped: Grouped, values: Any) -> None:
        numbers = self._numbers_of(grouped.symbols)
        counts = grouped.stops - grouped.firsts
        self._counts[numbers] += counts
        codes, back = np.nonzero(np.arange(self._depth) < counts[:, None])
        columns = (self._counts[numbers[codes]] - 1 - back) % self._depth
        self._values[numbers[codes], columns] = values[grouped.stops[codes] - 1 - back]

    def _numbers_of(self, symbols: list[str]) -> Any:
        numbers = [self._numbers.setdefault(symbol, len(self._numbers)) for symbol in symbols]
        if len(self._numbers) > len(self._counts):
            more = len(self._numbers)
            self._counts = np.pad(self._counts, (0, more))
            self._values = np.pad(self._values, ((0, more), (0, 0)))
        return np.array(numbers)
