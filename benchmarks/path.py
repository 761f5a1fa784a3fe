"""The tick path against its own engine, and against another installation if OMSLR_PEER_PYTHON names one's Python.

Commands are timed in CPU seconds, less those of the same command on a file of a thousand rows.
"""

import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd

from stream_omslr import StreamingOMSLR, TrendDetector, features

from .common import prices, seconds, table
from .files import peak_megabytes, write_file

PYTHONS = [sys.executable, *filter(None, [os.environ.get("OMSLR_PEER_PYTHON")])]
ROWS, ROUNDS = 10**6, 3
COMMANDS = {
    "replay --no-check": ["replay", "--no-check"],
    "backtest": ["backtest"],
    "backtest, a strategy asked on every point": ["backtest", "--strategy", "every_point.py"],
    "A sweep of five alert rates": ["backtest", "--sweep", "false_alarms=0.5,1,2,5,10"],
}
EVERY_POINT = """
class EveryPoint:
    def decide(self, market):
        return 1.0 if market.trend and market.trend.direction == "up" else 0.0
"""
ONE_AT_A_TIME = """
import sys, time, numpy
from omslr_connectors import Tick
from stream_omslr import Monitor, StreamingOMSLR, TrendDetector
series = numpy.load("series.npy").tolist()
plain = [Tick("A", price, 10**9 * at) for at, price in enumerate(series)]
numbered = [Tick("A", price, 10**9 * at, at) for at, price in enumerate(series)]
cases = [
    (StreamingOMSLR, "append", series), (lambda: StreamingOMSLR(window=1000), "append", series),
    (TrendDetector, "update", series), (Monitor, "update", plain), (Monitor, "update", numbered),
    (lambda: Monitor(every="10s"), "update", numbered),
]
for line in sys.stdin:
    make, method, values = cases[int(line)]
    take, began = getattr(make(), method), time.process_time()
    for value in values:
        take(value)
    print(1e6 * (time.process_time() - began) / len(values), flush=True)
"""
CALLS = ["append", "append, windowed", "TrendDetector.update", "Monitor.update", "with ids", "with ids and bars"]


def cpu_seconds(folder: str, python: str, *arguments: object) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [python, "-m", "stream_omslr", *map(str, arguments), "--json"]
    subprocess.run(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def compared(name: str, rounds: np.ndarray) -> list[str]:
    """`rounds` has a row a round, and a column for each installation."""
    ratios = [", ".join(f"{ratio:.2f}" for ratio in rounds[:, 1] / rounds[:, 0])] if len(PYTHONS) > 1 else []
    return [name, *(f"{value:.2f}" for value in np.median(rounds, axis=0)), *ratios]


def command_row(folder: str, name: str) -> list[str]:
    def took(python: str) -> float:
        start_up = min(cpu_seconds(folder, python, *COMMANDS[name], "short.csv") for _ in range(2))
        return cpu_seconds(folder, python, *COMMANDS[name], "long.csv") - start_up

    return compared(name, np.array([[took(python) for python in PYTHONS] for _ in range(ROUNDS)]))


def single_rows(folder: str) -> Iterator[list[str]]:
    """The sides take turns of a tenth of a second, since the differences are smaller than the machine's drift."""
    np.save(Path(folder, "series.npy"), prices("BTC minutes", 45_000)[1])
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with ExitStack() as stack:
        sides = [stack.enter_context(subprocess.Popen([p, "-c", ONE_AT_A_TIME], cwd=folder, **pipes)) for p in PYTHONS]

        def took(side: subprocess.Popen, case: int) -> float:
            print(case, file=side.stdin)
            return float(side.stdout.readline())

        for case, name in enumerate(CALLS):
            turns = np.array([[took(side, case) for side in sides] for _ in range(9 * ROUNDS)])
            yield compared(name, np.median(turns.reshape(ROUNDS, 9, -1), axis=1))


def extend_row() -> list[str]:
    name, series = prices("BTC trades", 350_000)
    series = np.cumsum(np.resize(np.diff(series), ROWS))
    dated = pd.Series(series, pd.date_range("2020", periods=ROWS, freq="min", tz="Europe/Berlin"))
    engine, detector, frame = seconds(
        lambda: StreamingOMSLR(window=1000).extend(series),
        lambda: TrendDetector().extend(series),
        lambda: features(dated),
    )
    return [name, f"{engine:.2f}", f"{detector / engine:.2f}", f"{frame / detector:.2f}"]


def main() -> None:
    columns = ["This one", "The peer", "Speed-up in each round"][: 2 * len(PYTHONS) - 1]
    with tempfile.TemporaryDirectory() as folder:
        write_file(Path(folder, "short.csv"), 1000)
        write_file(Path(folder, "long.csv"), ROWS)
        Path(folder, "every_point.py").write_text(EVERY_POINT)
        table("A million rows, CPU seconds", ["Command", *columns], (command_row(folder, name) for name in COMMANDS))
        table("One tick at a time, µs", ["Call", *columns], single_rows(folder))
        table(
            "extend on a million moves",
            ["Series", "Windowed engine, s", "Detector over it", "features over the detector"],
            [extend_row()],
        )
        files = [write_file(Path(folder, "tenth.csv"), ROWS // 2), write_file(Path(folder, "long.csv"), 5 * ROWS)]
        peaks = (
            [name, *(f"{peak_megabytes(*COMMANDS[name], file, '--json'):.0f}" for file in files)]
            for name in COMMANDS
            if "strategy" not in name
        )
        table("Peak MB", ["Command", "500,000 rows", "5,000,000 rows"], peaks)
