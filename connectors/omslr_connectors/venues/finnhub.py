"""Finnhub."""

from typing import Any
from urllib.parse import quote

from ..history import NO_CANDLES, CandleRows
from ..model import Parsed
from ..protocol import each, encode, trade
from ..secrets import require
from .alpaca import trading_range
from .base import NO_LAST_PRICE, Venue
from .rest import Api, table

_NO_LAST_PRICE = frozenset(("12", "21", "24", "25", "30"))  # Odd lots, late reports and extended hours.


def _trade(row: Any) -> Parsed:
    if _NO_LAST_PRICE.intersection(map(str, row.get("c") or ())):
        return NO_LAST_PRICE
    return trade(row["s"], row["p"], row.get("v"), row["t"])


class Finnhub(Venue):
    name = "finnhub"
    has_closed_hours = True
    example = "AAPL"
    url = "wss://ws.finnhub.io"
    acknowledges = has_quotes = False
    forbidden = "check FINNHUB_API_KEY"

    def address(self, url: str | None) -> str:
        url = url or self.url
        if "token=" in url:
            return url
        token = quote(require("FINNHUB_API_KEY", "FINNHUB_TOKEN"), safe="")
        return f"{url}{'&' if '?' in url else '?'}token={token}"

    def request(self, verb: str, symbols: list[str]) -> list[str]:
        return [encode({"type": verb, "symbol": symbol}) for symbol in symbols]

    def read(self, message: Any, topic: str | None) -> list[Parsed]:
        kind = message.get("type")
        if kind == "error":
            return self.refuse(message.get("msg"))
        return each(message["data"], _trade) if kind == "trade" else []


def _read(answer: Any) -> CandleRows:
    if answer["s"] == "no_data":
        return NO_CANDLES
    return table(list(zip(*(answer[key] for key in "tohlcv"), strict=True))) * [1000, 1, 1, 1, 1, 1]


class FinnhubApi(Api):
    name = "finnhub"
    url = "https://finnhub.io"
    durations = {60 * minutes: minutes for minutes in (1, 5, 15, 30, 60)}
    limits = {"": (25, 25.0)}  # 30 a second, and 60 a minute on the smallest plan.

    @property
    def forbidden(self) -> str:
        return "its candles need a paid plan; --history 0 asks for none"

    async def page(self, symbol: str, duration: int, end: int, count: int) -> CandleRows:
        self.headers = {"X-Finnhub-Token": require("FINNHUB_API_KEY", "FINNHUB_TOKEN")}
        times = {"from": max(end - trading_range(duration, count), 0) // 1000, "to": end // 1000 - 1}
        return await self.get("/api/v1/stock/candle", _read, symbol=symbol, resolution=duration // 60_000, **times)
