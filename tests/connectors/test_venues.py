import asyncio
import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from omslr_connectors import FeedError, JsonMessages, Tick, open_source
from omslr_connectors.model import Dropped, Reconnect, Reply, Subscribed
from omslr_connectors.protocol import Protocol
from omslr_connectors.venues import VENUES
from omslr_connectors.venues.coinbase import book_of

from stream_omslr import Monitor

from ..helpers import EPOCH, SECOND, extra, feed, sending, take, watch

ISO, MS = "2023-11-14T22:13:20Z", EPOCH * 1000


@pytest.fixture(autouse=True)
def keys(monkeypatch):
    for name in "APCA_API_KEY_ID", "APCA_API_SECRET_KEY", "FINNHUB_API_KEY":
        monkeypatch.setenv(name, f"hush-{name}")


def parse(venue, frame, quotes=False):
    return VENUES[venue](["X"], quotes).parse(json.dumps(frame).encode())


@pytest.mark.parametrize(
    ("venue", "recording", "quotes", "marker"),
    [
        ("binance", "binance", False, '"e":"trade"'),
        ("binance", "binance_mixed", True, "@bookTicker"),
        ("binance", "binance_mixed", False, "@aggTrade"),
        ("coinbase", "coinbase_exchange", False, "maker_order_id"),
        ("coinbase", "coinbase_exchange_ticker", True, '"best_bid"'),
        ("coinbase-advanced", "coinbase_advanced", False, '"trade_id"'),
        ("coinbase-advanced", "coinbase_advanced", True, '"best_bid"'),
        ("kraken", "kraken", False, '"trade_id"'),
        ("bybit", "bybit_linear", False, '"p":'),
        ("bybit", "bybit_spot", False, '"p":'),
        ("okx", "okx", False, '"tradeId"'),
    ],
)
def test_recordings_are_read_whole_and_in_order(venue, recording, quotes, marker):
    text = extra(f"frames/{recording}.jsonl").read_text()
    parsed = [item for frame in text.splitlines() for item in VENUES[venue](["X"], quotes).parse(frame)]
    ticks, monitor = [item for item in parsed if isinstance(item, Tick)], Monitor()
    assert not [item for item in parsed if isinstance(item, Dropped)]
    assert not [event for event in monitor.run(ticks) if event.event == "status"]
    assert monitor.counts["ticks"] == text.count(marker) > 0


TRADES = {
    "binance": {"e": "trade", "s": "X", "p": "1.5", "T": MS, "t": 7},
    "coinbase": {"type": "match", "product_id": "X", "price": "1.5", "time": ISO, "trade_id": 7},
    "coinbase-advanced": {
        "channel": "market_trades",
        "events": [{"trades": [{"product_id": "X", "price": "1.5", "time": ISO, "trade_id": "7"}]}],
    },
    "kraken": {"channel": "trade", "data": [{"symbol": "X", "price": 1.5, "timestamp": ISO, "trade_id": 7}]},
    "bybit": {"topic": "publicTrade.X", "type": "snapshot", "data": [{"s": "X", "p": "1.5", "T": MS, "i": "7"}]},
    "okx": {"arg": {"channel": "trades"}, "data": [{"instId": "X", "px": "1.5", "ts": str(MS), "tradeId": "7"}]},
    "alpaca": [{"T": "t", "S": "X", "p": 1.5, "t": "2023-11-14T22:13:20.000000001Z", "i": 7, "x": "V"}],
    "finnhub": {"type": "trade", "data": [{"s": "X", "p": 1.5, "t": MS, "v": 0}]},
}
QUOTES = {
    "kraken": {"channel": "ticker", "data": [{"symbol": "X", "bid": 1, "ask": 2, "timestamp": ISO}]},
    "bybit": {
        "topic": "orderbook.1.X",
        "type": "snapshot",
        "ts": MS,
        "data": {"s": "X", "b": [["1", "9"]], "a": [["2", "9"]]},
    },
    "okx": {"arg": {"channel": "tickers"}, "data": [{"instId": "X", "bidPx": "1", "askPx": "2", "ts": str(MS)}]},
    "alpaca": [{"T": "q", "S": "X", "bp": 1, "ap": 2, "t": ISO}],
}
REFUSALS = {
    "binance": {"error": {"code": 2, "msg": "no good"}},
    "coinbase": {"type": "error", "message": "Failed", "reason": "no good"},
    "coinbase-advanced": {"type": "error", "message": "no good"},
    "kraken": {"method": "subscribe", "success": False, "error": "no good"},
    "bybit": {"op": "subscribe", "success": False, "ret_msg": "no good"},
    "okx": {"event": "error", "msg": "no good"},
    "alpaca": [{"T": "error", "code": 402, "msg": "no good"}],
    "finnhub": {"type": "error", "msg": "no good"},
}


@pytest.mark.parametrize("venue", QUOTES)
def test_quotes(venue):
    assert parse(venue, QUOTES[venue], quotes=True) == [Tick("X", 1.5, EPOCH * SECOND, None, 1, 2)]
    assert Tick not in map(type, parse(venue, QUOTES[venue]))


@pytest.mark.parametrize("venue", TRADES)
def test_trades_refusals_and_junk(venue):
    (tick,) = parse(venue, TRADES[venue])
    assert (tick.symbol, tick.price, tick.time, tick.bid) == ("X", 1.5, EPOCH * SECOND, None)
    with pytest.raises(FeedError, match="no good"):
        parse(venue, REFUSALS[venue])
    for junk in None, 5, "text", [[]], {"data": 5}, {"topic": 5, "arg": 5}, {"channel": "trade", "data": [5]}:
        assert all(isinstance(item, Dropped) for item in parse(venue, junk))


@pytest.mark.parametrize("venue", sorted(set(VENUES) - {"alpaca"}))
def test_thousands_of_symbols_are_split_within_the_limits(venue):
    symbols = [f"COIN{number}-USD" for number in range(2000)]
    greetings = [share.greeting() for share in VENUES[venue](symbols).per_connection()]
    text = "".join(message for greeting in greetings for message in greeting).upper()
    assert all(text.count(f"COIN{number}-USD") == 1 for number in range(0, 2000, 37))
    assert max(len(message) for greeting in greetings for message in greeting) < 64_000
    most = {"binance": 1024, "bybit": 21_000 // len("publicTrade.COIN1000-USD")}.get(venue, 2000)
    assert all("".join(greeting).upper().count("COIN") <= most for greeting in greetings)


def test_alpaca_logs_in_before_it_subscribes_and_waits_out_its_own_old_connection():
    frames = [{"T": "success", "msg": "connected"}, {"T": "success", "msg": "authenticated"}, {"T": "subscription"}]
    assert parse("alpaca", frames) == [
        Reply(['{"action":"auth","key":"hush-APCA_API_KEY_ID","secret":"hush-APCA_API_SECRET_KEY"}']),
        Reply(['{"action":"subscribe","trades":["X"]}']),
        Subscribed(),
    ]
    with pytest.raises(Reconnect):
        parse("alpaca", [{"T": "error", "code": 406, "msg": "connection limit exceeded"}])


@pytest.mark.parametrize("venue", ["alpaca", "finnhub"])
async def test_a_secret_reaches_the_venue_and_no_log_or_journal(venue, tmp_path):
    heard = []

    async def echo_the_secret(client):
        await client.send('[{"T":"success","msg":"connected"}]')
        heard.append(client.request.path + await client.recv())
        secret = "hush-FINNHUB_API_KEY" if venue == "finnhub" else "hush-APCA_API_SECRET_KEY"
        await sending(json.dumps(REFUSALS[venue]).replace("no good", f"no good: {secret}"))(client)

    async with feed(echo_the_secret) as url:
        result = await watch(venue, "--symbols", "X", "--url", url, "--state", tmp_path)
    assert "hush" in heard[0] and result.code == 1 and "no good" in result.err
    assert "hush" not in result.out + result.err + str([file.read_bytes() for file in tmp_path.iterdir()])


@pytest.mark.parametrize(
    ("paths", "frame"),
    [
        ({"symbol": "d.s", "price": "$.d.p[0]", "time": "at"}, {"d": {"s": "X", "p": ["1.5"]}, "at": ISO}),
        (
            {"rows": "data", "symbol": "arg.s", "bid": "b", "ask": "a"},
            {"arg": {"s": "X"}, "time": MS, "data": [{"b": 1, "a": 2}]},
        ),
        ({"price": "1", "time": "0"}, [EPOCH * SECOND, 1.5]),
    ],
)
def test_paths_map_any_feed(paths, frame):
    (tick,) = JsonMessages(["X"], **paths).parse(json.dumps(frame))
    assert (tick.symbol, tick.price, tick.time) == ("X", 1.5, EPOCH * SECOND)


odd_values = st.sampled_from([None, True, 0, -3, 2.5, 2**63, 10**400, 1e101, "", "7", "a\nb", "x" * 201, ISO, [], {}])


@given(
    st.dictionaries(st.sampled_from(["symbol", "price", "time", "id", "bid", "ask", "size"]), odd_values, max_size=2)
)
def test_the_quick_decoder_agrees_with_the_general_one(changes):
    frame = json.dumps({"symbol": "X", "price": 1.5, "time": MS, "id": 4} | changes)
    assert repr(JsonMessages().parse(frame)) == repr(Protocol.parse(JsonMessages(), frame))


DELISTED = {
    "kraken": {"method": "subscribe", "success": False, "error": "Currency pair not supported GONE", "symbol": "GONE"},
    "okx": {"event": "error", "code": "60018", "msg": "Wrong URL or channel:trades,instId:GONE doesn't exist."},
    "bybit": {"op": "subscribe", "success": False, "ret_msg": "Invalid symbol :[publicTrade.GONE]"},
}


@pytest.mark.parametrize("venue", DELISTED)
async def test_a_delisted_symbol_is_named_and_stops_no_other(venue):
    async def refuse_one(client):
        await client.recv()
        await client.send(json.dumps(DELISTED[venue]))
        if venue == "bybit":  # It voids the whole request.
            assert json.loads(await client.recv())["args"] == ["publicTrade.X"]
        await sending(TRADES[venue])(client)

    async with feed(refuse_one) as url:
        result = await watch(venue, "--symbols", "GONE,X", "--url", url, "--max-ticks", 1)
    assert (result.code, result.summary["ticks"]) == (0, 1) and "Going on without GONE" in result.err


@pytest.mark.parametrize(
    ("venue", "frame"),
    [
        ("coinbase", {"type": "error", "message": "ErrSlowConsume"}),
        ("okx", {"event": "error", "code": "64007", "msg": "Operation failed"}),
        ("okx", {"event": "error", "code": "60014", "msg": "Requests too frequent"}),
    ],
)
def test_a_passing_error_only_reconnects(venue, frame):
    with pytest.raises(Reconnect):
        parse(venue, frame)


@pytest.mark.parametrize(("venue", "status", "advice"), [("binance", 451, "binance.us"), ("okx", 403, "wsus.okx.com")])
async def test_a_blocked_region_is_named(venue, status, advice):
    async with feed(sending(), process_request=lambda client, _: client.respond(status, "no")) as url:
        result = await watch(venue, "--symbols", "X", "--url", url)
    assert result.code == 1 and "region" in result.err and advice in result.err and "key" not in result.err


async def test_heartbeats_keep_a_quiet_pair_connected():
    beat = {"type": "heartbeat", "product_id": "X", "last_trade_id": 7}
    script = sending(TRADES["coinbase"], *[beat] * 25, TRADES["coinbase"] | {"trade_id": 8}, pause=0.05)
    async with feed(script) as url:
        result = await watch("coinbase", "--symbols", "X", "--url", url, "--stale-after", "0.3s", "--max-ticks", 2)
    assert [status["state"] for status in result.of("status")] == ["connected", "stale"]


def test_a_usdc_pair_gets_the_trades_of_its_book():
    frame = json.dumps(TRADES["coinbase-advanced"]).replace('"X"', '"BTC-USD"')
    assert [tick.symbol for tick in VENUES["coinbase-advanced"](["btc-usdc"]).parse(frame)] == ["BTC-USDC"]


async def test_a_symbol_in_the_wrong_case_is_named():
    async with feed(sending({"symbol": "ABC", "price": 1}, {"symbol": "X", "price": 1})) as url:
        result = await watch(url, "--symbols", "abc,X", "--max-ticks", 1)
    assert "The feed sends 'ABC', and you asked for 'abc'" in result.err


@pytest.mark.parametrize(
    ("venue", "mark"),
    [("alpaca", {"c": ["@", "Z"]}), ("alpaca", {"c": ["W"]}), ("finnhub", {"c": ["21"]}), ("bybit", {"BT": True})],
)
def test_late_average_and_block_prints_are_no_last_price(venue, mark):
    frame = TRADES[venue]
    (item,) = parse(venue, [frame[0] | mark] if venue == "alpaca" else frame | {"data": [frame["data"][0] | mark]})
    assert item.kind == "ignored"


@pytest.mark.parametrize(
    ("venue", "frame"),
    [
        ("kraken", {"error": "Exceeded msg rate", "method": "subscribe", "success": False, "symbol": "X"}),
        ("kraken", {"error": "Exceeded msg rate"}),
        ("coinbase-advanced", {"type": "error", "message": "failure to subscribe"}),
    ],
)
def test_a_busy_venue_ends_no_run(venue, frame):
    with pytest.raises(Reconnect):
        parse(venue, frame)


@pytest.mark.parametrize("has_worked", [False, True])
async def test_an_unknown_error_ends_only_a_run_that_never_worked(has_worked):
    error, accepted = {"error": "Who knows", "success": False}, {"method": "subscribe", "success": True}
    scripts = [sending(accepted, close=True)] * has_worked + [sending(error), sending(TRADES["kraken"])]
    async with feed(*scripts) as url:
        result = await watch("kraken", "--url", url, "--symbols", "X", "--max-ticks", 1)
    assert result.code == (not has_worked) and "Who knows" in result.err


@pytest.mark.parametrize(("venue", "beat", "most"), [("kraken", {"channel": "heartbeat"}, 1), ("bybit", {}, 4)])
async def test_a_quiet_pair_is_not_reconnected_again_and_again(venue, beat, most):
    """Each connection brings the same old trade."""
    connections = []

    async def script(client):
        connections.append(client)
        await sending(TRADES[venue], *[beat] * 500, pause=0.02)(client)

    async with feed(script) as url:
        source = open_source(venue, ["X"], url=url, stale_after=0.2)
        with suppress(TimeoutError):
            await asyncio.wait_for(take(source, 100), 5)
    assert 1 <= len(connections) <= most


def test_coinbases_own_usdc_books_keep_their_names():
    assert [book_of(f"{coin}-USDC") for coin in ("XSGD", "TGBP", "AUDD", "BTC")][2:] == ["AUDD-USDC", "BTC-USD"]


def test_binance_us_is_asked_only_for_what_it_has():
    """Nothing connects until a source is iterated."""
    source = open_source(
        "binance", ["X"], url="wss://stream.binance.us:9443/stream", history_url="https://api.binance.us"
    )
    assert (source.history.duration_for(SECOND), source.history.fills_gaps) == (None, False)
    assert "--url" not in source.history.forbidden and source.history.duration_for(60 * SECOND) == 60_000
