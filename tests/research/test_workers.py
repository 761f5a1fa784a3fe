import asyncio
import os
import signal

import psutil
import pytest

from benchmarks.cluster import loopback_cluster

from ..helpers import KILL, cli, eventually, free_port, messages, running, write_messages

pytestmark = pytest.mark.slow

# A strategy that kills the worker it runs in: once, or every time.
KILLER = """
import os, signal
from stream_omslr.trading.strategy import TrendFollower

class Killer(TrendFollower):
    def decide(self, market):
        if market.symbol == "S2" and market.index == 300 and not os.path.exists({flag!r}):
            if {once}:
                open({flag!r}, "w").close()
            os.kill(os.getpid(), 9)
        return super().decide(market)
"""


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "prices").mkdir()
    for number in range(5):
        write_messages(folder / f"{number}.jsonl", messages(900 - 100 * number, [f"S{number}", "T"]))
    return folder


@pytest.fixture(scope="module")
def scheduler():
    with loopback_cluster() as address:
        yield address


async def run(*arguments):
    async with running(*arguments, "--json") as command:
        return await command.ended()


@pytest.mark.parametrize("command", ["segment", "replay", "backtest", "backtest --sweep every=2s,3s"])
async def test_results_are_the_same_however_they_are_run(folder, scheduler, command):
    (folder / "2b.csv").write_text("<html>")
    ways = [], ["--jobs", 2], ["--scheduler", scheduler]
    alone, *others = [await run(*command.split(), folder, *way) for way in ways]
    assert [(other.code, other.out) for other in others] == [(alone.code, alone.out)] * 2
    assert alone.code == 2 and "2b.csv: it is a web page" in alone.err and alone.summary["ticks"] % 7000 == 0


@pytest.mark.parametrize("command", ["segment", "replay", "replay --max-symbols 2"])
async def test_the_symbols_of_one_file_are_shared_out(command):
    alone, shared = [await run(*command.split(), "sample:synthetic_ticks", "--jobs", jobs) for jobs in (1, 2)]
    assert (alone.out, alone.err) == (shared.out, shared.err) and alone.summary["ticks"] >= 4000


def test_globs_and_separate_accounts(folder):
    both = cli("backtest", folder / "[01].jsonl", "--json")
    assert both.of("report") == [cli("backtest", folder / f"{n}.jsonl", "--json").of("report")[0] for n in (0, 1)]
    assert both.summary["equity"] == sum(report["equity"] for report in both.of("report"))


def test_a_sweep_ranks_on_the_earlier_part_only(tmp_path):
    rows, grid = messages(2000), ["--sweep", "false_alarms=0.5,10", "--sweep", "allow-short=true,false", "--json"]
    other_future = rows[:1400] + [row | {"price": 300 - row["price"]} for row in rows[1400:]]
    first, second = (
        cli("backtest", write_messages(tmp_path / "a.jsonl", data), *grid, "--csv", tmp_path / "out.csv").of("sweep")
        for data in (rows, other_future)
    )
    assert [(row["settings"], row["earlier"]) for row in first] == [(row["settings"], row["earlier"]) for row in second]
    assert first[0]["later"] != second[0]["later"] and first[0]["earlier"]["return"] > first[3]["earlier"]["return"]
    cut = cli(
        "backtest",
        write_messages(tmp_path / "b.jsonl", rows[:1400]),
        "--false-alarms",
        first[3]["settings"]["false_alarms"],
        "--json",
    )
    assert cut.summary["return"] == first[3]["earlier"]["return"]
    rate = first[3]["settings"]["false_alarms"]
    whole = cli("backtest", write_messages(tmp_path / "b.jsonl", rows), "--false-alarms", rate, "--json").summary
    assert first[3]["earlier"]["trades"] + first[3]["later"]["trades"] == whole["trades"]
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 5


@pytest.mark.parametrize("way", ["jobs", "scheduler"])
async def test_a_killed_worker_loses_and_repeats_nothing(folder, tmp_path, way, scheduler):
    (tmp_path / "killer.py").write_text(KILLER.format(flag=str(tmp_path / "died"), once=True))
    result = await run(
        "backtest", folder, "--strategy", tmp_path / "killer.py", f"--{way}", scheduler if way == "scheduler" else 2
    )
    assert (tmp_path / "died").exists() and (result.code, result.records) == (
        0,
        cli("backtest", folder, "--json").records,
    )


async def test_a_file_that_always_kills_its_worker_stops_no_other(folder, tmp_path):
    (tmp_path / "killer.py").write_text(KILLER.format(flag=str(tmp_path / "died"), once=False))
    result = await run("backtest", folder, "--strategy", tmp_path / "killer.py", "--jobs", 2)
    assert (result.code, len(result.of("report"))) == (1, 4) and "2.jsonl: its worker died" in result.err


@pytest.mark.parametrize("number", [signal.SIGINT, KILL])
async def test_no_process_is_left_behind(folder, tmp_path, number):
    (tmp_path / "slow.py").write_text(f"import time\nopen({str(tmp_path / 'busy')!r}, 'w').close()\ntime.sleep(600)")
    arguments = "backtest", folder, "--strategy", tmp_path / "slow.py", "--jobs", 2
    async with running(*arguments) as command:
        await eventually((tmp_path / "busy").exists)
        children = psutil.Process(command.process.pid).children(recursive=True)
        result = await asyncio.wait_for(command.ended(number), 30)
    await eventually(lambda: all(not child.is_running() or child.status() == "zombie" for child in children))
    assert len(children) >= 2 and "Traceback" not in result.err


async def test_an_unreachable_scheduler(folder):
    result = await run("replay", folder, "--scheduler", f"tcp://127.0.0.1:{free_port()}")
    assert result.code == 2 and "cannot reach a Dask scheduler" in result.err and "Traceback" not in result.err


async def test_workers_with_another_version(folder, tmp_path):
    (tmp_path / "stream_omslr.py").write_text("__version__ = '0.0.1'")
    with loopback_cluster(1, os.environ | {"PYTHONPATH": str(tmp_path)}) as address:
        result = await run("replay", folder, "--scheduler", address)
    assert result.code == 2 and "has 0.0.1" in result.err


def test_a_cluster_that_loses_all_its_workers(folder, tmp_path, monkeypatch):
    monkeypatch.setattr("stream_omslr.research.workers._WORKER_SECONDS", 3)
    (tmp_path / "killer.py").write_text(
        KILLER.format(flag=str(tmp_path / "died"), once=False).replace(
            "os.kill", "__import__('time').sleep(2); os.kill"
        )
    )
    with loopback_cluster(1) as address:
        result = cli("backtest", folder, "--strategy", tmp_path / "killer.py", "--scheduler", address, "--json")
    undone = [error for error in result.records if error["event"] == "error"]
    assert result.code == 1 and len(undone) + len(result.of("report")) == 5 and result.of("report")
    assert "2.jsonl: not done, since the cluster has had no worker" in result.err
