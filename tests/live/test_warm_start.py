import asyncio
import random
import time

import pytest
from aiohttp import web
from omslr_connectors.venues import APIS

from benchmarks.exchange import ACKNOWLEDGEMENTS, MINUTE, Exchange
from stream_omslr import TrendDetector

from ..helpers import KILL, cli, eventually, free_port, running, watch
from ..state.folders import query

pytestmark = pytest.mark.slow

KEYS = dict.fromkeys(("APCA_API_KEY_ID", "APCA_API_SECRET_KEY", "FINNHUB_API_KEY"), "hush-hush")
FILLERS = [name for name, api in APIS.items() if api.fills_gaps]


def symbol_at(venue):
    return {"kraken": "BTC/USD"}.get(venue, "ABC")


def finished(exchange, symbol, duration=MINUTE):
    return [row for row in exchange.candles(symbol, duration) if row[0] + duration <= exchange.now]


def alerts_on(closes, silent):
    events = TrendDetector().extend(closes)
    return [(e.index, e.direction, e.price, e.pivot_index) for e in events if e.event == "trend" and e.index >= silent]


def alerts_of(result, symbol, every="1m"):
    trends = [t for t in result.of("trend") if (t["symbol"], t["every"]) == (symbol, every)]
    return [(t["index"], t["direction"], t["price"], t["pivot_index"]) for t in trends]


def expected(exchange, symbol, history, duration=MINUTE):
    """The alerts of a replay of every close, from the first of `history` on."""
    closes = [row[4] for row in exchange.candles(symbol, duration, history[0][0])[:-1]]
    return alerts_on(closes, len(history)), len(closes)


def points_of(result, symbol, every="1m"):
    last = [s for s in result.of("segmentation") if (s["symbol"], s["every"]) == (symbol, every)][-1]
    return last["start"] + last["points"]


@pytest.mark.parametrize(("venue", "behind"), [*((venue, 0) for venue in ACKNOWLEDGEMENTS), ("alpaca", MINUTE)])
async def test_history_is_paged_and_meets_the_feed_with_no_bar_lost_or_doubled(venue, behind, tmp_path):
    exchange = Exchange(venue, [symbol := symbol_at(venue)], minutes=1700, behind=behind)
    first_minute = exchange.now // MINUTE
    history = finished(exchange, symbol)[-(719 if venue == "kraken" else 1600) :]
    exchange.scripts, exchange.answers = [(0, 1206)], [exchange.slow_down()]
    options = "--symbols", symbol, "--every", "1m", "--history", 1600, "--max-ticks", 1200, "--paper"
    async with exchange.serving() as source:
        result = await watch(*source, *options, "--state", tmp_path, env=KEYS)
    exchange.next -= 6 - result.summary["duplicates"]  # A candle may stand for the first few trades.
    stored = query(
        tmp_path, "SELECT time / 60000000000 * 60000, open, high, low, price, volume FROM ticks WHERE span > 0"
    )
    if venue == "kraken":  # Its 720 candles moved on while we were told to wait.
        history = history[history.index(stored[0]) :]
    else:  # Where a venue does not tell its time we go by ours, which may have reached a later minute.
        late = history.index(stored[0])
        assert late <= 1000 * time.time() // MINUTE - first_minute
        history = exchange.candles(symbol, MINUTE, stored[0][0])[:1600]
    # If the first trade came after the bar in which the feed began, that bar is a candle too.
    assert stored[: len(history)] == history and 300 < len(stored) <= len(history) + 1
    alerts, points = expected(exchange, symbol, history)
    assert (alerts_of(result, symbol), points_of(result, symbol)) == (alerts, points) and len(alerts) > 2
    assert (result.summary["ticks"], result.summary["rejected"], exchange.broken_limits) == (1200, 0, 0)
    assert min(fill["signal_index"] for fill in result.of("fill")) >= len(history)
    refused, again = [at for at, path in exchange.requests if not path.endswith("time")][:2]
    assert again - refused >= (0.5 if venue == "bybit" else 1) and "hush" not in result.err
    replayed = cli("replay", tmp_path, "--json")
    assert replayed.code == 0 and replayed.of("trend") == result.of("trend")


async def test_each_timeframe_is_built_from_candles_that_divide_it():
    # Binance tells its time. By our own clock a bar might end while `watch` starts, and the history would begin later.
    exchange = Exchange("binance", ["ABC"], minutes=3000, ahead=3000)
    durations = {"10m": 10 * MINUTE, "2m": 2 * MINUTE, "15m": 15 * MINUTE}
    histories = {name: finished(exchange, "ABC", duration)[-150:] for name, duration in durations.items()}
    exchange.scripts = [(0, 6000)]
    async with exchange.serving() as source:
        options = [part for name in durations for part in ("--every", name)]
        result = await watch(*source, "--symbols", "ABC", *options, "--history", 150, "--max-ticks", 6000)
    for name, duration in durations.items():
        alerts, points = expected(exchange, "ABC", histories[name], duration)
        assert (alerts_of(result, "ABC", name), points_of(result, "ABC", name)) == (alerts, points)
    assert len({trend["id"] for trend in result.of("trend")}) == len(result.of("trend")) > 10


async def test_a_restart_loads_the_bars_missed_and_the_history_of_a_new_symbol(tmp_path):
    exchange = Exchange("binance", ["ABC", "NEW"])
    first, options = finished(exchange, "ABC")[-400:], ["--every", "1m", "--history", 400, "--state", tmp_path]
    exchange.scripts = [(0, 100)]
    async with exchange.serving() as source:
        await watch(*source, "--symbols", "ABC", *options, "--max-ticks", 100)
        exchange.skip(1500)
        exchange.scripts, exchange.requests = [(0, 900)], []
        histories = {"ABC": [row for row in finished(exchange, "ABC") if row >= first[0]]}
        histories["NEW"] = finished(exchange, "NEW")[-400:]
        result = await watch(*source, "--symbols", "ABC,NEW", *options, "--max-ticks", 1800)
    for symbol, history in histories.items():
        assert (alerts_of(result, symbol), points_of(result, symbol)) == expected(exchange, symbol, history)
    assert cli("replay", tmp_path).code == 0


@pytest.mark.parametrize(
    ("venue", "answer", "cause"),
    [
        ("binance", lambda: web.Response(status=451), "api.binance.us"),
        ("binance", lambda: web.Response(status=429, headers={"Retry-After": "900"}), "a pause of 900 s"),
        ("binance", lambda: web.Response(text="<html>"), "not what its documentation describes"),
        ("finnhub", lambda: web.Response(status=403), "paid plan"),
        ("okx", lambda: web.json_response({"code": "51001", "msg": "no such thing"}), "no such thing"),
    ],
)
async def test_the_run_goes_on_live_when_history_fails(venue, answer, cause):
    exchange = Exchange(venue, ["ABC"])
    exchange.scripts, exchange.answers = [(0, 30)], [answer()]
    async with exchange.serving() as source:
        result = await watch(*source, "--symbols", "ABC", "--every", "1m", "--max-ticks", 30, env=KEYS)
    assert (result.code, result.summary["ticks"]) == (0, 30) and cause in result.err and "Going on live" in result.err


async def test_no_history_is_asked_for_unless_it_can_be_had():
    exchange = Exchange("bybit", ["ABC"])
    async with exchange.serving() as source:
        dead = [*source[:4], f"http://127.0.0.1:{free_port()}", "--every", "1m"]
        ways = {"": [*source[:3], "--every", "1m"], "a multiple of 1m": source, "does not answer": dead}
        for cause, arguments in [*ways.items(), ("", [*source, "--every", "1m", "--history", 0])]:
            exchange.scripts = [(0, 5)]
            result = await watch(*arguments, "--symbols", "ABC", "--max-ticks", 5)
            assert (result.code, exchange.requests) == (0, []) and cause in result.err


@pytest.mark.parametrize("venue", FILLERS)
async def test_a_gap_is_filled_before_later_ticks_are_used(venue, tmp_path):
    exchange = Exchange(venue, [symbol := symbol_at(venue)])
    first, exchange.scripts = exchange.next, [(0, 100), (1300, 100)]
    options = "--symbols", symbol, "--history", 0, "--every", "tick", "--max-ticks", 1500, "--state", tmp_path
    async with exchange.serving() as source:
        result = await watch(*source, *options)
    stored = query(tmp_path, "SELECT id, time / 1000000, price FROM ticks")
    assert stored == exchange.trades(symbol, range(first, first + 1500)) and exchange.broken_limits == 0
    assert "gap" not in [status["state"] for status in result.of("status")]


async def test_a_gap_that_cannot_be_filled_is_reported():
    exchange = Exchange("binance", ["ABC"])
    exchange.scripts, exchange.answers = [(0, 10), (70, 10)], [web.json_response([])]
    async with exchange.serving() as source:
        result = await watch(*source, "--symbols", "ABC", "--history", 0, "--max-ticks", 20)
    assert ["70" in status["detail"] for status in result.of("status") if status["state"] == "gap"] == [True]


async def test_kills_during_a_warm_start_and_a_gap_fill(tmp_path):
    exchange, chance = Exchange("okx", symbols := list("ABCD")), random.Random(3)
    histories = {symbol: finished(exchange, symbol)[-700:] for symbol in symbols}
    options = "--symbols", "A,B,C,D", "--every", "1m", "--state", tmp_path

    async def kill_after(requests, *more):
        exchange.requests, exchange.delay = [], 0.05
        async with running("watch", *source, *options, *more) as command:
            await eventually(lambda: len(exchange.requests) >= requests, seconds=30)
            await asyncio.sleep(chance.uniform(0, 0.1))
            await command.ended(KILL)

    def trades():
        return query(tmp_path, "SELECT count(*) FROM ticks WHERE id IS NOT NULL")[0][0]

    async with exchange.serving() as source:
        for requests in 2, 6, 12:
            await kill_after(requests, "--history", 700)
        exchange.scripts = [(0, 30)]
        await watch(*source, *options, "--history", 700, "--max-ticks", 120)
        for requests in 2, 9:
            exchange.scripts = [(400, 1)]
            await kill_after(requests, "--history", 0)
        exchange.scripts = [(0, 300)]
        result = await watch(*source, *options, "--history", 0, "--max-ticks", 4 * 1132 - trades())
    stored = cli("export", tmp_path, "--events", "--json")
    for symbol, history in histories.items():
        assert (alerts_of(stored, symbol), points_of(result, symbol)) == expected(exchange, symbol, history)
    assert cli("replay", tmp_path).code == 0


SHOWS_BARS = """
class Bot:
    def on_history(self, market):
        self.decide(market)

    def decide(self, market):
        print("BAR", market.time // 10**6, market.open, market.high, market.low, market.close, market.volume)
"""


def bars_shown(result):
    return [tuple(map(float, line.split()[1:])) for line in result.err.splitlines() if line.startswith("BAR")]


@pytest.mark.parametrize("venue", ACKNOWLEDGEMENTS)
async def test_the_bar_in_progress_at_a_start_is_whole(venue, tmp_path):
    exchange, hour = Exchange(venue, [symbol := symbol_at(venue)]), 60 * MINUTE
    (bot := tmp_path / "bot.py").write_text(SHOWS_BARS)
    exchange.scripts = [(0, 400)]
    options = "--symbols", symbol, "--every", "1h", "--history", 5, "--paper", "--strategy", bot
    async with exchange.serving() as source:
        bars = bars_shown(await watch(*source, *options, "--max-ticks", 390, env=KEYS))
    expected = [(row[0] + hour, *row[1:]) for row in exchange.candles(symbol, hour, bars[0][0] - hour)][: len(bars)]
    assert len(bars) >= 7 and [bar[:5] for bar in bars] == [row[:5] for row in expected]
    assert [bar[5] for bar in bars] == pytest.approx([row[5] for row in expected], abs=1)  # The mock's clock leaps.


@pytest.mark.parametrize("later", [["--every", "1m"], ["--every", "5m", "--every", "1m", "--every", "15m"]])
async def test_a_new_timeframe_gets_its_history_and_keeps_it(tmp_path, later):
    exchange, options = Exchange("binance", ["ABC"], minutes=6000), ["--symbols", "ABC", "--history", 300]
    options += ["--state", tmp_path, "--penalty", "auto"]
    async with exchange.serving() as source:
        exchange.scripts = [(0, 60)]
        await watch(*source, *options, "--every", "5m", "--max-ticks", 60)
        history, exchange.scripts = finished(exchange, "ABC")[-300:], [(0, 900)]
        result = await watch(*source, *options, *later, "--max-ticks", 900)
        assert (alerts_of(result, "ABC"), points_of(result, "ABC")) == expected(exchange, "ABC", history)
        assert all(points_of(result, "ABC", every) > 300 for every in later[1::2])
        exchange.scripts = [(0, 30)]
        rebuilt = await watch(
            *source, *options[:2], *options[4:], *later, "--history", 0, "--window", 500, "--max-ticks", 30
        )
    assert points_of(rebuilt, "ABC") == expected(exchange, "ABC", history)[1]
    assert query(tmp_path, "SELECT sum(count) = max(stop) FROM candles WHERE every = '1m'") == [(1,)]
    replayed = cli("replay", tmp_path, "--json")
    assert replayed.code == 0 and replayed.of("trend") == cli("export", tmp_path, "--events", "--json").of("trend")


async def test_history_keeps_to_the_session(tmp_path):
    exchange, bot = Exchange("binance", ["ABC"], minutes=15_000), tmp_path / "bot.py"
    bot.write_text(SHOWS_BARS)
    exchange.scripts = [(0, 2000)]
    options = "--every", "1d", "--session", "09:30-16:00", "--timezone", "Asia/Kolkata", "--history", 8
    async with (
        exchange.serving() as source,
        running("watch", *source, "--symbols", "ABC", *options, "--paper", "--strategy", bot) as command,
    ):
        await command.until("BAR", 8)
    for end, first, high, low, close, volume in bars_shown(command)[:8]:
        prices = exchange.prices["ABC"][(exchange.times >= end - 390 * MINUTE) & (exchange.times < end)]
        assert end % (1440 * MINUTE) == 630 * MINUTE
        assert (first, high, low, close, volume) == (prices[0], prices.max(), prices.min(), prices[-1], len(prices))


@pytest.mark.parametrize(
    ("venue", "symbol", "sorts"), [("alpaca", "A", True), ("alpaca", "A", False), ("kraken", "AAPLx/USD", True)]
)
async def test_history_reaches_the_present(venue, symbol, sorts, tmp_path):
    exchange = Exchange(venue, [symbol])
    exchange.page_size, exchange.sorts, exchange.scripts, last = 20, sorts, [(0, 30)], finished(exchange, symbol)[-1]
    async with exchange.serving() as source:
        options = "--symbols", symbol, "--every", "1m", "--history", 100, "--max-ticks", 1, "--state", tmp_path
        await watch(*source, *options, env=KEYS)
    assert query(tmp_path, "SELECT max(time) / 1000000 FROM ticks WHERE span > 0")[0][0] > last[0]
