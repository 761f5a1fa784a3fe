"""Events as JSON objects, the form in which they are printed, stored and sent."""

from dataclasses import asdict
from math import expm1
from typing import Any

import msgspec
from omslr_connectors.times import format_time

from ..engine.results import Segmentation
from ..monitor.track import Track

Record = dict[str, Any]


def to_record(event: Any) -> Record:
    record = {"event": event.event, **msgspec.to_builtins(event)}
    for name in "time", "pivot_time":
        if name in record:
            record[name] = format_time(record[name])
    return record


def is_alert(record: Record) -> bool:
    return record["event"] == "trend"


def note(text: str) -> Record:
    """Something for standard error."""
    return {"event": "note", "text": text}


def segmentation_record(symbol: str, fit: Segmentation, times: list[int | None], log: bool = False) -> Record:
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


def current_segments(track: Track, k: int | None, log: bool) -> list[Record]:
    """The track's segmentation, with as many of the k segments as fit; nothing if even one does not."""
    detector = track.detector
    feasible = len(detector.engine.sse_curve())
    if not feasible:
        return []
    fit = detector.segmentation() if k is None else detector.engine.segmentation(min(k, feasible))
    return [segmentation_record(track.symbol, fit, detector.times, log)]
