"""Coinbase Exchange, and Coinbase Advanced Trade."""

from collections.abc import AsyncIterator
from typing import Any
from urllib.parse import quote

from ..history import MILLISECOND, Candles
from ..model import Tick
from ..times import SECOND, format_time
from ..venues.coinbase import book_of, read_trade
from .client import Api, table


class _Coinbase(Api):
    page_size, empty_pages, fills_gaps = 299, 6, True
    limits = {"": (8, 1.0)}


def _reader(symbol: str) -> Any:
    return lambda rows: [read_trade(row | {"product_id": symbol}) for row in rows]


class CoinbaseExchangeApi(_Coinbase):
    name, url = "coinbase", "https://api.exchange.coinbase.com"
    durations = {seconds: seconds for seconds in (60, 300, 900, 3600, 21_600, 86_400)}

    async def page(self, symbol: str, duration: int, end: int, count: int) -> Candles:
        first, last = (format_time(MILLISECOND * time) for time in (end - self.page_size * duration, end))
        path = f"/products/{quote(symbol, safe='')}/candles"
        rows = await self.get(path, table, granularity=duration // 1000, start=first, end=last)
        return rows[:, [0, 3, 2, 1, 4, 5]] * [1000, 1, 1, 1, 1, 1]

    async def trades(self, after: Any, before: Any) -> AsyncIterator[list[Tick]]:
        first, path = before.id, f"/products/{quote(after.symbol, safe='')}/trades"
        while (missing := first - after.id - 1) > 0:
            yield (ticks := await self.get(path, _reader(after.symbol), after=first, limit=min(missing, 1000)))
            first = min(tick.id for tick in ticks)


class CoinbaseAdvancedApi(_Coinbase):
    name, url = "coinbase-advanced", "https://api.coinbase.com"
    durations = {60: "ONE_MINUTE", 300: "FIVE_MINUTE", 900: "FIFTEEN_MINUTE", 1800: "THIRTY_MINUTE", 3600: "ONE_HOUR"}
    durations |= {7200: "TWO_HOUR", 14_400: "FOUR_HOUR", 21_600: "SIX_HOUR", 86_400: "ONE_DAY"}

    def _path(self, symbol: str, what: str) -> str:
        return f"/api/v3/brokerage/market/products/{quote(book_of(symbol), safe='')}/{what}"

    async def page(self, symbol: str, duration: int, end: int, count: int) -> Candles:
        def read(answer: Any) -> Candles:
            names = "start", "open", "high", "low", "close", "volume"
            return table([[row[name] for name in names] for row in answer["candles"]]) * [1000, 1, 1, 1, 1, 1]

        times = {"start": (end - self.page_size * duration) // 1000, "end": end // 1000}
        return await self.get(
            self._path(symbol, "candles"), read, granularity=self.durations[duration // 1000], limit=300, **times
        )

    async def trades(self, after: Any, before: Any) -> AsyncIterator[list[Tick]]:
        """It has no cursor, so the range is narrowed from whichever end a page did not reach."""
        read, path = _reader(after.symbol), self._path(after.symbol, "ticker")
        while after.id + 1 < before.id:
            times = {"start": after.time // SECOND, "end": before.time // SECOND + 1}
            yield (ticks := await self.get(path, lambda answer: read(answer["trades"]), limit=1000, **times))
            oldest, newest = (pick(ticks, key=lambda tick: tick.id) for pick in (min, max))
            after, before = (newest, before) if oldest.id <= after.id + 1 else (after, oldest)
