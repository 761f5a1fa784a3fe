"""From a source's name or address to the source."""

from collections.abc import Mapping, Sequence

from .errors import UsageError
from .messages import JsonMessages
from .mqtt import MqttSource
from .source import Source
from .stdin import StdinSource
from .venues import VENUES
from .websocket import WebSocketSource


def open_source(
    source: str,
    symbols: Sequence[str] = (),
    *,
    url: str | None = None,
    quotes: bool = False,
    messages: JsonMessages | None = None,
    headers: Mapping[str, str] | None = None,
    ca_file: str | None = None,
    stale_after: float = 60.0,
) -> Source:
    """A venue by name, a `ws://`, `wss://`, `mqtt://` or `mqtts://` address, or `-` for standard input.

    For a venue, `url` replaces its address and `quotes` takes the bid/ask mid in place of trades.
    Nothing connects until the source is iterated.
    """
    if source.lower() in VENUES:
        if messages is not None:
            raise UsageError(f"{source} has its own messages; drop the path and subscribe options")
        venue = VENUES[source.lower()](symbols, quotes)
        return WebSocketSource(venue.address(url), venue, headers=headers, ca_file=ca_file, stale_after=stale_after)
    if url is not None or quotes:
        raise UsageError("--url and --quotes go with a venue's name; for other feeds see --bid-path and --ask-path")
    messages = messages or JsonMessages(symbols)
    if source.startswith(("ws://", "wss://")):
        return WebSocketSource(
            source, messages, symbols=symbols, headers=headers, ca_file=ca_file, stale_after=stale_after
        )
    if source.startswith(("mqtt://", "mqtts://")):
        return MqttSource(source, messages, symbols=symbols, ca_file=ca_file, stale_after=stale_after)
    if source in ("-", "stdin"):
        return StdinSource(messages, stale_after)
    shown = source.partition("://")[0] + "://..." if "://" in source else source
    raise UsageError(
        f"unknown source {shown!r}; give a ws://, wss://, mqtt:// or mqtts:// address, - for standard input, "
        f"or one of {', '.join(VENUES)}. For a file, use replay"
    )
