"""`watch` under kills, cuts, repeats, a file-size limit and a strategy that raises, against a run with no faults.

Both runs have the same changes of settings, of timeframes and of the strategy's code.
"""

import asyncio
import json
import multiprocessing
import os
import random
import sqlite3
import tempfile
import time
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import psutil
from aiohttp import web

from stream_omslr.state.database import FILE_NAME
from stream_omslr.state.folder import summarise
from stream_omslr.state.journal import Journal

from .common import table

SYMBOLS, ROWS_A_MESSAGE, TICKS_A_KILL = 40, 40, 1600
LIFE_SECONDS = 1.0
# What --retain has deleted depends on the clock, and rebuilt detectors on what is left. So those change first.
EARLY = [
    "--every 2s --window 200",
    "--every 2s --every 6s --window 300 --false-alarms 5",
    "--every 3s --every 2s --window 300 --false-alarms 5",
]
LATER = ["--fee-bps 20", "--stop-loss 0.5", "--allow-short", "--size 0.02 --take-profit 1", "--slippage-bps 3"]
STRATEGY = """
import os

class Bot:
    kept = None

    def decide(self, market):
        self.kept = self.kept or {{"deep": [market, *market.timeframes.values()]}}
        if market.events and os.path.exists({trap!r}):
            os.remove({trap!r})
            raise RuntimeError("the trap was set")
        trend = self.kept["deep"][-1].trend
        return {{"up": {share}, "down": -{share}}}.get(trend and trend.direction, 0)
"""


def _watch(arguments: list[str], size_limit: int | None) -> None:
    from stream_omslr.cli import main

    for descriptor in 1, 2:
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    if size_limit:
        import resource  # Windows has none, and its tests import this module.

        resource.setrlimit(resource.RLIMIT_FSIZE, (size_limit, size_limit))
    main(["watch", *arguments])


class Soak:
    def __init__(self, folder: Path, kills: int, has_faults: bool) -> None:
        self.folder, self.kills, self.has_faults, self.chance = folder, kills, has_faults, random.Random(0)
        moves = np.random.default_rng(0).normal(0, 0.002, (kills * TICKS_A_KILL // SYMBOLS, SYMBOLS))
        self.prices = np.round(100 * np.exp(moves.cumsum(axis=0)), 4).ravel().tolist()
        self.notified, self.faults, self.samples = {}, Counter(), []
        self._trap, self._bot = Path(f"{folder}-trap"), Path(f"{folder}-bot.py")
        self.allowed = 0  # The feed stops here.

    def _count(self, what: str) -> int:
        with (
            suppress(sqlite3.Error),
            closing(sqlite3.connect(f"file:{self.folder / FILE_NAME}?mode=ro", uri=True)) as db,
        ):
            return db.execute(f"SELECT {what}").fetchone()[0] or 0
        return 0

    @property
    def stored(self) -> int:
        return self._count("max(seq) FROM ticks") or self._count("max(tick) FROM checkpoints")

    async def handle(self, request):
        if request.method == "POST":
            with suppress(ConnectionError, ValueError):
                event = await request.json()
                self.faults["changed on the way"] += self.notified.setdefault(event["id"], event) != event
            return web.Response()
        await (socket := web.WebSocketResponse()).prepare(request)
        self._connected.set()
        first = max(self.stored - self.has_faults * self.chance.randrange(400), 0)
        with suppress(ConnectionError):
            for start in range(first, self.allowed, ROWS_A_MESSAGE):
                rows = [
                    {"symbol": f"S{at % SYMBOLS}", "price": self.prices[at], "time": 1.7e9 + at // SYMBOLS, "id": at}
                    for at in range(start, min(start + ROWS_A_MESSAGE, self.allowed))
                ]
                luck = self.chance.random() if self.has_faults else 1.0
                for _ in range(1 + (luck < 0.05)):
                    await socket.send_str(json.dumps(rows))
                self.faults.update(repeats=luck < 0.05, cuts=luck < 0.003)
                if luck < 0.003:
                    request.transport.abort()
                await asyncio.sleep(0.002 * self.has_faults)
            async for _ in socket:
                pass
        return socket

    async def _life(self, arguments: list[str], is_doomed: bool) -> None:
        """A doomed one is killed as it starts or while it takes ticks. Another stores and sends all."""
        is_cramped = is_doomed and self.chance.random() < 0.05
        limit = self.chance.randrange(20_000, 300_000) if is_cramped else None
        # A trap springs only if an event comes before the kill, so it is set each time until one has sprung.
        trap_share = 0.2 if self.faults["raises"] else 1.0
        if is_trapped := is_doomed and not is_cramped and self.chance.random() < trap_share:
            self._trap.touch()
        (process := self._context.Process(target=_watch, args=(arguments, limit))).start()
        began, before, self._connected = time.monotonic(), self.stored, asyncio.Event()
        try:
            deadline, is_early = began + 600, self.chance.random() < 0.15
            while not (is_early or self._connected.is_set()) and process.is_alive() and time.monotonic() < deadline:
                await asyncio.sleep(0.005)
            await asyncio.sleep(self.chance.uniform(0.01, 0.5 if is_early else 0.3))
            while not is_doomed and (self.stored < self.allowed or self._count("count(*) FROM outbox")):
                if not process.is_alive() or time.monotonic() > deadline:
                    raise RuntimeError(f"watch is stuck at tick {self.stored}, with exit code {process.exitcode}")
                await asyncio.sleep(0.05)
            has_raised = is_trapped and not self._trap.exists()
            if process.exitcode is not None and not (is_cramped or has_raised):
                raise RuntimeError(f"watch ended by itself, with exit code {process.exitcode}")
            with suppress(psutil.Error, OSError):
                own, size = psutil.Process(process.pid), (self.folder / FILE_NAME).stat().st_size
                self.samples.append((own.memory_info().rss / 1e6, own.num_fds(), size / 1e6))
            is_full = is_cramped and process.exitcode is not None
            self.faults.update({"full disks": is_full, "raises": has_raised, "kills": is_doomed and process.is_alive()})
        finally:
            process.kill()
            await asyncio.to_thread(process.join)
            self._trap.unlink(missing_ok=True)
        split = f"count(*) FROM ticks WHERE seq > {before} AND mark >= 4"
        self.faults["times taken in two parts"] += self._count(split)  # After a stall. That can change the fills.
        self.faults["kills after new ticks"] += is_doomed and self.stored > before
        await asyncio.sleep(
            began + LIFE_SECONDS - time.monotonic()
        )  # --retain goes by the clock, so the pace must be even.

    async def run(self) -> dict:
        self._context = multiprocessing.get_context("forkserver")
        self._context.set_forkserver_preload(["benchmarks.preloaded"])
        await (runner := web.ServerRunner(web.Server(self.handle), shutdown_timeout=0.1)).setup()
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        host = f"127.0.0.1:{runner.addresses[0][1]}"
        common = [f"ws://{host}", "--state", str(self.folder), "--paper", "--notify", f"http://{host}", "--json"]
        common += ["--strategy", str(self._bot)]
        phases = [*EARLY, *(f"{EARLY[-1]} --retain {self.kills / 25:g}s {change}" for change in LATER)]
        try:
            for share, options in zip([0.03, 0.06, 0.1, 0.2, 0.4, 0.6, 0.8, 1], phases, strict=True):
                self._bot.write_text(STRATEGY.format(trap=str(self._trap), share=1 if share < 0.05 else 0.8))
                while self.has_faults and self.faults["kills"] < int(share * self.kills):
                    self.allowed = (self.faults["kills"] + 1) * TICKS_A_KILL
                    await self._life([*common, *options.split()], is_doomed=True)
                self.allowed = max(int(share * self.kills), 1) * TICKS_A_KILL
                await self._life([*common, *options.split()], is_doomed=False)
        finally:
            await runner.cleanup()
        with closing(Journal(self.folder)) as journal:
            return summarise(journal)["account"]


async def compare(folder: Path, kills: int) -> tuple[Soak, bool, bool]:
    """The run with faults, and whether its events and its account are those of the run without."""
    calm, rough = Soak(folder / "calm", kills, False), Soak(folder / "rough", kills, True)
    is_same_account = await calm.run() == await rough.run()
    events = [list(run.notified.values()) for run in (calm, rough)]
    for expected, found in zip(*events, strict=False):
        if found != expected:
            print(f"The first difference:\n  found    {found}\n  expected {expected}")
            break
    return rough, events[0] == events[1], is_same_account


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        rough, *same = asyncio.run(compare(Path(folder), 1000))
    counts = [f"{count:,}" for count in (len(rough.prices), len(rough.notified), *rough.faults.values())]
    table("Soak", ["Ticks", "Events", *rough.faults, "Same events", "Same account"], [[*counts, *same]])
    third, fourth = (part.max(axis=0) for part in np.array_split(np.array(rough.samples), 4)[2:])
    names = "Memory, MB", "Open files", "Journal, MB"
    rows = [[name, f"{a:.1f}", f"{b:.1f}", f"{b / a:.2f}"] for name, a, b in zip(names, third, fourth, strict=True)]
    table("Peaks", ["", "Third quarter", "Fourth quarter", "Ratio"], rows)
