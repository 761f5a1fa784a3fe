"""Events as short messages for a person."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime, tzinfo
from typing import NamedTuple

from . import Record
from .ranking import ENDED, YOUNG
from .wording import (
    ARROWS,
    condition_text,
    counted,
    in_words,
    line_text,
    listed,
    move_of,
    name_of,
    one_line,
    percent,
    price_text,
    slopes_of,
    split_hint,
    turn_text,
)

ALONE = ("startup", "digest")  # Kinds that are merged with nothing.
FEW = 3  # So many events are told in full.
_MOST_LINES = 25
_MOST_IN_FULL = 8
_LARGEST = 5
_MOST_PICTURES = 4
_OF_TRENDS = ("trend", "retraction", "standing")
_LONGEST_TITLE = 70
_OF_HEALTH = {
    "outage": "⚠ stream-omslr cannot watch",
    "recovered": "stream-omslr is back",
    "stopped": "⚠ stream-omslr stopped",
}


class Message(NamedTuple):
    title: str
    text: str
    used: list[int]  # The places of the records that it stands for.
    names: list[tuple[str, str | None]]  # The symbols and timeframes that are most worth a picture.
    conditions: dict[tuple[str, str | None], Record]  # The last of each, which its picture is to show.


def _size(text: str) -> int:
    """As JSON, which no other form of it is longer than."""
    return len(json.dumps(text))


def _cut(text: str, room: int) -> str:
    if _size(text) <= room:
        return text
    text = text[:room]
    while _size(text + "…") > room:
        text = text[: -max((_size(text) - room) // 12, 1)]
    return text + "…"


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
    since = _moment(row["pivot_time"], row["pivot_index"], zone)
    first = row["pivot_price"]
    prices = f"from {price_text(first, row['price'])}, now {price_text(row['price'], first)}"
    return f"{name_of(row)}: {words} since {since}, {prices}{line}"


def _as_of(row: Record, record: Record, zone: tzinfo) -> str:
    """For a row of a digest or a start-up message whose price is old."""
    time = record.get("old_prices", {}).get(row["symbol"])
    return f" (last price {_moment(time, 0, zone)})" if time else ""


def _caveats(record: Record) -> str:
    """What the rows cannot show, since a long list leaves most of them out."""
    lines = [f"⚠ Not watching now: {record['trouble']}."] if record.get("trouble") else []
    old = record.get("old_prices", {})
    if len(old) > _MOST_IN_FULL:
        lines.append(f"⚠ The prices of {listed(list(old))} are old; the newest is of {max(old.values())[:10]}.")
    if record.get("no_price"):
        lines.append(f"No price yet: {listed(record['no_price'])}.")
    return "".join(f"\n{line}" for line in lines)


def _scanned(row: Record, zone: tzinfo) -> str:
    parts = [f"line {line_text(row)}" if line_text(row) else "no line yet"]
    if row.get("mark") == YOUNG:
        parts[0] += " (too young to say much)"
    if row["trend"]:
        since = row.get("trend_since")
        parts.append(f"long trend {row['trend']}" + (f" since {_day(since, zone)}" if since else ""))
    if row["off_peak"]:
        parts.append(f"{percent(row['off_peak'])} from its peak")
    parts += [f"{name} {text}" for name, text in row.get("cells", {}).items()]
    if row.get("mark") == ENDED:
        parts.append(f"ended {_day(row['time'], zone)}")
    elif row["is_new"]:
        parts.append("new")
    price = "" if row["price"] is None else f" {price_text(row['price'])}"
    return f"{name_of(row)}{price}: {'; '.join(parts)}"


def _day(time: str, zone: tzinfo) -> str:
    return f"{datetime.fromisoformat(time).astimezone(zone):%Y-%m-%d}"


def _digest(record: Record, zone: tzinfo, room: int) -> str:
    rows = record["rows"]
    rising, falling = (sum(side * (row["line_slope"] or 0) > 0 for row in rows) for side in (1, -1))
    lead = record.get("screened") or f"Lines: {rising:,} rise, {falling:,} fall."
    return _listed(lead + _caveats(record), [_scanned(row, zone) + _as_of(row, record, zone) for row in rows], room)


def _holding_already(rows: list[Record]) -> str:
    symbols: dict[str, list[str]] = defaultdict(list)
    for row in rows:
        for name in row.get("holding", ()):
            symbols[name].append(row["symbol"])
    return "".join(f"\n● Holds already: {one_line(name)}, for {listed(own)}" for name, own in symbols.items())


def _condition(record: Record, zone: tzinfo) -> tuple[str, str]:
    name = name_of(record)
    text = f"{name}: {condition_text(record)} ({_moment(record['time'], record['index'], zone)})"
    if untold := record.get("untold"):
        text += f"; it also fired {counted(untold, 'time')} since the last message"
    if "now" in record:
        text += f"; now {price_text(record['now'])}"
    return f"● {name} {one_line(record['name'])}", text


def _listed(lead: str, lines: list[str], room: int) -> str:
    count = min(len(lines), _MOST_LINES)
    while count and _size("\n".join([lead, *lines[:count]])) > room - 20:
        count -= 1
    shown = [lead, *lines[:count]]
    if len(lines) > count:
        shown.append(f"and {len(lines) - count:,} more")
    return "\n".join(shown)


def _started(record: Record, zone: tzinfo, room: int) -> str:
    no_price = set(record.get("no_price", ()))
    rows = [row for row in record["trends"] if row["symbol"] not in no_price]
    opening = "Started on" if record.get("trouble") else "Watching"
    lead = f"{opening} {record['source']}. {record.get('chance', '')}".strip() + _caveats(record)
    lead += _cut(_holding_already(rows), room // 3)
    if len(rows) <= _MOST_IN_FULL:
        return _listed(lead, [_standing(row, zone) + _as_of(row, record, zone) for row in rows], room)
    sections: dict[str, list[str]] = defaultdict(list)
    for row in rows:
        direction = f"{ARROWS[row['direction']]} {row['direction']}" if row["direction"] else "No trend yet"
        sections[direction + _on(row)].append(row["symbol"])
    fastest = [_standing(row, zone) + _as_of(row, record, zone) for row in rows[:FEW]]
    text = _listed(f"{lead}\nThe fastest:", fastest, room // 2)
    text = text.rpartition("\nand ")[0] or text
    for left, (heading, symbols) in enumerate(sorted(sections.items(), key=lambda item: len(item[1]))):
        share = (room - _size(text)) // (len(sections) - left) - 2
        text += "\n" + _cut(f"{heading} ({len(symbols):,}): {', '.join(symbols)}", max(share, 40))
    return text


def _on(record: Record) -> str:
    return f" on {record['every']}" if record.get("every") else ""


def _split_mark(record: Record) -> str:
    return " (a split?)" if record.get("like_split") else ""


def _others(record: Record) -> str:
    others = record.get("others", {}).items()
    words = [f"{every} {f'{ARROWS[to]} {to}' if to else 'no trend'}" for every, to in others]
    return f"; {', '.join(words)}" if words else ""


def message_for(record: Record, zone: tzinfo, room: int = 2000) -> tuple[str, str]:
    """A title and a text. The text stands alone, since some services show no title."""
    kind = record["event"]
    if kind == "test":
        return "stream-omslr test", f"This is a test. Alerts will arrive here. {_moment(record['time'], 0, zone)}"
    if kind == "startup":
        return "stream-omslr started", _started(record, zone, room)
    if kind == "digest":
        return "stream-omslr scan", _digest(record, zone, room)
    if kind == "condition":
        return _condition(record, zone)
    if kind == "status" and record["state"] in _OF_HEALTH:
        title = _OF_HEALTH[record["state"]]
        return title, f"{title}: {record['detail']} ({_moment(record['time'], 0, zone)})"
    if kind == "status":
        return f"{name_of(record) or 'Feed'} {record['state']}", in_words(record)
    title = name_of(record)
    when = f"({_moment(record['time'], record['index'], zone)})"
    if kind in _OF_TRENDS and record.get("direction"):
        title = f"{ARROWS[record['direction']]} {title} {record['direction'].upper()} {move_of(record)}"
        title = title.strip() + _split_mark(record)
        return title, f"{_standing(record, zone)} {when}{_others(record)}{split_hint(record)}"
    if kind == "standing":
        text = f"{title}: ✕ the {record['was']} trend is over, at {price_text(record['price'])}"
    else:
        text = in_words(record, zone).partition("  ")[2].replace("  ", ": ", 1)
    what = {"fill": "paper trade", "unfilled": "paper order"}.get(kind, "trend is over" if kind in _OF_TRENDS else kind)
    return f"{title} {what}", f"{text} {when}{_others(record)}"


def superseded(records: Sequence[Record]) -> dict[int, int]:
    """The place of each word on a trend that has a later one, with the place of the last."""
    names = {at: (each["symbol"], each.get("every")) for at, each in enumerate(records) if each["event"] in _OF_TRENDS}
    lasts = {name: at for at, name in names.items()}
    return {at: lasts[name] for at, name in names.items() if lasts[name] != at}


def _move(record: Record) -> float:
    is_moving = record["event"] in _OF_TRENDS and record.get("direction") and move_of(record)
    return abs(record["price"] / (record["pivot_price"] or math.inf) - 1) if is_moving else 0.0


def _heading(record: Record) -> str | None:
    """Of the line that it shares with others like it, with {} for their number."""
    kind = record["event"]
    direction = record.get("direction")
    if kind in _OF_TRENDS:
        ended = f"✕ {{}} ended their {record.get('was') or record.get('retracts', '').rpartition(':')[2]} trend"
        words = f"{ARROWS[direction]} {{}} turned {direction}" if direction else ended
    elif kind == "bend":
        words = f"For {{}}, {turn_text(*slopes_of(record))}"
    elif kind == "condition":
        words = f"● {{}} met {_cut(one_line(record['name']), _LONGEST_TITLE)}"
    else:
        return f"{{}} reported {record['state']}" if kind == "status" and record["symbol"] else None
    return words + _on(record)


def _pieces(lead: str | None, section: list[Record], zone: tzinfo) -> Iterator[str]:
    """The text that each record of a section adds. They are in the order of their moves."""
    is_ranked = len(section) > _LARGEST and _move(section[0]) > 0
    for rank, record in enumerate(section):
        if lead is None:
            _, text = message_for(record, zone)
            yield f"\n{text}"
            continue
        opening = ", "
        if rank == 0:
            opening = f"\n{lead}; the largest: " if is_ranked else f"\n{lead}: "
        elif rank == _LARGEST and is_ranked:
            opening = "; also "
        move = f" {move_of(record)}" if rank < _LARGEST and _move(record) else ""
        if rank < _LARGEST and record["event"] == "condition":
            move = f" at {price_text(record['price'])}"
        yield f"{opening}{record['symbol']}{move}{_split_mark(record)}"


def _burst(records: Sequence[Record], zone: tzinfo, room: int) -> tuple[str, str, list[int]]:
    """Every symbol is named, with its last word only. What does not fit is left for the next message."""
    replaced = superseded(records)
    sections: dict[str | None, list[int]] = defaultdict(list)
    for at in sorted(range(len(records)), key=lambda at: -_move(records[at])):
        if at not in replaced:
            sections[_heading(records[at])].append(at)
    watched = max(each.get("of", 0) for each in records)
    title = ""
    text = ""
    used: set[int] = set()
    for heading, places in sorted(sections.items(), key=lambda item: (item[0] is None, -len(item[1]))):
        section = [records[at] for at in places]
        count = len({record["symbol"] for record in section})
        share = f"{count:,} of {watched:,}" if watched >= max(count, 2) else f"{count:,}"
        lead = heading and heading.replace("{}", share, 1)
        for at, piece in zip(places, _pieces(lead, section, zone), strict=True):
            room -= _size(piece) - 2 if used else _size(piece)  # The text has only one pair of quotes.
            if used and room < 0:
                break
            text += piece
            used.add(at)
            title = title or lead or f"{len(records):,} events"
    used |= {at for at, last in replaced.items() if last in used}
    return title, text.strip(), sorted(used)


def compose(records: Sequence[Record], zone: tzinfo, room: int) -> Message:
    """One message of at most `room` bytes, for the oldest of these records and as many others as fit."""
    alone = next((at for at, record in enumerate(records) if record["event"] in ALONE), len(records))
    records = records[: max(alone, 1)]
    used = list(range(len(records)))
    full = [message_for(record, zone, room) for record in records[: FEW + 1]]
    texts = [
        words + f"\n[{each['id']}]" if "id" in each else words for (_, words), each in zip(full, records, strict=False)
    ]
    title, text = ", ".join(title for title, _ in full), "\n".join(texts)
    if len(records) > FEW or (len(records) > 1 and _size(text) > room):
        title, text, used = _burst(records, zone, room)
    shown = (
        records[0].get("trends") or records[0].get("rows") or sorted(map(records.__getitem__, used), key=_move)[::-1]
    )
    names = list(dict.fromkeys((each["symbol"], each.get("every")) for each in shown if each.get("symbol")))
    met = (records[at] for at in used if records[at]["event"] == "condition")
    conditions = {(each["symbol"], each["every"]): each for each in met}
    title = _cut(title, 2 * _LONGEST_TITLE)[:_LONGEST_TITLE]
    return Message(title, _cut(text, room), used, names[:_MOST_PICTURES], conditions)
