"""Coinbase Exchange, and Coinbase Advanced Trade."""

from collections.abc import AsyncIterator, Sequence
from typing import Any
from urllib.parse import quote as escape

from msgspec.structs import replace

from ..history import MILLISECOND, CandleRows
from ..model import Parsed, Quiet, Reconnect, Subscribed, Tick
from ..protocol import each, encode, quote, trade
from ..times import SECOND, format_time
from .base import Venue
from .rest import Api, table

_OWN_USDC_BOOKS = ("USDT-USDC", "EURC-USDC", "XSGD-USDC", "TGBP-USDC", "AUDD-USDC")


def read_trade(row: Any) -> Tick:
    return trade(row["product_id"], row["price"], row.get("size"), row["time"], row["trade_id"], 1)


def book_of(symbol: str) -> str:
    """Nearly every USDC pair is an alias of its USD pair, and is sent under that name."""
    return symbol.removesuffix("C") if symbol.endswith("-USDC") and symbol not in _OWN_USDC_BOOKS else symbol


class _Coinbase(Venue):
    example = "BTC-USD"
    send_gap = 0.15  # Eight requests a second.
    symbols_per_request = 500
    voids_requests = True

    def __init__(self, symbols: Sequence[str], quotes: bool = False) -> None:
        super().__init__(symbols, quotes)
        self._aliases: dict[str, str] = {}  # By their books.
        self._note_aliases(self.symbols)

    def _note_aliases(self, symbols: Sequence[str]) -> None:
        self._aliases |= {book_of(symbol): symbol for symbol in symbols if book_of(symbol) != symbol}

    def _as_asked(self, items: list[Parsed]) -> list[Parsed]:
        named: list[Parsed] = []
        for item in items:
            if isinstance(item, Tick) and item.symbol in self._aliases:
                if item.symbol in self.symbols:
                    named.append(item)
                named.append(replace(item, symbol=self._aliases[item.symbol]))
            else:
                named.append(item)
        return named

    def _error(self, message: Any) -> list[Parsed]:
        cause = f"{message.get('message')} {message.get('reason', '')}".strip()
        if cause == "failure to subscribe":  # It says no more, and says it when it is busy too.
            raise Reconnect(f"{self.name} says {cause!r}; if that lasts, check the symbols")
        return self.refuse(cause)


class CoinbaseExchange(_Coinbase):
    name = "coinbase"
    url = "wss://ws-feed.exchange.coinbase.com"

    def __init__(self, symbols: Sequence[str], quotes: bool = False) -> None:
        super().__init__(symbols, quotes)
        self._last_ids: dict[str, Any] = dict.fromkeys(map(book_of, self.symbols))
        self._behind: set[str] = set()

    def request(self, verb: str, symbols: list[str]) -> list[str]:
        """It knows no aliases, so their books are asked for. A book may serve two symbols."""
        self._note_aliases(symbols)
        kept = {book_of(symbol) for symbol in self.symbols if symbol not in symbols} if verb == "unsubscribe" else ()
        books = [book for book in dict.fromkeys(map(book_of, symbols)) if book not in kept]
        self._last_ids.update(dict.fromkeys(books))
        self._behind.difference_update(books)
        channels = ["ticker" if self.quotes else "matches", "heartbeat"]
        return [encode({"type": verb, "product_ids": books, "channels": channels})] if books else []

    def read(self, message: Any, topic: str | None) -> list[Parsed]:
        kind = message.get("type")
        if kind in ("match", "last_match") and not self.quotes:
            return self._as_asked([self._noted(read_trade(message))])
        if kind == "ticker" and self.quotes:
            bid = message["best_bid"]
            ask = message["best_ask"]
            tick = quote(message["product_id"], bid, ask, message.get("time"), message.get("trade_id"))
            return self._as_asked([self._noted(tick)])
        if kind == "heartbeat" and message.get("product_id") in self._last_ids and "last_trade_id" in message:
            return self._heartbeat(message["product_id"], message["last_trade_id"])
        if kind == "error":
            return self._error(message)
        return [Subscribed()] if kind == "subscriptions" else []

    def _noted(self, tick: Tick) -> Tick:
        if tick.symbol in self._last_ids:
            self._last_ids[tick.symbol] = tick.id
        return tick

    def _heartbeat(self, symbol: str, last_id: Any) -> list[Parsed]:
        if self._last_ids[symbol] is None:
            self._last_ids[symbol] = last_id
        (self._behind.discard if self._last_ids[symbol] == last_id else self._behind.add)(symbol)
        return [] if self._behind else [Quiet()]


class CoinbaseAdvanced(_Coinbase):
    name = "coinbase-advanced"
    url = "wss://advanced-trade-ws.coinbase.com"

    def greeting(self) -> list[str]:
        # Without heartbeats it closes a quiet connection.
        return [*super().greeting(), encode({"type": "subscribe", "channel": "heartbeats"})]

    def request(self, verb: str, symbols: list[str]) -> list[str]:
        channel = "ticker" if self.quotes else "market_trades"
        self._note_aliases(symbols)
        return [encode({"type": verb, "channel": channel, "product_ids": symbols})]

    def read(self, message: Any, topic: str | None) -> list[Parsed]:
        channel = message.get("channel")
        if channel == "market_trades" and not self.quotes:
            rows = (row for event in message["events"] for row in reversed(event["trades"]))
            return self._as_asked(each(rows, read_trade))
        if channel == "ticker" and self.quotes:
            rows = (row for event in message["events"] for row in event["tickers"])
            time = message["timestamp"]
            return self._as_asked(
                each(rows, lambda row: quote(row["product_id"], row["best_bid"], row["best_ask"], time))
            )
        if message.get("type") == "error":
            return self._error(message)
        return [Subscribed()] if channel == "subscriptions" else []


class _CoinbaseApi(Api):
    page_size = 299
    empty_pages = 6
    fills_gaps = True
    limits = {"": (8, 1.0)}
    usual_quote = "USD"

    async def volumes(self, quote: str) -> dict[str, float]:
        def read(answer: Any) -> dict[str, float]:
            traded = {row["product_id"]: row for row in answer["products"] if not row.get("trading_disabled")}
            volumes = {}
            for name, row in traded.items():
                if name.endswith(f"-{quote}") and (row.get("alias") or name) in (name, book_of(name)):
                    book = traded.get(row.get("alias"), row)
                    volumes[name] = float(book.get("approximate_quote_24h_volume") or 0)
            return volumes

        if self._url == CoinbaseExchangeApi.url:  # The two share their books, and only the other lists volumes.
            self._url = CoinbaseAdvancedApi.url
        return await self.get("/api/v3/brokerage/market/products", read)


def _reader(symbol: str) -> Any:
    return lambda rows: [read_trade(row | {"product_id": symbol}) for row in rows]


class CoinbaseExchangeApi(_CoinbaseApi):
    name = "coinbase"
    url = "https://api.exchange.coinbase.com"
    durations = {seconds: seconds for seconds in (60, 300, 900, 3600, 21_600, 86_400)}

    async def page(self, symbol: str, duration: int, end: int, count: int) -> CandleRows:
        first, last = (format_time(MILLISECOND * time) for time in (end - self.page_size * duration, end))
        path = f"/products/{escape(book_of(symbol), safe='')}/candles"
        rows = await self.get(path, table, granularity=duration // 1000, start=first, end=last)
        return rows[:, [0, 3, 2, 1, 4, 5]] * [1000, 1, 1, 1, 1, 1]

    async def trades(self, after: Any, before: Any) -> AsyncIterator[list[Tick]]:
        first = before.id
        path = f"/products/{escape(book_of(after.symbol), safe='')}/trades"
        while (missing := first - after.id - 1) > 0:
            yield (ticks := await self.get(path, _reader(after.symbol), after=first, limit=min(missing, 1000)))
            first = min(tick.id for tick in ticks)


class CoinbaseAdvancedApi(_CoinbaseApi):
    name = "coinbase-advanced"
    url = "https://api.coinbase.com"
    durations = {60: "ONE_MINUTE", 300: "FIVE_MINUTE", 900: "FIFTEEN_MINUTE", 1800: "THIRTY_MINUTE", 3600: "ONE_HOUR"}
    durations |= {7200: "TWO_HOUR", 14_400: "FOUR_HOUR", 21_600: "SIX_HOUR", 86_400: "ONE_DAY"}

    def _path(self, symbol: str, what: str) -> str:
        return f"/api/v3/brokerage/market/products/{escape(book_of(symbol), safe='')}/{what}"

    async def page(self, symbol: str, duration: int, end: int, count: int) -> CandleRows:
        def read(answer: Any) -> CandleRows:
            names = "start", "open", "high", "low", "close", "volume"
            return table([[row[name] for name in names] for row in answer["candles"]]) * [1000, 1, 1, 1, 1, 1]

        times = {"start": (end - self.page_size * duration) // 1000, "end": end // 1000}
        return await self.get(
            self._path(symbol, "candles"), read, granularity=self.durations[duration // 1000], limit=300, **times
        )

    async def trades(self, after: Any, before: Any) -> AsyncIterator[list[Tick]]:
        """It has no cursor, so the range is narrowed from whichever end a page did not reach."""
        read = _reader(after.symbol)
        path = self._path(after.symbol, "ticker")
        while after.id + 1 < before.id:
            times = {"start": after.time // SECOND, "end": before.time // SECOND + 1}
            yield (ticks := await self.get(path, lambda answer: read(answer["trades"]), limit=1000, **times))
            oldest, newest = (pick(ticks, key=lambda tick: tick.id) for pick in (min, max))
            after, before = (newest, before) if oldest.id <= after.id + 1 else (after, oldest)
