"""Many files: on two cores, on a loopback cluster, and ten times as many."""

import shutil
import tempfile
import time
from functools import partial
from pathlib import Path

from .cluster import loopback_cluster
from .common import table
from .files import peak_megabytes, write_file

FILES, ROWS, ROUNDS = 200, 100_000, 3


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
            "one core": partial(timed, folder),
            "`--jobs 2`": partial(timed, folder, "--jobs", 2),
            "cluster of two workers": partial(timed_on_cluster, folder),
            "`--jobs 2`, a tenth of the files": partial(timed, f"{folder}/??0.csv", "--jobs", 2),
        }
        # They take turns, so that a busy minute does not decide a ratio.
        rounds = [{name: way() for name, way in ways.items()} for _ in range(ROUNDS)]
    runs = {name: min(each[name] for each in rounds) for name in ways}
    base = runs["`--jobs 2`"][0]
    rows = [[name, f"{took:.1f}", f"{took / base:.2f}", f"{peak:.0f}"] for name, (took, peak) in runs.items()]
    table(
        f"backtest of {FILES} files of {ROWS:,} ticks",
        ["Run", "Seconds", "Over `--jobs 2`", "Peak MB of a local process"],
        rows,
    )
