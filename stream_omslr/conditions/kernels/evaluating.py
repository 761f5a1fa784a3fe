"""The one evaluator of conditions. It takes a point at a time, so no value can depend on a later one, or on batches."""

import math
from typing import Any

from ...compiler.kernels.addresses import array_reader, record_reader
from ...compiler.kernels.decorators import inlined, kernel, outlined
from ...compiler.kernels.simd import prefetch
from ...compiler.records import Floats, Grid
from ...engine.kernels.double_double import add, scale, subtract
from ...tape import UNKNOWN_TREND, WARM_UP, Tape
from ...trends.kernels.line import fetch_line, follow_line, in_spreads, line_at
from ...trends.kernels.scanning import scan_at
from ..nodes import Fact, Operation
from ..program import OUTPUT, PLACE, RING, STEP, TOTAL, TOTAL_LOW
from ..tracker import TrackerState

_CELLS_FETCHED = 96
_EDGE = 2.0  # In spreads.
_LARGEST_EXPONENT = 700.0

_tracker_at = record_reader(TrackerState)
_steps_at = array_reader(STEP)
_outputs_at = array_reader(OUTPUT)
_cells_at = array_reader(float)


@inlined
def _as_price(value: float, is_log: int) -> float:
    return math.exp(min(value, _LARGEST_EXPONENT)) if is_log else value


@outlined
def _follow_channel(tracker: TrackerState, price: float) -> None:
    point = math.log(price) if tracker.is_log else price
    follow_line(tracker.line, point, 0)
    line = line_at(tracker.line)
    facts = tracker.facts
    if not line.is_warm:
        for fact in range(Fact.LINE_AGE.value, len(facts)):
            facts[fact] = math.nan
        return
    now = tracker.channel
    before = tracker.channel_before
    before.age = now.age
    before.value = now.value
    before.slope = now.slope
    before.spread = now.spread
    now.age = line.shown[1]
    now.value = line.shown[2]
    now.slope = line.shown[3]
    now.spread = line.shown[4]
    facts[Fact.LINE_AGE.value] = now.age
    facts[Fact.LINE_SLOPE.value] = now.slope
    facts[Fact.LINE_SPREAD.value] = now.spread
    facts[Fact.LINE_DISTANCE.value] = line.shown[5]
    facts[Fact.LINE_VALUE.value] = _as_price(now.value, tracker.is_log)
    facts[Fact.LINE_UPPER.value] = _as_price(now.value + _EDGE * now.spread, tracker.is_log)
    facts[Fact.LINE_LOWER.value] = _as_price(now.value - _EDGE * now.spread, tracker.is_log)
    if tracker.is_log:
        facts[Fact.LINE_RATE.value] = math.expm1(min(now.slope, _LARGEST_EXPONENT))
    else:
        facts[Fact.LINE_RATE.value] = now.slope / now.value if now.value > 0.0 else math.nan
    explained = now.slope * now.slope * now.age * (now.age + 2.0) / 12.0  # The variance of the line itself.
    facts[Fact.LINE_R2.value] = explained / (explained + now.spread * now.spread)
    if math.isnan(before.age):
        facts[Fact.LINE_BREAKOUT.value] = math.nan
    else:
        facts[Fact.LINE_BREAKOUT.value] = in_spreads(point, before.value + before.slope, before.slope, before.spread)


@inlined
def _note_facts(tracker: TrackerState, tick: Any) -> None:
    facts = tracker.facts
    facts[Fact.PRICE.value] = tick.point_price
    facts[Fact.OPEN.value] = tick.point_open
    facts[Fact.HIGH.value] = tick.point_high
    facts[Fact.LOW.value] = tick.point_low
    facts[Fact.VOLUME.value] = tick.point_volume
    facts[Fact.TREND.value] = math.nan if tick.trend == UNKNOWN_TREND else tick.trend
    if tracker.line:
        _follow_channel(tracker, tick.point_price)


@inlined
def _next_place(cells: Floats, memory: int, length: int) -> int:
    place = int(cells[memory + PLACE])
    cells[memory + PLACE] = 0 if place + 1 == length else place + 1
    return place


@inlined
def _previous(cells: Floats, memory: int, length: int, value: float) -> float:
    at = memory + RING + _next_place(cells, memory, length)
    earlier = cells[at]
    cells[at] = value
    return earlier


@inlined
def _beyond(a: float, b: float, side: float) -> float:
    """The higher, or with a side of -1 the lower. It is unknown if either is."""
    return a if math.isnan(a) or side * a > side * b else b


@outlined
def _extreme(cells: Floats, memory: int, length: int, value: float, side: float) -> float:
    """A window is this round of the ring so far, and the end of the round before.

    So a full ring is turned into the extremes of its ends, and a point takes the same time for any length.
    """
    ring = memory + RING
    place = _next_place(cells, memory, length)
    cells[ring + place] = value
    so_far = _beyond(cells[memory + TOTAL], value, side) if place else value
    cells[memory + TOTAL] = so_far
    if place + 1 < length:
        return _beyond(cells[ring + place + 1], so_far, side)
    for at in range(ring + length - 2, ring - 1, -1):
        cells[at] = _beyond(cells[at], cells[at + 1], side)
    return so_far


@outlined
def _mean(cells: Floats, memory: int, length: int, value: float) -> float:
    """In the same way, so nothing is ever taken off a sum. In double-double, the mean of equal values is exact."""
    highs = memory + RING
    lows = highs + length
    place = _next_place(cells, memory, length)
    cells[highs + place] = value
    cells[lows + place] = 0.0
    total = add((cells[memory + TOTAL], cells[memory + TOTAL_LOW]), (value, 0.0)) if place else (value, 0.0)
    cells[memory + TOTAL], cells[memory + TOTAL_LOW] = total
    if place + 1 < length:
        total = add(total, (cells[highs + place + 1], cells[lows + place + 1]))
    else:
        for at in range(length - 2, -1, -1):
            end = add((cells[highs + at], 0.0), (cells[highs + at + 1], cells[lows + at + 1]))
            cells[highs + at], cells[lows + at] = end
    mean = total[0] / length
    return mean + subtract(total, scale((mean, 0.0), float(length)))[0] / length


@inlined
def _remembered(cells: Floats, step: Any, value: float) -> float:
    operation = step.operation
    if operation == Operation.BEGINS.value:
        held_before = cells[step.memory]
        cells[step.memory] = value == 1.0
        return 1.0 if value == 1.0 and held_before == 0.0 else 0.0
    if operation == Operation.PREVIOUS.value:
        return _previous(cells, step.memory, step.length, value)
    if operation == Operation.MEAN.value:
        return _mean(cells, step.memory, step.length, value)
    is_upper = operation == Operation.HIGHEST.value or operation == Operation.PEAK.value
    return _extreme(cells, step.memory, step.length, value, 1.0 if is_upper else -1.0)


@inlined
def _of_truths(operation: int, left: float, right: float) -> float:
    """An unknown operand leaves the result unknown, unless the other one settles it."""
    if operation == Operation.AND.value:
        return 0.0 if left == 0.0 or right == 0.0 else left * right
    if operation == Operation.OR.value:
        return 1.0 if left == 1.0 or right == 1.0 else left + right
    if operation == Operation.NOT.value:
        return 1.0 - left
    if operation == Operation.ONLY_IF.value:
        return left if right == 1.0 else math.nan
    if right == 1.0:
        return 0.0
    return 1.0 if left == 1.0 else math.nan


@inlined
def _of_numbers(operation: int, left: float, right: float) -> float:
    if math.isnan(left) or math.isnan(right):
        return math.nan
    if operation == Operation.LESS.value:
        return 1.0 if left < right else 0.0
    if operation == Operation.LESS_OR_EQUAL.value:
        return 1.0 if left <= right else 0.0
    if operation == Operation.EQUAL.value:
        return 1.0 if left == right else 0.0
    if operation == Operation.ADD.value:
        return left + right
    if operation == Operation.SUBTRACT.value:
        return left - right
    if operation == Operation.MULTIPLY.value:
        return left * right
    if operation == Operation.DIVIDE.value:
        return left / right
    if operation == Operation.ABS.value:
        return abs(left)
    return left / right - 1.0 if right > 0.0 else 1.0 - left / right  # A rise is positive, also under zero.


@inlined
def _run(tracker: TrackerState, cells: Floats, board: Grid, row: int) -> bool:
    """True if an alert begins to hold."""
    steps = _steps_at(tracker.steps, tracker.step_count)
    has_begun = False
    for cell in range(len(steps)):
        step = steps[cell]
        operation = step.operation
        if operation == Operation.CONSTANT.value:
            continue
        if operation == Operation.FACT.value:
            value = tracker.facts[step.left]
        elif operation == Operation.IMPORT.value:
            value = board[row, step.left]
        elif operation < Operation.AND.value:
            value = _of_numbers(operation, cells[step.left], cells[step.right])
        elif operation < Operation.BEGINS.value:
            value = _of_truths(operation, cells[step.left], cells[step.right])
        else:
            value = _remembered(cells, step, cells[step.left])
            has_begun |= operation == Operation.BEGINS.value and value == 1.0
        cells[cell] = math.nan if math.isinf(value) else value  # As after a division by zero.
    return has_begun


@inlined
def _show(tracker: TrackerState, cells: Floats, board: Grid, row: int) -> None:
    outputs = _outputs_at(tracker.outputs, tracker.output_count)
    for at in range(len(outputs)):
        board[row, outputs[at].column] = cells[outputs[at].cell]


@inlined
def _fetch(scan: int) -> None:
    """Start to fetch what a symbol's next point will read. Among many symbols, it has left the cache."""
    address = scan_at(scan).tracker
    if not address:
        return
    tracker = _tracker_at(address)
    cells = _cells_at(tracker.cells, tracker.cell_count)
    for at in range(0, min(len(cells), _CELLS_FETCHED), 8):
        prefetch(cells, at)
    if tracker.line:
        fetch_line(tracker.line)


@kernel()
def evaluate(tape: Tape, first: int, board: Grid, shows_first: bool) -> int:
    """Take points until an alert begins on a live one, and return its row; or the tape's length.

    Each row of the board gets its symbol's values: with `shows_first`, those from before the row's own point.
    A point that was taken already is passed over, so a call that Ctrl-C may have cut short can be made again.
    """
    for row in range(first, len(tape)):
        tick = tape[row]
        address = scan_at(tick.scan).tracker
        if not address:
            continue
        if row + 1 < len(tape) and tape[row + 1].scan != tick.scan and tape[row + 1].is_point:
            _fetch(tape[row + 1].scan)
        tracker = _tracker_at(address)
        cells = _cells_at(tracker.cells, tracker.cell_count)
        has_begun = False
        if shows_first:
            _show(tracker, cells, board, row)
        if tick.is_point and tick.points > tracker.points:
            tracker.points = tick.points
            _note_facts(tracker, tick)
            has_begun = _run(tracker, cells, board, row)
        if not shows_first:
            _show(tracker, cells, board, row)
        if has_begun and tick.mark != WARM_UP:
            return row
    return len(tape)
