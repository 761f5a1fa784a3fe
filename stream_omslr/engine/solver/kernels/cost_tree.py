"""The summary of any run of points, from summaries that merge with no subtraction of large sums."""

import numpy as np

from ....compiler.kernels.decorators import inlined, kernel, outlined
from ....compiler.records import Grid
from ...kernels.double_double import exact_sum, scale, subtract
from ...kernels.sums import EPSILON
from ..cost_tree import PRICES, SPAN_FIELDS, WEIGHT, X_HIGH, X_LOW, Y

# The first point, the weight, the means of x and y from the first point, x's squares about its mean, slope and error.
Span = tuple[float, float, float, float, float, float, float]
EMPTY = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@inlined
def run_between(points: Grid, left: int, right: int) -> float:
    a = np.uint64(left)
    b = np.uint64(right)
    return (points[X_HIGH, b] - points[X_HIGH, a]) + (points[X_LOW, b] - points[X_LOW, a])


@inlined
def merged(points: Grid, a: Span, b: Span) -> Span:
    """The new error is how much three slopes disagree: each part's, and the one between their centres."""
    if a[1] == 0.0 or b[1] == 0.0:
        return b if a[1] == 0.0 else a
    left = int(a[0])
    right = int(b[0])
    count = a[1] + b[1]
    run = run_between(points, left, right) + (b[2] - a[2])
    rise = (points[Y, np.uint64(right)] - points[Y, np.uint64(left)]) + (b[3] - a[3])
    share = b[1] / count
    weight = a[1] * share
    spread = a[4] + b[4] + weight * run * run
    slope = 0.0
    added = weight * rise * rise
    if spread > 0.0:
        own_a = a[4] / spread
        own_b = b[4] / spread
        slope = own_a * a[5] + own_b * b[5] + weight * run * rise / spread
        added = own_a * b[4] * (a[5] - b[5]) ** 2
        added += weight * (own_a * (a[5] * run - rise) ** 2 + own_b * (b[5] * run - rise) ** 2)
    return a[0], count, a[2] + share * run, a[3] + share * rise, spread, slope, a[6] + b[6] + added


@inlined
def span_in(rows: Grid, row: int) -> Span:
    at = np.uint64(row)
    return rows[at, 0], rows[at, 1], rows[at, 2], rows[at, 3], rows[at, 4], rows[at, 5], rows[at, 6]


@inlined
def keep_span(rows: Grid, row: int, span: Span) -> None:
    for field in range(SPAN_FIELDS):
        rows[np.uint64(row), field] = span[field]


@inlined
def _node(points: Grid, tree: Grid, at: int) -> Span:
    """Node `at` has the children 2 at and 2 at + 1. Those past the tree are single points."""
    if at >= len(tree):
        return float(at - len(tree)), points[WEIGHT, at - len(tree)], 0.0, 0.0, 0.0, 0.0, 0.0
    return span_in(tree, at)


@kernel(nogil=True)
def fill_tree(points: Grid, tree: Grid, level: float, slope: float) -> None:
    for at in range(len(tree)):
        line = scale(exact_sum(points[X_HIGH, at], points[X_LOW, at]), slope)
        points[Y, at] = subtract(exact_sum(points[PRICES, at], -level), line)[0]
    for at in range(len(tree) - 1, 0, -1):
        keep_span(tree, at, merged(points, _node(points, tree, 2 * at), _node(points, tree, 2 * at + 1)))


@outlined
def span_of(points: Grid, tree: Grid, start: int, stop: int) -> Span:
    left = right = EMPTY
    low = start + len(tree)
    high = stop + len(tree)
    while low < high:
        if low & 1:
            left = merged(points, left, _node(points, tree, low))
        if high & 1:
            right = merged(points, _node(points, tree, high - 1), right)
        low, high = (low + 1) >> 1, high >> 1
    return merged(points, left, right)


@inlined
def span_line(points: Grid, tree: Grid, start: int, stop: int) -> tuple[float, float, float]:
    """Slope, value at `start` and squared error, of Y."""
    _, weight, mean_x, mean_y, _, slope, error = span_of(points, tree, start, stop)
    rounding = 2.0 * EPSILON * max(abs(points[PRICES, start]), abs(points[PRICES, stop - 1]))
    return slope, points[PRICES, start] + (mean_y - slope * mean_x), error if error > weight * rounding**2 else 0.0
