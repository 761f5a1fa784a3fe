"""False alarms, delay and pivot error of the alerts, beside the usual detectors."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from stream_omslr import Trend, TrendDetector

from .common import prices, table
from .rivals import Alerts, crossover, cusum, zigzag

Detector = Callable[[np.ndarray], Alerts]
LEG = 400


def ours(series: np.ndarray, false_alarms: float = 2.0) -> Alerts:
    update = TrendDetector(false_alarms).update
    trends = [event for price in series.tolist() for event in update(price) if isinstance(event, Trend)]
    return [(t.index, 1 if t.direction == "up" else -1, t.pivot_index) for t in trends if t.direction != "flat"]


def driftless_moves(points: int) -> Iterator[tuple[str, np.ndarray]]:
    random = np.random.default_rng(1)
    yield "Gaussian", random.normal(size=points)
    yield "fat-tailed (t, 3 degrees)", random.standard_t(3, points)
    clustered, variance = random.normal(size=points).tolist(), 1.0
    for at, shock in enumerate(clustered):
        clustered[at] = shock * variance**0.5
        variance = 0.01 + 0.1 * clustered[at] ** 2 + 0.89 * variance
    yield "volatility-clustered (GARCH 0.1, 0.89)", np.array(clustered)
    for unchanged in 0.8, 0.9, 0.95:
        moves = random.choice([-1.0, 1.0], points) * (random.random(points) > unchanged)
        yield f"{unchanged:.0%} unchanged", moves
    for wanted, length in ("BTC minutes", 45_000), ("BTC trades", points), ("SPY trades", points), ("Brent days", 9900):
        name, series = prices(wanted, length)
        yield f"{name}, random signs", np.resize(np.diff(np.log(series)), points) * random.choice([-1, 1], points)


def false_alarm_rows(points: int = 300_000) -> Iterator[list[str]]:
    for name, moves in driftless_moves(points):
        yield [name, *(f"{1000 * len(ours(moves.cumsum(), rate)) / points:.2f}" for rate in (0.5, 2, 10))]


def tuned(rival: Callable[[np.ndarray, float], Alerts], rate: float) -> float:
    """The rival's setting that gives this rate on a Gaussian walk of unit moves."""
    walk, low, high = np.random.default_rng(2).normal(size=1_000_000).cumsum(), 1.0, 4000.0
    for _ in range(16):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if 1000 * len(rival(walk, middle)) / len(walk) > rate else (low, middle)
    return high


def detectors(rate: float) -> dict[str, Detector]:
    """The rivals are told the true size of a move, which our detector has to learn."""
    rivals = {
        "ZigZag": zigzag,
        "moving averages": crossover,
        "CUSUM": lambda series, height: cusum(series, height, 0.1),
    }
    settings = {name: tuned(rival, rate) for name, rival in rivals.items()}
    return {"stream-omslr": partial(ours, false_alarms=rate)} | {
        name: lambda series, name=name: rivals[name](series, settings[name]) for name in rivals
    }


def turn(seed: int, slope: float, noise: float, accumulates: bool) -> np.ndarray:
    """A fall and a rise of LEG points each, scaled so that the noise in a move has size 1."""
    shocks = np.random.default_rng(seed).normal(0, noise, 2 * LEG)
    series = slope * np.abs(np.arange(2 * LEG) - LEG) + (shocks.cumsum() if accumulates else shocks)
    return series / (noise if accumulates else noise * 2**0.5)


def score(detector: Detector, runs: list[np.ndarray]) -> list[str]:
    """Median delay and pivot error of the first up alert after the turn. A miss counts as infinite."""
    delays, errors, alerts = [], [], 0
    for series in runs:
        found = detector(series)
        alerts += len(found)
        index, _, pivot = next((row for row in found if row[0] >= LEG and row[1] == 1), (np.inf, 0, np.inf))
        delays.append(index - LEG)
        errors.append(abs(pivot - LEG))
    missed = np.isinf(delays).mean()
    return [f"{np.median(delays):.0f}", f"{np.median(errors):.0f}", f"{missed:.0%}", f"{alerts / len(runs):.2f}"]


def turn_rows(runs: int = 300) -> Iterator[list[str]]:
    contenders = detectors(2.0)
    cases = [(0.05, 0.5, False), (0.02, 0.5, False), (0.2, 0.5, False), (0.1, 1, True), (0.2, 1, True), (0.5, 1, True)]
    for slope, noise, accumulates in cases:
        series = [turn(seed, slope, noise, accumulates) for seed in range(runs)]
        case = f"walk, drift ±{slope}" if accumulates else f"line, slope ±{slope}, noise {noise}"
        for name, detector in contenders.items():
            yield [case, name, *score(detector, series)]


def main() -> None:
    table("Alerts per 1,000 driftless points", ["Walk", "set to 0.5", "set to 2", "set to 10"], false_alarm_rows())
    table("One turn", ["Series", "Detector", "Delay", "Pivot error", "Missed", "Alerts (2 is right)"], turn_rows())
