"""A loopback exchange that speaks each venue's documented REST and websocket dialects, limits and errors included."""

import asyncio
import json
import time
from collections import defaultdict
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime
from email.utils import formatdate

import numpy as np
from aiohttp import web

STEP = 20_000  # Milliseconds between a symbol's trades.
MINUTE = 60_000
# So many requests in so many seconds.
LIMITS = {"binance": (3000, 60), "okx": (20, 2), "coinbase": (10, 1), "coinbase-advanced": (10, 1), "kraken": (1, 1)}
LIMITS |= {"bybit": (600, 5), "alpaca": (200, 60), "finnhub": (30, 1)}
_ADVANCED = {"ONE_MINUTE": 1, "FIVE_MINUTE": 5, "FIFTEEN_MINUTE": 15, "ONE_HOUR": 60}
_SLOW_DOWN = {
    "okx": {"code": "50011", "msg": "Too Many Requests", "data": []},
    "kraken": {"error": ["EGeneral:Too many requests"]},
    "bybit": {"retCode": 10006, "retMsg": "Too many visits!"},
}
_UNKNOWN = {
    "okx": {"code": "51001", "msg": "Instrument ID does not exist", "data": []},
    "kraken": {"error": ["EQuery:Unknown asset pair"]},
    "bybit": {"retCode": 10001, "retMsg": "Not supported symbols"},
}


def iso(ms):
    return datetime.fromtimestamp(ms / 1000, UTC).isoformat().replace("+00:00", "Z")


def from_iso(text):
    return round(1000 * datetime.fromisoformat(text).timestamp())


def length_of(label):
    digits = "".join(filter(str.isdigit, label))
    return int(digits) * {"s": 1000, "m": MINUTE, "h": 60 * MINUTE, "d": 1440 * MINUTE}[label[len(digits)].lower()]


class Exchange:
    """Trade number n of every symbol has the id n. Its clock stands at `now` until trades are streamed or skipped."""

    def __init__(self, venue, symbols, minutes=1500, ahead=1000, behind=0):
        self.venue, self.now = venue, int(1000 * time.time()) - behind
        count = 3 * (minutes + ahead)
        self.times = self.now // STEP * STEP + 7 + STEP * (np.arange(count) - 3 * minutes)
        waves = 100 + 0.04 * np.abs(np.arange(count) % 600 - 300)
        noises = (np.random.default_rng(seed).normal(0, 0.2, count) for seed in range(len(symbols)))
        self.prices = {symbol: np.round(waves + noise, 2) for symbol, noise in zip(symbols, noises, strict=True)}
        self.next = int(np.searchsorted(self.times, self.now, "right"))
        self.requests, self.broken_limits, self.delay = [], 0, 0.0
        self.page_size, self.sorts = 700, True  # Of Alpaca's answers.
        self.answers = []  # Given first, in place of the right ones.
        self.scripts = []  # One for each connection: how many trades it misses, and how many it then gets.
        self._asked, self._candles = defaultdict(list), {}

    def skip(self, trades):
        self.next += trades
        self.now = max(self.now, int(self.times[self.next - 1]))

    def candles(self, symbol, duration, first=0, last=2**62):
        """Those that open in this range, oldest first and the unfinished one too: open time, o, h, l, c, volume."""
        if (key := (symbol, duration, self.next)) not in self._candles:
            prices = self.prices[symbol][: self.next]
            opens, starts = np.unique(self.times[: self.next] // duration * duration, return_index=True)
            ends = np.append(starts[1:], self.next)
            extremes = np.maximum.reduceat(prices, starts), np.minimum.reduceat(prices, starts)
            columns = opens, prices[starts], *extremes, prices[ends - 1], ends - starts
            self._candles[key] = list(zip(*(column.tolist() for column in columns), strict=True))
        return [row for row in self._candles[key] if first <= row[0] <= last]

    def trades(self, symbol, ids):
        return [(at, int(self.times[at]), float(self.prices[symbol][at])) for at in ids if 0 <= at < self.next]

    def slow_down(self, seconds=1):
        if self.venue in _SLOW_DOWN:
            return web.json_response(_SLOW_DOWN[self.venue])
        return web.json_response({"message": "slow down"}, status=429, headers={"Retry-After": str(seconds)})

    async def handle(self, request):
        if request.headers.get("Upgrade", "").lower() == "websocket":
            return await self._stream(request)
        most, seconds = LIMITS[self.venue]
        self.requests.append((now := time.monotonic(), request.path))
        (asked := self._asked[request.path if self.venue == "okx" else ""]).append(now)
        await asyncio.sleep(self.delay)
        if len(asked) > most * (1 + request.path.endswith("market/candles")) and now - asked[-most - 1] < seconds:
            self.broken_limits += 1
            return self.slow_down()
        if self.answers and not request.path.endswith("time"):
            return self.answers.pop(0)
        try:
            body, status = getattr(self, "_" + self.venue.replace("-", "_"))(request, request.query), 200
        except (KeyError, ValueError):
            body = _UNKNOWN.get(self.venue, {"code": -1121, "msg": "Invalid symbol."})
            status = 200 if self.venue in _UNKNOWN else 400
        return web.json_response(body, status=status, headers={"Date": formatdate(self.now / 1000, usegmt=True)})

    def _binance(self, request, query):
        if request.path == "/api/v3/time":
            return {"serverTime": self.now}
        symbol, limit = query["symbol"], min(int(query.get("limit", 500)), 1000)
        if request.path == "/api/v3/historicalTrades":
            rows = self.trades(symbol, range(int(query["fromId"]), int(query["fromId"]) + limit))
            return [{"id": at, "price": str(price), "qty": "1", "time": ms} for at, ms, price in rows]
        rows = self.candles(symbol, duration := length_of(query["interval"]), last=int(query["endTime"]))[-limit:]
        return [[row[0], *map(str, row[1:]), row[0] + duration - 1, "1", 3, "1", "1", "0"] for row in rows]

    def _okx(self, request, query):
        limit, older = min(int(query.get("limit", 100)), 300 if "history" not in request.path else 100), "after"
        if request.path == "/api/v5/public/time":
            data = [{"ts": str(self.now)}]
        elif request.path == "/api/v5/market/history-trades":
            rows = self.trades(query["instId"], range(int(query[older]) - 1, int(query[older]) - 1 - limit, -1))
            data = [{"tradeId": str(at), "px": str(price), "sz": "1", "ts": str(ms)} for at, ms, price in rows]
        else:
            duration = length_of(query["bar"])
            first = self.now - 1440 * duration if request.path == "/api/v5/market/candles" else 0
            rows = self.candles(query["instId"], duration, first, int(query[older]) - 1)[::-1][:limit]
            data = [[*map(str, row), "1", "1", str(int(row[0] + duration <= self.now))] for row in rows]
        return {"code": "0", "msg": "", "data": data}

    def _coinbase(self, request, query):
        _, _, symbol, what = request.path.split("/")
        if what == "trades":
            older, limit = int(query["after"]) - 1, min(int(query["limit"]), 1000)
            return [_coinbase_trade(*row) for row in self.trades(symbol, range(older, older - limit, -1))]
        first, last, duration = from_iso(query["start"]), from_iso(query["end"]), 1000 * int(query["granularity"])
        if (last - first) // duration >= 300:
            raise ValueError
        return [
            [at // 1000, low, high, o, c, v] for at, o, high, low, c, v in self.candles(symbol, duration, first, last)
        ][::-1]

    def _coinbase_advanced(self, request, query):
        *_, symbol, what = request.path.split("/")
        first, last, limit = 1000 * int(query["start"]), 1000 * int(query["end"]), int(query["limit"])
        if what == "ticker":
            rows = self.trades(symbol, np.flatnonzero((first <= self.times) & (self.times <= last)).tolist())
            return {"trades": [_coinbase_trade(str(at), *rest) for at, *rest in rows[::-1][: min(limit, 100)]]}
        rows = self.candles(symbol, MINUTE * _ADVANCED[query["granularity"]], first, last)[::-1][: min(limit, 300)]
        names = "start", "open", "high", "low", "close", "volume"
        return {"candles": [dict(zip(names, map(str, (row[0] // 1000, *row[1:])), strict=True)) for row in rows]}

    def _kraken(self, request, query):
        symbol = {each.replace("/", "").replace("BTC", "XBT"): each for each in self.prices}[query["pair"]]
        if ("x/" in symbol) != (query.get("asset_class") == "tokenized_asset"):
            raise ValueError
        if request.path == "/0/public/Trades":
            rows = self.trades(symbol, np.flatnonzero(self.times * 10**6 > int(query["since"]))[:1000].tolist())
            result = [[str(price), "1", ms / 1000, "b", "l", "", at] for at, ms, price in rows]
            return {"error": [], "result": {"XOWNNAME": result, "last": str(rows[-1][1] * 10**6)}}
        rows = self.candles(symbol, duration := MINUTE * int(query["interval"]))
        rows += [(rows[-1][0] + duration, *[rows[-1][4]] * 4, 0)] * (rows[-1][0] + duration <= self.now)
        result = [[row[0] // 1000, *map(str, row[1:5]), "1", str(row[5]), 3] for row in rows[-720:]]
        return {"error": [], "result": {"XOWNNAME": result, "last": result[-2][0]}}

    def _bybit(self, request, query):
        if query["category"] != "spot":
            raise ValueError
        rows = self.candles(query["symbol"], MINUTE * int(query["interval"]), last=int(query["end"]))
        rows = [[*map(str, row), "1"] for row in rows[::-1][: min(int(query["limit"]), 1000)]]
        return {"retCode": 0, "retMsg": "OK", "result": {"list": rows}, "time": self.now}

    def _alpaca(self, request, query):
        if not request.headers["APCA-API-SECRET-KEY"] or query["feed"] != "iex":
            raise ValueError
        symbol, skipped = query["symbols"], int(query.get("page_token", 0))
        rows = self.candles(symbol, length_of(query["timeframe"]), from_iso(query["start"]), from_iso(query["end"]))
        rows, stop = rows[::-1] if query.get("sort") == "desc" and self.sorts else rows, skipped + self.page_size
        page = [dict(zip("tohlcv", (iso(row[0]), *row[1:]), strict=True)) for row in rows[skipped:stop]]
        return {"bars": {symbol: page}, "next_page_token": str(stop) if stop < len(rows) else None}

    def _finnhub(self, request, query):
        first, last, _ = 1000 * int(query["from"]), 1000 * int(query["to"]), request.headers["X-Finnhub-Token"]
        rows = self.candles(query["symbol"], MINUTE * int(query["resolution"]), first, last)
        columns = zip("tohlcv", zip(*((row[0] // 1000, *row[1:]) for row in rows), strict=True), strict=False)
        return {"s": "ok" if rows else "no_data", **dict(columns)}

    async def _stream(self, request):
        await (socket := web.WebSocketResponse()).prepare(request)
        (missed, count), asked = self.scripts.pop(0) if self.scripts else (0, 0), len(self.requests)
        with suppress(ConnectionError):
            if self.venue == "alpaca":
                await socket.send_json([{"T": "success", "msg": "authenticated"}])
            await socket.receive()
            self.skip(missed)
            await socket.send_json(ACKNOWLEDGEMENTS[self.venue])
            await self._until_asked(asked)
            for _ in range(count):
                self.skip(1)
                for symbol in self.prices:
                    await socket.send_str(
                        json.dumps(frame(self.venue, symbol, *self.trades(symbol, [self.next - 1])[0]))
                    )
            if not self.scripts:
                async for _ in socket:
                    pass
        await socket.close()
        return socket

    async def _until_asked(self, asked):
        """Its clock must not run ahead of a client that is still asking what time it is."""
        deadline = time.monotonic() + 1.0
        while len(self.requests) == asked and time.monotonic() < deadline:
            await asyncio.sleep(0.01)
        await asyncio.sleep(self.delay + 0.02)

    @asynccontextmanager
    async def serving(self):
        """Gives the options of `watch` that lead here."""
        await (runner := web.ServerRunner(web.Server(self.handle), shutdown_timeout=0.1)).setup()
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        host = f"127.0.0.1:{runner.addresses[0][1]}"
        try:
            yield [self.venue, "--url", f"ws://{host}", "--history-url", f"http://{host}"]
        finally:
            await runner.cleanup()


ACKNOWLEDGEMENTS = {
    "binance": {"result": None, "id": 1},
    "okx": {"event": "subscribe"},
    "coinbase": {"type": "subscriptions"},
    "coinbase-advanced": {"channel": "subscriptions"},
    "kraken": {"method": "subscribe", "success": True},
    "bybit": {"op": "subscribe", "success": True},
    "alpaca": [{"T": "subscription"}],
    "finnhub": {"type": "ping"},
}


def _coinbase_trade(at, ms, price):
    return {"trade_id": at, "price": str(price), "size": "1", "time": iso(ms), "side": "buy"}


def frame(venue, symbol, at, ms, price):
    match = _coinbase_trade(at, ms, price) | {"product_id": symbol}
    okx = {"instId": symbol, "px": str(price), "sz": "1", "ts": str(ms), "tradeId": str(at), "count": "1"}
    kraken = {"symbol": symbol, "price": price, "qty": 1, "timestamp": iso(ms), "trade_id": at}
    return {
        "binance": {"data": {"e": "trade", "s": symbol, "p": str(price), "q": "1", "T": ms, "t": at}},
        "okx": {"arg": {"channel": "trades"}, "data": [okx]},
        "coinbase": match | {"type": "match"},
        "coinbase-advanced": {"channel": "market_trades", "events": [{"trades": [match]}]},
        "kraken": {"channel": "trade", "data": [kraken]},
        "bybit": {
            "topic": f"publicTrade.{symbol}",
            "data": [{"s": symbol, "p": str(price), "v": "1", "T": ms, "i": f"x{at}"}],
        },
        "alpaca": [{"T": "t", "S": symbol, "p": price, "s": 1, "t": iso(ms), "i": at, "x": "V"}],
        "finnhub": {"type": "trade", "data": [{"s": symbol, "p": price, "t": ms, "v": 1}]},
    }[venue]
