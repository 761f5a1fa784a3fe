"""One new column of the table: best[k][n] = min over m of best[k-1][m] + cost(m, n).

A tick prices the previous winners, opens only the blocks of the tree that could beat one of them, and sweeps those: one
cost serves every k.
"""

import math

import numpy as np

from ...compiler.kernels.addresses import pin_reader
from ...compiler.kernels.decorators import inlined, kernel
from ...compiler.kernels.simd import (
    Vector,
    any_lane,
    lesser,
    load,
    prefetch,
    ramp,
    store,
    store_first,
    where,
)
from ...compiler.records import Floats, Grid
from ..arrays import BAND, BLOCK, BLOCK_BITS, SINGLE_MARGIN, TILE, Arrays
from .sums import cost_floors, extend_sums, fit_line, precise_cost, precise_costs
from .tree import admit, open_nodes, rounded_down, rounded_up, tighten

# Totals this close (relative) tie, and the earliest start of the last segment wins.
TIE = 1e-11

pinned = pin_reader(Arrays)


@inlined
def _previous_winners(arrays: Arrays, band: int, n: int) -> tuple[Vector, Vector]:
    """Each row's last winner and its total at n. Lanes without a row get 0, which nothing beats."""
    rows = arrays.best.shape[1]
    first_row = band * BAND + 1
    in_use = ramp(BAND) < min(rows, n // arrays.min_length) - first_row
    starts = load(arrays.last_start, (n - 1) * rows + first_row, BAND)
    totals = where(in_use, math.inf, 0.0)
    priced = 0
    for row in range(first_row, min(first_row + BAND, rows, (n - 1) // arrays.min_length)):
        start = arrays.last_start[np.uint64(n - 1), np.uint64(row)]
        if start != priced:
            priced = start
            cost = precise_cost(arrays.series, arrays.anchor[0], start, n)
            total = load(arrays.best, start * rows + band * BAND, BAND) + cost
            totals = where(starts != start, totals, total)
    return where(in_use, totals, 0.0), starts


@inlined
def _sweep(arrays: Arrays, band: int, n: int, begin: int, end: int, limits: Vector) -> int:
    """The dense step: total the listed blocks for every k at once, and refresh their bounds.

    Only blocks that reach under a limit stay listed; returns the list's new end. Neither loop has a branch, so
    the processor works on several blocks at a time.
    """
    rows = arrays.best.shape[1]
    costs = arrays.costs
    visits = arrays.visits
    for entry in range(begin, end):
        first = visits[np.uint64(entry)] * BLOCK
        store(costs, (entry - begin) * BLOCK, cost_floors(arrays.series, arrays.anchor[0], arrays.min_length, first, n))
    kept = begin
    for entry in range(begin, end):
        block = visits[np.uint64(entry)]
        first = (entry - begin) * BLOCK
        at = block * BLOCK * rows + band * BAND
        least = load(arrays.best, at, BAND) + costs[np.uint64(first)]
        for offset in range(1, BLOCK):
            least = lesser(load(arrays.best, at + offset * rows, BAND) + costs[np.uint64(first + offset)], least)
        store(arrays.bounds, (band * arrays.bounds.shape[1] + block) * BAND, rounded_down(least))
        visits[np.uint64(kept)] = block
        store(costs, (kept - begin) * BLOCK, load(costs, first, BLOCK))
        kept += any_lane(least < limits)
    return kept


@inlined
def _price_block(
    arrays: Arrays, band: int, n: int, first: int, place: int, totals: Vector, starts: Vector
) -> tuple[Vector, Vector]:
    """Price in full precision the candidates of a swept block that might win, and let them."""
    rows = arrays.best.shape[1]
    for offset in range(BLOCK):
        start = first + offset
        before = load(arrays.best, start * rows + band * BAND, BAND)
        contends = (before + arrays.costs[np.uint64(place * BLOCK + offset)] < totals * (1.0 + TIE)) & (starts != start)
        if any_lane(contends):
            total = before + precise_cost(arrays.series, arrays.anchor[0], start, n)
            wins = contends & (total < totals * where(start < starts, 1.0 + TIE, 1.0 - TIE))
            totals, starts = where(wins, total, totals), where(wins, start, starts)
    return totals, starts


@inlined
def _solve(arrays: Arrays, band: int, n: int) -> None:
    admit(arrays, band, n - arrays.min_length, 1)
    totals, starts = _previous_winners(arrays, band, n)
    begin, end = open_nodes(arrays, band, n, rounded_up(totals))
    for entry in range(begin, _sweep(arrays, band, n, begin, end, totals * (1.0 + TIE))):
        totals, starts = _price_block(
            arrays, band, n, arrays.visits[np.uint64(entry)] * BLOCK, entry - begin, totals, starts
        )
    tighten(arrays, band, begin)
    rows = arrays.best.shape[1]
    first_row = band * BAND + 1
    at = n * rows + first_row
    if band and rows - first_row < BAND:
        store_first(arrays.best, at, totals, rows - first_row)
        store_first(arrays.last_start, at, starts, rows - first_row)
    else:  # A whole vector is quicker to read back. Lanes past the last row spill into a column not written yet.
        store(arrays.best, at, totals)
        store(arrays.last_start, at, starts)


@kernel(nogil=True)
def solve_bands(address: int, first_band: int, stop_band: int, solved: int, count: int) -> None:
    """Their rows of these columns. Only the rows before must be there, so bands can follow each other on threads."""
    arrays = pinned(address)
    first_row = first_band * BAND + 1
    stop_row = min(arrays.best.shape[1], stop_band * BAND + 1)
    for n in range(solved + 1, count + 1):
        feasible = min(stop_row, n // arrays.min_length)
        if first_band == 0:
            arrays.best[n, 0] = precise_cost(arrays.series, arrays.anchor[0], 0, n) if feasible else math.inf
            arrays.last_start[n, 0] = 0
        for band in range(first_band, (feasible + BAND - 2) // BAND):
            if first_band:  # Another core has written the start of these columns, or cleared them.
                ahead = (n + 3) * arrays.best.shape[1] + band * BAND
                prefetch(arrays.best, ahead)
                prefetch(arrays.best, ahead + BAND // 2)
                prefetch(arrays.last_start, ahead)
            _solve(arrays, band, n)
        for row in range(max(feasible, first_row), stop_row):
            arrays.best[n, row] = math.inf
            arrays.last_start[n, row] = 0


@kernel()
def begin_columns(address: int, solved: int, count: int) -> int:
    """The sums, as far as one anchor serves. Returns the last column that the bands may solve."""
    arrays = pinned(address)
    for n in range(solved + 1, count + 1):
        if not extend_sums(arrays, n, solved):
            return n - 1
    return count


@kernel()
def write_costs(address: int, start: int, solved: int, costs: Floats) -> None:
    """From this start to each of the TILE columns after `solved`. It is here so that `tile.py` compiles no copies."""
    arrays = pinned(address)
    is_short = ramp(TILE) < start + arrays.min_length - solved - 1
    store(costs, 0, where(is_short, math.inf, precise_costs(arrays.series, arrays.anchor[0], start, solved + 1)))


@kernel()
def sift_blocks(address: int, band: int, n: int, begin: int, end: int, limits: Floats) -> int:
    """A sweep of a tile's first column, which strikes off the blocks whose bounds were merely stale."""
    return _sweep(pinned(address), band, n, begin, end, load(limits, 0, BAND) * (1.0 + SINGLE_MARGIN))


@kernel()
def fetch_ahead(address: int, count: int) -> None:
    """Ask at once for what the next column will read. A table that has left the cache would wait line by line."""
    arrays = pinned(address)
    width = arrays.series.shape[1]
    rows = arrays.best.shape[1]
    fetched = 0
    prefetch(arrays.last_start, count * rows)
    prefetch(arrays.anchor, 0)
    prefetch(arrays.slope, 0)
    for row in range(len(arrays.series)):
        prefetch(arrays.series, row * width + count)
        prefetch(arrays.series, row * width)
    for at in range((count - 2) * rows, (count + 3) * rows, 8):
        prefetch(arrays.best, at)
    for level in range(len(arrays.levels) - 1, -1, -1):
        for node in range((count >> (BLOCK_BITS * (level + 1))) + 1):
            prefetch(arrays.bounds, (arrays.levels[level] + node) * BAND)
    for at in range(0, arrays.heads.size, BAND):
        prefetch(arrays.heads, at)
    for row in range(1, rows):
        start = arrays.last_start[count, row]
        if start & -BLOCK != fetched:
            fetched = start & -BLOCK
            for each in range(len(arrays.series)):
                prefetch(arrays.series, each * width + start)
            for at in range(fetched * rows, (fetched + BLOCK) * rows + BAND, 8):
                prefetch(arrays.best, at)


@kernel()
def trace_segments(address: int, count: int, segments: Grid) -> None:
    """Fill each row of `segments` with start, stop, slope, intercept and error, walking back from the end."""
    arrays = pinned(address)
    stop = count
    for row in range(len(segments) - 1, -1, -1):
        start = int(arrays.last_start[stop, row])
        segments[row, 0] = start
        segments[row, 1] = stop
        segments[row, 2], segments[row, 3], segments[row, 4] = fit_line(
            arrays.series, arrays.anchor[0], arrays.slope[0], start, stop
        )
        stop = start
