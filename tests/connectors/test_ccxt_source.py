import json
import time

import pytest
from aiohttp import web
from omslr_connectors import open_source

from benchmarks.exchange import MINUTE, Exchange, frame
from stream_omslr import Monitor

from ..helpers import feed, free_port, sending, take, watch
from ..state.folders import query

pytestmark = pytest.mark.slow

PRODUCT = {"id": "BTC-USD", "base_currency": "BTC", "quote_currency": "USD", "status": "online"}
PRODUCT |= {"base_increment": "0.00000001", "quote_increment": "0.01"}


class BurstingExchange(Exchange):
    def _coinbase(self, request, query):
        known = {"/products": [PRODUCT], "/currencies": [], "/time": {"epoch": time.time()}}
        return known[request.path] if request.path in known else super()._coinbase(request, query)

    async def _stream(self, request):
        await (socket := web.WebSocketResponse()).prepare(request)
        await socket.receive()
        start = self.now + 2 * MINUTE
        for at in range(20_000):
            await socket.send_str(json.dumps(frame("coinbase", "BTC-USD", at + 1, start + at, 100.0 + at % 7)))
        async for _ in socket:
            pass
        return socket


async def test_history_and_a_burst_of_20000(tmp_path):
    exchange = BurstingExchange("coinbase", ["BTC-USD"])
    options = "--symbols", "BTC/USD", "--every", "1m", "--history", 500, "--max-ticks", 20_000, "--state", tmp_path
    async with exchange.serving() as (_, *addresses):
        result = await watch("ccxt:coinbaseexchange", *addresses, *options)
    assert result.code == 0, result.err
    assert query(tmp_path, "SELECT id FROM ticks WHERE id IS NOT NULL") == [(at + 1,) for at in range(20_000)]
    closes = [price for (price,) in query(tmp_path, "SELECT price FROM ticks WHERE span > 0")]
    assert closes[:500] in [[row[4] for row in exchange.candles("BTC-USD", MINUTE)][at:][:500] for at in (-501, -500)]


async def test_an_unknown_exchange():
    result = await watch("ccxt:krakn", "--symbols", "BTC/USD")
    assert result.code == 2 and "did you mean ccxt:kraken" in result.err


def market(base, name):
    return {"id": name, "symbol": f"{base}/USDT", "base": base, "quote": "USDT", "type": "spot", "spot": True}


def source_of(name, url, **markets):
    """With its markets known, so that it asks no one for them."""
    source = open_source(
        f"ccxt:{name}", [f"{base}/USDT" for base in markets], url=url, history_url=f"http://127.0.0.1:{free_port()}"
    )
    source._exchange.set_markets([source._exchange.safe_market_structure(market(*each)) for each in markets.items()])
    return source


@pytest.mark.parametrize(("name", "gone", "good"), [("okx", "OLD-USDT", "BTC-USDT"), ("bybit", "OLDUSDT", "BTCUSDT")])
async def test_a_delisted_symbol_stops_no_other(name, gone, good):
    async def script(client):
        requests = [json.loads(await client.recv()) for _ in range(2)]
        (request,) = (each for each in requests if gone in json.dumps(each))
        errors = {
            "okx": {
                "event": "error",
                "code": "60018",
                "msg": f"Wrong URL or channel:trades,instId:{gone} doesn't exist.",
            },
            "bybit": {"success": False, "ret_msg": f"Invalid symbol :[publicTrade.{gone}]", "op": "subscribe"}
            | {"req_id": request.get("req_id")},
        }
        trades = [frame(name, good, at, 1_700_000_000_000 + at, 5.0) for at in range(3)]
        trades = [each | {"arg": {"channel": "trades", "instId": good}} for each in trades]
        await sending(errors[name], {"topic": 5, "arg": 5, "event": []}, *trades, pause=0.05)(client)

    async with feed(script) as url:
        source, statuses = source_of(name, url, OLD=gone, BTC=good), []
        source.on_status = statuses.append
        assert [tick.symbol for tick in await take(source, 3)] == ["BTC/USDT"] * 3
    assert [(s.state, s.symbol) for s in statuses if s.state != "connected"] == [("refused", "OLD/USDT")]


async def test_mexcs_frames_are_decoded_and_a_broken_one_stops_nothing():
    from ccxt.protobuf.mexc.PushDataV3ApiWrapper_pb2 import PushDataV3ApiWrapper

    message = PushDataV3ApiWrapper(channel="spot@public.aggre.deals.v3.api.pb@100ms@BTCUSDT", symbol="BTCUSDT")
    message.publicAggreDeals.deals.add(price="5.5", quantity="1", tradeType=1, time=1_700_000_000_000)
    async with feed(sending(b"\xff\xff", message.SerializeToString(), pause=0.1)) as url:
        (tick,) = await take(source := source_of("mexc", url, BTC="BTCUSDT"), 1)
    assert (tick.price, source.dropped["rejected"]) == (5.5, 1)


async def test_trades_with_no_id_that_are_sent_again_are_repeats():
    def snapshot(count):
        rows = [[(1_700_000_000 + at // 2) * 10**9, "Buy", "5", "1"] for at in range(count)]
        return {"symbol": "BTCUSDT", "sequence": count, "type": "snapshot", "trades_p": rows[::-1]}

    async with feed(sending(snapshot(100), close=True, pause=0.2), sending(snapshot(103), pause=0.2)) as url:
        ticks, monitor = await take(source_of("phemex", url, BTC="BTCUSDT"), 203), Monitor()
    list(monitor.run(ticks))
    assert monitor.counts == {"ticks": 103, "duplicates": 100, "rejected": 0, "late": 0}
