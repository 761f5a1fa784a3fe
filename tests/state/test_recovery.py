"""A change of the alert rule, made here by a new version number and other thresholds."""

import json

import pytest
from omslr_connectors import Tick
from omslr_connectors.source import Delivery

from stream_omslr import UsageError
from stream_omslr.settings import TradingSettings
from stream_omslr.trends import rule

from ..helpers import SECOND, cli, messages
from .folders import live_run, query

LIMITS = "threshold", "height", "gap"
LISTENER = """
class Listener:
    heard = ()

    def decide(self, market):
        self.heard += tuple((event, market.trend) for event in market.events)
"""
TICKS = [Tick(row["symbol"], row["price"], row["time"] * SECOND, row["id"]) for row in messages(1000)]


def play(folder, ticks, is_killed=False):
    with live_run(folder) as run:
        run.take(Delivery.of(ticks))
        run.end_time()
        run.commit()
        if not is_killed:
            run.finish_checkpoint()
        return run.shown, run.pipeline.trader.balance()


def new_rule(monkeypatch, is_deaf):
    monkeypatch.setattr(rule, "VERSION", rule.VERSION + 1)
    if is_deaf:
        monkeypatch.setattr("stream_omslr.trends.scanner.limits", lambda *_: dict.fromkeys(LIMITS, 1e9))


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_trend_that_the_new_rule_does_not_share_is_retracted_once(tmp_path, monkeypatch, is_killed):
    play(tmp_path, TICKS[:100])
    shown, account = play(tmp_path, TICKS[100:550], is_killed)
    standing, events = (
        [record for record in shown if record["event"] == "trend"][-1],
        query(tmp_path, "SELECT * FROM events"),
    )
    new_rule(monkeypatch, is_deaf=True)
    (retraction,), carried = play(tmp_path, [], is_killed)
    assert (standing["direction"], retraction["retracts"], carried) == ("up", standing["id"], account)
    (sale,), closed = play(tmp_path, TICKS[550:], is_killed)
    assert (sale["side"], sale["signal_index"], closed["positions"]) == ("sell", 550, {})
    assert play(tmp_path, []) == ([], closed) and query(tmp_path, "SELECT * FROM events")[: len(events)] == events
    ranges = query(tmp_path, "SELECT after_tick, rule, settings FROM ranges")
    assert [row[:2] for row in ranges] == [(0, rule.VERSION - 1), (550, rule.VERSION)]
    assert json.loads(ranges[1][2])["window"] == 200


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_trend_that_it_shares_stands_and_replay_compares_what_it_can(tmp_path, monkeypatch, is_killed):
    unbroken, account = play(tmp_path / "unbroken", TICKS)
    before, _ = play(state := tmp_path / "state", TICKS[:550], is_killed)
    new_rule(monkeypatch, is_deaf=False)
    assert "ticks 1 to 550 are not compared" in cli("replay", state).err
    after, carried = play(state, TICKS[550:])
    assert (before + after, carried) == (unbroken, account)
    replayed = cli("replay", state)
    assert replayed.code == 0 and "ticks 1 to 550 are not compared" in replayed.err
    assert "stored orders are used" in cli("backtest", state).err
    query(state, "DELETE FROM events WHERE seq = (SELECT max(seq) FROM events WHERE kind = 'trend')")
    assert cli("replay", state).code == 1


def test_after_retention_the_rebuild_starts_from_the_points_held(tmp_path, monkeypatch):
    play(tmp_path, TICKS[:400])
    query(tmp_path, "INSERT INTO meta VALUES ('first_tick', '400')")
    query(tmp_path, "DELETE FROM ticks")
    _, account = play(tmp_path, TICKS[400:550])
    new_rule(monkeypatch, is_deaf=False)
    assert play(tmp_path, []) == ([], account)
    shown, _ = play(tmp_path, TICKS[550:])
    assert [record["direction"] for record in shown if record["event"] == "trend"] == ["down", "up", "down"]
    replayed = cli("replay", tmp_path)
    assert replayed.code == 0 and "ticks 401 to 550 are not compared" in replayed.err


def test_the_strategy_hears_the_stored_events_of_a_killed_run(tmp_path, monkeypatch):
    (bot := tmp_path / "bot.py").write_text(LISTENER)
    trading, state = TradingSettings(strategy=str(bot)), tmp_path / "state"
    with live_run(state, trading=trading) as run:
        run.take(Delivery.of(TICKS[:550]))
        run.end_time()
        run.commit()
        heard = run.pipeline.trader.account.bots["ABC"].strategy.heard
    new_rule(monkeypatch, is_deaf=True)
    with live_run(state, trading=trading) as run:
        assert run.pipeline.trader.account.bots["ABC"].strategy.heard == heard and len(heard) == 4


def test_a_newer_rule_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        new_rule(later, is_deaf=False)
        play(tmp_path, TICKS[:50])
    with pytest.raises(UsageError, match="newer alert rule"):
        play(tmp_path, [])


def test_wrong_stamps_that_a_run_got_over_replay_as_they_ran(tmp_path):
    ticks = [Tick(t.symbol, t.price, t.time + 2400 * SECOND * (300 <= at < 303)) for at, t in enumerate(TICKS)]
    _, account = play(tmp_path, ticks, is_killed=True)
    assert play(tmp_path, []) == ([], account)
    replayed = cli("replay", tmp_path, "--json")
    assert (replayed.code, replayed.summary["ticks"], replayed.summary["late"]) == (0, 998, 2)
