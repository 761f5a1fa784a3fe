"""The harness for final segments: does the plain batch twin, which sees later points too, find the same?

The twin's time is quadratic, so it runs on stretches. Each starts at a pivot that an earlier stretch confirmed while
looking well past it.
"""

import math
from array import array

import numpy as np

from ...engine.reference import exact_segments, reference_penalised
from ...engine.results import Segment
from ...monitor.finals import Finals, FinalSegment
from ...report import Record
from ...tape import Tape
from .comparing import TOLERANCE, other_line

_STRETCH = 1000


class FinalCheck:
    """Of one symbol, against its own copy of the points. Segments that began before it did are passed over."""

    def __init__(self, min_length: int) -> None:
        self.checks = self.mismatches = 0
        self._min_length = min_length
        self._points = array("d")
        self._start = -1
        self._waiting: list[FinalSegment] = []

    def take(self, finals: Finals, points: Tape, events: list[FinalSegment]) -> list[Record]:
        self._start = int(points["points"][0]) - 1 if self._start < 0 else self._start
        self._points.extend(finals.values_of(points))
        found = []
        for event in events:
            if not self._waiting and event.start >= self._start and not self.checks:
                self._forget(event.start)
            elif not self._waiting and not self.checks:
                continue
            if self._waiting and event.index > self._waiting[0].index + _STRETCH and not self._waiting[-1].forced:
                found += self._judge(min(event.index, self._waiting[-1].index + _STRETCH) + 1)
            self._waiting.append(event)
            if event.forced and event.stop == event.index + 1:
                found += self._judge(event.stop)
        return found

    def finish(self) -> list[Record]:
        return self._judge(self._start + len(self._points)) if self._waiting else []

    def _forget(self, until: int) -> None:
        del self._points[: until - self._start]
        self._start = until

    def _judge(self, stop: int) -> list[Record]:
        events, self._waiting, first = self._waiting, [], self._start
        prices = np.array(self._points[: stop - first])
        penalty = events[-1].penalty or 0.0
        self._forget(events[-1].stop)
        self.checks += len(events)
        ours = [event.stop - first for event in events]
        theirs = [*reference_penalised(prices, penalty, self._min_length), len(prices)]
        is_right = [event.start - first for event in events] == [0, *ours[:-1]]
        if is_right and theirs[: len(ours)] != ours:
            is_right = self._is_tied(prices, penalty, ours, theirs)
        if is_right and not any(_has_wrong_line(e, prices[e.start - first : e.stop - first]) for e in events):
            return []
        self.mismatches += 1
        sides = {
            side: {"pivots": [first + cut for cut in cuts]} for side, cuts in (("stream", ours), ("batch", theirs))
        }
        return [{"event": "mismatch", "symbol": events[0].symbol, "index": stop - 1, "penalty": penalty} | sides]

    def _is_tied(self, prices: np.ndarray, penalty: float, ours: list[int], theirs: list[int]) -> bool:
        if np.diff([0, *ours]).min() < self._min_length or 0 < len(prices) - ours[-1] < self._min_length:
            return False
        if len(rest := prices[ours[-1] :]):
            ours = [
                *ours,
                *(ours[-1] + cut for cut in reference_penalised(rest, penalty, self._min_length)),
                len(prices),
            ]
        totals = [math.fsum(s.sse + penalty for s in exact_segments(prices, cuts[:-1])) for cuts in (ours, theirs)]
        return totals[0] <= totals[1] * (1 + TOLERANCE)


def _has_wrong_line(event: FinalSegment, prices: np.ndarray) -> bool:
    line = Segment(event.start, event.stop, event.slope, event.intercept, event.sse)
    return other_line(line, np.ascontiguousarray(prices), event.start) is not None
