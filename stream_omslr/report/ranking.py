"""The order of a scan. A line that says little, or nothing of today, comes after the others."""

from collections.abc import Iterable

from omslr_connectors.times import parse_time

from . import Record

YOUNG = "young"
ENDED = "ended"
_YOUNGEST = 10  # Points. After a gap, a line of two or three is steep, and often points against the gap.
_SILENT_STEPS = 10
_PLACES = {"": 0, YOUNG: 1, ENDED: 2}


def usual_step(row: Record) -> float | None:
    """The mean nanoseconds between the points of its line."""
    if not (row["line_age"] and row["time"] and row["line_start_time"]):
        return None
    return (parse_time(row["time"]) - parse_time(row["line_start_time"])) / row["line_age"]


def by_pace(rows: Iterable[Record], is_reversed: bool = False) -> list[Record]:
    """`scan` records, each with a `mark`. The fastest lines come first, up or down."""
    given = list(rows)
    newest: dict[str | None, int] = {}
    for row in given:
        if row["time"]:
            time = parse_time(row["time"])
            newest[row["every"]] = max(time, newest.get(row["every"], time))
    marked: list[Record] = [row | {"mark": _mark_of(row, newest.get(row["every"], 0))} for row in given]
    marked.sort(key=lambda row: (-abs(row["line_rate"] or 0.0), -abs(row["line_slope"] or 0.0)))
    if is_reversed:
        marked.reverse()
    return sorted(marked, key=lambda row: _PLACES[row["mark"]])


def _mark_of(row: Record, newest: int) -> str:
    step = usual_step(row)
    if step and newest - parse_time(row["time"]) > _SILENT_STEPS * step:
        return ENDED
    return YOUNG if row["line_age"] is not None and row["line_age"] < _YOUNGEST else ""
