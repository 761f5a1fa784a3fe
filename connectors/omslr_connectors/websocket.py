"""Ticks from a websocket."""

import asyncio
import ssl
import time
from collections.abc import Callable, Coroutine, Mapping, Sequence
from functools import partial
from typing import Any

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidProxy, InvalidStatus, InvalidURI, WebSocketException
from websockets.uri import parse_uri

from .bursts import BurstConnection
from .errors import UsageError
from .extras import missing_extra
from .messages import JsonMessages
from .model import Dropped, FeedError, Parsed, Quiet, Reconnect, Refusal, Reply, Status, Subscribed, Tick, UnknownError
from .protocol import Protocol
from .secrets import public_address
from .source import Link, Source
from .tls import client_context, untrusted
from .web import is_local, retry_after

MAX_FRAME_BYTES = 64 * 2**20  # Past this, a frame cannot even be skipped: the connection ends.
_ACKNOWLEDGE_SECONDS = 30.0
_REFUSALS = {400: "check the address", 401: "check the key", 404: "check the address"}


class WebSocketSource(Source):
    """Ticks from `url`, in plain JSON unless `protocol` says otherwise. With `symbols`, others are ignored."""

    def __init__(
        self,
        url: str,
        protocol: Protocol | None = None,
        *,
        symbols: Sequence[str] = (),
        headers: Mapping[str, str] | None = None,
        ca_file: str | None = None,
        stale_after: float = 60.0,
        on_status: Callable[[Status], Any] | None = None,
    ) -> None:
        self._protocol = protocol or JsonMessages(symbols)
        super().__init__(symbols or self._protocol.symbols, stale_after, on_status)
        try:
            address = parse_uri(url)
        except (InvalidURI, ValueError):
            raise UsageError("that is not a websocket address; write ws://HOST:PORT/PATH or wss://...") from None
        self._url = url
        self._has_connected = False
        self._shares: dict[Link, Protocol] = {}
        self._outboxes: dict[Link, asyncio.Queue[str]] = {}
        self._unsent: dict[Link, list[str]] = {}
        self._options: dict[str, Any] = {
            "additional_headers": headers,
            "ssl": client_context(ca_file) if address.secure else None,
            "proxy": None if is_local(address.host) else True,
            "max_size": MAX_FRAME_BYTES,
            "close_timeout": 1.0,
            "create_connection": BurstConnection,
        }

    def spell(self, symbol: str) -> str:
        return self._protocol.spell(symbol)

    def _readers(self) -> list[Coroutine[Any, Any, None]]:
        self._shares.clear()
        shares = self._protocol.per_connection(self.listed)
        return [self._reader_of(share, len(shares) > 1) for share in shares]

    def _reader_of(self, share: Protocol, is_one_of_several: bool) -> Coroutine[Any, Any, None]:
        name = public_address(self._url)
        if is_one_of_several:
            name += f" (connection {len(self._shares) + 1})"
        self._shares[link := Link(name, share.first_delay)] = share
        self._outboxes[link] = asyncio.Queue()
        self._unsent[link] = []
        return self._stay_connected(link, partial(self._converse, link, share))

    def _resubscribe(self, added: list[str], removed: list[str]) -> None:
        for link, share in self._shares.items():
            self._unsent[link] += share.drop([symbol for symbol in removed if symbol in share.symbols])
            room = share.symbols_per_connection - len(share.symbols) if share.symbols_per_connection else len(added)
            self._unsent[link] += share.add(added[:room])
            added = added[room:]
            if link.connected:
                self._subscribed(link)
        if added and self._running:
            for share in self._protocol.per_connection(added):
                self._start(self._reader_of(share, True))

    def _subscribed(self, link: Link) -> None:
        """Changes wait until now, since some venues hang up on a request that comes before the login."""
        super()._subscribed(link)
        while self._unsent[link]:
            self._outboxes[link].put_nowait(self._unsent[link].pop(0))

    async def _converse(self, link: Link, protocol: Protocol) -> None:
        try:
            async with connect(self._url, **self._options) as socket:
                outbox = self._outboxes[link] = asyncio.Queue()
                speaker = asyncio.create_task(self._speak(socket, link, protocol, outbox))
                try:
                    await self._listen(socket, link, protocol, outbox)
                finally:
                    speaker.cancel()
                    await asyncio.gather(speaker, return_exceptions=True)
        except InvalidStatus as error:
            raise self._refusal(error) from None
        except UnknownError as error:
            raise (Reconnect(str(error)) if self._has_connected else error) from None
        except ssl.SSLCertVerificationError as error:
            raise untrusted(error.verify_message, self._has_connected) from None
        except ConnectionClosed as error:
            if error.sent and error.sent.code == 1009:
                self._put(Dropped(f"a frame is over the limit of {MAX_FRAME_BYTES >> 20} MiB"))
            raise Reconnect(f"the connection closed ({error})") from None
        except ImportError:
            raise missing_extra("socks", "The SOCKS proxy that the environment names") from None
        except InvalidProxy:
            raise UsageError("the proxy that the environment names is malformed; write SCHEME://HOST:PORT") from None
        except (OSError, EOFError, WebSocketException) as error:
            raise Reconnect(str(error) or type(error).__name__) from None

    def _refusal(self, error: InvalidStatus) -> Exception:
        code = error.response.status_code
        advice = (_REFUSALS | {403: self._protocol.forbidden, 451: self._protocol.blocked}).get(code)
        # A proxy in front of a restarting server says 404 too, so only a refused key ends a run that has worked.
        if code == 401 or (advice and not self._has_connected):
            return FeedError(f"the server refused the connection with HTTP {code}; {advice}")
        wait = retry_after(next(iter(error.response.headers.get_all("Retry-After")), ""))
        return Reconnect(f"HTTP {code}" + (f": {advice}" if code in (403, 451) else ""), wait)

    async def _speak(
        self, socket: ClientConnection, link: Link, protocol: Protocol, outbox: "asyncio.Queue[str]"
    ) -> None:
        self._unsent[link].clear()  # The greeting has them.
        for message in protocol.greeting():
            await socket.send(message)
            await asyncio.sleep(protocol.send_gap)
        if not protocol.acknowledges:
            self._subscribed(link)
        deadline = asyncio.get_running_loop().time() + _ACKNOWLEDGE_SECONDS
        while link.connected or asyncio.get_running_loop().time() < deadline:
            try:
                async with asyncio.timeout(protocol.keep_alive_seconds):
                    await socket.send(await outbox.get())
                await asyncio.sleep(protocol.send_gap)
            except TimeoutError:
                if protocol.keep_alive:
                    await socket.send(protocol.keep_alive)
        await socket.close(reason="no answer to the subscription")

    async def _listen(self, socket: Any, link: Link, protocol: Protocol, outbox: "asyncio.Queue[str]") -> None:
        parse = protocol.parse
        put = self._put
        await asyncio.sleep(0)  # The greeting goes first, however eager the server.
        while True:
            for frame in await socket.burst():
                for item in parse(frame):
                    if type(item) is Tick and link.has_ticks:
                        put(item)
                    else:
                        self._heed(item, link, outbox)
                if len(self._inbox) >= self.inbox_limit:
                    await self._wait_for_room()

    def _heed(self, item: Parsed, link: Link, outbox: "asyncio.Queue[str]") -> None:
        if isinstance(item, Tick | Subscribed):
            self._has_connected, link.has_ticks = True, link.has_ticks or isinstance(item, Tick)
            self._subscribed(link)
        if isinstance(item, Reply):
            for message in item.messages:
                outbox.put_nowait(message)
        elif isinstance(item, Quiet):
            link.last_tick = time.monotonic()
        elif isinstance(item, Refusal):
            self._refuse(item)
        elif not isinstance(item, Subscribed):
            self._put(item)
