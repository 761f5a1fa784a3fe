"""From what a user wrote to a source, its symbols, and the targets of notifications."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import tzinfo
from typing import Any
from urllib.parse import parse_qsl

from omslr_connectors import secrets
from omslr_connectors.messages import JsonMessages
from omslr_connectors.opening import open_source
from omslr_connectors.ranking import is_ranking, most_traded
from omslr_connectors.source import Source
from omslr_connectors.targets import Destination, open_targets
from omslr_connectors.venues import VENUES

from ...errors import UsageError
from ...options.chosen import Options
from ...options.kinds import seconds
from ..output.messages import say


def is_venue(source: str) -> bool:
    return source.lower() in VENUES or source.lower().startswith("ccxt:")


def address_of(text: str) -> str:
    """With its secrets filled in, and any key written into it known to the log's filter."""
    url = secrets.expand(text)
    for name, value in parse_qsl(secrets.split_address(url).query):
        if any(word in name.lower() for word in ("token", "key", "secret", "pass")):
            secrets.remember(value)
    return url


def kafka_settings(options: Options) -> dict[str, str]:
    settings = {}
    for text in options.kafka_option:
        name, equals, value = text.partition("=")
        if not (equals and name.strip()) or name.strip() in settings:
            raise UsageError("write each --kafka-option as NAME=VALUE, once for each name")
        settings[name.strip()] = secrets.expand(value)
    return settings


def source_named(name: str, options: Options, **more: Any) -> Source:
    if name.lower() == "yahoo":
        say("Yahoo's data is unofficial, may be delayed, and is for personal use. It can stop without notice.")
    url = options.url and address_of(options.url)
    history_url = options.history_url and address_of(options.history_url)
    more["kafka_options"] = kafka_settings(options)
    return open_source(
        address_of(name), options.symbols, ca_file=options.ca_file, url=url, history_url=history_url, **more
    )


def feed_named(name: str, options: Options, zone: tzinfo) -> Source:
    """With the options that say how to talk to it."""
    paths = options.paths()
    subscribe = [secrets.expand(message) for message in options.subscribe]
    headers = {}
    for header in options.header:
        field, colon, value = secrets.expand(header).partition(":")
        if not (colon and field.isascii() and field.replace("-", "_").isidentifier() and value.isprintable()):
            raise UsageError("write each --header as 'Name: value', on one line")
        headers[field] = value.strip()
    messages = None
    if paths or subscribe or not is_venue(name):
        messages = JsonMessages(options.symbols, subscribe=subscribe, **paths)
        messages.zone = zone if options.timezone else None
    stale_after = seconds(options.stale_after)
    return source_named(
        name, options, stale_after=stale_after, quotes=options.quotes, messages=messages, headers=headers
    )


def lacks_tls(addresses: Iterable[str]) -> dict[str, str]:
    """For `refuse_idle`."""
    has_tls = any(
        secrets.expand(each).startswith(("wss://", "mqtts://", "kafkas://", "https://")) for each in addresses
    )
    return {} if has_tls else {"ca_file": "a wss://, mqtts://, kafkas:// or https:// address"}


def destinations_of(urls: Sequence[str], ca_file: str | None) -> list[Destination]:
    return [target for url in urls for target in open_targets(address_of(url), url, ca_file)]


async def with_rankings(name: str, options: Options, ranked: dict[str, list[str]]) -> Options:
    """With each `top:N` among the symbols looked up, unless it is in `ranked` already."""
    for ranking in (each for each in options.symbols if is_ranking(each) and each not in ranked):
        if not is_venue(name) or (history := source_named(name, options).history) is None:
            raise UsageError(f"{ranking} needs a venue's name as the source, and with --url a --history-url")
        try:
            ranked[ranking] = await most_traded(history, ranking)
        finally:
            await history.close()
    symbols = (symbol for each in options.symbols for symbol in ranked.get(each, [each]))
    return replace(options, symbols=tuple(dict.fromkeys(symbols)))
