"""`segment` and `FinalSegments`: against mvsr's greedy method, our own table, and PELT."""

import pickle
from collections.abc import Iterator
from functools import partial

import mvsr
import numpy as np
from skchange.detectors import PELT
from skchange.interval_scorers import LinearTrendCost

from stream_omslr import FinalSegments, segment

from .common import prices, seconds, table, walk
from .engine import error_of, extend
from .releases import planted


def greedy_rows() -> Iterator[list[str]]:
    cases = [(*prices("BTC trades", 350_000), 10), (*prices("SPY trades", 250_000), 10), ("on a walk", walk(10**6), 10)]
    cases += [(f"on five lines of height {height}, under white noise", planted(height), 5) for height in (100, 10, 1)]
    for name, series, k in cases:
        greedy = partial(mvsr.mvsr, np.arange(len(series), dtype=float), series, k, algorithm=mvsr.Algorithm.GREEDY)
        excess = error_of(series, list(greedy().starts[1:])) / segment(series, k).sse - 1
        ours, theirs = seconds(partial(segment, series, k), greedy, repeats=3)
        yield [f"{len(series):,} {name}", f"{1e3 * ours:.1f}", f"{theirs / ours:.3g}x", f"{excess:+.1%}"]


def awkward_rows() -> Iterator[list[str]]:
    steps = np.arange(20_000)
    made = {"white noise": np.diff(walk(20_001)), "constant": 0 * steps + 7.5, "sawtooth": steps % 50.0}
    real = prices("BTC trades", 20_000), prices("BTC trades", 350_000), prices("SPY trades", 250_000)
    for (name, series), k in [*((each, 10) for each in made.items()), *((each, 40) for each in real)]:
        ours, by_table = seconds(partial(segment, series, k), partial(extend, series, k), repeats=3)
        yield [f"{len(series):,} {name}, K = {k}", f"{ours / by_table:.2f}"]


def pelt_rows() -> Iterator[list[str]]:
    """Its linear cost needs three points, so both sides use that."""
    for name, series in prices("BTC minutes", 20_000), ("on a walk", walk(20_000)):
        for length in 30, 100:
            penalty, column = np.diff(series).var() * length**2 / 40, (series - series[0])[:, None]
            ours = partial(segment, series, penalty=penalty, min_length=3)
            theirs = partial(PELT(LinearTrendCost(), penalty=penalty, min_segment_length=3).fit(column).predict, column)
            is_same = ours().pivots == list(theirs())
            mine, other = seconds(ours, theirs, repeats=3)
            yield [name, f"{ours().k}", f"{1e3 * mine:.1f}", f"{other / mine:.0f}x", "yes" if is_same else "no"]


def final_row() -> list[str]:
    def live(series: list[float]) -> None:
        stream = FinalSegments(250.0)
        for price in series:
            stream.append(price)

    def mean_state(series: np.ndarray) -> float:
        stream, sizes = FinalSegments(250.0), []
        for part in np.split(series, len(series) // 100):
            stream.extend(part)
            sizes.append(len(pickle.dumps(stream)))
        return np.mean(sizes)

    long = walk(10**6)
    short, whole = seconds(partial(live, long[: 10**5].tolist()), partial(live, long.tolist()), repeats=3)
    (at_once,), memory = seconds(lambda: FinalSegments(250.0).extend(long)), mean_state(long)
    figures = whole, at_once, whole / short / 10, memory / 1000, memory / mean_state(long[: 10**5])
    return [f"{figure:.2f}" for figure in figures]


def main() -> None:
    table("`segment` against mvsr's greedy, K = 10", ["Series", "ms", "Speed-up", "Greedy's error"], greedy_rows())
    table("`segment`'s time over the table's", ["Series", "Ratio"], awkward_rows())
    table("A penalty, on 20,000 points", ["Series", "k", "ms", "Over skchange's PELT", "Same pivots"], pelt_rows())
    header = ["µs an `append`", "µs in `extend`", "Time a tick, over 100,000's", "Mean state, kB", "Over 100,000's"]
    table("`FinalSegments` on a million points", header, [final_row()])
