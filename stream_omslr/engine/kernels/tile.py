"""TILE columns of the table at once. Within one tick each step waits for the last, so here the lanes are ticks.

The tree is walked once for the tile, and one vector of costs serves all its ticks. The result is that of `column.py`,
bit for bit. Where that could depend on the order in which candidates are tried, the tile gives up and lets it decide.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiler.kernels.decorators import inlined, kernel
from ...compiler.kernels.simd import (
    Vector,
    any_lane,
    lane_bits,
    lesser,
    load,
    lowest_bit,
    on_stack,
    repeated,
    store,
    where,
)
from ...compiler.records import Floats
from ..arrays import BAND, BLOCK, TILE, Arrays
from .column import TIE, pinned, sift_blocks, solve_bands, write_costs
from .sums import rounding_bound, write_floors
from .tree import admit, open_nodes, rounded_down, rounded_up, tighten

# Totals that are nearer than the first tie in any order, and those further apart than the second do so in none.
_SURE_TIE = TIE / 100
_SURE_GAP = 4 * TIE
_ABOVE_ROUNDING = 2.0**56  # No bit of a total changes if something so many times smaller is added.
_ABOVE_ZERO = 1e-300  # So that a total of 0 is under its own limit.
_MOST_BLOCKS = 64  # With more in the running, as under white noise, single ticks are as fast.
_PAUSE = 16 * TILE  # Columns that are solved singly after the first band has given up.
_KEPT = 64  # Starts whose precise costs are kept.
_BAND_SIZE = BAND * TILE
_BLOCK_SIZE = BLOCK * TILE
_KEPT_SIZE = _KEPT * TILE


class Work(NamedTuple):
    """What one tile is worked out in. Totals, starts, floors and costs have a vector of ticks in each place."""

    table: int  # Its address.
    solved: int  # The column before the tile.
    totals: Floats  # [row of the band]: the least so far
    starts: Floats  # [row of the band]: the candidates that gave those
    limits: Floats  # [row of the band]: the previous winner's total at the last tick
    leasts: Floats  # [row of the band]: a block's least total at the last tick
    floors: Floats  # [candidate of a block]: no cost is lower
    priced: Floats
    kept_costs: Floats
    kept_starts: Floats  # Whose those are.


@inlined
def _costs_of(work: Work, start: int) -> Vector:
    """In full precision. Rows and bands mostly ask for the same starts."""
    place = start & (_KEPT - 1)
    if work.kept_starts[np.uint64(place)] != start:
        work.kept_starts[np.uint64(place)] = start
        write_costs(work.table, start, work.solved, work.priced)
        store(work.kept_costs, place * TILE, load(work.priced, 0, TILE))
    return load(work.kept_costs, place * TILE, TILE)


@inlined
def _price_previous_winners(arrays: Arrays, work: Work, first_row: int, lanes: int) -> None:
    store(work.limits, 0, repeated(0.0, BAND))  # Lanes without a row keep this, which nothing beats.
    for lane in range(lanes):
        row = first_row + lane
        start = arrays.last_start[np.uint64(work.solved), np.uint64(row)]
        before = arrays.best[np.uint64(start), np.uint64(row - 1)]
        store(work.totals, lane * TILE, _costs_of(work, start) + before)
        store(work.starts, lane * TILE, repeated(start, TILE))
        work.limits[np.uint64(lane)] = work.totals[np.uint64(lane * TILE + TILE - 1)]


@inlined
def _contest(arrays: Arrays, work: Work, row: int, lane: int, first: int, slack: float) -> bool:
    """Let the BLOCK candidates whose floors are written win one row's ticks. True if a tie was too near to call."""
    totals = load(work.totals, lane * TILE, TILE)
    least = repeated(math.inf, TILE)
    for offset in range(BLOCK):
        before = arrays.best[np.uint64(first + offset), np.uint64(row - 1)]
        least = lesser(load(work.floors, offset * TILE, TILE) + before, least)
    limits = lesser(least + slack, totals) * (1.0 + _SURE_GAP) + _ABOVE_ZERO
    contenders = 0
    for offset in range(BLOCK):
        before = arrays.best[np.uint64(first + offset), np.uint64(row - 1)]
        contenders |= int(any_lane(load(work.floors, offset * TILE, TILE) + before < limits)) << offset
    tried = arrays.last_start[np.uint64(work.solved), np.uint64(row)] - first  # The previous winner.
    contenders &= ~(int(0 <= tried < BLOCK) << (tried & (BLOCK - 1)))
    is_unsure = False
    while contenders:
        offset = lowest_bit(contenders)
        contenders &= contenders - 1
        start = first + offset
        before = arrays.best[np.uint64(start), np.uint64(row - 1)]
        starts = load(work.starts, lane * TILE, TILE)
        total = _costs_of(work, start) + before
        gap = where(total < totals, totals - total, total - totals)
        is_unsure |= any_lane((totals * _SURE_TIE < gap) & (gap < totals * _SURE_GAP))
        wins = total < totals * where(start < starts, 1.0 + TIE, 1.0 - TIE)
        totals = where(wins, total, totals)
        store(work.totals, lane * TILE, totals)
        store(work.starts, lane * TILE, where(wins, start, starts))
    return is_unsure


@inlined
def _sweep(arrays: Arrays, work: Work, band: int, block: int, limits: Vector) -> bool:
    """Only the rows whose bound has opened the block are contested. Its bounds then rise to those of the last tick."""
    first = block * BLOCK
    rows = arrays.best.shape[1]
    node = (band * arrays.bounds.shape[1] + block) * BAND
    last = work.solved - arrays.min_length
    slack = write_floors(arrays.series, arrays.anchor[0], first, last, work.solved + 1, work.floors)
    opened = lane_bits(load(arrays.bounds, node, BAND) < limits)
    least = repeated(math.inf, BAND)
    shortfall = repeated(math.inf, TILE)  # How far below the last tick's any cost is. Neighbours' rise nearly alike.
    for offset in range(BLOCK):
        cost = work.floors[np.uint64(offset * TILE + TILE - 1)]
        least = lesser(load(arrays.best, (first + offset) * rows + band * BAND, BAND) + cost, least)
        shortfall = lesser(load(work.floors, offset * TILE, TILE) - cost, shortfall)
    store(arrays.bounds, node, rounded_down(where(least < 0.0, 0.0, least)))
    store(work.leasts, 0, least)
    is_unsure = False
    while opened:
        lane = lowest_bit(opened)
        opened &= opened - 1
        if any_lane(
            shortfall + work.leasts[np.uint64(lane)] < load(work.totals, lane * TILE, TILE) * (1.0 + _SURE_GAP)
        ):
            is_unsure |= _contest(arrays, work, band * BAND + 1 + lane, lane, first, slack)
    return is_unsure


@inlined
def _finish_rows(arrays: Arrays, work: Work, first_row: int, lanes: int, least_total: float) -> bool:
    """Try the starts that become possible within the tile, which need the row before, and write each row."""
    first = work.solved + 1 - arrays.min_length
    has_floors = False
    is_unsure = False
    for lane in range(lanes):
        row = first_row + lane
        before = math.inf
        for start in range(first, first + TILE):
            before = min(before, arrays.best[np.uint64(start), np.uint64(row - 1)])
        if any_lane(before < load(work.totals, lane * TILE, TILE) * (1.0 + _SURE_GAP)):
            if not has_floors:
                has_floors = True
                for offset in range(TILE):
                    store(work.floors, offset * TILE, _costs_of(work, first + offset))
            is_unsure |= _contest(arrays, work, row, lane, first, 0.0)
        is_unsure |= any_lane(load(work.totals, lane * TILE, TILE) < least_total)
        for tick in range(TILE):
            n = np.uint64(work.solved + 1 + tick)
            arrays.best[n, np.uint64(row)] = work.totals[np.uint64(lane * TILE + tick)]
            arrays.last_start[n, np.uint64(row)] = np.int32(work.starts[np.uint64(lane * TILE + tick)])
    return is_unsure


@inlined
def _solve(arrays: Arrays, work: Work, band: int, least_total: float) -> bool:
    """False if it has given up. The tree then holds for the tile's first column again."""
    first_row = band * BAND + 1
    lanes = min(BAND, arrays.best.shape[1] - first_row)
    last_row = first_row + lanes - 1
    if work.solved < (last_row + 1) * arrays.min_length or not arrays.best[work.solved, last_row] > least_total:
        return False
    if band == 0:
        one_line = _costs_of(work, 0)
        if any_lane(one_line < least_total):
            return False
        store(work.floors, 0, one_line)
        for tick in range(TILE):
            arrays.best[np.uint64(work.solved + 1 + tick), 0] = work.floors[tick]
            arrays.last_start[np.uint64(work.solved + 1 + tick), 0] = 0
    _price_previous_winners(arrays, work, first_row, lanes)
    limits = rounded_up(load(work.limits, 0, BAND))
    begin, end = open_nodes(arrays, band, work.solved + 1, limits)
    end = sift_blocks(work.table, band, work.solved + 1, begin, end, work.limits)
    if end - begin > _MOST_BLOCKS:
        return False
    is_unsure = False
    for entry in range(begin, end):
        is_unsure |= _sweep(arrays, work, band, arrays.visits[np.uint64(entry)], limits)
    is_unsure |= _finish_rows(arrays, work, first_row, lanes, least_total)
    if is_unsure:
        for entry in range(begin, end):
            node = band * arrays.bounds.shape[1] + arrays.visits[np.uint64(entry)]
            store(arrays.bounds, node * BAND, rounded_down(repeated(0.0, BAND)))
    else:
        first = work.solved + 1 - arrays.min_length
        in_next_block = first & (BLOCK - 1)
        admit(arrays, band, first, TILE - in_next_block)
        if in_next_block:
            admit(arrays, band, first + TILE - in_next_block, in_next_block)
    tighten(arrays, band, begin)
    return not is_unsure


@kernel(nogil=True)
def solve_tiles(address: int, first_band: int, stop_band: int, solved: int, count: int) -> None:
    """As `solve_bands` does."""
    arrays = pinned(address)
    while stop_band and solved + TILE <= count:
        work = Work(
            address,
            solved,
            on_stack(_BAND_SIZE),
            on_stack(_BAND_SIZE),
            on_stack(BAND),
            on_stack(BAND),
            on_stack(_BLOCK_SIZE),
            on_stack(TILE),
            on_stack(_KEPT_SIZE),
            on_stack(_KEPT),
        )
        for place in range(0, _KEPT, TILE):
            store(work.kept_starts, place, repeated(-1.0, TILE))
        least_total = _ABOVE_ROUNDING * rounding_bound(arrays.series, arrays.anchor[0], arrays.slope[0], solved + TILE)
        reached = solved + TILE
        for band in range(first_band, stop_band):
            if not _solve(arrays, work, band, least_total):
                if band == 0 and solved >= _PAUSE:
                    reached = min(solved + _PAUSE, count)
                solve_bands(address, band, stop_band, solved, reached)
                break
        solved = reached
    solve_bands(address, first_band, stop_band, solved, count)
