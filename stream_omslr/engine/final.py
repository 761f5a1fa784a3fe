"""An exact picture of an endless stream, which never repaints."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..compiler.loading import Kernels
from ..compiler.records import Floats, despite_interrupts
from ..saving import Saved
from . import arrays
from .checks import MAX_PRICE, as_price, as_prices, whole_number
from .penalty import AUTO, checked_penalty, penalty_from_noise
from .results import Segment, segments_of

MAX_PENDING = 50_000
_SAMPLE = 200  # Points from which `auto` measures the noise.


# Rows of the state. Positions count from the last final pivot. The first two rows go by position, and the others by
# live start. A total is that of the best partition with a last segment from this start, less the best of all.
ROWS = ("price", "parent", "start", "expiry", "total", "error", "above_line", "above_slope")
PRICE, PARENT, START, EXPIRY, TOTAL, ERROR, ABOVE_LINE, ABOVE_SLOPE = range(len(ROWS))
POINTS, ALIVE, FINAL = range(3)  # The counts.


Settled = tuple[int, list[Segment], bool]

kernels = Kernels("engine.kernels.final")


def segments_at(prices: Floats, cuts: list[int], first: int) -> list[Segment]:
    """The lines between these cuts, of prices whose stream indices start at `first`."""
    series = np.empty((arrays.SERIES_ROWS, len(prices) + 1))
    lines = np.empty((len(cuts) - 1, 3))
    series[arrays.PRICE, :-1] = prices
    kernels.fit_lines(series, np.array(cuts, np.int64), lines)
    return segments_of([first + cut for cut in cuts], lines)


class FinalSegments:
    """Reports each segment of the partition with the least `sse + penalty * k`, once no later point can change it.

    That is commonly two or three segments later. Reported points are forgotten, so neither memory nor the time of a
    tick grows with the stream. `penalty="auto"` is set once, from the noise of the first 200 points.

    A straight series never settles. When `max_pending` points are waiting, they are reported as if the series ended
    there, a new series begins with the next point, and `forced` goes up by one. A call that is interrupted adds all of
    its points or none. Use one object from one thread.

    >>> stream = FinalSegments(penalty=1.0)
    >>> [(part.start, part.stop) for point in range(45) for part in stream.append(point % 10)]
    [(0, 10), (10, 20), (20, 30)]
    >>> [(part.start, part.stop) for part in stream.pending()]
    [(30, 40), (40, 45)]
    """

    def __init__(self, penalty: float | str, min_length: int = 2, *, max_pending: int = MAX_PENDING) -> None:
        self._penalty = checked_penalty(penalty)
        self._min_length = whole_number("min_length", min_length, 2)
        self._most = whole_number("max_pending", max_pending, 2 * self._min_length)
        self._sample: list[float] = []
        self._one = np.zeros(1)
        self._forced = 0
        self._start = 0
        self._begin(0)

    @property
    def penalty(self) -> float | None:
        """None while `auto` is measuring."""
        return None if self._penalty is AUTO else self._penalty

    @property
    def start(self) -> int:
        """The stream index of the first point that is not yet in a final segment."""
        return self._start

    @property
    def forced(self) -> int:
        """How often `max_pending` was reached."""
        return self._forced

    def __len__(self) -> int:
        """The number of points waiting."""
        return int(self._counts[POINTS]) + len(self._sample)

    def append(self, price: float) -> list[Segment]:
        """Add one point, and return the segments that it made final: nearly always none."""
        self._one[0] = price if type(price) is float and -MAX_PRICE <= price <= MAX_PRICE else as_price(price)
        is_taken = self._penalty is not AUTO and self._take_until_final(self._one)
        points, _, final = self._counts.tolist()
        if is_taken and not final and points < self._most:
            return []
        # If this is interrupted, segments that the point has made final come with the next call.
        return [part for _, parts, _ in self._all_or_none(self._one[is_taken:]) for part in parts]

    def extend(self, prices: Iterable[float]) -> list[Segment]:
        """The segments of `append` in a loop. If one price is bad, none is added."""
        return [part for _, parts, _ in self.settle(prices) for part in parts]

    def pending(self) -> list[Segment]:
        """The best segments of the points waiting, if the series ended here. They may yet change."""
        return self._segments_to(int(self._counts[POINTS])) if self._counts[POINTS] >= self._min_length else []

    def settle(self, prices: Iterable[float]) -> list[Settled]:
        """As `extend`, with the place in `prices` that made each group final, and whether the limit forced it."""
        return self._all_or_none(as_prices(prices))

    def _all_or_none(self, prices: Floats) -> list[Settled]:
        # The kernel only appends to the rows of points, so the rows of live starts are all that must be copied.
        starts = self._state[START:, : self._counts[ALIVE]].copy()
        before: dict[str, Any] = vars(self) | {"_counts": self._counts.copy(), "_sample": self._sample.copy()}

        def undo() -> None:
            before["_state"][START:, : starts.shape[1]] = starts
            vars(self).update(before)

        try:
            return self._take(prices)
        except BaseException:
            despite_interrupts(undo)
            raise

    def _take_until_final(self, prices: Floats) -> int:
        return kernels.take_prices(self._state, self._counts, prices, self._penalty, self._min_length, self._most)

    def _take(self, prices: Floats) -> list[Settled]:
        if self._penalty is AUTO:
            return self._measure(prices)
        found = []
        taken = 0
        while True:
            taken += self._take_until_final(prices[taken:])
            points, _, final = self._counts.tolist()
            if final:
                found.append((taken - 1, self._segments_to(final), False))
                self._forget(final)
            elif points == self._most:
                found.append((taken - 1, self.pending(), True))
                self._forced += 1
                self._begin(self._start + points)
            elif taken < len(prices):
                self._forget(0)
            else:
                return found

    def _measure(self, prices: Floats) -> list[Settled]:
        """Prices with no noise are waited out, as far as the limit allows."""
        taken = 0
        found = list[Settled]()
        while taken < len(prices):
            more = prices[taken : taken + min(_SAMPLE - len(self) % _SAMPLE, self._most - len(self))].tolist()
            self._sample += more
            taken, is_full = taken + len(more), len(self) == self._most
            if len(self) % _SAMPLE and not is_full:
                break
            if penalty := penalty_from_noise(np.array(self._sample[-_SAMPLE - 2 :])):
                sample, self._sample, self._penalty = np.array(self._sample), [], penalty
                later = self._take(np.append(sample, prices[taken:]))
                return found + [(max(at - len(sample), -1) + taken, parts, forced) for at, parts, forced in later]
            if is_full:
                line = segments_at(np.array(self._sample), [0, self._most], self._start)
                self._sample, self._start, self._forced = [], self._start + self._most, self._forced + 1
                found.append((taken - 1, line, True))
        return found

    def _begin(self, start: int) -> None:
        state = np.zeros((len(ROWS), 64))
        state[EXPIRY, 0] = math.inf
        self._state, self._counts, self._start = state, np.array([0, 1, 0], np.int64), start  # As one, for Ctrl-C.

    def _segments_to(self, stop: int) -> list[Segment]:
        cuts = [stop]
        while cuts[-1]:
            cuts.append(int(self._state[PARENT, cuts[-1]]))
        return segments_at(self._state[PRICE, :stop], cuts[::-1], self._start)

    def _forget(self, count: int) -> None:
        """Drop the oldest points, and leave room for as many as remain."""
        old = self._state
        points = int(self._counts[POINTS]) - count
        alive = int(self._counts[ALIVE])
        state = np.zeros((len(ROWS), 2 * points + 72))
        state[:START, : points + 1] = old[:START, count : count + points + 1]
        state[START:, :alive] = old[START:, :alive]
        state[PARENT : EXPIRY + 1] -= count
        self._state, self._counts, self._start = state, np.array([points, alive, 0], np.int64), self._start + count

    def __getstate__(self) -> Saved:
        points, alive, final = self._counts.tolist()
        used = (row[: points + 1 if at < START else alive] for at, row in enumerate(self._state))
        return {
            "version": 1,
            "arguments": {"penalty": self._penalty, "min_length": self._min_length, "max_pending": self._most},
            "rows": {name: row.astype("<f8").tobytes() for name, row in zip(ROWS, used, strict=True)},
            "start": self._start,
            "final": final,
            "forced": self._forced,
            "sample": list(self._sample),
        }

    def __setstate__(self, saved: Saved) -> None:
        FinalSegments.__init__(self, **saved["arguments"])
        rows = [np.frombuffer(saved["rows"][name], "<f8") for name in ROWS]
        self._state = np.array([np.pad(row, (0, len(rows[PRICE]) + 1 - len(row))) for row in rows])
        self._counts[[POINTS, ALIVE, FINAL]] = len(rows[PRICE]) - 1, len(rows[START]), saved["final"]
        self._start = saved["start"]
        self._forced = saved["forced"]
        self._sample = list(saved["sample"])
