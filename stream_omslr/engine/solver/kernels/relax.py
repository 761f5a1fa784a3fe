"""The recurrence on chosen positions only: each stop takes the least of `before[start] + cost(start, stop)`.

As in the table, a start's total never falls as the stop moves on, so a tree of stale totals says which to price.
"""

import math

from ....compiler.kernels.marks import inlined, kernel, outlined
from ....compiler.records import Floats, Grid, Indices
from ...kernels.column import TIE
from ...kernels.sums import cost_floor, fit_line, precise_cost, sum_whole
from .cost_tree import span_line

_FAN_BITS = 2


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
    """Row 0 has each node's stale total, and row 1 the least `before` under it."""
    while leaf:
        bounds[leaf, 0], bounds[leaf, 1] = min(bounds[leaf, 0], value), min(bounds[leaf, 1], value)
        leaf >>= _FAN_BITS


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
) -> int:
    """Positions are the first of `width` each, and a segment costs at least what lies between its two cells.

    `totals` come in as limits, and go out as infinity where no start is under the limit. Returns the costs priced.
    """
    depth = 0
    while 1 << depth < len(starts):
        depth += _FAN_BITS
    leaves, fan = 1 << depth, 1 << _FAN_BITS
    for node in range(1, leaves + min(len(starts) + fan, leaves)):
        bounds[node, 0] = bounds[node, 1] = math.inf
    admitted, winner, work = 0, -1, 0
    for at in range(len(stops)):
        stop, best = stops[at], totals[at]
        while admitted < len(starts) and starts[admitted] + min_length < stop + width:
            _admit(bounds, leaves + admitted, before[admitted])
            admitted += 1
        chosen, previous = -1, winner
        if previous >= 0:
            total = before[previous] + _cost(series, tree, min(starts[previous] + width - 1, stop), stop, width > 1)
            bounds[leaves + previous, 0] = total
            if total < best:
                best, chosen = total, previous
        node, shift = 1, depth
        while True:
            last = ((node + 1) << shift) - 1 - leaves
            if bounds[node, 0] <= best * (1.0 + TIE if last - (1 << shift) < chosen else 1.0 - TIE) and (
                bounds[node, 0] < best or last - (1 << shift) + 1 < chosen
            ):
                if last < admitted and (shift or last != previous):
                    work += 1
                    nearest = min(starts[last] + width - 1, stop)
                    total = bounds[node, 1] + _cost(series, tree, nearest, stop, width > 1 or shift > 0)
                    bounds[node, 0] = max(total, bounds[node, 0]) if shift else total
                    if shift == 0 and total < best * (1.0 + TIE if last < chosen else 1.0 - TIE) + 1e-300 * (
                        last < chosen
                    ):
                        best, chosen = total, last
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
        totals[at], winners[at] = (best + penalty if chosen >= 0 else math.inf), chosen
        winner = chosen if chosen >= 0 else winner
    return work + len(stops)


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
) -> int:
    """Layer j is `cells[ends[j]:ends[j + 1]]`, the places for pivot j. The first layer's totals are given."""
    work = 0
    for layer in range(1, len(ends) - 1):
        a, b, c = ends[layer - 1], ends[layer], ends[layer + 1]
        work += _relax(
            series, tree, cells[a:b], totals[a:b], cells[b:c], totals[b:c], winners[b:c], bounds, width, min_length, 0.0
        )
        for at in range(b, c):
            winners[at] += a
    return work


@kernel(nogil=True)
def relax_penalised(
    series: Grid,
    tree: Grid,
    cells: Indices,
    totals: Floats,
    winners: Indices,
    bounds: Grid,
    min_length: int,
    penalty: float,
) -> None:
    """One layer that feeds itself."""
    _relax(series, tree, cells, totals, cells[1:], totals[1:], winners[1:], bounds, 1, min_length, penalty)


@kernel(nogil=True)
def polish(series: Grid, tree: Grid, cuts: Indices, reach: int, min_length: int) -> float:
    """Move each pivot downhill in ever smaller steps, and return the error. `cuts` has both ends too."""
    step = reach
    while step:
        for at in range(1, len(cuts) - 1):
            low, high, least = cuts[at - 1], cuts[at + 1], math.inf
            centre = cuts[at]
            for offset in range(-2, 3):
                cut = centre + offset * step
                if low + min_length <= cut <= high - min_length:
                    error = _cost(series, tree, low, cut, False) + _cost(series, tree, cut, high, False)
                    if error < least:
                        least, cuts[at] = error, cut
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
