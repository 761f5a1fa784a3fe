"""Whole blocks of clean lines through NumPy's parser, or pyarrow's. Anything odd goes to the careful path."""

import re
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from ..batch import Batch, encode_symbols
from ..model import MAX_PRICE, NO_TIME
from ..protocol import is_symbol
from ..times import LATEST, epoch_unit, parse_time
from .bars import bars_from
from .columns import PriceColumns
from .layout import Layout
from .survey import Column

_ISO = re.compile(rb"(\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?)(Z|[-+]\d\d:\d\d)?")
_TIME_BYTES = 33  # One more than the longest that _ISO takes, so that a cut-off cell cannot match.
ARROW_FROM = 2**21  # Characters. Before that, importing pyarrow would cost more than it saves.


@cache
def _has_arrow() -> bool:
    return find_spec("pyarrow") is not None


class BulkReader:
    """For one series with decimal points, whose times are absent, whole epoch numbers, or ISO of one length."""

    def __init__(
        self, delimiter: str, width: int, series: PriceColumns, time: Column | None, symbol: Column | str
    ) -> None:
        self._delimiter = delimiter
        self._width = width
        self._series = series
        self._symbol = symbol
        fields = [(f"price{at}", "f8", column) for at, column in enumerate(series.columns)]
        fields += [(name, "f8", column) for name, column in series.bar.items()]
        if time:
            fields.append(("epoch", "i8", time) if time.kind == "number" else ("iso", f"S{_TIME_BYTES}", time))
        if isinstance(symbol, Column):
            fields.append(("symbol", "O", symbol))
        self._size = 0
        self._names = [name for name, _, _ in fields]
        self._format: dict[str, Any] = {
            "dtype": [(name, kind) for name, kind, _ in fields],
            "usecols": [column.position for _, _, column in fields],
        }

    @classmethod
    def for_layout(cls, layout: Layout, has_zone: bool) -> "BulkReader | None":
        (series, *others) = layout.series
        delimiter = layout.rows.delimiter
        time = series.time
        is_plain_time = time is None or (
            len(time.columns) == 1 and time.kind in (("epoch",) if has_zone else ("epoch", "text"))
        )
        if (
            others
            or series.side
            or layout.kinds
            or not is_plain_time
            or layout.decimal != "."
            or delimiter in (None, " ")
        ):
            return None
        symbol = layout.symbols or series.symbol or layout.symbol
        return cls(str(delimiter), len(layout.columns), series, time.columns[0] if time else None, symbol)

    def read(self, text: str) -> Batch | None:
        if '"' in text or not text or text.isspace():
            return None
        self._size += len(text)
        try:
            return self._block(
                self._with_arrow(text) if _has_arrow() and self._size > ARROW_FROM else self._with_numpy(text)
            )
        except (ValueError, OverflowError):
            return None

    def _with_numpy(self, text: str) -> Any:
        lines = text.split("\n")
        if text.count(self._delimiter) != (self._width - 1) * len(lines):
            raise ValueError("rows of other widths")
        return np.loadtxt(lines, delimiter=self._delimiter, comments=None, ndmin=1, **self._format)

    def _with_arrow(self, text: str) -> Any:
        """The same, several times faster."""
        import pyarrow
        from pyarrow import csv

        labels = [str(position) for position in self._format["usecols"]]
        kinds = {"epoch": pyarrow.int64(), "symbol": pyarrow.string()}
        if "iso" in self._names:
            first_row = text.partition("\n")[0].split(self._delimiter)
            position = self._format["usecols"][self._names.index("iso")]
            if position >= len(first_row) or not (match := _ISO.fullmatch(first_row[position].encode())):
                raise ValueError("not ISO 8601")
            kinds["iso"] = pyarrow.timestamp("us", "UTC" if match[2] else None)
        types = {label: kinds.get(name, pyarrow.float64()) for label, name in zip(labels, self._names, strict=True)}
        table = csv.read_csv(
            pyarrow.py_buffer(text.encode()),
            csv.ReadOptions(use_threads=False, column_names=list(map(str, range(self._width)))),
            csv.ParseOptions(delimiter=self._delimiter),
            csv.ConvertOptions(column_types=types, include_columns=labels, null_values=[]),
        )
        return {
            name: _from_arrow(table[label].combine_chunks(), name)
            for label, name in zip(labels, self._names, strict=True)
        }

    def _block(self, table: Any) -> Batch | None:
        numbers = [table[name] for name in self._names if name.startswith("price")]
        if not all(np.abs(column).max() <= MAX_PRICE for column in numbers):
            return None
        times = np.full(len(numbers[0]), NO_TIME)
        for name, convert in ("epoch", _epoch_times), ("iso", _iso_times):
            if name in self._names and (times := convert(table[name])) is None:
                return None
        if isinstance(self._symbol, str):
            symbols = [self._symbol]
            codes = np.zeros(len(times), np.int64)
        else:
            symbols, codes = encode_symbols(table["symbol"].tolist())
            if not all(is_symbol(symbol) and symbol == symbol.strip() for symbol in symbols):
                return None
        bids, asks = (side.copy() for side in numbers[-2:]) if self._series.quotes else (None, None)
        prices = numbers[0].copy() if self._series.price else (numbers[-2] + numbers[-1]) / 2
        bars = bars_from(prices, {name: table[name] for name in self._series.bar})
        return Batch(symbols, codes, prices, times, None, bids, asks, None, bars)


def _from_arrow(column: Any, name: str) -> Any:
    """pyarrow's own `to_numpy` imports pandas, which takes longer than reading a million rows."""
    if name == "symbol":
        return np.array(column.to_pylist(), object)
    kind = {"epoch": "i8", "iso": "datetime64[us]"}.get(name, "f8")
    return np.frombuffer(column.buffers()[1], kind, len(column), 8 * column.offset)


def _epoch_times(numbers: Any) -> Any:
    least = int(numbers.min())
    most = int(numbers.max())
    unit = epoch_unit(most)
    # Near 1970 the unit depends on the rest of the column.
    return numbers * unit if least > 3e8 and epoch_unit(least) == unit and most * unit <= LATEST else None


def _iso_times(cells: Any) -> Any:
    micros = cells.view(np.int64) if cells.dtype.kind == "M" else _iso_microseconds(cells)
    return None if micros is None or np.abs(micros).max() > LATEST // 1000 - 10**11 else micros * 1000


def _iso_microseconds(cells: Any) -> Any:
    """Every cell must have the first one's shape: the same marks and zone, and digits in the same places."""
    match = _ISO.fullmatch(cells[0])
    if match is None:
        return None
    letters = np.ascontiguousarray(cells).view(np.uint8).reshape(len(cells), _TIME_BYTES)
    is_digit = (letters[0] - np.uint8(ord("0")) <= 9) & (np.arange(_TIME_BYTES) < match.end(1))
    lowest = np.where(is_digit, ord("0"), letters[0]).astype(np.uint8)
    leeway = (9 * is_digit).astype(np.uint8)
    if not (letters - lowest <= leeway).all():
        return None
    micros = cells.astype(f"S{match.end(1)}").astype("datetime64[us]").view(np.int64)
    return micros + (parse_time(cells[0].decode()) // 1000 - int(micros[0]))
