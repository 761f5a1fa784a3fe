"""`watch` with its journal and alerts, against clients that only decode the same frames."""

import asyncio
import json
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import closing

import aiomqtt
import msgspec
import numpy as np
import psutil
from omslr_connectors.times import parse_time
from websockets.asyncio.client import connect

from stream_omslr.state.journal import Journal

from .common import COMMAND, table
from .feeds import mosquitto, payload_blocks, websocket_feed

SYMBOLS = 100


def watch(url: str, count: int, *options: object, on_record: Callable = lambda record, process: None) -> float:
    """Ticks a second, from `connected` to the first line printed after the last tick is stored."""
    command = [*COMMAND, "watch", url, "--json", "--max-ticks", count, "--segments-every", "0", *options]
    began = ended = 0.0
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        for line in process.stdout:
            record = json.loads(line)
            on_record(record, process)
            began = began or time.perf_counter()
            ended = ended or (time.perf_counter() if record["event"] == "segmentation" else 0.0)
    if process.returncode or record["ticks"] != count:
        raise SystemExit(f"watch failed: {record}")
    return count / (ended - began)


def journalled(url: str, count: int, **options: Callable) -> float:
    with tempfile.TemporaryDirectory() as state:
        return watch(url, count, "--state", state, **options)


async def bare_websocket(url: str, count: int) -> float:
    decode = msgspec.json.Decoder().decode
    async with connect(url, proxy=None, close_timeout=0.1) as socket:
        began = time.perf_counter()
        for _ in range(count):
            decode(await socket.recv(decode=False))
        return count / (time.perf_counter() - began)


async def queue_up(port: int, session: str, count: int) -> None:
    """Fill a kept session with the ticks, so that no publisher limits the reader."""
    async with aiomqtt.Client("127.0.0.1", port, identifier=session, clean_session=False) as client:
        await client.subscribe(session, qos=1)
    async with aiomqtt.Client("127.0.0.1", port) as client:
        for block in payload_blocks(SYMBOLS, count):
            for payload in block:
                await client.publish(session, payload, qos=1)


async def bare_mqtt(port: int, session: str, count: int) -> float:
    await queue_up(port, session, count)
    decode = msgspec.json.Decoder().decode
    async with aiomqtt.Client("127.0.0.1", port, identifier=session, clean_session=False) as client:
        began, incoming = time.perf_counter(), client.messages
        for _ in range(count):
            decode((await anext(incoming)).payload)
        return count / (time.perf_counter() - began)


def journalled_mqtt(port: int, count: int) -> float:
    with tempfile.TemporaryDirectory() as state:
        subprocess.run([*COMMAND, "watch", "-", "--state", state], input=b"", capture_output=True, check=True)
        with closing(Journal(state)) as journal:
            session = journal.get("client_id")
        asyncio.run(queue_up(port, session, count))
        return watch(f"mqtt://127.0.0.1:{port}/{session}", count, "--state", state)


def rate_row(name: str, pairs: list[tuple[float, float]]) -> list[str]:
    ours, bare = np.max(pairs, axis=0)
    return [name, f"{ours:,.0f}", f"{bare:,.0f}", f"{ours / bare:.2f}"]


def rate_rows():
    with websocket_feed(SYMBOLS, count := 500_000) as url:
        yield rate_row(
            "websocket", [(journalled(url, count), asyncio.run(bare_websocket(url, count))) for _ in range(3)]
        )
    if not shutil.which("mosquitto"):
        yield ["MQTT", "needs mosquitto on PATH", "", ""]
        return
    with mosquitto() as port:
        pairs = [(journalled_mqtt(port, 50_000), asyncio.run(bare_mqtt(port, f"bare{n}", 50_000))) for n in range(2)]
        yield rate_row("MQTT, QoS 1", pairs)


def latency_row() -> list[str]:
    delays = []

    def note(record: dict, _: object) -> None:
        if record["event"] in ("trend", "retraction"):
            delays.append((time.time_ns() - parse_time(record["time"])) / 1e6)

    with websocket_feed(SYMBOLS, 200_000, rate=10_000) as url:
        rate = journalled(url, 200_000, on_record=note)
    return [f"{rate:,.0f}", str(len(delays)), f"{np.median(delays):.1f}", f"{np.percentile(delays, 99):.1f}"]


def memory_row(count: int = 5_000_000) -> list[str]:
    sizes: dict[int, float] = {}

    def note(record: dict, process: subprocess.Popen) -> None:
        if record["event"] == "trend":
            million = record["index"] * SYMBOLS // 10**6
            sizes[million] = max(sizes.get(million, 0), psutil.Process(process.pid).memory_info().rss / 1e6)

    with websocket_feed(SYMBOLS, count) as url:
        journalled(url, count, on_record=note)
    return [f"{size:.0f}" for size in sizes.values()]


def main() -> None:
    table("Messages a second, 100 symbols", ["Feed", "watch --state", "Bare client", "Ratio"], rate_rows())
    header = ["Ticks a second", "Events", "Median, ms", "99th percentile, ms"]
    table("From a tick being sent to its event being read, with --state", header, [latency_row()])
    table("Peak MB in each million of five million ticks", ["1st", "2nd", "3rd", "4th", "5th"], [memory_row()])
