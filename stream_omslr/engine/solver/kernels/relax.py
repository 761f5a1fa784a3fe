"""The recurrence on chosen positions only: each stop takes the least of `before[start] + cost(start, stop)`.

As in the table, a start's total never falls as the stop moves on, so a tree of stale totals says which to price.
"""

import math

from ....compiler.kernels.decorators import inlined, kernel, outlined
from ....compiler.records import Floats, Grid, Indices
from ...kernels.column import TIE
from ...kernels.sums import cost_floor, fit_line, precise_cost, sum_whole
from ..one_shot import ADMITTED, LAYER, STOP, WINNER
from .cost_tree import span_line

_FAN_BITS = 2
_WORK_A_CALL = 300_000  # Python sees Ctrl-C only between calls.


@inlined
def _cost(series: Grid, tree: Grid, start: int, stop: int, is_bound: bool) -> float:
    """From prefix sums, or with a tree from that. Positions are negated for a pass from the end."""
    first, last = (start, stop) if start >= 0 and stop > 0 else (-stop, -start)
    if last - first < 2:
        return 0.0
    if len(tree):
        return span_line(series, tree, first, last)[2]
    return cost_floor(series, 0, first, last) if is_bound else precise_cost(series, 0, first, last)


@inlined
def _admit(bounds: Grid, leaf: int, value: float) -> None:
    """A node has its stale total, its head, and how often it was opened. The head is at first the least `before`."""
    while leaf:
        bounds[leaf, 0], bounds[leaf, 1] = min(bounds[leaf, 0], value), min(bounds[leaf, 1], value)
        leaf >>= _FAN_BITS


@outlined
def _tight_head(series: Grid, tree: Grid, starts: Indices, before: Floats, width: int) -> float:
    """The least total of these starts at the last of them. A cut there can only lower a cost, so the rest adds to it.

    On noise the plain head leaves out the error of as many points as the node spans, and would never close it.
    """
    head = math.inf
    for at in range(len(starts)):
        if before[at] < head:
            head = min(
                head, before[at] + _cost(series, tree, starts[at] + width - 1, starts[-1] + width - 1, width > 1)
            )
    return head


@outlined
def _relax(
    series: Grid,
    tree: Grid,
    starts: Indices,
    before: Floats,
    stops: Indices,
    totals: Floats,
    winners: Indices,
    bounds: Grid,
    width: int,
    min_length: int,
    penalty: float,
    place: Indices,
) -> int:
    """Positions are the first of `width` each, and a segment costs at least what lies between its two cells.

    `totals` come in as limits, and go out as infinity where no start is under the limit. Returns the costs priced.
    After enough of those it stops, with `place` set to go on from.
    """
    depth = 0
    while 1 << depth < len(starts):
        depth += _FAN_BITS
    leaves = 1 << depth
    fan = 1 << _FAN_BITS
    if place[STOP] == 0:
        place[ADMITTED] = 0
        place[WINNER] = -1
        for node in range(1, leaves + min(len(starts) + fan, leaves)):
            bounds[node, 0] = math.inf
            bounds[node, 1] = math.inf
            bounds[node, 2] = 0.0
    admitted = place[ADMITTED]
    winner = place[WINNER]
    work = 0
    for at in range(place[STOP], len(stops)):
        if work > _WORK_A_CALL:
            place[STOP] = at
            place[ADMITTED] = admitted
            place[WINNER] = winner
            return work
        work += 1
        stop = stops[at]
        best = totals[at]
        while admitted < len(starts) and starts[admitted] + min_length < stop + width:
            _admit(bounds, leaves + admitted, before[admitted])
            admitted += 1
        chosen = -1
        previous = winner
        if previous >= 0:
            total = before[previous] + _cost(series, tree, min(starts[previous] + width - 1, stop), stop, width > 1)
            bounds[leaves + previous, 0] = total
            if total < best:
                best = total
                chosen = previous
        node = 1
        shift = depth
        while True:
            last = ((node + 1) << shift) - 1 - leaves
            if bounds[node, 0] <= best * (1.0 + TIE if last - (1 << shift) < chosen else 1.0 - TIE) and (
                bounds[node, 0] < best or last - (1 << shift) + 1 < chosen
            ):
                if last < admitted and (shift or last != previous):
                    work += 1
                    nearest = min(starts[last] + width - 1, stop)
                    total = bounds[node, 1] + _cost(series, tree, nearest, stop, width > 1 or shift > 0)
                    if shift > _FAN_BITS and total <= best and nearest < stop:
                        bounds[node, 2] += 1.0
                        if bounds[node, 2] == 1 << (shift - _FAN_BITS):  # By now it has cost what this will.
                            under = slice(last + 1 - (1 << shift), last + 1)
                            bounds[node, 1] = _tight_head(series, tree, starts[under], before[under], width)
                            work += 1 << shift
                        if width == 1 and not len(tree):  # Far from the anchor, the quick floor can be much too low.
                            total = bounds[node, 1] + _cost(series, tree, nearest, stop, False)
                    bounds[node, 0] = max(total, bounds[node, 0]) if shift else total
                    if shift == 0 and total < best * (1.0 + TIE if last < chosen else 1.0 - TIE) + 1e-300 * (
                        last < chosen
                    ):
                        best = total
                        chosen = last
                if shift and bounds[node, 0] <= best * (1.0 + TIE):
                    node, shift = node << _FAN_BITS, shift - _FAN_BITS
                    continue
            while node > 1 and node & (fan - 1) == fan - 1:
                least = bounds[node, 0]
                for sibling in range(1, fan):
                    least = min(least, bounds[node - sibling, 0])
                node, shift = node >> _FAN_BITS, shift + _FAN_BITS
                bounds[node, 0] = max(bounds[node, 0], least)
            if node == 1:
                break
            node += 1
        totals[at] = best + penalty if chosen >= 0 else math.inf
        winners[at] = chosen
        winner = chosen if chosen >= 0 else winner
    place[LAYER], place[STOP] = place[LAYER] + 1, 0
    return work


@kernel(nogil=True)
def relax_layers(
    series: Grid,
    tree: Grid,
    cells: Indices,
    ends: Indices,
    totals: Floats,
    winners: Indices,
    bounds: Grid,
    width: int,
    min_length: int,
    penalty: float,
    place: Indices,
) -> int:
    """Layer j is `cells[ends[j]:ends[j + 1]]`, the places for pivot j. The first layer's totals are given.

    With only one layer, that feeds itself.
    """
    if len(ends) == 2:
        return _relax(
            series, tree, cells, totals, cells[1:], totals[1:], winners[1:], bounds, 1, min_length, penalty, place
        )
    work = 0
    while place[LAYER] < len(ends) - 1 and work <= _WORK_A_CALL:
        a = ends[place[LAYER] - 1]
        b = ends[place[LAYER]]
        c = ends[place[LAYER] + 1]
        work += _relax(
            series,
            tree,
            cells[a:b],
            totals[a:b],
            cells[b:c],
            totals[b:c],
            winners[b:c],
            bounds,
            width,
            min_length,
            0.0,
            place,
        )
        for at in range(b, b if place[STOP] else c):
            winners[at] += a
    return work


@kernel(nogil=True)
def polish(series: Grid, tree: Grid, cuts: Indices, reach: int, min_length: int) -> float:
    """Move each pivot downhill in ever smaller steps, and return the error. `cuts` has both ends too."""
    step = reach
    while step:
        for at in range(1, len(cuts) - 1):
            low = cuts[at - 1]
            high = cuts[at + 1]
            least = math.inf
            centre = cuts[at]
            for offset in range(-2, 3):
                cut = centre + offset * step
                if low + min_length <= cut <= high - min_length:
                    error = _cost(series, tree, low, cut, False) + _cost(series, tree, cut, high, False)
                    if error < least:
                        least = error
                        cuts[at] = cut
        step //= 2
    total = 0.0
    for at in range(1, len(cuts)):
        is_allowed = cuts[at] - cuts[at - 1] >= min_length
        total += _cost(series, tree, cuts[at - 1], cuts[at], False) if is_allowed else math.inf
    return total


@kernel()
def fit_lines(series: Grid, tree: Grid, taken_out: float, cuts: Indices, lines: Grid) -> None:
    """A row of slope, intercept and error for each segment."""
    for at in range(len(lines)):
        if len(tree):
            slope, lines[at, 1], lines[at, 2] = span_line(series, tree, cuts[at], cuts[at + 1])
            lines[at, 0] = slope + taken_out
        else:
            lines[at, 0], lines[at, 1], lines[at, 2] = fit_line(series, 0, taken_out, cuts[at], cuts[at + 1])


@kernel(nogil=True)
def fill_sums(series: Grid, slope: float) -> None:
    sum_whole(series, slope)
