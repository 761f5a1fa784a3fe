"""Dates and times in their usual spellings."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, timedelta, tzinfo
from functools import lru_cache
from itertools import islice, pairwise
from statistics import median
from zoneinfo import ZoneInfo

from ..errors import UsageError
from ..times import EPOCH, LATEST, MICROSECOND, NAIVE_EPOCH, SECOND, epoch_unit, from_datetime, parse_time
from .names import words

_MONTH_STARTS = (
    "jan ene gen sty янв|feb fev lut фев|mar maa mrt mrz maer мар|apr avr abr kwi апр|may mai mag mei maj мая маи|"
    "jun juin giu cze июн|jul juil lug lip июл|aug aou ago sie авг|sep set wrz сен|oct okt ott out paz окт|"
    "nov lis ноя|dec dez dic gru дек"
)
_MONTHS = {start: number for number, starts in enumerate(_MONTH_STARTS.split("|"), 1) for start in starts.split()}
_ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3}
_ZONE_HOURS |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "JST": 9}
_CLOCK = (
    r"(?P<h>\d\d?)(?:(?P<mark>[:.h]?)(?P<m>\d\d)(?:(?P=mark)(?P<s>\d\d)(?:[.,:]?(?P<fraction>\d{1,9}))?)?)"
    r"\s*(?P<half>[AaPp]\.?[Mm]\.?)?\s*(?P<zone>[A-Z]{1,4}|[A-Z][a-z]+/\w+)?\s*"
    r"(?:(?P<sign>[-+])(?P<zone_h>\d\d?):?(?P<zone_m>\d\d)?)?"
)
_NAME = r"[^\W\d_]{3,}\.?"
_DAY = (
    rf"\d{{4}}-?\d\d-?\d\d|\d{{1,4}}[-/.] ?\d\d?[-/.] ?(?:\d{{4}}|\d\d?)\.?|\d{{4}}-\d\d"
    rf"|(?:\d{{4}}|\d\d?)(?:st|nd|rd|th|er|\.)?(?: de |[-/ ])?{_NAME}(?: de |,? |[-/])?(?:\d{{4}}|\d\d?)"
    rf"|{_NAME}[-/ ]\d\d?(?:st|nd|rd|th)?(?:,? |[-/])(?:\d{{4}}|\d\d)|{_NAME}[- ]\d{{4}}"
)
_MOMENT = re.compile(rf"(?:{_NAME},? )??(?P<day>{_DAY})(?:(?:T|,?\s+|[_-]|(?<=\d{{8}})){_CLOCK})?")
_CLOCK_ALONE = re.compile(rf"(?=\d\d?:){_CLOCK}")
_EXCEL_EPOCH_DAYS = 25569


def is_clock(cell: str) -> bool:
    return _CLOCK_ALONE.fullmatch(cell.strip()) is not None


@lru_cache(maxsize=4096)
def _days(text: str) -> dict[str, date]:
    """The dates that a day's text can mean, by order; under "" if the order plays no part."""
    numbers = re.findall(r"\d+", text)
    name = max(re.findall(r"[^\W\d_]{3,}", text), key=len, default=None)
    options: dict[str, tuple[str, ...]]
    if name is not None:
        plain = "".join(words(name))
        month = str(_MONTHS.get(plain[:4]) or _MONTHS.get(plain[:3], 0))
        day, year = ["1", *numbers][-2:]
        options = {"": (day, month, year) if len(day) == 4 else (year, month, day)}
    elif len(numbers[0]) >= 4:
        digits = "".join(number.zfill(2) for number in numbers)
        options = {"": (digits[:4], digits[4:6], digits[6:] or "1")}
    else:
        a, b, c = numbers
        options = {"dmy": (c, b, a), "mdy": (c, a, b)} | ({"ymd": (a, b, c)} if len(c) <= 2 else {})
    found = {}
    for order, (year, month, day) in options.items():
        century = 0 if len(year) > 2 else 2000 if int(year) < 69 else 1900
        with suppress(ValueError):
            if 1678 <= century + int(year) <= 2261:
                found[order] = date(century + int(year), int(month), int(day))
    return found


def days_of(cell: str) -> dict[str, date]:
    match = _MOMENT.fullmatch(cell.strip())
    return _days(match["day"]) if match else {}


def date_order(cells: Iterable[str]) -> str:
    """Day or month first? Reads only as far as it takes to know."""
    orders = {"dmy", "mdy", "ymd"}
    seen: list[dict[str, date]] = []
    example, unaffected = "", 0
    for cell in cells:
        days = days_of(cell)
        if "" in days or not days:
            unaffected += 1
            if unaffected > 1000 and not seen:
                break
        elif days.keys() & orders and (not seen or days != seen[-1]):
            orders &= days.keys()
            example = example or cell.strip()
            seen.append(days)
            if len(orders) == 1:
                return orders.pop()
    if not seen:
        return ""
    if "ymd" in orders and len(seen) > 1:
        # Two-digit years: the year is the end that changes least.
        step = {order: median(abs(b[order] - a[order]).days for a, b in pairwise(seen)) for order in orders}
        if step["ymd"] < min(days for order, days in step.items() if order != "ymd"):
            return "ymd"
    orders.discard("ymd")
    if len(orders) == 1 or all(days["dmy"] == days["mdy"] for days in seen):
        return min(orders)
    if re.match(r"\d+\.", example):
        return "dmy"  # No country writes the month first with dots.
    raise UsageError(
        f"in dates like {example!r} either the day or the month may come first; pass --date-order dmy or mdy"
    )


def zone_named(name: str) -> tzinfo:
    try:
        if re.fullmatch(r"(UTC|GMT)?[-+]\d\d?(:?\d\d)?", name):
            sign, hours, minutes = re.findall(r"([-+])(\d\d?):?(\d\d)?$", name)[0]
            return datetime.strptime(f"{sign}{hours:0>2}{minutes or '00'}", "%z").tzinfo or ZoneInfo("UTC")
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise UsageError(
            f"unknown time zone {name!r}; give a name like Europe/Berlin, or an offset like -05:00"
        ) from None


class TimeParser:
    """Cells of one column to nanoseconds. `kind` is "text", "epoch" or "excel" (days since 1900)."""

    def __init__(self, kind: str, order: str, zone: tzinfo | None) -> None:
        self._kind, self._order, self._zone = kind, order, zone
        self._unit = 0
        self._previous, self._step = -LATEST, 0

    def fit_unit(self, cells: Iterable[str]) -> None:
        """An epoch near 1970 is small in any unit, so it takes that of the column's largest."""
        sizes = [abs(float(cell)) for cell in islice(cells, 1000) if re.fullmatch(r"-?\d+(\.\d*)?", cell.strip())]
        self._unit = epoch_unit(max(sizes, default=0))

    def parse_clean(self, cells: list[str]) -> list[int] | None:
        """All times at once, or None if any cell needs a closer look."""
        try:
            if self._kind == "epoch":
                numbers = list(map(int, cells))
                if epoch_unit(min(numbers)) != self._unit or epoch_unit(max(numbers)) != self._unit:
                    return None
                times = [number * self._unit for number in numbers]
            elif self._kind == "text" and cells[0][4:5] == "-" and "." not in cells[0][10:16]:
                moments = list(map(datetime.fromisoformat, cells))
                if moments[0].tzinfo is None and self._zone is not None:
                    return None
                epoch = NAIVE_EPOCH if moments[0].tzinfo is None else EPOCH
                times = [(moment - epoch) // MICROSECOND * 1000 for moment in moments]
            else:
                return None
        except (ValueError, TypeError):
            return None
        return times if min(times) >= -LATEST and max(times) <= LATEST else None

    def parse(self, cell: str) -> int | None:
        cell = cell.strip()
        try:
            if self._kind == "text":
                return self._parse_text(cell)
            number = cell.replace(",", ".")
            if self._kind == "excel":
                seconds = round((float(number) - _EXCEL_EPOCH_DAYS) * 86400, 3)
                return self._localise(NAIVE_EPOCH + timedelta(seconds=seconds), self._zone)
            if "e" in number.lower() and len(number) < 14:
                return None  # A spreadsheet has rounded the time away.
            value = int(number) if number.lstrip("-").isdigit() else float(number)
            if abs(value) < 1e11 and self._unit != SECOND and abs(value) * self._unit < 10**17 and value % 1000 == 0:
                return int(value) * self._unit
            return parse_time(value)
        except (ValueError, OverflowError, KeyError):
            return None

    def _parse_text(self, cell: str) -> int | None:
        match = _MOMENT.fullmatch(cell)
        if match is None:
            return parse_time(cell) if re.fullmatch(r"\d{9,19}(\.\d+)?", cell) else None
        days = _days(match["day"])
        day = days.get("") or days.get(self._order)
        if day is None:
            if days:
                raise UnclearTime(
                    f"the date {cell!r} does not fit the order {self._order or 'of the others'}; pass --date-order"
                )
            return None
        hour = int(match["h"] or 0)
        if match["half"]:
            hour = hour % 12 + 12 * (match["half"][0] in "Pp")
        micros = int((match["fraction"] or "0").ljust(6, "0")[:6])
        moment = datetime(day.year, day.month, day.day, hour % 24, int(match["m"] or 0), int(match["s"] or 0), micros)
        if hour > 24:
            return None
        moment += timedelta(days=hour // 24)
        if match["sign"]:
            offset = int(match["sign"] + "1") * (int(match["zone_h"]) * 3600 + int(match["zone_m"] or 0) * 60)
            return from_datetime(moment) - offset * SECOND
        if match["zone"] in _ZONE_HOURS:
            return from_datetime(moment) - _ZONE_HOURS[match["zone"]] * 3600 * SECOND
        if match["zone"] and "/" not in match["zone"] and self._zone is None:
            raise UnclearTime(f"the zone in {cell!r} has no single meaning; pass --timezone")
        return self._localise(moment, ZoneInfo(match["zone"]) if "/" in (match["zone"] or "") else self._zone)

    def _localise(self, moment: datetime, zone: tzinfo | None) -> int:
        if zone is None:
            return from_datetime(moment)
        # When clocks go back an hour comes twice; the second time round, the clock has stepped back.
        first, second = (from_datetime(moment.replace(tzinfo=zone, fold=fold)) for fold in (0, 1))
        is_repeat = first < self._previous or (first == self._previous and self._step == second - first)
        time = second if is_repeat else first
        self._previous, self._step = time, time - self._previous
        return time


class UnclearTime(Exception):
    """A date shows that the column is being read wrongly."""
