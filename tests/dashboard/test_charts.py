import json
import re

import numpy as np
import pandas
import pytest
from omslr_connectors.source import Source

from stream_omslr import backtest
from stream_omslr.cli.output.live_view import LiveView
from stream_omslr.cli.output.printing import Output
from stream_omslr.live.run import LiveRun
from stream_omslr.live.watching import Watcher
from stream_omslr.monitor.pipeline import Pipeline
from stream_omslr.research import sketch
from stream_omslr.settings import Settings
from stream_omslr.state import candles
from stream_omslr.state.charting import Charts

from ..helpers import KILL, FakeClock, free_port, messages, outcome_of, rough_feed, waves
from ..state.folders import piped, query, thawed
from .serving import dashboard, get, viewing

pytestmark = pytest.mark.slow

ROWS = [row | {"volume": row["id"] % 7} for row in messages(3000, "AB")]


async def assert_all_candles_are_right(port, every):
    ticks = pandas.DataFrame(ROWS).query("symbol == 'B'")
    groups = ticks.groupby(ticks["time"] // every)
    expected = groups["price"].ohlc().assign(volume=groups["volume"].sum())[:-1]
    for start, stop in (0, 2000), (17, 333):
        page = (await get(port, f"/api/page?symbol=B&every={every}s&start={start}&stop={stop}"))[1]
        assert page["start"] == start and page["times"] == ((expected.index[start:stop] + 1) * every * 1000).tolist()
        assert {name: page[name] for name in expected} == expected[start:stop].to_dict("list")


async def test_pages_are_whole_after_a_kill_and_for_a_timeframe_added_later(tmp_path):
    state, options = tmp_path / "state", ("--every", "4s", "--window", 100)
    await piped(tmp_path, ROWS[:2001], "--state", state, *options)
    assert query(state, "SELECT max(until_tick) FROM candles") == [(2001,)]  # So the next start reads no ticks.
    async with dashboard(port := free_port(), "--state", state, *options) as watcher:
        await watcher.send([*ROWS, *messages(200, "Z")])
        await watcher.until('"symbol":"Z"')
        await assert_all_candles_are_right(port, 4)
        await watcher.ended(KILL)
    async with viewing(port, state):
        await assert_all_candles_are_right(port, 4)
    async with dashboard(port, "--state", state, *options, "--every", "5s"):
        await assert_all_candles_are_right(port, 4)
        await assert_all_candles_are_right(port, 5)
        chart = (await get(port, "/api/chart?symbol=B&stored=1"))[1]
        assert chart["forming"]["close"] == ROWS[-1]["price"] and {each["symbol"] for each in chart["events"]} == {"B"}
        assert [(await get(port, f"/api/page?symbol=B&{bad}"))[0] for bad in ("stop=9999", "every=9s")] == [400, 404]


@pytest.mark.parametrize("name", ["format_1_killed", "format_2_killed", "format_3_killed"])
async def test_a_folder_of_any_format_can_be_viewed_and_is_not_changed(tmp_path, name):
    state = thawed(tmp_path, name)
    before = (state / "journal.sqlite3").read_bytes()
    async with viewing(port := free_port(), state):
        page = (await get(port, "/api/page?symbol=A&start=0&stop=2000"))[1]
        account = (await get(port, "/api/account"))[1]
    assert (state / "journal.sqlite3").read_bytes() == before
    assert page["close"] == [price for (price,) in query(state, "SELECT price FROM ticks WHERE symbol = 'A'")]
    stored = [json.loads(text) for (text,) in query(state, "SELECT json FROM events WHERE kind = 'fill'")]
    assert account["fills"] == stored != []
    profits = [fill["profit"] or 0 for fill in stored] + [row["profit"] for row in account["open_positions"]]
    assert account["equity"] == pytest.approx(10_000 + sum(profits))


def test_without_a_journal_old_points_are_dropped(monkeypatch):
    monkeypatch.setattr(candles, "_LEAST_GATHERED", 0)
    monkeypatch.setattr(candles, "_GATHERED_A_SYMBOL", 20)
    pipeline, ticks, taken = Pipeline(Settings(window=50)), rough_feed(0), []
    charts = Charts.in_memory(pipeline)
    for at in range(0, len(ticks), 300):
        charts.follow(outcome := outcome_of(pipeline, ticks[at : at + 300]))
        taken += [tick.price for tick in outcome.accepted if tick.symbol == "C"]
    prices = charts["tick"].page("C", 0, len(taken)).candles["price"]
    assert prices[-150:].tolist() == taken[-150:] and np.isnan(prices[:200]).all()


async def test_a_level_segment_is_neither_up_nor_down():
    prices = [*(50 + 0.3 * (-1) ** at for at in range(100)), *range(60, 160)]
    async with dashboard(port := free_port()) as watcher:
        await watcher.send([*({"symbol": "A", "price": price} for price in prices), *messages(200, "Z")])
        await watcher.until('"symbol":"Z"')
        assert [line[-1] for line in (await get(port, "/api/chart?symbol=A"))[1]["partitions"][1]] == ["flat", "up"]


def test_a_long_backtests_report_merges_its_candles(tmp_path, monkeypatch):
    monkeypatch.setattr(sketch, "_MOST_CANDLES", 100)
    prices = waves(1000)
    backtest(prices, html=tmp_path / "report.html")
    data = re.search(r'id="data" type="application/json">(.*?)</script>', (tmp_path / "report.html").read_text("utf-8"))
    (chart,), tens = json.loads(data[1])["charts"], prices.reshape(100, 10)
    expected = {"open": tens[:, 0], "high": tens.max(axis=1), "low": tens.min(axis=1), "close": tens[:, -1]}
    assert chart["step"] == 10 and all(chart[name] == column.tolist() for name, column in expected.items())


def test_the_address_stays_under_the_live_table():
    view = LiveView(Watcher(LiveRun(Source([], 60), Pipeline(Settings()), FakeClock())), Output(False))
    view.address = "http://127.0.0.1:8080/"
    assert view._table().caption.plain.endswith(view.address)
