"""Return, drawdown and Sharpe ratio of an equity curve that is never held whole."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from omslr_connectors.model import NO_TIME

from ..engine.layout import Floats

_YEAR = 365.25 * 86_400e9
_UNTIMED_POINTS_A_YEAR = 252
_OUTLINE_POINTS = 2000

# What is noted of each tick. `hold_gain` is buy-and-hold's on one unit of cash.
NOTE = np.dtype([("equity", "f8"), ("hold_gain", "f8"), ("time", "i8"), ("is_rewound", "?"), ("is_exposed", "?")], True)
NOTES = 4096


@dataclass
class Curve:
    """`outline` keeps (tick number, equity) for every `stride`-th tick, to draw from."""

    first: float
    last: float
    peak: float
    drawdown: float = 0.0
    ticks: int = 0
    returns: int = 0
    total: float = 0.0
    squares: float = 0.0
    sampled: float | None = None
    stride: int = 1
    outline: list[list[float]] = field(default_factory=list)

    def add(self, equity: Floats, is_sample: Any) -> None:
        peaks = np.maximum(np.maximum.accumulate(equity), self.peak)
        if self.peak > 0:
            self.drawdown = max(self.drawdown, float((1 - equity / peaks).max()))
        self.last, self.peak = float(equity[-1]), float(peaks[-1])
        samples = np.concatenate([[self.first if self.sampled is None else self.sampled], equity[is_sample]])
        before = samples[:-1]
        returns = np.diff(samples)[before > 0] / before[before > 0]
        self.sampled = float(samples[-1])
        self.returns += len(returns)
        self.total += float(returns.sum())
        self.squares += float((returns * returns).sum())
        drawn = np.arange(-self.ticks % self.stride, len(equity), self.stride)
        self.outline += map(list, zip((self.ticks + drawn).tolist(), equity[drawn].tolist(), strict=True))
        self.ticks += len(equity)
        while len(self.outline) > _OUTLINE_POINTS:
            self.outline, self.stride = self.outline[::2], 2 * self.stride

    def figures(self, span: int | None) -> dict[str, float | None]:
        """`span` is the nanoseconds covered, if the ticks have times."""
        sharpe = None
        if self.returns > 2:
            mean = self.total / self.returns
            variance = (self.squares - self.returns * mean * mean) / (self.returns - 1)
            a_year = self.returns * _YEAR / span if span else _UNTIMED_POINTS_A_YEAR
            sharpe = mean * math.sqrt(a_year / variance) if variance > 0 else None
        growth = self.last / self.first - 1 if self.first > 0 else None
        return {"return": growth, "max_drawdown": self.drawdown, "sharpe": sharpe}


class Performance:
    """The strategy's curve beside buy-and-hold's. Ticks are noted in an array and worked off in bulk."""

    def __init__(self, cash: float, equity: float, hold_equity: float) -> None:
        self._cash = cash
        self.curve = Curve(equity, equity, equity)
        self.hold_curve = Curve(hold_equity, hold_equity, hold_equity)
        self.exposed_ticks = 0
        self.first_time: int | None = None
        self.last_time: int | None = None

    def add(self, notes: NDArray[Any]) -> None:
        for part in np.split(notes, np.flatnonzero(notes["is_rewound"])):
            if len(part):
                is_sample = self._follow_times(part["time"], part["is_rewound"][0])
                self.exposed_ticks += int(np.count_nonzero(part["is_exposed"]))
                self.curve.add(part["equity"].copy(), is_sample)
                self.hold_curve.add(self._cash * (1 + part["hold_gain"]), is_sample)

    def _follow_times(self, times: NDArray[np.int64], is_rewound: bool) -> NDArray[np.bool_]:
        """Returns run from one distinct time to the next, so that many symbols do not make many returns."""
        if times.min() == NO_TIME:
            return np.ones(len(times), bool)
        first = int(times[0])
        if self.first_time is None or self.last_time is None:
            self.first_time = self.last_time = first
        elif is_rewound:  # A wrong stamp must not stretch the time covered.
            self.first_time, self.last_time = min(self.first_time, first), min(self.last_time, first)
        times = np.maximum.accumulate(np.concatenate([[self.last_time], times]))
        self.last_time = int(times[-1])
        return times[1:] > times[:-1]

    def figures(self) -> dict[str, Any]:
        span = None if self.first_time is None or self.last_time is None else self.last_time - self.first_time
        exposure = self.exposed_ticks / self.curve.ticks if self.curve.ticks else 0.0
        return self.curve.figures(span) | {"exposure": exposure, "buy_and_hold": self.hold_curve.figures(span)}

    def saved(self) -> dict[str, Any]:
        curves = {"curve": asdict(self.curve), "hold_curve": asdict(self.hold_curve)}
        return curves | {
            "exposed_ticks": self.exposed_ticks,
            "first_time": self.first_time,
            "last_time": self.last_time,
        }

    def load(self, saved: dict[str, Any]) -> None:
        self.curve, self.hold_curve = Curve(**saved["curve"]), Curve(**saved["hold_curve"])
        self.exposed_ticks, self.first_time, self.last_time = (
            saved[name] for name in ("exposed_ticks", "first_time", "last_time")
        )
