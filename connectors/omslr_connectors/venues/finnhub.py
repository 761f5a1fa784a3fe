"""Finnhub."""

from typing import Any
from urllib.parse import quote

from ..model import Parsed
from ..protocol import each, encode, trade
from ..secrets import require
from .base import NO_LAST_PRICE, Venue

_NO_LAST_PRICE = frozenset(("12", "21", "24", "25", "30"))  # Odd lots, late reports and extended hours.


def _trade(row: Any) -> Parsed:
    if _NO_LAST_PRICE.intersection(map(str, row.get("c") or ())):
        return NO_LAST_PRICE
    return trade(row["s"], row["p"], row.get("v"), row["t"])


class Finnhub(Venue):
    name, example = "finnhub", "AAPL"
    url = "wss://ws.finnhub.io"
    acknowledges = has_quotes = False
    forbidden = "check FINNHUB_API_KEY"

    def address(self, url: str | None) -> str:
        url = url or self.url
        if "token=" in url:
            return url
        token = quote(require("FINNHUB_API_KEY", "FINNHUB_TOKEN"), safe="")
        return f"{url}{'&' if '?' in url else '?'}token={token}"

    def subscribe(self, symbols: list[str]) -> list[str]:
        return [encode({"type": "subscribe", "symbol": symbol}) for symbol in symbols]

    def read(self, message: Any, topic: str | None) -> list[Parsed]:
        kind = message.get("type")
        if kind == "error":
            return self.refuse(message.get("msg"))
        return each(message["data"], _trade) if kind == "trade" else []
