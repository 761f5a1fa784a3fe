"""The compiled loop over a tape: each point goes into its symbol's table and rule."""

import math

from ..engine.stepping import cursor_at
from ..trading.tape import Tape
from ..trends.scanning import NO_ROOM, scan_at, take_point


def scan_tape(tape: Tape, first: int, is_log: bool, every: int, when_full: bool) -> int:
    """Take points until one needs Python, and return its row; or the tape's length. `~row` has no room yet.

    Besides a verdict, a reason to return is a symbol's `every`-th point, or with `when_full` a full window.
    """
    for row in range(first, len(tape)):
        tick = tape[row]
        if not tick.is_point:
            continue
        scan = scan_at(tick.scan)
        verdicts = take_point(scan, math.log(tick.point_price) if is_log else tick.point_price, tick.point_time)
        if verdicts == NO_ROOM:
            return ~row
        cursor = cursor_at(scan.cursor)
        if verdicts or scan.is_awaited or (when_full and cursor.count == cursor.size):
            return row
        if every and tick.points % every == 0:
            return row
    return len(tape)
