"""Where a symbol stands, as the one row that the scan, the table, the digest, the page and the collector all show."""

import math

import msgspec
from omslr_connectors.model import NO_TIME
from omslr_connectors.times import format_time

from ..report import Record
from ..report.ranking import usual_step
from ..settings import DAY, DEFAULT_SPAN, PEAK_SPANS
from ..trends.line import Line, LineFitter
from ..trends.scanner import Scanner
from .pictures import Thumbnail, thumbnail_of
from .symbol_state import SymbolState

_LINE_FIELDS = ("line_start", "line_age", "line_slope", "line_distance", "line_start_time", "line_rate")
_PIVOT_FIELDS = ("pivot_index", "pivot_time", "pivot_price")
_PAGE_FIELDS = ("symbol", "price", "time", "points", "every", "trend", "age", "slope", "slope_share", "offered")
_LARGEST_EXPONENT = 700.0
_LONGEST_DAILY_STEP = 3 * DAY  # On average, with weekends and holidays.


class NewestPoint(msgspec.Struct):
    index: int
    stamp: int | None
    price: float


class SymbolRow(msgspec.Struct, kw_only=True):
    """Of one timeframe. Workers send these to their collector as JSON, so a new field needs a default."""

    symbol: str
    every: str | None
    price: float  # Of the newest tick, as is the time.
    time: str | None
    points: int
    point: NewestPoint
    offered: int  # Ticks, late or not.
    has_dates: bool
    thumbnail: Thumbnail | None
    off_peak: float | None = None
    is_new: bool = False  # Whether the newest point brought an alert or a bend.
    holding: list[str] = []  # The names of the alerts whose conditions hold on that point.

    trend: str | None = None
    trend_time: str | None = None  # Of its alert.
    pivot_index: int | None = None
    pivot_time: str | None = None
    pivot_price: float | None = None
    age: int | None = None  # From the pivot to now, as are the two slopes.
    slope: float | None = None
    slope_share: float | None = None

    keeps_line: bool = True  # If not, any line was fitted for this row alone.
    line_start: int | None = None
    line_start_time: str | None = None
    line_age: int | None = None
    line_slope: float | None = None
    line_rate: float | None = None
    line_distance: float | None = None
    bend_age: int | None = None  # Points since the last bend became known.

    def for_scan(self) -> Record:
        """As of its newest point."""
        record: Record = {"event": "scan", "symbol": self.symbol, "every": self.every}
        record["time"] = format_time(self.point.stamp)
        record["price"] = self.point.price if self.points else None
        return record | self._fields("trend", *_LINE_FIELDS, "off_peak", "is_new")

    def for_people(self) -> Record:
        """Its `scan` record, with what a table or a digest says too."""
        record = self.for_scan()
        is_daily = self.has_dates and self.every is None and (usual_step(record) or DAY) < _LONGEST_DAILY_STEP
        return record | {"trend_since": self.pivot_time, "is_daily": is_daily}

    def for_page(self) -> Record:
        record = self._fields(*_PAGE_FIELDS, "has_dates", "off_peak", "bend_age")
        record["thumbnail"] = msgspec.to_builtins(self.thumbnail)
        return record | self._kept_line()

    def for_startup(self) -> Record:
        record: Record = {"symbol": self.symbol, "every": self.every, "direction": self.trend}
        if self.trend:
            record |= self._fields(*_PIVOT_FIELDS)
        if self.points:
            record |= {"price": self.price} | self._kept_line()
        if self.holding:
            record["holding"] = self.holding
        return record

    def _kept_line(self) -> Record:
        return self._fields(*_LINE_FIELDS, "off_peak", "is_new") if self.keeps_line else {}

    def _fields(self, *names: str) -> Record:
        return {name: getattr(self, name) for name in names}


def row_of(state: SymbolState, fits_line: bool = False) -> SymbolRow:
    """Where no line is kept, `fits_line` fits one of the usual span to the points held."""
    scanner = state.scanner
    clock = state.clock
    row = SymbolRow(
        symbol=state.symbol,
        every=scanner.every,
        price=clock.price,
        time=format_time(state.time),
        points=clock.points,
        point=newest_point(state),
        offered=clock.offered,
        has_dates=has_dates(state),
        thumbnail=thumbnail_of(state),
        off_peak=_off_peak(scanner),
        holding=state.tracker.holding() if state.tracker else [],
        keeps_line=scanner.fitter is not None,
    )
    _add_trend(row, state)
    if scanner.fitter:
        line = scanner.line()
        if line and scanner.fitter.state.told_at > 0:
            row.bend_age = clock.points - scanner.fitter.state.told_at
            row.is_new |= row.bend_age == 0
    else:
        line = _line_of_window(scanner) if fits_line else None
    if line:
        _add_line(row, line, scanner)
    return row


def newest_point(state: SymbolState) -> NewestPoint:
    clock = state.clock
    return NewestPoint(clock.points - 1, None if clock.point_time == NO_TIME else clock.point_time, clock.point.close)


def _add_trend(row: SymbolRow, state: SymbolState) -> None:
    trend = state.scanner.trends[0]
    if trend is None:
        return
    row.trend = trend.direction
    row.trend_time = format_time(trend.time)
    row.pivot_index = trend.pivot_index
    row.pivot_time = format_time(trend.pivot_time)
    row.pivot_price = trend.pivot_price
    row.is_new = trend.index == row.point.index
    # From the pivot to now: the event's own slope is that of the moment it was raised.
    row.age = max(row.point.index - trend.pivot_index, 1)
    row.slope = (row.point.price - trend.pivot_price) / row.age
    row.slope_share = row.slope / abs(trend.pivot_price) if trend.pivot_price else None


def _add_line(row: SymbolRow, line: Line, scanner: Scanner) -> None:
    row.line_start = line.start
    row.line_start_time = format_time(line.start_time)
    row.line_age = line.age
    row.line_slope = line.slope
    row.line_distance = line.distance
    # The slope as a share of the line's value means something only where the prices are all positive.
    if scanner.is_log:
        row.line_rate = math.expm1(min(line.slope, _LARGEST_EXPONENT))
    elif min(line.value, scanner.window.prices.min()) > 0:
        row.line_rate = line.slope / line.value


def _line_of_window(scanner: Scanner) -> Line | None:
    fitter = LineFitter(DEFAULT_SPAN)
    prices = scanner.window.prices[-2 * PEAK_SPANS * DEFAULT_SPAN :]
    fitter.state.first = fitter.state.points = scanner.points - len(prices)
    fitter.trace(prices)
    return fitter.line(scanner.is_log, lambda _, index: scanner.time_at(index))


def _off_peak(scanner: Scanner) -> float | None:
    span = scanner.fitter.span if scanner.fitter else DEFAULT_SPAN
    recent = scanner.window.prices[-PEAK_SPANS * span :]
    if not len(recent):
        return None
    if scanner.is_log:
        return math.expm1(recent[-1] - recent.max())
    return float(recent[-1] / recent.max() - 1) if recent.min() > 0 else None


def has_dates(state: SymbolState) -> bool:
    """Whether its ticks stand for whole days, and not for moments that happen to be midnight."""
    scanner = state.scanner
    clock = state.clock
    if clock.time == NO_TIME or clock.time % DAY or clock.interval % DAY:
        return False
    if clock.interval and clock.offered > 2 * (clock.points + 1) * (clock.interval // DAY):
        return False
    last = range(max(scanner.points - 5, scanner.window.cursor.start), scanner.points)
    return all((scanner.time_at(index) or 0) % DAY == 0 for index in last)


def pace(state: SymbolState) -> float:
    """How fast it is moving, by its line or else by its trend. It needs no row, since it ranks every symbol."""
    scanner = state.scanner
    price = state.clock.point.close
    slope = 0.0
    if scanner.fitter and scanner.fitter.state.is_warm:
        slope = scanner.fitter.slope * price if scanner.is_log else scanner.fitter.slope
    elif trend := scanner.trends[0]:
        slope = (price - trend.pivot_price) / max(state.clock.points - 1 - trend.pivot_index, 1)
    return abs(slope / (price or 1.0))
