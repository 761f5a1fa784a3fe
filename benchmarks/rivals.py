"""The usual trend detectors, for comparison. Each takes a level, which sets its rate, and a shape.

They return rows of (index, direction, pivot), alternating in direction, and expect prices whose moves have size 1.
"""

from collections.abc import Callable

import numba
import numpy as np

Alerts = list[tuple[int, int, int]]
Detector = Callable[[np.ndarray], Alerts]


@numba.njit
def cusum(prices: np.ndarray, height: float, allowance: float) -> Alerts:
    """Page's CUSUM on returns; the pivot is where the sum was last zero. With no allowance it is a ZigZag."""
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


@numba.njit
def live_zigzag(prices: np.ndarray, height: float, memory: float) -> Alerts:
    """It is told no scale: its height is in moves as measured over the last `memory` points."""
    alerts, direction, low, high, variance = [(0, 0, 0)], 0, 0, 0, 0.0
    for at in range(1, len(prices)):
        steps = min(at, 20)  # Over several points, so that bounce counts little.
        variance += ((prices[at] - prices[at - steps]) ** 2 / steps - variance) / min(at, memory)
        low, high = (at if prices[at] <= prices[low] else low), (at if prices[at] >= prices[high] else high)
        if at >= 10 and direction != 1 and prices[at] - prices[low] > height * variance**0.5:
            direction, high = 1, at
            alerts.append((at, 1, low))
        elif at >= 10 and direction != -1 and prices[high] - prices[at] > height * variance**0.5:
            direction, low = -1, at
            alerts.append((at, -1, high))
    return alerts[1:]


@numba.njit
def crossover(prices: np.ndarray, band: float, spans: tuple[int, int]) -> Alerts:
    """A fast exponential average passes a slow one by `band`; the pivot is the extreme since the last alert."""
    alerts, direction, last = [(0, 0, 0)], 0, 0
    fast = slow = prices[0]
    for at in range(len(prices)):
        fast += (prices[at] - fast) * 2 / (spans[0] + 1)
        slow += (prices[at] - slow) * 2 / (spans[1] + 1)
        side = 1 if fast - slow > band else -1 if slow - fast > band else direction
        if side != direction:
            alerts.append((at, side, last + np.argmin(side * prices[last : at + 1])))
            direction, last = side, at
    return alerts[1:]


RIVALS = {
    "ZigZag": (cusum, [0.0]),
    "ZigZag, live": (live_zigzag, [300.0, 10_000.0]),
    "CUSUM": (cusum, [0.02, 0.05, 0.1, 0.2, 0.4]),
    "Moving averages": (crossover, [(fast, slow) for fast in (1, 5, 20) for slow in (25, 50, 100, 200, 400)]),
}


def alerts_per_thousand(detector: Detector, walks: list[np.ndarray]) -> float:
    return 1000 * sum(len(detector(walk)) for walk in walks) / sum(map(len, walks))


def forms_of(name: str, rate: float, walks: list[np.ndarray]) -> list[Detector]:
    """The rival in each of its shapes, at the level that gives this rate on these driftless walks."""
    rival, shapes = RIVALS[name]

    def at(level: float, shape: object) -> Detector:
        return lambda prices: rival(prices, level, shape)

    forms = []
    for shape in shapes:
        loose, strict = 0.01, 300.0
        while strict > 1.002 * loose:
            level = (loose * strict) ** 0.5
            loose, strict = (level, strict) if alerts_per_thousand(at(level, shape), walks) > rate else (loose, level)
        forms.append(at(strict, shape))
    return forms
