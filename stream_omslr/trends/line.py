"""The current line of one series: the memory behind `kernels/line.py`, and what users are shown of it."""

import ctypes
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..compiler.loading import Kernels
from ..compiler.records import Floats, Grid, Indices, Shared, pin, shared
from ..engine.checks import whole_number
from ..saving import Saved
from ..settings import LEAST_SPAN, MOST_SPAN
from .rescaling import Rescaling, change, change_columns

VERSION = 1  # Of the saved state. A change to the lines that a series gives also needs a new `rule.VERSION`.
FIRST_POINTS = 12  # Points, from which the size of a move is first taken.
MIN_LENGTH = 3
LEASE = 4  # Spans. A start that has not been the best for so long is given up.
STRIDE = 8
RING = 32

COLUMNS = ("start", "age", "value", "slope", "spread", "distance")  # Of a trace.
LOGGED = ("price", "penalty", "start", "value", "slope", "error")  # Of each point, for the harness.
LOG_ROWS = 512

kernels = Kernels("trends.kernels.line")


@dataclass(frozen=True, slots=True)
class Line:
    """The least-squares line through the points from `start` on, which is `age` points before the newest.

    `value` is its height at the newest point, and `slope` its change a point. `spread` is the root mean square of the
    points' distances from it, and `distance` is how many spreads the newest price lies above it.
    """

    start: int
    age: int
    value: float
    slope: float
    spread: float
    distance: float
    start_time: Any = None


class Starts(NamedTuple):
    """The starts that can still win, oldest first, each with its line to the newest point."""

    point: Floats
    expiry: Floats
    total: Floats
    error: Floats
    above_line: Floats  # The newest price, and its move, less the line's.
    above_slope: Floats
    slope_before: Floats  # Of the line that ends there.
    stamp: Indices


@shared
class Sieve(Shared):
    """Holds a price that is far from the last one back, until the next two show whether it was a bad print."""

    last: float
    drift: float  # The usual move.
    typical_square: float  # Of a move less the drift.
    changes: float
    earlier_jump: float
    count: int
    prices: ctypes.c_double * FIRST_POINTS  # type: ignore[valid-type]
    stamps: ctypes.c_int64 * FIRST_POINTS  # type: ignore[valid-type]


@shared
class Roughness(Shared):
    """Mean squares of second differences, over one point and over STRIDE, of a path whose jumps are shortened."""

    levels: ctypes.c_double * RING  # type: ignore[valid-type]
    fine: float
    coarse: float
    samples: float


@shared
class LineState(Shared):
    starts: int  # Addresses.
    log: int  # Or 0.
    span: int
    first: int  # The index of the first point.
    points: int  # The index after the last one that has passed the sieve.
    is_warm: int
    price: float  # The newest, as given.
    last: float  # The newest two that passed the sieve.
    before: float
    alive: int
    leader: int  # The column of the best start.
    settled: float  # The least total, which the next point takes off all totals.
    told: int  # The start of the last bend.
    told_at: int  # How many points there were then.
    steady: int  # Points for which the best start has hardly moved.
    has_bent: int  # On the newest point, until that is announced.
    sieve: Sieve
    roughness: Roughness
    shown: ctypes.c_double * len(COLUMNS)  # type: ignore[valid-type]


_NOT_SAVED = ("starts", "log", "span")


class LineFitter:
    """Its memory is fixed by the span. Whoever holds `address` adds the points."""

    def __init__(self, span: int) -> None:
        self.span = span = whole_number("span", span, LEAST_SPAN, MOST_SPAN)
        capacity = 2 * LEASE * span + 32  # The young starts, and as many that were the best lately.
        self._cells: Any = np.zeros((len(Starts._fields), capacity))
        self.starts = Starts(*self._cells[:-1], self._cells[-1].view(np.int64))  # type: ignore[call-arg]
        self._pin = pin(self.starts)
        self.state = LineState(starts=self._pin.ctypes.data, span=span)
        self.address = self.state.address

    def trace(self, prices: Floats, is_log: bool = False) -> Grid:
        """Add these points, and return a row for each of COLUMNS with the line at each point."""
        rows = np.empty((len(COLUMNS), len(prices)))
        step = 2**22 // len(self.starts.point)  # Python sees Ctrl-C between calls.
        for first in range(0, len(prices), step):
            kernels.trace_line(self.address, prices, is_log, rows, first, min(first + step, len(prices)))
        return rows

    @property
    def slope(self) -> float:
        """Of the current line, once it is warm."""
        return self.state.shown[COLUMNS.index("slope")]

    def line(self, is_log: bool, time_of: Any) -> Line | None:
        if not self.state.is_warm:
            return None
        start, age, value, slope, spread, distance = self.state.shown
        value = math.exp(min(value, 700.0)) if is_log else value
        start_time = time_of(int(self.starts.stamp[self.state.leader]), int(start))
        return Line(int(start), int(age), value, slope, spread, distance, start_time)

    def start_log(self) -> Grid:
        """From now on, point n leaves the LOGGED values in row n % LOG_ROWS."""
        log = np.zeros((LOG_ROWS, len(LOGGED)))
        self._log = log
        self.state.log = log.ctypes.data
        return log

    def changing(self) -> Grid:
        """The memory that one more point can change."""
        return self._cells[:, : self.state.alive + FIRST_POINTS + 1]

    def open_starts(self) -> list[int]:
        """The points at which a line may yet begin."""
        state = self.state
        taken = self.starts.point[: max(state.alive - 1, 0)].astype(np.int64).tolist()
        return [*taken, *range(state.points, state.points + state.sieve.count)]

    def rescale(self, to: Rescaling) -> None:
        state = self.state
        change(state, to.point, "price", "last", "before")
        change(state, to.square, "settled")
        change(state.sieve, to.point, "last", "prices")
        change(state.sieve, to.move, "drift", "earlier_jump")
        change(state.sieve, to.square, "typical_square")
        change(state.roughness, to.move, "levels")
        change(state.roughness, to.square, "fine", "coarse")
        change_columns(self.starts._asdict(), to.move, "above_line", "above_slope", "slope_before")
        change_columns(self.starts._asdict(), to.square, "total", "error")
        for name, how in ("value", to.point), ("slope", to.move), ("spread", to.move):
            state.shown[COLUMNS.index(name)] = how(state.shown[COLUMNS.index(name)])

    def saved(self) -> Saved:
        state = {name: value for name, value in self.state.saved().items() if name not in _NOT_SAVED}
        columns = {name: values[: self.state.alive].tobytes() for name, values in self.starts._asdict().items()}
        return state | {"version": VERSION, "columns": columns}

    def load(self, saved: Saved) -> None:
        self.state.load(saved)
        for name, values in self.starts._asdict().items():
            values[: saved["alive"]] = np.frombuffer(saved["columns"][name], values.dtype)


def lines_through(prices: Floats, first: int, span: int, is_log: bool) -> list[tuple[int, int, float, float, float]]:
    """The whole cut that ends in the current line, oldest first, as `Panel.lines` has them. Point 0 is `first`."""
    lines = []
    last = len(prices) - 1
    traced = LineFitter(span).trace(prices, is_log)
    while last >= 0 and not math.isnan(traced[0, last]):
        start, _, value, slope, spread, _ = traced[:, last].tolist()
        lines.append((first + int(start), first + last, value, slope, spread))
        last = int(start) - 1
    return lines[::-1]
