"""Events in words that a trader reads at a glance."""

from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo
from math import expm1
from typing import NamedTuple

from omslr_connectors.splits import ratio_text, split_text
from omslr_connectors.text import is_text

from ..settings import nanoseconds
from . import Record

ARROWS = {"up": "▲", "down": "▼", "flat": "■"}
SIDES = {"up": 1, "down": -1, "flat": 0}
_NAMES_SHOWN = 5
# Slopes are given for this length of time, where bars are shorter than the last.
_PACES = (("a minute", "1m", "1m"), ("an hour", "1h", "1d"), ("a day", "1d", "1w"))
_PERIODS = (("an hour", 1 / 24), ("a day", 1.0), ("a week", 7.0), ("a month", 365.25 / 12), ("a year", 365.25))
_REASONS = {"slope": ", a steady move", "reversal": ", a reversal", "gap": ", a gap"}
_SUBJECTS = {"changed": "Settings", "stopped": "stream-omslr"}
_OBSTACLES = {
    "cash": "there is not enough free cash",
    "lot": "it is less than one lot",
    "stale": "the feed was stale while it waited",
    "price": "the price is not above zero",
}


def price_text(price: float, scale: float = 0.0) -> str:
    """What is tiny beside `scale` is rounding."""
    price = 0.0 if abs(price) <= 1e-9 * abs(scale) else price
    if abs(price) >= 1000:
        return f"{price:,.2f}" if abs(price) < 1e15 else f"{price:.6g}"
    return f"{price:.6g}"


def time_text(time: str | None, index: int, zone: tzinfo = UTC) -> str:
    if time is None:
        return f"#{index}"
    return datetime.fromisoformat(time).astimezone(zone).isoformat(" ")[:19].removesuffix(" 00:00:00")


def one_line(text: str) -> str:
    """A user's text can then neither forge a line of ours nor command a terminal."""
    return "".join(char if is_text(char) else "?" for char in " ".join(text.split()))


def name_of(record: Record) -> str:
    """The symbol, with the length of its bars."""
    return " ".join(filter(None, (record.get("symbol"), record.get("every"))))


def counted(count: int, noun: str) -> str:
    """
    >>> counted(1, "bar"), counted(1200, "bar")
    ('1 bar', '1,200 bars')
    """
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def duration_text(seconds: float) -> str:
    """
    >>> [duration_text(seconds) for seconds in (1, 600, 9000, 300_000)]
    ['1 second', '10 minutes', '2 hours', '3 days']
    """
    units = ("day", 86_400), ("hour", 3600), ("minute", 60)
    unit, length = next((pair for pair in units if seconds >= 2 * pair[1]), ("second", 1))
    return counted(round(seconds / length), unit)


def listed(symbols: Sequence[str]) -> str:
    names = list(dict.fromkeys(symbols))
    shown = ", ".join(names[:_NAMES_SHOWN])
    return f"{shown} and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else shown


def change_text(first: float, last: float) -> str:
    """In per cent, or in units where that means nothing: at or under zero, or from next to it."""
    return percent(last / first - 1) if min(first, last) > 0 and last < 100 * first else f"{last - first:+.4g}"


def move_of(trend: Record) -> str:
    """Nothing while the price is not beyond the pivot, where a figure would contradict the direction."""
    is_beyond = SIDES[trend["direction"]] * (trend["price"] - trend["pivot_price"]) > 0
    return change_text(trend["pivot_price"], trend["price"]) if is_beyond else ""


def split_hint(trend: Record) -> str:
    ratio = trend.get("like_split")
    if not ratio:
        return ""
    option = f"--splits {trend['symbol']}=DATE:{ratio_text(ratio)}"
    return f". The jump is like a {split_text(ratio)}; if it was one, restart with {option}"


def slope_text(slope: float, rate: float | None) -> str:
    """`rate` is the slope as a share of the price, if that means something."""
    if rate is None:
        return f"{slope + 0.0:+.3g}"
    return f"{100 * rate + 0.0:+.2g}%" if abs(rate) < 0.1 else percent(rate)


class Pace(NamedTuple):
    """The time that slopes are given for, with its number of points."""

    words: str
    points: float = 1.0


def pace_of(every: str | None) -> Pace:
    """
    >>> pace_of("5m"), pace_of(None)
    (Pace(words='an hour', points=12.0), Pace(words='a point', points=1.0))
    """
    if every is None:
        return Pace("a point")
    interval = nanoseconds(every)
    for words, length, until in _PACES:
        if interval < nanoseconds(until):
            return Pace(words, nanoseconds(length) / interval)
    return Pace("a week", nanoseconds("1w") / interval)


def turn_text(before: float, now: float) -> str:
    """What a bend has done to a slope."""
    if before == now:
        return "the line steps to a new level"
    move = "rise" if before > 0 else "fall"
    if now == 0:
        return f"the {move} has stopped"
    if before * now <= 0:
        return f"the line turns {'up' if now > 0 else 'down'}"
    return f"the {move} has {'quickened' if abs(now) > abs(before) else 'slowed'}"


def slopes_of(bend: Record) -> list[float]:
    """Before and after it, without what rounding leaves."""
    dust = 0.0 if bend["log"] else 1e-12 * abs(bend["price"])
    return [0.0 if abs(slope) <= dust else slope for slope in (bend["previous_slope"], bend["slope"])]


def bend_text(bend: Record) -> str:
    pace = pace_of(bend["every"])
    before, now = (slope * pace.points for slope in slopes_of(bend))
    price = bend["price"]
    slopes = " to ".join(slope_text(each, expm1(min(each, 700)) if bend["log"] else None) for each in (before, now))
    share = f" ({slope_text(now, now / price)})" if price > abs(now) > 0 and not bend["log"] else ""
    return f"{turn_text(before, now)}, from {slopes} {pace.words}{share}"


def line_slope_text(row: Record) -> str:
    """Of a `scan` record that has a line, with its unit."""
    pace = Pace("a day") if row.get("is_daily") else pace_of(row["every"])
    rate = None if row["line_rate"] is None else row["line_rate"] * pace.points
    return f"{slope_text(row['line_slope'] * pace.points, rate)} {pace.words}"


def line_text(row: Record) -> str:
    """Of a `scan` record."""
    if row.get("line_slope") is None:
        return ""
    unit = "bar" if row["every"] or row.get("is_daily") else "point"
    return f"{line_slope_text(row)} for {counted(row['line_age'], unit)}"


def condition_text(record: Record) -> str:
    name = "" if record["name"] == record["condition"] else f"{one_line(record['name'])}: "
    price = price_text(record["price"])
    has_price = any(reason.startswith(f"{price} ") for reason in record["text"].split(", and "))
    return f"{name}{record['text']}" + ("" if has_price else f", at {price}")


def frequency_text(record: Record) -> str:
    """How often an alert has fired, in the unit of time that gives a handy figure."""
    count = record["count"]
    text = f"{one_line(record['name'])}: {counted(count, 'time')} on {counted(record['symbols'], 'symbol')}"
    each = " for each" if record["symbols"] > 1 else ""
    if not count:
        return f"{text}, in {counted(record['points'], 'point')}."
    if not record["days"]:
        return f"{text}, or {1000 * count / record['points']:.3g} in 1,000 points."
    rates = [(count * days / record["days"], words) for words, days in _PERIODS]
    rate, words = next((pair for pair in rates if pair[0] >= 2), rates[-1])
    return f"{text}, or about {rate:,.{0 if rate >= 10 else 1}f} {words}{each}."


def percent(share: float | None, signed: bool = True) -> str:
    if share is None:
        return "n/a"
    sign = "+" if signed else ""
    if abs(share) >= 1e7:  # Its digits would not fit in a column.
        return f"{100 * share:{sign}.1e}%"
    decimals = 1 if abs(share) >= 0.01 else 2
    return f"{share:{sign},.{decimals}%}"


def money(amount: float, signed: bool = False) -> str:
    sign = "+" if signed else ""
    return f"{amount:{sign},.2f}" if abs(amount) < 1e15 else f"{amount:{sign}.2e}"


def ratio(value: float | None) -> str:
    return "n/a" if value is None else f"{value:.2f}"


def in_words(record: Record, zone: tzinfo = UTC) -> str:
    kind = record["event"]
    symbol = name_of(record)
    if kind == "status":
        subject = symbol or _SUBJECTS.get(record["state"], "Feed")
        return f"{subject} {record['state']}: {record['detail']}".rstrip()
    if kind == "frequency":
        return frequency_text(record)
    if kind == "mismatch" and "stored" in record:
        return f"MISMATCH in {symbol}: the journal has {record['stored']}, and the replay gives {record['replayed']}"
    if kind == "mismatch":
        sides = (
            f"{side} " + ", ".join(f"{name} {value!r}" for name, value in record[side].items())
            for side in ("stream", "batch")
        )
        asked = f"penalty {record['penalty']:g}" if "penalty" in record else f"k={record['k']}"
        return f"MISMATCH in {symbol} at tick {record['index']}, {asked}: {'; '.join(sides)}"
    lead = f"{time_text(record['time'], record['index'], zone)}  {symbol}"
    price = price_text(record["price"], record.get("pivot_price", 0.0))
    if kind == "note":
        return f"{lead}  {one_line(record['text'])}"
    if kind == "condition":
        return f"{lead}  ● {condition_text(record)}"
    if kind == "bend":
        since = time_text(record["pivot_time"], record["pivot_index"], zone)
        return f"{lead}  {bend_text(record)}, since {since}; now {price}"
    if kind == "retraction":
        direction = record["retracts"].rpartition(":")[2]
        if cause := {"rule": "alert rule does", "settings": "settings do"}.get(record.get("reason", "")):
            return f"{lead}  ✕ the {direction} trend is withdrawn: the new {cause} not share it"
        return f"{lead}  ✕ the {direction} trend did not hold: {price} is back past its start"
    if kind == "segment":
        direction = record["direction"]
        first = record["start_price"]
        last = record["end_price"]
        since = time_text(record["start_time"], record["start"], zone)
        until = time_text(record["end_time"], record["stop"] - 1, zone)
        move = f", {change_text(first, last)}"
        forced = ", cut because nothing settled" if record["forced"] else ""
        return (
            f"{lead}  final segment: {direction} from {price_text(first)} to {price_text(last)}{move}, "
            f"{since} to {until} ({record['stop'] - record['start']:,} points{forced})"
        )
    if kind == "fill":
        verb = "bought" if record["side"] == "buy" else "sold"
        profit = "" if record["profit"] is None else f", profit {money(record['profit'], signed=True)}"
        stop = "" if record["reason"] == "signal" else f" ({record['reason']})"
        fee = money(record["fee"])
        return f"{lead}  paper: {verb} {record['quantity']:,.8g} at {price}{stop}, fee {fee}{profit}"
    if kind == "unfilled":
        wanted = f" {record['wanted']:,.8g}" if record["wanted"] else ""
        outcome = f"was cut to {record['filled']:,.8g}" if record["filled"] else "was not filled"
        return f"{lead}  paper: the order to {record['side']}{wanted} {outcome}: {_OBSTACLES[record['reason']]}"
    move = move_of(record) and f", {move_of(record)}"
    since = time_text(record["pivot_time"], record["pivot_index"], zone)
    age = record["index"] - record["pivot_index"]
    direction = record["direction"]
    why = _REASONS.get(record.get("reason", ""), "")
    points = "point" if age == 1 else "points"
    words = f"{ARROWS[direction]} {direction.upper()} at {price}{move} since {since} ({age} {points}{why})"
    return f"{lead}  {words}{split_hint(record)}"
