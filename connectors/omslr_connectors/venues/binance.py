"""Binance spot."""

from typing import Any

from ..model import Parsed, Reconnect, Subscribed
from ..protocol import chunks, encode, quote, trade
from .base import Venue


class Binance(Venue):
    name, example = "binance", "BTCUSDT"
    url = "wss://stream.binance.com:9443/stream"
    symbols_per_connection = 1000  # It allows 1,024 streams.
    send_gap = 0.3  # And five messages a second, pongs included.
    forbidden = blocked = (
        "it is likely blocked in your region. In the US, Binance.US is a separate market: "
        "--url wss://stream.binance.us:9443/stream --history-url https://api.binance.us"
    )

    def greeting(self) -> list[str]:
        streams = [f"{symbol.lower()}@{'bookTicker' if self.quotes else 'trade'}" for symbol in self.symbols]
        requests = enumerate(chunks(streams, 200), 1)
        return [encode({"method": "SUBSCRIBE", "params": share, "id": number}) for number, share in requests]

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
