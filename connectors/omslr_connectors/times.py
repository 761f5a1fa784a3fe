"""Times as whole nanoseconds since 1970, UTC."""

import re
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from decimal import Decimal
from typing import Any
from zoneinfo import ZoneInfo

from .errors import UsageError
from .model import LATEST

SECOND = 10**9
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
NAIVE_EPOCH = datetime(1970, 1, 1)
MICROSECOND = timedelta(microseconds=1)


def epoch_unit(size: float) -> int:
    """Nanoseconds in the unit of an epoch number: s, ms, us or ns, told apart by size."""
    size = abs(size)
    if size < 1e11:
        return SECOND
    if size < 1e14:
        return 10**6
    return 10**3 if size < 1e17 else 1


def from_datetime(moment: datetime) -> int:
    """A time with no zone is UTC."""
    return (moment - (NAIVE_EPOCH if moment.tzinfo is None else EPOCH)) // MICROSECOND * 1000


def nanoseconds_of(moment: Any, zone: tzinfo = UTC) -> int:
    """Of a datetime, a date, a pandas Timestamp or a NumPy datetime64. One with no zone is in `zone`."""
    rest = getattr(moment, "nanosecond", 0)
    if getattr(getattr(moment, "dtype", None), "kind", "") == "M":
        coarse = moment.astype("datetime64[us]")
        moment, rest = coarse.item(), (moment - coarse).astype("timedelta64[ns]").item()
    if not isinstance(moment, date) or moment != moment:
        raise ValueError(f"{moment!r:.40} is not a time")
    clock = moment.timetz() if isinstance(moment, datetime) else time()
    return from_datetime(datetime.combine(moment, clock, clock.tzinfo or zone)) + rest


def parse_time(value: Any, zone: tzinfo | None = None) -> int:
    """ISO 8601 text (to the microsecond; in `zone` or UTC if it names none), or an epoch number."""
    kind = type(value)
    try:
        if kind is int:
            nanoseconds = value * epoch_unit(value)
        elif kind is str and value[4:5] == "-":
            moment = datetime.fromisoformat(value)
            nanoseconds = from_datetime(moment.replace(tzinfo=zone) if zone and not moment.tzinfo else moment)
        elif kind is float or (kind is str and len(value) < 40 and "e" not in value.lower()):
            nanoseconds = int(Decimal(str(value)) * epoch_unit(float(value)))
        else:
            raise ValueError
    except (ValueError, ArithmeticError):
        raise ValueError(f"the time {value!r:.40} is neither ISO 8601 nor an epoch number") from None
    if not -LATEST <= nanoseconds <= LATEST:
        raise ValueError(f"the time {value!r:.40} is outside the years 1678 to 2261")
    return nanoseconds


def format_time(nanoseconds: int | None) -> str | None:
    if nanoseconds is None:
        return None
    return (NAIVE_EPOCH + timedelta(microseconds=nanoseconds // 1000)).isoformat() + "Z"


def to_datetime(nanoseconds: int, zone: tzinfo) -> datetime:
    """`datetime.fromtimestamp` fails on Windows before 1970."""
    return (EPOCH + timedelta(microseconds=nanoseconds // 1000)).astimezone(zone)


def day_of(nanoseconds: int, zone: tzinfo) -> str:
    return to_datetime(nanoseconds, zone).date().isoformat()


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
