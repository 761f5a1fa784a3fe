"""A symbol's picture, changed to show what a condition was about. Pictures are the fields of a `plots.Panel`."""

from . import Record
from .wording import name_of, one_line

_PICTURED = 120  # Points, at least.
_LONGEST_TITLE = 38


def marked(picture: Record, title: str, index: int, levels: list[float], channel: Record | None) -> Record:
    """With only these lines, and a dot on the point with this index, to which the channel's values belong."""
    age = channel["age"] if channel else 0
    first = max(index - max(_PICTURED, age * 3 // 2), picture["start"])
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
