"""Playing ticks as a websocket server, or into an MQTT topic."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager, suppress

import aiomqtt
from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import ConnectionClosed

from .errors import UsageError
from .messages import plain_message
from .model import FeedError, Tick
from .mqtt_address import MqttAddress, explain
from .secrets import public_address, split_address
from .times import SECOND

Playback = Callable[[], AsyncIterator[Tick]]


async def paced(ticks: Iterable[Tick], speed: float, by_time: bool = True) -> AsyncIterator[Tick]:
    """`speed` times as fast as the ticks' own times, or `speed` ticks a second without them; 0 is flat out."""
    began = time.monotonic()
    origin = None
    for count, tick in enumerate(ticks):
        moment = tick.time / SECOND if by_time and tick.time is not None else count
        origin = moment if origin is None else origin
        wait = began + (moment - origin) / speed - time.monotonic() if speed else 0.0
        if wait > 0.001 or count % 256 == 255:
            await asyncio.sleep(max(wait, 0.0))
        yield tick


@asynccontextmanager
async def websocket_server(url: str, playback: Playback) -> AsyncIterator[tuple[str, "asyncio.Future[None]"]]:
    """Play from the start to each client. Gives the address, and a future that ends once all have had it all."""
    finished: asyncio.Future[None] = asyncio.get_running_loop().create_future()
    clients = 0
    has_played = False

    async def play(socket: ServerConnection) -> None:
        nonlocal clients, has_played
        clients += 1
        try:
            with suppress(ConnectionClosed):
                async for tick in playback():
                    await socket.send(plain_message(tick))
                has_played = True
                await (await socket.ping())  # The answer shows that a slow client has read everything.
        except Exception as error:
            finished.set_exception(error)
        finally:
            clients -= 1
            if has_played and not clients and not finished.done():
                finished.set_result(None)
        await socket.wait_closed()

    parts = split_address(url)
    if not parts.hostname or parts.port is None:
        raise UsageError("give a host and a port to serve on, as in ws://127.0.0.1:8765")
    try:
        server = await serve(play, parts.hostname, parts.port, compression=None, ping_interval=None, close_timeout=1)
    except OSError as error:
        raise UsageError(f"cannot listen on {parts.netloc} ({error.strerror}); choose another port") from None
    async with server:
        yield f"ws://{parts.netloc.rpartition(':')[0]}:{next(iter(server.sockets)).getsockname()[1]}", finished


async def publish(url: str, ticks: AsyncIterator[Tick], ca_file: str | None = None) -> None:
    """Publish each tick with QoS 1."""
    broker = MqttAddress.from_url(url, ca_file, wildcards=False)
    try:
        async with broker.client() as client:
            async for tick in ticks:
                await client.publish(broker.topic, plain_message(tick), qos=1)
    except aiomqtt.MqttError as error:
        raise FeedError(f"cannot publish to {public_address(url)}: {explain(error, False)}") from None
