"""How near the harness holds a streamed answer to the batch one."""

from ...compiler.records import Floats
from ...engine.reference import exact_segments, kernels
from ...engine.results import Segment

TOLERANCE = 1e-7


def other_line(part: Segment, prices: Floats, first: int) -> Segment | None:
    """The least-squares line of `part`'s prices, if its own is off that at either end. `first` is the first's index."""
    start = part.start - first
    stop = part.stop - first
    if kernels.is_off_line(prices, start, stop, part.slope, part.intercept, TOLERANCE):
        return exact_segments(prices[start:stop], [])[0]
    return None
