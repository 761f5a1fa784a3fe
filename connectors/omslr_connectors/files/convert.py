"""Rows of text to ticks, a column at a time, with a reason for each row that is left out."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from datetime import tzinfo
from itertools import islice
from typing import Any

import numpy as np

from ..batch import Batch, encode_symbols
from ..model import NO_TIME
from ..protocol import as_id, is_symbol
from .bars import bars_from
from .bulk import BulkReader
from .columns import PriceColumns
from .dates import LocalClock
from .delimited import TextRows, split_block
from .labels import side_of
from .layout import Layout
from .numbers import parse_clean, parse_price, parse_quantity
from .rows import Row
from .survey import Column

_BATCH_ROWS = 1024


class Skipped(Counter[str]):
    def __init__(self) -> None:
        super().__init__()
        self.examples: dict[str, str] = {}

    def add(self, why: str, example: str) -> None:
        self[why] += 1
        self.examples.setdefault(why, example[:40])

    def __str__(self) -> str:
        reasons = "; ".join(f"{count:,} with {why} (such as {self.examples[why]!r})" for why, count in self.items())
        text = "skipped 1 row" if self.total() == 1 else f"skipped {self.total():,} rows"
        return f"{text}: {reasons}" if reasons else text


def _cells(rows: list[Row], column: Column) -> list[str]:
    return [row[column.position] for row in rows]


class Converter:
    """Gives a table's ticks in its own order. One side of a quote has NaN for the other, and as its price."""

    def __init__(self, layout: Layout, zone: tzinfo | None, direction: int, skipped: Skipped) -> None:
        self._layout = layout
        self._skipped = skipped
        self._clock = zone and LocalClock(zone, direction)
        used = [c for each in layout.series for c in (*each.columns, *(each.time.columns if each.time else ()))]
        last = max(column.position for column in (*used, layout.symbols, layout.kinds) if column)
        # A short row may be cut off inside its last field. Of series side by side, the later ones may just have ended.
        self._least_fields = 2 if len(layout.times) > 1 else min(last + 2, len(layout.columns))

    def batches(self) -> Iterator[Batch]:
        layout = self._layout
        rows = self._layout.rows
        above = self._layout.first_data_row
        if not (isinstance(rows, TextRows) and (bulk := BulkReader.for_layout(layout, bool(self._clock)))):
            yield from self._converted(islice(rows.read(), above, None))
            return
        for text in rows.blocks():
            if above:
                *titles, text = f"{text}\n".split("\n", above)
                above, text = above - len(titles), text.removesuffix("\n")
            block = bulk.read(text)
            yield from [block] if block else self._converted(iter(split_block(text, rows.delimiter or ",")))

    def _converted(self, rows: Iterator[Row]) -> Iterator[Batch]:
        while some := list(islice(rows, _BATCH_ROWS)):
            if set(map(len, some)) != {len(self._layout.columns)}:
                some = [row for row in some if self._fits(row)]
            if some and (batch := self._batch(some)):
                yield batch

    def _fits(self, row: Row) -> bool:
        width = len(self._layout.columns)
        if not any(map(str.strip, row)):
            return False
        if any(map(str.strip, row[width:])) or len(row) < self._least_fields:
            self._skipped.add("the wrong number of fields", ",".join(row))
            return False
        row += [""] * (width - len(row))
        return True

    def _batch(self, rows: list[Row]) -> Batch:
        layout = self._layout
        parts = []
        numbers = []
        symbols = list(map(str.strip, _cells(rows, layout.symbols))) if layout.symbols else None
        if symbols and layout.kinds:
            symbols = [f"{name} {kind}".strip() for name, kind in zip(symbols, _cells(rows, layout.kinds), strict=True)]
        ids = layout.ids and list(map(_id_of, _cells(rows, layout.ids)))
        is_unnamed = np.zeros(len(rows), bool)
        if symbols and not all(map(is_symbol, set(symbols))):
            symbols = [" ".join(symbol.split()) for symbol in symbols]  # As with a space that does not break.
            is_unnamed |= [not is_symbol(symbol) for symbol in symbols]
        is_unnamed |= [each is False for each in ids] if ids else False
        stamps = {time: self._times(time, rows, symbols) for time in layout.times}
        is_counted = np.zeros(len(rows), bool)  # A row with no time counts once, however many series it has.
        for series in layout.series:
            times = stamps[series.time] if series.time else np.full(len(rows), NO_TIME)
            own = encode_symbols(symbols or [series.symbol or layout.symbol] * len(rows))
            batch, is_priced = self._priced(series, rows, Batch(*own, np.zeros(0), times, ids or None))
            is_good = is_priced & ~is_unnamed & ((times != NO_TIME) | (series.time is None))
            for at in np.flatnonzero(~is_good & ~is_counted).tolist():
                is_counted[at] = self._count(series, rows[at], times[at] == NO_TIME, is_unnamed[at])
            numbers.append(np.flatnonzero(is_good))
            parts.append(batch if is_good.all() else batch[is_good])
        return parts[0] if len(parts) == 1 else Batch.join(parts)[np.argsort(np.concatenate(numbers), kind="stable")]

    def _times(self, time: Any, rows: list[Row], symbols: list[str] | None) -> Any:
        cells = time.cells(rows)
        clock = self._clock
        if times := time.parse_all(cells, bool(clock)):
            return np.array(times, np.int64)
        parsed = {cell: time.parse(cell, bool(clock)) or (NO_TIME, False) for cell in dict.fromkeys(cells)}
        owners = symbols or [str(time.columns[0].position)] * len(rows)
        moments = zip(map(parsed.__getitem__, cells), owners, strict=True)
        return np.array(
            [clock.to_utc(at, owner) if clock and is_local else at for (at, is_local), owner in moments], np.int64
        )

    def _numbers(self, cells: list[str]) -> Any:
        mark = self._layout.decimal
        if clean := parse_clean(cells, mark):
            return np.array(clean)
        return np.array([math.nan if type(price := parse_price(cell, mark)) is str else price for cell in cells])

    def _priced(self, series: PriceColumns, rows: list[Row], batch: Batch) -> tuple[Batch, Any]:
        prices, *quotes = [self._numbers(_cells(rows, column)) for column in series.columns]
        if series.side:
            sides = np.array(list(map(side_of, _cells(rows, series.side))))
            quotes = [np.where(sides == side, prices, np.nan) for side in ("bid", "ask")]
        elif not series.price:
            quotes = [prices, *quotes]
        if quotes:
            mids = (quotes[0] + quotes[1]) / 2
            prices = np.where(np.isnan(prices), mids, prices) if series.price and not series.side else mids
        mark = self._layout.decimal
        fields = {name: _cells(rows, column) for name, column in series.bar.items()}
        bar = {
            name: parse_clean(cells, mark) or [parse_quantity(c, mark) for c in cells] for name, cells in fields.items()
        }
        bids, asks = quotes or (None, None)
        is_priced: Any = ~np.isnan([prices, *quotes]).all(axis=0)
        for at in np.flatnonzero(is_priced & np.isnan(prices)).tolist():  # Junk is no unchanged side.
            is_priced[at] = bool(series.side) or "no price" in (
                parse_price(rows[at][c.position], mark) for c in series.columns[-2:]
            )
        return replace(batch, prices=prices, bids=bids, asks=asks, bars=bars_from(prices, bar)), is_priced

    def _count(self, series: PriceColumns, row: Row, has_no_time: bool, is_unnamed: bool) -> bool:
        """True if the whole row is at fault."""
        is_shared = len(self._layout.times) < 2
        price = row[series.columns[0].position]
        if not any(map(str.strip, row if is_shared else [price])):
            return is_shared
        if series.time and has_no_time:
            self._skipped.add("no readable time", series.time.cells([row])[0])
            return is_shared
        if is_unnamed:
            self._skipped.add("a bad symbol or id", ",".join(row))
            return True
        why = parse_price(price, self._layout.decimal)
        self._skipped.add(why if isinstance(why, str) else "no side", price)
        return False


def _id_of(cell: str) -> Any:
    try:
        return as_id(cell or None)
    except ValueError:
        return False


def with_standing_quotes(batches: Iterator[Batch], skipped: Skipped) -> Iterator[Batch]:
    """A row that changes one side leaves the other standing. The batches must be oldest first."""
    standing: dict[str, list[float]] = {}
    for batch in batches:
        if batch.bids is None or batch.asks is None:
            yield batch
            continue
        is_open = np.isnan(batch.prices)
        last_rows = np.zeros(len(batch.symbols), np.int64)
        last_rows[batch.codes] = np.arange(len(batch))
        for row in range(len(batch)) if is_open.any() else last_rows.tolist():
            quote = standing.setdefault(symbol := batch.symbols[batch.codes[row]], [math.nan] * 2)
            quote[:] = (
                old if new != new else new for old, new in zip(quote, (batch.bids[row], batch.asks[row]), strict=True)
            )
            if is_open[row]:
                batch.bids[row], batch.asks[row] = quote
                batch.prices[row] = sum(quote) / 2
                if math.isnan(sum(quote)):
                    skipped.add("only one side of a quote so far", symbol)
        yield batch[~np.isnan(batch.prices)] if is_open.any() else batch
