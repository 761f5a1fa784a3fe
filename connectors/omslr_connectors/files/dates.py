"""Dates and times in their usual spellings."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, timedelta, tzinfo
from functools import lru_cache
from itertools import pairwise
from statistics import median
from zoneinfo import ZoneInfo

from ..errors import UsageError
from ..times import NAIVE_EPOCH, SECOND, from_datetime, parse_time, zone_named
from .names import words

_MONTH_STARTS = (
    "jan ene gen sty янв|feb fev lut фев|mar maa mrt mrz maer мар|apr avr abr kwi апр|may mai mag mei maj мая маи|"
    "jun juin giu cze июн|jul juil lug lip июл|aug aou ago sie авг|sep set wrz сен|oct okt ott out paz окт|"
    "nov lis ноя|dec dez dic gru дек"
)
_MONTHS = {start: number for number, starts in enumerate(_MONTH_STARTS.split("|"), 1) for start in starts.split()}
_ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3}
_ZONE_HOURS |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "JST": 9}
_OTHER_ZONES = ("ET", "CT", "PT", "CST", "IST", "BST", "AEST", "AEDT", "HKT", "SGT", "KST")
_ZONE_IN_LABEL = re.compile(
    r"(UTC|GMT) ?[-+] ?\d\d?(:?\d\d)?|(Africa|America|Asia|Atlantic|Australia|Europe|Pacific|US)/[A-Za-z_/]+"
)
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
_ERAS = {"S": 1925, "昭和": 1925, "H": 1988, "平成": 1988, "R": 2018, "令和": 2018}  # Japan's, by the year before.
_ERA_DATE = re.compile(rf"({'|'.join(_ERAS)}) ?(\d\d?|元)[./年] ?(\d\d?)[./月] ?(\d\d?)日?")
_FIRST_DAY = NAIVE_EPOCH.toordinal()
_CLOCK_ALONE = re.compile(rf"(?=\d\d?:){_CLOCK}")


def _respelt(cell: str) -> str:
    """East Asian dates, quarters and numbered months, in the forms that `_MOMENT` knows."""
    cell = cell.strip()
    if era := _ERA_DATE.match(cell if cell.isascii() else unicodedata.normalize("NFKC", cell)):
        year = _ERAS[era[1]] + (1 if era[2] == "元" else int(era[2]))
        return f"{year}/{era[3]}/{era[4]}{era.string[era.end() :]}"
    if not cell.isascii():
        cell = re.sub(r"\s*\([月火水木金土日월화수목금토일]\)", "", unicodedata.normalize("NFKC", cell))
        cell = re.sub(r"^(\d+)[年년] ?(\d+)[月월] ?(?:(\d+)[日일])? ?", lambda m: f"{m[1]}/{m[2]}/{m[3] or 1} ", cell)
        return cell.strip()
    if len(cell) <= 7 and (match := re.fullmatch(r"(\d{4})(?:[- ]?Q([1-4])|[-M/](\d\d?))", cell)):
        return f"{match[1]}-{int(match[3] or 3 * int(match[2]) - 2):02}"
    return cell


def zone_in(labels: Iterable[str]) -> tzinfo | None:
    """One that a time column's header gives with no doubt.

    >>> str(zone_in(["Date Time, GMT-05:00"])), str(zone_in(["time (Europe/Berlin)"])), zone_in(["Date/Time (ET)"])
    ('UTC-05:00', 'Europe/Berlin', None)
    """
    for label in labels:
        if match := _ZONE_IN_LABEL.search(label):
            with suppress(UsageError):
                return zone_named(match[0].replace(" ", ""))
    return None


def zone_initials_in(labels: Iterable[str]) -> str | None:
    """Such as EST, which headers use in summer too."""
    named = (word for label in labels for word in re.findall("[A-Z]+", label))
    return next((word for word in named if _ZONE_HOURS.get(word) or word in _OTHER_ZONES), None)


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
    elif len(numbers[0]) == 3:  # Taiwan counts years from 1912.
        options = (
            {"": (str(int(numbers[0]) + 1911), *numbers[1:])} if "100" <= numbers[0] < "150" and "/" in text else {}
        )
    else:
        a, b, c = numbers
        options = {"dmy": (c, b, a), "mdy": (c, a, b)} | ({"ymd": (a, b, c)} if len(c) <= 2 else {})
    found = {}
    for order, (year, month, day) in options.items():
        century = 0
        if len(year) <= 2:
            century = 2000 if int(year) <= date.today().year - 1995 else 1900
        with suppress(ValueError):
            if 1678 <= century + int(year) <= 2261:
                found[order] = date(century + int(year), int(month), int(day))
    return found


def days_of(cell: str) -> dict[str, date]:
    match = _MOMENT.fullmatch(_respelt(cell))
    return _days(match["day"]) if match else {}


def date_order(cells: Iterable[str]) -> str:
    """Day or month first? Reads only as far as it takes to know."""
    orders = {"dmy", "mdy", "ymd"}
    seen: list[dict[str, date]] = []
    example = ""
    unaffected = 0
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


def parse_moment(cell: str, order: str, has_zone: bool) -> tuple[int, bool] | None:
    """Nanoseconds, and whether they are on a local clock that the cell does not name."""
    match = _MOMENT.fullmatch(cell := _respelt(cell))
    if match is None:
        return (parse_time(cell), False) if re.fullmatch(r"\d{9,19}(\.\d+)?", cell) else None
    days = _days(match["day"])
    day = days.get("") or days.get(order)
    hour = int(match["h"] or 0)
    if day is None and days:
        raise UnclearTime(f"the date {cell!r} does not fit the order {order or 'of the others'}; pass --date-order")
    if day is None or hour > 24:
        return None
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"][0] in "Pp")
    minute = int(match["m"] or 0)
    second = int(match["s"] or 0)
    if minute > 59 or second > 59:
        return None
    local = ((day.toordinal() - _FIRST_DAY) * 86400 + hour * 3600 + minute * 60 + second) * SECOND
    if match["fraction"]:
        local += int(match["fraction"].ljust(6, "0")[:6]) * 1000
    if match["sign"]:
        offset = int(match["sign"] + "1") * (int(match["zone_h"]) * 3600 + int(match["zone_m"] or 0) * 60)
        return local - offset * SECOND, False
    if match["zone"] in _ZONE_HOURS:
        return local - _ZONE_HOURS[match["zone"]] * 3600 * SECOND, False
    if match["zone"] and "/" in match["zone"]:
        return LocalClock(ZoneInfo(match["zone"]), 1).to_utc(local, ""), False
    if match["zone"] and not has_zone:
        raise UnclearTime(f"the zone in {cell!r} has no single meaning; pass --timezone")
    return local, True


class LocalClock:
    """When clocks go back an hour comes twice. Each symbol's own course, which way `direction` says, tells which."""

    def __init__(self, zone: tzinfo, direction: int) -> None:
        self._zone = zone
        self._direction = direction
        self._last: dict[str, tuple[int, int | None]] = {}  # A time, and the step that led to it.

    def to_utc(self, local: int, symbol: str) -> int:
        moment = NAIVE_EPOCH + timedelta(microseconds=local // 1000)
        passes = [from_datetime(moment.replace(tzinfo=self._zone, fold=fold)) for fold in (0, 1)]
        time, other = passes[:: self._direction] if passes[0] < passes[1] else (passes[0], passes[0])
        previous, step = self._last.get(symbol, (None, None))
        if previous is not None:
            is_behind = (time - previous) * self._direction < 0
            time = other if is_behind or (time == previous and step in (None, other - time)) else time
        self._last[symbol] = time, None if previous is None else time - previous
        return time


class UnclearTime(Exception):
    """A date shows that the column is being read wrongly."""
