"""Events as JSON objects, the form in which they are printed, stored and sent."""

from collections.abc import Sequence
from dataclasses import asdict
from math import expm1
from typing import Any, Protocol

import msgspec
from omslr_connectors.times import format_time

from . import Record


class Fit(Protocol):
    """What is read of a `Segmentation`, which in turn draws itself through this package."""

    @property
    def k(self) -> int: ...
    @property
    def sse(self) -> float: ...
    @property
    def gmse(self) -> float: ...
    @property
    def pivots(self) -> list[int]: ...
    @property
    def segments(self) -> Sequence[Any]: ...


def to_record(event: Any) -> Record:
    record = {"event": event.event, **msgspec.to_builtins(event)}
    record.pop("link", None)  # A status names it in its detail.
    for name in "time", "pivot_time":
        if name in record:
            record[name] = format_time(record[name])
    return record


def is_alert(record: Record) -> bool:
    return record["event"] == "trend"


def note(text: str) -> Record:
    """Something for standard error."""
    return {"event": "note", "text": text}


def segmentation_record(symbol: str, fit: Fit, times: list[int | None], log: bool = False) -> Record:
    """`times` are those of the points in `fit`."""
    first, segments = fit.segments[0].start, []
    for part in fit.segments:
        length = part.stop - part.start
        rise = part.slope * (length - 1)
        explained = part.slope**2 * (length**3 - length) / 12
        move = expm1(min(rise, 700.0)) if log else rise / abs(part.intercept) if part.intercept else None
        segments.append(
            asdict(part)
            | {
                "start_time": format_time(times[part.start - first]),
                "end_time": format_time(times[part.stop - 1 - first]),
            }
            | {"move": move, "r2": explained / (explained + part.sse) if part.sse else 1.0}
        )
    return {
        "event": "segmentation",
        "symbol": symbol,
        "start": first,
        "points": len(times),
        "k": fit.k,
        "sse": fit.sse,
        "gmse": fit.gmse,
        "pivots": fit.pivots,
        "segments": segments,
    }
