"""Ticks in columns, the form in which every source hands them over."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .model import BAR_FIELDS, NO_TIME, Tick


@dataclass(frozen=True, slots=True)
class Batch:
    """A row a tick. `codes` index `symbols`, which lists those that occur, in the order that they first do.

    A missing time is NO_TIME and a missing number NaN. A column that no tick has is None. `bars` has a column for each
    of BAR_FIELDS.

    >>> batch = Batch.of([Tick("A", 1.0), Tick("B", 2.0, 7), Tick("A", 3.0)])
    >>> batch.symbols, batch.codes.tolist(), [tick.time for tick in batch[1:]]
    (['A', 'B'], [0, 1, 0], [7, None])
    """

    symbols: list[str]
    codes: NDArray[np.int64]
    prices: NDArray[np.float64]
    times: NDArray[np.int64]
    ids: list[Any] | None = None
    bids: NDArray[np.float64] | None = None
    asks: NDArray[np.float64] | None = None
    id_spans: NDArray[np.int64] | None = None
    bars: NDArray[np.float64] | None = None

    @classmethod
    def of(cls, ticks: Sequence[Tick]) -> "Batch":
        opens = [tick.open for tick in ticks]
        return cls.from_lists(
            [tick.symbol for tick in ticks],
            [tick.price for tick in ticks],
            [tick.time for tick in ticks],
            [tick.id for tick in ticks],
            [tick.bid for tick in ticks],
            [tick.ask for tick in ticks],
            [tick.id_span for tick in ticks],
            [tick.volume for tick in ticks],
            opens,
            *([tick.high for tick in ticks], [tick.low for tick in ticks]) if any(opens) else (),
        )

    @classmethod
    def from_lists(cls, *columns: Sequence[Any]) -> "Batch":
        """One list for each field of `Tick`."""
        symbols, prices, times, ids, bids, asks, id_spans, *bar_fields = columns
        count = len(prices)
        has_quotes = bids.count(None) < count or asks.count(None) < count
        try:
            stamps = np.array(times, np.int64)
        except TypeError:
            stamps = np.array([NO_TIME if time is None else time for time in times], np.int64)
        return cls(
            *encode_symbols(symbols),
            np.array(prices, np.float64),
            stamps,
            list(ids) if any(ids) or ids.count(None) < count else None,
            np.array(bids, np.float64) if has_quotes else None,
            np.array(asks, np.float64) if has_quotes else None,
            np.array(id_spans, np.int64) if any(id_spans) else None,
            bar_columns(count, [None if field.count(None) == count else field for field in bar_fields]),
        )

    @classmethod
    def join(cls, batches: Sequence["Batch"]) -> "Batch":
        if len(batches) < 2:
            return batches[0] if batches else cls.of([])
        symbols = list(dict.fromkeys(chain.from_iterable(batch.symbols for batch in batches)))
        numbers = {symbol: number for number, symbol in enumerate(symbols)}

        def column(name: str, missing: Any = None, *width: int) -> Any:
            parts = [getattr(batch, name) for batch in batches]
            if all(part is None for part in parts):
                return None
            return np.concatenate(
                [
                    np.full((len(batch), *width), missing) if part is None else part
                    for batch, part in zip(batches, parts, strict=True)
                ]
            )

        codes = [
            batch.codes
            if batch.symbols == symbols[: len(batch.symbols)]
            else np.array([numbers[symbol] for symbol in batch.symbols], np.int64)[batch.codes]
            for batch in batches
        ]
        ids = [batch.ids or [None] * len(batch) for batch in batches] if any(batch.ids for batch in batches) else None
        return cls(
            symbols,
            np.concatenate(codes),
            column("prices"),
            column("times"),
            ids and list(chain.from_iterable(ids)),
            column("bids", math.nan),
            column("asks", math.nan),
            column("id_spans", 0),
            column("bars", math.nan, len(BAR_FIELDS)),
        )

    def __len__(self) -> int:
        return len(self.prices)

    def __getitem__(self, rows: slice | NDArray[Any]) -> "Batch":
        """By a slice, a mask or an array of row numbers."""
        if isinstance(rows, slice) and rows.indices(len(self)) == (0, len(self), 1):
            return self
        symbols = self.symbols
        codes = self.codes[rows]
        if len(symbols) > 1 or not len(codes):
            present, firsts = np.unique(codes, return_index=True)
            present = present[np.argsort(firsts)]
            renumbered = np.zeros(len(symbols), np.int64)
            renumbered[present] = np.arange(len(present))
            symbols, codes = [symbols[code] for code in present.tolist()], renumbered[codes]
        ids = self.ids
        if ids is not None:
            ids = ids[rows] if isinstance(rows, slice) else [ids[row] for row in np.arange(len(self))[rows].tolist()]
        columns = self.bids, self.asks, self.id_spans, self.bars
        optional: list[Any] = [None if part is None else part[rows] for part in columns]
        return Batch(symbols, codes, self.prices[rows], self.times[rows], ids, *optional)

    def rows_of(self, symbols: frozenset[str]) -> slice | NDArray[np.bool_]:
        is_wanted = np.array([symbol in symbols for symbol in self.symbols], bool)
        return slice(None) if is_wanted.all() else is_wanted[self.codes]

    def only(self, symbols: frozenset[str]) -> "Batch":
        return self[self.rows_of(symbols)]

    def renamed(self, symbol: str) -> "Batch":
        return replace(self, symbols=[symbol], codes=np.zeros_like(self.codes))

    def time_list(self) -> list[Any]:
        return _with_none(self.times, self.times == NO_TIME)

    def lists(self) -> dict[str, list[Any]]:
        """The columns that any tick has, as plain values, by the names of `Tick`'s fields."""
        symbols = self.symbols
        columns = {
            "symbol": symbols * len(self) if len(symbols) == 1 else [symbols[code] for code in self.codes.tolist()],
            "price": self.prices.tolist(),
            "time": self.time_list() if (self.times != NO_TIME).any() else None,
            "id": self.ids,
            "bid": None if self.bids is None else _with_none(self.bids, np.isnan(self.bids)),
            "ask": None if self.asks is None else _with_none(self.asks, np.isnan(self.asks)),
            "id_span": None if self.id_spans is None else self.id_spans.tolist(),
        }
        for name, values in zip(BAR_FIELDS, () if self.bars is None else self.bars.T, strict=False):
            is_missing = np.isnan(values)
            columns[name] = None if is_missing.all() else _with_none(values, is_missing)
        return {name: values for name, values in columns.items() if values is not None}

    def __iter__(self) -> Iterator[Tick]:
        columns = self.lists()
        names = Tick.__struct_fields__
        used = names[: max(map(names.index, columns)) + 1]
        return map(Tick, *(columns.get(name, repeat(0 if name == "id_span" else None)) for name in used))


def bar_columns(count: int, fields: Sequence[Any]) -> NDArray[np.float64] | None:
    """From a sequence or None for each of the first BAR_FIELDS."""
    bars = None
    for at, values in enumerate(fields):
        if values is not None:
            bars = np.full((count, len(BAR_FIELDS)), math.nan) if bars is None else bars
            bars[:, at] = values
    return bars


def encode_symbols(symbols: Sequence[str]) -> tuple[list[str], NDArray[np.int64]]:
    numbers = {symbol: number for number, symbol in enumerate(dict.fromkeys(symbols))}
    if len(numbers) == 1:
        return list(numbers), np.zeros(len(symbols), np.int64)
    return list(numbers), np.fromiter(map(numbers.__getitem__, symbols), np.int64, len(symbols))


def _with_none(values: NDArray[Any], is_missing: NDArray[np.bool_]) -> list[Any]:
    return (np.where(is_missing, None, values) if is_missing.any() else values).tolist()  # type: ignore[call-overload]
