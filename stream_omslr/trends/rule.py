"""What the alert rule keeps between points. The rule itself is in `kernels/rule.py`."""

import ctypes

from ..compiler.records import Shared, shared

VERSION = 3  # Journals note it. Any change to the events that a series gives needs a new one.
SAME_STATE = {3: 2}  # Version 3 only added gaps of whole bars, so it can go on from what version 2 saved.

# What a tick can bring, and the values of `direction`.
NOTHING = 0
UP = 1
DOWN = -1
FLAT = 2
RETRACTION = 3
# Why a trend was raised.
BY_SLOPE, BY_REVERSAL, BY_GAP, BY_LEVEL = range(4)
NO_ROOM = -1  # A kernel took no point, since Python must first allocate more.

# One row for each point held. After MOVE come running totals from the oldest point.
MOVE, LEVEL, LEVELS, MOMENT, ROUGHNESS, COLUMNS = range(6)
REACH = 1024  # The most points in which a turn is looked for, and the length of the scratch array.
RING = 32  # A swing holds this many of the latest prices.


@shared
class Noise(Shared):
    """The size of moves, as the slope test measures it."""

    last_price: float
    suspect: float  # A jump that waits for the next point.
    typical_square: float
    moves: float
    fine: float
    coarse: float
    samples: float


@shared
class Swing(Shared):
    """The latest prices as the user sees them, and the size of a typical move."""

    points: int  # How many the stream has had.
    watched: int  # How many of them this record has seen.
    prices: ctypes.c_double * RING  # type: ignore[valid-type]
    stamps: ctypes.c_int64 * RING  # type: ignore[valid-type]
    single_moves: ctypes.c_double * 4  # type: ignore[valid-type]  # As known before each of the last points.
    floor: float  # The least of the last three prices.
    ceiling: float  # The greatest of them.
    variance: float  # Of a typical move.
    lately: float  # The same over a short memory.
    samples: float
    largest_move: float
    last_change: int
    gap: float  # The size of a step that has just lasted for three points, in single moves and with its sign.
    bar_gap: float  # The same for a step to the newest point, where its whole bar bears that out.


@shared
class Mark(Shared):
    """A point, which may have left the window."""

    index: int
    price: float
    stamp: int


@shared
class Rule(Shared):
    """The limits that one false-alarm rate gives, and the trend that stands under them."""

    threshold: float  # Of the slope test.
    short: float  # Points; a stretch of this length needs √2 times the threshold.
    height: float  # Of a reversal, in typical moves.
    gap: float  # In recent single moves.
    direction: int
    pivot: Mark
    high: Mark  # The extremes since the last alert.
    low: Mark
    slope: float
    proposed: int
    new_start: int
    new_slope: float
    strength: float
    segments: int
    reason: int
    verdict: int  # On the newest point, until it is announced.


@shared
class Scan(Shared):
    """All that a kernel needs to take one point of one series."""

    noise: Noise
    swing: Swing
    cursor: int  # Addresses.
    path: int
    stamps: int
    rules: int
    line: int  # Or 0.
    tracker: int  # Or 0. It follows the conditions on this series.
    bars: int  # Or 0.
    bar_count: int
    rows: int  # Of the path and the stamps.
    rule_count: int
    room: int  # No point can be added at this count, until Python has allocated more.
    is_log: int  # Whether a pipeline takes the logarithms of its prices.
    is_awaited: int  # Whether someone wants to see the next point, whatever it brings.
