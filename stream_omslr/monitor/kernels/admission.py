"""One symbol's time: which ticks are late, which stamps were wrong, and when a bar is finished.

A tick behind its symbol's newest is late, unless its neighbours show that the newest stamp was the wrong one. A wrong
stamp leaves a hole, a stretch of time that was leapt over, and the good ticks then go on inside that hole. Old ticks
that are sent again do not: they fall where there were ticks before. The wall clock plays no part.
"""

import math
from typing import Any

from omslr_connectors.model import CLOSE, NO_TIME
from omslr_connectors.times import SECOND

from ...compiler.kernels.addresses import record_reader
from ...compiler.kernels.marks import inlined, kernel, outlined
from ...compiler.records import Floats, Grid, Indices
from ...trading.tape import Tape
from ..admission import ADMITTED, BACKWARDS, DROPPED, HOLES, LATE, NEW_ID, POINT, REWOUND, Clock, Known, Tally
from .bars import describe, finish, follow

_LEAP_STEPS = 8.0  # A leap is longer than this many usual steps, and than a second.
_LONE_LEAP = 3600.0 * SECOND  # After one stamp this far ahead, the very next tick is believed.
_JITTER = 5.0 * SECOND  # Trades with new ids may be reported this late, many in a row.
# Three ticks in a row inside a hole are proof, and so are eight with ids above all before.
_PROOF, _IN_HOLE, _WITH_NEW_ID = 24, 8, 3


clock_at, _tally_at = record_reader(Clock), record_reader(Tally)


@inlined
def _leap(clock: Clock) -> float:
    return max(_LEAP_STEPS * clock.usual_step, float(SECOND))


@inlined
def _move_on(clock: Clock, time: int) -> None:
    step, leap = float(time) - float(clock.time), _leap(clock)
    if step > leap:
        slot = 1 + clock.leaps % (HOLES - 1)
        clock.hole_starts[slot], clock.hole_ends[slot] = clock.time, time
        clock.leaps += 1
        if step > float(clock.hole_ends[0]) - float(clock.hole_starts[0]):
            clock.hole_starts[0], clock.hole_ends[0] = clock.time, time
    clock.usual_step += (min(step, leap) - clock.usual_step) / 8.0


@inlined
def _weigh(clock: Clock, time: int, known: int) -> int:
    """How much this late tick says that the newest stamp is wrong."""
    behind, leap = float(clock.time) - float(time), _leap(clock)
    if behind <= leap:
        return 0
    weight = _WITH_NEW_ID if known == NEW_ID and behind > _JITTER else 0
    if float(clock.first_time) - float(time) > 4.0 * (float(clock.time) - float(clock.first_time)):
        weight = _IN_HOLE  # The hole is before the first tick.
    for slot in range(HOLES):
        start, end = clock.hole_starts[slot], clock.hole_ends[slot]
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
        clock.late_in_order, clock.evidence = 0, 0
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


@inlined
def _finishes_bar(clock: Clock, time: int) -> bool:
    if (
        clock.time == NO_TIME
        or clock.time < clock.closed_until
        or time // clock.interval <= clock.time // clock.interval
    ):
        return False
    clock.point_price, clock.point_time = clock.price, (clock.time // clock.interval + 1) * clock.interval
    return True


@outlined
def _take_other(clock: Clock, tick: Any, duration: int) -> None:
    """A close, or a candle. Bars take only the candles that are new to them, and whose length divides their own."""
    if clock.interval == 0:
        return
    if duration == CLOSE:
        if _finishes_bar(clock, tick.time):
            tick.is_point, clock.closed_until = True, clock.point_time
            finish(clock.bar, tick)
    elif clock.interval % duration == 0 and tick.time > clock.time and tick.time >= clock.closed_until:
        tick.is_point, start = _finishes_bar(clock, tick.time), tick.time // duration * duration
        if clock.time == NO_TIME:
            clock.first_time = tick.time
        elif clock.time >= start:  # It repeats ticks that the bar has.
            clock.bar.is_open = clock.bar.is_open if duration < clock.interval else 0
            tick.volume = math.nan if duration < clock.interval else tick.volume
        follow(clock.bar, tick, True)
        clock.price, clock.time, clock.covered_until = tick.price, tick.time, start + duration
    clock.points += tick.is_point


@kernel()
def admit(address: int, price: float, time: int, known: int) -> int:
    clock = clock_at(address)
    verdict, newest = 0, clock.time
    clock.offered += 1
    if time != NO_TIME and newest == NO_TIME:
        clock.first_time = time
    elif time > newest:
        _move_on(clock, time)
    elif NO_TIME < time < newest:
        if not _is_believed(clock, time, known):
            _tally_at(clock.tally).late += 1
            return BACKWARDS if clock.late_backwards >= 2 else LATE
        verdict = REWOUND
    if clock.interval == 0:
        verdict, clock.point_price, clock.point_time = verdict | POINT, price, time
    elif _finishes_bar(clock, time):
        verdict = POINT
    clock.price, clock.time = price, newest if time == NO_TIME else time
    clock.late_time, clock.late_in_order, clock.evidence = NO_TIME, 0, 0
    clock.points += verdict & POINT
    _tally_at(clock.tally).ticks += 1
    return verdict


@kernel()
def admit_many(
    clocks: Indices,
    prices: Floats,
    times: Indices,
    bars: Grid,
    durations: Indices,
    known: Known,
    tape: Tape,
    kept: Indices,
) -> int:
    """Write the accepted ticks on the tape and their rows in `kept`, and return how many there are."""
    count = 0
    for row in range(len(prices)):
        if known[row] == DROPPED:
            continue
        clock, tick, time = clock_at(clocks[row]), tape[count], times[row]
        duration = durations[row] if len(durations) else 0
        is_past = duration == 0 and time != NO_TIME and time < max(clock.covered_until, clock.closed_until)
        if is_past and known[row] != ADMITTED:
            tally = _tally_at(clock.tally)
            tally.covered, tally.late = (
                tally.covered + (time < clock.covered_until),
                tally.late + (time >= clock.covered_until),
            )
            continue
        tick.number, tick.scan, tick.price, tick.time = clock.number, clock.scan, prices[row], time
        tick.is_point, tick.is_rewound, tick.is_trade = False, False, duration == 0
        describe(tick, bars, row)
        if duration != 0:
            _take_other(clock, tick, duration)
        elif is_past:
            _tally_at(clock.tally).ticks += 1
        else:
            verdict = admit(clocks[row], prices[row], time, known[row])
            if verdict < 0:
                continue
            tick.is_point, tick.is_rewound = verdict & POINT != 0, verdict & REWOUND != 0
            follow(clock.bar, tick, clock.interval != 0)
        tick.points, tick.point_price, tick.point_time = clock.points, clock.point_price, clock.point_time
        kept[count], count = row, count + 1
    return count
