"""What is drawn of a symbol: a thumbnail for a list, and a chart for a phone."""

import math

import msgspec
import numpy as np

from ..report import Record
from ..report.marking import PICTURED, first_pictured
from ..report.records import to_record
from ..report.wording import ARROWS, move_of, name_of
from ..trends.line import Line
from ..trends.scanner import Scanner
from .symbol_state import SymbolState

_THUMBNAIL_POINTS = 24
_LONGEST_NAME = 24


class Thumbnail(msgspec.Struct):
    """In a square of 100 by 100: some recent prices, and the two ends of the line or of the trend, as x, y, x, y."""

    prices: list[int]
    line: list[int]


def _end_of(line: Line, scanner: Scanner) -> float:
    """In the units of the points."""
    return math.log(line.value) if scanner.is_log else line.value


def thumbnail_of(state: SymbolState) -> Thumbnail | None:
    scanner = state.scanner
    line = scanner.line()
    age = 0
    if line:
        age = line.age
    elif trend := scanner.trends[0]:
        age = max(scanner.points - 1 - trend.pivot_index, 0)
    recent = scanner.window.prices[-max(2 * age, PICTURED // 2) :]
    if len(recent) < 2:
        return None
    age = min(age, len(recent) - 1)
    stride = len(recent) // _THUMBNAIL_POINTS + 1
    heights = recent[::-stride].tolist()[::-1]  # Counted from the newest, which is always shown.
    ends = []
    if line:
        ends = [_end_of(line, scanner) - line.slope * age, _end_of(line, scanner)]
    elif age:
        ends = [float(recent[-1 - age]), heights[-1]]
    low = min(heights + ends)
    scale = 100 / ((max(heights + ends) - low) or 1.0)
    thumbnail = Thumbnail([round((each - low) * scale) for each in heights], [])
    if ends:
        first, last = (round((each - low) * scale) for each in ends)
        thumbnail.line = [100 - 100 * age // (len(recent) - 1), first, 100, last]
    return thumbnail


def picture_of(state: SymbolState) -> Record | None:
    """The fields of a `plots.Panel`: the last points, with the trend and the exact lines."""
    scanner = state.scanner
    if not scanner.window.feasible:
        return None
    trend = scanner.trends[0]
    line = scanner.line()
    last = scanner.points - 1
    held = scanner.window.cursor.start
    age = max(last - trend.pivot_index if trend else 0, line.age if line else 0)
    first = first_pictured(last, age, held)
    title = name_of({"symbol": state.symbol[:_LONGEST_NAME], "every": scanner.every})
    events = []
    if trend:
        record = to_record(trend)
        title += f"  {ARROWS[trend.direction]} {trend.direction} {move_of(record | {'price': state.clock.point.close})}"
        if trend.pivot_index >= first:
            events.append(record)
    points = scanner.window.prices[first - held :]
    return {
        "title": title,
        "prices": np.exp(points) if scanner.is_log else points.copy(),
        "times": scanner.times()[first - held :],
        "events": events,
        "log": scanner.is_log,
        "start": first,
        "lines": _lines_from(first, state),
    }


def channel_of(state: SymbolState) -> Record | None:
    """Its current line, in the form that a condition's event has it."""
    line = state.scanner.line()
    if line is None:
        return None
    return {"age": line.age, "value": _end_of(line, state.scanner), "slope": line.slope, "spread": line.spread}


def _lines_from(first: int, state: SymbolState) -> list[tuple[int, int, float, float, float]]:
    """Each as a panel takes it: its first and last point, its value at the last, its slope and its spread."""
    scanner = state.scanner
    if line := scanner.line():
        return [(max(line.start, first), scanner.points - 1, _end_of(line, scanner), line.slope, line.spread)]
    lines = []
    for part in state.detector.segmentation().segments:
        if part.stop > first:
            length = part.stop - part.start
            end = part.intercept + part.slope * (length - 1)
            lines.append((max(part.start, first), part.stop - 1, end, part.slope, math.sqrt(part.sse / length)))
    return lines
