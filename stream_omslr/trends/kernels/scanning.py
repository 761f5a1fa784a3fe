"""The compiled loop: a point goes into the table, and each rule judges it."""

import math
from typing import Any

import numpy as np

from ...compiler.kernels.addresses import array_reader, record_reader
from ...compiler.kernels.decorators import kernel, outlined
from ...compiler.kernels.simd import prefetch
from ...compiler.records import Floats, Grid
from ...engine.arrays import MOST_AHEAD, PRICE, TILE
from ...engine.kernels.column import fetch_ahead, pinned
from ...engine.kernels.stepping import append, cursor_at, room_ahead, solve_ahead
from ..rule import (
    COLUMNS,
    MOVE,
    NO_ROOM,
    Rule,
    Scan,
)
from .line import follow_line
from .path import add_up, follow
from .rule import judge
from .swing import watch

scan_at = record_reader(Scan)
rules_at = array_reader(Rule)
path_at = array_reader(float, COLUMNS)
stamps_at = array_reader(np.int64)


@outlined
def _follow_window(path: Grid, stamps: Any, dropped: int, kept: int) -> None:
    for at in range(kept):
        path[at, MOVE] = path[dropped + at, MOVE]
        stamps[at] = stamps[dropped + at]
    add_up(path, 0, kept)


@kernel()
def fetch_symbol(address: int) -> None:
    """Start to fetch what its next point will read, if it is one of so many that it has left the cache."""
    scan = scan_at(address)
    cursor = cursor_at(scan.cursor)
    if not cursor.is_crowded:
        return
    fetch_ahead(cursor.table, cursor.count)
    path = path_at(scan.path, scan.rows)
    starts = pinned(cursor.table).last_start
    prefetch(stamps_at(scan.stamps, scan.rows), cursor.count)
    for at in range(0, 32, 8):
        prefetch(stamps_at(scan.rules, 1), at)
        prefetch(stamps_at(address, 1), at + 16)
        prefetch(path, (cursor.count - 4) * COLUMNS + at)
    for row in range(1, starts.shape[1]):
        prefetch(path, starts[cursor.count, row] * COLUMNS)
        prefetch(path, (starts[cursor.count, row] - 1) * COLUMNS)


@kernel()
def take_bar(address: int, price: float, stamp: int, high: float, low: float) -> int:
    """How many verdicts and bends this point brings; or NO_ROOM, with nothing done."""
    scan = scan_at(address)
    cursor = cursor_at(scan.cursor)
    if cursor.count >= scan.room:
        return NO_ROOM
    start = cursor.start
    append(scan.cursor, price)
    count = cursor.count
    arrays = pinned(cursor.table)
    path = path_at(scan.path, scan.rows)
    stamps = stamps_at(scan.stamps, scan.rows)
    if cursor.start != start:
        _follow_window(path, stamps, cursor.start - start, count - 1)
        scan.room = min(scan.room, cursor.room)
    stamps[count - 1] = stamp
    watch(scan.swing, price, high, low, stamp, math.sqrt(scan.noise.typical_square))
    is_warm = follow(scan.noise, path, count, price)
    verdicts = 0
    for number in range(scan.rule_count):
        rule = rules_at(scan.rules, scan.rule_count)[number]
        rule.verdict = judge(rule, scan.noise, scan.swing, arrays, path, count, is_warm)
        verdicts += rule.verdict != 0
    return verdicts + follow_line(scan.line, price, stamp) if scan.line else verdicts


@kernel()
def take_point(address: int, price: float, stamp: int) -> int:
    return take_bar(address, price, stamp, price, price)


@kernel(nogil=True)
def take_many(address: int, prices: Floats, highs: Floats, lows: Floats, stamp: int, first: int, last: int) -> int:
    """Stop after a verdict or at a lack of room, and return how far that was."""
    scan = scan_at(address)
    cursor = cursor_at(scan.cursor)
    for at in range(first, last):
        count = min(last - at, room_ahead(cursor), MOST_AHEAD)
        if count >= TILE and cursor.count < scan.room:
            for step in range(count):
                pinned(cursor.table).series[PRICE, cursor.count + step] = prices[at + step]
            solve_ahead(scan.cursor, count)
        verdicts = take_bar(address, prices[at], stamp, highs[at], lows[at])
        if verdicts:
            return at if verdicts == NO_ROOM else at + 1
    return last


@kernel()
def restart_totals(path: Grid, count: int) -> None:
    add_up(path, 0, count)
