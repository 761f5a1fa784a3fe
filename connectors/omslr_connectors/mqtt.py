"""Ticks from an MQTT broker.

aiomqtt 2 acknowledges a message before the program has seen it, and its bounded queue discards. So this reads
from the paho client underneath, which can acknowledge by hand, and pauses the socket to push back.
"""

import asyncio
import select
import time
import zlib
from collections.abc import Callable, Coroutine, Iterable, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any

import aiomqtt

from .messages import JsonMessages
from .model import Dropped, FeedError, Receipt, Reconnect, Status, Tick
from .mqtt_address import MqttAddress, explain
from .secrets import new_client_id, public_address
from .source import Link, Source

REMEMBERED_RECEIPTS = 4096  # More than can be unacknowledged at once: the inbox and one batch.
_PACKETS_PER_TURN = 200
_BRIEF_SECONDS = 70.0  # Longer than a rival waits before it connects again.
_SHARED_ID = " again; if a copy of this state folder runs elsewhere, the two share a client id and split the ticks"


class MqttSource(Source):
    """Ticks from `mqtt://HOST:PORT/TOPIC` or `mqtts://...`. The topic may have wildcards."""

    def __init__(
        self,
        url: str,
        protocol: JsonMessages | None = None,
        *,
        symbols: Sequence[str] = (),
        ca_file: str | None = None,
        stale_after: float = 60.0,
        on_status: Callable[[Status], Any] | None = None,
    ) -> None:
        self._protocol = protocol or JsonMessages(symbols)
        super().__init__(symbols or self._protocol.symbols, stale_after, on_status)
        self._broker = MqttAddress.from_url(url, ca_file, wildcards=True)
        self._link = Link(public_address(url), self._protocol.first_delay)
        self._identifier: str | None = None
        self._delivered: dict[int, int] = {}
        self._takes_retained = True
        self._connection = 0
        self._has_connected = self._expects_session = False
        self._brief_connections = 0
        self._paho: Any = None
        self._is_subscribed = lru_cache(2**16)(lambda topic: aiomqtt.Topic(topic).matches(self._broker.topic))
        # From the first wildcard on, so that quotes/BTC/last and quotes/ETH/last stay two symbols.
        levels = self._broker.topic.split("/")
        wild = [at for at, level in enumerate(levels) if level in ("+", "#")]
        if wild:
            self._protocol.topic_levels = slice(wild[0], None if levels[-1] == "#" else wild[-1] + 1)

    def keep_session(self, identifier: str, stored: Iterable[tuple[int, int]], is_resumed: bool) -> None:
        """Have the broker keep messages for `identifier` until `acknowledge`; `stored` are receipts on disk."""
        self._identifier = identifier
        self._delivered = dict(stored)
        self._takes_retained = not is_resumed
        self._expects_session = is_resumed

    def acknowledge(self, receipts: Iterable[Receipt]) -> None:
        for receipt in receipts:
            if receipt.connection == self._connection and self._paho is not None:
                self._paho.ack(receipt.packet_id, 1)

    def _readers(self) -> list[Coroutine[Any, Any, None]]:
        return [self._stay_connected(self._link, self._converse)]

    async def _converse(self) -> None:
        client = self._broker.client(
            identifier=self._identifier or new_client_id(), clean_session=self._identifier is None, keepalive=30
        )
        paho = client._client
        began = time.monotonic()
        paho.on_connect = partial(self._on_connect, paho.on_connect)
        paho.manual_ack_set(self._identifier is not None)
        paho.on_message = lambda _client, _data, message: self._receive(message)
        self._connection += 1
        self._paho = paho
        try:
            async with client:
                reading = asyncio.create_task(self._read(paho))
                try:
                    # QoS 1 only for a kept session: otherwise a broker drops what its small queue cannot hold.
                    await self._subscribe(client, qos=int(self._identifier is not None))
                    await asyncio.wait([reading, client._disconnected], return_when=asyncio.FIRST_COMPLETED)
                finally:
                    reading.cancel()
                    await asyncio.gather(reading, return_exceptions=True)
                is_brief = self._identifier is not None and time.monotonic() - began < _BRIEF_SECONDS
                self._brief_connections = self._brief_connections + 1 if is_brief else 0
                raise Reconnect("the broker closed the connection" + _SHARED_ID * (self._brief_connections > 1))
        except aiomqtt.MqttError as error:
            raise explain(error, self._has_connected) from None
        finally:
            self._paho = None
            self._takes_retained &= not self._has_connected
            if client._disconnected.done() and not client._disconnected.cancelled():
                client._disconnected.exception()  # Or asyncio logs it as never retrieved.
            with suppress(OSError, ValueError):
                paho._sock_close()

    def _on_connect(self, library_handler: Any, client: Any, data: Any, flags: Any, code: Any, *more: Any) -> None:
        if self._expects_session and not (flags.session_present or code.is_failure):
            self._delivered.clear()  # Packet ids begin again.
            self._warn_of_loss(
                self._link,
                "the broker kept no session for us, so what was published meanwhile is lost; turn its persistence on",
            )
        library_handler(client, data, flags, code, *more)

    async def _subscribe(self, client: aiomqtt.Client, qos: int) -> None:
        codes = await client.subscribe(self._broker.topic, qos=qos)
        if any(getattr(code, "value", code) >= 0x80 for code in codes):
            raise FeedError(f"the broker refused the subscription to {self._broker.topic!r}; check its access list")
        self._has_connected = True
        self._expects_session = self._identifier is not None
        self._subscribed(self._link)
        if any(getattr(code, "value", code) < qos for code in codes):
            self._warn_of_loss(
                self._link, "the broker grants only QoS 0, so a restart or a reconnect loses ticks; allow QoS 1"
            )

    async def _read(self, paho: Any) -> None:
        loop = asyncio.get_running_loop()
        socket = paho.socket()
        if socket is None:
            return
        descriptor = socket.fileno()
        paused = asyncio.Event()
        buffered = getattr(socket, "pending", int)  # Bytes that TLS has already taken off the socket.

        def drain() -> None:
            for _ in range(_PACKETS_PER_TURN):
                if paho.loop_read() or paho.socket() is None:
                    return
                if not buffered() and not select.select([socket], [], [], 0)[0]:
                    break
            while buffered() and not paho.loop_read():
                pass
            if len(self._inbox) >= self.inbox_limit:
                loop.remove_reader(descriptor)
                paused.set()

        while paho.socket() is socket:
            loop.add_reader(descriptor, drain)
            await paused.wait()
            paused.clear()
            await self._wait_for_room()

    def _receive(self, message: Any) -> None:
        checksum = None
        if message.qos and self._identifier is not None:
            checksum = zlib.crc32(message.payload, zlib.crc32(message.topic.encode()))
        if message.dup and checksum is not None and self._delivered.get(message.mid) == checksum:
            self._put(Dropped("a message delivered again", "duplicates"))
        elif self._identifier is not None and not self._is_subscribed(message.topic):
            self._put(Dropped("a topic that an earlier run subscribed to", "ignored"))
        elif message.retain and not self._takes_retained:
            self._put(Dropped("a retained message", "duplicates"))
        elif message.payload:  # An empty one clears a retained message.
            for item in self._protocol.parse(message.payload, message.topic):
                if type(item) is Tick and not self._link.has_ticks:
                    self._link.has_ticks = True
                    self._subscribed(self._link)
                if isinstance(item, Tick | Dropped):
                    self._put(item)
        if checksum is not None:
            self._delivered.pop(message.mid, None)
            self._delivered[message.mid] = checksum
            if len(self._delivered) > 2 * REMEMBERED_RECEIPTS:
                self._delivered = dict(list(self._delivered.items())[-REMEMBERED_RECEIPTS:])
            self._put(Receipt(message.mid, checksum, self._connection))
