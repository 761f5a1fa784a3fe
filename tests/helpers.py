"""Series with known answers, and ways to run the product as a user does."""

import asyncio
import ctypes
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import asynccontextmanager, suppress
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from aiohttp import web
from click.testing import CliRunner
from omslr_connectors import Tick
from omslr_connectors.batch import Batch
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed

from benchmarks.common import free_port as free_port
from benchmarks.fake_clock import FakeClock as FakeClock
from stream_omslr.cli import main
from stream_omslr.monitor.inputs import EndOfTime, Ticks

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "stream_omslr"]
EPOCH = 1_700_000_000
SECOND = 10**9
IS_WINDOWS = sys.platform == "win32"
KILL = getattr(signal, "SIGKILL", 9)  # For `Running.ended`, on any system.
unix_only = pytest.mark.skipif(IS_WINDOWS, reason="needs signals, users or limits that Windows lacks")


def live(ticks):
    return Ticks.live(Batch.of(ticks))


def outcome_of(pipeline, ticks):
    """Of a pipeline that has no account, and so takes them in one step."""
    (only,) = pipeline.offer(live(ticks))
    return only


def events_of(pipeline, ticks):
    """Their last time is taken as complete."""
    return [event for each in pipeline.offer(live(ticks), EndOfTime()) for _, event in each.events]


def stored_ticks(journal):
    return [tick for step in journal.inputs(0) if isinstance(step, Ticks) for tick in step.batch]


def extra(name):
    if not os.environ.get("OMSLR_EXTRA_DATA"):
        pytest.skip("needs OMSLR_EXTRA_DATA")
    return Path(os.environ["OMSLR_EXTRA_DATA"], name)


def new_authority():
    """Of certificates. Its library does not load under wine 8."""
    return pytest.importorskip("trustme", exc_type=ImportError).CA()


def walk(points, seed=0):
    return 1000 + np.random.default_rng(seed).normal(size=points).cumsum()


def waves(points, seed=0, leg=150):
    """Clear rises and falls, so that there are alerts to look at."""
    noise = np.random.default_rng(seed).normal(0, 0.3, points)
    return np.round(100 + 0.1 * np.abs(np.arange(points) % (2 * leg) - leg) + noise, 2)


def exact_cost(values):
    values, n = [Fraction(value) for value in values], len(values)
    steps = [Fraction(2 * at - n + 1, 2) for at in range(n)]
    tilt = sum(step * value for step, value in zip(steps, values, strict=True))
    return sum(value * value for value in values) - sum(values) ** 2 / n - tilt**2 / sum(step * step for step in steps)


def exact_sse(values, pivots):
    return sum(exact_cost(values[start:stop]) for start, stop in pairwise([0, *pivots, len(values)]))


def flat(report, lead=""):
    """Nested numbers in one dict, as `pytest.approx` needs them."""
    numbers = {}
    for name, value in report.items():
        if isinstance(value, dict):
            numbers |= flat(value, f"{lead}{name}.")
        elif isinstance(value, int | float):
            numbers[lead + name] = float(value)
    return numbers


def messages(points, symbols=("ABC",)):
    series = {symbol: waves(points, seed) for seed, symbol in enumerate(symbols)}
    return [
        {"symbol": symbol, "price": float(series[symbol][at]), "time": EPOCH + at, "id": at + 1}
        for at in range(points)
        for symbol in symbols
    ]


def rough_feed(seed):
    """Seven symbols with repeats, late ticks, wrong stamps, skipped ids and prices of zero."""
    random, ticks = np.random.default_rng(seed), []
    for row in messages(500, "ABCDEFG"):
        fault, price, time = random.integers(150), row["price"], row["time"]
        time += {0: -20, 1: 10**6}.get(fault, 0)
        tick = Tick(row["symbol"], 0.0 if fault == 2 else price, time * SECOND, row["id"], price - 0.01, price, 1)
        ticks += [tick] * {3: 0, 4: 2}.get(fault, 1)
    return ticks


def write_messages(path, rows):
    path.write_text("".join(json.dumps(row) + "\n" for row in rows))
    return path


def outcome(code, out, err):
    records = [json.loads(line) for line in out.splitlines() if line.startswith("{") and line.endswith("}")]

    def of(*kinds):
        return [{k: v for k, v in record.items() if k != "file"} for record in records if record["event"] in kinds]

    return SimpleNamespace(code=code, out=out, err=err, records=records, of=of, summary=records and records[-1])


def cli(*arguments):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    return outcome(result.exit_code, result.stdout, result.stderr)


class Running:
    """A command in a process of its own, whose output can be waited for."""

    def __init__(self, process):
        self.process, self.out, self.err = process, "", ""
        self._readers = [asyncio.create_task(self._read(name)) for name in ("out", "err")]

    async def _read(self, name):
        while line := await getattr(self.process, f"std{name}").readline():
            setattr(self, name, getattr(self, name) + line.decode(errors="replace").replace("\r\n", "\n"))

    async def until(self, text, count=1):
        await eventually(lambda: (self.out + self.err).count(text) >= count, lambda: f"no {text}: {self.err}")

    async def ended(self, number=None):
        """On Windows, Ctrl-Break stands in for the signals that ask a process to stop."""
        if number == KILL:
            self.process.kill()
        elif number and IS_WINDOWS and not ctypes.windll.kernel32.GetConsoleCP():
            pytest.skip("Ctrl-Break needs a console")
        elif number:
            self.process.send_signal(signal.CTRL_BREAK_EVENT if IS_WINDOWS else number)
        await asyncio.wait_for(asyncio.gather(self.process.wait(), *self._readers), 90)
        return outcome(self.process.returncode, self.out, self.err)


def heed_signals():
    """Tests started under nohup, or in a shell's background, would pass on its ignoring of these."""
    for number in () if IS_WINDOWS else (signal.SIGHUP, signal.SIGINT):
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, lambda *_: None)  # Still ignored here, but a handler is not inherited.


@asynccontextmanager
async def running(*arguments, env=None, **options):
    pipe = asyncio.subprocess.PIPE
    env = os.environ | {"PYTHONIOENCODING": "utf-8"} | (env or {})
    if IS_WINDOWS:
        options["creationflags"] = subprocess.CREATE_NEW_PROCESS_GROUP
    process = await asyncio.create_subprocess_exec(
        *COMMAND, *map(str, arguments), stdout=pipe, stderr=pipe, env=env, limit=2**24, **options
    )
    command = Running(process)
    try:
        yield command
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await command.ended()


async def watch(*arguments, **options):
    async with running("watch", *arguments, "--json", **options) as command:
        return await command.ended()


async def eventually(condition, explain=lambda: "it never happened", seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, explain()
        await asyncio.sleep(0.01)


def sending(*frames, close=False, pause=0.0):
    async def script(client):
        for frame in frames:
            await client.send(frame if isinstance(frame, str | bytes) else json.dumps(frame))
            await asyncio.sleep(pause)
        if not close:
            async for _ in client:
                pass

    return script


@asynccontextmanager
async def feed(*scripts, **options):
    """A loopback websocket server. Each connection gets the next script, and the last one repeats."""
    waiting = list(scripts)

    async def handle(client):
        with suppress(ConnectionClosed):
            await (waiting.pop(0) if len(waiting) > 1 else waiting[0])(client)

    async with serve(handle, "127.0.0.1", 0, close_timeout=0.2, compression=None, **options) as server:
        yield f"ws{'s' * ('ssl' in options)}://127.0.0.1:{server.sockets[0].getsockname()[1]}"


async def take(source, count):
    ticks = []
    async with asyncio.timeout(30):
        iterator = aiter(source)
        while len(ticks) < count:
            ticks.append(await anext(iterator))
        await iterator.aclose()
    return ticks


@asynccontextmanager
async def webhook(port, *first_answers):
    """An answer is a status, a response, or None to accept."""
    received, answers = [], list(first_answers)

    async def receive(request):
        if answers and (answer := answers.pop(0)) is not None:
            return web.Response(status=answer) if isinstance(answer, int) else answer
        received.append(await request.json())
        return web.Response()

    runner = web.ServerRunner(web.Server(receive))
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", port).start()
    yield received
    await runner.cleanup()
