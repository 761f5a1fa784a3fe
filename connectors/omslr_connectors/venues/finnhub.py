"""Finnhub."""

from typing import Any
from urllib.parse import quote

from ..model import Parsed
from ..protocol import each, encode, trade
from ..secrets import require
from .base import Venue


class Finnhub(Venue):
    name, example = "finnhub", "AAPL"
    url = "wss://ws.finnhub.io"
    acknowledges = has_quotes = False

    def address(self, url: str | None) -> str:
        url = url or self.url
        if "token=" in url:
            return url
        token = quote(require("FINNHUB_API_KEY", "FINNHUB_TOKEN"), safe="")
        return f"{url}{'&' if '?' in url else '?'}token={token}"

    def greeting(self) -> list[str]:
        return [encode({"type": "subscribe", "symbol": symbol}) for symbol in self.symbols]

    def read(self, message: Any, topic: str | None) -> list[Parsed]:
        kind = message.get("type")
        if kind == "error":
            raise self.refusal(message.get("msg"))
        return (
            each(message["data"], lambda row: trade(row["s"], row["p"], row.get("v"), row["t"]))
            if kind == "trade"
            else []
        )
