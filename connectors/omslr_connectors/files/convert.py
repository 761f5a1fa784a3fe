"""Rows of text to ticks, with a reason for each row that is left out."""

from collections import Counter
from collections.abc import Iterator
from datetime import tzinfo
from itertools import islice, repeat
from operator import itemgetter
from typing import Any

import numpy as np
from msgspec.structs import replace

from ..model import BAR_FIELDS, Tick
from ..protocol import as_id, as_symbol, is_symbol
from .bars import bars_from
from .columns import Series, time_kind
from .dates import TimeParser
from .layout import Layout
from .numbers import parse_clean, parse_price, parse_quantity
from .rows import Row

_BATCH_ROWS = 512


class Converter:
    def __init__(self, layout: Layout, zone: tzinfo | None) -> None:
        self.skipped: Counter[str] = Counter()
        self.examples: dict[str, str] = {}
        self._layout = layout
        self._parser = TimeParser(time_kind(layout.times[0]) if layout.times else "text", layout.date_order, zone)
        self._parser.fit_unit(layout.times[0].cells if layout.times else ())

    def batches(self, rows: Iterator[Row]) -> Iterator[list[Tick]]:
        while batch := list(islice(rows, _BATCH_ROWS)):
            if set(map(len, batch)) != {len(self._layout.columns)}:
                batch = [row for row in batch if self._fits(row)]
            if batch:
                yield self._clean_batch(batch) or [tick for row in batch for tick in self._row(row)]

    def _skip(self, why: str, example: str) -> None:
        self.skipped[why] += 1
        self.examples.setdefault(why, example[:40])

    def _fits(self, row: Row) -> bool:
        width = len(self._layout.columns)
        if not any(map(str.strip, row)):
            return False
        used = [
            *self._layout.times,
            *filter(None, [self._layout.symbols]),
            *(c for series in self._layout.series for c in series.columns),
        ]
        # A short row may be cut off inside its last field.
        if any(map(str.strip, row[width:])) or len(row) < min(max(column.position for column in used) + 2, width):
            self._skip("the wrong number of fields", ",".join(row))
            return False
        row += [""] * (width - len(row))
        return True

    def _time_cells(self, rows: list[Row]) -> list[str]:
        if len(self._layout.times) == 1:
            return list(map(itemgetter(self._layout.times[0].position), rows))
        day, clock = (column.position for column in self._layout.times)
        digits = (
            4 if max(map(len, self._layout.times[1].cells[:200])) <= 4 and self._layout.times[1].kind == "number" else 6
        )
        return [f"{row[day].strip()} {_pad_clock(row[clock].strip(), digits)}" for row in rows]

    def _clean_batch(self, rows: list[Row]) -> list[Tick] | None:
        """The fast way, a column at a time, for rows with nothing odd in them."""
        series = self._layout.series[0]
        if len(self._layout.series) > 1 or self._layout.ids:
            return None
        columns: list[Any] = [
            parse_clean(list(map(itemgetter(c.position), rows)), self._layout.decimal) for c in series.columns
        ]
        if None in columns:
            return None
        times: Any = repeat(None)
        if self._layout.times:
            cells = self._time_cells(rows)
            times = self._parser.parse_clean(cells) or list(map(self._parser.parse, cells))
            if None in times:
                return None
        symbols: Any = repeat(series.symbol or self._layout.symbol)
        if self._layout.symbols:
            symbols = [row[self._layout.symbols.position].strip() for row in rows]
            if not all(map(is_symbol, set(symbols))):
                return None
        quotes = columns[-2:] if series.quotes else []
        prices = columns[0] if series.price else [(bid + ask) / 2 for bid, ask in zip(*quotes, strict=True)]
        if not series.bar:
            return list(map(Tick, symbols, prices, times, repeat(None), *quotes))
        bars = self._bars(rows, series, prices)
        return list(map(Tick, symbols, prices, times, repeat(None), *(quotes or [repeat(None)] * 2), repeat(0), *bars))

    def _bars(self, rows: list[Row], series: Series, prices: list[float]) -> list[list[float]]:
        """A list for each of BAR_FIELDS. What cannot be read is NaN, and costs no row."""
        mark, fields = self._layout.decimal, {}
        for name, column in series.bar.items():
            cells = list(map(itemgetter(column.position), rows))
            fields[name] = parse_clean(cells, mark) or [parse_quantity(cell, mark) for cell in cells]
        bars = bars_from(np.array(prices), fields)
        return [] if bars is None else bars.T.tolist()

    def _row(self, row: Row) -> Iterator[Tick]:
        if not any(map(str.strip, row)):
            return
        time = None
        if self._layout.times and (time := self._parser.parse(cell := self._time_cells([row])[0])) is None:
            return self._skip("no readable time", cell)
        try:
            symbol = self._layout.symbols and as_symbol(row[self._layout.symbols.position].strip())
            tick_id = self._layout.ids and as_id(row[self._layout.ids.position] or None)
        except ValueError:
            return self._skip("a bad symbol or id", ",".join(row))
        for series in self._layout.series:
            if tick := self._tick(row, series, symbol or series.symbol or self._layout.symbol, time, tick_id):
                bar = self._bars([row], series, [tick.price]) if series.bar else []
                yield replace(tick, **{name: value for name, (value,) in zip(BAR_FIELDS, bar, strict=False)})

    def _tick(self, row: Row, series: Series, symbol: str, time: int | None, tick_id: Any) -> Tick | None:
        values: list[Any] = [parse_price(row[column.position], self._layout.decimal) for column in series.columns]
        if series.quotes and all(isinstance(value, float) for value in values[-2:]):
            bid, ask = values[-2:]
            return Tick(
                symbol,
                values[0] if series.price and isinstance(values[0], float) else (bid + ask) / 2,
                time,
                tick_id,
                bid,
                ask,
            )
        if series.price and isinstance(values[0], float):
            return Tick(symbol, values[0], time, tick_id)
        why, column = next(
            (value, c) for value, c in zip(values, series.columns, strict=True) if isinstance(value, str)
        )
        self._skip(why, row[column.position])
        return None


def _pad_clock(clock: str, digits: int) -> str:
    return clock.zfill(digits) if clock.isdigit() else clock
