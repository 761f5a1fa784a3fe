"""Many files: on two cores, on a loopback cluster, and ten times as many."""

import shutil
import tempfile
import time
from functools import partial
from pathlib import Path
from statistics import median

from .cluster import loopback_cluster
from .common import table
from .files import peak_megabytes, write_file

FILES, ROWS, ROUNDS = 100, 100_000, 2
BASE = "`--jobs 2`"


def timed(*arguments: object) -> tuple[float, float]:
    began = time.perf_counter()
    peak = peak_megabytes("backtest", *arguments, "--json")
    return time.perf_counter() - began, peak


def timed_on_cluster(folder: str) -> tuple[float, float]:
    with loopback_cluster() as address:
        return timed(folder, "--scheduler", address)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        first = write_file(Path(folder, "000.csv"), ROWS)
        for number in range(1, FILES):
            shutil.copy(first, Path(folder, f"{number:03}.csv"))
        ways = {
            "cluster of two workers": partial(timed_on_cluster, folder),
            BASE: partial(timed, folder, "--jobs", 2),
            "`--jobs 2`, a tenth of the files": partial(timed, f"{folder}/??0.csv", "--jobs", 2),
            "one core": partial(timed, folder),
        }
        rounds = [{name: way() for name, way in ways.items()} for _ in range(ROUNDS)]
    rows = []
    for name in ways:
        # A machine's speed drifts over minutes, so each run is compared with its own round's base.
        times, peaks = zip(*(each[name] for each in rounds), strict=True)
        ratios = sorted(took / each[BASE][0] for took, each in zip(times, rounds, strict=True))
        rows.append([name, f"{median(times):.0f}", ", ".join(f"{ratio:.2f}" for ratio in ratios), f"{max(peaks):.0f}"])
    header = ["Run", "Median seconds", f"Over {BASE}, each round", "Peak MB of a local process"]
    table(f"backtest of {FILES} files of {ROWS:,} ticks", header, rows)
