"""Strategies that raise, or hold parts of the run, through restarts."""

import pickle

import pytest

from stream_omslr import TrendDetector
from stream_omslr.state.strategies import holds_frozen_copy
from stream_omslr.trading.strategy import Market

from ..helpers import cli, messages, write_messages
from .folders import piped, query

pytestmark = pytest.mark.slow

ROWS = messages(700, "AB")
RAISES_ONCE = """
import os

class Bot:
    def decide(self, market):
        if (market.symbol, market.index) == ("A", 100) and os.path.exists("flag"):
            os.remove("flag")
            raise ValueError("once")
        return {50: FIRST, 100: SECOND, 300: 0}.get(market.index)
"""
KEEPS = """
class Bot:
    kept = None

    def decide(self, market):
        slow = market.timeframes.get("5s", market.timeframes["1s"])
        self.kept = self.kept or {"deep": [(slow, slow.engine, market, market.segmentation)]}
        detector, engine, first, segmentation = self.kept["deep"][0]
        assert (first.price, len(engine), segmentation.__self__) == (market.price, len(slow.engine), market)
        return 1 if detector.trend and detector.trend.direction == "up" else 0
"""


def stored_fills(state):
    return cli("export", state, "--events", "--json").of("fill")


@pytest.mark.parametrize("was_lost", [False, True])
@pytest.mark.parametrize("targets", [(0, 1), (0.8, 0.25), (1, 0), (0.5, -1 / 3)])
async def test_a_strategy_that_raised_once_locks_no_folder(tmp_path, monkeypatch, targets, was_lost):
    monkeypatch.chdir(tmp_path)
    source = RAISES_ONCE.replace("FIRST", repr(targets[0])).replace("SECOND", repr(targets[1]))
    (tmp_path / "bot.py").write_text(source)
    options = "--paper", "--allow-short", "--strategy", "bot.py", "--state"
    unbroken = await piped(tmp_path, ROWS, *options, "unbroken")
    (tmp_path / "flag").touch()
    state = tmp_path / "state"
    assert (await piped(tmp_path, ROWS, *options, state)).code == 1
    await piped(tmp_path, ROWS, *options, state)
    orders = "SELECT tick, json FROM events WHERE kind = 'order'"
    assert query(state, orders) == query(tmp_path / "unbroken", orders)
    if was_lost:  # As an earlier release left it.
        query(state, "DELETE FROM events WHERE kind = 'order' AND tick = 201")
    query(state, "DELETE FROM checkpoints")  # As after a kill.
    (tmp_path / "bot.py").write_text(source.replace("300", "301"))
    edited = await piped(tmp_path, [], *options, state)
    assert edited.code == 0 and edited.summary["equity"] == unbroken.summary["equity"]
    assert cli("backtest", state, "--json").of("fill") == stored_fills(state) == unbroken.of("fill")


async def test_what_a_strategy_keeps_of_the_run_stays_live(tmp_path):
    (bot := tmp_path / "bot.py").write_text(KEEPS)
    rows, options = messages(1500), ["--paper", "--strategy", bot, "--every", "1s"]
    unbroken = await piped(tmp_path, rows, *options, "--every", "5s")
    options += "--state", (state := tmp_path / "state")
    for stop in 200, 600, 1500:
        assert (await piped(tmp_path, rows[:stop], *options, "--every", "5s")).code == 0
    assert stored_fills(state) == unbroken.of("fill") and len(unbroken.of("fill")) > 5
    changed = await piped(tmp_path, messages(1800), *options, "--every", "5s", "--window", 300)
    assert changed.of("fill") and "anew" not in changed.err
    dropped = await piped(tmp_path, messages(2200), *options)
    assert dropped.code == 0 and dropped.of("fill") and "starts anew" in dropped.err


def test_a_copy_that_an_earlier_release_froze_is_noticed():
    copy = pickle.loads(pickle.dumps(TrendDetector(symbol="A")))
    assert holds_frozen_copy({"deep": [copy]}, {"A"})
    assert not holds_frozen_copy([TrendDetector(), Market("A", copy)], {"A"})


async def test_an_error_in_warm_up_ends_the_run_and_stores_nothing(tmp_path):
    (bot := tmp_path / "bot.py").write_text(
        "class Bot:\n    def decide(self, market): pass\n    def on_history(self, market): 1 / (market.index - 90)\n"
    )
    options = "--paper", "--strategy", bot, "--warm-up", write_messages(tmp_path / "past.jsonl", ROWS[:400])
    result = await piped(tmp_path, ROWS[400:], *options, "--state", tmp_path / "state")
    assert result.code == 1 and "bot.py, line 3" in result.err
    assert query(tmp_path / "state", "SELECT count(*) FROM ticks") == [(0,)]
    bot.write_text(bot.read_text().replace("- 90", "+ 1"))
    assert "Warmed up on 400 ticks" in (await piped(tmp_path, [], *options, "--state", tmp_path / "state")).err
