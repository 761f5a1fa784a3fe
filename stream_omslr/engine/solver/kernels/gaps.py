"""A depth-first search for corners that may lie between points.

A corner lies on a point, or inside a gap. Inside a gap it binds nothing: the lines on its two sides are fitted freely,
and must then cross there (Hudson, 1966). On a point, all that came before acts on the next piece as one more point.
"""

import math

from ....compiler.kernels.addresses import record_reader
from ....compiler.kernels.decorators import inlined, kernel, outlined
from ....compiler.records import Grid, Indices
from ..cost_tree import WEIGHT, Y
from ..gaps import (
    BACK,
    BEFORE,
    FOUND_BACK,
    FOUND_PIVOT,
    HELD,
    HIGH,
    IN_GAP,
    KIND,
    LOW,
    ON_PIVOT,
    ON_POINT_BEFORE,
    PIVOT,
    START,
    UNTRIED,
    GapState,
)
from .cost_tree import EMPTY, Span, keep_span, merged, run_between, span_in, span_of

_state_at = record_reader(GapState)


@inlined
def _point(points: Grid, at: int) -> Span:
    return float(at), points[WEIGHT, at], 0.0, 0.0, 0.0, 0.0, 0.0


@inlined
def _from_centre(points: Grid, span: Span, pivot: int, back: float) -> tuple[float, float]:
    """The run from a span's centre to a corner, and the centre's height."""
    first = int(span[0])
    return run_between(points, first, pivot) - back - span[2], points[Y, first] + span[3]


@inlined
def _as_a_point(points: Grid, span: Span, pivot: int, back: float) -> Span:
    """At the corner, with the line's height there, and as much weight as the line resists being moved."""
    _, weight, _, _, spread, slope, _ = span
    run, centre = _from_centre(points, span, pivot, back)
    firmness = weight if run == 0.0 else weight * spread / (spread + weight * run * run)
    return float(pivot), firmness, -back, centre + slope * run - points[Y, pivot], 0.0, 0.0, 0.0


@outlined
def _is_a_line(points: Grid, pieces: Grid, last: int) -> bool:
    """Nothing after this piece binds it. Follow its line back to the last corner in a gap, which must lie there."""
    span = span_in(pieces, last)
    if span[4] == 0.0:
        return False  # Its slope is free, so a corner beside it can as well lie on a point.
    slope = span[5]
    run, centre = _from_centre(points, span, int(pieces[last, START]), 0.0)
    height = centre + slope * run  # At the first point of the piece in hand.
    for piece in range(last - 1, -1, -1):
        span = span_in(pieces, piece)
        pivot = int(pieces[piece, PIVOT])
        if pieces[piece, KIND] == IN_GAP:
            run, centre = _from_centre(points, span, pivot, 0.0)
            back = (height - centre - span[5] * run) / (slope - span[5])
            pieces[piece, BACK] = back
            return 0.0 <= back <= run_between(points, pivot - 1, pivot)
        back = pieces[piece, BACK]
        height -= slope * back
        run, centre = _from_centre(points, span, pivot, back)
        slope = (span[4] * span[5] + span[1] * run * (height - centre)) / (span[4] + span[1] * run * run)
        if not abs(slope) < math.inf:
            return False
        height -= slope * (run_between(points, int(pieces[piece, START]), pivot) - back)
    return True


@outlined
def _begin_piece(points: Grid, tree: Grid, pieces: Grid, piece: int, start: int, behind: Span, before: float) -> None:
    pivot = max(int(pieces[piece, LOW]), start + 1)
    keep_span(pieces, piece, merged(points, behind, span_of(points, tree, start, pivot)))
    pieces[piece, START] = start
    pieces[piece, BEFORE] = before
    pieces[piece, PIVOT] = pivot
    pieces[piece, KIND] = UNTRIED


@inlined
def _finish(state: GapState, points: Grid, pieces: Grid, span: Span, start: int, before: float) -> None:
    """With the last piece."""
    last = len(pieces) - 1
    if before + span[6] < state.least:
        keep_span(pieces, last, span)
        pieces[last, START] = start
        if _is_a_line(points, pieces, last):
            state.error = before + span[6]
            state.least = state.error * (1.0 - state.margin)
            for piece in range(last):
                pieces[piece, FOUND_PIVOT] = pieces[piece, PIVOT]
                pieces[piece, FOUND_BACK] = pieces[piece, BACK]


@kernel(nogil=True)
def search(
    address: int, points: Grid, tree: Grid, tails: Grid, rows_before: Indices, rests: Grid, pieces: Grid
) -> None:
    """Go on until the depth is -1, or the work is done. Each turn tries one kind of corner at one pivot."""
    state = _state_at(address)
    if state.work == 0:
        _begin_piece(points, tree, pieces, 0, 0, EMPTY, 0.0)
    while state.depth >= 0 and state.work < state.most_work:
        state.work += 1
        piece = state.depth
        after = len(pieces) - 1 - piece
        span = span_in(pieces, piece)
        start = int(pieces[piece, START])
        pivot = int(pieces[piece, PIVOT])
        error = pieces[piece, BEFORE] + span[6]
        rows_left = rows_before[-1] - rows_before[pivot]
        if pivot > pieces[piece, HIGH] or error >= state.least or rows_left < after * state.min_length:
            state.depth -= 1
            continue
        kind = pieces[piece, KIND] + 1
        is_held = pieces[piece, HELD] >= 0.0
        is_just_long = rows_before[pivot - 1] - rows_before[start] < state.min_length
        last_kind = IN_GAP
        if is_held:
            last_kind = ON_PIVOT
        elif is_just_long:
            last_kind = ON_POINT_BEFORE
        is_hopeless = error + (rests[after, pivot] if after < len(rests) else 0.0) >= state.least
        if kind > last_kind or is_hopeless or rows_before[pivot] - rows_before[start] < state.min_length:
            keep_span(pieces, piece, merged(points, span, _point(points, pivot)))
            pieces[piece, PIVOT] = pivot + 1
            pieces[piece, KIND] = UNTRIED
            continue
        pieces[piece, KIND] = kind
        behind = EMPTY
        if kind != IN_GAP:
            back = max(pieces[piece, HELD], 0.0) if kind == ON_PIVOT else run_between(points, pivot - 1, pivot)
            pieces[piece, BACK] = back
            behind = _as_a_point(points, span, pivot, back)
        elif not _is_a_line(points, pieces, piece):
            continue
        if after == 1:
            _finish(state, points, pieces, merged(points, behind, span_in(tails, pivot)), pivot, error)
        else:
            _begin_piece(points, tree, pieces, piece + 1, pivot, behind, error)
            state.depth += 1


@kernel(nogil=True)
def fill_tails(points: Grid, tails: Grid) -> None:
    """The span from each point to the end."""
    span = EMPTY
    for start in range(len(tails) - 1, -1, -1):
        span = merged(points, _point(points, start), span)
        keep_span(tails, start, span)


@kernel(nogil=True)
def fill_rests(points: Grid, rests: Grid, pivots: Grid) -> None:
    """The least error of so many separate lines from each point to the end, and their first pivot. Row 1 is given."""
    count = points.shape[1]
    for start in range(count - 2, -1, -1):
        span = EMPTY
        for pivot in range(start + 1, count):
            span = merged(points, span, _point(points, pivot - 1))
            for lines in range(2, len(rests)):
                if span[6] + rests[lines - 1, pivot] < rests[lines, start]:
                    rests[lines, start] = span[6] + rests[lines - 1, pivot]
                    pivots[lines, start] = pivot
