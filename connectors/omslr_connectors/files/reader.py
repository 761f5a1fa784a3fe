"""A price file as ticks."""

import csv
import os
import shutil
import sys
import tempfile
import weakref
import zipfile
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice, pairwise
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from ..batch import Batch
from ..errors import UsageError
from ..model import MAX_NAME_LENGTH, Tick
from ..times import SECOND
from .bulk import BulkReader
from .convert import Converter
from .dates import UnclearTime, zone_named
from .layout import Layout, ReadOptions
from .rows import SAMPLE_ROWS, open_rows, split_block
from .unpack import MAX_UNPACKED, check_size

_SORTED_BATCH_ROWS = 8192


class PriceFile:
    """Iterates over a file's ticks, oldest first; `-` is standard input. A file in time order is streamed.

    With `bars`, ticks have the volume, open, high and low that the file gives.
    """

    def __init__(self, path: str | os.PathLike[str], options: ReadOptions | None = None, bars: bool = False) -> None:
        self.name = os.fspath(path)
        self.skipped: Counter[str] = Counter()
        self._examples: dict[str, str] = {}
        self._options = options or ReadOptions()
        stem = "stdin" if self.name == "-" else Path(self.name.removesuffix(".gz").removesuffix(".zip")).stem
        symbol = "".join(char if char.isprintable() else "?" for char in stem)[:MAX_NAME_LENGTH]
        with self._explained():
            self._rows = open_rows(self.name if Path(self.name).is_file() and self.name != "-" else self._spool())
            self._layout = Layout(self._rows, self._options, symbol, bars)
            sample = list(islice(chain.from_iterable(self._in_file_order()), SAMPLE_ROWS))
        self._order, self.bar_length = _order_of(sample), _bar_length(sample)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (UsageError, UnclearTime) as error:
            raise UsageError(f"{self.name}: {error}") from None
        except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
            raise UsageError(f"{self.name}: {error.strerror}; check the path") from None
        except (
            OSError,
            EOFError,
            UnicodeError,
            zipfile.BadZipFile,
            zlib.error,
            csv.Error,
            SyntaxError,
            NotImplementedError,
        ) as error:
            raise UsageError(f"{self.name}: the file is damaged or cut short ({error}); fetch it again") from None

    def _spool(self) -> str:
        """A pipe can be read only once, and settling the layout may take a second look."""
        folder = tempfile.mkdtemp(prefix="stream-omslr-")  # Windows cannot open a temporary file a second time.
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        source = sys.stdin.fileno() if self.name == "-" else self.name
        with open(source, "rb", closefd=self.name != "-") as pipe, open(path := f"{folder}/input", "wb") as copy:
            while block := pipe.read(2**20):
                copy.write(block)
                check_size(copy.tell(), MAX_UNPACKED)
        return path

    @property
    def has_times(self) -> bool:
        return bool(self._layout.times)

    @property
    def has_opens(self) -> bool:
        return all("open" in series.bar for series in self._layout.series)

    @property
    def names_symbols(self) -> bool:
        """Whether symbols come from the file's content, not from its name."""
        return self._layout.symbols is not None or self._layout.series[0].symbol is not None

    def describe(self) -> str:
        """The columns chosen, in a line."""
        wide = f"{len(self._layout.series)} columns, one a symbol"
        parts = [f"price from {self._layout.series[0].title if len(self._layout.series) == 1 else wide}"]
        parts.append(
            "time from " + " and ".join(c.title for c in self._layout.times) if self._layout.times else "no times"
        )
        if bar := [column.title for name, column in self._layout.series[0].bar.items() if name != "close"]:
            parts.append(f"bars from {' '.join(bar)}" + ", adjusted alike" * ("close" in self._layout.series[0].bar))
        parts += [f"symbol from {self._layout.symbols.title}"] if self._layout.symbols else []
        parts += {"dmy": ["day first"], "mdy": ["month first"], "ymd": ["year first"]}.get(self._layout.date_order, [])
        parts += ["decimal comma"] if self._layout.decimal == "," else []
        parts += {"reversed": ["newest first, so reversed"], "mixed": ["sorted by time"]}.get(self._order, [])
        return f"{self.name}: {', '.join(parts)}"

    def describe_skipped(self) -> str:
        """What the last full reading left out, and why."""
        reasons = (f"{count:,} with {why} (such as {self._examples[why]!r})" for why, count in self.skipped.items())
        total = self.skipped.total()
        return f"{self.name}: skipped {total:,} row{'s' * (total != 1)}" + (f": {'; '.join(reasons)}" if total else "")

    def __iter__(self) -> Iterator[Tick]:
        return chain.from_iterable(self.batches())

    def batches_by_time(self) -> Iterator[Batch]:
        """Like `batches`, but a file that lists one symbol after another is merged by time."""
        if self._layout.symbols is None or not self._layout.times or not _is_grouped(self.batches()):
            return self.batches()
        return _sorted(Batch.join(list(self.batches())))

    def batches(self) -> Iterator[Batch]:
        """The ticks in columns. No batch is empty."""
        wanted, found = frozenset(self._options.symbols), False
        with self._explained():
            parts = self._in_file_order()
            batches: Iterator[Batch] = (part if isinstance(part, Batch) else Batch.of(part) for part in parts)
            if self._order != "forward":
                whole = Batch.join(list(batches))
                batches = _sorted(whole[::-1] if self._order == "reversed" else whole)
            for batch in batches:
                if batch := batch.only(wanted) if wanted else batch:
                    found = True
                    yield batch
            if not found:
                cause = (
                    f"none of {', '.join(wanted)} is in it"
                    if wanted
                    else self.describe_skipped().removeprefix(f"{self.name}: ")
                )
                raise UsageError(f"no prices were found ({cause}); check the file and the options")

    def _in_file_order(self) -> Iterator[Batch | list[Tick]]:
        zone = zone_named(self._options.timezone) if self._options.timezone else None
        converter = Converter(self._layout, zone)
        self.skipped, self._examples = converter.skipped, converter.examples
        delimiter, blocks = self._rows.delimiter, self._rows.text_blocks
        is_plain = (
            len(self._layout.series) == 1
            and len(self._layout.times) <= 1
            and self._layout.decimal == "."
            and zone is None
        )
        if not (is_plain and blocks and delimiter and delimiter != " "):
            yield from converter.batches(islice(self._rows.read(), self._layout.first_data_row, None))
            return
        symbol = self._layout.symbols or self._layout.series[0].symbol or self._layout.symbol
        bulk = BulkReader(
            delimiter, len(self._layout.columns), self._layout.series[0], next(iter(self._layout.times), None), symbol
        )
        above = self._layout.first_data_row
        for text in blocks():
            if above:
                *titles, text = f"{text}\n".split("\n", above)
                above, text = above - len(titles), text.removesuffix("\n")
            block = bulk.read(text)
            yield from [block] if block else converter.batches(iter(split_block(text, delimiter)))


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


def _bar_length(ticks: list[Tick]) -> int:
    """The nanoseconds that most steps of a symbol take, if those are a minute or more; otherwise 0."""
    times: dict[str, list[int]] = defaultdict(list)
    for tick in ticks:
        times[tick.symbol] += [] if tick.time is None else [tick.time]
    steps = Counter(after - before for each in times.values() for before, after in pairwise(sorted(each)))
    length, count = max(steps.items(), key=itemgetter(1), default=(0, 0))
    return length if 2 * count > steps.total() and length >= 60 * SECOND else 0


def _sorted(whole: Batch) -> Iterator[Batch]:
    whole = whole[np.argsort(whole.times, kind="stable")]
    return (whole[first : first + _SORTED_BATCH_ROWS] for first in range(0, len(whole), _SORTED_BATCH_ROWS))


def _is_grouped(batches: Iterator[Batch]) -> bool:
    """Whether a second symbol starts back in time, after the first has had a run of rows."""
    symbol, rows, last_time = None, 0, 0
    for batch in batches:
        symbol = symbol or batch.symbols[0]
        if batch.symbols != [symbol]:
            at = int(np.argmax(batch.codes != 0)) if batch.symbols[0] == symbol else 0
            return rows + at > 1 and batch.times[at] < (batch.times[at - 1] if at else last_time)
        rows, last_time = rows + len(batch), batch.times[-1]
    return False


def read_ticks(path: str | os.PathLike[str], **options: Any) -> Iterator[Tick]:
    """The ticks of a price file, oldest first. The options are those of `ReadOptions`."""
    return iter(PriceFile(path, ReadOptions(**options)))
