"""How a file is laid out, from its own evidence and the user's options."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from ..errors import UsageError
from ..model import MAX_NAME_LENGTH
from ..text import is_text
from ..times import zone_named
from . import names
from .columns import PriceColumns, price_series, with_bars, with_weights
from .dates import date_order, zone_in
from .labels import kind_column, side_column, symbol_column
from .numbers import decimal_mark, first_ambiguous
from .rows import SAMPLE_ROWS, Row, Rows
from .survey import Column, listing, named, survey
from .timing import TimeColumn, order_column, time_candidates, time_column, time_from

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
    keep_zeros: bool = False
    weights: str | None = None  # This column is read as the volume.


class Layout:
    """`symbol` is for the reader to set: the name where the table gives none. Bars cost time, so are read if wanted."""

    def __init__(self, rows: Rows, options: ReadOptions, wants_bars: bool) -> None:
        self.rows = rows
        self.symbol = ""
        found = survey(list(islice(rows.read(), SAMPLE_ROWS)))
        self.first_data_row = found.first_data_row
        self.columns = found.columns
        self.sampled = len(found.rows)
        self.time = time_column(self.columns, options.time_column)
        self.counter = None if self.time or options.time_column else order_column(self.columns)
        clock = self.time.columns if self.time else []
        if self.counter:
            clock = [self.counter[0]]
        candidates = self.columns
        if options.wide and not options.symbol_column:
            candidates = [column for column in candidates if column.kind != "number"]
        self.symbols = symbol_column(candidates, options.symbol_column, found.rows, clock, self._spread)
        self.kinds = kind_column(self.columns, self.symbols, clock) if self.symbols else None
        dates = time_candidates(self.columns) if self.time else []
        rest = [
            c
            for c in self.columns
            if c not in clock and c is not self.symbols and not (c in dates and c.name == clock[0].name)
        ]
        if labels := self.symbols:  # So that each column is judged within a symbol.
            order = sorted(range(self.sampled), key=labels.cells.__getitem__)
            rest = [column.regrouped(order) for column in rest]
        # A named column that is empty so far may be a symbol that was listed later.
        self.numeric = [
            c for c in rest if c.kind == "number" or (c.kind == "missing" and c.name and not names.is_known(c.name))
        ]
        weights = named(self.columns, options.weights, "--weights")[0] if options.weights else None
        self.numeric = [column for column in self.numeric if not weights or column.position != weights.position]
        series = price_series(self.numeric, self.columns, options.column, options.wide)
        if len(series) > 1 and self.symbols:
            if len(set(self.symbols.cells)) > 1:
                prices = listing([each.columns[0] for each in series])
                raise UsageError(f"each {self.symbols.title} has several prices, in {prices}; pick one with --column")
            self.symbols = self.kinds = None
        if weights:
            series = with_weights(series, weights, self.numeric)
        elif wants_bars and not options.wide:
            series = with_bars(series, [c for c in rest if c.kind == "number" or names.bar_field(c.name)])
        else:
            series = [replace(each, bar={}) for each in series]
        if len(series) == 1 and series[0].price and not series[0].quotes:
            series = [replace(series[0], side=side_column(rest, series[0].price))]
        self.series = self._with_times(series, [] if options.time_column else dates)
        self.time_labels = [label for column in clock for label in column.labels]
        self.zone = zone_in(self.time_labels) or (zone_named(options.timezone) if options.timezone else None)
        self.ids = next((column for column in rest if rows.is_json and column.name == "id"), None)
        self.decimal = options.decimal or self._find_decimal()
        for time in self.times:
            time.order = options.date_order or self._find_date_order(time)

    @property
    def times(self) -> list[TimeColumn]:
        return list(dict.fromkeys(series.time for series in self.series if series.time))

    def _with_times(self, found: list[PriceColumns], dates: list[Column]) -> list[PriceColumns]:
        """Series that stand side by side each take the dates on their left."""
        times = {
            day.position: time_from(day, self.columns) for day in dates if len(found) > 1 or day.name == dates[0].name
        }
        left = [max((at for at in times if at < series.columns[0].position), default=-1) for series in found]
        if len(set(left)) == 1 and (len(found) > 1 or len(times) < 2 or not dates[0].name):
            times = {}
        return [replace(series, time=times.get(at, self.time)) for series, at in zip(found, left, strict=True)]

    def _spread(self) -> list[Row]:
        if self.sampled < SAMPLE_ROWS / 2:
            return []
        return [row for row in self.rows.spread() if len(row) == len(self.columns)]

    def has_other_than(self, columns: list[Column], cells: frozenset[str]) -> bool:
        """In any row. It is much faster than reading them."""
        positions = [column.position for column in columns]
        rows = islice(self.rows.read(), self.first_data_row, None)
        return any(at < len(row) and row[at] not in cells for row in rows for at in positions)

    def _marked_cells(self, positions: list[int]) -> Iterator[str]:
        for row in islice(self.rows.read(), self.first_data_row, None):
            for at in positions:
                if at < len(row) and ("." in row[at] or "," in row[at]):
                    yield row[at]

    def _find_decimal(self) -> str:
        chosen = [column for series in self.series for column in series.columns]
        cells = [cell for column in chosen for cell in column.cells]
        others = (cell.rstrip("%KMB ") for c in self.columns if c.kind in ("number", "text") for cell in c.cells)
        if mark := decimal_mark(cells) or decimal_mark(others):
            return mark
        example = first_ambiguous(cells)
        is_english = all(names.words(column.name)[:1] not in [(word,) for word in _FOREIGN] for column in chosen)
        if example and "." in example and self.rows.delimiter != ";" and is_english:
            return "."
        positions = [column.position for column in chosen]
        for cell in self._marked_cells(positions):
            if mark := decimal_mark([cell]):
                return mark
            example = example or first_ambiguous([cell])
        if example and ("," in example or self.rows.delimiter == ";" or not is_english):
            raise UsageError(f"in {example!r} the mark may be decimal or for thousands; pass --decimal point or comma")
        return "."

    def _find_date_order(self, time: TimeColumn) -> str:
        if time.kind not in ("text", "six digits"):
            return ""
        rows = (
            row
            for row in islice(self.rows.read(), self.first_data_row, None)
            if len(row) > time.columns[-1].position and len(row) > time.columns[0].position
        )
        return date_order(time.cells([row])[0] for row in rows)

    def describe(self) -> list[str]:
        first = self.series[0]
        parts = [f"price from {first.title if len(self.series) == 1 else f'{len(self.series)} columns, one a symbol'}"]
        if len(self.times) > 1:
            parts.append("each with its own times")
        elif self.times:
            parts.append(f"time from {self.times[0].title}")
        else:
            parts.append(
                "no times" + (f" ({self.counter[0].title} holds no dates; see --time-column)" if self.counter else "")
            )
        if bar := [column.title for name, column in first.bar.items() if name != "close"]:
            adjusted = ", adjusted alike" if "close" in first.bar else ""
            parts.append(f"bars from {' '.join(bar)}{adjusted}")
        labels = " and ".join(column.title for column in (self.symbols, self.kinds) if column)
        parts += [f"symbol from {labels}"] if labels else []
        orders = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
        if self.times and self.times[0].order:
            parts.append(orders[self.times[0].order])
        if zone := zone_in(self.time_labels):
            parts.append(f"times in {zone}, as the header says")
        if self.decimal == ",":
            parts.append("decimal comma")
        return parts


def layouts_of(tables: list[Rows], options: ReadOptions, stem: str, wants_bars: bool) -> tuple[list[Layout], list[str]]:
    """Of the tables that hold prices, and a line about each sheet that was left out. Several are a symbol each."""
    layouts = []
    failures = {}
    for table in tables:
        try:
            layouts.append(Layout(table, options, wants_bars))
        except UsageError as error:
            failures[table.name] = error
    if not layouts:
        raise min(failures.values(), key=lambda error: "--" not in str(error))
    for is_wanted in _has_times, _is_named_as_prices, _has_price_name:
        layouts = list(filter(is_wanted, layouts)) or layouts
    is_by_year = all(re.fullmatch(r"(19|20)\d\d(-\d\d)?", layout.rows.name) for layout in layouts)
    for layout in layouts:
        name = stem if len(layouts) == 1 or is_by_year else layout.rows.name or stem
        layout.symbol = "".join(char if is_text(char) else "?" for char in name)[:MAX_NAME_LENGTH]
    kept = [layout.rows for layout in layouts]
    left = [t for t in tables if t not in kept and not t.is_json and any(any(row) for row in islice(t.read(), 50))]
    return layouts, [
        f"the sheet {t.name!r} was left out: {failures.get(t.name, 'the others hold the prices')}" for t in left
    ]


def _has_times(layout: Layout) -> bool:
    return bool(layout.times)


def _is_named_as_prices(layout: Layout) -> bool:
    return names.is_ticker(layout.rows.name) or not names.is_no_price(layout.rows.name)


def _has_price_name(layout: Layout) -> bool:
    name = layout.series[0].columns[0].name
    return names.is_ticker(name) or not names.is_no_price(name)
