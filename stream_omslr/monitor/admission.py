"""What is kept to admit one symbol's ticks and make its bars. The steps are in `kernels/admission.py`."""

import ctypes
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from ..compiler.records import Shared, shared

# What is known of a tick beforehand.
UNKNOWN, NEW_ID, ADMITTED, DROPPED = range(4)
# What becomes of a tick. The last two are bits of an accepted tick.
BACKWARDS = -2
LATE = -1
POINT = 1
REWOUND = 2
# What `take_tick` returns, besides LATE and BACKWARDS.
QUIET = 0
VERDICT = 1
FULL = min(LATE, BACKWARDS) - 1

# What the rows of a batch are. A notice changes no clock.
TICK, CANDLE, OPEN_CANDLE, CLOSE, NOTICE, CLOSE_OR_HOLD = range(6)

MOST_HELD_BARS = 1000  # In a row. A longer silence is left as a gap.

EVEN = 0  # In place of a bar's end, where bars are simply multiples of their length since 1970.
HOLES = 6  # A clock keeps the longest hole so far, and the latest five.

Known = Annotated[NDArray[np.int8], np.dtype(np.int8), 1]


@shared
class Bar(Shared):
    is_open: int
    volume: float
    open: float
    high: float
    low: float
    close: float


@shared
class Tally(Shared):
    ticks: int
    late: int
    covered: int  # Ticks that a candle had already stood for.


@shared
class Clock(Shared):
    """One symbol's time, as its own ticks tell it."""

    tally: int  # Addresses.
    scan: int
    number: int
    interval: int  # Of a bar, or 0. Like all times here, in nanoseconds.
    grain: int  # A candle fits the bars if its length divides this.
    offered: int  # Ticks, late or not.
    price: float  # Of the last tick.
    time: int  # The newest.
    points: int
    point_time: int
    first_time: int
    usual_step: float
    hole_starts: ctypes.c_int64 * HOLES  # type: ignore[valid-type]
    hole_ends: ctypes.c_int64 * HOLES  # type: ignore[valid-type]
    leaps: int
    late_time: int  # Of the last tick, if that was late.
    late_in_order: int  # How many late ticks in a row went forwards.
    late_backwards: int  # How many went backwards.
    evidence: int
    covered_until: int  # By candles.
    closed_until: int  # The end of the last bar that was finished with no later tick.
    counted_until: int  # An unfinished candle has brought the volume up to this time.
    held: int  # Bars that have repeated the last value since the last tick.
    bar_end: int
    bar: Bar  # The unfinished one.
    point: Bar  # The newest finished one.
    tick: Bar  # What is being admitted.
