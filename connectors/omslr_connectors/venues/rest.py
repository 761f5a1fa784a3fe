"""Asking a venue within its limits."""

import asyncio
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from itertools import chain
from typing import Any, ClassVar

import msgspec
import numpy as np

from ..backoff import backoff
from ..errors import UsageError
from ..extras import MissingExtra
from ..history import CandleRows, History, HistoryError
from ..protocol import MALFORMED, Protocol
from ..secrets import public_address, redact, split_address
from ..tls import client_context
from ..web import open_session, proxy_for, retry_after

_TIMEOUT = 10.0
_TRIES = 5
_LONGEST_WAIT = 65.0  # Live ticks wait too.
_REST_AFTER_FAILURE = 30.0
_AT_ONCE = 8
_LARGEST_ANSWER = 64 * 2**20  # A large venue's list of pairs is a quarter of that.


class Busy(Exception):
    """Worth asking again, after `wait` seconds if that is known."""

    def __init__(self, cause: object, wait: float = 0.0) -> None:
        super().__init__(f"{cause!s:.200}")
        self.wait = wait


class Row(msgspec.Struct, array_like=True, gc=False):
    """The first six numbers of a candle."""

    time: float
    open: float
    high: float
    low: float
    close: float
    volume: float


def table(rows: Any) -> CandleRows:
    """From `Row`s, or from lists that begin like them."""
    rows = rows if rows and type(rows[0]) is Row else msgspec.convert(rows, list[Row], strict=False)
    return np.fromiter(chain.from_iterable(map(msgspec.structs.astuple, rows)), np.float64, 6 * len(rows)).reshape(
        -1, 6
    )


def host_of(url: str) -> str:
    parts = split_address(url)
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise UsageError("--history-url takes an address such as https://HOST or http://HOST:PORT")
    return f"{parts.scheme}://{parts.netloc}"


class Api(History):
    """`limits` are so many requests in so many seconds, by path; those under "" count for all other paths."""

    url = ""
    limits: ClassVar[Mapping[str, tuple[int, float]]] = {}
    headers: Mapping[str, str] = {}

    def __init__(self, feed: Protocol, feed_url: str, url: str | None, ca_file: str | None) -> None:
        self._feed = feed
        self._channel = split_address(feed_url).path.rstrip("/").rpartition("/")[2]
        self._url = host_of(url or self.url)
        self._ca_file = ca_file
        self._session: Any = None
        self._turns = {path: asyncio.Semaphore(count) for path, (count, _) in self.limits.items()}
        self._at_once = asyncio.Semaphore(_AT_ONCE)
        self._quiet_until = 0.0
        self._skew = 0
        self._given_up: tuple[float, str] = 0.0, ""

    async def now(self) -> int:
        return await super().now() + self._skew

    def check(self, answer: Any) -> Any:
        """Raise for an error that came with HTTP 200."""
        return answer

    async def get(self, path: str, read: Callable[[Any], Any], decode: Any = msgspec.json.decode, **query: Any) -> Any:
        for attempt in range(_TRIES):
            try:
                body = await self._in_turn(path, query)
                return read(self.check(decode(body)))
            except Busy as busy:
                wait = busy.wait or backoff(0.85, attempt)
                if wait > _LONGEST_WAIT or attempt + 1 == _TRIES:
                    asked = f"; it asks for a pause of {wait:,.0f} s" if busy.wait else ""
                    self._give_up(f"{busy}{asked}", wait)
                self._quiet_until = max(self._quiet_until, time.monotonic() + wait)
            except (*MALFORMED, msgspec.MsgspecError, StopIteration):
                raise HistoryError("its answer is not what its documentation describes") from None
        raise HistoryError(self._given_up[1])

    def _give_up(self, cause: str, wait: float = 0.0) -> None:
        """For a while, so that the other symbols do not each wait as long."""
        self._given_up = time.monotonic() + max(wait, _REST_AFTER_FAILURE), redact(cause)
        raise HistoryError(self._given_up[1])

    async def _in_turn(self, path: str, query: dict[str, Any]) -> bytes:
        group = path if path in self.limits else ""
        await self._turns[group].acquire()
        rest = 0.0
        try:
            async with self._at_once:
                while (wait := self._quiet_until - time.monotonic()) > 0 and time.monotonic() >= self._given_up[0]:
                    await asyncio.sleep(wait)
                if time.monotonic() < self._given_up[0]:
                    raise HistoryError(self._given_up[1])
                rest = self.limits[group][1]
                return await self._request(path, query)
        finally:  # Counted from the answer, so that no delay on the way can bunch requests up.
            asyncio.get_running_loop().call_later(rest, self._turns[group].release)

    async def _request(self, path: str, query: dict[str, Any]) -> bytes:
        import aiohttp

        try:
            if self._session is None:
                self._session = open_session(proxy_for(self._url), _TIMEOUT)
                self._tls = client_context(self._ca_file) if self._url.startswith("https") else True
            options = {"params": query, "headers": self.headers, "ssl": self._tls, "allow_redirects": False}
            async with self._session.get(self._url + path, **options) as response:
                body = bytearray()
                async for block in response.content.iter_any():
                    body += block
                    if len(body) > _LARGEST_ANSWER:
                        raise HistoryError(f"an answer is over the limit of {_LARGEST_ANSWER >> 20} MiB")
        except (aiohttp.ServerDisconnectedError, aiohttp.ClientPayloadError, ConnectionResetError) as error:
            raise Busy(type(error).__name__) from None
        except (HistoryError, UsageError):
            raise
        except MissingExtra as error:
            self._give_up(str(error))
        except Exception as error:  # Each kind of proxy has errors of its own.
            self._give_up(f"{public_address(self._url)} does not answer ({type(error).__name__})")
        self._note_time(response.headers.get("Date", ""))
        return self._judged(response.status, bytes(body), retry_after(response.headers.get("Retry-After")))

    def _note_time(self, date: str) -> None:
        with suppress(ValueError):
            self.served = int(1000 * parsedate_to_datetime(date).timestamp())
            skew = self.served - int(1000 * time.time())
            self._skew = skew if skew > 0 else 0

    def _judged(self, status: int, body: bytes, wait: float) -> bytes:
        if status == 429 or status >= 500:
            raise Busy(f"HTTP {status}", wait)
        if status == 401 and not self.headers:
            raise HistoryError("HTTP 401; this host wants a key for that, and we send none")
        if advice := {
            401: self._feed.forbidden,
            403: self.forbidden,
            418: "we are banned for now",
            451: self._feed.blocked,
        }.get(status):
            self._give_up(f"HTTP {status}; {advice}", wait)
        if status != 200:
            raise HistoryError(redact(f"HTTP {status}: {body[:200].decode(errors='replace')!r}"))
        return body

    @property
    def forbidden(self) -> str:
        return self._feed.forbidden

    async def close(self) -> None:
        if self._session is not None:
            await self._session.close()
