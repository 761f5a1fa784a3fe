"""Events as JSON objects, the form in which they are printed, stored and sent."""

from collections.abc import Sequence
from dataclasses import asdict
from math import expm1, sqrt
from typing import Any, Protocol

import msgspec
import numpy as np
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
    def corners(self) -> list[float]: ...
    @property
    def segments(self) -> Sequence[Any]: ...
    @property
    def fitted(self) -> Any: ...
    @property
    def spikes(self) -> list[int]: ...


def to_record(event: Any) -> Record:
    record = {"event": event.event, **msgspec.to_builtins(event)}
    record.pop("link", None)  # A status names it in its detail.
    if not record.get("like_split", True):
        del record["like_split"]
    for name in "time", "pivot_time", "start_time", "end_time":
        if name in record:
            record[name] = format_time(record[name])
    return record


def is_alert(record: Record) -> bool:
    return record["event"] == "trend"


def remark(text: str) -> Record:
    """Something for standard error."""
    return {"event": "remark", "text": text}


def direction_of(rise: float, sse: float, length: float) -> str:
    """A line is flat if it moves by no more than the width of the band in which the prices typically stray from it."""
    if abs(rise) <= 2 * sqrt(sse / length):
        return "flat"
    return "up" if rise > 0 else "down"


def segmentation_record(
    symbol: str,
    fit: Fit,
    times: list[int | None],
    log: bool = False,
    prices: Any = None,
    weights: Any = None,
    to_corner: bool = False,
) -> Record:
    """`times` are those of the points in `fit`. All but plain separate lines need its `prices` too."""
    first = fit.segments[0].start
    segments = []
    fitted = None if prices is None else fit.fitted
    if prices is not None:
        weights = np.ones(len(prices)) if weights is None else weights.copy()
        weights[fit.spikes] = 0.0
    for part in fit.segments:
        length = part.stop - part.start
        start = part.start - first
        rise = part.slope * (length - 1)
        total = part.slope**2 * (length**3 - length) / 12 + part.sse
        if fitted is not None:
            rise = float(fitted[min(start + length - (not to_corner), len(fitted) - 1)] - fitted[start])
            own = prices[start : start + length]
            shares = weights[start : start + length]
            total = float(shares @ (own - np.average(own, weights=shares)) ** 2)
        move = rise / abs(part.intercept) if part.intercept else None
        if log:
            move = expm1(min(rise, 700.0))
        segments.append(
            asdict(part)
            | {"start_time": format_time(times[start]), "end_time": format_time(times[start + length - 1])}
            | {"move": move, "r2": 1 - part.sse / max(total, part.sse) if part.sse else 1.0}
            | {"direction": direction_of(rise, part.sse, length if fitted is None else shares.sum())}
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
