"""Bybit v5. Spot by default; a --url ending in /linear or /inverse gives the derivatives."""

from typing import Any

from ..model import Parsed, Subscribed
from ..protocol import chunks, each, encode, quote, trade
from .base import Venue


class Bybit(Venue):
    name, example = "bybit", "BTCUSDT"
    url = "wss://stream.bybit.com/v5/public/spot"
    keep_alive = '{"op":"ping"}'
    symbols_per_connection = 500  # Keeps under its 21,000 characters of topics.

    def greeting(self) -> list[str]:
        topics = [f"{'orderbook.1' if self.quotes else 'publicTrade'}.{symbol}" for symbol in self.symbols]
        return [encode({"op": "subscribe", "args": share}) for share in chunks(topics, 10)]

    def read(self, message: Any, topic: str | None) -> list[Parsed]:
        channel = message.get("topic", "")
        if channel.startswith("publicTrade.") and not self.quotes:
            return each(message["data"], lambda row: trade(row["s"], row["p"], row.get("v"), row["T"], row["i"]))
        if channel.startswith("orderbook.1.") and self.quotes and message["type"] == "snapshot":
            book = message["data"]
            return [quote(book["s"], book["b"][0][0], book["a"][0][0], message["ts"])]
        if message.get("success") is False:
            raise self.refusal(message.get("ret_msg"))
        return [Subscribed()] if message.get("op") == "subscribe" else []
