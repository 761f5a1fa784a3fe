"""Segment errors over any x, from a tree of summaries that merge with no subtraction of large sums.

It is slower than prefix sums, but a spike or a far-away x costs it no precision.
"""

from ....compiler.kernels.marks import inlined, kernel, outlined
from ....compiler.records import Grid
from ...kernels.double_double import exact_sum, scale, subtract
from ...kernels.sums import EPSILON
from ..one_shot import SPAN_FIELDS

# Rows of `points`. An x is the sum of two floats, which holds any 64-bit number; Y is the price less a steep line.
X_HIGH, X_LOW, Y, PRICES = 0, 1, 2, 3

# The first point, the count, the means of x and y from the first point, x's squares about its mean, slope and error.
Span = tuple[float, float, float, float, float, float, float]


@inlined
def _merged(points: Grid, a: Span, b: Span) -> Span:
    """The new error is how much three slopes disagree: each part's, and the one between their centres."""
    if a[1] == 0.0 or b[1] == 0.0:
        return b if a[1] == 0.0 else a
    left, right, count = int(a[0]), int(b[0]), a[1] + b[1]
    run = (points[X_HIGH, right] - points[X_HIGH, left]) + (points[X_LOW, right] - points[X_LOW, left]) + (b[2] - a[2])
    rise = (points[Y, right] - points[Y, left]) + (b[3] - a[3])
    share = b[1] / count
    weight = a[1] * share
    spread = a[4] + b[4] + weight * run * run
    slope, added = 0.0, weight * rise * rise
    if spread > 0.0:
        own_a, own_b = a[4] / spread, b[4] / spread
        slope = own_a * a[5] + own_b * b[5] + weight * run * rise / spread
        added = own_a * b[4] * (a[5] - b[5]) ** 2
        added += weight * (own_a * (a[5] * run - rise) ** 2 + own_b * (b[5] * run - rise) ** 2)
    return a[0], count, a[2] + share * run, a[3] + share * rise, spread, slope, a[6] + b[6] + added


@inlined
def _node(tree: Grid, at: int) -> Span:
    """Node `at` has the children 2 at and 2 at + 1. Those past the tree are single points."""
    if at >= len(tree):
        return float(at - len(tree)), 1.0, 0.0, 0.0, 0.0, 0.0, 0.0
    return tree[at, 0], tree[at, 1], tree[at, 2], tree[at, 3], tree[at, 4], tree[at, 5], tree[at, 6]


@kernel(nogil=True)
def fill_tree(points: Grid, tree: Grid, taken_out: float) -> None:
    for at in range(len(tree)):
        line = scale(exact_sum(points[X_HIGH, at], points[X_LOW, at]), taken_out)
        rest = subtract(exact_sum(points[PRICES, at], -points[PRICES, 0]), line)[0]
        points[Y, at] = rest if taken_out else points[PRICES, at]
    for at in range(len(tree) - 1, 0, -1):
        span = _merged(points, _node(tree, 2 * at), _node(tree, 2 * at + 1))
        for field in range(SPAN_FIELDS):
            tree[at, field] = span[field]


@outlined
def span_line(points: Grid, tree: Grid, start: int, stop: int) -> tuple[float, float, float]:
    """Slope, value at `start` and squared error, of Y."""
    left = right = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    low, high = start + len(tree), stop + len(tree)
    while low < high:
        if low & 1:
            left = _merged(points, left, _node(tree, low))
        if high & 1:
            right = _merged(points, _node(tree, high - 1), right)
        low, high = (low + 1) >> 1, high >> 1
    _, count, mean_x, mean_y, _, slope, error = _merged(points, left, right)
    rounding = 2.0 * EPSILON * max(abs(points[PRICES, start]), abs(points[PRICES, stop - 1]))
    return slope, points[PRICES, start] + (mean_y - slope * mean_x), error if error > count * rounding**2 else 0.0
