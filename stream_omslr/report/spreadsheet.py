"""CSV that is safe to open in a spreadsheet."""

import csv
import io
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ..errors import UsageError
from . import Record

FILL_COLUMNS = ["file", "symbol", "time", "index", "signal_index", "side", "quantity", "price", "fee", "position"]
FILL_COLUMNS += ["profit", "reason"]


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in ("=", "+", "-", "@") else cell


def refuse_overwriting(output: str | None, inputs: Iterable[str]) -> None:
    if (
        output
        and os.path.exists(output)
        and any(os.path.exists(path) and os.path.samefile(path, output) for path in inputs)
    ):
        raise UsageError(f"{output} is an input too; write to another file")


@contextmanager
def csv_rows(path: str | None, columns: Sequence[str]) -> Iterator[Callable[[Record], Any]]:
    """Gives a function that writes a row. `-` is standard output, and None nowhere.

    A file is replaced only once it has a row or the run ends well, so a failed run costs no earlier result.
    """
    if path and path != "-" and (os.path.isdir(path) or not os.access(os.path.dirname(path) or ".", os.W_OK)):
        raise UsageError(f"cannot write {path}; name a file in a folder that exists")
    file: Any = None
    standard = sys.stdout
    if path == "-" and isinstance(standard, io.TextIOWrapper):
        standard.reconfigure(encoding="utf-8", errors=standard.errors, newline="")  # The same bytes as in a file.

    def write(row: Record | None) -> None:
        nonlocal file
        if path and file is None:
            file = standard if path == "-" else open(path, "w", newline="", encoding="utf-8")  # noqa: SIM115
            csv.writer(file).writerow(columns)
        if path and row is not None:
            # Quoted throughout if need be: some locales split at semicolons, which would start a new cell.
            cells = [_as_text(row.get(name)) for name in columns]
            is_risky = any(isinstance(cell, str) and (";" in cell or "\t" in cell) for cell in cells)
            csv.writer(file, quoting=csv.QUOTE_ALL if is_risky else csv.QUOTE_MINIMAL).writerow(cells)

    try:
        yield write
        write(None)
    finally:
        if file not in (None, standard):
            file.close()
