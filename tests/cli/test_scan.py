import csv

import numpy as np
import pandas as pd
import pytest
from omslr_connectors import open_source

from benchmarks.exchange import Exchange
from stream_omslr import Monitor, Tick, features, scan

from ..helpers import cli, free_port, messages, running, take, walk, webhook
from ..live.test_warm_start import alerts_on, finished
from ..state.folders import piped, query

DAYS = pd.date_range("2023-01-02", periods=400, name="date")
RATES = {"SLOW": 0.0005, "=FALL": -0.004, "RISE": 0.002}
PRICES = pd.DataFrame(
    {name: 100 * np.exp(rate * np.arange(400)) + walk(400) / 1e3 for name, rate in RATES.items()}, DAYS
)


@pytest.fixture
def file(tmp_path):
    PRICES.to_csv(tmp_path / "prices.csv")
    return tmp_path / "prices.csv"


def test_the_command_and_the_function_agree_with_features(file):
    rows, table = cli("scan", file, "--wide", "--json").of("scan"), scan(PRICES)
    assert [row["symbol"] for row in rows] == list(table.index) == ["=FALL", "RISE", "SLOW"]
    last = features(PRICES, span=50).iloc[-1]
    for row in rows:
        for name in "line_start", "line_age", "line_slope", "line_distance":
            assert row[name] == pytest.approx(last[name, row["symbol"]]) == table.loc[row["symbol"], name]
    assert rows[0]["off_peak"] == pytest.approx(PRICES["=FALL"].iloc[-1] / PRICES["=FALL"].iloc[-250] - 1)
    assert (rows[0]["trend"], rows[1]["off_peak"], table["time"].iloc[0]) == ("down", 0, DAYS[-1])


def test_a_row_is_new_on_the_point_of_its_alert_or_bend():
    monitor, prices = Monitor(span=50), walk(400)
    told = {e.index for e in monitor.run(Tick("A", p) for p in prices) if e.event != "retraction"}
    assert {at for at in range(12, 400) if scan(prices[: at + 1])["is_new"].item()} == told


def test_sorting_and_csv(file, tmp_path):
    def order(*options):
        return [row["symbol"] for row in cli("scan", file, "--wide", "--json", *options).of("scan")]

    assert order("--sort", "line_slope", "--top", 2, "--csv", tmp_path / "out.csv") == ["RISE", "SLOW"]
    assert order("--sort", "symbol") == order("--sort", "symbol", "--reverse")[::-1] == sorted(RATES)
    assert [row["symbol"] for row in csv.DictReader((tmp_path / "out.csv").open())] == ["RISE", "SLOW"]
    assert "'=FALL" in cli("scan", file, "--wide", "--csv", "-").out and "-0.4%" in cli("scan", file, "--wide").out
    assert cli("scan", file, "--wide", "--history", 5).code == 2


async def test_a_venue_is_scanned_from_its_candles_and_the_scan_is_sent():
    exchange = Exchange("binance", ["ABC", "DEF"])
    closes = [row[4] for row in finished(exchange, "ABC")[-1000:]]
    async with exchange.serving() as source, webhook(a := free_port()) as phone, webhook(b := free_port()) as program:
        options = "--symbols", "ABC,DEF,GONE", "--every", "1m", "--json", "--notify", f"json://127.0.0.1:{a}"
        async with running("scan", "binance", *source[3:], *options, "--notify", f"http://127.0.0.1:{b}") as command:
            result = await command.ended()
    (row,) = (row for row in result.of("scan") if row["symbol"] == "ABC")
    assert (result.code, row["price"], row["line_slope"]) == (0, closes[-1], scan(closes)["line_slope"].item())
    assert program == result.of("scan") and len(phone) == 1 and "ABC 1m" in phone[0]["message"] and "GONE" in result.err


async def test_a_monitor_loads_a_venues_history():
    exchange, monitor = Exchange("binance", ["ABC"]), Monitor(every="1m", span=50)
    history, exchange.scripts = finished(exchange, "ABC")[-500:], [(0, 900)]
    async with exchange.serving() as (name, _, url, _, history_url):
        events = await take(monitor.watch(open_source(name, ["ABC"], url=url, history_url=history_url), history=500), 4)
    closes = [row[4] for row in exchange.candles("ABC", 60_000, history[0][0])]
    trends = [(e.index, e.direction, e.price, e.pivot_index) for e in events if e.event == "trend"]
    assert trends == alerts_on(closes, 500)[: len(trends)] != []


@pytest.mark.slow
async def test_bends_are_journalled_through_restarts_and_changes(tmp_path):
    rows, options = messages(2400, "AB"), ["--state", state := tmp_path / "state", "--paper", "--span"]
    unbroken = await piped(tmp_path, rows[:3200], "--paper", "--span", 50)
    bends = (await piped(tmp_path, rows[:1111], *options, 50)).of("bend")
    query(state, "DELETE FROM checkpoints")
    bends += (await piped(tmp_path, rows[:2222], *options, 50)).of("bend")
    bends += (await piped(tmp_path, rows[:3200], *options, 50, "--window", 300)).of("bend")
    assert bends == unbroken.of("bend") and len(bends) > 15
    bends += (await piped(tmp_path, rows, *options, "20s", "--every", "1s")).of("bend")
    replayed = cli("replay", state, "--json")
    assert (replayed.code, replayed.of("bend")) == (0, bends) and len(cli("scan", state, "--json").of("scan")) == 2
    assert unbroken.of("fill") == (await piped(tmp_path, rows[:3200], "--paper")).of("fill")


async def test_a_freezer_is_told_in_degrees_and_by_the_clock(tmp_path):
    rows = [{"symbol": "freezer", "price": round(0.2 - 0.2 * (at > 300), 1)} for at in range(330)]
    async with webhook(port := free_port()) as phone:
        options = "--span", 50, "--notify", f"json://127.0.0.1:{port}", "--notify-on", "trend,bend"
        result = await piped(tmp_path, [{"temp": {"c": -18.5}, "unit": "C"}, *rows], *options)
    trend = bend = "\n".join(message["message"] for message in phone[1:])  # They may share a message.
    assert "DOWN -0.2 since 20" in trend and "from 0.2, now 0 (" in trend and "point 3" not in trend + bend
    assert "steps to a new level" in bend and result.of("trend")[0]["time"] is None
    assert "it has numbers at 'temp.c', so name one with --price-path" in result.err


async def test_a_monitors_alerts_know_a_venues_history():
    exchange, monitor = Exchange("binance", ["ABC"]), Monitor(every="1m", alerts=["price > mean(price, 400)"])
    history, exchange.scripts = finished(exchange, "ABC")[-500:], [(0, 900)]
    async with exchange.serving() as (name, _, url, _, history_url):
        events = await take(monitor.watch(open_source(name, ["ABC"], url=url, history_url=history_url), history=500), 3)
    closes = pd.Series([row[4] for row in exchange.candles("ABC", 60_000, history[0][0])])
    is_above = closes > closes.rolling(400).mean()
    begun = [at for at in range(500, len(closes)) if is_above[at] and not is_above[at - 1]]
    assert next(event.index for event in events if event.event == "condition") == begun[0]
