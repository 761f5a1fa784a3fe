"""Events in words that a trader reads at a glance."""

from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo
from math import expm1

from omslr_connectors.text import is_text

from . import Record

ARROWS = {"up": "▲", "down": "▼", "flat": "■"}
SIDES = {"up": 1, "down": -1, "flat": 0}
_NAMES_SHOWN = 5
_REASONS = {"slope": ", a steady move", "reversal": ", a reversal", "gap": ", a gap"}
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


def slope_text(slope: float, rate: float | None) -> str:
    """`rate` is the slope as a share of the price, if that means something."""
    if rate is None:
        return f"{slope + 0.0:+.3g}"
    return f"{100 * rate + 0.0:+.2g}%" if abs(rate) < 0.1 else percent(rate)


def bend_text(bend: Record) -> str:
    before = bend["previous_slope"]
    now = bend["slope"]
    price = bend["price"]
    before, now = (0.0 if abs(slope) <= 1e-12 * abs(price) * (not bend["log"]) else slope for slope in (before, now))
    slopes = " to ".join(slope_text(each, expm1(min(each, 700)) if bend["log"] else None) for each in (before, now))
    share = f" ({slope_text(now, now / price)})" if price > abs(now) > 0 and not bend["log"] else ""
    turn = "steps to a new level" if before == now else f"bends {'up' if now > before else 'down'}"
    return f"the line {turn}, from {slopes} a {'bar' if bend['every'] else 'point'}{share}"


def line_text(row: Record) -> str:
    """Of a `scan` record."""
    if row.get("line_slope") is None:
        return ""
    unit = "bar" if row["every"] else "point"
    return f"{slope_text(row['line_slope'], row['line_rate'])} a {unit} for {row['line_age']:,} {unit}s"


def percent(share: float | None, signed: bool = True) -> str:
    return "n/a" if share is None else f"{share:{'+' if signed else ''},.{1 if abs(share) >= 0.01 else 2}%}"


def ratio(value: float | None) -> str:
    return "n/a" if value is None else f"{value:.2f}"


def in_words(record: Record, zone: tzinfo = UTC) -> str:
    kind = record["event"]
    symbol = name_of(record)
    if kind == "status":
        return " ".join(
            filter(
                None,
                [
                    symbol or ("Settings" if record["state"] == "changed" else "Feed"),
                    record["state"] + ":",
                    record["detail"],
                ],
            )
        )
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
        profit = "" if record["profit"] is None else f", profit {record['profit']:+,.2f}"
        stop = "" if record["reason"] == "signal" else f" ({record['reason']})"
        return f"{lead}  paper: {verb} {record['quantity']:,.8g} at {price}{stop}, fee {record['fee']:,.2f}{profit}"
    if kind == "unfilled":
        wanted = f" {record['wanted']:,.8g}" if record["wanted"] else ""
        outcome = f"was cut to {record['filled']:,.8g}" if record["filled"] else "was not filled"
        return f"{lead}  paper: the order to {record['side']}{wanted} {outcome}: {_OBSTACLES[record['reason']]}"
    move = move_of(record) and f", {move_of(record)}"
    since = time_text(record["pivot_time"], record["pivot_index"], zone)
    age = record["index"] - record["pivot_index"]
    direction = record["direction"]
    why = _REASONS.get(record.get("reason", ""), "")
    return f"{lead}  {ARROWS[direction]} {direction.upper()} at {price}{move} since {since} ({age} points{why})"
