"""Trades and candles of any exchange that ccxt streams.

ccxt keeps trades in a cache that evicts the oldest, so a burst overruns whoever reads it afterwards. We take each
trade as it is put there.
"""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from difflib import get_close_matches
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from .backoff import backoff
from .errors import UsageError
from .extras import require_extra
from .history import NO_CANDLES, CandleRows, History, HistoryError
from .model import Dropped, FeedError, Reconnect, Refusal, Status, Tick
from .protocol import each, trade
from .source import Link, Source
from .venues.base import named_in
from .venues.rest import host_of
from .web import proxy_for

_CACHED_TRADES = 100_000
_MOST_WAITING = 1_000_000  # ccxt reads on however slow we are.
_LONGEST_CANDLE = 4 * 3600  # Longer ones begin at local midnight on some exchanges.
_TRIES = 4


class _Caches(dict[str, Any]):
    def __init__(self, take: Callable[[Any], None]) -> None:
        self._take = take

    def __setitem__(self, symbol: str, cache: Any) -> None:
        if hasattr(cache, "max_size") and "append" not in vars(cache):
            for row in cache:
                self._take(row)
            cache.clear()
            cache.append = self._take
        super().__setitem__(symbol, cache)


def _moved(urls: Any, scheme: str, url: str) -> Any:
    """With another host for every address of this scheme, and another path if `url` has one."""
    if isinstance(urls, dict):
        return {name: _moved(value, scheme, url) for name, value in urls.items()}
    if not (isinstance(urls, str) and urls.startswith(scheme)):
        return urls
    return url if urlsplit(url).path.strip("/") else url.rstrip("/") + urlsplit(urls).path


class CcxtHistory(History):
    page_size = 200
    empty_pages = 1

    def __init__(self, ccxt: Any, exchange: Any) -> None:
        self._ccxt = ccxt
        self._exchange = exchange
        self.name = exchange.id
        if exchange.has.get("fetchOHLCV"):
            for label in exchange.timeframes or ():
                with suppress(ccxt.BaseError, ValueError):
                    if (seconds := exchange.parse_timeframe(label)) <= _LONGEST_CANDLE:
                        self.durations = {**self.durations, seconds: label}

    async def now(self) -> int:
        with suppress(self._ccxt.BaseError, TypeError):
            return int(await self._exchange.fetch_time())
        return await super().now()

    async def page(self, symbol: str, duration: int, end: int, count: int) -> CandleRows:
        pages = [NO_CANDLES]
        since = ((end - 1) // duration + 1 - count) * duration
        while since < end:  # An exchange's own page may be shorter.
            pages.append(
                rows := await self._fetch(symbol, self.durations[duration // 1000], since, -((since - end) // duration))
            )
            if not len(rows) or rows[:, 0].max() < since:
                break
            since = int(rows[:, 0].max()) + duration
        return np.concatenate(pages)

    async def _fetch(self, symbol: str, label: str, since: int, count: int) -> CandleRows:
        for attempt in range(1, _TRIES + 1):
            try:
                rows = await self._exchange.fetch_ohlcv(symbol, label, since, count)
                return np.array([row[:6] for row in rows], np.float64).reshape(-1, 6)
            except self._ccxt.BaseError as error:
                if attempt == _TRIES or not isinstance(error, self._ccxt.RateLimitExceeded | self._ccxt.DDoSProtection):
                    raise HistoryError(f"{error!s:.200}") from None
                await asyncio.sleep(backoff(1.5, attempt))
        return NO_CANDLES

    async def volumes(self, quote: str) -> dict[str, float]:
        try:
            tickers = await self._exchange.fetch_tickers()
        except self._ccxt.BaseError as error:
            raise HistoryError(f"{error!s:.200}") from None
        return {name: float(row.get("quoteVolume") or 0) for name, row in tickers.items() if name.endswith(f"/{quote}")}

    async def close(self) -> None:
        await self._exchange.close()


class CcxtSource(Source):
    def __init__(
        self, name: str, symbols: Sequence[str], url: str | None, history_url: str | None, stale_after: float
    ) -> None:
        self._ccxt = ccxt = require_extra("ccxt.pro", "ccxt", f"ccxt:{name}")
        if name not in ccxt.exchanges:
            hint = "".join(f"; did you mean ccxt:{close}?" for close in get_close_matches(name, ccxt.exchanges, 1))
            raise UsageError(f"ccxt streams no exchange called {name!r}{hint or '; see its list of exchanges'}")
        if not symbols:
            raise UsageError(f"ccxt:{name} needs symbols, as in --symbols BTC/USDT")
        super().__init__(list(map(self.spell, symbols)), stale_after)
        self._exchange = exchange = getattr(ccxt, name)({"options": {"tradesLimit": _CACHED_TRADES}})
        if not exchange.has.get("watchTrades"):
            raise UsageError(f"ccxt streams no trades of {name}; choose another exchange")
        if name == "mexc":
            require_extra("google.protobuf", "ccxt", "ccxt:mexc")
        for scheme, address in ("ws", url), ("http", history_url and host_of(history_url)):
            exchange.urls["api"] = _moved(exchange.urls["api"], scheme, address) if address else exchange.urls["api"]
        if proxy := proxy_for(history_url or "https://exchange.invalid"):
            is_socks = proxy.startswith("socks")
            for option in ("socksProxy", "wsSocksProxy") if is_socks else ("httpsProxy", "wssProxy"):
                setattr(exchange, option, proxy)
        self.history = CcxtHistory(ccxt, exchange) if history_url or not url else None
        self._link = Link(f"ccxt:{name}", 1.0)
        self._lost = 0
        self._alike: dict[str, tuple[int, Counter[str]]] = {}  # Each symbol's trades with no id, at its newest time.
        self._failure: asyncio.Future[None]
        self._following: dict[str, asyncio.Task[None]] = {}
        open_client = exchange.client
        exchange.client = lambda url: self._guarded(open_client(url))

    def spell(self, symbol: str) -> str:
        return symbol.upper() if symbol.islower() else symbol

    def _resubscribe(self, added: list[str], removed: list[str]) -> None:
        """Few exchanges can be told to stop through ccxt, so the ticks of those removed are only ignored."""
        if self._following:
            for symbol in added:
                self._start_following(symbol)

    def _start_following(self, symbol: str) -> None:
        def pass_on(task: "asyncio.Task[None]") -> None:
            if not task.cancelled() and isinstance(error := task.exception(), Exception):
                self._fail(error)

        if symbol not in self._following or self._following[symbol].done():
            self._following[symbol] = asyncio.create_task(self._follow(symbol))
            self._following[symbol].add_done_callback(pass_on)

    def _guarded(self, client: Any) -> Any:
        """ccxt reads no further after an error in its handler, and may tell no one of a refused symbol."""
        if "reject" in vars(client):
            return client
        handle = client.on_message_callback
        reject = client.reject

        def handle_safely(client: Any, message: Any) -> None:
            try:
                handle(client, message)
            except self._ccxt.BaseError as error:
                reject_unless_refusal(error, is_fatal=True)
            except Exception as error:
                self._put(Dropped(f"ccxt cannot read a message ({type(error).__name__})"))

        def reject_unless_refusal(error: Any, *wanted: Any, is_fatal: bool = False) -> Any:
            try:
                if not self._is_refusal(error):
                    return self._fail(error) if is_fatal else reject(error, *wanted)
            except FeedError as last:
                self._fail(last)
            return error

        client.on_message_callback = handle_safely
        client.reject = reject_unless_refusal
        return client

    def _fail(self, error: Exception) -> None:
        if not self._failure.done():
            self._failure.set_exception(error)

    def _is_refusal(self, error: Any) -> bool:
        """Exchanges name the symbol in their own spelling, under errors of several kinds."""
        markets = self._exchange.markets
        symbols = {markets[symbol]["id"]: symbol for symbol in self.listed if symbol in markets}
        named = named_in(error, list(symbols)) if isinstance(error, self._ccxt.ExchangeError) else []
        for name in named:
            self._refuse(Refusal(symbols[name], f"{error!s:.300}"))
        return bool(named)

    def _readers(self) -> list[Coroutine[Any, Any, None]]:
        return [self._run()]

    async def _run(self) -> None:
        try:
            await self._stay_connected(self._link, self._converse)
        finally:
            await self._exchange.close()

    async def _converse(self) -> None:
        exchange = self._exchange
        errors = self._ccxt
        exchange.trades = _Caches(self._take)
        self._failure = asyncio.Future()
        self._alike.clear()
        try:
            await exchange.load_markets()
            for symbol in self.listed:
                self._start_following(symbol)
            await self._failure
        except (errors.AuthenticationError, errors.NotSupported, errors.ArgumentsRequired) as error:
            raise FeedError(f"{error!s:.300}; only public trades can be watched through ccxt") from None
        except (errors.BaseError, OSError) as error:
            raise Reconnect(f"{type(error).__name__}: {error!s:.200}") from None
        finally:
            tasks, self._following = list(self._following.values()), {}
            for task in self._failure, *tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            for client in list((exchange.clients or {}).values()):
                await client.close()
            exchange.clients = {}

    async def _follow(self, symbol: str) -> None:
        markets = self._exchange.markets
        try:
            while symbol in markets:
                rows = await self._exchange.watch_trades(symbol)
                self._subscribed(self._link)
                for row in rows:  # Only from the few exchanges that keep their cache elsewhere.
                    self._take(row)
                if len(rows) >= _CACHED_TRADES:
                    self._put(Status("gap", symbol, "a burst overran ccxt's cache: trades were lost", time.time_ns()))
            cause = (
                f"{self._exchange.id} has no market {symbol!r}; its symbols look like {next(iter(markets), 'BTC/USDT')}"
            )
        except self._ccxt.BadSymbol as error:
            cause = f"{error!s:.300}"
        self._refuse(Refusal(symbol, cause))

    def _take(self, row: Any) -> None:
        self._link.has_ticks = True
        self._subscribed(self._link)
        if len(self._inbox) >= _MOST_WAITING:
            self._lost += 1
            return
        if self._lost:
            self._put(Status("gap", None, f"{self._lost:,} trades were lost, as they came too fast", time.time_ns()))
            self._lost = 0
        for item in each([row], self._tick):
            if isinstance(item, Tick | Dropped):
                self._put(item)

    def _tick(self, row: Any) -> Tick:
        """A trade with no id gets one from what it is, so that it is known when it is sent again."""
        symbol = row["symbol"]
        stamp = row.get("timestamp")
        trade_id = row.get("id")
        if trade_id is None and stamp:
            if self._alike.get(symbol, (None,))[0] != stamp:
                self._alike[symbol] = stamp, Counter()
            alike = self._alike[symbol][1]
            name = f"{stamp}/{row.get('side')}/{row.get('amount')}/{row['price']}"
            alike[name] += 1
            trade_id = f"{name}/{alike[name]}"
        return trade(symbol, row["price"], row.get("amount"), stamp or time.time_ns(), trade_id)
