import asyncio
import random

import pytest

from stream_omslr.state.database import FILE_NAME

from ..helpers import KILL, ROOT, cli, feed, flat, messages, running, sending, watch, write_messages
from .folders import piped, query

pytestmark = pytest.mark.slow

EVENTS = "trend", "retraction", "fill"


async def test_twenty_kills_lose_and_repeat_nothing(tmp_path):
    rows, state, chance = messages(40_000, "ABC"), tmp_path / "state", random.Random(20)
    options = ["--every", "2s", "--window", 200, "--strategy", ROOT / "examples/breakout_bot.py"]

    async def resume_with_overlap(client):
        stored = query(state, "SELECT count(*) FROM ticks")[0][0]
        # The tail is kept for the last run, however fast the machine.
        due = rows[max(stored - 500, 0) : None if len(shown) == 20 else -5000]
        await sending(*(due[at : at + 100] for at in range(0, len(due), 100)), pause=0.004)(client)

    shown = []
    async with feed(resume_with_overlap) as url:
        for turn in range(20):
            async with running("watch", url, "--json", "--state", state, "--paper", *options) as command:
                if turn % 5 != 4:  # Otherwise it dies while starting up.
                    await command.until("connected")
                await asyncio.sleep(chance.uniform(0, 0.35 if turn % 5 != 4 else 1.2))
                shown.append(await command.ended(KILL))
        left = len(rows) - query(state, "SELECT count(*) FROM ticks")[0][0]
        assert 0 < left < len(rows) - 5000
        last = await watch(url, "--state", state, "--paper", *options, "--max-ticks", left)

    unbroken = cli("backtest", write_messages(tmp_path / "all.jsonl", rows), *options, "--json")
    assert cli("export", state, "--events", "--json").of(*EVENTS) == unbroken.of(*EVENTS)
    assert cli("backtest", state, "--json").of("fill") == unbroken.of("fill") != []
    printed = {record["id"]: record for result in [*shown, last] for record in result.of(*EVENTS)}
    assert list(printed.values()) == unbroken.of(*EVENTS)
    assert (last.summary["ticks"], last.summary["equity"]) == (left, unbroken.summary["equity"])
    replayed = cli("replay", state, "--json")
    assert (replayed.code, replayed.summary["ticks"], replayed.summary["mismatches"]) == (0, len(rows), 0)


async def test_a_restart_reads_the_checkpoint_and_no_older_tick(tmp_path):
    state, rows = tmp_path / "state", messages(3000)
    first = await piped(tmp_path, rows[:1880], "--state", state)
    query(state, "DELETE FROM ticks")
    second = await piped(tmp_path, rows, "--state", state)
    assert (second.summary["ticks"], second.summary["duplicates"]) == (1120, 1880)
    assert first.of("trend") + second.of("trend") == cli("replay", tmp_path / "input.jsonl", "--json").of("trend")
    assert "tick 1 is missing" in cli("replay", state).err


async def test_an_event_stored_but_not_shown_is_shown_by_the_next_run(tmp_path):
    first = await piped(tmp_path, messages(400), "--state", tmp_path / "state")
    assert not (await piped(tmp_path, [], "--state", tmp_path / "state")).of("trend")
    (tmp_path / "state/shown").write_text("v1 0\n")
    assert (await piped(tmp_path, [], "--state", tmp_path / "state")).of("trend") == first.of("trend") != []


async def test_replay_notices_an_event_that_differs_from_the_stored_one(tmp_path):
    await piped(tmp_path, messages(400), "--state", tmp_path / "state")
    query(tmp_path / "state", "DELETE FROM events WHERE seq = (SELECT max(seq) FROM events)")
    result = cli("replay", tmp_path / "state")
    assert result.code == 1 and "the journal has None" in result.out


async def test_retention_drops_history_and_what_is_left_still_replays(tmp_path):
    rows, state = messages(3000), tmp_path / "state"
    async with feed(sending(*(rows[at : at + 50] for at in range(0, 3000, 50)), pause=0.04)) as url:
        live = await watch(url, "--state", state, "--retain", "0.8s", "--max-ticks", 3000)
    replayed = cli("replay", state, "--json")
    assert (
        replayed.code == 0 and 0 < replayed.summary["ticks"] <= query(state, "SELECT count(*) FROM ticks")[0][0] < 2500
    )
    assert replayed.of("trend") == live.of("trend")[-replayed.summary["alerts"] :]
    assert replayed.of("segmentation") == live.of("segmentation")


async def test_an_export_replays_like_the_run(tmp_path):
    live = await piped(tmp_path, messages(500, "AB"), "--state", tmp_path / "state")
    assert cli("export", tmp_path / "state", "-o", tmp_path / "out.csv").code == 0
    assert cli("replay", tmp_path / "out.csv", "--json").of("trend") == live.of("trend") != []


async def test_warm_up_is_silent_and_done_once(tmp_path):
    rows, history = messages(500), tmp_path / "history.csv"
    history.write_text("time,close\n" + "".join(f"{row['time']},{row['price']}\n" for row in rows[:305]))
    options = "--warm-up", history, "--symbols", "ABC", "--state", tmp_path / "state", "--paper"
    results = [await piped(tmp_path, part, *options) for part in (rows[305:400], rows[400:])]
    whole = cli("replay", write_messages(tmp_path / "all.jsonl", rows), "--json").of("trend")
    assert [result.summary["ticks"] for result in results] == [95, 100]
    assert (
        results[0].of("trend") + results[1].of("trend")
        == whole[2:]
        == cli("replay", tmp_path / "state", "--json").of("trend")
    )
    assert results[1].of("fill") == cli("backtest", tmp_path / "state", "--json").of("fill") != []


def scribble(state, at):
    with open(state / FILE_NAME, "r+b") as file:
        file.seek(at)
        file.write(b"\xa5" * 9000)


@pytest.mark.parametrize(
    ("damage", "options", "cause"),
    [
        (lambda state: (state / FILE_NAME).write_bytes(b""), [], "empty"),
        (lambda state: query(state, "PRAGMA user_version = 99"), [], "newer"),
        (lambda state: scribble(state, 0), [], "damaged"),
        (lambda state: scribble(state, 65_536), [], "damaged"),
    ],
)
async def test_a_folder_that_cannot_be_used_is_left_as_it_was(tmp_path, damage, options, cause):
    await piped(tmp_path, messages(3000), "--state", state := tmp_path / "state")
    damage(state)
    before = (state / FILE_NAME).read_bytes()
    result = await piped(tmp_path, messages(3100), "--state", state, *options)
    assert result.code == 2 and cause in result.err and "Traceback" not in result.err
    assert (state / FILE_NAME).read_bytes() == before


async def test_a_second_process_is_refused_and_a_reader_is_not(tmp_path):
    async with feed(sending(*messages(100))) as url, running("watch", url, "--state", tmp_path, "--json") as first:
        await first.until('"trend"')
        second = await watch(url, "--state", tmp_path)
        assert second.code == 2 and "in use by another process" in second.err
        assert cli("replay", tmp_path, "--json").summary["ticks"] == 100


async def test_a_full_disk(tmp_path):
    resource = pytest.importorskip("resource")
    rows, state = messages(30_000), tmp_path / "state"
    await piped(tmp_path, rows[:100], "--state", state)
    full = await piped(
        tmp_path, rows, "--state", state, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500_000,) * 2)
    )
    assert full.code == 1 and "disk may be full" in full.err and "Traceback" not in full.err
    assert (await piped(tmp_path, rows, "--state", state)).code == 0
    assert [cli("replay", state, "--json").summary[name] for name in ("ticks", "mismatches")] == [30_000, 0]


@pytest.mark.parametrize("cut", [700, 1500])
async def test_a_restart_changes_no_figure_of_the_report(tmp_path, cut):
    rows, options = messages(1200, "AB"), ["--allow-short", "--stop-loss", 1, "--window", 200]
    await piped(tmp_path, rows[:cut], "--state", tmp_path / "state", "--paper", *options)
    (resumed,) = (await piped(tmp_path, rows, "--state", tmp_path / "state", "--paper", *options)).of("report")
    (unbroken,) = cli("backtest", tmp_path / "input.jsonl", *options, "--json").of("report")
    assert unbroken["trades"] > 4
    assert flat(resumed) == pytest.approx(flat(unbroken), rel=1e-12)
