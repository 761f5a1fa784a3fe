"""Restarts and edits, where they meet strategies, bars and notifications."""

import math
from dataclasses import replace

import pytest
from msgspec.structs import astuple
from omslr_connectors import Tick
from omslr_connectors.model import Status

from benchmarks.simulation.bots import Bracketing, Rotating, Trap, Turning
from stream_omslr.trading.strategy import StrategyError, TrendFollower

from ..helpers import SECOND, cli, waves
from .watcher import MINUTE, START, Watcher, by_minute, setup_of

SERIES = {symbol: waves(400, seed) for seed, symbol in enumerate("ABC")}


def strategy_of(watcher):
    return watcher.pipeline.trader.account.bots["A"].strategy


def changed(watcher, **changes):
    return tuple(replace(each, **changes) for each in watcher.setup.timeframes)


@pytest.mark.parametrize("cut", [57, 58, 59])
def test_a_portfolio_that_comes_later_has_been_asked_once_for_each_bar(tmp_path, cut):
    """The cuts fall before, and between, the three first ticks of a bar."""
    ticks = [
        Tick(tick.symbol, tick.price, tick.time + "ABC".index(tick.symbol) * SECOND)
        for tick in by_minute(SERIES, stop=21)
    ]
    with Watcher(tmp_path, setup_of(["1m"], strategy=TrendFollower)) as watcher:
        watcher.send(ticks[:cut])
        watcher.restart(strategy=Rotating)
        watcher.send(ticks[cut:])
        assert strategy_of(watcher).calls == 20


def test_a_portfolio_knows_each_markets_index_after_a_restart(tmp_path):
    """B is paused, so only the restart can have told of it."""
    with Watcher(tmp_path, setup_of(strategy=Rotating)) as watcher:
        watcher.send(by_minute(SERIES, stop=30))
        watcher.process.stop()
        watcher.restart()
        watcher.send(by_minute({"A": SERIES["A"]}, 30, 31))
        markets = {symbol: bot.market for symbol, bot in watcher.pipeline.trader.account.bots.items()}
        assert (markets["A"].index, markets["B"].index, markets["B"].price) == (30, 29, SERIES["B"][29])


def test_the_last_bar_of_a_session_is_closed_after_a_restart(tmp_path):
    with Watcher(tmp_path, setup_of(["1m"], strategy=Rotating, session="00:00-00:10")) as watcher:
        watcher.send(by_minute(SERIES, stop=10))
        watcher.restart()
        watcher.send(by_minute(SERIES, 10, 11))
        assert strategy_of(watcher).calls == 10


@pytest.mark.parametrize("raises_at", range(1, 9))
def test_a_fill_at_the_open_that_an_error_held_back_is_made_at_the_next_start(tmp_path, raises_at):
    ticks = by_minute({"A": SERIES["A"]}, stop=30)
    setup = setup_of(["1m"], strategy=Turning, trading={"fill": "open", "allow_short": True})
    with Watcher(tmp_path / "unbroken", setup) as unbroken:
        unbroken.send(ticks)
    with Watcher(tmp_path / "broken", setup) as watcher:
        watcher.send(ticks[:raises_at])
        Trap.is_set = True
        with pytest.raises(StrategyError):
            watcher.send([ticks[raises_at]])
        watcher.process.run.commit()
        watcher.restart()
        watcher.send(ticks[raises_at + 1 :])
    assert watcher.shown("fill") == unbroken.shown("fill") != []


@pytest.mark.parametrize("size", [1, 2, 7, 100])
def test_the_first_order_at_the_open_fills_however_the_ticks_are_cut(tmp_path, size):
    ticks = by_minute({"A": SERIES["A"]}, stop=10)
    with Watcher(tmp_path, setup_of(["1m"], strategy=Turning, trading={"fill": "open"})) as watcher:
        for first in range(0, len(ticks), size):
            watcher.send(ticks[first : first + size])
    fill = watcher.shown("fill")[0]
    assert (fill["signal_index"], fill["index"]) == (0, 1)


def test_a_stale_spell_is_remembered(tmp_path):
    with Watcher(tmp_path, setup_of(strategy=Bracketing)) as watcher:
        watcher.send([*by_minute(SERIES, stop=5), Status("stale", "B")])
        watcher.restart()
        assert [watcher.core.health.of_symbol(symbol) for symbol in "AB"] == ["live", "stale"]


@pytest.mark.parametrize("how", ["edit", "restart"])
@pytest.mark.parametrize("last_price", [0.0, -5.0])
def test_logarithms_may_come_while_the_open_bar_has_none(tmp_path, how, last_price):
    prices = {"A": SERIES["A"]}
    with Watcher(tmp_path, setup_of(["1m"])) as watcher:
        watcher.send([*by_minute(prices, stop=100), Tick("A", last_price, START + 100 * MINUTE)])
        if how == "edit":
            watcher.edit("detectors", timeframes=changed(watcher, log=True))
        else:
            watcher.restart(timeframes=changed(watcher, log=True))
        watcher.send(by_minute(prices, 101))
        assert all(map(math.isfinite, watcher.pipeline.symbols["A"].scanner.window.held()))
    assert [trend["direction"] for trend in watcher.shown("trend") if trend["index"] > 100] == ["up", "down"]
    assert cli("replay", tmp_path).code == 0


def test_a_kept_trend_is_renumbered_with_its_points(tmp_path):
    """With logarithms the first fifty prices make no points."""
    prices = {"A": [*[-1.0] * 50, *(0.1 + 0.05 * at + (at % 3) / 100 for at in range(100))]}
    with Watcher(tmp_path, setup_of()) as watcher:
        watcher.send(by_minute(prices))
        watcher.restart(timeframes=changed(watcher, log=True))
        (row,) = watcher.core.watchlist.rows()
        trend = watcher.pipeline.symbols["A"].scanner.trends[0]
    assert (row.points, row.trend) == (100, "up")
    assert 0 <= trend.pivot_index <= trend.index < 100


def test_a_waiting_trend_is_told_with_the_point_that_released_it(tmp_path):
    prices = SERIES["A"]
    with Watcher(tmp_path, setup_of(rules={"min_move": 0.08})) as watcher:
        watcher.send(by_minute({"A": prices}, stop=150))
    (trend,) = watcher.shown("trend")
    (told,) = watcher.told_people
    far_enough = next(at for at, price in enumerate(prices) if price <= 0.92 * trend["pivot_price"])
    assert trend["index"] < far_enough
    assert (told["index"], told["price"]) == (far_enough, prices[far_enough])


def test_a_watchlist_gives_the_newest_point(tmp_path):
    with Watcher(tmp_path, setup_of([None, "5m"])) as watcher:
        watcher.send(by_minute(SERIES, stop=12))
        points = [astuple(standing.point) for standing in watcher.core.watchlist.standings("B").values()]
    assert points == [(11, START + 11 * MINUTE + SECOND, SERIES["B"][11]), (1, START + 10 * MINUTE, SERIES["B"][9])]


def test_an_error_that_passes_during_recovery_costs_no_state_and_no_decision(tmp_path):
    series, fills = {"A": waves(60)}, {}
    for name in "unbroken", "raising":
        with Watcher(
            tmp_path / name, setup_of(symbols="A", strategy=Turning, trading={"allow_short": True})
        ) as watcher:
            watcher.send(by_minute(series, 0, 4))
            if name == "raising":
                Trap.is_set = True
                with pytest.raises(StrategyError):
                    watcher.send(by_minute(series, 4, 5))  # Its fifth call is the first that turns.
                watcher.process.run.commit()
                Trap.is_set = True
                watcher.restart()
            watcher.send(by_minute(series, watcher.pipeline.symbols["A"].clock.points))
            fills[name] = watcher.shown("fill")
    assert fills["raising"] == fills["unbroken"] != []
