"""The kernels that add points and move a bounded window.

Dropping a point invalidates the whole table, so the window moves in steps. The table for the points that will
stay is built in a spare one during the last eighth of the window, so no tick pays for a whole rebuild.
"""

import math
from typing import Any

import numpy as np

from ...compiler.kernels.addresses import record_reader
from ...compiler.kernels.decorators import inlined, kernel, outlined
from ...compiler.records import Floats
from ..arrays import PRICE, SUM, TILE
from ..window import Cursor
from .column import begin_columns, pinned, solve_bands
from .tile import solve_tiles

_STRIDE = 8  # Ticks pool their shares of the spare table, which keeps it in the processor's cache.


cursor_at = record_reader(Cursor)


@inlined
def _solve_some(address: int, solved: int, count: int) -> int:
    """The prices that were written after the first `solved`, as far as one anchor serves. Returns how far."""
    reached = begin_columns(address, solved, count)
    bands = len(pinned(address).bounds)
    if reached - solved < TILE:
        solve_bands(address, 0, bands, solved, reached)
    else:
        solve_tiles(address, 0, bands, solved, reached)
    return reached


@inlined
def _add_columns(address: int, solved: int, count: int) -> None:
    while solved < count:
        solved = _solve_some(address, solved, count)


@inlined
def _clear(address: int) -> None:
    """Old columns need no clearing: each is written before it is read."""
    arrays = pinned(address)
    for tree in (arrays.bounds, arrays.heads):
        for at in range(tree.size):
            tree.flat[at] = math.inf
    for row in range(len(arrays.series)):
        arrays.series[row, 0] = 0.0
    arrays.anchor[0] = 0
    arrays.slope[0] = 0.0


@inlined
def _choose_cut(cursor: Cursor) -> int:
    """The pivot nearest the middle, from the coarsest partition that has one in the middle third."""
    arrays = pinned(cursor.table)
    size = cursor.size
    points = cursor.prepare_from
    earliest = max(size // 3, 1)
    latest = size - max(-(-size // 3), arrays.min_length - 1)
    middle = min(max(size // 2, 1), latest)
    for k in range(2, min(arrays.best.shape[1], points // arrays.min_length, 10) + 1):
        cut = 0
        stop = points
        for row in range(k - 1, 0, -1):
            stop = arrays.last_start[stop, row]
            if earliest <= stop <= latest and (cut == 0 or abs(stop - middle) < abs(cut - middle)):
                cut = stop
        if cut:
            return cut
    return middle


@inlined
def _copy(source: Any, target: Any, count: int) -> None:
    for at in range(np.uint64(count)):
        target.flat[at] = source.flat[at]


@inlined
def _change_over(cursor: Cursor) -> None:
    """The spare table is too small to go on in, so it is copied, and then takes the points that it had no room for."""
    spare = pinned(cursor.spare)
    arrays = pinned(cursor.table)
    columns = cursor.built + 1
    kept = cursor.count - cursor.dropped
    _copy(arrays.series[PRICE, cursor.dropped :], arrays.series[PRICE], kept)
    for row in range(SUM, len(arrays.series)):
        _copy(spare.series[row], arrays.series[row], columns)
    _copy(spare.best, arrays.best, columns * arrays.best.shape[1])
    _copy(spare.last_start, arrays.last_start, columns * arrays.best.shape[1])
    _copy(spare.bounds, arrays.bounds, arrays.bounds.size)
    _copy(spare.heads, arrays.heads, arrays.heads.size)
    arrays.anchor[0] = spare.anchor[0]
    arrays.slope[0] = spare.slope[0]
    _add_columns(cursor.table, cursor.built, kept)
    cursor.start, cursor.count, cursor.dropped = cursor.start + cursor.dropped, kept, 0
    if cursor.is_crowded:
        cursor.room = 0


@outlined
def _prepare_step(cursor: Cursor) -> None:
    """Do this tick's share of the spare table, and change over if the window is full."""
    ticks_left = cursor.size - cursor.count
    if ticks_left and (ticks_left + cursor.phase) % _STRIDE:
        return
    if cursor.dropped == 0:
        cursor.dropped = _choose_cut(cursor)
        cursor.built = 0
        _clear(cursor.spare)
    share = (min(cursor.size - cursor.dropped, cursor.spare_room) - cursor.built) * _STRIDE // (ticks_left + _STRIDE)
    built = min(cursor.built + share // TILE * TILE, cursor.count - cursor.dropped)
    held = pinned(cursor.table).series
    spare = pinned(cursor.spare).series
    for at in range(cursor.built, built):
        spare[PRICE, at] = held[PRICE, cursor.dropped + at]
    _add_columns(cursor.spare, cursor.built, built)
    cursor.built = built
    if ticks_left == 0:
        _change_over(cursor)


@inlined
def room_ahead(cursor: Cursor) -> int:
    """How many prices may be written after those held, for `solve_ahead`."""
    if cursor.ahead:
        return 0
    return (min(cursor.room, cursor.size) if cursor.size else cursor.room) - cursor.count


@kernel()
def solve_ahead(address: int, count: int) -> None:
    """Solve so many prices in tiles, for a caller who must then add them one at a time, the first at once.

    No answer changes: it stops short of a move of the anchor, and a price that turns out otherwise is solved anew.
    """
    cursor = cursor_at(address)
    cursor.ahead = _solve_some(cursor.table, cursor.count, cursor.count + count) - cursor.count


@kernel()
def forget_ahead(address: int) -> None:
    """The tree's bounds have risen with those prices. Zero is always true, and the next tick tightens it."""
    cursor = cursor_at(address)
    if cursor.ahead:
        cursor.ahead = 0
        bounds = pinned(cursor.table).bounds
        for at in range(bounds.size):
            if bounds.flat[at] < math.inf:
                bounds.flat[at] = 0.0


@outlined
def _add_points(address: int, prices: Any, first: int) -> int:
    """From `first` on, as many as need no work on the spare table between them. There must be room."""
    cursor = cursor_at(address)
    if cursor.spare and cursor.count >= cursor.prepare_from:
        _prepare_step(cursor)
    solved = cursor.count
    if cursor.ahead:
        if pinned(cursor.table).series[PRICE, solved] == prices[first]:
            pinned(cursor.table).series[PRICE, solved] = prices[first]  # A zero may have another sign.
            cursor.count += 1
            cursor.ahead -= 1
            return first + 1
        forget_ahead(address)
    count = len(prices) - first
    count = min(count, max(cursor.prepare_from - solved, 1)) if cursor.spare else count
    for at in range(count):
        pinned(cursor.table).series[PRICE, solved + at] = prices[first + at]
    cursor.count += count
    _add_columns(cursor.table, solved, cursor.count)
    return first + count


@kernel()
def append(address: int, price: float) -> bool:
    """False, with nothing done, if there is no room."""
    cursor = cursor_at(address)
    if cursor.count >= cursor.room:
        return False
    _add_points(address, (price,), 0)
    return True


@kernel(nogil=True)
def extend(address: int, prices: Floats) -> None:
    """There must be room."""
    cursor = cursor_at(address)
    at = 0
    while at < len(prices):
        count = min(len(prices) - at, room_ahead(cursor))
        if cursor.spare and cursor.count >= cursor.prepare_from and count >= TILE:  # These are added one at a time.
            _copy(prices[at:], pinned(cursor.table).series[PRICE, cursor.count :], count)
            solve_ahead(address, count)
        at = _add_points(address, prices, at)


@kernel()
def restart(address: int, start: int) -> None:
    cursor = cursor_at(address)
    _clear(cursor.table)
    cursor.start = start
    cursor.count = 0
    cursor.ahead = 0
    cursor.dropped = 0
