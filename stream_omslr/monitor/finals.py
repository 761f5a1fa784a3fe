"""One symbol's final segments, as events."""

import math
from collections import deque
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np
from omslr_connectors.model import NO_TIME

from ..engine.final import FinalSegments
from ..engine.results import Segment
from ..report.records import direction_of
from ..saving import Saved
from ..settings import Settings
from ..tape import Tape
from ..trends.rescaling import Rescaling

_REMEMBERED = 50


@dataclass(frozen=True, slots=True)
class FinalSegment:
    """Points start..stop - 1 are one segment whatever comes later, as became known at point `index`.

    Its line runs from `start_price` to `end_price`. It is `forced` if it was reported because too many points waited.
    """

    event: ClassVar[str] = "segment"
    id: str
    symbol: str
    direction: str
    index: int
    time: int | None
    price: float
    start: int
    stop: int
    start_time: int | None
    end_time: int | None
    start_price: float
    end_price: float
    slope: float
    intercept: float
    sse: float
    penalty: float | None
    forced: bool
    every: str | None


class Finals:
    """`recent` has those of history too, for a chart."""

    def __init__(self, symbol: str, tag: str, settings: Settings) -> None:
        self._symbol = symbol
        self._tag = tag
        self._settings = settings
        self.stream = FinalSegments(settings.penalty, settings.min_length)
        self.recent: deque[FinalSegment] = deque(maxlen=_REMEMBERED)
        self._stamps: list[int] = []  # Of the points waiting.

    def values_of(self, points: Tape) -> Any:
        prices = points["point_price"]
        return np.array([*map(math.log, prices.tolist())] if self._settings.log else prices, np.float64)

    def take(self, points: Tape) -> list[tuple[int, FinalSegment]]:
        """Each event comes with the place in `points` of the one that brought it."""
        before = self.stream.start
        first = int(points["points"][0]) - 1 - before - len(self.stream)  # The point at which the stream began.
        self._stamps += points["point_time"].tolist()
        events = [
            (
                at,
                self._event(first, part, points[at], self._stamps[part.start - before : part.stop - before], is_forced),
            )
            for at, parts, is_forced in self.stream.settle(self.values_of(points))
            for part in parts
        ]
        del self._stamps[: self.stream.start - before]
        self.recent.extend(event for _, event in events)
        return events

    def _event(self, first: int, part: Segment, point: Any, stamps: list[int], is_forced: bool) -> FinalSegment:
        start = first + part.start
        stop = first + part.stop
        rise = part.slope * (len(stamps) - 1)
        times = [None if stamp == NO_TIME else stamp for stamp in (int(point["point_time"]), stamps[0], stamps[-1])]
        ends = [math.exp(end) if self._settings.log else end for end in (part.intercept, part.intercept + rise)]
        return FinalSegment(
            f"{self._symbol}{self._tag}:{start}-{stop}:segment",
            self._symbol,
            direction_of(rise, part.sse, len(stamps)),
            index=int(point["points"]) - 1,
            time=times[0],
            price=float(point["point_price"]),
            start=start,
            stop=stop,
            start_time=times[1],
            end_time=times[2],
            start_price=ends[0],
            end_price=ends[1],
            slope=part.slope,
            intercept=part.intercept,
            sse=part.sse,
            penalty=self.stream.penalty,
            forced=is_forced,
            every=self._settings.every,
        )

    def rescale(self, ratio: float) -> None:
        """After a split. The penalty changes too, so that the split moves no cut."""
        to = Rescaling(ratio, self._settings.log)
        saved = self.stream.__getstate__()
        ways = {"price": to.point, "total": to.square, "error": to.square}
        ways |= {"above_line": to.move, "above_slope": to.move}
        for name, how in ways.items():
            saved["rows"][name] = how(np.frombuffer(saved["rows"][name], "<f8")).astype("<f8").tobytes()
        saved["sample"] = list(map(to.point, saved["sample"]))
        if self.stream.penalty is not None:
            saved["arguments"]["penalty"] = to.square(self.stream.penalty)
        self.stream.__setstate__(saved)

    def saved(self) -> Saved:
        stamps = np.array(self._stamps, "<i8").tobytes()
        recent = list(map(asdict, self.recent))
        return {"stream": self.stream.__getstate__(), "stamps": stamps, "recent": recent}

    def load(self, saved: Saved) -> None:
        self.stream.__setstate__(saved["stream"])
        self._stamps = np.frombuffer(saved["stamps"], "<i8").tolist()
        self.recent = deque((FinalSegment(**event) for event in saved["recent"]), _REMEMBERED)
