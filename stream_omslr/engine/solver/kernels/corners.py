"""The recurrence of the broken line, a cell at a time."""

import math
from typing import Any

import numpy as np

from ....compiler.kernels.addresses import record_reader
from ....compiler.kernels.decorators import inlined, kernel, outlined
from ....compiler.records import Grid
from ..cost_tree import WEIGHT, Y
from ..sweeping import (
    BEST,
    BEYOND_FIRST,
    BEYOND_STOP,
    CELL,
    CURVE,
    FIRST,
    HIGH,
    LAYER,
    LEAST,
    LOW,
    ORIGIN,
    PARENT,
    REACH,
    START,
    START_HALF,
    START_LEAST,
    START_MIDDLE,
    STOP,
    TOTAL,
    Cells,
    SweepState,
)
from .cost_tree import EMPTY, Span, keep_span, merged, run_between, span_in, span_of
from .envelope import Parabola, mark_envelope, parabola_in, summed

_state_at = record_reader(SweepState)

_ROUGH = 0.02  # Of a piece's error.


@inlined
def _between(points: Grid, tree: Grid, start: int, stop: int) -> Span:
    """Of positions that may be negated. The stop is left out."""
    return span_of(points, tree, start, stop) if start >= 0 else span_of(points, tree, 1 - stop, 1 - start)


@outlined
def _follow_starts(state: SweepState, points: Grid, tree: Grid, cells: Cells, parabolas: Grid, live: Grid) -> None:
    """Bring each live start's span up to this cell, drop the starts that are too far back, and admit new ones."""
    cell = state.cell
    kept = 0
    low = cells[cell, LOW]
    if not state.has_layers:
        state.starts_end = cell
    elif cells[cell, LAYER] != cells[cell - 1, LAYER]:
        state.admitted = cell - 1
        state.starts_end = cell
        state.live = 0
        while state.admitted and cells[state.admitted - 1, LAYER] == cells[cell - 1, LAYER]:
            state.admitted -= 1
    gap = _between(points, tree, cells[cell - 1, LOW], low) if state.live else EMPTY
    for at in range(np.uint64(state.live)):
        span = merged(points, span_in(live, at), gap)
        if cells[np.uint64(live[at, START]), REACH] >= low and live[at, START_LEAST] + span[6] <= state.ceiling:
            keep_span(live, kept, span)
            if kept != at:
                for field in range(START, START_HALF + 1):
                    live[kept, field] = live[at, field]
            kept += 1
    while state.admitted < state.starts_end and cells[state.admitted, HIGH] < low:
        start = state.admitted
        state.admitted += 1
        if cells[start, STOP] > cells[start, FIRST] and cells[start, REACH] >= low:
            span = _between(points, tree, cells[start, HIGH], low)
            keep_span(live, kept, span)
            half = 0.5 * run_between(points, abs(cells[start, LOW]), abs(cells[start, HIGH]))
            live[kept, START] = start
            live[kept, START_HALF] = abs(half)
            live[kept, START_MIDDLE] = run_between(points, int(span[0]), abs(cells[start, LOW])) + half
            live[kept, START_LEAST] = parabolas[_lowest(cells, parabolas, start), LEAST] + state.penalty
            kept += 1
            state.work += 16
    state.live = kept
    state.work += kept + 32


@inlined
def _lowest(cells: Cells, parabolas: Grid, cell: Any) -> int:
    lowest = cells[cell, FIRST]
    for row in range(lowest + 1, cells[cell, STOP]):
        lowest = row if parabolas[row, LEAST] < parabolas[lowest, LEAST] else lowest
    return lowest


@inlined
def _loosened(span: Span, halves: float, pull: float) -> tuple[float, float, float, float]:
    """The spread, slope and error of a piece whose ends may lie anywhere in their cells, and a spring's give.

    A line that meets a corner of height v within h of a cell's middle passes the middle within h * slope of v. So
    `stiffness * ((line - v) ** 2 - (h * slope) ** 2)` is never positive, whatever the stiffness, and adding it gives a
    lower bound that is still a parabola. The give is 1 / stiffness for each unit of h, and it is chosen to lose least.
    """
    _, weight, _, _, spread, slope, error = span
    firmness = 0.5 * math.sqrt(pull * weight * spread / (slope * slope * spread + pull))
    taken = min(firmness * halves, 0.5 * spread)
    tilted = slope * spread / (spread - taken)
    return spread - taken, tilted, error - taken * slope * tilted, halves / taken


@inlined
def _without_slope(start: Parabola, weight: float, height: float, is_at_stop: bool) -> Parabola:
    """All that is known lies at one x, so it binds the stop only if that is there too."""
    curve, best, least = summed(start, (weight, height, 0.0))
    return curve if is_at_stop else 0.0, best, least


@inlined
def _put(rows: Grid, row: int, parabola: Parabola, parent: Any) -> None:
    at = np.uint64(row)
    rows[at, CURVE] = parabola[0]
    rows[at, BEST] = parabola[1]
    rows[at, LEAST] = parabola[2]
    rows[at, PARENT] = parent


@inlined
def _can_win(parabola: Parabola, ahead: Grid, limit: float) -> bool:
    curve, best, least = parabola
    can_win = False
    for row in range(np.uint64(len(ahead))):
        room = limit - least - ahead[row, LEAST]
        apart = best - ahead[row, BEST]
        can_win |= (room >= 0.0) & (room * (curve + ahead[row, CURVE]) >= curve * ahead[row, CURVE] * apart * apart)
    return can_win


@inlined
def _is_long_enough(state: SweepState, points: Grid, start: int, stop: int) -> bool:
    """The last piece owns both its corners."""
    last = points.shape[1] - 1
    return stop - start >= max(state.min_length - (stop == last or start == -last), 1)


@outlined
def _candidates(
    state: SweepState, points: Grid, cells: Cells, parabolas: Grid, ahead: Grid, live: Grid, found: Grid
) -> tuple[int, float, float]:
    """Fill `found` with the parabolas that may matter here; return their number, the limit on totals and the least."""
    cell = state.cell
    count = 0
    limit = state.ceiling
    least_ahead = math.inf
    low = cells[cell, LOW]
    high = cells[cell, HIGH]
    half = 0.5 * run_between(points, abs(low), abs(high))
    for row in range(len(ahead)):
        least_ahead = min(least_ahead, ahead[row, LEAST])
    flat = math.inf
    flat_parent = 0
    lowest = math.inf
    lowest_parent = 0
    origin = low
    work = 0
    for at in range(state.live):
        entry = np.uint64(at)
        span = span_in(live, at)
        start = np.uint64(live[entry, START])
        floor = live[entry, START_LEAST] + span[6]
        if floor + least_ahead > limit or not _is_long_enough(state, points, cells[start, LOW], high):
            continue
        _, weight, mean_x, mean_y, spread, slope, error = span
        halves = live[entry, START_HALF] + abs(half)
        give = 0.0
        before = count
        if halves > 0.0:
            if spread == 0.0:
                if floor < flat:
                    flat = floor
                    flat_parent = _lowest(cells, parabolas, np.int64(start))
                origin = min(origin, cells[start, LOW])
                continue
            spread, slope, error, give = _loosened(span, halves, state.pull)
        back = live[entry, START_MIDDLE] - mean_x
        on = run_between(points, int(span[0]), abs(low)) + half - mean_x
        centre = points[Y, np.uint64(span[0])] + mean_y
        give_back = give * live[entry, START_HALF]
        give_on = give * abs(half)
        for row in range(np.uint64(cells[start, FIRST]), np.uint64(cells[start, STOP])):
            curve, best, least = parabola_in(parabolas, row)
            least += error + state.penalty
            # The start's parabola is one more point of the piece's regression, with `curve` as its weight.
            slack = 1.0 + curve * give_back
            miss = best - (centre + slope * back)
            firm = spread * weight * slack + curve * (spread + weight * back * back)
            if firm > 0.0:
                loose = (spread + weight * on * on) * slack + curve * (on - back) ** 2 + firm * give_on
                share = curve * miss / firm
                best = centre + slope * on + share * (spread + weight * back * on)
                mapped = firm / loose, best, least + share * miss * weight * spread
            else:
                mapped = _without_slope((curve, best, least), weight, centre, on == 0.0)
            if mapped[2] + least_ahead > limit:
                continue
            if mapped[2] < lowest:
                lowest = mapped[2]
                lowest_parent = int(np.int64(row))
            if _can_win(mapped, ahead, limit):
                _put(found, count, mapped, np.int64(row))
                count += 1
                limit = min(limit, mapped[2] + state.beam)
        work += 2 + cells[start, STOP] - cells[start, FIRST]
        # Where a cell can hold two corners, a piece to the first of them need not fit what lies beyond.
        if count > before or (high > low and not state.has_layers):
            origin = min(origin, cells[start, LOW])
    cells[cell, ORIGIN] = origin
    if state.has_layers:
        flat, flat_parent = _from_same_cell(state, points, cells, parabolas, flat, flat_parent)
    elif high > low and lowest + state.penalty < flat:
        flat = lowest + state.penalty
        flat_parent = lowest_parent
    if flat + least_ahead <= limit:
        _put(found, count, (0.0, 0.0, flat), flat_parent)
        count += 1
    state.work += work
    return count, limit, lowest


@inlined
def _from_same_cell(
    state: SweepState, points: Grid, cells: Cells, parabolas: Grid, flat: float, parent: int
) -> tuple[float, int]:
    """A piece between cells that overlap has no point of its own, and leaves its stop free."""
    cell = state.cell
    start = state.admitted
    while start < state.starts_end and _is_long_enough(state, points, cells[start, LOW], cells[cell, HIGH]):
        if cells[start, STOP] > cells[start, FIRST]:
            lowest, cells[cell, ORIGIN] = _lowest(cells, parabolas, start), min(cells[cell, ORIGIN], cells[start, LOW])
            if parabolas[lowest, LEAST] < flat:
                flat = parabolas[lowest, LEAST]
                parent = lowest
        start += 1
    return flat, parent


@inlined
def _drop_starts_behind(state: SweepState, live: Grid, cells: Cells, limit: float) -> None:
    for at in range(state.live):
        if live[at, START_LEAST] + live[at, 6] > limit:
            cells[int(live[at, START]), REACH] = cells[state.cell, LOW]


@kernel(nogil=True)
def solve_cells(
    address: int,
    points: Grid,
    tree: Grid,
    cells: Cells,
    parabolas: Grid,
    beyond: Grid,
    live: Grid,
    found: Grid,
    scratch: Grid,
    end: int,
    most_work: int,
) -> None:
    """Stop early after so much work, or if `parabolas` may not have room for another cell's."""
    state = _state_at(address)
    while state.cell < end and state.work < most_work and 2 * state.parabolas + 2 <= len(parabolas):
        cell = state.cell
        point = abs(cells[cell, LOW])
        first = cells[cell, BEYOND_FIRST]
        own = points[WEIGHT, point] if cells[cell, LOW] == cells[cell, HIGH] else 0.0
        ahead = scratch[: cells[cell, BEYOND_STOP] - first]
        for row in range(len(ahead)):
            _put(ahead, row, summed(parabola_in(beyond, first + row), (own, points[Y, point], 0.0)), 0)
        _follow_starts(state, points, tree, cells, parabolas, live)
        count, limit, lowest = _candidates(state, points, cells, parabolas, ahead, live, found)
        tolerance = lowering = state.tolerance
        if state.beam < math.inf:  # A guess reports true errors, and its best so far may be far under the ceiling's.
            rough = _ROUGH * max(lowest / max(cells[cell, LAYER], 1), 1e-3 * state.beam)
            tolerance, lowering = min(tolerance, rough), 0.0
        state.work += mark_envelope(found, count, ahead, limit, tolerance)
        cells[cell, FIRST] = state.parabolas
        for row in range(count):
            if found[row, CELL]:
                at = state.parabolas
                curve, best, least = parabola_in(found, row)
                _put(parabolas, at, (curve, best, least - lowering), int(found[row, PARENT]))
                parabolas[at, TOTAL] = found[row, TOTAL]
                parabolas[at, CELL] = cell
                state.parabolas += 1
        cells[cell, STOP] = state.parabolas
        if count and not state.has_layers and state.beam < math.inf:
            _drop_starts_behind(state, live, cells, limit)
        state.cell += 1
