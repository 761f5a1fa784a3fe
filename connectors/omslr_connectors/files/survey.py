"""Where the data starts in a file's first rows, what the columns are called and what they hold."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from statistics import fmean

from ..errors import UsageError
from . import names
from .dates import days_of, is_clock
from .numbers import MISSING, decimal_mark, is_name_with_digits, readings
from .rows import Row

MAX_COLUMNS = 20_000


def kind_of(cell: str) -> str:
    """One of missing, number, clock, date and text."""
    cell = cell.strip()
    if cell.casefold() in MISSING:
        return "missing"
    if readings(cell) and not (re.fullmatch(r"\d{8} \d+", cell) or is_name_with_digits(cell)):
        return "number"
    if is_clock(cell):
        return "clock"
    return "date" if days_of(cell) else "text"


@dataclass(eq=False)
class Column:
    position: int
    kind: str
    labels: list[str]  # One from each header row.
    cells: list[str]
    name: str = ""
    owner: str = ""  # What another header row says: a symbol, as a rule.
    notes: Sequence[str] = ()  # All that stands above it.

    @property
    def title(self) -> str:
        return repr(self.name) if self.name else f"column {self.position + 1}"

    @cached_property
    def values(self) -> list[float]:
        mark = decimal_mark(self.cells) or "."
        return [found[mark] for cell in self.cells[:300] if mark in (found := readings(cell))]

    @property
    def is_counter(self) -> bool:
        """Whole numbers that only rise or only fall: an index, an id or a time."""
        steps = [after - before for before, after in pairwise(self.values)]
        is_whole = all(cell.strip().isdigit() for cell in self.cells[:300])
        return is_whole and any(steps) and (min(steps) >= 0 or max(steps) <= 0)

    @property
    def roughness(self) -> float:
        """The mean relative step: small for a price, large for a volume."""
        steps = [relative_step(a, b) for a, b in pairwise(self.values) if a or b]
        return fmean(steps) if steps else 0.0

    @property
    def is_smooth(self) -> bool:
        return self.roughness < 0.15

    @property
    def is_like_a_price(self) -> bool:
        return self.is_smooth and len(set(self.values)) > 1 and not self.is_counter

    @property
    def is_unlike_a_price(self) -> bool:
        """Beyond doubt, as a return or a sequence number is."""
        return len(self.values) >= 8 and (self.roughness > 0.3 or (self.is_counter and len(set(self.values)) >= 8))

    def regrouped(self, order: list[int]) -> "Column":
        return replace(self, cells=[self.cells[at] for at in order])


def relative_step(before: float, after: float) -> float:
    return abs(after - before) / (abs(before) + abs(after) or 1.0)


def named(columns: list[Column], wanted: str, option: str) -> list[Column]:
    """The columns with this name in any letter case, or the one with this number, from 1."""
    found = (
        [column for column in columns if wanted in column.labels]
        or [column for column in columns if names.words(wanted) in filter(None, map(names.words, column.labels))]
        or [column for column in columns if str(column.position + 1) == wanted]
        or [column for column in columns if wanted in column.notes]
    )
    if not found:
        raise UsageError(f"it has no column {wanted!r}; give {option} one of {listing(columns)}")
    return found


def listing(columns: list[Column]) -> str:
    shown = [repr(column.name) if column.name else str(column.position + 1) for column in columns[:15]]
    return ", ".join(shown) + (", ..." if len(columns) > 15 else "")


@dataclass(eq=False)
class Survey:
    first_data_row: int
    columns: list[Column]
    rows: list[Row]


def _filled(row: Row) -> int:
    return max((at + 1 for at, cell in enumerate(row) if cell.strip()), default=0)


def survey(sample: list[Row]) -> Survey:
    body = [row for row in sample if _filled(row)]
    body = [row for row in body[len(body) // 3 :][:120] if any(kind_of(cell) in ("number", "date") for cell in row)]
    if not body:
        first = next((" ".join(row) for row in sample if _filled(row)), "")
        raise UsageError(f"it has no rows of prices (it begins {first[:60]!r}); export or download it again")
    width = Counter(map(len, body)).most_common(1)[0][0]
    if width > MAX_COLUMNS:
        raise UsageError(f"it has {width:,} columns, and the limit is {MAX_COLUMNS:,}; put one price on each row")
    kinds = []
    for at, cells in enumerate(zip(*(row for row in body if len(row) == width), strict=True)):
        counts = Counter(kind for kind in map(kind_of, cells) if kind != "missing")
        if not counts and width > 1:  # A series may end early.
            counts = Counter(kind_of(row[at]) for row in sample[: len(sample) // 3] if at < len(row))
            del counts["missing"], counts["text"]
            counts -= Counter(date=1)  # One date is a note in the header.
        kinds.append(max(counts, key=lambda kind: (counts[kind], kind != "text"), default="missing"))
    first_data = next((at for at, row in enumerate(sample) if _is_data(row, kinds)), None)
    if first_data is None:
        raise UsageError("no row has both a time and a price; check the file")
    while first_data and _has_only_a_bad_date(sample[first_data - 1], kinds):
        first_data -= 1
    data = [row for row in sample[first_data:] if len(row) >= width and _filled(row)]
    columns = [Column(at, kind, [], [row[at] for row in data]) for at, kind in enumerate(kinds)]
    _name(columns, _unfolded([_align(row, columns) for row in _header_rows(sample[:first_data], kinds)]))
    for column in columns:
        column.notes = [row[column.position].strip() for row in sample[:first_data] if len(row) == width]
    return Survey(first_data, columns, data)


def _unfolded(headers: list[Row]) -> list[Row]:
    """pandas writes two header rows as ('Close', 'AAPL'), and a spreadsheet names only the first of merged cells."""
    pairs = [re.fullmatch(r"\('(.*)', '(.*)'\)", label) for label in headers[0]] if len(headers) == 1 else []
    if any(pairs):
        upper = [pair[1] if pair else label for pair, label in zip(pairs, headers[0], strict=True)]
        return [upper, [pair[2] if pair else "" for pair in pairs]]
    for upper, lower in list(pairwise(headers))[::-1]:
        for at in range(1, len(upper)):
            upper[at] = upper[at] or (upper[at - 1] if lower[at] else "")
    return headers


def _name(columns: list[Column], headers: list[Row]) -> None:
    """One row names the fields of all columns, so that a ticker such as LOW is not taken for a field."""

    def likeness(row: Row) -> tuple[int, int]:
        labels = {row[column.position] for column in columns if column.kind == "number"}
        ranks = [rank for rank in map(names.price_rank, labels) if rank is not None]
        return -min(ranks, default=99), sum(map(names.is_known, labels))

    fields = max(headers[::-1], key=lambda row: (likeness(row), len(set(row))), default=None)
    others = sorted((row for row in headers[::-1] if row is not fields), key=likeness)
    for column in columns:
        column.labels = [row[column.position] for row in headers if row[column.position]]
        known = [label for label in column.labels if names.is_known(label)]
        field = fields[column.position] if fields and column.kind in ("number", "missing") else ""
        is_time = any(names.is_exactly(label, names.TIME) for label in column.labels[-1:]) and not column.position
        column.name = field if field and not is_time else (known or column.labels or [""])[-1]
        column.owner = next(filter(None, (row[column.position] for row in others)), "")


def _is_data(row: Row, kinds: list[str]) -> bool:
    pairs = [(wanted, kind_of(cell)) for wanted, cell in zip(kinds, row, strict=False)]
    if "date" in kinds:
        return ("date", "date") in pairs and (len(row) >= len(kinds) or ("number", "number") in pairs)
    if len(kinds) == 1 and pairs == [("number", "missing")]:
        return bool(row[0].strip())
    if len(kinds) > 1 and pairs[:1] == [("number", "missing")]:
        return False  # pandas leaves the index unnamed, and may call a column 0.
    return pairs.count(("number", "number")) > pairs.count(("number", "text"))


def _has_only_a_bad_date(row: Row, kinds: list[str]) -> bool:
    """Such a row is no header: it must be counted among those skipped."""
    if "date" not in kinds or len(row) != len(kinds):
        return False
    day = row[kinds.index("date")]
    prices = [kind_of(cell) for cell, kind in zip(row, kinds, strict=True) if kind == "number"]
    return set(prices) == {"number"} and not names.is_known(day) and "0" not in row


def _is_title(row: Row, below: Row) -> bool:
    """A title at the left, perhaps with a unit at the right, over names that need no more to tell them apart."""
    labels = [cell for cell in below if cell.strip()]
    is_sparse = sum(bool(cell.strip()) for cell in row) == 2 < len(labels) - 1 and bool(row[0].strip())
    return is_sparse and len(set(labels)) == len(labels) and not names.is_known(row[0])


def _header_rows(above: list[Row], kinds: list[str]) -> list[Row]:
    """The rows just above the data that name its columns, leaving out titles and notes."""
    headers: list[Row] = []
    for row in reversed(above):
        labels = [cell for cell in row if cell.strip()]
        is_note = len(labels) == 1 and len(kinds) > 1 and not (names.is_exactly(labels[0], names.TIME) or not row[0])
        is_note = is_note or bool(headers and _is_title(row, headers[0]))
        if not labels or all(re.fullmatch(r"[\s:=-]+", label) for label in labels):
            if headers:
                break
        elif not is_note and (not headers or len(row) == len(headers[0])):
            if 2 * len(row) >= len(kinds):
                headers.insert(0, row)
        elif headers:
            break
    return headers[-3:] if len(kinds) > 1 else headers[-1:]


def _align(header: Row, columns: list[Column]) -> Row:
    """Stretch a header that has fewer names than the rows have fields."""
    header, kinds = [label.strip() for label in header], [column.kind for column in columns]
    used = _filled([kind if kind != "missing" else "" for kind in kinds])
    dates = [at for at, label in enumerate(header[: used - 1]) if names.is_exactly(label, names.TIME)]
    if _filled(header) == used - 1 and dates and kinds[dates[0]] != "date" and kinds[dates[0] + 1] == "date":
        header = ["", *header[: used - 1]]  # R leaves the row names unnamed.
    elif len(header) == used - 1:
        first = columns[0]
        is_row_name = len(set(first.cells)) == len(first.cells) and not names.mentions(header[0], names.SYMBOL)
        if ("date", "clock") in pairwise(kinds):
            at = kinds.index("clock")
            header = [*header[:at], "", *header[at:]]
        elif (
            kinds[1:2] == ["date"]
            or (first.is_counter and first.values[0] <= 1)
            or (
                not names.mentions(header[0], names.TIME)
                and "date" not in kinds[1:]
                and (kinds[0] != "text" or is_row_name)
            )
        ):
            header = ["", *header]
    if len(header) < used:
        raise UsageError(
            f"the header has {len(header)} fields and the rows have {used}; "
            "if the numbers have commas in them, export with quotes or semicolons"
        )
    return header + [""] * (len(kinds) - len(header))
