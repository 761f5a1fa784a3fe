"""Segment errors over any x and with any weights. It is slower than prefix sums, but a spike costs it no precision."""

import numpy as np

from ...compiler.loading import Kernels
from ...compiler.records import Floats, Grid

SPAN_FIELDS = 7
# Rows of `points`. An x is the sum of two floats, which holds any 64-bit number; Y is the price less a line.
X_HIGH, X_LOW, Y, PRICES, WEIGHT, POINT_ROWS = range(6)

kernels = Kernels("engine.solver.kernels.cost_tree")


def cost_tree(prices: Floats, x: Grid | None, weights: Floats | None, level: float, slope: float) -> tuple[Grid, Grid]:
    """The points and their tree. The line that is taken out changes no error, and leaves smaller numbers."""
    points = np.empty((POINT_ROWS, len(prices)))
    tree = np.empty((len(prices), SPAN_FIELDS))
    points[X_HIGH], points[X_LOW] = (np.arange(len(prices)), 0.0) if x is None else x
    points[PRICES] = prices
    points[WEIGHT] = 1.0 if weights is None else weights
    kernels.fill_tree(points, tree, level, slope)
    return points, tree
