"""The compiled loop: a point goes into the table, and each rule judges it."""

import ctypes
from typing import Any

import numpy as np

from ..engine.jit import outlined
from ..engine.layout import PRICE, Floats
from ..engine.native import Shared, reader_like, reader_of, shared
from ..engine.pinning import pinned
from ..engine.stepping import add_point, cursor_at
from .path import COLUMNS, LEVEL, MOVE, Noise, add_up, follow
from .rule import Rule, begin_trend, follow_step, judge

NO_ROOM = -1
_RULE_BYTES = ctypes.sizeof(Rule)


@shared
class Scan(Shared):
    noise: Noise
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
def _follow_window(scan: Scan, path: Floats, stamps: Any, dropped: int, kept: int) -> None:
    for number in range(scan.rule_count):
        follow_step(_rule_at(scan.rules + number * _RULE_BYTES), dropped, path[dropped, LEVEL])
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
        _follow_window(scan, path, stamps, cursor.start - start, count - 1)
    stamps[count - 1] = stamp
    verdicts = 0
    if follow(scan.noise, path, count, arrays.series[PRICE, count - 1]):
        for number in range(scan.rule_count):
            rule = _rule_at(scan.rules + number * _RULE_BYTES)
            rule.verdict = judge(rule, scan.noise, arrays, path, count)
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


def place_trend(address: int, number: int, path: Floats, work: Floats) -> None:
    scan = scan_at(address)
    count = cursor_at(scan.cursor).count
    begin_trend(_rule_at(scan.rules + number * _RULE_BYTES), scan.noise, path, work, count)


def restart_totals(path: Floats, count: int) -> None:
    add_up(path, 0, count)
