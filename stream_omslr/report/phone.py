"""Events as short messages for a person."""

from datetime import datetime, tzinfo

from . import Record
from .wording import ARROWS, in_words, line_text, move_of, name_of, percent, price_text

_MOST_LINES = 25  # Some services take 2,000 characters.


def _moment(time: str | None, index: int, zone: tzinfo) -> str:
    if time is None:
        return f"point {index:,}"
    moment = datetime.fromisoformat(time).astimezone(zone)
    return f"{moment:%Y-%m-%d %H:%M}{f':{moment:%S}' if moment.second else ''} {moment:%Z}"


def _standing(row: Record, zone: tzinfo) -> str:
    line = line_text(row) and f"; line {line_text(row)}"
    if row.get("direction") is None:
        return f"{name_of(row)}: no trend yet" + (f", at {price_text(row['price'])}" if "price" in row else "") + line
    words = " ".join(filter(None, (ARROWS[row["direction"]], row["direction"].upper(), move_of(row))))
    since, first = _moment(row["pivot_time"], row["pivot_index"], zone), row["pivot_price"]
    prices = f"from {price_text(first, row['price'])}, now {price_text(row['price'], first)}"
    return f"{name_of(row)}: {words} since {since}, {prices}{line}"


def _scanned(row: Record) -> str:
    parts = [line_text(row) or "no line yet", row["trend"] and f"trend {row['trend']}"]
    parts += [f"{percent(row['off_peak'])} from its peak" if row["off_peak"] else "", "new" * row["is_new"]]
    price = "" if row["price"] is None else f" {price_text(row['price'])}"
    return f"{name_of(row)}{price}: {', '.join(filter(None, parts))}"


def _listed(lead: str, lines: list[str]) -> str:
    more = [f"and {len(lines) - _MOST_LINES:,} more"] * (len(lines) > _MOST_LINES)
    return "\n".join([lead, *lines[:_MOST_LINES], *more])


def message_for(record: Record, zone: tzinfo) -> tuple[str, str]:
    """A title and a text. The text stands alone, since some services show no title."""
    kind = record["event"]
    if kind == "test":
        return "stream-omslr test", f"This is a test. Alerts will arrive here. {_moment(record['time'], 0, zone)}"
    if kind == "startup":
        rows = [_standing(row, zone) for row in record["trends"]]
        return "stream-omslr started", _listed(f"Watching {record['source']}.", rows)
    if kind == "digest":
        rising, falling = (sum(side * (row["line_slope"] or 0) > 0 for row in record["rows"]) for side in (1, -1))
        return "stream-omslr scan", _listed(
            f"Lines: {rising:,} rise, {falling:,} fall.", [*map(_scanned, record["rows"])]
        )
    if kind == "trend":
        title = f"{ARROWS[record['direction']]} {name_of(record)} {record['direction'].upper()} {move_of(record)}"
        return title.strip(), f"{_standing(record, zone)} ({_moment(record['time'], record['index'], zone)})"
    if kind == "status":
        return f"{name_of(record) or 'Feed'} {record['state']}", in_words(record)
    text = in_words(record, zone).partition("  ")[2].replace("  ", ": ", 1)
    what = {"fill": "paper trade", "unfilled": "paper order", "retraction": "trend is over"}.get(kind, kind)
    return f"{name_of(record)} {what}", f"{text} ({_moment(record['time'], record['index'], zone)})"
