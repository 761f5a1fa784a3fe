"""Events as short messages for a person."""

from datetime import datetime, tzinfo

from . import Record
from .wording import ARROWS, in_words, move_of, name_of, price_text

_MOST_LINES = 25  # Some services take 2,000 characters.


def _moment(time: str | None, index: int, zone: tzinfo) -> str:
    if time is None:
        return f"point {index:,}"
    moment = datetime.fromisoformat(time).astimezone(zone)
    return f"{moment:%Y-%m-%d %H:%M}{f':{moment:%S}' if moment.second else ''} {moment:%Z}"


def _standing(row: Record, zone: tzinfo) -> str:
    if row.get("direction") is None:
        return f"{name_of(row)}: no trend yet" + (f", at {price_text(row['price'])}" if "price" in row else "")
    words = " ".join(filter(None, (ARROWS[row["direction"]], row["direction"].upper(), move_of(row))))
    since = _moment(row["pivot_time"], row["pivot_index"], zone)
    return f"{name_of(row)}: {words} since {since}, now {price_text(row['price'])}"


def message_for(record: Record, zone: tzinfo) -> tuple[str, str]:
    """A title and a text. The text stands alone, since some services show no title."""
    kind = record["event"]
    if kind == "test":
        return "stream-omslr test", f"This is a test. Alerts will arrive here. {_moment(record['time'], 0, zone)}"
    if kind == "startup":
        rows = sorted(record["trends"], key=lambda row: row.get("direction") is None)
        more = [f"and {len(rows) - _MOST_LINES:,} more"] * (len(rows) > _MOST_LINES)
        lines = [f"Watching {record['source']}.", *(_standing(row, zone) for row in rows[:_MOST_LINES]), *more]
        return "stream-omslr started", "\n".join(lines)
    if kind == "trend":
        title = f"{ARROWS[record['direction']]} {name_of(record)} {record['direction'].upper()} {move_of(record)}"
        return title.strip(), f"{_standing(record, zone)} ({_moment(record['time'], record['index'], zone)})"
    if kind == "status":
        return f"{name_of(record) or 'Feed'} {record['state']}", in_words(record)
    text = in_words(record, zone).partition("  ")[2].replace("  ", ": ", 1)
    what = {"fill": "paper trade", "unfilled": "paper order", "retraction": "trend is over"}.get(kind, kind)
    return f"{name_of(record)} {what}", f"{text} ({_moment(record['time'], record['index'], zone)})"
