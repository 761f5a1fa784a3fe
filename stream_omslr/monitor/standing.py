"""Where a symbol stands now: its trend, its line, and how far it has fallen."""

import math
from collections.abc import Iterable

import numpy as np
from omslr_connectors.model import NO_TIME
from omslr_connectors.times import format_time

from ..report import Record
from ..report.records import to_record
from ..report.wording import ARROWS, move_of, name_of
from ..settings import DEFAULT_SPAN
from ..trends.line import Line, LineFitter
from ..trends.scanner import Scanner
from .symbol_state import SymbolState

LINE_FIELDS = ("line_start", "line_age", "line_slope", "line_distance", "line_start_time", "line_rate")
_PICTURED = 120  # Points, at least.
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
    recent = scanner.window.prices[-_PEAK_SPANS * (fitter.span if fitter else DEFAULT_SPAN) :]
    off_peak = None
    if len(recent) and (scanner.is_log or recent.min() > 0):
        off_peak = math.expm1(recent[-1] - recent.max()) if scanner.is_log else float(recent[-1] / recent.max() - 1)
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
        "off_peak": off_peak,
        "is_new": bool(is_new),
    }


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
