"""Corners between points against pwlf and piecewise-regression, and how often intervals cover what was planted."""

import time
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stream_omslr import segment

from .common import table

CURVES = 200
TRIALS = 2000
STUDENT = {30: 2.06, 100: 1.985, 300: 1.968}  # At 95%, by the number of points.
SLOPES = 1.0, -0.5


class Curve(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    k: int


def planted(seed: int) -> Curve:
    """20 to 200 points at random places, on 2 to 5 pieces, under noise of 1% to 10% of their range."""
    random = np.random.default_rng(seed)
    k = int(random.integers(2, 6))
    x = np.sort(random.uniform(0, 10, random.integers(20, 201)))
    corners = np.linspace(0, 10, k + 1) + np.pad(random.uniform(-3, 3, k - 1) / k, 1)
    line = np.interp(x, corners, random.normal(size=k + 1))
    return Curve(x, line + np.ptp(line) * random.uniform(0.01, 0.1) * random.normal(size=len(x)), k)


def ours(curve: Curve):
    return segment(curve.y, curve.k, x=curve.x, continuous=True, corners="anywhere")


def by_pwlf(curve: Curve) -> float:
    import pwlf

    model = pwlf.PiecewiseLinFit(curve.x, curve.y, seed=0)
    model.fit(curve.k)
    return model.ssr


def by_piecewise_regression(curve: Curve) -> float:
    """Infinite where it does not converge."""
    import piecewise_regression

    np.random.seed(0)
    results = piecewise_regression.Fit(curve.x, curve.y, n_breakpoints=curve.k - 1).get_results()
    return results["rss"] if results["converged"] else np.inf


def timed(job, curve: Curve):
    began = time.process_time()
    return job(curve), time.process_time() - began


def peer_rows() -> Iterator[list[str]]:
    """piecewise-regression takes seconds for each, so it gets a quarter of the curves."""
    ours(planted(0))
    for name, peer, count in ("pwlf", by_pwlf, CURVES), ("piecewise-regression", by_piecewise_regression, CURVES // 4):
        ratios, our_times, their_times, proved = [], [], [], 0
        for curve in map(planted, range(count)):
            fit, our_time = timed(ours, curve)
            error, their_time = timed(peer, curve)
            ratios.append(error / fit.sse)
            our_times.append(our_time)
            their_times.append(their_time)
            proved += fit.is_exact
        speed_ups = np.divide(their_times, our_times)
        shown = f"{sum(their_times) / sum(our_times):.0f}x", f"{np.median(speed_ups):.0f}x", f"{speed_ups.min():.0f}x"
        counts = count, sum(ratio >= 1 - 1e-7 for ratio in ratios), sum(ratio > 1.01 for ratio in ratios), proved
        yield [name, *map(str, counts), *shown]


def coverage(points: int, noise: float, jump: float, trials: int = TRIALS) -> tuple[float, float]:
    """Of the corner or jump, and of each slope within Student's t times its error. x runs from 0 to 10."""
    random = np.random.default_rng(points)
    x = np.linspace(0, 10, points)
    places = slopes = 0
    for _ in range(trials):
        place = random.uniform(4, 6)
        y = np.where(x < place, SLOPES[0] * (x - place), jump + SLOPES[1] * (x - place))
        how = {} if jump else {"continuous": True, "corners": "anywhere"}
        fit = segment(y + noise * random.normal(size=points), 2, x=x, **how)
        with warnings.catch_warnings(action="ignore"):
            ((low, high),) = fit.intervals()
            misses = np.abs(np.subtract([part.slope for part in fit.segments], SLOPES)) / fit.slope_errors
        places += low <= place <= high
        slopes += int((misses <= STUDENT[points]).sum())
    return places / trials, slopes / trials / 2


def coverage_rows() -> Iterator[list[str]]:
    for points in 30, 300:
        for noise in 0.2, 1.0:
            shares = (
                *coverage(points, noise, 0.0),
                *coverage(points, noise, 2 * noise),
                *coverage(points, noise, 6 * noise),
            )
            yield [str(points), f"{noise:g}", *(f"{share:.1%}" for share in shares)]


def main() -> None:
    header = ["Points", "Noise", "Corner", "Slopes", "A jump of 2 noises", "Slopes", "A jump of 6", "Slopes"]
    table(f"95% intervals that cover, of {TRIALS:,}", header, coverage_rows())
    header = ["Peer", "Curves", "Ours no worse", "Theirs 1% worse", "Ours proved", "Speed-up", "Median", "Least"]
    table("Planted curves", header, peer_rows())
