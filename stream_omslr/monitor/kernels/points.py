"""The compiled steps by which points go into their symbols' tables and rules."""

import math

from ...compiler.kernels.addresses import array_reader
from ...compiler.kernels.decorators import inlined, kernel
from ...engine.kernels.stepping import cursor_at
from ...tape import Tape
from ...trends.bars import BAR
from ...trends.kernels.scanning import fetch_symbol, scan_at, take_bar
from ...trends.rule import NO_ROOM
from ..admission import EVEN, FULL, POINT, QUIET, VERDICT
from .admission import admit, clock_at
from .bars import describe

_bars_at = array_reader(BAR)


@inlined
def _take_point(scan: int, price: float, time: int, high: float, low: float) -> int:
    if scan_at(scan).is_log:
        price, has_range = math.log(price), high > low > 0.0
        high, low = math.log(high) if has_range else price, math.log(low) if has_range else price
    return take_bar(scan, price, time, high, low)


@inlined
def _take(address: int, price: float, time: int, known: int, end: int, first: float, high: float, low: float) -> int:
    clock = clock_at(address)
    scan = scan_at(clock.scan)
    if cursor_at(scan.cursor).count >= scan.room:
        return FULL
    describe(clock.tick, price, math.nan, first, high, low)
    admitted = admit(address, time, known, end)
    if admitted < 0 or not admitted & POINT:
        return min(admitted, QUIET)
    point = clock.point
    fetch_symbol(clock.scan)
    return min(_take_point(clock.scan, point.close, clock.point_time, point.high, point.low), VERDICT)


@kernel()
def take_tick(address: int, price: float, time: int, known: int) -> int:
    """Admit one tick and take its point, if it makes one. FULL means that nothing was done, for lack of room."""
    return _take(address, price, time, known, EVEN, 0.0, 0.0, 0.0)


@kernel()
def take_full_tick(
    address: int, price: float, time: int, known: int, end: int, first: float, high: float, low: float
) -> int:
    """The same, with the end of its bar and its own open, high and low. Each argument costs a plain tick a little."""
    return _take(address, price, time, known, end, first, high, low)


@kernel(nogil=True)
def scan_tape(tape: Tape, first: int, every: int, when_full: bool) -> int:
    """Take points until one needs Python, and return its row; or the tape's length. `~row` has no room yet.

    Besides a verdict, a reason to return is a symbol's `every`-th point, or with `when_full` a full window.
    """
    fetched = 0
    for row in range(first, len(tape)):
        tick = tape[row]
        if not tick.is_point:
            continue
        if tick.scan != fetched:
            fetched = tick.scan
            fetch_symbol(fetched)
        scan = scan_at(tick.scan)
        verdicts = _take_point(tick.scan, tick.point_price, tick.point_time, tick.point_high, tick.point_low)
        if verdicts == NO_ROOM:
            return ~row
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
    return len(tape)
