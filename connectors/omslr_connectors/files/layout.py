"""How a file is laid out, from its own evidence and the user's options."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from ..errors import UsageError
from . import names
from .columns import price_series, symbol_column, time_columns, time_kind, with_bars
from .dates import date_order
from .numbers import decimal_mark, first_ambiguous
from .rows import SAMPLE_ROWS, Rows
from .survey import survey

_FOREIGN = (names.CLOSE | names.LAST | names.PRICE) - {"close", "closing", "last", "ltp", "settle", "price", "px"}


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


class Layout:
    """`symbol` is the name to use where the file gives none. Bars cost time, so they are read only if wanted."""

    def __init__(self, rows: Rows, options: ReadOptions, symbol: str, wants_bars: bool) -> None:
        self._rows, self.symbol = rows, symbol
        found = survey(list(islice(self._rows.read(), SAMPLE_ROWS)))
        self.first_data_row, self.columns = found.first_data_row, found.columns
        self.times = time_columns(self.columns, options.time_column)
        self.symbols = symbol_column(self.columns, options.symbol_column, self.times)
        rest = [column for column in self.columns if column not in self.times and column is not self.symbols]
        # A named column that is empty so far may be a symbol that was listed later.
        numeric = [
            c for c in rest if c.kind == "number" or (c.kind == "missing" and c.name and not names.is_known(c.name))
        ]
        series = price_series(numeric, self.columns, options.column, options.wide)
        if wants_bars and not options.wide:
            self.series = with_bars(series, [c for c in rest if c.kind == "number" or names.bar_field(c.name)])
        else:
            self.series = [replace(each, bar={}) for each in series]
        ids = [column for column in rest if self._rows.is_json and column.name == "id"]
        self.ids = ids[0] if ids else None
        self.decimal = options.decimal or self._find_decimal()
        self.date_order = options.date_order or self._find_date_order()

    def _cells(self, positions: list[int]) -> Iterator[str]:
        for row in islice(self._rows.read(), self.first_data_row, None):
            yield from (row[at] for at in positions if at < len(row))

    def _find_decimal(self) -> str:
        chosen = [column for series in self.series for column in series.columns]
        cells = [cell for column in chosen for cell in column.cells]
        others = (cell.rstrip("%KMB ") for c in self.columns if c not in self.times for cell in c.cells)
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
            raise UsageError(f"in {example!r} the mark may be decimal or for thousands; pass --decimal point or comma")
        return "."

    def _find_date_order(self) -> str:
        is_text = self.times and time_kind(self.times[0]) == "text"
        return date_order(self._cells([self.times[0].position])) if is_text else ""
