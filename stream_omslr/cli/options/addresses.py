"""From what a user wrote to a source, its symbols, and the targets of notifications."""

from collections.abc import Iterable, Sequence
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
from ..output.messages import say
from .shared import PATHS, seconds


def is_venue(source: str) -> bool:
    return source.lower() in VENUES or source.lower().startswith("ccxt:")


def address_of(text: str) -> str:
    """With its secrets filled in, and any key written into it known to the log's filter."""
    url = secrets.expand(text)
    for name, value in parse_qsl(secrets.split_address(url).query):
        if any(word in name.lower() for word in ("token", "key", "secret", "pass")):
            secrets.remember(value)
    return url


def source_named(name: str, values: dict[str, Any], **more: Any) -> Source:
    if name.lower() == "yahoo":
        say("Yahoo's data is unofficial, may be delayed, and is for personal use. It can stop without notice.")
    addresses: Any = {option: values[option] and address_of(values[option]) for option in ("url", "history_url")}
    return open_source(address_of(name), values["symbols"], ca_file=values["ca_file"], **addresses, **more)


def paths_in(values: dict[str, Any]) -> dict[str, str]:
    return {name: values[f"{name}_path"] for name in PATHS if values[f"{name}_path"] is not None}


def feed_named(name: str, values: dict[str, Any], zone: tzinfo) -> Source:
    """With the options that say how to talk to it."""
    paths, subscribe = paths_in(values), [secrets.expand(message) for message in values["subscribe"]]
    headers = {}
    for header in values["header"]:
        field, colon, value = secrets.expand(header).partition(":")
        if not (colon and field.isascii() and field.replace("-", "_").isidentifier() and value.isprintable()):
            raise UsageError("write each --header as 'Name: value', on one line")
        headers[field] = value.strip()
    messages = None
    if paths or subscribe or not is_venue(name):
        messages = JsonMessages(values["symbols"], subscribe=subscribe, **paths)
        messages.zone = zone if values["timezone"] else None
    more = {"quotes": values["quotes"], "messages": messages, "headers": headers}
    return source_named(name, values, stale_after=seconds(values["stale_after"]), **more)


def lacks_tls(addresses: Iterable[str]) -> dict[str, str]:
    """For `refuse_idle`."""
    has_tls = any(
        secrets.expand(each).startswith(("wss://", "mqtts://", "kafkas://", "https://")) for each in addresses
    )
    return {} if has_tls else {"ca_file": "a wss://, mqtts://, kafkas:// or https:// address"}


def targets_of(urls: Sequence[str], ca_file: str | None) -> list[Destination]:
    return [target for url in urls for target in open_targets(address_of(url), url, ca_file)]


async def symbols_of(name: str, values: dict[str, Any], ranked: dict[str, list[str]]) -> tuple[str, ...]:
    """With each `top:N` looked up, unless it is in `ranked` already."""
    for ranking in (each for each in values["symbols"] if is_ranking(each) and each not in ranked):
        if not is_venue(name) or (history := source_named(name, values).history) is None:
            raise UsageError(f"{ranking} needs a venue's name as the source, and with --url a --history-url")
        try:
            ranked[ranking] = await most_traded(history, ranking)
        finally:
            await history.close()
    return tuple(dict.fromkeys(symbol for each in values["symbols"] for symbol in ranked.get(each, [each])))
