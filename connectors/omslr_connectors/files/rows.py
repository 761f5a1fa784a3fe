"""A table of any format, as rows of text cells."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, time
from itertools import islice
from typing import Any

Row = list[str]
SAMPLE_ROWS = 1000


@dataclass(frozen=True)
class Rows:
    read: Callable[[], Iterator[Row]]  # From the top, on every call.
    name: str = ""  # Of a sheet, or a key in a document.
    is_json: bool = False
    delimiter: str | None = None  # None where the format has numbers of its own.

    def spread(self) -> Iterator[Row]:
        """Some from all over the table, after its sample."""
        return islice(self.read(), SAMPLE_ROWS, None, 97)


def as_cell(value: Any) -> str:
    if (kind := type(value)) is str or kind is int:
        return str(value)
    if kind is float:
        return str(int(value)) if value.is_integer() and abs(value) < 1e19 else repr(value)
    if kind is bytes:
        return value.decode(errors="replace")
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None or kind is dict or kind is list else str(value)
