"""From what a user wrote to a source, its symbols, and the targets of notifications."""

from collections.abc import Sequence
from typing import Any
from urllib.parse import parse_qsl

from omslr_connectors import secrets
from omslr_connectors.opening import open_source
from omslr_connectors.ranking import is_ranking, most_traded
from omslr_connectors.source import Source
from omslr_connectors.targets import Target, open_targets
from omslr_connectors.venues import VENUES

from ..errors import UsageError
from .messages import say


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


def targets_of(urls: Sequence[str], ca_file: str | None) -> list[Target]:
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
