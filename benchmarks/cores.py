"""Threads, and many symbols. With OMSLR_PEER_PYTHON, another installation takes turns with this one."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

import numpy as np
import pandas

from stream_omslr import features, scan

from .common import prices, seconds, table

PYTHONS = [sys.executable, *filter(None, [os.environ.get("OMSLR_PEER_PYTHON")])]
SERVER = """
import gc, os, sys, time
import numpy as np
from omslr_connectors import Tick
from stream_omslr import Monitor, StreamingOMSLR

def extend(path, k, threads):
    os.environ["OMSLR_THREADS"], series = str(threads), np.load(path)
    began = time.perf_counter()
    StreamingOMSLR(k).extend(series)
    return time.perf_counter() - began

def resident():
    with open("/proc/self/statm") as sizes:
        return int(sizes.read().split()[1]) * os.sysconf("SC_PAGE_SIZE")

def rounds(symbols, count):
    monitor, levels, random = monitors.setdefault(symbols, (Monitor(), np.full(symbols, 1e3), np.random.default_rng(0)))
    names, spent = [f"S{number}" for number in range(symbols)], 0.0
    for _ in range(count):
        levels += random.normal(size=symbols)
        ticks = list(map(Tick, names, levels.tolist()))
        began = time.perf_counter()
        for tick in ticks:
            monitor.update(tick)
        spent += time.perf_counter() - began
    return spent

monitors = {}
Monitor().update(Tick("A", 1.0))
gc.freeze()
for line in sys.stdin:
    print(eval(line), flush=True)
"""


@contextmanager
def servers() -> Iterator:
    """A function that gives each installation's answer to an expression, asked in turn."""
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": folder, "env": env}
        started = [stack.enter_context(subprocess.Popen([python, "-c", SERVER], **pipes)) for python in PYTHONS]

        def ask(expression: str) -> list[float]:
            return [
                (print(expression, file=each.stdin, flush=True), float(each.stdout.readline()))[1] for each in started
            ]

        yield ask, folder


def compared(label: str, figures: np.ndarray, unit: str) -> list[str]:
    return [label, f"{figures[0]:.2f} {unit}", f"{figures[1] / figures[0]:.2f}x" if len(figures) > 1 else ""]


def peer_rows() -> Iterator[list[str]]:
    with servers() as (ask, folder):
        for wanted, points, k, threads in (
            ("S&P minutes", 1560, 200, 1),
            ("S&P minutes", 1560, 200, 2),
            ("BTC minutes", 20_000, 10, 1),
        ):
            name, series = prices(wanted, points)
            np.save(path := f"{folder}/series.npy", series)
            best = np.min([ask(f"extend({path!r}, {k}, {threads})") for _ in range(60)], axis=0)
            yield compared(
                f"Streaming {points:,} {name}, K = {k}, threads: {threads}", best * 1e6 / points, "µs a tick"
            )
    with servers() as (ask, _):
        before, one, many, sizes = ask("resident()"), 0, 0, []
        for _ in range(50):
            one, many = one + np.array(ask("rounds(1, 4000)")), many + np.array(ask("rounds(1000, 40)"))
            sizes.append(ask("resident()"))
        yield compared("`Monitor.update`, one symbol", one / 0.2, "µs")
        yield compared("Among 1,000 symbols in step", many / 2, "µs")
        yield compared("Peak memory a symbol", (np.max(sizes, axis=0) - before) / 1e9, "MB")


def with_threads(count: int, job) -> None:
    os.environ["OMSLR_THREADS"] = str(count)
    job()
    del os.environ["OMSLR_THREADS"]


def thread_rows() -> Iterator[list[str]]:
    frame = pandas.DataFrame(1000 + np.random.default_rng(0).normal(size=(2500, 500)).cumsum(axis=0)).add_prefix("S")
    jobs = {
        "`features`": partial(features, frame),
        "With `span=50`": partial(features, frame, span=50),
        "`scan`": partial(scan, frame),
    }
    for name, job in jobs.items():
        one, two = seconds(partial(with_threads, 1, job), partial(with_threads, 2, job), repeats=3)
        yield [name, f"{one:.2f}", f"{one / two:.2f}x"]


def main() -> None:
    table("Against the peer", ["Case", "Ours", "The peer's over ours"], peer_rows())
    table("500 symbols of 2,500 points", ["Call", "Seconds on one thread", "Gain from two"], thread_rows())
