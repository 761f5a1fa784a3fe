"""The current line: its slope beside a rolling regression's, its bends, and its cost."""

from collections.abc import Iterator

import numpy as np
import pandas

from stream_omslr import TrendDetector, features

from .common import prices, seconds, table
from .swings import markets

SPANS = (25, 50, 100)
# The noise's size, and whether it accumulates. Planted slopes are about 0.1 a point.
NOISES = {"Light noise": (0.2, False), "Heavy noise": (1.0, False), "A mild walk": (0.1, True)}
NOISES["A strong walk"] = (0.3, True)


def planted(span: int, noise: float, is_walk: bool, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Prices and their true slopes. A leg is from one to four spans long."""
    random = np.random.default_rng(seed)
    slopes = np.repeat(random.normal(0, 0.1, 200), random.integers(span, 4 * span, 200))
    shocks = random.normal(0, noise, len(slopes))
    return 1000 + slopes.cumsum() + (shocks.cumsum() if is_walk else shocks), slopes


def rolling_slopes(series: np.ndarray, length: int) -> np.ndarray:
    steps = np.arange(length) - (length - 1) / 2
    return np.concatenate([np.full(length - 1, np.nan), np.correlate(series, steps / (steps @ steps))])


def slope_rows() -> Iterator[list[str]]:
    for name, (noise, is_walk) in NOISES.items():
        cells = []
        for span in SPANS:
            series, truth = planted(span, noise, is_walk, span)
            ours = features(series, span=span)["line_slope"].to_numpy()
            errors = [(each - truth)[400:] for each in (ours, *(rolling_slopes(series, n) for n in range(3, 200)))]
            sizes = np.abs(errors).mean(axis=1), np.sqrt(np.square(errors).mean(axis=1))
            cells.append(" / ".join(f"{size[0] / size[1:].min():.2f}" for size in sizes))
        yield [name, *cells]


def bends_of(series: np.ndarray, span: int) -> list:
    return [event for event in TrendDetector(span=span).extend(series) if event.event == "bend"]


def bend_rows() -> Iterator[list[str]]:
    random = np.random.default_rng(0)
    groups = {"A random walk": [random.normal(size=200_000).cumsum()]}
    groups |= {name: [series[:100_000] for series in group] for name, group in markets().items()}
    for name, group in groups.items():
        counts = (sum(len(bends_of(series, span)) for series in group) for span in SPANS)
        yield [name, *(f"{count * span / sum(map(len, group)):.2f}" for count, span in zip(counts, SPANS, strict=True))]
    straight = 0.01 * np.arange(1_000_000) + random.normal(size=1_000_000)
    yield ["A noisy straight line: all bends in a million points", *(len(bends_of(straight, s)) for s in SPANS)]


def delay_rows() -> Iterator[list[str]]:
    for change in 1.0, 0.2, 0.05:
        cells = []
        for span in SPANS:
            found = []
            for seed in range(100):
                series = change * np.maximum(np.arange(900) - 600, 0) + np.random.default_rng(seed).normal(size=900)
                first = next(bend for bend in bends_of(series, span) if bend.index > 600)
                found.append((first.index - 600, abs(first.pivot_index - 600)))
            cells.append("{:.0f} / {:.0f}".format(*np.median(found, axis=0)))
        yield [f"{change:g}", *cells]


def same_start(span: int, rows: int = 1000) -> str:
    same = []
    for series in next(iter(markets().values())):
        whole = features(series, span=span)["line_start"].to_numpy()
        for end in range(rows, len(series), 5):
            (detector := TrendDetector(span=span, max_segments=1)).extend(series[end - rows : end])
            same.append(detector.line.start + end - rows == whole[end - 1])
    return f"{np.mean(same):.1%} of {len(same):,}"


def cost_rows() -> Iterator[list[str]]:
    random, steps = np.random.default_rng(0), np.arange(1_000_000.0)
    name, real = prices("BTC trades", 350_000)
    series = {"A walk": random.normal(size=len(steps)).cumsum(), name: real, "Constant": np.ones(len(steps))}
    series |= {"Straight": 0.1 * steps, "Straight, with noise": 0.1 * steps + random.normal(size=len(steps))}
    for name, values in series.items():
        given = pandas.Series(values)
        plain, lined = seconds(lambda given=given: features(given), lambda g=given: features(g, span=50), repeats=3)
        yield [name, f"{1e6 * lined / len(values):.2f}", f"{lined / plain:.2f}"]


def main() -> None:
    spans = [f"Span {span}" for span in SPANS]
    table("The slope's error over the best rolling regression's: mean / RMS", ["", *spans], slope_rows())
    table("The same start from 1,000 rows as from all", spans, [list(map(same_start, SPANS))])
    table("Bends in a span", ["", *spans], bend_rows())
    table("A change of slope, in noise a point: median delay / pivot error", ["Change", *spans], delay_rows())
    table("features(span=50)", ["", "µs a point", "Over features'"], cost_rows())
