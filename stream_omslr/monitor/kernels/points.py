"""The compiled steps by which points go into their symbols' tables and rules."""

import math

from ...compiler.kernels.addresses import array_reader
from ...compiler.kernels.decorators import inlined, kernel
from ...engine.arrays import MOST_AHEAD, PRICE, TILE
from ...engine.kernels.column import pinned
from ...engine.kernels.stepping import cursor_at, room_ahead, solve_ahead
from ...tape import Tape
from ...trends.bars import BAR
from ...trends.kernels.line import line_at
from ...trends.kernels.scanning import fetch_symbol, rules_at, scan_at, take_bar
from ...trends.rule import DOWN, NO_ROOM, UP, Scan
from ..admission import EVEN, FULL, POINT, QUIET, VERDICT
from .admission import admit, clock_at
from .bars import describe

_WIDEST_GAP = 64  # Rows between two points of a symbol. Searching further would cost more than a tile saves.

_bars_at = array_reader(BAR)


@inlined
def _take_point(scan: int, price: float, time: int, high: float, low: float) -> int:
    if scan_at(scan).is_log:
        price, has_range = math.log(price), high > low > 0.0
        high, low = math.log(high) if has_range else price, math.log(low) if has_range else price
    return take_bar(scan, price, time, high, low)


@inlined
def _take(address: int, price: float, time: int, known: int, end: int, bar: tuple[float, float, float, float]) -> int:
    clock = clock_at(address)
    scan = scan_at(clock.scan)
    if cursor_at(scan.cursor).count >= scan.room:
        return FULL
    volume, first, high, low = bar
    describe(clock.tick, price, volume, first, high, low)
    admitted = admit(address, time, known, end)
    if admitted < 0 or not admitted & POINT:
        return min(admitted, QUIET)
    point = clock.point
    fetch_symbol(clock.scan)
    return min(_take_point(clock.scan, point.close, clock.point_time, point.high, point.low), VERDICT)


@kernel()
def take_tick(address: int, price: float, time: int, known: int) -> int:
    """Admit one tick and take its point, if it makes one. FULL means that nothing was done, for lack of room."""
    return _take(address, price, time, known, EVEN, (math.nan, 0.0, 0.0, 0.0))


@kernel()
def take_full_tick(
    address: int, price: float, time: int, known: int, end: int, volume: float, first: float, high: float, low: float
) -> int:
    """The same, with the end of its bar and its volume, open, high and low. Each would cost a plain tick a little."""
    return _take(address, price, time, known, end, (volume, first, high, low))


@inlined
def _trend_of(scan: Scan) -> int:
    """With a verdict that is yet to be announced."""
    rule = rules_at(scan.rules, scan.rule_count)[0]
    direction = rule.verdict if rule.verdict else rule.direction
    return (direction == UP) - (direction == DOWN)


@kernel()
def write_point(address: int, tape: Tape) -> None:
    """Put a clock's newest point in the tape's first row, as far as conditions read it."""
    clock = clock_at(address)
    tick = tape[0]
    tick.number = clock.number
    tick.scan = clock.scan
    tick.is_point = clock.points > 0
    tick.points = clock.points
    tick.point_time = clock.point_time
    tick.point_price = clock.point.close
    tick.point_volume = clock.point.volume
    tick.point_open = clock.point.open
    tick.point_high = clock.point.high
    tick.point_low = clock.point.low
    tick.trend = _trend_of(scan_at(clock.scan))


@inlined
def _look_ahead(tape: Tape, first: int) -> None:
    """Have the table of this row's symbol solved in tiles, if enough of its points follow closely."""
    address = tape[first].scan
    scan = scan_at(address)
    cursor = cursor_at(scan.cursor)
    room = min(room_ahead(cursor), MOST_AHEAD, len(tape) - first)
    if room < TILE or cursor.count >= scan.room:
        return
    series = pinned(cursor.table).series
    count = 0
    last = first
    row = first
    while count < room and row < min(last + _WIDEST_GAP, len(tape)):
        tick = tape[row]
        if tick.is_point and tick.scan == address:
            series[PRICE, cursor.count + count] = math.log(tick.point_price) if scan.is_log else tick.point_price
            count += 1
            last = row
        row += 1
    if count >= TILE:
        solve_ahead(scan.cursor, count // TILE * TILE)


@kernel(nogil=True)
def scan_tape(tape: Tape, first: int, stop: int, every: int, when_full: bool, tells_bends: bool) -> int:
    """Take points until one needs Python, and return its row; or `stop`. `~row` has no room yet.

    Besides a verdict, a reason to return is a symbol's `every`-th point, or with `when_full` a full window.
    """
    fetched = 0
    for row in range(first, stop):
        tick = tape[row]
        if not tick.is_point:
            continue
        if tick.scan != fetched:
            fetched = tick.scan
            fetch_symbol(fetched)
        scan = scan_at(tick.scan)
        _look_ahead(tape, row)
        verdicts = _take_point(tick.scan, tick.point_price, tick.point_time, tick.point_high, tick.point_low)
        if verdicts == NO_ROOM:
            return ~row
        if scan.line and not tells_bends:
            verdicts -= line_at(scan.line).has_bent
        if scan.tracker:
            tick.trend = _trend_of(scan)
        if scan.bars:
            bar = _bars_at(scan.bars, scan.bar_count)[(tick.points - 1) % scan.bar_count]
            bar.time = tick.point_time
            bar.close = tick.point_price
            bar.volume = tick.point_volume
            bar.open = tick.point_open
            bar.high = tick.point_high
            bar.low = tick.point_low
        cursor = cursor_at(scan.cursor)
        if verdicts or scan.is_awaited or (when_full and cursor.count == cursor.size):
            return row
        if every and tick.points % every == 0:
            return row
    return stop
