"""Running for ever: memory, the detector's cost, and pauses with many symbols."""

import gc
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import psutil
from omslr_connectors import Tick

from stream_omslr import Monitor, StreamingOMSLR, TrendDetector

from .common import prices, seconds, table


def megabytes(process: psutil.Process | None = None) -> float:
    return (process or psutil.Process()).memory_info().rss / 1e6


def apart(function, *arguments):
    """In a fresh process, so that one measurement's memory does not hide another's."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def memory_row() -> list[str]:
    monitor, random, level, sizes = Monitor(), np.random.default_rng(0), 0.0, []
    for block in range(200):
        for at, move in enumerate(random.normal(size=10_000).tolist(), 10_000 * block):
            level += move
            monitor.update(Tick("A", level, at * 10**9, at))
        sizes.append(megabytes())
    return [f"{sizes[19]:.1f}", f"{sizes[-1]:.1f}", f"{sizes[-1] / sizes[19]:.3f}"]


def cost_row() -> list[str]:
    name, series = prices("BTC minutes", 45_000)

    def feed(make, method: str, values=series.tolist()) -> None:  # noqa: B008
        take = getattr(make(), method)
        for price in values:
            take(price)

    detector, windowed, unbounded = seconds(
        partial(feed, TrendDetector, "update"),
        partial(feed, partial(StreamingOMSLR, window=1000), "append"),
        partial(feed, StreamingOMSLR, "append"),
        repeats=9,
    )
    return [name, f"{1e6 * detector / len(series):.2f}", f"{detector / windowed:.2f}", f"{detector / unbounded:.2f}"]


def in_step_row(count: int, rounds: int = 2000) -> list[str]:
    """Every symbol ticks once a round, so their windows all fill together."""
    monitor, random, symbols = Monitor(), np.random.default_rng(0), [f"S{number}" for number in range(count)]
    gc.freeze()  # As `watch` does.
    levels, before, most, times, pause = np.full(count, 1000.0), megabytes(), 0.0, [], 0.0
    for turn in range(rounds):
        levels += random.normal(size=count)
        ticks = [
            Tick(symbol, price, turn * 10**9 + at, turn + at)
            for at, (symbol, price) in enumerate(zip(symbols, levels.tolist(), strict=True))
        ]
        began = last = time.perf_counter()
        for tick in ticks:
            monitor.update(tick)
            now = time.perf_counter()
            pause, last = max(pause, now - last), now
        times.append(last - began)
        most = max(most, megabytes())
    usual, worst = np.median(times), max(times[1:])
    return [
        f"{count:,}",
        f"{count * rounds / sum(times):,.0f}",
        f"{1000 * (most - before) / count:.0f}",
        f"{1000 * pause:.1f}",
        f"{1000 * usual:.1f} / {1000 * worst:.1f} (round {times.index(worst)})",
        f"{worst / usual:.1f}",
    ]


def main() -> None:
    table("Memory of one symbol's monitor, MB", ["At 200,000 ticks", "At 2,000,000", "Ratio"], [apart(memory_row)])
    table(
        "The detector's cost",
        ["Series", "µs a tick", "Over the engine, same window", "Over the unbounded engine"],
        [cost_row()],
    )
    header = [
        "Symbols",
        "Ticks a second",
        "Peak kB a symbol",
        "Longest tick, ms",
        "Median / longest round, ms",
        "Ratio",
    ]
    table("Symbols in step", header, (apart(in_step_row, count) for count in (100, 1000, 10_000)))
