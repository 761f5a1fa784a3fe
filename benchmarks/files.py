"""The reader against pandas, a backtest against a replay, and memory against a file's length."""

import math
import subprocess
import sys
import tempfile
from collections import deque
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas
import psutil
from omslr_connectors import read_ticks
from omslr_connectors.files import bulk
from omslr_connectors.files.reader import PriceFile

from stream_omslr.research.series import read_series

from .common import COMMAND, seconds, table
from .synthetic import switching_walk


def write_file(path: Path, rows: int, candles: bool = False, seed: int = 0) -> Path:
    close = switching_walk(np.random.default_rng(seed), rows, 1000)
    columns = {
        "open": close - 0.25,
        "high": close + 1,
        "low": close - 1,
        "close": close,
        "volume": np.arange(rows) % 977,
    }
    frame = pandas.DataFrame(
        columns if candles else {"close": close}, pandas.date_range("2020", periods=rows, freq="min")
    )
    frame.round(2).to_csv(path, index_label="time")
    return path


def read_without_arrow(path: Path) -> None:
    with mock.patch.object(bulk, "ARROW_FROM", math.inf):
        read_series(PriceFile(path))


def peak_megabytes(*arguments: object) -> float:
    """Run a command, and return the most memory that any one of its processes was seen to hold."""
    process, most = (
        psutil.Popen([*COMMAND, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL),
        0,
    )
    while True:
        try:
            most = max(most, *(each.memory_info().rss for each in [process, *process.children()]))
            if process.wait(0.25):
                sys.exit(f"{arguments} failed")
            return most / 1e6
        except (psutil.TimeoutExpired, psutil.NoSuchProcess):
            continue


def run(*arguments: object) -> None:
    subprocess.run([*COMMAND, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        rows = []
        for name, candles in ("time, open, high, low, close, volume", True), ("time, close", False):
            path = write_file(Path(folder, "prices.csv"), 10**6, candles)
            theirs, *ours = seconds(
                partial(pandas.read_csv, path, parse_dates=["time"]),
                lambda p=path: read_series(PriceFile(p)),
                lambda p=path: deque(read_ticks(p), 0),
                partial(read_without_arrow, path),
                repeats=15,
            )
            rows.append([name, f"{theirs:.2f}", *(f"{took / theirs:.1f}" for took in ours)])
        header = ["Columns", "pandas, s", "Ours as arrays, ratio", "As ticks", "As arrays, without pyarrow"]
        table("Reading a million rows", header, rows)

        jobs = partial(run, "backtest", path, "--json"), partial(run, "replay", path, "--json", "--no-check")
        backtest, replay = seconds(*jobs, repeats=3)
        row = [f"{backtest:.1f}", f"{replay:.1f}", f"{backtest / replay:.2f}"]
        table("A million ticks, whole commands", ["backtest, s", "replay --no-check, s", "Ratio"], [row])

        rows = []
        for length, file in (10**5, write_file(Path(folder, "short.csv"), 10**5)), (10**6, path):
            peak: list[float] = []
            (took,) = seconds(lambda f=file, p=peak: p.append(peak_megabytes("replay", f, "--json")), repeats=1)
            rows.append([f"{length:,}", f"{took:.1f}", f"{peak[0]:.0f}"])
        table("replay with its check", ["Rows", "Seconds", "Peak MB"], rows)
