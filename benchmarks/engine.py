"""The engine against mvsr, ruptures and a plain NumPy column. Every rival's answer is compared with ours."""

from collections.abc import Iterator
from functools import partial

import mvsr
import numpy as np
import ruptures

from stream_omslr import StreamingOMSLR

from .common import prices, seconds, table


def extend(series: np.ndarray, k: int = 10) -> float:
    engine = StreamingOMSLR(k)
    engine.extend(series)
    return engine.sse_curve()[-1]


def append(series: np.ndarray) -> float:
    engine = StreamingOMSLR(10)
    for price in series.tolist():
        engine.append(price)
    return engine.sse_curve()[-1]


def numpy_column(series: np.ndarray, k: int = 10) -> float:
    """One O(Kn) column a tick: shared costs, tables for the divisions, no allocation of the big block."""
    n, y = len(series), series - series[0]
    total, squares, moment = (np.concatenate([[0], np.cumsum(terms)]) for terms in (y, y * y, np.arange(n) * y))
    lengths = np.arange(n, 1, -1.0)
    per_length, per_spread, half = 1 / lengths, 12 / (lengths**3 - lengths), (lengths + 1) / 2
    best, starts = np.full((k + 1, n + 1), np.inf), np.zeros((k, n + 1), np.intp)
    best[0, 0], scratch, rows = 0, np.empty(k * n), np.arange(k)
    for stop in range(2, n + 1):
        m, tail = stop - 1, slice(n - stop, None)
        sums = total[stop] - total[:m]
        tilt = moment[stop] - moment[:m] - (stop - half[tail]) * sums
        costs = squares[stop] - squares[:m] - sums * sums * per_length[tail] - tilt * tilt * per_spread[tail]
        totals = np.add(best[:k, :m], costs, out=scratch[: k * m].reshape(k, m))
        starts[:, stop] = totals.argmin(axis=1)
        best[1:, stop] = totals[rows, starts[:, stop]]
    return best[k, n]


def error_of(series: np.ndarray, pivots: list[int]) -> float:
    return sum(np.polyfit(np.arange(len(part)), part, 1, full=True)[1].sum() for part in np.split(series, pivots))


def mvsr_batch(series: np.ndarray, k: int = 10) -> float:
    fit = mvsr.mvsr(np.arange(len(series), dtype=float), series, k, algorithm=mvsr.Algorithm.DP)
    return error_of(series, list(fit.starts[1:]))


def ruptures_batch(series: np.ndarray, k: int = 10) -> float:
    signal = np.column_stack([series, np.ones(len(series)), np.arange(len(series))])
    return error_of(series, ruptures.Dynp(model="linear", min_size=2, jump=1).fit(signal).predict(k - 1)[:-1])


def race(title: str, series: np.ndarray, rival, *ours, rounds: int = 3) -> list[str]:
    answers = []
    for job in ours:
        job(series[:1000])
    jobs = (partial(job, series) for job in ours)
    theirs, *best = seconds(lambda: answers.append(rival(series)), *jobs, repeats=rounds)
    optimum = ours[0](series)
    if optimum > answers[0] + 1e-6 * max(optimum, 1):
        raise SystemExit(f"{title}: the rival found a better partition, {answers[0]} against {optimum}")
    agrees = "yes" if abs(answers[0] - optimum) <= 1e-6 * max(optimum, 1) else f"no, {answers[0] / optimum - 1:+.1%}"
    per_tick = " / ".join(f"{1e6 * time / len(series):.2f}" for time in best)
    return [title, per_tick, " / ".join(f"{theirs / time:,.{int(theirs < 20 * time)}f}x" for time in best), agrees]


def race_rows() -> Iterator[list[str]]:
    for wanted in "BTC minutes", "BTC trades":
        name, series = prices(wanted, 20_000)
        yield race(f"20,000 {name}, against mvsr", series, mvsr_batch, extend)
        yield race(f"20,000 {name}, against NumPy: `extend` / `append`", series, numpy_column, extend, append)
    name, series = prices("S&P minutes", 1560)
    yield race(f"1,560 {name}, K = 200, against mvsr", series, partial(mvsr_batch, k=200), partial(extend, k=200))
    yield race(f"400 {name}, against ruptures", series[:400], ruptures_batch, extend, rounds=2)
    noise, steps = np.random.default_rng(0).normal(size=10_000), np.arange(10_000)
    awkward = {"constant": np.full(10_000, 7.5), "white noise": noise, "alternating": steps % 2.0}
    for name, series in awkward.items():
        yield race(f"10,000 {name}, against NumPy", series, numpy_column, extend)
    steep = 1e3 * steps[:3000] + 1e-3 * noise[:3000]
    ours, theirs = seconds(partial(extend, steep), partial(numpy_column, steep), repeats=3)
    verdict = "yes" if np.isclose(numpy_column(steep), extend(steep)) else "no: float64 fails"
    yield [
        "3,000 on a steep line with little noise, against NumPy",
        f"{ours / 3e-3:.2f}",
        f"{theirs / ours:.1f}x",
        verdict,
    ]


def growth_rows() -> Iterator[list[str]]:
    for wanted in "BTC trades", "SPY trades":
        name, series = prices(wanted, 200_000)
        *parts, whole = seconds(*(partial(extend, part) for part in (*np.split(series, 10), series)))
        yield [name, f"{whole / 0.2:.2f}", f"{whole / 10 / parts[0]:.2f}", f"{whole / sum(parts):.2f}"]


def main() -> None:
    table("Streaming a whole series, K = 10 unless said", ["Case", "µs a tick", "Speed-up", "Same error"], race_rows())
    header = ["Series", "µs a tick at 200,000", "Over the first 20,000", "Over the mean of all ten"]
    table("Time a tick at 200,000 points over that at 20,000", header, growth_rows())
