"""How near the harness holds a streamed answer to the batch one."""

import numpy as np

from ...compiler.records import Floats
from ...engine.reference import exact_segments
from ...engine.results import Segment

TOLERANCE = 1e-7


def other_line(part: Segment, prices: Floats) -> Segment | None:
    """The least-squares line of these prices, if `part`'s is off it at either end."""
    steps = np.arange(len(prices)) - (len(prices) - 1) / 2
    rises = prices - prices[0]
    slope = steps @ rises / (steps @ steps)
    start = prices[0] + (rises.mean() + slope * steps[0])
    allowed = TOLERANCE * np.abs(rises).max() + 1e-13 * abs(prices[0])
    if abs(part.intercept - start) <= allowed and abs(part.slope - slope) * len(prices) <= allowed:
        return None
    return exact_segments(prices, [])[0]
