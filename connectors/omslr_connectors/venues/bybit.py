"""Bybit v5. Spot by default; a --url ending in /linear or /inverse gives the derivatives."""

from typing import Any

from ..history import CandleRows, HistoryError
from ..model import Parsed, Subscribed
from ..protocol import each, encode, quote, trade
from .base import NO_LAST_PRICE, Venue
from .rest import Api, Busy, table


def _trade(row: Any) -> Parsed:
    is_block = row.get("BT") is True
    return NO_LAST_PRICE if is_block else trade(row["s"], row["p"], row.get("v"), row["T"], row["i"])


class Bybit(Venue):
    name = "bybit"
    example = "BTCUSDT"
    url = "wss://stream.bybit.com/v5/public/spot"
    keep_alive = '{"op":"ping"}'
    symbols_per_connection = 500  # Keeps under its 21,000 characters of topics.
    symbols_per_request = 10
    voids_requests = True
    forbidden = blocked = (
        "it is likely blocked in your region, such as the US or mainland China, or you made too many requests. "
        "A regional account needs --url with stream.bybit.tr, .id or .kz, stream.bybitgeorgia.ge or stream.manepa.jp"
    )

    def request(self, verb: str, symbols: list[str]) -> list[str]:
        topics = [f"{'orderbook.1' if self.quotes else 'publicTrade'}.{symbol}" for symbol in symbols]
        return [encode({"op": verb, "args": topics})]

    def read(self, message: Any, topic: str | None) -> list[Parsed]:
        channel = message.get("topic", "")
        if channel.startswith("publicTrade.") and not self.quotes:
            return each(message["data"], _trade)
        if channel.startswith("orderbook.1.") and self.quotes and message["type"] == "snapshot":
            book = message["data"]
            return [quote(book["s"], book["b"][0][0], book["a"][0][0], message["ts"])]
        if message.get("success") is False and "already subscribed" not in str(message.get("ret_msg")):
            return self.refuse(message.get("ret_msg"))
        return [Subscribed()] if message.get("op") == "subscribe" else []


_PASSING_REST_ERRORS = (10000, 10006, 10016)


class BybitApi(Api):
    name = "bybit"
    url = "https://api.bybit.com"
    durations = {60 * n: str(n) for n in (1, 3, 5, 15, 30, 60, 120, 240, 360, 720)} | {86_400: "D"}
    limits = {"": (400, 5.0)}

    def check(self, answer: Any) -> Any:
        if code := answer["retCode"]:
            raise (Busy if code in _PASSING_REST_ERRORS else HistoryError)(
                f"{answer.get('retMsg')!r:.200} (code {code:d})"
            )
        self.served = int(answer.get("time") or self.served)
        return answer["result"]["list"]

    async def page(self, symbol: str, duration: int, end: int, count: int) -> CandleRows:
        query = {"category": self._category, "symbol": symbol, "interval": self.durations[duration // 1000]}
        return await self.get("/v5/market/kline", table, end=end - 1, limit=count, **query)

    @property
    def _category(self) -> str:
        return self._channel if self._channel in ("linear", "inverse") else "spot"

    @property
    def usual_quote(self) -> str:  # type: ignore[override]
        return "USD" if self._category == "inverse" else "USDT"

    async def volumes(self, quote: str) -> dict[str, float]:
        # An inverse contract is worth a dollar, and its turnover is in coins.
        field = "volume24h" if self._category == "inverse" else "turnover24h"

        def read(rows: Any) -> dict[str, float]:
            return {row["symbol"]: float(row[field] or 0) for row in rows if row["symbol"].endswith(quote)}

        return await self.get("/v5/market/tickers", read, category=self._category)
