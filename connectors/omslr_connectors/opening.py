"""From a source's name or address to the source."""

from collections.abc import Mapping, Sequence

from .errors import UsageError
from .messages import JsonMessages
from .mqtt import MqttSource
from .source import Source
from .stdin import StdinSource
from .venues import APIS, VENUES
from .websocket import WebSocketSource

KAFKA = ("kafka://", "kafkas://")


def open_source(
    source: str,
    symbols: Sequence[str] = (),
    *,
    url: str | None = None,
    history_url: str | None = None,
    quotes: bool = False,
    messages: JsonMessages | None = None,
    headers: Mapping[str, str] | None = None,
    ca_file: str | None = None,
    stale_after: float = 60.0,
    kafka_options: Mapping[str, str] | None = None,
) -> Source:
    """A venue by name, a `ws://`, `mqtt://` or `kafka://` address (`wss://` and so on for TLS), or `-` for stdin.

    For a venue, `url` replaces its address, `history_url` the host of its REST address, and `quotes` takes the
    bid/ask mid in place of trades. `kafka_options` are librdkafka's settings.
    Nothing connects until the source is iterated.
    """
    if kafka_options and not source.startswith(KAFKA):
        raise UsageError("--kafka-option has no effect without a kafka:// address; drop it")
    if source.lower() in VENUES:
        if messages is not None:
            raise UsageError(f"{source} has its own messages; drop the path and subscribe options")
        venue = VENUES[source.lower()](symbols, quotes)
        feed = WebSocketSource(venue.address(url), venue, headers=headers, ca_file=ca_file, stale_after=stale_after)
        if history_url or not url:
            feed.history = APIS[venue.name](venue, url or venue.url, history_url, ca_file)
        return feed
    if source.lower().startswith("ccxt:"):
        if messages is not None or quotes or headers or ca_file:
            raise UsageError(
                "ccxt gives trades by its own means; drop --quotes, --header, --ca-file and the path options"
            )
        from .ccxt_source import CcxtSource

        return CcxtSource(source[5:].lower(), symbols, url, history_url, stale_after)
    if url is not None or history_url or quotes:
        raise UsageError(
            "--url, --history-url and --quotes go with a venue's name; for other feeds see --bid-path and --ask-path"
        )
    messages = messages or JsonMessages(symbols)
    if source.startswith(("ws://", "wss://")):
        return WebSocketSource(
            source, messages, symbols=symbols, headers=headers, ca_file=ca_file, stale_after=stale_after
        )
    if (headers or messages.greeting()) and source.startswith(("mqtt://", "mqtts://", *KAFKA, "-", "stdin")):
        raise UsageError("--header and --subscribe are for websockets; drop them")
    if source.startswith(("mqtt://", "mqtts://")):
        return MqttSource(source, messages, symbols=symbols, ca_file=ca_file, stale_after=stale_after)
    if source.startswith(KAFKA):
        from .kafka.source import KafkaSource

        return KafkaSource(
            source, messages, symbols=symbols, ca_file=ca_file, stale_after=stale_after, settings=kafka_options
        )
    if source in ("-", "stdin"):
        return StdinSource(messages, stale_after)
    shown = source.partition("://")[0] + "://..." if "://" in source else source
    raise UsageError(
        f"unknown source {shown!r}; give a ws://, wss://, mqtt://, mqtts:// or kafka:// address, - for standard input, "
        f"or one of {', '.join(VENUES)} and ccxt:NAME. For a file, use replay"
    )
