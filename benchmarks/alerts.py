"""False alarms, delay and pivot error of the alerts, beside the usual detectors."""

from collections.abc import Iterator

import numpy as np

from stream_omslr import Trend, TrendDetector

from .common import prices, table
from .rivals import RIVALS, Alerts, Detector, forms_of

LEG = 400
TUNED = [name for name in RIVALS if "live" not in name]  # These series have one scale throughout.


def ours(series: np.ndarray, false_alarms: float = 2.0) -> Alerts:
    trends = [event for event in TrendDetector(false_alarms).extend(series) if isinstance(event, Trend)]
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
    """Each rival is told the true size of a move, and is shown in whichever of its shapes is quickest on that case."""
    walks = [np.random.default_rng(2).normal(size=1_000_000).cumsum()]
    contenders = {"stream-omslr": [ours]} | {name: forms_of(name, 2.0, walks) for name in TUNED}
    cases = [(0.05, 0.5, False), (0.02, 0.5, False), (0.2, 0.5, False), (0.1, 1, True), (0.2, 1, True), (0.5, 1, True)]
    for slope, noise, accumulates in cases:
        series = [turn(seed, slope, noise, accumulates) for seed in range(runs)]
        case = f"walk, drift ±{slope}" if accumulates else f"line, slope ±{slope}, noise {noise}"
        for name, forms in contenders.items():
            yield [case, name, *min((score(form, series) for form in forms), key=lambda row: float(row[0]))]


def main() -> None:
    table("Alerts per 1,000 driftless points", ["Walk", "set to 0.5", "set to 2", "set to 10"], false_alarm_rows())
    table("One turn", ["Series", "Detector", "Delay", "Pivot error", "Missed", "Alerts (2 is right)"], turn_rows())
