"""History from files, to load before a feed begins."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from omslr_connectors.batch import Batch
from omslr_connectors.files.reader import PriceFile

from ..errors import UsageError


def history_of(
    files: Sequence[PriceFile], symbols: frozenset[str], needs_times: bool, say: Callable[[str], Any]
) -> Iterator[Batch]:
    """The files' ticks of these symbols, or of all if there are none."""
    for file in files:
        say(file.describe())
        if needs_times and not file.has_times:
            raise UsageError(
                f"{file.name} has no times, which bars need; name them with --time-column, or pass --every tick"
            )
        # One symbol's file is often named after something else.
        rename = next(iter(symbols)) if len(symbols) == 1 and not file.names_symbols else None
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
