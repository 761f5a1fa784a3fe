"""OKX v5."""

from typing import Any

from ..model import Parsed, Reconnect, Subscribed, Tick
from ..protocol import each, encode, quote, trade
from .base import Venue

_PASSING_ERRORS = ("60014", "64007")  # Too frequent; an internal error.


def _trade(row: Any) -> Tick:
    # A row merges `count` trades and bears the last id. Without the count, a hole proves nothing.
    return trade(
        row["instId"], row["px"], row.get("sz"), int(row["ts"]), row["tradeId"], min(int(row.get("count", 0)), 2**31)
    )


class Okx(Venue):
    name, example = "okx", "BTC-USDT"
    url = "wss://ws.okx.com/ws/v5/public"
    keep_alive = "ping"
    first_delay = 0.6  # Three connections a second.
    symbols_per_request = 500  # 64 KB.
    forbidden = blocked = (
        "it is likely blocked in your region. For the US, give --url wss://wsus.okx.com/ws/v5/public --history-url "
        "https://us.okx.com; for the EEA, wseea.okx.com and eea.okx.com"
    )

    def subscribe(self, symbols: list[str]) -> list[str]:
        topics = [{"channel": "tickers" if self.quotes else "trades", "instId": symbol} for symbol in symbols]
        return [encode({"op": "subscribe", "args": topics})]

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
