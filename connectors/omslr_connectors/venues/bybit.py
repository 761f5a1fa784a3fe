"""Bybit v5. Spot by default; a --url ending in /linear or /inverse gives the derivatives."""

from typing import Any

from ..model import Parsed, Subscribed
from ..protocol import each, encode, quote, trade
from .base import NO_LAST_PRICE, Venue


def _trade(row: Any) -> Parsed:
    is_block = row.get("BT") is True
    return NO_LAST_PRICE if is_block else trade(row["s"], row["p"], row.get("v"), row["T"], row["i"])


class Bybit(Venue):
    name, example = "bybit", "BTCUSDT"
    url = "wss://stream.bybit.com/v5/public/spot"
    keep_alive = '{"op":"ping"}'
    symbols_per_connection = 500  # Keeps under its 21,000 characters of topics.
    symbols_per_request, voids_requests = 10, True
    forbidden = blocked = (
        "it is likely blocked in your region, such as the US or mainland China, or you made too many requests. "
        "A regional account needs --url with stream.bybit.tr, .id or .kz, stream.bybitgeorgia.ge or stream.manepa.jp"
    )

    def subscribe(self, symbols: list[str]) -> list[str]:
        topics = [f"{'orderbook.1' if self.quotes else 'publicTrade'}.{symbol}" for symbol in symbols]
        return [encode({"op": "subscribe", "args": topics})]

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
