"""Which columns are the time, and what their numbers mean."""

import re
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from functools import lru_cache
from itertools import pairwise

from ..errors import UsageError
from ..model import LATEST
from ..times import EPOCH, MICROSECOND, NAIVE_EPOCH, SECOND, epoch_unit, parse_time
from . import names
from .dates import days_of, parse_moment
from .survey import Column, named

_EXCEL_EPOCH_DAYS = 25569
_TIME_WORDS = frozenset({"time", "timestamp", "date", "unix", "ts"})
_PARTS = ("year", "yr", "jahr", "年"), ("month", "mon", "monat", "月"), ("day", "tag", "日"), ("hour",), ("minute",)


def _whole(cell: str) -> str:
    return re.sub(r"[.,]0*$", "", cell.strip())


def _six_digits(cell: str) -> str:
    digits = _whole(cell).zfill(6)
    return f"{digits[:2]}/{digits[2:4]}/{digits[4:]}"


def _year(cell: str) -> str:
    """R writes the months as twelfths."""
    year, _, share = cell.strip().partition(".")
    return f"{year}-{1 + round(12 * float('0.' + share)) if share.isdigit() else 1:02}"


# How each kind of number is written as a date.
_AS_TEXT: dict[str, Callable[[str], str]] = {
    "text": str,
    "digits": _whole,
    "hours": lambda cell: f"{_whole(cell)}00",
    "months": lambda cell: f"{cell.strip()[:4]}-{_whole(cell)[4:]}",
    "six digits": _six_digits,
    "years": _year,
}


def _fits(kind: str, digits: str, cells: list[str]) -> bool:
    """Whether nearly all are such dates, and none far in the future."""
    last = date.today().year + (30 if kind == "digits" else 2)
    good = [cell for cell in cells if re.fullmatch(rf"(?:{digits})([.,]0*)?", cell)]
    dates = [days_of(_AS_TEXT[kind](cell)).values() for cell in good]
    return sum(any(1700 <= day.year <= last for day in days) for days in dates) >= 0.95 * len(cells)


def _is_excel(column: Column, cells: list[str]) -> bool:
    """Seconds since midnight have the same size, but their fractions are no whole seconds of a day."""
    if not all(3000 < value < time.time() / 86400 + _EXCEL_EPOCH_DAYS + 2000 for value in column.values):
        return False
    leeway = max(0.02, 86400 * 10.0 ** -max(len(re.sub(r"^\d*[.,]?", "", cell)) for cell in cells))
    is_round = all(abs((86400 * value + 0.5) % 1 - 0.5) <= leeway for value in column.values)
    return min(column.values) > 15_000 and (is_round or "date" in column.name.casefold())


@lru_cache(maxsize=64)
def spelling(column: Column) -> str | None:
    """A key of `_AS_TEXT`, "excel" or "epoch"; None if the values are no plausible times."""
    cells = [cell.strip() for cell in column.cells[:300] if re.search(r"\d", cell)]
    if column.kind != "number" or not column.values:
        return "text" if column.kind == "date" else None
    if _fits("digits", r"\d{8}|\d{12}|\d{14}|\d{17}", cells) and not any(
        cell[:2] in ("17", "18") for cell in cells if len(_whole(cell)) > 8
    ):
        return "digits"
    if _fits("hours", r"(19|20)\d{6}([01]\d|2[0-3])", cells):
        return "hours"
    if _fits("years", r"\d{4}(\.(0|08|16|17|25|33|41|42|5|58|66|67|75|83|91|92)\d*)?", cells):
        return "years"
    is_days = _fits("six digits", r"\d{3,6}", cells) and (min(column.values) > 2200 or min(map(len, cells)) == 6)
    if _fits("months", r"\d{6}", cells):
        months = sorted({int(cell[:4]) * 12 + int(cell[4:6]) for cell in cells if cell[:6].isdigit()})
        if not is_days or len({b - a for a, b in pairwise(months)}) == 1:
            return "months"
    ends_a_month = any(abs(b - a) >= 69 for a, b in pairwise(sorted(column.values)))  # From 0131 to 0201.
    if _is_excel(column, cells) and not (is_days and (ends_a_month or cells[0].startswith("0"))):
        return "excel"
    if is_days:
        return "six digits"
    size = max(map(abs, column.values))
    return "epoch" if 1e8 <= size * epoch_unit(size) / SECOND < 4.2e9 else None


@dataclass(eq=False)
class TimeColumn:
    """One column, a date and a time of day, or a year, a month and so on. `order` is as in --date-order."""

    columns: list[Column]
    kind: str
    order: str = ""

    def __post_init__(self) -> None:
        # An epoch near 1970 is small in any unit, so it takes that of the column's largest.
        self._unit = epoch_unit(max(map(abs, self.columns[0].values), default=0)) if self.kind == "epoch" else 0
        clock = self.columns[-1]
        self._clock_digits = 4 if all(len(cell.strip()) <= 4 for cell in clock.cells[:200]) else 6

    @property
    def title(self) -> str:
        how = {"excel": " as Excel's days", "years": " as years", "months": " as months"}.get(self.kind, "")
        return " and ".join(column.title for column in self.columns) + how

    @property
    def has_local_clock(self) -> bool:
        """Whether its first cell has a time of day, and names no zone."""
        cells = [column.cells[0] for column in self.columns if column.cells]
        is_bare = not re.search(r":\d\d(\.\d+)? ?([-+]\d|Z|[A-Z]{3})", " ".join(cells))
        return self.kind != "epoch" and is_bare and (len(cells) > 1 or any(":" in cell for cell in cells))

    def cells(self, rows: Sequence[Sequence[str]]) -> list[str]:
        first, *others = ([row[column.position] for row in rows] for column in self.columns)
        if self.kind == "parts":
            parts = (
                [*map(_whole, row), *["1", "1", "1", "0", "0"][len(row) :]] for row in zip(first, *others, strict=True)
            )
            return ["{}-{:0>2}-{:0>2} {:0>2}:{:0>2}".format(*row) for row in parts]
        days = list(map(_AS_TEXT[self.kind], first)) if self.kind in _AS_TEXT else first
        if not others:
            return days
        clocks = (clock.zfill(self._clock_digits) if clock.isdigit() else clock for clock in map(str.strip, others[0]))
        return [f"{day.strip()} {clock}" for day, clock in zip(days, clocks, strict=True)]

    def parse_all(self, cells: list[str], has_zone: bool) -> list[int] | None:
        """The quick way, or None if any cell needs a closer look."""
        with suppress(ValueError, TypeError):
            times = []
            if self.kind == "epoch":
                numbers = list(map(int, cells))
                is_alike = epoch_unit(min(numbers)) == epoch_unit(max(numbers)) == self._unit
                times = [number * self._unit for number in numbers] if is_alike else []
            elif self.kind != "excel" and cells[0][4:5] == "-" and "." not in cells[0][10:16]:
                moments = list(map(datetime.fromisoformat, cells))
                epoch = NAIVE_EPOCH if moments[0].tzinfo is None and not has_zone else EPOCH
                times = [(moment - epoch) // MICROSECOND * 1000 for moment in moments]
            return times if min(times) >= -LATEST and max(times) <= LATEST else None
        return None

    def parse(self, cell: str, has_zone: bool) -> tuple[int, bool] | None:
        """As `parse_moment` does."""
        with suppress(ValueError, OverflowError, KeyError):
            if self.kind not in ("excel", "epoch"):
                return parse_moment(cell, self.order, has_zone)
            number = cell.strip().replace(",", ".")
            if self.kind == "excel":
                moment = round((float(number) - _EXCEL_EPOCH_DAYS) * 86_400_000) * 10**6
                return (moment, True) if abs(moment) <= LATEST else None
            if "e" in number.lower() and len(number) < 14:
                return None  # A spreadsheet has rounded the time away.
            value = int(number) if number.lstrip("-").isdigit() else float(number)
            if abs(value) < 1e11 and self._unit != SECOND and abs(value) * self._unit < 10**17 and value % 1000 == 0:
                return int(value) * self._unit, False
            return parse_time(value), False
        return None


def is_time_name(label: str) -> bool:
    is_named = names.is_exactly(label, names.TIME) or names.mentions(label, _TIME_WORDS)
    return is_named and label != "T" and len(names.words(label)) <= 3 and names.price_rank(label) is None


def _may_be_time(column: Column) -> bool:
    is_other = names.is_no_price(column.name) and not names.mentions(
        column.name, frozenset({"unnamed", *_PARTS[0], *_PARTS[1]})
    )
    return not is_other and names.price_rank(column.name) in (None, names.GUESS_RANK) and spelling(column) is not None


def _is_time(column: Column, numbers: int) -> bool:
    """The less a number's name and form say, the more surely it must run one way."""
    if column.kind != "number" or is_time_name(column.name):
        return spelling(column) is not None
    if numbers < 2 or not _may_be_time(column):
        return False
    kind = spelling(column)
    values = column.values
    is_hinted = re.search(r"(?i)(day|date|time|stamp|dt|period|year|month)\W*$", column.name)
    if is_hinted or kind in ("digits", "hours") or (kind == "epoch" and values[0] > 9e11):
        return True
    rises = [after > before for before, after in pairwise(values) if after != before]
    leeway = 0.2 if kind == "epoch" or column.position == 0 else 0.1
    if leeway * len(rises) < sum(rises) < (1 - leeway) * len(rises):
        return False
    if kind == "epoch":
        return all(6.3e8 < value * epoch_unit(value) / SECOND < 2.5e9 for value in values)
    return len(set(values)) > (2 if column.position == 0 else 9) and (column.position == 0 or _is_whole(column))


def _is_whole(column: Column) -> bool:
    return all(value.is_integer() for value in column.values)


def _is_digit_clock(column: Column) -> bool:
    is_digits = all(re.fullmatch(r"\d{1,6}", cell.strip()) for cell in column.cells[:50])
    return is_digits and is_time_name(column.name) and all(value % 100 < 60 for value in column.values)


def _rank(column: Column) -> tuple[bool, ...]:
    is_secondary = names.mentions(column.name, frozenset({"local", "received", "expiry", "expiration", "maturity"}))
    is_guess = column.kind == "number" and not is_time_name(column.name)
    is_day_only = column.kind == "date" and max(map(len, column.cells[:50])) <= 11
    # Trade ids can pass for epoch seconds, but hardly for a finer unit.
    is_coarse = is_guess and column.values[0] < 1e11
    is_clock = _is_digit_clock(column) and not re.search("(?i)da[ty]", column.name)
    return is_guess, is_coarse, is_clock, is_secondary, not names.mentions(column.name, names.TIME), is_day_only


def time_candidates(columns: list[Column]) -> list[Column]:
    """The likeliest first."""
    numbers = sum(column.kind == "number" for column in columns)
    is_dated = any(column.kind == "date" for column in columns)
    possible = (c for c in columns if c.kind != "number" or not is_dated or is_time_name(c.name))
    return sorted((column for column in possible if _is_time(column, numbers)), key=_rank)


def time_from(day: Column, columns: list[Column]) -> TimeColumn:
    """With the columns that complete it."""
    kind = spelling(day) or ("epoch" if day.kind == "number" else "text")
    if kind == "years":
        parts = [day]
        for words in _PARTS[1:]:
            if not (found := [c for c in columns if c.kind == "number" and names.is_exactly(c.name, frozenset(words))]):
                break
            parts += found[:1]
        return TimeColumn(parts, "parts" if len(parts) > 1 else kind)
    if kind in ("text", "digits", "six digits") and not any(":" in cell for cell in day.cells[:50]):
        clocks = [
            c for c in columns if c.kind == "clock" or (c.name != day.name and c is not day and _is_digit_clock(c))
        ]
        return TimeColumn([day, *sorted(clocks, key=lambda clock: abs(clock.position - day.position - 1))[:1]], kind)
    return TimeColumn([day], kind)


def time_column(columns: list[Column], wanted: str | None) -> TimeColumn | None:
    if wanted == "none":
        return None
    if found := named(columns, wanted, "--time-column") if wanted else time_candidates(columns):
        return time_from(found[0], columns)
    for column in columns:  # Going on without them could take a newest-first file backwards.
        cells = column.cells[:50]
        looks_dated = len(set(cells)) > len(cells) / 2 and all(
            re.search(r"\b(19|20)\d\d(?!\d)|\d([./])\d\d?\2\d", cell) for cell in cells
        )
        if column.kind == "text" and (looks_dated or names.is_exactly(column.name, names.TIME)):
            raise UsageError(
                f"the times in {column.title}, such as {cells[0][:40]!r}, are in no known spelling; "
                "write them as ISO 8601, or pass --time-column none to take the rows as they come"
            )
        is_round = spelling(column) != "epoch" or not any(value % 60 for value in column.values)
        is_odd_one = _is_whole(column) and any(c.kind == "number" and not _is_whole(c) for c in columns)
        if column.kind == "number" and len(set(cells)) > 7 and is_odd_one and is_round and _may_be_time(column):
            raise UsageError(
                f"{column.title}, such as {cells[0]!r}, may hold dates that are out of order; "
                f"pass --time-column {column.position + 1} if so, or --time-column none"
            )
    return None


def order_column(columns: list[Column]) -> tuple[Column, bool] | None:
    """A counter or a time of day, which gives no times but an order; and whether it falls."""
    for column in columns:
        if column.kind == "clock" or (column.kind == "number" and is_time_name(column.name)):
            keys = (
                column.values
                if column.kind == "number"
                else [parse_moment(f"2000-01-01 {c}", "", True) or (0,) for c in column.cells]
            )
            falls = [after < before for before, after in pairwise(keys) if after != before]  # type: ignore[operator]
            return column, sum(falls) > 0.8 * len(falls)
    return None
