"""Feeds that go quiet or bad, and output that nobody reads."""

import asyncio
import json
import os
import signal
import subprocess
import time

import aiohttp
import pytest
from omslr_connectors import Tick
from omslr_connectors.batch import Batch

from stream_omslr.live.quiet import GRACE, QuietBars
from stream_omslr.monitor.inputs import Ticks
from stream_omslr.monitor.pipeline import Pipeline
from stream_omslr.settings import Settings

from ..helpers import (
    COMMAND,
    EPOCH,
    SECOND,
    cli,
    eventually,
    feed,
    free_port,
    messages,
    running,
    sending,
    unix_only,
    webhook,
)
from ..state.folders import piped

pytestmark = pytest.mark.slow


@unix_only
async def test_a_quiet_bar_closes_by_the_clock_and_replays(tmp_path):
    rows = messages(400)
    alert = (await piped(tmp_path, rows, "--every", "1s")).of("trend")[1]

    async def up_to_the_alerts_bar(client):
        shift = time.time() - rows[alert["index"]]["time"]
        await sending([row | {"time": row["time"] + shift} for row in rows[: alert["index"] + 1]])(client)

    async with (
        feed(up_to_the_alerts_bar) as url,
        running("watch", url, "--every", "1s", "--state", tmp_path / "state", "--json") as command,
    ):
        await command.until(alert["id"])
        live = await command.ended(signal.SIGHUP)
    replayed = cli("replay", tmp_path / "state", "--json")
    assert (live.code, replayed.code, replayed.of("trend")) == (0, 0, live.of("trend"))
    assert live.summary["ticks"] == replayed.summary["ticks"] == alert["index"] + 1


@pytest.mark.parametrize(
    ("age", "is_connected", "is_idle", "closes"),
    [(0, True, True, True), (3600, True, True, False), (0, False, True, False), (0, True, False, False)],
)
def test_the_clock_closes_only_the_bars_of_a_feed_that_is_up_current_and_read(age, is_connected, is_idle, closes):
    quiet, now = QuietBars(pipeline := Pipeline(Settings(every="1s"))), EPOCH * SECOND
    pipeline.offer(Ticks.live(Batch.of([Tick("A", 1.0, now - age * SECOND)])))
    quiet.note(["A"])
    looks = [quiet.closes(now + second * SECOND, is_connected, is_idle) is not None for second in range(10)]
    assert looks == [closes and second >= 1 + GRACE // SECOND for second in range(10)]


async def test_dropped_ticks_are_no_health(tmp_path):
    rows, port = messages(300), free_port()
    stuck = [row | {"time": EPOCH + 50, "id": None} for row in rows[100:200]]
    async with (
        aiohttp.ClientSession() as session,
        running("watch", "-", "--json", "--dashboard", port, stdin=subprocess.PIPE) as command,
    ):

        async def health_after(batch):
            command.process.stdin.write(json.dumps(batch).encode() + b"\n")
            await asyncio.sleep(0.5)
            return (await session.get(f"http://127.0.0.1:{port}/healthz")).status

        await command.until("connected")
        assert [await health_after(batch) for batch in (rows[:100], stuck, rows[200:])] == [200, 503, 200]
        assert command.out.count('"dropping"') == 1


@pytest.mark.parametrize("is_stored", [True, False])
async def test_output_that_nobody_reads(tmp_path, is_stored):
    rows, (reader, writer) = messages(3000, [f"S{number}" for number in range(30)]), os.pipe()
    async with (
        feed(sending(*(rows[at : at + 900] for at in range(0, len(rows), 900)))) as url,
        webhook(port := free_port()) as received,
    ):
        options = ["--json", "--notify", f"http://127.0.0.1:{port}", *["--state", tmp_path] * is_stored]
        process = await asyncio.create_subprocess_exec(*COMMAND, "watch", url, *options, stdout=writer)
        try:
            await eventually(lambda: len(received) >= 600)  # Several times what a pipe holds.
            process.terminate()
            await asyncio.wait_for(process.wait(), 15)
        finally:
            os.close(reader), os.close(writer)
    if is_stored:
        assert (await piped(tmp_path, [], "--state", tmp_path)).of("trend")[-1] == received[-1]
