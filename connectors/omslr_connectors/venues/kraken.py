"""Kraken, websocket v2."""

from collections.abc import AsyncIterator
from typing import Any

from ..history import CandleRows, HistoryError
from ..model import Parsed, Quiet, Reconnect, Subscribed, Tick
from ..protocol import each, encode, quote, trade
from .base import Venue
from .rest import Api, Busy, table


class Kraken(Venue):
    name = "kraken"
    example = "BTC/USD"
    url = "wss://ws.kraken.com/v2"
    keep_alive = '{"method":"ping"}'
    first_delay = 1.0  # About 150 connections in ten minutes earn a ban.

    def spell(self, symbol: str) -> str:
        """Its tokenised stocks, such as AAPLx/USD, end in a small x."""
        base, _, rest = symbol.partition("/")
        return f"{base}/{rest.upper()}" if base.endswith("x") and base[:-1].isupper() else symbol.upper()

    def request(self, verb: str, symbols: list[str]) -> list[str]:
        # The snapshot of recent trades fills a short outage; repeats are dropped by id.
        params: dict[str, Any] = {"channel": "ticker", "event_trigger": "bbo"} if self.quotes else {"channel": "trade"}
        params |= {"snapshot": True} if verb == "subscribe" and not self.quotes else {}
        return [encode({"method": verb, "params": {**params, "symbol": symbols}})]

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
        if channel == "heartbeat":  # It sends these only while a subscription stands.
            return [Quiet()]
        if message.get("success") is False or message.get("error"):
            return self.refuse(f"{message.get('error')} {message.get('symbol', '')}".strip())
        return [Subscribed()] if message.get("method") == "subscribe" else []


_OLD_NAMES = {"BTC": "XBT", "DOGE": "XDG"}
_NEW_NAMES = {old: new for new, old in _OLD_NAMES.items()}
_PASSING_REST_ERRORS = ("Too many requests", "Rate limit", "EService:")


def _pair(symbol: str) -> dict[str, Any]:
    """As a query names it."""
    assets = symbol.split("/")
    query = {"pair": "".join(_OLD_NAMES.get(asset, asset) for asset in assets)}
    return query | {"asset_class": "tokenized_asset"} if assets[0].endswith("x") else query


def _rows(result: Any) -> Any:
    """They are under Kraken's own name for the pair."""
    (rows,) = (value for name, value in result.items() if name != "last")
    return rows


class KrakenApi(Api):
    name = "kraken"
    url = "https://api.kraken.com"
    has_one_page = True
    fills_gaps = True
    durations = {60 * minutes: minutes for minutes in (1, 5, 15, 30, 60, 240, 1440)}
    limits = {"": (1, 1.0)}
    usual_quote = "USD"

    def check(self, answer: Any) -> Any:
        if cause := f"{'; '.join(answer.get('error') or ()):.200}":
            raise Busy(cause, 5.0) if any(text in cause for text in _PASSING_REST_ERRORS) else HistoryError(repr(cause))
        return answer["result"]

    async def page(self, symbol: str, duration: int, end: int, count: int) -> CandleRows:
        def read(result: Any) -> CandleRows:
            rows = table([[1000 * int(row[0]), *row[1:5], row[6]] for row in _rows(result)])
            return rows if (rows[-1:, 0] + duration > end).all() else rows[:-1]  # The last is unfinished.

        return await self.get("/0/public/OHLC", read, interval=self.durations[duration // 1000], **_pair(symbol))

    async def trades(self, after: Any, before: Any) -> AsyncIterator[list[Tick]]:
        def read(result: Any) -> tuple[list[Tick], int]:
            return [trade(after.symbol, row[0], row[1], row[2], row[6], 1) for row in _rows(result)], int(
                result["last"]
            )

        last = after.id
        since = after.time - 10**6
        while last + 1 < before.id:
            ticks, since = await self.get("/0/public/Trades", read, since=since, count=1000, **_pair(after.symbol))
            yield ticks
            # A page may end among trades of one instant.
            last, since = max(tick.id for tick in ticks), since - 1

    async def volumes(self, quote: str) -> dict[str, float]:
        def read_names(pairs: Any) -> dict[str, str]:
            online = {key: row for key, row in pairs.items() if row.get("status", "online") == "online"}
            assets = {key: row["wsname"].split("/") for key, row in online.items() if "wsname" in row}
            return {key: "/".join(_NEW_NAMES.get(asset, asset) for asset in pair) for key, pair in assets.items()}

        def read(rows: Any) -> dict[str, float]:
            wanted = (key for key in rows if names.get(key, "").endswith(f"/{_NEW_NAMES.get(quote, quote)}"))
            return {names[key]: float(rows[key]["v"][1]) * float(rows[key]["p"][1]) for key in wanted}

        names = await self.get("/0/public/AssetPairs", read_names)
        return await self.get("/0/public/Ticker", read)
