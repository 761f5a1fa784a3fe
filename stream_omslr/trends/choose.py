"""Choosing k for a picture of a series."""

import numpy as np

from ..engine.layout import Floats
from .path import SPAN

HOW = "each segment must remove more error than noise alone would"


def choose_k(prices: Floats, sse_curve: Floats) -> int:
    """The k with the least `sse` plus a penalty a segment.

    The penalty is what bounce can gain from a cut by chance (as in BIC), plus the error that the random-walk part
    leaves in an eighth of the series. So a noisy line gets one segment, a V two and a random walk about five.
    """
    n = len(prices)
    if len(sse_curve) < 2 or n < 8:
        return 1
    walk, bounce = _noise(prices)
    penalty = 5.0 * bounce * np.log(n) + walk * (n / 8) ** 2 / 5
    return int(np.argmin(sse_curve + penalty * np.arange(len(sse_curve)))) + 1


def _noise(prices: Floats) -> tuple[float, float]:
    fine = _robust_mean(np.diff(prices, 2) ** 2) / 2
    span = min(SPAN, len(prices) // 6)
    if span < 2:
        return fine, 0.0
    means = np.convolve(prices - np.median(prices), np.full(span, 1 / span), "valid")
    coarse = _robust_mean((means[2 * span :] - 2 * means[span:-span] + means[: -2 * span]) ** 2)
    walk = min(max((coarse - 2 * fine / span) / (span - 1 / span), 0.0), fine)
    return walk, (fine - walk) / 3


def _robust_mean(squares: Floats) -> float:
    """A mean that a bad print or a gap cannot dominate."""
    moving = squares[squares > 0]
    return float(np.minimum(squares, 25 * np.median(moving)).mean()) if len(moving) > len(squares) / 100 else 0.0
