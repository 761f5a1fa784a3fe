"""A symbol's picture, changed to show what a condition was about. Pictures are the fields of a `plots.Panel`."""

from . import Record
from .wording import name_of, one_line

PICTURED = 120  # Points, at least.
_LONGEST_TITLE = 38


def first_pictured(last: int, age: int, first_held: int) -> int:
    """The point at which a picture begins, so that a line of this age has some points before it."""
    return max(last - max(PICTURED, age * 3 // 2), first_held)


def marked(picture: Record, title: str, index: int, levels: list[float], channel: Record | None) -> Record:
    """With only these lines, and a dot on the point with this index, to which the channel's values belong."""
    age = channel["age"] if channel else 0
    first = first_pictured(index, age, picture["start"])
    cut = first - picture["start"]
    lines = []
    if channel and index > first:
        lines.append((max(index - age, first), index, channel["value"], channel["slope"], channel["spread"]))
    points = {"start": first, "prices": picture["prices"][cut:], "times": picture["times"][cut:]}
    return picture | points | {"title": title, "events": [], "lines": lines, "levels": levels, "dot": index}


def with_condition(picture: Record, event: Record) -> Record:
    title = f"{name_of(event)}  ● {one_line(event['name'])}"
    if len(title) > _LONGEST_TITLE:
        title = title[: _LONGEST_TITLE - 1] + "…"
    return marked(picture, title, event["index"], event["levels"], event["channel"])
