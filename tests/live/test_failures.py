"""Between a failure and the end of the run, the other tasks of `watch` have a turn. Nothing may be lost in it."""

import asyncio
import sqlite3

import pytest
from omslr_connectors.model import Offset, Tick
from omslr_connectors.source import Source

from benchmarks.simulation.bots import Rotating, Trap, Turning
from stream_omslr.live.run import LiveRun
from stream_omslr.live.watching import Watcher as Shell
from stream_omslr.state import checkpoints
from stream_omslr.state.database import JournalError
from stream_omslr.state.journal import Journal
from stream_omslr.trading.strategy import StrategyError

from ..helpers import cli, waves
from ..state.folders import query
from .watcher import Watcher, by_minute, setup_of

SERIES = {symbol: waves(100, seed) for seed, symbol in enumerate("ABC")}
TICKS = [Tick(tick.symbol, tick.price, tick.time, id=place) for place, tick in enumerate(by_minute(SERIES))]
SETUP = setup_of(["1m"], strategy=Turning)


@pytest.fixture(autouse=True)
def a_checkpoint_is_always_due(monkeypatch):
    monkeypatch.setattr(checkpoints, "_CHECKPOINT_TICKS", 1)
    monkeypatch.setattr(checkpoints, "_CHECKPOINT_TICKS_PER_SYMBOL", 0)


def fail_early_in(watcher, updates):
    Trap.is_set = True
    with pytest.raises(StrategyError):
        watcher.process.take(updates)


def assert_nothing_is_lost(folder):
    """Once the feed has sent all again."""
    with Watcher(folder, SETUP) as watcher:
        watcher.send(TICKS)
    assert query(folder, "SELECT count(*), max(seq) FROM ticks") == [(len(TICKS), len(TICKS))]
    assert cli("replay", folder).code == 0


@pytest.mark.parametrize("write", [LiveRun.advance_checkpoint, LiveRun.finish_checkpoint])
def test_no_checkpoint_is_written_after_the_strategy_raised(tmp_path, write):
    with Watcher(tmp_path, SETUP) as watcher:
        watcher.send(TICKS[:30])
        fail_early_in(watcher, TICKS[30:150])
        watcher.process.run.commit()
        write(watcher.process.run)
    assert query(tmp_path, "SELECT count(*) FROM ticks") == [(33,)]
    assert query(tmp_path, "SELECT max(tick) FROM checkpoints") == [(30,)]
    assert_nothing_is_lost(tmp_path)


def test_a_message_that_comes_after_the_error_is_not_acknowledged(tmp_path):
    with Watcher(tmp_path, setup_of(["1m"], strategy=Rotating)) as watcher:
        fail_early_in(watcher, [*TICKS[:30], Offset("ticks/0", 30)])
        with pytest.raises(StrategyError):
            watcher.process.take([*TICKS[30:60], Offset("ticks/0", 60)])
        watcher.process.commit()
        assert watcher.process.offset == 30


def test_a_commit_that_failed_is_not_tried_again(tmp_path, monkeypatch):
    def full_disk(*_):
        error = sqlite3.OperationalError("database or disk is full")
        error.sqlite_errorcode = sqlite3.SQLITE_FULL
        raise error

    with Watcher(tmp_path, SETUP) as watcher:
        with monkeypatch.context() as patch, pytest.raises(JournalError):
            patch.setattr(Journal, "add_events", full_disk)
            watcher.send(TICKS[:30])
        with pytest.raises(JournalError, match="the disk may be full"):
            watcher.process.commit()
    assert_nothing_is_lost(tmp_path)


class Burst(Source):
    """It wakes the task that commits just behind the one that takes its ticks."""

    def _readers(self):
        return [self._read()]

    async def _read(self):
        self.subscribed.set()
        await self.shell.started.wait()
        self._put(TICKS[0])
        await asyncio.sleep(0.05)
        Trap.is_set = True
        for tick in TICKS[1:150]:
            self._put(tick)
        self.shell.commit_due.set()
        await asyncio.Event().wait()


async def test_watch_commits_just_after_the_strategy_raised(tmp_path):
    with Watcher(tmp_path, SETUP) as watcher:
        run = watcher.process.run
        run.source = Burst([], 60)
        run.source.shell = Shell(run)
        with pytest.raises(StrategyError):
            await run.source.shell.follow(asyncio.Event())
    assert_nothing_is_lost(tmp_path)
