"""The best broken line: against pwlf, and how far its proof reaches."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np
import pwlf

from stream_omslr import segment

from .common import prices, seconds, table, walk

REAL = "BTC minutes", "Brent days", "BTC trades", "SPY trades"


def timed(job):
    began = time.perf_counter()
    return job(), time.perf_counter() - began


def by_pwlf(series: np.ndarray, k: int) -> float:
    model = pwlf.PiecewiseLinFit(np.arange(len(series)), series, seed=0)
    model.fit(k)
    return model.ssr


def pwlf_rows() -> Iterator[list[str]]:
    """One run each, since pwlf's takes minutes."""
    cases = [(name, points, 5) for points in (1000, 60) for name in REAL] + [("Brent days", 1000, 10)]
    for wanted, points, k in cases:
        name, series = prices(wanted, points)
        (fit, ours), (error, theirs) = (
            timed(partial(segment, series, k, continuous=True)),
            timed(partial(by_pwlf, series, k)),
        )
        excess = [f"{error / fit.sse - 1:+.2%}"]
        yield [f"{points:,} {name}, K = {k}", f"{1e3 * ours:.1f}", f"{theirs / ours:,.0f}x", *excess]


def reach_rows() -> Iterator[list[str]]:
    for points, k in (1000, 10), (20_000, 10), (1000, 30), (20_000, 30):
        cells = []
        for wanted in REAL:
            fit, spent = timed(partial(segment, prices(wanted, points)[1], k, continuous=True))
            cells.append(f"{spent:.2f}" + ("" if fit.is_exact else f", within {fit.sse / fit.lower_bound - 1:.0%}"))
        yield [f"{points:,} points, K = {k}", *cells]


def unproved_rows() -> Iterator[list[str]]:
    """Stretches of real series, with a hundredth of the budget and with as much as a proof needs."""
    stretches = [each for name in REAL for each in np.split(prices(name, 9000)[1], 3)]
    for k in 10, 20:
        pairs = [[segment(each, k, continuous=True, effort=e) for e in (0.01, 3)] for each in stretches]
        excess = [hasty.sse / best.sse - 1 for hasty, best in pairs if best.is_exact and not hasty.is_exact]
        joined = [segment(each, k).joined().sse / best.sse for each, (_, best) in zip(stretches, pairs, strict=True)]
        shown = f"{np.median(excess):.2%} / {max(excess):.2%}", f"{min(joined):.1f} to {max(joined):.1f}"
        yield [str(k), str(len(excess)), *shown]


def long_rows() -> Iterator[list[str]]:
    for name, series in ("on a walk", walk(10**6)), prices("BTC trades", 350_000), prices("SPY trades", 250_000):
        fit = segment(series, 10, continuous=True)
        joined, separate = seconds(
            partial(segment, series, 10, continuous=True), partial(segment, series, 10), repeats=3
        )
        yield [
            f"{len(series):,} {name}",
            f"{joined:.2f}",
            f"{joined / separate:.0f}",
            f"{fit.sse / fit.lower_bound - 1:.2%}",
        ]


def pegged_rows() -> Iterator[list[str]]:
    def job(points: int, spike: float, has_x: bool):
        random = np.random.default_rng(0)
        series = 1 + 1e-4 * random.integers(0, 2, points) + spike * (np.arange(points) == points // 3)
        return partial(segment, series, penalty="auto", x=random.random(points).cumsum() if has_x else None)

    for name, *case in ("Pegged", 0, False), ("With a bad print", 1000, False), ("Over an uneven x", 0, True):
        short, long = seconds(job(10**5, *case), job(10**6, *case), repeats=2)
        yield [name, f"{long:.2f}", f"{long / short:.1f}"]


def main() -> None:
    segment(walk(6000), 3, continuous=True)
    table("Seconds to a proof", ["Case", *REAL], reach_rows())
    header = ["K", "Unproved lines", "Above the best: median / worst", "`joined()`, over the best"]
    table("3,000 real points with a hundredth of the budget", header, unproved_rows())
    table("Long series, K = 10", ["Series", "Seconds", "Over `segment`", "At most above the best"], long_rows())
    table("A penalty on noise", ["Series", "Seconds for a million points", "Over 100,000"], pegged_rows())
    header = ["Case", "Our ms", "Speed-up", "pwlf's error, above ours"]
    table("Against pwlf's `fit`", header, pwlf_rows())
