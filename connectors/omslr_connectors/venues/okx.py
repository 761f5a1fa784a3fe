"""OKX v5."""

from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any

from ..history import CandleRows, HistoryError
from ..model import Parsed, Reconnect, Subscribed, Tick
from ..protocol import each, encode, quote, trade
from .base import Venue
from .rest import Api, Busy, table

_PASSING_ERRORS = ("60014", "64007")  # Too frequent; an internal error.


def _trade(row: Any) -> Tick:
    # A row merges `count` trades and bears the last id. Without the count, a hole proves nothing.
    return trade(
        row["instId"], row["px"], row.get("sz"), int(row["ts"]), row["tradeId"], min(int(row.get("count", 0)), 2**31)
    )


class Okx(Venue):
    name = "okx"
    example = "BTC-USDT"
    url = "wss://ws.okx.com/ws/v5/public"
    keep_alive = "ping"
    first_delay = 0.6  # Three connections a second.
    symbols_per_request = 500  # 64 KB.
    forbidden = blocked = (
        "it is likely blocked in your region. For the US, give --url wss://wsus.okx.com/ws/v5/public --history-url "
        "https://us.okx.com; for the EEA, wseea.okx.com and eea.okx.com"
    )

    def request(self, verb: str, symbols: list[str]) -> list[str]:
        topics = [{"channel": "tickers" if self.quotes else "trades", "instId": symbol} for symbol in symbols]
        return [encode({"op": verb, "args": topics})]

    def read(self, message: Any, topic: str | None) -> list[Parsed]:
        event = message.get("event")
        if event == "error" and str(message.get("code")) in _PASSING_ERRORS:
            raise Reconnect(f"okx says {message.get('msg')!r:.200} (code {message['code']})")
        if event == "error":
            return self.refuse(message.get("msg"))
        if event == "notice" and message.get("code") == "64008":
            raise Reconnect("the server is about to be upgraded")
        if event is not None:
            return [Subscribed()] if event == "subscribe" else []
        channel = message["arg"]["channel"]
        if channel == "tickers" and self.quotes:
            return each(message["data"], lambda row: quote(row["instId"], row["bidPx"], row["askPx"], int(row["ts"])))
        return each(message["data"], _trade) if channel == "trades" and not self.quotes else []


_RECENT, _OLDER, _TRADES = (f"/api/v5/market/{name}" for name in ("candles", "history-candles", "history-trades"))
_RECENT_CANDLES = 1400
_PASSING_REST_ERRORS = ("50001", "50004", "50011", "50013")


class OkxApi(Api):
    name = "okx"
    url = "https://openapi.okx.com"
    page_size = 300
    fills_gaps = True
    durations = {1: "1s", 86_400: "1Dutc"} | {60 * n: f"{n}m" for n in (1, 3, 5, 15, 30)}
    durations |= {3600 * n: f"{n}Hutc" if n > 4 else f"{n}H" for n in (1, 2, 4, 6, 12)}
    limits = {"": (8, 2.0), _RECENT: (36, 2.0), _OLDER: (18, 2.0), _TRADES: (18, 2.0)}
    _newest = 0

    def check(self, answer: Any) -> Any:
        if (code := str(answer["code"])) != "0":
            cause = f"{answer.get('msg')!r:.200} (code {code:.20})"
            raise Busy(cause, 2.0) if code in _PASSING_REST_ERRORS else HistoryError(cause)
        return answer["data"]

    async def now(self) -> int:
        with suppress(HistoryError):
            return await self.get("/api/v5/public/time", lambda rows: int(rows[0]["ts"]))
        return await super().now()

    async def page(self, symbol: str, duration: int, end: int, count: int) -> CandleRows:
        def read(rows: Any) -> CandleRows:
            return table([row for row in rows if row[-1] != "0" or int(row[0]) + duration > end])

        query = {"instId": symbol, "bar": self.durations[duration // 1000], "after": end, "limit": count}
        self._newest = max(self._newest, end)
        is_recent = duration > 1000 and end > self._newest - _RECENT_CANDLES * duration
        if is_recent and len(rows := await self.get(_RECENT, read, **query)):
            return rows
        return await self.get(_OLDER, read, **query)

    async def trades(self, after: Any, before: Any) -> AsyncIterator[list[Tick]]:
        def read(rows: Any) -> list[Tick]:
            return [trade(after.symbol, row["px"], row.get("sz"), int(row["ts"]), row["tradeId"], 1) for row in rows]

        first = before.id
        while first > after.id + 1:
            yield (ticks := await self.get(_TRADES, read, instId=after.symbol, after=first, limit=100))
            first = min(tick.id for tick in ticks)

    async def volumes(self, quote: str) -> dict[str, float]:
        def read(rows: Any) -> dict[str, float]:
            return {row["instId"]: float(row["volCcy24h"] or 0) for row in rows if row["instId"].endswith(f"-{quote}")}

        return await self.get("/api/v5/market/tickers", read, instType="SPOT")
