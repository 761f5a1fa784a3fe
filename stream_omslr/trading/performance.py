"""Return, drawdown and Sharpe ratio of an equity curve that is never held whole."""

import math
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ..engine.layout import Floats

_YEAR = 365.25 * 86_400e9
_UNTIMED_POINTS_A_YEAR = 252
_OUTLINE_POINTS = 2000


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
        drawn = range(-self.ticks % self.stride, len(equity), self.stride)
        self.outline += [[self.ticks + at, float(equity[at])] for at in drawn]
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
    """The strategy's curve beside buy-and-hold's. Ticks are noted in a list and worked off in bulk."""

    def __init__(self, cash: float, equity: float, hold_equity: float) -> None:
        self._cash = cash
        self.curve = Curve(equity, equity, equity)
        self.hold_curve = Curve(hold_equity, hold_equity, hold_equity)
        self.exposed_ticks = 0
        self.first_time: int | None = None
        self.last_time: int | None = None
        # For each tick: equity, buy-and-hold's gain on one unit of cash, the time, and whether anything is held.
        self.noted: list[Any] = []

    def settle(self) -> None:
        if not self.noted:
            return
        equities, hold_gains, moments, exposures = (self.noted[at::4] for at in range(4))
        self.noted.clear()
        # Returns run from one distinct time to the next, so that many symbols do not make many returns.
        is_sample = np.ones(len(moments), bool)
        with suppress(TypeError):  # Ticks without times.
            times = np.array(moments, np.int64)
            self.first_time = int(times[0]) if self.first_time is None else self.first_time
            times = np.maximum.accumulate(np.concatenate([[self.last_time or self.first_time], times]))
            is_sample, self.last_time = np.diff(times) > 0, int(times[-1])
        self.exposed_ticks += exposures.count(True)
        self.curve.add(np.array(equities, np.float64), is_sample)
        self.hold_curve.add(self._cash * (1 + np.array(hold_gains, np.float64)), is_sample)

    def figures(self) -> dict[str, Any]:
        self.settle()
        span = None if self.first_time is None or self.last_time is None else self.last_time - self.first_time
        exposure = self.exposed_ticks / self.curve.ticks if self.curve.ticks else 0.0
        return self.curve.figures(span) | {"exposure": exposure, "buy_and_hold": self.hold_curve.figures(span)}

    def saved(self) -> list[Any]:
        self.settle()
        return [asdict(self.curve), asdict(self.hold_curve), self.exposed_ticks, self.first_time, self.last_time]

    def restore(self, saved: list[Any]) -> None:
        curve, hold_curve, self.exposed_ticks, self.first_time, self.last_time = saved
        self.curve, self.hold_curve = Curve(**curve), Curve(**hold_curve)
