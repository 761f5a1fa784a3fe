"""A price file as ticks."""

import csv
import os
import sys
import tempfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice, repeat
from operator import attrgetter, itemgetter
from pathlib import Path
from typing import Any

from ..model import Tick
from ..protocol import as_id, as_symbol
from . import names
from .columns import Series, price_series, symbol_column, time_columns, time_kind
from .dates import TimeParser, UnclearTime, date_order, zone_named
from .numbers import decimal_mark, first_ambiguous, parse_clean, parse_price
from .rows import SAMPLE_ROWS, Row, open_rows
from .survey import survey
from .unpack import MAX_UNPACKED, check_size

_BATCH_ROWS = 512


@dataclass(frozen=True)
class ReadOptions:
    """What settles a file that cannot speak for itself. Columns go by name, or by number from 1."""

    column: str | None = None
    time_column: str | None = None
    symbol_column: str | None = None
    wide: bool = False
    date_order: str | None = None
    decimal: str | None = None
    timezone: str | None = None
    symbols: Sequence[str] = ()


class PriceFile:
    """Iterates over a file's ticks, oldest first; `-` is standard input. A file in time order is streamed."""

    def __init__(self, path: str | os.PathLike[str], options: ReadOptions | None = None) -> None:
        self.name = os.fspath(path)
        self.skipped: Counter[str] = Counter()
        self._examples: dict[str, str] = {}
        self._options = options or ReadOptions()
        stem = "stdin" if self.name == "-" else Path(self.name.removesuffix(".gz").removesuffix(".zip")).stem
        self._symbol = "".join(char if char.isprintable() else "?" for char in stem)[:200]
        with self._explained():
            self._rows = open_rows(self.name if Path(self.name).is_file() and self.name != "-" else self._spool())
            self._choose_columns()
            self._decimal = self._options.decimal or self._find_decimal()
            self._date_order = self._options.date_order or self._find_date_order()
            self._order = _order_of(list(islice(chain.from_iterable(self._batches()), SAMPLE_ROWS)))

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, UnclearTime) as error:
            raise ValueError(f"{self.name}: {error}") from None
        except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
            raise ValueError(f"{self.name}: {error.strerror}; check the path") from None
        except (
            OSError,
            EOFError,
            zipfile.BadZipFile,
            zlib.error,
            csv.Error,
            SyntaxError,
            NotImplementedError,
        ) as error:
            raise ValueError(f"{self.name}: the file is damaged or cut short ({error}); fetch it again") from None

    def _spool(self) -> str:
        """A pipe can be read only once, and settling the layout may take a second look."""
        self._copy = tempfile.NamedTemporaryFile(prefix="stream-omslr-")  # noqa: SIM115
        with open(sys.stdin.fileno() if self.name == "-" else self.name, "rb", closefd=self.name != "-") as pipe:
            while block := pipe.read(2**20):
                self._copy.write(block)
                check_size(self._copy.tell(), MAX_UNPACKED)
        self._copy.flush()
        return self._copy.name

    def _choose_columns(self) -> None:
        options = self._options
        found = survey(list(islice(self._rows.read(), SAMPLE_ROWS)))
        self._first_data_row, self._columns = found.first_data_row, found.columns
        self._times = time_columns(self._columns, options.time_column)
        self._symbols = symbol_column(self._columns, options.symbol_column, self._times)
        rest = [column for column in self._columns if column not in self._times and column is not self._symbols]
        # A named column that is empty so far may be a symbol that was listed later.
        numeric = [
            c for c in rest if c.kind == "number" or (c.kind == "missing" and c.name and not names.is_known(c.name))
        ]
        self._series = price_series(numeric, self._columns, options.column, options.wide)
        ids = [column for column in rest if self._rows.is_json and column.name == "id"]
        self._ids = ids[0] if ids else None

    def _cells(self, positions: list[int]) -> Iterator[str]:
        for row in islice(self._rows.read(), self._first_data_row, None):
            yield from (row[at] for at in positions if at < len(row))

    def _find_decimal(self) -> str:
        chosen = [column for series in self._series for column in series.columns]
        cells = [cell for column in chosen for cell in column.cells]
        others = (cell.rstrip("%KMB ") for c in self._columns if c not in self._times for cell in c.cells)
        if mark := decimal_mark(cells) or decimal_mark(others):
            return mark
        example = first_ambiguous(cells)
        is_english = all(names.words(column.name)[:1] not in [(word,) for word in _FOREIGN] for column in chosen)
        if example and "." in example and self._rows.delimiter != ";" and is_english:
            return "."
        positions = [column.position for column in chosen]
        if mark := decimal_mark(self._cells(positions)):
            return mark
        example = example or first_ambiguous(self._cells(positions))
        if example and ("," in example or self._rows.delimiter == ";" or not is_english):
            raise ValueError(f"in {example!r} the mark may be decimal or for thousands; pass --decimal point or comma")
        return "."

    def _find_date_order(self) -> str:
        is_text = self._times and time_kind(self._times[0]) == "text"
        return date_order(self._cells([self._times[0].position])) if is_text else ""

    @property
    def has_times(self) -> bool:
        return bool(self._times)

    @property
    def names_symbols(self) -> bool:
        """Whether symbols come from the file's content, not from its name."""
        return self._symbols is not None or self._series[0].symbol is not None

    def describe(self) -> str:
        """The columns chosen, in a line."""
        wide = f"{len(self._series)} columns, one a symbol"
        parts = [f"price from {self._series[0].title if len(self._series) == 1 else wide}"]
        parts.append("time from " + " and ".join(c.title for c in self._times) if self._times else "no times")
        parts += [f"symbol from {self._symbols.title}"] if self._symbols else []
        parts += {"dmy": ["day first"], "mdy": ["month first"], "ymd": ["year first"]}.get(self._date_order, [])
        parts += ["decimal comma"] if self._decimal == "," else []
        parts += {"reversed": ["newest first, so reversed"], "mixed": ["sorted by time"]}.get(self._order, [])
        return f"{self.name}: {', '.join(parts)}"

    def describe_skipped(self) -> str:
        """What the last full reading left out, and why."""
        reasons = (f"{count:,} with {why} (such as {self._examples[why]!r})" for why, count in self.skipped.items())
        total = self.skipped.total()
        return f"{self.name}: skipped {total:,} row{'s' * (total != 1)}" + (f": {'; '.join(reasons)}" if total else "")

    def __iter__(self) -> Iterator[Tick]:
        return chain.from_iterable(self._ordered_batches())

    def by_time(self) -> Iterator[Tick]:
        """Like iterating, but a file that lists one symbol after another is merged by time."""
        if self._symbols is None or not self._times or not _is_grouped(iter(self)):
            return iter(self)
        return iter(sorted(self, key=attrgetter("time")))

    def _ordered_batches(self) -> Iterator[list[Tick]]:
        wanted, found = frozenset(self._options.symbols), False
        with self._explained():
            batches = self._batches()
            if self._order != "forward":
                ticks = list(chain.from_iterable(batches))
                ticks = ticks[::-1] if self._order == "reversed" else ticks
                batches = iter([sorted(ticks, key=attrgetter("time"))])
            for batch in batches:
                batch = [tick for tick in batch if tick.symbol in wanted] if wanted else batch
                found = found or bool(batch)
                yield batch
            if not found:
                cause = (
                    f"none of {', '.join(wanted)} is in it" if wanted else self.describe_skipped().partition(": ")[2]
                )
                raise ValueError(f"no prices were found ({cause}); check the file and the options")

    def _batches(self) -> Iterator[list[Tick]]:
        self.skipped.clear()
        zone = zone_named(self._options.timezone) if self._options.timezone else None
        parser = TimeParser(time_kind(self._times[0]) if self._times else "text", self._date_order, zone)
        parser.fit_unit(self._times[0].cells if self._times else ())
        rows = islice(self._rows.read(), self._first_data_row, None)
        while batch := list(islice(rows, _BATCH_ROWS)):
            if set(map(len, batch)) != {len(self._columns)}:
                batch = [row for row in batch if self._fits(row)]
            if batch:
                yield self._clean_batch(batch, parser) or [tick for row in batch for tick in self._row(row, parser)]

    def _skip(self, why: str, example: str) -> None:
        self.skipped[why] += 1
        self._examples.setdefault(why, example[:40])

    def _fits(self, row: Row) -> bool:
        width = len(self._columns)
        if not any(map(str.strip, row)):
            return False
        used = [*self._times, *filter(None, [self._symbols]), *(c for series in self._series for c in series.columns)]
        # A short row may be cut off inside its last field.
        if any(map(str.strip, row[width:])) or len(row) < min(max(column.position for column in used) + 2, width):
            self._skip("the wrong number of fields", ",".join(row))
            return False
        row += [""] * (width - len(row))
        return True

    def _time_cells(self, rows: list[Row]) -> list[str]:
        if len(self._times) == 1:
            return list(map(itemgetter(self._times[0].position), rows))
        day, clock = (column.position for column in self._times)
        digits = 4 if max(map(len, self._times[1].cells[:200])) <= 4 and self._times[1].kind == "number" else 6
        return [f"{row[day].strip()} {_pad_clock(row[clock].strip(), digits)}" for row in rows]

    def _clean_batch(self, rows: list[Row], parser: TimeParser) -> list[Tick] | None:
        """The fast way, a column at a time, for rows with nothing odd in them."""
        series = self._series[0]
        if len(self._series) > 1 or self._ids:
            return None
        columns: list[Any] = [
            parse_clean(list(map(itemgetter(c.position), rows)), self._decimal) for c in series.columns
        ]
        if None in columns:
            return None
        times: Any = repeat(None)
        if self._times:
            cells = self._time_cells(rows)
            times = parser.parse_clean(cells) or list(map(parser.parse, cells))
            if None in times:
                return None
        symbols: Any = repeat(series.symbol or self._symbol)
        if self._symbols:
            symbols = [row[self._symbols.position].strip() for row in rows]
            if not all(0 < len(symbol) <= 200 and symbol.isprintable() for symbol in set(symbols)):
                return None
        quotes = columns[-2:] if series.quotes else []
        prices = columns[0] if series.price else [(bid + ask) / 2 for bid, ask in zip(*quotes, strict=True)]
        return list(map(Tick, symbols, prices, times, repeat(None), *quotes))

    def _row(self, row: Row, parser: TimeParser) -> Iterator[Tick]:
        if not any(map(str.strip, row)):
            return
        time = None
        if self._times and (time := parser.parse(cell := self._time_cells([row])[0])) is None:
            return self._skip("no readable time", cell)
        try:
            symbol = self._symbols and as_symbol(row[self._symbols.position].strip())
            tick_id = self._ids and as_id(row[self._ids.position] or None)
        except ValueError:
            return self._skip("a bad symbol or id", ",".join(row))
        for series in self._series:
            if tick := self._tick(row, series, symbol or series.symbol or self._symbol, time, tick_id):
                yield tick

    def _tick(self, row: Row, series: Series, symbol: str, time: int | None, tick_id: Any) -> Tick | None:
        values: list[Any] = [parse_price(row[column.position], self._decimal) for column in series.columns]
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


_FOREIGN = (names.CLOSE | names.LAST | names.PRICE) - {"close", "closing", "last", "ltp", "settle", "price", "px"}


def _pad_clock(clock: str, digits: int) -> str:
    return clock.zfill(digits) if clock.isdigit() else clock


def _order_of(ticks: list[Tick]) -> str:
    """forward (late ticks and all), reversed or mixed, from each symbol's steps in time."""
    latest: dict[str, int] = {}
    ahead = back = 0
    for tick in ticks:
        if tick.time is not None:
            before = latest.get(tick.symbol, tick.time)
            ahead, back = ahead + (tick.time > before), back + (tick.time < before)
            latest[tick.symbol] = tick.time
    return "forward" if 2 * back <= ahead else "reversed" if 2 * ahead <= back else "mixed"


def _is_grouped(ticks: Iterator[Tick]) -> bool:
    """Whether a second symbol starts back in time, after the first has had a run of rows."""
    first = previous = next(ticks)
    for count, tick in enumerate(ticks, 1):
        if tick.symbol != first.symbol:
            return count > 1 and (tick.time or 0) < (previous.time or 0)
        previous = tick
    return False


def read_ticks(path: str | os.PathLike[str], **options: Any) -> Iterator[Tick]:
    """The ticks of a price file, oldest first. The options are those of `ReadOptions`."""
    return iter(PriceFile(path, ReadOptions(**options)))
