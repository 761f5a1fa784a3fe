"""One symbol's time: which ticks are late, which stamps were wrong, and when a bar is finished.

A tick behind its symbol's newest is late, unless its neighbours show that the newest stamp was the wrong one. A wrong
stamp leaves a hole, a stretch of time that was leapt over, and the good ticks then go on inside that hole. Old ticks
that are sent again do not: they fall where there were ticks before. The wall clock plays no part.
"""

import math

from omslr_connectors.model import NO_TIME
from omslr_connectors.times import SECOND

from ...compiler.kernels.addresses import record_reader
from ...compiler.kernels.decorators import inlined, kernel, outlined
from ...compiler.records import Floats, Grid, Indices
from ...tape import Tape
from ..admission import (
    ADMITTED,
    BACKWARDS,
    CANDLE,
    CLOSE,
    CLOSE_OR_HOLD,
    DROPPED,
    EVEN,
    HOLES,
    LATE,
    NEW_ID,
    NOTICE,
    POINT,
    REWOUND,
    TICK,
    Clock,
    Known,
    Tally,
)
from .bars import add_to_bar, close_bar, copy, describe, hold_bar, take_candle

_LEAP_STEPS = 8.0  # A leap is longer than this many usual steps, and than a second.
_LONE_LEAP = 3600.0 * SECOND  # After one stamp this far ahead, the very next tick is believed.
_JITTER = 5.0 * SECOND  # Trades with new ids may be reported this late, many in a row.
# Three ticks in a row inside a hole are proof, and so are eight with ids above all before.
_PROOF = 24
_IN_HOLE = 8
_WITH_NEW_ID = 3


clock_at = record_reader(Clock)
_tally_at = record_reader(Tally)


@inlined
def _leap(clock: Clock) -> float:
    return max(_LEAP_STEPS * clock.usual_step, float(SECOND))


@inlined
def _move_on(clock: Clock, time: int) -> None:
    step = float(time) - float(clock.time)
    leap = _leap(clock)
    if step > leap:
        slot = 1 + clock.leaps % (HOLES - 1)
        clock.hole_starts[slot] = clock.time
        clock.hole_ends[slot] = time
        clock.leaps += 1
        if step > float(clock.hole_ends[0]) - float(clock.hole_starts[0]):
            clock.hole_starts[0] = clock.time
            clock.hole_ends[0] = time
    clock.usual_step += (min(step, leap) - clock.usual_step) / 8.0


@inlined
def _weigh(clock: Clock, time: int, known: int) -> int:
    """How much this late tick says that the newest stamp is wrong."""
    behind = float(max(clock.time, clock.closed_until)) - float(time)
    leap = _leap(clock)
    if behind <= leap:
        return 0
    weight = _WITH_NEW_ID if known == NEW_ID and behind > _JITTER else 0
    if float(clock.first_time) - float(time) > 4.0 * (float(clock.time) - float(clock.first_time)):
        weight = _IN_HOLE  # The hole is before the first tick.
    for slot in range(HOLES):
        start = clock.hole_starts[slot]
        end = clock.hole_ends[slot]
        length = float(end) - float(start)
        if start < time < end:
            if end == clock.time and behind > _LONE_LEAP:
                return _PROOF
            weight = _IN_HOLE
        # A clock that was wrong for longer than it was ahead has left its hole, but comes back by that hole's length.
        elif start < time and length > 4.0 * leap and abs(behind - length) <= leap:
            weight = _IN_HOLE if clock.evidence == _IN_HOLE * clock.late_in_order else weight
    return weight


@outlined
def _is_believed(clock: Clock, time: int, known: int) -> bool:
    if clock.late_time != NO_TIME and time < clock.late_time:
        clock.late_in_order = 0
        clock.evidence = 0
        clock.late_backwards += 1
    else:
        clock.late_backwards = 0
    weight = _weigh(clock, time, known)
    clock.evidence = clock.evidence + weight if weight else 0
    clock.late_time = time
    clock.late_in_order += 1
    if clock.evidence < _PROOF and known != ADMITTED:
        return False
    clock.first_time = min(clock.first_time, time)
    for slot in range(HOLES):
        if clock.hole_ends[slot] > time or clock.hole_ends[slot] - clock.hole_starts[slot] >= clock.time - time:
            clock.hole_starts[slot] = clock.hole_ends[slot] = 0
    return True


@outlined
def _take_late(clock: Clock, time: int, known: int) -> int:
    """REWOUND if time goes back to this tick; 0 if it is accepted, but its stretch of time is done with."""
    tally = _tally_at(clock.tally)
    is_covered = time < clock.covered_until
    if is_covered and clock.time < clock.covered_until:  # A feed begins with trades that history already has.
        is_believed = known == ADMITTED
    else:
        is_believed = _is_believed(clock, time, known)
        if is_believed and time < clock.time:
            clock.closed_until = clock.covered_until = clock.counted_until = NO_TIME
            return REWOUND
    if is_believed:
        tally.ticks += 1
        return 0
    tally.covered, tally.late = tally.covered + is_covered, tally.late + (not is_covered)
    return BACKWARDS if clock.late_backwards >= 2 else LATE


@kernel()
def admit(address: int, time: int, known: int, end: int) -> int:
    """Take `clock.tick`, which belongs to the bar with this end."""
    clock = clock_at(address)
    verdict = 0
    clock.offered += 1
    if NO_TIME < time < max(clock.time, clock.closed_until, clock.covered_until):
        verdict = _take_late(clock, time, known)
        if verdict != REWOUND:
            return verdict
    elif clock.time == NO_TIME and time != NO_TIME:
        clock.first_time = time
    elif time > clock.time:
        _move_on(clock, time)
    if clock.interval == 0:
        copy(clock.tick, clock.point)
        verdict, clock.point_time = verdict | POINT, time
        clock.points += 1
    elif add_to_bar(clock, time, end, time <= clock.counted_until):
        verdict |= POINT
    clock.price, clock.time = clock.tick.close, clock.time if time == NO_TIME else time
    clock.late_time = NO_TIME
    clock.late_in_order = 0
    clock.evidence = 0
    _tally_at(clock.tally).ticks += 1
    return verdict


@kernel()
def admit_many(
    clocks: Indices,
    prices: Floats,
    times: Indices,
    bars: Grid,
    ends: Indices,
    known: Known,
    tape: Tape,
    kept: Indices,
    kind: int,
    length: int,
) -> int:
    """Write the accepted ticks on the tape and their rows in `kept`, and return how many there are.

    All rows are of one `kind`, and candles of one `length`. `bars` and `ends` may have no rows. For
    CLOSE_OR_HOLD, `ends` has the time since which a symbol must have ticked to be held.
    """
    count = 0
    for row in range(len(prices)):
        if known[row] == DROPPED:
            continue
        clock = clock_at(clocks[row])
        tick = tape[count]
        time = times[row]
        end = ends[row] if len(ends) else EVEN
        given = clock.tick
        point = clock.point
        if len(bars):
            describe(given, prices[row], bars[row, 0], bars[row, 1], bars[row, 2], bars[row, 3])
        else:
            describe(given, prices[row], math.nan, 0.0, 0.0, 0.0)
        if kind == TICK:
            verdict = admit(clocks[row], time, known[row], end)
            if verdict < 0:
                continue
        elif kind == CLOSE:
            verdict = POINT if close_bar(clock, time) else 0
        elif kind == CLOSE_OR_HOLD:
            verdict = POINT if close_bar(clock, time) or (clock.time >= end and hold_bar(clock, time)) else 0
        elif kind == NOTICE:
            verdict = 0
        else:
            verdict = POINT if take_candle(clock, time, length, kind == CANDLE, end) else 0
        tick.number = clock.number
        tick.scan = clock.scan
        tick.price = prices[row]
        tick.time = time
        tick.volume = given.volume
        tick.open = given.open
        tick.high = given.high
        tick.low = given.low
        tick.is_point = verdict & POINT != 0
        tick.is_rewound = verdict & REWOUND != 0
        tick.is_trade = kind == TICK
        tick.points = clock.points
        tick.point_price = point.close
        tick.point_time = clock.point_time
        tick.point_volume = point.volume
        tick.point_open = point.open
        tick.point_high = point.high
        tick.point_low = point.low
        kept[count], count = row, count + 1
    return count
