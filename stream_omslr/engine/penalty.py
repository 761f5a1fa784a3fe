"""The price of one more segment, in squared price units."""

import numbers
from typing import Any

import numpy as np

from ..compiler.records import Floats
from ..errors import UsageError

AUTO = "auto"
_LENGTH = 100  # Of the segments that `auto` gives on a random walk.
_LAG = 8  # Over this many points, the bounce between bid and ask counts for little.


def checked_penalty(penalty: Any) -> Any:
    if isinstance(penalty, str) and penalty == AUTO:
        return AUTO
    if isinstance(penalty, bool) or not isinstance(penalty, numbers.Real) or not 0 <= float(penalty) <= 1e200:
        raise UsageError(f'penalty must be a number from 0 to 1e200, or "{AUTO}", not {penalty!r:.40}')
    return float(penalty)


def penalty_from_noise(prices: Floats) -> float:
    """0 if the prices lie on a line. A walk whose moves have variance v gets segments of L points from v L^2 / 40."""
    lag = max(min(_LAG, len(prices) // 8), 1)
    moves = prices[lag:] - prices[:-lag]
    bends = (moves[lag:] - moves[:-lag]) ** 2  # A steady trend is no noise.
    bends[bends <= (1e-13 * prices[lag:-lag]) ** 2] = 0.0
    if not bends.any():
        return 0.0
    most = 10 * np.quantile(bends, 0.9) or np.inf  # Nor is a bad print.
    return float(np.minimum(bends, most).mean() / (2 * lag) * _LENGTH**2 / 40)
