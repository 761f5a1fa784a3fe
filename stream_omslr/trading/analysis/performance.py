"""The figures of an equity curve that is never held whole. It has a sample for each distinct time."""

import math
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, date, datetime, tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray
from omslr_connectors.model import LATEST, NO_TIME
from omslr_connectors.times import SECOND, format_time, from_datetime, to_datetime

from ...compiler.records import Floats
from ...report import Record
from ...saving import Saved

_DAY = 86_400 * SECOND
_YEAR = 365.25 * _DAY
_UNTIMED_POINTS_A_YEAR = 252
_OUTLINE_POINTS = 2000
_WEEKDAYS_A_YEAR = 365.25 * 5 / 7
_FEW_DAYS = 60 * _DAY
_NIGHT = _DAY // 6

# A sample. `hold` is buy-and-hold's value of one unit of cash, and `invested` the size of all positions.
NOTE = np.dtype(
    [("equity", "f8"), ("hold", "f8"), ("invested", "f8"), ("time", "i8"), ("is_rewound", "?"), ("is_exposed", "?")],
    True,
)
NOTES = 4096


def _growth(first: float, last: float) -> float | None:
    return last / first - 1 if first > 0 else None


def _drawdown(equity: Floats, peak: float) -> tuple[float, Floats]:
    peaks = np.maximum(np.maximum.accumulate(equity), peak)
    return float((1 - equity / peaks).max()) if peak > 0 else 0.0, peaks


@dataclass
class Curve:
    """`ticks` counts its samples, and `outline` keeps (number, equity, day) for every `stride`-th, to draw from."""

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
    peak_day: float | None = None
    under_water: float = 0.0
    low: float | None = None
    ruin_day: float | None = None  # When it first had nothing left.

    def add(self, equity: Floats, days: Floats) -> None:
        drawdown, peaks = _drawdown(equity, self.peak)
        self._time_under_water(equity < peaks, days)
        self.drawdown, self.last, self.peak = max(self.drawdown, drawdown), float(equity[-1]), float(peaks[-1])
        self.low = min(float(equity.min()), self.first if self.low is None else self.low)
        if self.low <= 0 and self.ruin_day is None:
            self.ruin_day = float(days[np.argmax(equity <= 0)])
        samples = equity if self.sampled is None else np.concatenate([[self.sampled], equity])
        before = samples[:-1]
        returns = np.diff(samples)[before > 0] / before[before > 0]
        self.sampled = self.last
        self.returns += len(returns)
        self.total += float(returns.sum())
        self.squares += float((returns * returns).sum())
        drawn = np.arange(-self.ticks % self.stride, len(equity), self.stride)
        columns = self.ticks + drawn, equity[drawn], days[drawn]
        self.outline += map(list, zip(*(column.tolist() for column in columns), strict=True))
        self.ticks += len(equity)
        while len(self.outline) > _OUTLINE_POINTS:
            self.outline, self.stride = self.outline[::2], 2 * self.stride

    def _time_under_water(self, is_under: NDArray[np.bool_], days: Floats) -> None:
        """From a peak to the first sample that is back at it, or to the last."""
        since = days[0] if self.peak_day is None else min(self.peak_day, days[0])
        peak_days = np.maximum.accumulate(np.concatenate([[since], np.where(is_under, -np.inf, days)]))
        counts = is_under | np.concatenate([[self.last < self.peak], is_under[:-1]])
        self.under_water = float((days - peak_days[:-1]).max(initial=self.under_water, where=counts))
        self.peak_day = float(peak_days[-1])

    def figures(self, years: float) -> dict[str, float | None]:
        """A broker would have closed an account that has nothing left, so what came after that counts for nothing."""
        sharpe = volatility = annual = None
        is_ruined = self.drawdown >= 1 or self.first <= 0
        years = 0.0 if is_ruined else years
        if self.returns > 2 and years:
            mean = self.total / self.returns
            a_year = self.returns / years
            variance = max(self.squares - self.returns * mean * mean, 0.0) / (self.returns - 1)
            sharpe = mean * math.sqrt(a_year / variance) if variance else None
            volatility = math.sqrt(a_year * variance)
        if years and self.first > 0:
            rate = math.log(self.last / self.first) / years if self.last > 0 else -math.inf
            annual = math.expm1(rate) if rate < 700 else None
        return {
            "return": _growth(self.first, 0.0 if is_ruined else self.last),
            "max_drawdown": self.drawdown,
            "sharpe": sharpe,
            "annual_return": annual,
            "volatility": volatility,
            "under_water_days": self.under_water,
        }


@dataclass(frozen=True)
class Year:
    """From the last sample of the year before."""

    first: float
    last: float
    hold_first: float
    hold_last: float
    peak: float
    drawdown: float = 0.0

    def extended(self, equity: Floats, hold: Floats) -> "Year":
        drawdown, peaks = _drawdown(equity, self.peak)
        last = float(equity[-1])
        hold_last = float(hold[-1])
        peak = float(peaks[-1])
        return Year(self.first, last, self.hold_first, hold_last, peak, max(self.drawdown, drawdown))

    def figures(self) -> dict[str, float | None]:
        hold = _growth(self.hold_first, self.hold_last)
        return {
            "return": _growth(self.first, self.last * (self.drawdown < 1)),
            "max_drawdown": self.drawdown,
            "buy_and_hold": hold,
        }


@dataclass
class Performance:
    """The strategy's curve beside buy-and-hold's. Years begin in `zone`. Without times, a sample is a trading day."""

    cash: float
    curve: Curve
    hold_curve: Curve
    zone: tzinfo = UTC
    exposed_ticks: int = 0
    first_time: int | None = None
    last_time: int | None = None
    years: dict[str, Year] = field(default_factory=dict)
    invested: float = 0.0  # The sum of its shares of the equity, over so many samples.
    invested_ticks: int = 0
    has_night: bool = False  # These two are looked for only in the first days.
    has_weekend: bool = False

    @classmethod
    def starting(cls, cash: float, equity: float, hold_equity: float, zone: tzinfo) -> "Performance":
        return cls(cash, Curve(equity, equity, equity), Curve(hold_equity, hold_equity, hold_equity), zone)

    def copy(self) -> "Performance":
        curve, hold_curve = (replace(each, outline=list(each.outline)) for each in (self.curve, self.hold_curve))
        return replace(self, curve=curve, hold_curve=hold_curve, years=dict(self.years))

    def add(self, notes: NDArray[Any]) -> None:
        for part in np.split(notes, np.flatnonzero(notes["is_rewound"])):
            if len(part):
                equity = part["equity"].copy()
                hold = self.cash * part["hold"]
                times = part["time"]
                days = self.curve.ticks + np.arange(len(part), dtype=float)
                if times[0] != NO_TIME:
                    self._follow_years(equity, hold, times)
                    self._follow_week(times)
                    self._follow_times(int(times[0]), int(times[-1]))
                    days = times / _DAY
                self.exposed_ticks += int(np.count_nonzero(part["is_exposed"]))
                counts = (equity > 0) & ~np.isnan(part["invested"])
                self.invested += float(np.abs(part["invested"][counts] / equity[counts]).sum())
                self.invested_ticks += int(np.count_nonzero(counts))
                self.curve.add(equity, days)
                self.hold_curve.add(hold, days)

    def _day_of(self, time: int) -> date:
        return to_datetime(int(time), self.zone).date()

    def _follow_week(self, times: NDArray[np.int64]) -> None:
        if not self.has_weekend and times[-1] - (self.first_time or times[0]) < _FEW_DAYS:
            self.has_night |= bool(np.diff(times, prepend=self.last_time or times[0]).max() >= _NIGHT)
            quarters = np.unique(times // (_DAY // 96)) * (_DAY // 96)
            self.has_weekend = any(self._day_of(time).weekday() > 4 for time in quarters.tolist())

    @property
    def years_covered(self) -> float:
        """A few sessions cover their weekdays, though the clock has run for less, or across a weekend."""
        first = self.first_time or 0
        last = self.last_time or 0
        if self.has_night and not self.has_weekend and last - first < _FEW_DAYS:
            steps = int(np.busday_count(self._day_of(first), self._day_of(last)))
            if steps:
                is_intraday = self.curve.returns > 1.5 * steps
                count = self.curve.returns
                return ((steps + 1) * count / (count + 1) if is_intraday else steps) / _WEEKDAYS_A_YEAR
        return (last - first) / _YEAR or self.curve.returns / _UNTIMED_POINTS_A_YEAR

    def _follow_times(self, first: int, last: int) -> None:
        """Times step back only after a wrong stamp, which must not stretch the time covered."""
        if self.last_time is None or first < self.last_time:
            for curve in self.curve, self.hold_curve:
                covered = (first - (first if self.first_time is None else self.first_time)) / _DAY
                curve.under_water = min(curve.under_water, max(covered, 0.0))
        self.first_time, self.last_time = first if self.first_time is None else min(self.first_time, first), last

    def _follow_years(self, equity: Floats, hold: Floats, times: NDArray[np.int64]) -> None:
        start = 0
        last = self.curve.last
        hold_last = self.hold_curve.last
        while start < len(times):
            year = to_datetime(int(times[start]), self.zone).year
            end = min(from_datetime(datetime(year + 1, 1, 1, tzinfo=self.zone)), LATEST)
            stop = max(int(np.searchsorted(times, end)), start + 1)
            self.years = {name: kept for name, kept in self.years.items() if int(name) <= year}
            before = self.years.get(str(year)) or Year(last, last, hold_last, hold_last, last)
            self.years[str(year)] = after = before.extended(equity[start:stop], hold[start:stop])
            start = stop
            last = after.last
            hold_last = after.hold_last

    def figures(self) -> Record:
        years = self.years_covered
        exposure = self.exposed_ticks / max(self.curve.ticks, 1)
        shares = {"exposure": exposure, "invested": self.invested / max(self.invested_ticks, 1)}
        return self.curve.figures(years) | shares | {"buy_and_hold": self.hold_curve.figures(years)}

    def ruin(self) -> Record | None:
        if (day := self.curve.ruin_day) is None:
            return None
        time = None if self.last_time is None else format_time(round(day * 86_400) * SECOND)
        return {"time": time, "sample": int(day) if time is None else None, "lowest_equity": self.curve.low}

    def outline(self) -> dict[str, list[Any]]:
        """Rows of the time in milliseconds if known, the equity and buy-and-hold's; and the number of each sample."""
        is_timed = self.last_time is not None
        rows: list[list[float | None]] = [
            [round(ours[2] * _DAY / 10**6) if is_timed and ours[2:] else None, ours[1], held[1]]
            for ours, held in zip(self.curve.outline, self.hold_curve.outline, strict=False)
        ]
        if rows and self.curve.outline[-1][0] < self.curve.ticks - 1:
            rows.append([self.last_time and self.last_time // 10**6, self.curve.last, self.hold_curve.last])
        numbers = [*(int(row[0]) for row in self.curve.outline), self.curve.ticks - 1]
        return {"outline": rows, "outline_samples": numbers[: len(rows)]}

    def saved(self) -> Saved:
        saved = asdict(replace(self, zone=UTC))
        return {name: value for name, value in saved.items() if name not in ("cash", "zone")}

    def load(self, saved: Saved) -> None:
        self.curve = Curve(**saved["curve"])
        self.hold_curve = Curve(**saved["hold_curve"])
        self.years = {name: Year(**year) for name, year in saved["years"].items()}
        for name, value in ({"has_weekend": True} | saved).items():  # Earlier formats did not look.
            if name not in ("curve", "hold_curve", "years"):
                setattr(self, name, value)
