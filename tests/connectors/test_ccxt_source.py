import json
import time

from aiohttp import web

from benchmarks.exchange import MINUTE, Exchange, frame

from ..helpers import watch
from ..state.folders import query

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
