"""Binance spot."""

from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any

import msgspec

from ..history import CandleRows, HistoryError
from ..model import Parsed, Reconnect, Subscribed, Tick
from ..protocol import Protocol, encode, quote, trade
from ..secrets import split_address
from .base import Venue
from .rest import Api, Row, table


def _is_american(url: str | None) -> bool:
    return f".{split_address(url or '').hostname}".endswith(".binance.us")


class Binance(Venue):
    name = "binance"
    example = "BTCUSDT"
    url = "wss://stream.binance.com:9443/stream"
    symbols_per_connection = 1000  # It allows 1,024 streams.
    send_gap = 0.3  # And five messages a second, pongs included.
    _last_id = 0
    forbidden = blocked = (
        "it is likely blocked in your region. In the US, Binance.US is a separate market: "
        "--url wss://stream.binance.us:9443/stream --history-url https://api.binance.us --every 1m"
    )

    def address(self, url: str | None) -> str:
        if _is_american(url):
            self.forbidden = self.blocked = "Binance.US is likely blocked in your region"
        return super().address(url)

    def request(self, verb: str, symbols: list[str]) -> list[str]:
        streams = [f"{symbol.lower()}@{'bookTicker' if self.quotes else 'trade'}" for symbol in symbols]
        self._last_id += 1
        return [encode({"method": verb.upper(), "params": streams, "id": self._last_id})]

    def read(self, message: Any, topic: str | None) -> list[Parsed]:
        event = message.get("data", message)
        kind = event.get("e")
        if kind == "trade":
            return [] if self.quotes else [trade(event["s"], event["p"], event.get("q"), event["T"], event["t"], 1)]
        if kind == "aggTrade":  # Not asked for, but a --url may name it.
            return [] if self.quotes else [trade(event["s"], event["p"], event.get("q"), event["T"], event["a"], 1)]
        if kind == "serverShutdown":
            raise Reconnect("the server is shutting down")
        if kind is None and "u" in event and "b" in event:
            return [quote(event["s"], event["b"], event["a"], None, event["u"])] if self.quotes else []
        if "error" in message or "code" in message:
            return self.refuse(message.get("error", message)["msg"])
        return [Subscribed()] if "result" in message else []


_TRADES = "/api/v3/historicalTrades"
_PAIRS = "/api/v3/exchangeInfo"
_decode_candles = msgspec.json.Decoder(list[Row], strict=False).decode


class BinanceApi(Api):
    name = "binance"
    url = "https://api.binance.com"
    fills_gaps = True
    durations = {1: "1s", 86_400: "1d"} | {60 * n: f"{n}m" for n in (1, 3, 5, 15, 30)}
    durations |= {3600 * n: f"{n}h" for n in (1, 2, 4, 6, 8, 12)}
    limits = {"": (1000, 60.0), _TRADES: (120, 60.0)}  # They weigh 2 and 25, of 6,000 a minute.

    def __init__(self, feed: Protocol, feed_url: str, url: str | None, ca_file: str | None) -> None:
        super().__init__(feed, feed_url, url, ca_file)
        if _is_american(feed_url) or _is_american(url):  # It has no candles of a second, and its trades need a key.
            self.durations = {seconds: label for seconds, label in self.durations.items() if seconds > 1}
            self.name = "Binance.US"
            self.fills_gaps = False

    async def now(self) -> int:
        with suppress(HistoryError):
            return await self.get("/api/v3/time", lambda answer: int(answer["serverTime"]))
        return await super().now()

    async def page(self, symbol: str, duration: int, end: int, count: int) -> CandleRows:
        query = {"symbol": symbol, "interval": self.durations[duration // 1000], "endTime": end - 1, "limit": count}
        return await self.get("/api/v3/klines", table, _decode_candles, **query)

    async def trades(self, after: Any, before: Any) -> AsyncIterator[list[Tick]]:
        def read(rows: Any) -> list[Tick]:
            return [trade(after.symbol, row["price"], row.get("qty"), row["time"], row["id"], 1) for row in rows]

        last = after.id
        while (missing := before.id - last - 1) > 0:
            yield (
                ticks := await self.get(_TRADES, read, symbol=after.symbol, fromId=last + 1, limit=min(missing, 1000))
            )
            last = max(tick.id for tick in ticks)

    async def volumes(self, quote: str) -> dict[str, float]:
        def is_wanted(row: Any) -> bool:
            return bool(row["quoteAsset"] == quote and row["status"] == "TRADING")

        pairs = await self.get(_PAIRS, lambda answer: {row["symbol"] for row in answer["symbols"] if is_wanted(row)})
        return await self.get(
            "/api/v3/ticker/24hr",
            lambda rows: {row["symbol"]: float(row["quoteVolume"]) for row in rows if row["symbol"] in pairs},
        )
