"""stream-omslr serve"""

from collections.abc import Iterator
from typing import Any

import click

from ..errors import UsageError
from . import options
from .messages import say
from .options import option


@click.command()
@click.argument("file")
@option("--to", "url", required=True, metavar="URL", help="ws://HOST:PORT to listen on, or mqtt://HOST:PORT/TOPIC.")
@option(
    "--speed",
    type=click.FloatRange(0),
    default=0.0,
    help="Times real time (without times: ticks a second); 0 is flat out.",
)
@option("--keep-open", is_flag=True, help="Go on serving websocket clients until stopped.")
@options.ca_file
@options.reading
@options.as_json
def serve(file: str, url: str, **values: Any) -> None:
    """Play a price file as a websocket server, or into an MQTT topic.

    Each websocket client gets the file from its start. Ticks are numbered, so a watcher can drop repeats.
    """
    from .signals import run

    run(_serve(file, url, values))


async def _serve(path: str, url: str, values: dict[str, Any]) -> None:
    import asyncio

    from msgspec.structs import replace
    from omslr_connectors import secrets, serving
    from omslr_connectors.files.reader import PriceFile
    from omslr_connectors.model import Tick

    from ..samples import resolve
    from .output import Output
    from .signals import stop_on_signals

    if not url.startswith(("ws://", "mqtt://", "mqtts://")):
        raise UsageError("--to takes ws://HOST:PORT, mqtt://HOST:PORT/TOPIC or mqtts://HOST:PORT/TOPIC")
    if values["ca_file"] and not url.startswith("mqtts://"):
        raise UsageError("--ca-file has no effect without an mqtts:// address; drop it")
    if values["keep_open"] and not url.startswith("ws://"):
        raise UsageError("--keep-open has no effect without a ws:// address; drop it")
    stop, sent = stop_on_signals(), 0
    file = PriceFile(resolve(path), options.read_options(values), bars=True)
    say(file.describe())

    def numbered() -> Iterator[Tick]:
        nonlocal sent
        for number, tick in enumerate(file, 1):
            yield replace(tick, id=number) if tick.id is None else tick
            sent += 1

    async def until_stopped(playing: "asyncio.Future[Any]") -> None:
        await asyncio.wait([playing, asyncio.ensure_future(stop.wait())], return_when=asyncio.FIRST_COMPLETED)
        if playing.done():
            playing.result()

    if url.startswith("ws://"):
        async with serving.websocket_server(url, lambda: serving.paced(numbered(), values["speed"])) as (
            address,
            finished,
        ):
            say(f"Serving on {address}")
            await until_stopped(finished)
            if values["keep_open"]:
                await stop.wait()
    else:
        ticks = serving.paced(numbered(), values["speed"])
        await until_stopped(asyncio.ensure_future(serving.publish(secrets.expand(url), ticks, values["ca_file"])))
    say(file.describe_read())
    counts = {"ticks": sent, "duplicates": 0, "rejected": file.skipped.total(), "alerts": 0}
    Output(values["as_json"]).write([{"event": "summary", **counts}])
