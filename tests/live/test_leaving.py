"""A symbol that is taken off the watchlist."""

import gc
import weakref

import pytest
from omslr_connectors.model import Status

from benchmarks.simulation.bots import Rotating
from stream_omslr.trading.strategy import TrendFollower

from ..dashboard.serving import dashboard, get
from ..helpers import cli, free_port, messages, waves
from ..state.folders import piped, query
from .watcher import Watcher, by_minute, setup_of

SERIES = {"A": waves(700, 0), "B": waves(700, 1)}


@pytest.fixture(params=["by an edit", "at a restart", "and is killed"])
def without_b(request, tmp_path):
    with Watcher(tmp_path, setup_of((None, "5m"), "AB", TrendFollower)) as watcher:
        watcher.send(by_minute(SERIES, 0, 250))
        if request.param == "at a restart":
            watcher.restart(listed=("A",))
        else:
            watcher.edit("symbols", listed=("A",))
        if request.param == "and is killed":
            watcher.restart()
        yield watcher


def test_it_is_in_no_timeframe_and_no_digest(without_b):
    assert [list(each.symbols) for each in without_b.pipeline.timeframes.values()] == [["A"], ["A"]]
    assert {row["symbol"] for row in without_b.core.watchlist.scan()} == {"A"}


def test_the_feed_is_stale_once_the_rest_are_silent(without_b):
    assert without_b.core.health.of_feed() == "live"
    without_b.send([Status("stale", "A")])
    assert without_b.core.health.of_feed() == "stale"


def test_its_history_and_its_position_stay(without_b, tmp_path, caplog):
    assert "B" in without_b.pipeline.trader.account.ledger.positions
    caplog.clear()
    without_b.restart()
    assert "still holds B" in caplog.text
    replayed = cli("replay", tmp_path, "--json")
    assert replayed.code == 0
    assert {event["id"] for event in replayed.of("trend")} == {event["id"] for event in without_b.shown("trend")}


def test_it_goes_on_where_it_stopped_when_it_comes_back(without_b, tmp_path_factory):
    without_b.edit("symbols", listed=("A", "B"))
    without_b.send(by_minute(SERIES, 250))
    with Watcher(tmp_path_factory.mktemp("unbroken"), without_b.setup) as unbroken:
        unbroken.send(by_minute(SERIES))
    assert without_b.shown("trend") == unbroken.shown("trend")


def test_its_table_is_freed(tmp_path):
    with Watcher(tmp_path, setup_of(symbols="AB", strategy=TrendFollower)) as watcher:
        watcher.send(by_minute(SERIES, 0, 250))
        table = weakref.ref(watcher.pipeline.symbols["B"].scanner.window.table.arrays.best)
        watcher.edit("symbols", listed=("A",))
        gc.collect()
        assert table() is None


def test_a_portfolio_is_no_longer_shown_it(tmp_path):
    class Listing(Rotating):
        def rebalance(self, markets):
            seen.append("".join(markets))

    seen = []
    with Watcher(tmp_path, setup_of(symbols="AB", strategy=Listing)) as watcher:
        watcher.process.take(by_minute(SERIES, 0, 2))
        watcher.edit("symbols", listed=("A",))
        watcher.process.take(by_minute(SERIES, 2, 5))
    assert seen == ["AB", "AB", "A", "A"]


async def test_it_frees_its_place_and_leaves_the_page(tmp_path):
    options = "--state", tmp_path / "state", "--max-symbols", 2
    await piped(tmp_path, messages(200, "AB"), *options)
    async with dashboard(port := free_port(), *options, "--symbols", "A,C") as watcher:
        await watcher.send(messages(400, "ABC")[600:])
        await watcher.until('"trend"', 3)
        rows = (await get(port, "/api/symbols"))[1]["symbols"]
    assert {row["symbol"] for row in rows} == {"A", "C"}
    assert "Letter case" not in watcher.err
    assert query(tmp_path / "state", "SELECT count(*) FROM ticks WHERE symbol = 'B' AND span IS NULL") == [(200,)]


def test_an_alert_is_confirmed_after_its_symbol_came_back(tmp_path):
    """The longer timeframe has turned before the symbol left, so nothing tells of it again."""
    prices = {"A": 3 * waves(900, leg=40) + [0.15 * at for at in range(900)]}
    setup = setup_of(("1m", "10m"), "AB", rules={"confirm": "10m"}, false_alarms=20.0)
    told = {}
    for name in "unbroken", "removed":
        with Watcher(tmp_path / name, setup) as watcher:
            watcher.send(by_minute(prices, 0, 500))
            before = len(watcher.told_programs)
            if name == "removed":
                watcher.edit("symbols", listed=("B",))
                watcher.edit("symbols", listed=("A", "B"))
            watcher.send(by_minute(prices, 500))
            told[name] = [each["id"] for each in watcher.told_programs[before:] if each["event"] == "trend"]
    assert told["removed"] == told["unbroken"] != []
