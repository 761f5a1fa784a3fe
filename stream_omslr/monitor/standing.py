"""Where a symbol stands now: its trend, its line, and how far it has fallen."""

import math
from collections.abc import Iterable

import numpy as np
from omslr_connectors.model import NO_TIME
from omslr_connectors.times import format_time

from ..report import Record
from ..report.records import to_record
from ..report.wording import ARROWS, move_of, name_of
from ..settings import DAY, DEFAULT_SPAN
from ..trends.line import Line, LineFitter
from ..trends.scanner import Scanner
from .symbol_state import SymbolState

LINE_FIELDS = ("line_start", "line_age", "line_slope", "line_distance", "line_start_time", "line_rate")
_PICTURED = 120  # Points, at least.
_THUMBNAIL = 24
_PEAK_SPANS = 5  # At a span of 50 days, the year's high.


def _line_rate(scanner: Scanner, line: Line | None) -> float | None:
    """The line's slope as a share of its value, where the prices held are all positive."""
    if line is None or scanner.is_log:
        return math.expm1(min(line.slope, 700.0)) if line else None
    return line.slope / line.value if min(line.value, scanner.window.prices.min()) > 0 else None


def _line_of_window(scanner: Scanner) -> Line | None:
    fitter, prices = LineFitter(DEFAULT_SPAN), scanner.window.prices[-2 * _PEAK_SPANS * DEFAULT_SPAN :]
    fitter.state.first = fitter.state.points = scanner.points - len(prices)
    fitter.trace(prices)
    return fitter.line(scanner.is_log, lambda _, index: scanner.time_at(index))


def _off_peak(scanner: Scanner) -> float | None:
    recent = scanner.window.prices[-_PEAK_SPANS * (scanner.fitter.span if scanner.fitter else DEFAULT_SPAN) :]
    if not (len(recent) and (scanner.is_log or recent.min() > 0)):
        return None
    return math.expm1(recent[-1] - recent.max()) if scanner.is_log else float(recent[-1] / recent.max() - 1)


def pace(state: SymbolState) -> float:
    """How fast it is moving, by its line or else by its trend. It is cheap, since it ranks every symbol."""
    fitter, trend, clock = state.scanner.fitter, state.scanner.trends[0], state.clock
    if fitter and fitter.state.is_warm:
        slope = fitter.state.shown[3] * (clock.point.close if state.scanner.is_log else 1.0)
    else:
        slope = (clock.point.close - trend.pivot_price) / max(clock.points - 1 - trend.pivot_index, 1) if trend else 0.0
    return abs(slope / (clock.point.close or 1.0))


def scan_record(state: SymbolState) -> Record:
    """As of its newest point. Where no line is kept, one of the usual span is fitted to the points held."""
    scanner, clock = state.scanner, state.clock
    line = scanner.line() if scanner.fitter else _line_of_window(scanner)
    trend, fitter, price = scanner.trends[0], scanner.fitter, clock.point.close if clock.points else None
    values = (line.start, line.age, line.slope, line.distance, format_time(line.start_time)) if line else (None,) * 5
    is_new = (trend and trend.index == clock.points - 1) or (line and fitter and fitter.state.told_at == clock.points)
    return {
        "event": "scan",
        "symbol": state.symbol,
        "every": scanner.every,
        "time": None if clock.point_time == NO_TIME else format_time(clock.point_time),
        "price": price,
        "trend": trend and trend.direction,
        **dict(zip(LINE_FIELDS, (*values, _line_rate(scanner, line)), strict=True)),
        "off_peak": _off_peak(scanner),
        "is_new": bool(is_new),
    }


def trend_fields(state: SymbolState) -> Record:
    trend = to_record(state.scanner.trends[0]) if state.scanner.trends[0] else {}
    return {name: trend[name] for name in ("direction", "pivot_index", "pivot_time", "pivot_price") if trend}


def line_fields(state: SymbolState) -> Record:
    """Those of the scan, where a line is kept."""
    record = scan_record(state) if state.scanner.fitter else {}
    return {name: record[name] for name in (*LINE_FIELDS, "off_peak", "is_new") if record}


def standing_row(state: SymbolState) -> Record:
    """For a list of symbols, with the newest price."""
    trend, clock, scanner = state.scanner.trends[0], state.clock, state.scanner
    row = {"symbol": state.symbol, "price": clock.price, "time": format_time(state.time), "points": clock.points}
    row |= {"every": scanner.every, "trend": None, "age": None, "slope": None, "slope_share": None}
    if trend is not None:
        # From the pivot to now: the event's own slope is that of the moment it was raised.
        age = max(clock.points - 1 - trend.pivot_index, 1)
        slope = (clock.point.close - trend.pivot_price) / age
        share = slope / abs(trend.pivot_price) if trend.pivot_price else None
        row |= {"trend": trend.direction, "age": age, "slope": slope, "slope_share": share}
    row |= {"offered": clock.offered, "has_dates": has_dates(state), "thumbnail": _thumbnail(state)}
    return row | (line_fields(state) or {"off_peak": _off_peak(scanner)})


def has_dates(state: SymbolState) -> bool:
    """Whether its ticks stand for whole days, and not for moments that happen to be midnight."""
    scanner, clock = state.scanner, state.clock
    if clock.time == NO_TIME or clock.time % DAY or clock.interval % DAY:
        return False
    if clock.interval and clock.offered > 2 * (clock.points + 1) * (clock.interval // DAY):
        return False
    last = range(max(scanner.points - 5, scanner.window.cursor.start), scanner.points)
    return all((scanner.time_at(index) or 0) % DAY == 0 for index in last)


def _thumbnail(state: SymbolState) -> Record | None:
    """Some recent prices, and the ends of the line or of the trend, in a square of 100 by 100."""
    scanner, trend, line = state.scanner, state.scanner.trends[0], state.scanner.line()
    age = line.age if line else scanner.points - 1 - trend.pivot_index if trend else 0
    recent = scanner.window.prices[-max(2 * age, _PICTURED // 2) :]
    if len(recent) < 2:
        return None
    heights, age = recent[:: -(len(recent) // _THUMBNAIL + 1)].tolist()[::-1], min(age, len(recent) - 1)
    ends = [float(recent[-1 - age]), heights[-1]] if age else []
    if line:
        ends = [(last := math.log(line.value) if scanner.is_log else line.value) - line.slope * age, last]
    scale = 100 / ((max(heights + ends) - (low := min(heights + ends))) or 1.0)
    prices, ends = ([round((each - low) * scale) for each in values] for values in (heights, ends))
    return {"prices": prices, "line": ends and [100 - 100 * age // (len(recent) - 1), ends[0], 100, ends[1]]}


def by_pace(records: Iterable[Record]) -> list[Record]:
    """The fastest lines first, up or down."""
    return sorted(records, key=lambda row: (-abs(row["line_rate"] or 0.0), -abs(row["line_slope"] or 0.0)))


def picture_of(state: SymbolState) -> Record | None:
    """The fields of a `plots.Panel`: the last points, with the trend and the exact lines."""
    scanner, trend, line = state.scanner, state.scanner.trends[0], state.scanner.line()
    if not scanner.window.feasible:
        return None
    last, held = scanner.points - 1, scanner.window.cursor.start
    age = max(last - trend.pivot_index if trend else 0, line.age if line else 0)
    first = max(last - max(_PICTURED, age * 3 // 2), held)
    if line:
        lines = [(line.start, last, math.log(line.value) if scanner.is_log else line.value, line.slope, line.spread)]
    else:
        parts = [(part, part.stop - part.start) for part in state.detector.segmentation().segments if part.stop > first]
        lines = [
            (p.start, p.stop - 1, p.intercept + p.slope * (n - 1), p.slope, math.sqrt(p.sse / n)) for p, n in parts
        ]
    points, events = scanner.window.prices[first - held :], [to_record(trend)] if trend else []
    now: list[Record] = [event | {"price": state.clock.point.close} for event in events]
    words = [f"{ARROWS[each['direction']]} {each['direction']} {move_of(each)}" for each in now]
    return {
        "title": "  ".join([name_of({"symbol": state.symbol[:24], "every": scanner.every}), *words]),
        "prices": np.exp(points) if scanner.is_log else points.copy(),
        "times": scanner.times()[first - held :],
        "events": [event for event in events if event["pivot_index"] >= first],
        "log": scanner.is_log,
        "start": first,
        "lines": [(max(start, first), *rest) for start, *rest in lines],
    }
