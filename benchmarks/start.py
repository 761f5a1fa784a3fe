"""Whole processes, from their start to their answer. OMSLR_PEER_PYTHON may name another installation's Python."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from .common import prices, table
from .path import PYTHONS

LOAD = "import numpy; y = numpy.load('prices.npy'); "
PEAK = "; print(next(line.split()[1] for line in open('/proc/self/status') if line.startswith('VmHWM')))"
OURS = "from stream_omslr import segment; segment(y, 10).pivots"
MVSR = "import mvsr; mvsr.mvsr(numpy.arange(1000.0), y, 10, algorithm=mvsr.Algorithm.DP)"
REPLAY = ["-m", "stream_omslr", "replay", "sample:wti", "--no-check"]


def in_turns(folder: str, commands: list[list[str]], rounds: int, is_cold: bool = False) -> tuple[np.ndarray, list]:
    """Each command's median seconds, and its last output. A warm run follows one that filled every cache."""
    times, outputs = np.zeros((rounds + 1, len(commands))), [""] * len(commands)
    for turn in range(is_cold, rounds + 1):
        for at, command in enumerate(commands):
            env = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
            if is_cold:
                env["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(dir=folder)
            began = time.perf_counter()
            outputs[at] = subprocess.run(
                command, cwd=folder, env=env, capture_output=True, text=True, check=True
            ).stdout
            times[turn, at] = time.perf_counter() - began
    return np.median(times[1:], axis=0), outputs


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "prices.npy"), prices("BTC minutes", 1000)[1])
        scripts = {"mvsr": (sys.executable, MVSR)} | dict(zip(("Ours", "The peer"), ((p, OURS) for p in PYTHONS)))  # noqa: B905
        times, peaks = in_turns(folder, [[python, "-c", LOAD + code + PEAK] for python, code in scripts.values()], 15)
        rows = (
            [name, f"{took:.3f}", f"{took / times[0]:.2f}", f"{int(peak) / 1000:.0f}"]
            for name, took, peak in zip(scripts, times, peaks, strict=True)
        )
        table("A script that segments 1,000 points, K = 10", ["", "Seconds", "Over mvsr's", "Peak MB"], rows)
        replays = [[python, *REPLAY] for python in PYTHONS]
        cases = {"Warm": in_turns(folder, replays, 9)[0], "Empty": in_turns(folder, replays, 3, is_cold=True)[0]}
        rows = ([name, *(f"{t:.2f}" for t in [*took, *took[1:] / took[0]])] for name, took in cases.items())
        table("replay sample:wti --no-check", ["Cache", "Seconds", "The peer", "Speed-up"][: 2 * len(PYTHONS)], rows)
