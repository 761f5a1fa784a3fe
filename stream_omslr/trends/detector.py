"""Trend alerts for one series."""

import math
from collections.abc import Callable, Iterable
from dataclasses import fields
from functools import cache
from itertools import chain, repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..engine.jit import kernel
from ..engine.results import Segmentation
from ..engine.streaming import StreamingOMSLR, resume
from ..settings import DEFAULT_WINDOW
from . import rule
from .calibration import check_rate, short_stretch, threshold
from .choose import choose_k
from .events import Direction, Retraction, Trend
from .path import LEVEL, MOVE, ROUGHNESS
from .turn import REACH

_DIRECTIONS: dict[int, Direction] = {rule.UP: "up", rule.DOWN: "down", rule.FLAT: "flat"}


@cache
def _kernels() -> tuple[Callable[..., Any], ...]:
    vector, matrix = np.zeros(1), np.zeros((1, 1))
    return (
        kernel(rule.judge, 0, 0, vector, matrix),
        kernel(rule.begin_trend, vector, matrix, matrix, 0, 0),
        kernel(rule.restart_totals, matrix, 0),
    )


def _room_for(count: int) -> int:
    return -(-count // 128) * 128


def _time_slots(times: Iterable[Any], size: int) -> NDArray[np.object_]:
    """Not a list: the garbage collector walks lists, which pauses a monitor of thousands of symbols."""
    return np.fromiter(chain(times, repeat(None)), object, size)


class TrendDetector:
    """Says when the trend of a series changes, in bounded memory.

    `false_alarms` is the number of up or down alerts per 1,000 points that a driftless random walk would raise.
    The other arguments are the engine's; `symbol` goes into the events and their ids.

    >>> detector = TrendDetector(false_alarms=2.0)
    >>> prices = [100 + abs(point - 60) for point in range(120)]
    >>> [(event.direction, event.pivot_index) for price in prices for event in detector.update(price)]
    [('down', 0), ('up', 60)]
    """

    def __init__(
        self,
        false_alarms: float = 2.0,
        *,
        max_segments: int = 10,
        min_length: int = 2,
        window: int | None = DEFAULT_WINDOW,
        symbol: str | None = None,
    ) -> None:
        self._false_alarms = check_rate(false_alarms)
        self._state = np.zeros(rule.STATE_SLOTS)
        self._engine = StreamingOMSLR(max_segments, min_length, window)
        self._state[rule.SHORT] = short_stretch(self._false_alarms)
        self._symbol = symbol
        self._path = np.zeros((0, ROUGHNESS + 1))
        self._room: float = 0
        self._times = _time_slots([], 0)
        self._start = 0
        self._trend: Trend | None = None
        self._judge = _kernels()[0]

    @property
    def engine(self) -> StreamingOMSLR:
        """The engine, for reading. Add ticks through `update` only."""
        return self._engine

    @property
    def times(self) -> list[Any]:
        """The `time` given with each point that the engine holds."""
        return self._times[: len(self._engine)].tolist()

    @property
    def trend(self) -> Trend | None:
        """The latest trend, unless it was retracted."""
        return self._trend

    def segmentation(self) -> Segmentation:
        """The points held, cut into an automatically chosen number of segments."""
        return self._engine.segmentation(choose_k(self._engine.prices, self._engine.sse_curve()))

    def update(self, price: float, time: Any = None) -> list[Trend | Retraction]:
        """Add one point and return the events it brings, nearly always none. `time` is only passed on to them."""
        engine = self._engine
        engine.append(price)
        table = engine._table
        if engine._start != self._start:
            self._follow_window()
        if table.count > self._room:
            self._make_room(table.count)
        self._times[table.count - 1] = time
        verdict = self._judge(table.address, table.count, self._state, self._path)
        return [self._announce(verdict)] if verdict else []

    def _make_room(self, count: int) -> None:
        window = self._engine.window or math.inf
        rows = self._engine._table.capacity
        self._room = min(_room_for(count), rows)
        if rows > len(self._path):
            self._path, earlier = np.zeros((rows, ROUGHNESS + 1)), self._path
            self._path[: len(earlier)] = earlier
            self._times = _time_slots(self._times, rows)
        if not self._start:
            # While a large window fills, the table is as fine as a smaller one's, and calls for its threshold.
            self._state[rule.THRESHOLD] = self._threshold(min(max(1.5 * _room_for(count), DEFAULT_WINDOW), window))

    def _threshold(self, window: float) -> float:
        return threshold(self._false_alarms, self._engine.max_segments, window)

    def _follow_window(self) -> None:
        dropped, kept = self._engine.start - self._start, len(self._engine) - 1
        self._start += dropped
        self._times[:kept] = self._times[dropped : dropped + kept]
        self._state[rule.PIVOT] -= dropped
        self._state[rule.ORIGIN] -= self._path[dropped, LEVEL]
        self._path[:kept, MOVE] = self._path[dropped : dropped + kept, MOVE]
        _kernels()[2](self._path, kept)

    def _announce(self, verdict: int) -> Trend | Retraction:
        state, count, prices = self._state, len(self._engine), self._engine._table.prices
        index, time, price = self._start + count - 1, self._times[count - 1], float(prices[count - 1])
        prefix = f"{index}" if self._symbol is None else f"{self._symbol}:{index}"
        if verdict == rule.RETRACTION:
            assert self._trend is not None
            retracted, self._trend = self._trend, None
            return Retraction(f"{prefix}:retraction", self._symbol, index, time, price, retracted.id)
        _kernels()[1](state, self._path, np.empty((REACH, 4)), count, verdict)
        pivot = int(state[rule.PIVOT])
        self._trend = Trend(
            id=f"{prefix}:{_DIRECTIONS[verdict]}",
            symbol=self._symbol,
            direction=_DIRECTIONS[verdict],
            index=index,
            time=time,
            price=price,
            pivot_index=self._start + pivot,
            pivot_time=self._times[pivot],
            pivot_price=float(prices[pivot]),
            slope=float(state[rule.SLOPE]),
            strength=float(state[rule.STRENGTH]),
            k=int(state[rule.SEGMENTS]),
        )
        return self._trend

    def __getstate__(self) -> dict[str, Any]:
        """Everything that later events depend on, as plain data that the journal can store."""
        engine = self._engine
        return {
            "shape": [engine.max_segments, engine.min_length, engine.window],
            "false_alarms": self._false_alarms,
            "symbol": self._symbol,
            "start": self._start,
            "prices": engine.prices.astype("<f8").tobytes(),
            "moves": self._path[: len(engine), MOVE].astype("<f8").tobytes(),
            "times": self.times,
            "state": self._state.tolist(),
            "trend": self._trend and [getattr(self._trend, field.name) for field in fields(Trend)],
        }

    def __setstate__(self, saved: dict[str, Any]) -> None:
        self._symbol, self._start = saved["symbol"], saved["start"]
        self._times = _time_slots(saved["times"], len(saved["times"]))
        self._engine = resume(saved["shape"], self._start, np.frombuffer(saved["prices"], "<f8"))
        self._state = np.array(saved["state"], np.float64)
        self._trend = saved["trend"] and Trend(*saved["trend"])
        self._path = np.zeros((len(self._engine), ROUGHNESS + 1))
        self._path[:, MOVE] = np.frombuffer(saved["moves"], "<f8")
        self._judge, self._false_alarms, self._room = _kernels()[0], saved["false_alarms"], 0
        _kernels()[2](self._path, len(self._path))
