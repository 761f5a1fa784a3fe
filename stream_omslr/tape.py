"""Accepted ticks, as the kernels and the trader read them."""

from collections.abc import Callable, Iterator
from typing import Annotated, Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray
from omslr_connectors.model import BAR_FIELDS

# How a tick came. History is not traded, and an order that waited through a stale spell opens nothing.
LIVE = 0
AFTER_STALE = 1
WARM_UP = 2

UNKNOWN_TREND = 2

# Ticks of one time are traded together, in rounds, each of which has a symbol at most once.
NEW_TIME, NEW_ROUND, SAME_ROUND = range(3)

ROW = np.dtype(
    [
        ("number", np.int64),  # The symbol's number.
        ("scan", np.int64),  # The address of its scanner's state.
        ("price", np.float64),
        ("time", np.int64),
        ("bid", np.float64),
        ("ask", np.float64),
        *((name, np.float64) for name in BAR_FIELDS),  # Of the tick itself; only the volume may be NaN.
        ("points", np.int64),  # The symbol's, once this tick is taken.
        ("point_price", np.float64),  # Of the newest of those.
        ("point_time", np.int64),
        *((f"point_{name}", np.float64) for name in BAR_FIELDS),  # Set only where the tick made the point.
        ("is_point", np.bool_),  # Whether this tick made it.
        ("is_trade", np.bool_),  # Not a candle, nor a close.
        ("is_rewound", np.bool_),  # Whether it showed the stamps before it to be wrong.
        ("mark", np.int8),
        ("trend", np.int8),  # Under the first rule, once the table has taken its point: 1, -1 or 0.
        ("follows", np.int8),  # What the next row is to it. Only a trader needs this and the rest.
        ("is_woken", np.bool_),  # Whether it may fill an order or reach a level.
        ("sample", np.int64),  # The number of the one that it went into.
    ],
    align=True,
)


Tape = Annotated[NDArray[Any], ROW, 1]


class Point(Struct, gc=False):
    """The point that a row of the tape made. `count` is how many its symbol then had."""

    number: int
    mark: int
    count: int
    time: int
    price: float
    volume: float
    open: float
    high: float
    low: float


_POINT_COLUMNS = ("number", "mark", "points", *(f"point_{name}" for name in Point.__struct_fields__[3:]))


class Points:
    """Reads a tape's points. Where `all_are_read`, converting whole columns is faster."""

    def __init__(self, tape: Tape, all_are_read: bool) -> None:
        columns = [tape[name] for name in _POINT_COLUMNS]
        self.at: Callable[[int], Point] = lambda row: Point(*(column.item(row) for column in columns))
        if all_are_read:
            self.at = list(map(Point, *(column.tolist() for column in columns))).__getitem__


def point_rows_by_symbol(tape: Tape) -> Iterator[tuple[int, NDArray[np.intp]]]:
    """Each symbol's number, with the numbers of its rows that made a point."""
    rows = np.flatnonzero(tape["is_point"])
    rows = rows[np.argsort(tape["number"][rows], kind="stable")]
    if len(rows):
        for own in np.split(rows, np.flatnonzero(np.diff(tape["number"][rows])) + 1):
            yield int(tape["number"][own[0]]), own


def points_by_symbol(tape: Tape) -> Iterator[tuple[int, Tape]]:
    """Each symbol's number, with its rows that made a point."""
    return ((number, tape.take(rows)) for number, rows in point_rows_by_symbol(tape))
