"""This code against another installation of it, which OMSLR_PEER_PYTHON names. They take turns on the same jobs."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import pandas

from stream_omslr import StreamingOMSLR, backtest, features, scan, segment

from .common import prices, table, walk

ROUNDS = 3


class MovingAverages:
    def decide(self, market) -> float:
        closes = market.bars(200).close
        return 1.0 if closes[-50:].mean() > closes.mean() else 0.0


def extend(series: np.ndarray, k: int = 10) -> None:
    StreamingOMSLR(k).extend(series)


def append(series: list[float]) -> None:
    engine = StreamingOMSLR()
    for price in series:
        engine.append(price)


def command(*arguments: str, **variables: str) -> None:
    words = [sys.executable, "-P", "-m", "stream_omslr", *arguments]
    subprocess.run(words, check=True, capture_output=True, env=os.environ | variables)


def first_run() -> None:
    with tempfile.TemporaryDirectory() as cache:
        command("replay", "sample:wti", "--no-check", NUMBA_CACHE_DIR=cache)


def planted(height: float) -> np.ndarray:
    """Five lines that meet, whose corners vary by so many times the noise."""
    random = np.random.default_rng(0)
    line = np.interp(np.arange(100_000), np.linspace(0, 100_000, 6), height * random.normal(size=6))
    return line + random.normal(size=100_000)


def jobs(folder: Path) -> dict[str, Callable[[], object]]:
    minutes = prices("BTC minutes", 40_000)[1]
    trades = prices("BTC trades", 350_000)[1]
    random = np.random.default_rng(0)
    shares = pandas.DataFrame(100 * np.exp(0.01 * random.normal(size=(2500, 500)).cumsum(axis=0))).add_prefix("S")
    file = str(folder / "walk.csv")
    pandas.DataFrame({"price": np.round(walk(500_000), 2)}).to_csv(file, index=False)
    return {
        "extend, 20,000 BTC minutes": partial(extend, minutes[:20_000]),
        "extend, 20,000 BTC trades": partial(extend, trades[:20_000]),
        "extend, 1,560 S&P minutes, K = 200": partial(extend, prices("S&P minutes", 1560)[1], 200),
        "extend, 10,000 of white noise": partial(extend, random.normal(size=10_000)),
        "extend, 10,000 of a constant": partial(extend, np.ones(10_000)),
        "append, 20,000 BTC minutes": partial(append, minutes[:20_000].tolist()),
        "features, 350,000 BTC trades": partial(features, trades),
        "replay --no-check, 500,000 rows": partial(command, "replay", file, "--no-check"),
        "replay, 500,000 rows": partial(command, "replay", file),
        "segment, five lines of height 10": partial(segment, planted(10), 5),
        "segment, five lines of height 1": partial(segment, planted(1), 5),
        "backtest, moving averages": partial(backtest, minutes, MovingAverages),
        "scan, 500 symbols": partial(scan, shares),
        "A first run": first_run,
    }


def serve() -> None:
    """Print the seconds of each job that is named on standard input. A short one is tried several times."""
    with tempfile.TemporaryDirectory() as folder:
        known = jobs(Path(folder))
        print(";".join(known), flush=True)
        for line in sys.stdin:
            times: list[float] = []
            while sum(times) < 0.3:
                began = time.perf_counter()
                known[line.strip()]()
                times.append(time.perf_counter() - began)
            print(min(times), flush=True)


def rows(peer: str) -> Iterator[list[str]]:
    """Each Python imports its own package first, and then these benchmarks."""
    root = str(Path(__file__).parent.parent)
    script = f"import sys, stream_omslr; sys.path.insert(0, {root!r}); from {__name__} import serve; serve()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with ExitStack() as stack:
        sides = [
            stack.enter_context(subprocess.Popen([each, "-P", "-c", script], **pipes))
            for each in (sys.executable, peer)
        ]
        names, _ = (side.stdout.readline().strip().split(";") for side in sides)
        for name in names:
            times = []
            for side in sides * ROUNDS:
                print(name, file=side.stdin)
                times.append(float(side.stdout.readline()))
            ours, theirs = min(times[::2]), min(times[1::2])
            yield [name, f"{ours:.3g}", f"{theirs / ours:.2f}x"]


def main() -> None:
    if peer := os.environ.get("OMSLR_PEER_PYTHON"):
        table("Against the other installation", ["Job", "Our seconds", "Speed-up"], rows(peer))
    else:
        print("Set OMSLR_PEER_PYTHON to compare with another installation.")
