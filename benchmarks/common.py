"""Data, timing and tables for the benchmarks."""

import gzip
import os
import platform
import socket
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

COMMAND = [sys.executable, "-m", "stream_omslr"]
EXTRA = Path(os.environ["OMSLR_EXTRA_DATA"]) if os.environ.get("OMSLR_EXTRA_DATA") else None
_REAL = {
    "BTC minutes": ("long/btc_perp_1min_2022-01.csv", 4),
    "BTC trades": ("long/btcusd_mtgox_trades_2013.csv.gz", 1),
    "SPY trades": ("long/spy_trades_2013-10-07.csv.gz", 1),
    "Brent days": ("long/brent_daily_eia.csv", 1),
    "S&P minutes": ("paper/spx500_cfd_1min_2010-07-01_2010-07-07.csv", 1),
}


def prices(name: str, points: int) -> tuple[str, np.ndarray]:
    """A real series and its name, or a generated stand-in where the data folder is not set."""
    file, column = _REAL[name]
    if EXTRA is None:
        moves = np.random.default_rng(list(_REAL).index(name)).standard_t(4, points)
        return f"generated walk for {name}", np.round(1000 + 0.1 * moves.cumsum(), 2)
    with (gzip.open if file.endswith(".gz") else open)(EXTRA / file, "rt") as lines:
        return name, np.loadtxt(lines, delimiter=",", skiprows=1, usecols=column, max_rows=points)


def walk(points: int) -> np.ndarray:
    return 1000 + np.random.default_rng(0).normal(size=points).cumsum()


def seconds(*jobs: Callable[[], Any], repeats: int = 5) -> list[float]:
    """Each job's best time. The jobs take turns, so that a busy moment hits all alike."""
    best = [float("inf")] * len(jobs)
    for _ in range(repeats):
        for at, job in enumerate(jobs):
            began = time.perf_counter()
            job()
            best[at] = min(best[at], time.perf_counter() - began)
    return best


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def machine() -> str:
    return f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
