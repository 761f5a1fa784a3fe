"""Symbols that change while a source runs, the most traded pairs, and Yahoo."""

import asyncio
import base64
import json
import time

import pytest
from aiohttp import web
from omslr_connectors import open_source
from omslr_connectors.history import HistoryError
from omslr_connectors.ranking import most_traded
from omslr_connectors.venues import VENUES

from benchmarks.exchange import ACKNOWLEDGEMENTS, Exchange, frame
from benchmarks.watchlist import served

from ..helpers import cli, feed, running, sending, watch

KEYS = "APCA_API_KEY_ID", "APCA_API_SECRET_KEY", "FINNHUB_API_KEY"
DAY = 86_400


@pytest.mark.parametrize("venue", list(ACKNOWLEDGEMENTS))
async def test_symbols_change_on_the_same_connection(venue, monkeypatch):
    for name in KEYS:
        monkeypatch.setenv(name, "hush-hush")
    heard = []

    async def server(client):
        if venue == "alpaca":
            await client.send(json.dumps([{"T": "success", "msg": "authenticated"}]))
        async for message in client:
            heard.append(message.lower())
            await client.send(json.dumps(ACKNOWLEDGEMENTS[venue]))
            for symbol in "OLD", "NEW":
                if symbol.lower() in heard[-1] and "unsub" not in heard[-1]:
                    await client.send(json.dumps(frame(venue, symbol, 1, 1_700_000_000_000, 5.0)))

    async with feed(server, sending()) as url, asyncio.timeout(20):
        ticks = aiter(source := open_source(venue, ["old", "kept"], url=url))
        assert (await anext(ticks)).symbol == "OLD"
        assert source.change_symbols(["kept", "new"]) == (["NEW"], ["OLD"])
        assert (await anext(ticks)).symbol == "NEW"
        await ticks.aclose()
    assert "unsubscribe" in heard[-2] and "old" in heard[-2] and "kept" not in heard[-2] + heard[-1]


async def test_a_full_connection_gets_a_second_beside_it(monkeypatch):
    monkeypatch.setattr(VENUES["binance"], "symbols_per_connection", 1)
    scripts = (sending(frame("binance", symbol, 1, 1_700_000_000_000, 5.0)) for symbol in "AB")
    async with feed(*scripts) as url, asyncio.timeout(20):
        ticks = aiter(source := open_source("binance", ["A"], url=url))
        await anext(ticks)
        source.change_symbols(["A", "B"])
        assert (await anext(ticks)).symbol == "B"
        await ticks.aclose()


def listings(venue):
    """ETH leads BTC in EUR. LUNA would, but is not traded."""
    rows = [("BTC", "EUR", 5), ("ETH", "EUR", 7), ("SOL", "EUR", 1), ("BTC", "JPY", 900), ("LUNA", "EUR", 99)]
    live, old = rows[:-1], {"BTC": "XBT"}
    if venue == "binance":
        pairs = [{"symbol": b + q, "quoteAsset": q, "status": "BREAK" if v == 99 else "TRADING"} for b, q, v in rows]
        return {
            "exchangeInfo": {"symbols": pairs},
            "24hr": [{"symbol": b + q, "quoteVolume": f"{v}"} for b, q, v in rows],
        }
    if venue == "kraken":
        pairs = {f"X{b}Z{q}": {"wsname": f"{old.get(b, b)}/{q}"} for b, q, _ in live}
        tickers = {f"X{b}Z{q}": {"v": ["0", f"{1 / v}"], "p": ["0", f"{v * v}"]} for b, q, v in rows}
        return {"AssetPairs": {"error": [], "result": pairs}, "Ticker": {"error": [], "result": tickers}}
    if venue == "bybit":
        return {
            "tickers": {"retCode": 0, "result": {"list": [{"symbol": b + q, "turnover24h": v} for b, q, v in live]}}
        }
    if venue == "okx":
        return {"tickers": {"code": "0", "data": [{"instId": f"{b}-{q}", "volCcy24h": f"{v}"} for b, q, v in live]}}
    products = [
        {"product_id": f"{b}-{q}", "approximate_quote_24h_volume": f"{v}", "alias": "X" * (v == 99)} for b, q, v in rows
    ]
    return {"products": {"products": products}}


@pytest.mark.parametrize(
    ("venue", "joint"),
    [("binance", ""), ("bybit", ""), ("okx", "-"), ("kraken", "/"), ("coinbase", "-"), ("coinbase-advanced", "-")],
)
async def test_the_most_traded_pairs(venue, joint):
    async def answer(request):
        return web.json_response(listings(venue)[request.path.rpartition("/")[2]])

    async with served(answer) as host:
        history = open_source(venue, ["A"], url=f"ws://{host}", history_url=f"http://{host}").history
        assert await most_traded(history, "top:2:eur") == [f"ETH{joint}EUR", f"BTC{joint}EUR"]
        await history.close()


async def ranked(venue, answer, ranking, channel=""):
    async def listing(_):
        return web.json_response(answer)

    async with served(listing) as host:
        history = open_source(venue, ["A"], url=f"ws://{host}/{channel}", history_url=f"http://{host}").history
        found = await most_traded(history, ranking)
        await history.close()
    return found


@pytest.mark.parametrize("venue", ["coinbase", "coinbase-advanced"])
async def test_coinbase_ranks_and_sends_a_usdc_pair_as_its_book(venue):
    rows = [("BTC-USD", 90, ""), ("BTC-USDC", 0, "BTC-USD"), ("USDT-USDC", 99, ""), ("EURC-USDC", 95, "")]
    rows += [("ETH-USD", 50, ""), ("ETH-USDC", 50, "ETH-USD"), ("USDT-USD", 99, "")]
    products = [{"product_id": name, "approximate_quote_24h_volume": size, "alias": to} for name, size, to in rows]
    assert await ranked(venue, {"products": products}, "top:5:USDC") == ["BTC-USDC", "ETH-USDC"]
    assert await ranked(venue, {"products": products}, "top:5") == ["BTC-USD", "ETH-USD"]
    trade = json.dumps(frame(venue, "BTC-USD", 1, 1_700_000_000_000, 5.0))
    assert [tick.symbol for tick in VENUES[venue](["BTC-USDC"], False).parse(trade)] == ["BTC-USDC"]


async def test_bybit_ranks_inverse_contracts_by_dollars():
    rows = [{"symbol": "BTCUSD", "turnover24h": "9", "volume24h": "900000"}]
    rows += [{"symbol": "DOGEUSD", "turnover24h": "50000", "volume24h": "5000"}]
    assert await ranked("bybit", {"retCode": 0, "result": {"list": rows}}, "top:2", "inverse") == ["BTCUSD", "DOGEUSD"]


@pytest.mark.parametrize("minutes", [2, 30, 60])
async def test_yahoo_gives_the_candles_of_an_exchange_that_opens_at_a_quarter_past(minutes):
    opens = int(time.time()) // DAY * DAY - DAY + 225 * 60  # 09:15 in India.

    async def candles(request):
        step = 60 * int(request.query["interval"].removesuffix("m"))
        return web.json_response(chart(list(range(opens, opens + 20 * step, step)), 19_800))

    async with served(candles) as host:
        history = open_source("yahoo", ["TCS.NS"], url=f"ws://{host}", history_url=f"http://{host}").history
        rows = await history.page("TCS.NS", history.duration_for(minutes * 60 * 10**9), await history.now(), 50)
        await history.close()
    assert len(rows) == 19


async def test_scan_takes_the_most_traded():
    exchange = Exchange("binance", ["ETHEUR", "BTCEUR"])
    candles, answers = exchange._binance, listings("binance")
    exchange._binance = lambda request, query: answers.get(request.path.rpartition("/")[2]) or candles(request, query)
    async with exchange.serving() as source:
        for ranking, code in ("top:2:GBP", 2), ("top:many", 2), ("top:2:EUR", 0):
            async with running("scan", *source, "--symbols", ranking, "--every", "1m", "--json") as command:
                assert (result := await command.ended()).code == code
    assert {row["symbol"] for row in result.of("scan")} == {"ETHEUR", "BTCEUR"}


def chart(times, offset=-18_000):
    closes = [100.0 + at + 0.10000152587890625 for at in range(len(times))]
    closes[3] = None
    prices = dict.fromkeys(("open", "high", "low", "close"), closes) | {"volume": [0] * len(times)}
    result = {"meta": {"gmtoffset": offset}, "timestamp": times, "indicators": {"quote": [prices]}}
    return {"chart": {"result": [result], "error": None}}


def quote(symbol, price, ms, volume):
    from yfinance.pricing_pb2 import PricingData

    data = PricingData(id=symbol, price=price, time=ms, day_volume=volume).SerializeToString()
    return {"type": "pricing", "message": base64.b64encode(data).decode()}


async def test_watch_yahoo(tmp_path):
    now, heard = int(time.time()), []
    this_minute = now // 60 * 60
    minutes = [*range(this_minute - 6000, this_minute, 60), this_minute - 7]

    async def candles(request):
        heard.append(request.path)
        return web.json_response(chart(minutes))

    async def stream(client):
        heard.append(json.loads(await client.recv()))
        frames = [quote("EURUSD=X", 1.0843, 1000 * now + 61_000 + at, 500 + 20 * at) for at in (0, 0, 1)]
        await sending({"message": "!"}, *frames)(client)

    async with served(candles) as host, feed(stream) as url:
        options = "--symbols", "eurusd=x", "--url", url, "--history-url", f"http://{host}", "--state", tmp_path
        result = await watch("yahoo", *options, "--max-ticks", 2)
    assert heard[:2] == [{"subscribe": ["EURUSD=X"]}, "/v8/finance/chart/EURUSD=X"] and "unofficial" in result.err
    assert (result.summary["duplicates"], result.summary["rejected"]) == (1, 1)
    stored = cli("export", tmp_path).out.splitlines()
    assert ",100.1," in stored[1] and ",1.0843," in stored[-1] and ",20.0" in stored[-1]
    assert result.of("segmentation")[0]["points"] >= 99


@pytest.mark.parametrize(("opens", "offset"), [(14.5, -5), (-1, 11), (-1, 0)])
async def test_yahoos_own_host_is_asked_through_yfinance_and_a_day_keeps_its_date(opens, offset, tmp_path):
    """The session answers by itself, so nothing leaves this process."""
    import requests
    import yfinance

    today, asked = int(time.time()) // DAY * DAY, []
    days = list(range(today - 30 * DAY, today, DAY))

    class Session(requests.Session):
        def request(self, method, url, **options):
            asked.append(url)
            response = requests.Response()
            response.status_code, response.url = 404 if "NONE" in url else 200, url
            answer = chart([day + int(3600 * opens) for day in days], 3600 * offset)
            response._content = json.dumps(answer).encode() if "chart" in url else b"crumb"
            return response

    yfinance.set_tz_cache_location(str(tmp_path))
    yfinance.data.YfData(session=Session())
    history = open_source("yahoo", ["AAPL"]).history
    rows = await history.page("AAPL", 1000 * DAY, 1000 * today, 50)
    assert sorted(rows[:, 0] / 1000) == days[:3] + days[4:] and asked[-1].endswith("/v8/finance/chart/AAPL")
    with pytest.raises(HistoryError, match="404"):
        await history.page("NONE", 1000 * DAY, 1000 * today, 50)
