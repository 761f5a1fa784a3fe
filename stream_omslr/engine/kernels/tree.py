"""A min-tree of bounds on the candidates for a segment's start, with one vector lane for each k of a band.

A candidate's total never falls as the series grows, so its last value bounds it for ever.
"""

import numpy as np

from ...compiler.kernels.decorators import inlined
from ...compiler.kernels.simd import Vector, any_lane, lesser, load, other_precision, store, where
from ..arrays import BAND, BLOCK, BLOCK_BITS, SINGLE_LEAST, SINGLE_MARGIN, SINGLE_MOST, Arrays
from .sums import cost_floor


@inlined
def rounded_down(bound: Vector) -> Vector:
    return other_precision(lesser(bound * (1.0 - SINGLE_MARGIN), SINGLE_MOST))


@inlined
def rounded_up(limit: Vector) -> Vector:
    return other_precision(where(limit != 0.0, limit * (1.0 + SINGLE_MARGIN) + SINGLE_LEAST, 0.0))


@inlined
def _head_at(arrays: Arrays, band: int, node: int) -> int:
    return (band * arrays.heads.shape[1] + node - arrays.levels[1]) * BAND


@inlined
def admit(arrays: Arrays, band: int, candidate: int, count: int) -> None:
    """Enter so many starts, of one block, that have just become possible; their costs are at least zero."""
    rows = arrays.best.shape[1]
    least = load(arrays.best, candidate * rows + band * BAND, BAND)
    for other in range(candidate + 1, candidate + count):
        least = lesser(load(arrays.best, other * rows + band * BAND, BAND), least)
    floor = rounded_down(least)
    node = candidate
    for first in arrays.levels:
        node //= BLOCK
        at = (band * arrays.bounds.shape[1] + first + node) * BAND
        store(arrays.bounds, at, lesser(floor, load(arrays.bounds, at, BAND)))
        if first:
            at = _head_at(arrays, band, first + node)
            store(arrays.heads, at, lesser(floor, load(arrays.heads, at, BAND)))


@inlined
def _dismiss(arrays: Arrays, band: int, n: int, level: int, begin: int, end: int, limits: Vector) -> int:
    """Strike off the listed nodes that one cost rules out, and return the list's new end.

    Every candidate under a node costs at least what the node's last candidate does.
    """
    kept = begin
    first = arrays.levels[np.uint64(level)]
    for entry in range(begin, end):
        node = arrays.visits[np.uint64(entry)]
        last = ((node + 1) << (BLOCK_BITS * (level + 1))) - 1
        arrays.visits[np.uint64(kept)] = node
        if last >= n - arrays.min_length:
            kept += 1
        else:
            cost = cost_floor(arrays.series, arrays.anchor[0], last, n)
            head = other_precision(load(arrays.heads, _head_at(arrays, band, first + node), BAND))
            bound = rounded_down(head + cost)
            store(arrays.bounds, (band * arrays.bounds.shape[1] + first + node) * BAND, bound)
            kept += any_lane(bound < limits)
    return kept


@inlined
def open_nodes(arrays: Arrays, band: int, n: int, limits: Vector) -> tuple[int, int]:
    """List, from the top level down, the nodes with a bound under a limit; return where the leaves are listed.

    Each level's entries follow a -1, and the root is entry 1.
    """
    visits = arrays.visits
    top = len(arrays.levels) - 1
    visits[0] = -1
    visits[1] = 0
    begin = 1
    end = 2
    for level in range(top, -1, -1):
        level_at = band * arrays.bounds.shape[1] + arrays.levels[np.uint64(level)]
        visits[np.uint64(end)] = -1
        listed = end + 1
        for entry in range(begin, end):
            first_child = visits[np.uint64(entry)] * BLOCK
            for offset in range(BLOCK):
                # Written always and kept only if open: a branch here would be mispredicted.
                visits[np.uint64(listed)] = first_child + offset
                listed += any_lane(load(arrays.bounds, (level_at + first_child + offset) * BAND, BAND) < limits)
        begin, end = end + 1, listed
        if level:
            end = _dismiss(arrays, band, n, level, begin, end, limits)
    return begin, end


@inlined
def tighten(arrays: Arrays, band: int, leaves_begin: int) -> None:
    """Raise each opened node to the least bound of its children, from the leaves up."""
    tree = band * arrays.bounds.shape[1]
    entry = leaves_begin - 2
    for level in range(1, len(arrays.levels)):
        below = tree + arrays.levels[level - 1]
        here = tree + arrays.levels[level]
        while arrays.visits[np.uint64(entry)] >= 0:
            node = arrays.visits[np.uint64(entry)]
            at = (below + node * BLOCK) * BAND
            least = load(arrays.bounds, at, BAND)
            for offset in range(1, BLOCK):
                least = lesser(load(arrays.bounds, at + offset * BAND, BAND), least)
            store(arrays.bounds, (here + node) * BAND, least)
            entry -= 1
        entry -= 1
