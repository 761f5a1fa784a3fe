"""History from files, to load before a feed begins."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from omslr_connectors.batch import Batch
from omslr_connectors.files.reader import PriceFile
from omslr_connectors.splits import Splits

from ..errors import UsageError
from ..options.chosen import Options
from ..samples import resolve


def warm_up_files(options: Options) -> list[PriceFile]:
    reading = replace(options.reading(), symbols=())
    return [PriceFile(resolve(path), reading, bars=True) for path in options.warm_up]


def _new_name(file: PriceFile, symbols: frozenset[str]) -> str | None:
    """One symbol's file is often named after something else."""
    return next(iter(symbols)) if len(symbols) == 1 and not file.names_symbols else None


def _take_splits(file: PriceFile, name: str | None, named: Splits, finds_more: bool) -> Splits:
    """By the symbols that its ticks are given."""
    if name is None:
        return file.take_splits(named, finds_more)
    own = file.take_splits({file.symbol: named.get(name, [])}, finds_more)[file.symbol]
    return {**named, name: own} if own else named


def splits_in_history(files: Sequence[PriceFile], symbols: frozenset[str], named: Splits) -> Splits:
    """Those that are named, and those that the files show."""
    for file in files:
        named = _take_splits(file, _new_name(file, symbols), named, finds_more=True)
    return named


def history_of(
    files: Sequence[PriceFile], symbols: frozenset[str], splits: Splits, needs_times: bool, say: Callable[[str], Any]
) -> Iterator[Batch]:
    """The files' ticks of these symbols, or of all if there are none."""
    for file in files:
        say(file.describe())
        if needs_times and not file.has_times:
            raise UsageError(
                f"{file.name} has no times, which bars need; name them with --time-column, or pass --every tick"
            )
        rename = _new_name(file, symbols)
        _take_splits(file, rename, splits, finds_more=False)
        found = False
        for batch in file.batches():
            if rename:
                batch = batch.renamed(rename)
            elif symbols:
                batch = batch.only(symbols)
            if batch:
                found = True
                yield batch
        if not found:
            raise UsageError(
                f"{file.name} has none of the symbols watched; give it a symbol column, or name it SYMBOL.csv"
            )
        say(file.describe_read())
