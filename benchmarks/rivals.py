"""The usual trend detectors, for comparison. Each returns rows of (index, direction, pivot), alternating."""

import numba
import numpy as np

Alerts = list[tuple[int, int, int]]


@numba.njit
def cusum(prices: np.ndarray, height: float, allowance: float) -> Alerts:
    """Page's CUSUM on returns; the pivot is where the sum was last zero."""
    alerts, direction = [(0, 0, 0)], 0
    up = down = 0.0
    low = high = 0
    for at in range(1, len(prices)):
        move = prices[at] - prices[at - 1]
        up, down = max(up + move - allowance, 0.0), max(down - move - allowance, 0.0)
        low, high = (at if up == 0.0 else low), (at if down == 0.0 else high)
        if up > height and direction != 1:
            direction, down, high = 1, 0.0, at
            alerts.append((at, 1, low))
        elif down > height and direction != -1:
            direction, up, low = -1, 0.0, at
            alerts.append((at, -1, high))
    return alerts[1:]


def zigzag(prices: np.ndarray, height: float) -> Alerts:
    """A reversal of `height` from the last extreme, which is the pivot: CUSUM with no allowance."""
    return cusum(prices, height, 0.0)


def crossover(prices: np.ndarray, slow: float) -> Alerts:
    """A moving average crosses one four times as long; the pivot is the extreme since the last crossing."""
    fast_length, slow_length = max(int(slow / 4), 1), int(slow)
    totals, at = np.concatenate([[0.0], np.cumsum(prices)]), np.arange(1, len(prices) + 1)
    fast, slow_mean = (
        (totals[at] - totals[np.maximum(at - length, 0)]) / np.minimum(at, length)
        for length in (fast_length, slow_length)
    )
    sides, alerts, last = np.sign(fast - slow_mean), [], 0
    for index in np.flatnonzero((sides[1:] != sides[:-1]) & (sides[1:] != 0)) + 1:
        side = int(sides[index])
        alerts.append((int(index), side, last + int(np.argmin(side * prices[last : index + 1]))))
        last = int(index)
    return alerts
