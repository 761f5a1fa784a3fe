"""stream-omslr serve"""

import os
from collections.abc import AsyncIterator
from typing import Any

import click

from ...errors import UsageError
from ..options import shared as options
from ..options.shared import option
from ..output.messages import say


@click.command()
@click.argument("file", metavar="FILE|SOURCE")
@option(
    "--to", "url", required=True, metavar="URL", help="ws://HOST:PORT to listen on, or an mqtt:// or kafka:// topic."
)
@option("--partitions", type=click.IntRange(1, 10_000), help="Of a Kafka topic that does not exist yet. Default: 12.")
@option(
    "--speed",
    type=click.FloatRange(0),
    default=0.0,
    help="Times real time (without times: ticks a second); 0 is flat out.",
)
@option("--keep-open", is_flag=True, help="Go on serving websocket clients until stopped.")
@option("--url", "venue_url", help="Use this address for the venue.")
@options.messages
@options.ca_file
@options.reading
@options.as_json
def serve(file: str, url: str, **values: Any) -> None:
    """Play a price file as a websocket server, or into an MQTT or Kafka topic; or relay a live source to a topic.

    Each websocket client gets the file from its start. A file's ticks are numbered, so a watcher can drop repeats.
    Kafka's messages are keyed by symbol. SOURCE is a venue or an address, as for watch.
    """
    from ..running.signals import run

    run(_serve(file, url, values))


def _check_options(name: str, url: str, values: dict[str, Any], is_live: bool) -> None:
    from ..options.addresses import is_venue, lacks_tls

    if not url.startswith(("ws://", "mqtt://", "mqtts://", "kafka://", "kafkas://")):
        raise UsageError("--to takes ws://HOST:PORT, or mqtt://, mqtts://, kafka:// or kafkas:// with HOST:PORT/TOPIC")
    if is_live and url.startswith("ws://"):
        raise UsageError("a live source is relayed to a topic; give --to an mqtt:// or kafka:// address")
    lacking = lacks_tls([url, name, values["venue_url"] or "wss://" * is_venue(name)])
    lacking |= {} if url.startswith("ws://") else {"keep_open": "a ws:// address"}
    lacking |= {} if url.startswith("kafka") else {"partitions": "a kafka:// address"}
    of_feeds = "venue_url", "quotes", "subscribe", "header", *(f"{each}_path" for each in options.PATHS)
    lacking |= (
        dict.fromkeys((*options.FILE_ONLY, "speed"), "a file") if is_live else dict.fromkeys(of_feeds, "a live source")
    )
    options.refuse_idle(options.given(values), lacking)


async def _serve(name: str, url: str, values: dict[str, Any]) -> None:
    import asyncio
    from collections import Counter

    from msgspec.structs import replace
    from omslr_connectors import secrets, serving
    from omslr_connectors.files.reader import PriceFile
    from omslr_connectors.model import Tick

    from ...samples import resolve
    from ..options.addresses import feed_named, is_venue, symbols_of
    from ..output.printing import Output
    from ..running.signals import stop_on_signals

    _check_options(name, url, values, is_live := "://" in name or (is_venue(name) and not os.path.exists(name)))
    stop, output = stop_on_signals(), Output(values["as_json"], values["timezone"])
    counts = Counter(ticks=0, duplicates=0, rejected=0, alerts=0)
    if is_live:
        values |= {"url": values["venue_url"], "history_url": None, "stale_after": "60s"}
        source = feed_named(name, values | {"symbols": await symbols_of(name, values, {})}, output.zone)
        source.on_status = lambda status: say(f"{status.symbol or 'The feed'}: {status.state}")
    else:
        say((file := PriceFile(resolve(name), options.read_options(values), bars=True)).describe())

    async def ticks() -> AsyncIterator[Tick]:
        numbered = () if is_live else (replace(t, id=number) if t.id is None else t for number, t in enumerate(file, 1))
        async for tick in source if is_live else serving.paced(numbered, values["speed"]):
            yield tick
            counts["ticks"] += 1

    async def until_stopped(playing: "asyncio.Future[Any]") -> None:
        await asyncio.wait([playing, asyncio.ensure_future(stop.wait())], return_when=asyncio.FIRST_COMPLETED)
        if playing.done():
            playing.result()

    if url.startswith("ws://"):
        async with serving.websocket_server(url, ticks) as (address, finished):
            say(f"Serving on {address}")
            await until_stopped(finished)
            if values["keep_open"]:
                await stop.wait()
    elif url.startswith("kafka"):
        from omslr_connectors.kafka.publishing import publish

        await until_stopped(
            asyncio.ensure_future(publish(secrets.expand(url), ticks(), values["ca_file"], values["partitions"]))
        )
    else:
        await until_stopped(asyncio.ensure_future(serving.publish(secrets.expand(url), ticks(), values["ca_file"])))
    if not is_live:
        say(file.describe_read())
    counts.update(source.dropped if is_live else {"rejected": file.skipped.total()})
    output.write([{"event": "summary", **counts}])
