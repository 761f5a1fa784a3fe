"""The ceiling of one `watch --state` process, fed flat out over a websocket."""

import subprocess
import tempfile
import threading
import time
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path

import psutil

from .common import free_port, table
from .feeds import websocket_feed
from .live import watch

# Symbols, and ticks of each: enough for a window step and a checkpoint.
CASES = (100, 10_000), (1000, 2000), (10_000, 1200)


class Probe(threading.Thread):
    """Asks for /healthz again and again. The page shares the feed's event loop, so its wait is the feed's pause."""

    def __init__(self, port: int) -> None:
        super().__init__(daemon=True)
        self.port = port
        self.waits: list[float] = []
        self.sizes: list[int] = []

    def follow(self, record: dict, process: subprocess.Popen) -> None:
        if not self.sizes:
            self.process = psutil.Process(process.pid)
            self.sizes.append(self.process.memory_info().rss)
            self.start()

    def run(self) -> None:
        with closing(HTTPConnection("127.0.0.1", self.port)) as page, suppress(OSError, HTTPException, psutil.Error):
            while True:
                began = time.perf_counter()
                page.request("GET", "/healthz")
                page.getresponse().read()
                self.waits.append(time.perf_counter() - began)
                self.sizes.append(self.process.memory_info().rss)
                time.sleep(0.02)


def ceiling_row(symbols: int, rounds: int) -> list[str]:
    count, probe = symbols * rounds, Probe(free_port())
    with websocket_feed(symbols, count) as url, tempfile.TemporaryDirectory() as state:
        rate = watch(url, count, "--state", state, "--dashboard", probe.port, on_record=probe.follow)
        disk = sum(file.stat().st_size for file in Path(state).iterdir())
    waits = sorted(probe.waits)
    return [
        f"{symbols:,}",
        f"{rate:,.0f}",
        f"{(max(probe.sizes) - probe.sizes[0]) / symbols / 1000:.0f}",
        f"{1000 * waits[len(waits) // 2]:.0f} / {1000 * waits[-1]:,.0f}",
        f"{disk / count:.0f}",
    ]


def main() -> None:
    header = ["Symbols", "Ticks a second", "Peak kB a symbol", "Median / longest pause, ms", "Disk bytes a tick"]
    table("One watch --state", header, (ceiling_row(*case) for case in CASES))
