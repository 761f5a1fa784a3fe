"""Coinbase Exchange, and Coinbase Advanced Trade."""

from typing import Any

from ..model import Parsed, Subscribed, Tick
from ..protocol import chunks, each, encode, quote, trade
from .base import Venue


def _trade(row: Any) -> Tick:
    return trade(row["product_id"], row["price"], row.get("size"), row["time"], row["trade_id"], 1)


class CoinbaseExchange(Venue):
    name, example = "coinbase", "BTC-USD"
    url = "wss://ws-feed.exchange.coinbase.com"
    send_gap = 0.15  # Eight requests a second.

    def greeting(self) -> list[str]:
        channels = ["ticker" if self.quotes else "matches", "heartbeat"]
        shares = chunks(self.symbols, 500)
        return [encode({"type": "subscribe", "product_ids": share, "channels": channels}) for share in shares]

    def read(self, message: Any, topic: str | None) -> list[Parsed]:
        kind = message.get("type")
        if kind in ("match", "last_match") and not self.quotes:
            return [_trade(message)]
        if kind == "ticker" and self.quotes:
            bid, ask = message["best_bid"], message["best_ask"]
            return [quote(message["product_id"], bid, ask, message.get("time"), message.get("trade_id"))]
        if kind == "error":
            raise self.refusal(f"{message.get('message')} {message.get('reason', '')}".strip())
        return [Subscribed()] if kind == "subscriptions" else []


class CoinbaseAdvanced(Venue):
    name, example = "coinbase-advanced", "BTC-USD"
    url = "wss://advanced-trade-ws.coinbase.com"
    send_gap = 0.15

    def greeting(self) -> list[str]:
        channel = "ticker" if self.quotes else "market_trades"
        requests: list[Any] = [{"channel": channel, "product_ids": share} for share in chunks(self.symbols, 500)]
        # Without heartbeats it closes a quiet connection.
        return [encode({"type": "subscribe"} | request) for request in [*requests, {"channel": "heartbeats"}]]

    def read(self, message: Any, topic: str | None) -> list[Parsed]:
        channel = message.get("channel")
        if channel == "market_trades" and not self.quotes:
            return each((row for event in message["events"] for row in reversed(event["trades"])), _trade)
        if channel == "ticker" and self.quotes:
            rows = (row for event in message["events"] for row in event["tickers"])
            time = message["timestamp"]
            return each(rows, lambda row: quote(row["product_id"], row["best_bid"], row["best_ask"], time))
        if message.get("type") == "error":
            raise self.refusal(message.get("message"))
        return [Subscribed()] if channel == "subscriptions" else []
