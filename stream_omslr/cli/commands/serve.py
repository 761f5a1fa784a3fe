"""stream-omslr serve"""

import os
from collections.abc import AsyncIterator
from typing import Any

import click

from ...errors import UsageError
from ...options.chosen import Options, names_in
from ...options.table import (
    FileOptions,
    MessageOptions,
)
from ..options.declaring import READING, command, declared
from ..output.messages import say


@command(
    declared("destination", required=True),
    ["partitions", "speed", "keep_open", "url", "ca_file", "kafka_option", "as_json"],
    names_in(MessageOptions),
    READING,
)
@click.argument("file", metavar="FILE|SOURCE")
def serve(file: str, options: Options) -> None:
    """Play a price file as a websocket server, or into an MQTT or Kafka topic; or relay a live source to a topic.

    Each websocket client gets the file from its start. A file's ticks are numbered, so a watcher can drop repeats.
    Kafka's messages are keyed by symbol. SOURCE is a venue or an address, as for watch.
    """
    from ..running.signals import run

    run(_serve(file, options.destination, options))


def _check_options(name: str, url: str, options: Options, is_live: bool) -> None:
    from ..options.addresses import is_venue, lacks_tls

    if not url.startswith(("ws://", "mqtt://", "mqtts://", "kafka://", "kafkas://")):
        raise UsageError("--to takes ws://HOST:PORT, or mqtt://, mqtts://, kafka:// or kafkas:// with HOST:PORT/TOPIC")
    if is_live and url.startswith("ws://"):
        raise UsageError("a live source is relayed to a topic; give --to an mqtt:// or kafka:// address")
    lacking = lacks_tls([url, name, options.url or ("wss://" if is_venue(name) else "")])
    if not url.startswith("ws://"):
        lacking["keep_open"] = "a ws:// address"
    if not url.startswith("kafka"):
        lacking["partitions"] = "a kafka:// address"
    if not (url.startswith("kafka") or name.startswith("kafka")):
        lacking["kafka_option"] = "a kafka:// address"
    if is_live:
        lacking |= dict.fromkeys([*names_in(FileOptions), "speed"], "a file")
    else:
        lacking |= dict.fromkeys(["url", *names_in(MessageOptions)], "a live source")
    options.refuse_idle(lacking)


async def _serve(name: str, url: str, options: Options) -> None:
    import asyncio
    from collections import Counter

    from msgspec.structs import replace
    from omslr_connectors import secrets, serving
    from omslr_connectors.files.reader import PriceFile
    from omslr_connectors.model import Tick

    from ...samples import resolve
    from ..options.addresses import feed_named, is_venue, kafka_settings, with_rankings
    from ..output.printing import Output
    from ..running.signals import stop_on_signals

    is_live = "://" in name or (is_venue(name) and not os.path.exists(name))
    _check_options(name, url, options, is_live)
    stop = stop_on_signals()
    output = Output(options.as_json, options.timezone)
    counts = Counter(ticks=0, duplicates=0, rejected=0, alerts=0)
    if is_live:
        of_source = options if name.startswith("kafka") else options.with_given({"kafka_option": ()})
        source = feed_named(name, await with_rankings(name, of_source, {}), output.zone)
        source.on_status = lambda status: say(f"{status.symbol or 'The feed'}: {status.state}")
    else:
        file = PriceFile(resolve(name), options.reading(), bars=True)
        say(file.describe())

    async def ticks() -> AsyncIterator[Tick]:
        numbered = () if is_live else (replace(t, id=number) if t.id is None else t for number, t in enumerate(file, 1))
        async for tick in source if is_live else serving.paced(numbered, options.speed or 0.0):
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
            if options.keep_open:
                await stop.wait()
    elif url.startswith("kafka"):
        from omslr_connectors.kafka.publishing import publish

        publishing = publish(secrets.expand(url), ticks(), options.ca_file, options.partitions, kafka_settings(options))
        await until_stopped(asyncio.ensure_future(publishing))
    else:
        await until_stopped(asyncio.ensure_future(serving.publish(secrets.expand(url), ticks(), options.ca_file)))
    if not is_live:
        say(file.describe_read())
    counts.update(source.dropped if is_live else {"rejected": file.skipped.total()})
    output.write([{"event": "summary", **counts}])
