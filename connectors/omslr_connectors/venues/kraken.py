"""Kraken, websocket v2."""

from typing import Any

from ..model import Parsed, Reconnect, Subscribed
from ..protocol import each, encode, quote, trade
from .base import Venue


class Kraken(Venue):
    name, example = "kraken", "BTC/USD"
    url = "wss://ws.kraken.com/v2"
    keep_alive = '{"method":"ping"}'
    first_delay = 1.0  # About 150 connections in ten minutes earn a ban.

    def spell(self, symbol: str) -> str:
        """Its tokenised stocks, such as AAPLx/USD, end in a small x."""
        base, _, rest = symbol.partition("/")
        return f"{base}/{rest.upper()}" if base.endswith("x") and base[:-1].isupper() else symbol.upper()

    def subscribe(self, symbols: list[str]) -> list[str]:
        # The snapshot of recent trades fills a short outage; repeats are dropped by id.
        params = (
            {"channel": "ticker", "event_trigger": "bbo"} if self.quotes else {"channel": "trade", "snapshot": True}
        )
        return [encode({"method": "subscribe", "params": {**params, "symbol": symbols}})]

    def read(self, message: Any, topic: str | None) -> list[Parsed]:
        channel = message.get("channel")
        if channel == "trade" and not self.quotes:
            return each(
                message["data"],
                lambda row: trade(row["symbol"], row["price"], row.get("qty"), row["timestamp"], row["trade_id"], 1),
            )
        if channel == "ticker" and self.quotes:
            return each(message["data"], lambda row: quote(row["symbol"], row["bid"], row["ask"], row.get("timestamp")))
        if channel == "status" and message["data"][0].get("system") == "maintenance":
            raise Reconnect("kraken is in maintenance", wait=5.0)
        if message.get("success") is False:
            return self.refuse(f"{message.get('error')} {message.get('symbol', '')}".strip())
        return [Subscribed()] if message.get("method") == "subscribe" else []
