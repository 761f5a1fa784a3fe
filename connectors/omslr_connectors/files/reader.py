"""A price file as ticks."""

import csv
import logging
import os
import shutil
import sys
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ..batch import Batch
from ..errors import UsageError
from ..model import Tick
from ..splits import Splits
from ..times import SECOND
from . import names
from .audit import Audit, doubts_about, refuse_if_run_together, steps_of, zone_doubts
from .convert import Converter, Skipped, with_standing_quotes
from .curve import Curves, curves_in
from .dates import UnclearTime
from .jumps import SplitFinder, listed_splits
from .layout import Layout, ReadOptions, layouts_of
from .rows import SAMPLE_ROWS
from .tables import open_tables
from .unpack import MAX_UNPACKED, check_size
from .zeros import without_missing_zeros

log = logging.getLogger("omslr_connectors")

MAX_SORTED = 100_000_000
_MOST_SAMPLED = 300_000
_SORTED_BATCH_ROWS = 8192
_NO_SPLIT = frozenset(["", "0", "0.0", "1", "1.0"])


class DataFile:
    """A file that can be read more than once; `-` is standard input. A `copy` is read in its place."""

    def __init__(self, path: str | os.PathLike[str], copy: str | None = None) -> None:
        self.name = os.fspath(path)
        self._stem = "stdin" if self.name == "-" else Path(self.name.removesuffix(".gz").removesuffix(".zip")).stem
        with self._explained():
            self._path = copy or (self.name if Path(self.name).is_file() and self.name != "-" else self._spool())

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

    def curves(self, options: ReadOptions, x: str) -> Curves:
        with self._explained():
            return curves_in(open_tables(self._path), options, x, self._stem)


class PriceFile(DataFile):
    """Iterates over a file's ticks, oldest first; `-` is standard input. A file in time order is streamed.

    With `bars`, ticks have the volume, open, high and low that the file gives.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        options: ReadOptions | None = None,
        bars: bool = False,
        copy: str | None = None,
    ) -> None:
        super().__init__(path, copy)
        self.skipped = Skipped()
        self._options = options or ReadOptions()
        with self._explained():
            tables = open_tables(self._path)
            self._layouts, self._left_out = layouts_of(tables, self._options, self._stem, bars)
            self._directions = dict.fromkeys(self._layouts, 1)
            samples = {layout: self._sample(layout) for layout in self._layouts}
        steps = {layout: steps_of(sample) for layout, sample in samples.items()}
        self.bar_length = _bar_length(Batch.join(list(samples.values())))
        self._orders = {layout: _order_of(layout, steps[layout], self.bar_length) for layout in self._layouts}
        self._directions = {layout: -1 if order == "reversed" else 1 for layout, order in self._orders.items()}
        self._audit = Audit(False)
        self._taken: Splits = {}
        self._splits = SplitFinder({}, {})

    def _sample(self, layout: Layout) -> Batch:
        """Long enough for symbols to come round again, however many there are."""
        parts: list[Batch] = []
        for batch in self._in_file_order(layout, self.skipped):
            parts.append(batch)
            rows = sum(map(len, parts))
            symbols = len({symbol for part in parts for symbol in part.symbols})
            if rows >= min(max(SAMPLE_ROWS, 3 * symbols), _MOST_SAMPLED):
                break
        sample = Batch.join(parts)
        sample = sample[: max(SAMPLE_ROWS, 3 * len(sample.symbols))]
        if not self._options.symbol_column and not layout.ids:
            refuse_if_run_together(sample)
        return sample

    @property
    def has_times(self) -> bool:
        return bool(self._layouts[0].times)

    @property
    def has_opens(self) -> bool:
        return all("open" in series.bar for layout in self._layouts for series in layout.series)

    @property
    def names_symbols(self) -> bool:
        """Whether symbols come from the file's content, not from its name."""
        first = self._layouts[0]
        return (
            first.symbols is not None
            or first.series[0].symbol is not None
            or len({each.symbol for each in self._layouts}) > 1
        )

    @property
    def symbol(self) -> str:
        """Where its content names none."""
        return self._layouts[0].symbol

    @property
    def dividend_column(self) -> str | None:
        return next(
            (each.name for each in self._layouts[0].numeric if names.is_exactly(each.name, names.DIVIDEND)), None
        )

    @property
    def adjusted_column(self) -> str | None:
        """One with other prices than those that are read."""
        layout = self._layouts[0]
        read = [series.columns[0].values for series in layout.series]
        adjusted = (each for each in layout.numeric if names.price_rank(each.name) == names.ADJUSTED_RANK)
        return next((each.name for each in adjusted if each.values and each.values not in read), None)

    @cached_property
    def _listed_splits(self) -> Splits:
        """Only a column that has one costs a second reading."""
        layout = self._layouts[0]
        read = [series.columns[0].name for series in layout.series]
        columns = [each for each in layout.numeric if names.is_exactly(each.name, names.SPLIT)]
        if not (columns and self.has_times) or columns[0].name in read or columns[0].kind != "number":
            return {}
        if not any(layout.has_other_than(columns, _NO_SPLIT) for layout in self._layouts):
            return {}
        return listed_splits(self.with_column(columns[0].name).batches())

    def take_splits(self, named: Splits, finds_more: bool) -> Splits:
        """Those that the caller will apply, and so are not warned of. Finding more reads the whole file."""
        self._taken = named
        if finds_more:
            for _ in self.batches():
                pass
            self._taken = self._splits.with_found()
        return self._taken

    def with_column(self, column: str) -> "PriceFile":
        return PriceFile(self.name, replace(self._options, column=column, keep_zeros=True), copy=self._path)

    def describe(self) -> str:
        """The columns chosen, in a line."""
        first = self._layouts[0]
        count = len(self._layouts)
        parts = first.describe()
        if count > 1:
            parts.insert(0, f"{count} {'tables' if first.rows.is_json else 'sheets'}")
        parts += {"reversed": ["newest first, so reversed"], "mixed": ["sorted by time"]}.get(self._orders[first], [])
        return f"{self.name}: {', '.join(parts)}"

    def describe_read(self) -> str:
        """What the last full reading gave, what it left out, and any doubts."""
        lines = [f"{self.name}: {self.skipped}", *(f"  {line}" for line in self._audit.lines())]
        return "\n".join(lines + [f"Warning: {doubt}." for doubt in self.doubts()])

    def doubts(self) -> list[str]:
        is_chosen = self._options.column or self._options.wide
        found = [*self._left_out, *(() if is_chosen else doubts_about(self._layouts[0])), *self._audit.doubts()]
        found += zone_doubts(self._layouts[0])
        found += self._splits.doubts(self._layouts[0].zone or UTC, self.adjusted_column)
        return [f"{self.name}: {doubt}" for doubt in found]

    def __iter__(self) -> Iterator[Tick]:
        return chain.from_iterable(self.batches())

    def batches_by_time(self) -> Iterator[Batch]:
        """Like `batches`, but a file that lists one symbol after another is merged by time."""
        if self._layouts[0].symbols is None or not self.has_times or not _is_grouped(self.batches()):
            return self.batches()
        with self._explained():
            return in_time_order(self.batches())

    def batches(self) -> Iterator[Batch]:
        """The ticks in columns. No batch is empty."""
        first = self._layouts[0]
        found = False
        self.skipped = Skipped()
        self._audit = Audit(bool(self.bar_length))
        may_jump = not names.is_rate(first.series[0].columns[0].name) or len(first.series) > 1
        self._splits = SplitFinder(self._listed_splits, self._taken, may_jump)
        with self._explained():
            batches = map(self._audit.follow, filter(None, chain.from_iterable(map(self._prices_of, self._layouts))))
            batches = map(self._splits.follow, batches)
            if self.has_times and (len(self._layouts) > 1 or len(first.times) > 1 or self._orders[first] == "reversed"):
                batches = in_time_order(batches)  # type: ignore[assignment]
            for batch in batches:
                found = True
                yield batch
            if not found:
                wanted = self._options.symbols
                cause = f"none of {', '.join(wanted)} is in it" if wanted else self.skipped
                raise UsageError(f"no prices were found ({cause}); check the file and the options")

    def _prices_of(self, layout: Layout) -> Iterator[Batch]:
        batches = self._oldest_first(layout, self.skipped)
        if self._options.keep_zeros:
            return batches
        are_mids = layout.series[0].price is None or layout.series[0].side is not None
        return without_missing_zeros(batches, lambda: self._oldest_first(layout, Skipped()), are_mids, self.skipped)

    def _oldest_first(self, layout: Layout, skipped: Skipped) -> Iterator[Batch]:
        batches = self._in_file_order(layout, skipped)
        wanted = frozenset(self._options.symbols)
        if wanted:
            batches = (batch.only(wanted) for batch in batches)
        if self._orders[layout] != "forward":
            whole = _whole(batches)
            batches = iter([whole[::-1]]) if self._orders[layout] == "reversed" else _sorted(whole)
        return filter(None, with_standing_quotes(batches, skipped))

    def _in_file_order(self, layout: Layout, skipped: Skipped) -> Iterator[Batch]:
        return Converter(layout, layout.zone, self._directions[layout], skipped).batches()


def _order_of(layout: Layout, steps: Any, bar_length: int) -> str:
    """forward, reversed or mixed. Ticks may come late, as they did live; bars hardly do."""
    if layout.counter:
        return "reversed" if layout.counter[1] else "forward"
    ahead = int((steps > 0).sum())
    back = int((steps < 0).sum())
    odds = 9 if bar_length else 2
    if odds * back <= ahead:
        return "forward"
    return "reversed" if 2 * ahead <= back else "mixed"


def _bar_length(sample: Batch) -> int:
    """The nanoseconds that most steps of a symbol take, if those are a minute or more; otherwise 0."""
    steps = steps_of(sample[np.argsort(sample.times, kind="stable")])
    lengths, counts = np.unique(np.append(steps, 0), return_counts=True)
    counts[lengths == 0] -= 1
    length = int(lengths[counts.argmax()])
    return length if 2 * counts.max() > len(steps) and length >= 60 * SECOND else 0


def _whole(batches: Iterable[Batch]) -> Batch:
    parts = []
    count = 0
    for batch in batches:
        parts.append(batch)
        if (count := count + len(batch)) > MAX_SORTED:
            raise UsageError(
                f"it is not in time order, and sorting is limited to {MAX_SORTED:,} ticks; sort or split it"
            )
    return Batch.join(parts)


def in_time_order(batches: Iterable[Batch]) -> Iterator[Batch]:
    return _sorted(_whole(batches))


def _sorted(whole: Batch) -> Iterator[Batch]:
    whole = whole[np.argsort(whole.times, kind="stable")]
    return (whole[first : first + _SORTED_BATCH_ROWS] for first in range(0, len(whole), _SORTED_BATCH_ROWS))


def _is_grouped(batches: Iterator[Batch]) -> bool:
    """Whether a second symbol starts back in time, after the first has had a run of rows."""
    symbol = None
    rows = 0
    last_time = 0
    for batch in batches:
        symbol = symbol or batch.symbols[0]
        if batch.symbols != [symbol]:
            at = int(np.argmax(batch.codes != 0)) if batch.symbols[0] == symbol else 0
            return rows + at > 1 and batch.times[at] < (batch.times[at - 1] if at else last_time)
        rows, last_time = rows + len(batch), batch.times[-1]
    return False


def read_ticks(path: str | os.PathLike[str], **options: Any) -> Iterator[Tick]:
    """The ticks of a price file, oldest first. The options are those of `ReadOptions`; doubts are logged."""
    file = PriceFile(path, ReadOptions(**options))

    def warn() -> Iterator[Tick]:
        for doubt in file.doubts():
            log.warning("%s", doubt)
        yield from ()

    return chain(file, warn())
