"""Several price files as one."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from ..batch import Batch
from ..errors import UsageError
from ..splits import Split, Splits
from .convert import Skipped
from .reader import PriceFile, in_time_order

_SHOWN = 3


class MergedFiles:
    """It answers as a `PriceFile` does."""

    names_symbols = has_times = True

    def __init__(self, files: Sequence[PriceFile], symbols: Sequence[str] = ()) -> None:
        self._files = files
        self._symbols = frozenset(symbols)
        for file in files:
            if not file.has_times:
                raise UsageError(f"{file.name} has no times, which one account needs; name them with --time-column")
        self.has_opens = all(file.has_opens for file in files)
        self.bar_length = min(file.bar_length for file in files)
        self.dividend_column = next(filter(None, (file.dividend_column for file in files)), None)
        self.adjusted_column = next(filter(None, (file.adjusted_column for file in files)), None)

    def with_column(self, _column: str) -> "MergedFiles":
        return MergedFiles([file.with_column(name) for file in self._files if (name := file.dividend_column)])

    def take_splits(self, named: Splits, finds_more: bool) -> Splits:
        taken: dict[str, set[Split]] = defaultdict(set)
        for file in self._files:
            for symbol, own in file.take_splits(named, finds_more).items():
                taken[symbol].update(own)
        return {symbol: sorted(own) for symbol, own in taken.items()}

    @property
    def skipped(self) -> Any:
        return sum((file.skipped for file in self._files), Skipped())

    def describe(self) -> str:
        return f"{len(self._files):,} files on one account. The first is {self._files[0].describe()}"

    def describe_read(self) -> str:
        flawed = [file.describe_read().splitlines()[0] for file in self._files if file.skipped.total()]
        lines = [f"{self.skipped.total():,} rows were skipped in {len(self._files):,} files", *flawed[:_SHOWN]]
        return "\n".join(lines + [f"Warning: {doubt}." for doubt in self.doubts()])

    def doubts(self) -> list[str]:
        return [doubt for file in self._files for doubt in file.doubts()]

    def batches(self) -> Iterator[Batch]:
        """A symbol may go on from one file to another, but no two files may have it at the same time."""
        parts = []
        spans = dict[str, list[tuple[int, int, str]]]()
        for file in self._files:
            whole = Batch.join(list(file.batches()))
            parts.append(whole := whole.only(self._symbols) if self._symbols else whole)
            for symbol in whole.symbols:
                first = int(whole.times.min())
                last = int(whole.times.max())
                for other in (name for a, b, name in spans.setdefault(symbol, []) if first <= b and a <= last):
                    raise UsageError(f"{other} and {file.name} both have {symbol} at one time; rename or drop one")
                spans[symbol].append((first, last, file.name))
        if not spans:
            raise UsageError(f"none of {', '.join(sorted(self._symbols))} is in these files; check --symbols")
        return in_time_order(parts)

    batches_by_time = batches
