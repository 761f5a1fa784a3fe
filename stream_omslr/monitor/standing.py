"""Where a symbol stands now: its trend, its line, and how far it has fallen."""

import math
from collections.abc import Iterable

from omslr_connectors.model import NO_TIME
from omslr_connectors.times import format_time

from ..report import Record
from .symbol_state import SymbolState

LINE_FIELDS = ("line_start", "line_age", "line_slope", "line_distance", "line_start_time", "line_rate")
_PEAK_SPANS = 5  # At a span of 50 days, the year's high.


def line_rate(state: SymbolState) -> float | None:
    """The line's slope as a share of its value, where the prices held are all positive."""
    scanner = state.scanner
    if (line := scanner.line()) is None or scanner.is_log:
        return math.expm1(min(line.slope, 700.0)) if line else None
    return line.slope / line.value if min(line.value, scanner.window.prices.min()) > 0 else None


def pace(state: SymbolState) -> float:
    """How fast it is moving, by its line or else by its trend. It is cheap, since it ranks every symbol."""
    fitter, trend, clock = state.scanner.fitter, state.scanner.trends[0], state.clock
    if fitter and fitter.state.is_warm:
        slope = fitter.state.shown[3] * (clock.point.close if state.scanner.is_log else 1.0)
    else:
        slope = (clock.point.close - trend.pivot_price) / max(clock.points - 1 - trend.pivot_index, 1) if trend else 0.0
    return abs(slope / (clock.point.close or 1.0))


def scan_record(state: SymbolState) -> Record:
    """As of its newest point."""
    scanner, clock, line = state.scanner, state.clock, state.scanner.line()
    trend, fitter, price = scanner.trends[0], scanner.fitter, clock.point.close if clock.points else None
    recent = scanner.window.prices[-_PEAK_SPANS * fitter.span if fitter else 0 :]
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
        **dict(zip(LINE_FIELDS, (*values, line_rate(state)), strict=True)),
        "off_peak": off_peak,
        "is_new": bool(is_new),
    }


def by_pace(records: Iterable[Record]) -> list[Record]:
    """The fastest lines first, up or down."""
    return sorted(records, key=lambda row: (-abs(row["line_rate"] or 0.0), -abs(row["line_slope"] or 0.0)))
