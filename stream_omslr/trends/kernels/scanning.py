"""The compiled loop: a point goes into the table, and each rule judges it."""

import ctypes
import math
from typing import Any

import numpy as np

from ...compiler.jit import outlined
from ...compiler.records import Shared, reader_like, reader_of, shared
from ...engine.arrays import Floats
from ...engine.kernels.pinning import pinned
from ...engine.kernels.stepping import add_point, cursor_at
from .path import COLUMNS, MOVE, Noise, add_up, follow
from .placing import begin_trend
from .rule import Rule, judge
from .swing import Swing, watch

NO_ROOM = -1
_RULE_BYTES = ctypes.sizeof(Rule)


@shared
class Scan(Shared):
    noise: Noise
    swing: Swing
    cursor: int  # Addresses.
    path: int
    stamps: int
    rules: int
    rows: int  # Of the path and the stamps.
    rule_count: int
    room: int  # No point can be added at this count, until Python has allocated more.
    is_awaited: int  # Whether someone wants to see the next point, whatever it brings.


scan_at, _rule_at = reader_of(Scan), reader_of(Rule)
_path_at, _stamps_at = reader_like(np.zeros((2, COLUMNS))), reader_like(np.zeros(2, np.int64))


@outlined
def _follow_window(path: Floats, stamps: Any, dropped: int, kept: int) -> None:
    for at in range(kept):
        path[at, MOVE], stamps[at] = path[dropped + at, MOVE], stamps[dropped + at]
    add_up(path, 0, kept)


@outlined
def take_point(scan: Scan, price: float, stamp: int) -> int:
    """How many rules have a verdict on this point; or NO_ROOM, with nothing done."""
    cursor = cursor_at(scan.cursor)
    if cursor.count >= scan.room:
        return NO_ROOM
    start = cursor.start
    add_point(cursor, price)
    count, arrays = cursor.count, pinned(cursor.table)
    path, stamps = _path_at(scan.path, scan.rows), _stamps_at(scan.stamps, scan.rows)
    if cursor.start != start:
        _follow_window(path, stamps, cursor.start - start, count - 1)
    stamps[count - 1] = stamp
    watch(scan.swing, price, stamp, math.sqrt(scan.noise.typical_square))
    is_warm, verdicts = follow(scan.noise, path, count, price), 0
    for number in range(scan.rule_count):
        rule = _rule_at(scan.rules + number * _RULE_BYTES)
        rule.verdict = judge(rule, scan.noise, scan.swing, arrays, path, count, is_warm)
        verdicts += rule.verdict != 0
    return verdicts


def take_one(address: int, price: float, stamp: int) -> int:
    return take_point(scan_at(address), price, stamp)


def take_many(address: int, prices: Floats, stamp: int, first: int, last: int) -> int:
    """Stop after a verdict or at a lack of room, and return how far that was."""
    scan = scan_at(address)
    for at in range(first, last):
        verdicts = take_point(scan, prices[at], stamp)
        if verdicts:
            return at if verdicts == NO_ROOM else at + 1
    return last


def place_trend(address: int, number: int, work: Floats) -> None:
    scan = scan_at(address)
    cursor, rule = cursor_at(scan.cursor), _rule_at(scan.rules + number * _RULE_BYTES)
    path, stamps = _path_at(scan.path, scan.rows), _stamps_at(scan.stamps, scan.rows)
    begin_trend(rule, scan.noise, scan.swing, pinned(cursor.table), path, stamps, work, cursor.count)


def restart_totals(path: Floats, count: int) -> None:
    add_up(path, 0, count)
