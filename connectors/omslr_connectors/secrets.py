"""Secrets come from the environment, and are blanked in whatever is shown or stored."""

import os
import re
import uuid
from urllib.parse import SplitResult, quote, urlsplit

from .errors import UsageError

_PLAIN_SCHEMES = ("ws", "wss", "mqtt", "mqtts", "http", "https")
_known: set[str] = set()


def remember(secret: str) -> str:
    if len(secret) >= 4:  # Blanking anything shorter would garble ordinary words.
        _known.update((secret, quote(secret, safe="")))
    return secret


def require(*names: str) -> str:
    """The value of the first of these environment variables that is set."""
    for name in names:
        if value := os.environ.get(name):
            return remember(value)
    raise UsageError(f"the environment variable {names[0]} is not set; set it and run again")


def expand(text: str) -> str:
    """Replace each ${NAME} by that environment variable."""
    return re.sub(r"\$\{(\w+)\}", lambda match: require(match[1]), text)


def redact(text: str) -> str:
    for secret in sorted(_known, key=len, reverse=True):
        text = text.replace(secret, "***")
    return text


def split_address(url: str) -> SplitResult:
    try:
        parts = urlsplit(url)
        _ = parts.scheme in _PLAIN_SCHEMES and parts.port  # Reading the port checks it.
    except ValueError:
        raise UsageError("an address is malformed; write SCHEME://HOST:PORT/PATH, with a port up to 65535") from None
    return parts


def public_address(url: str) -> str:
    """A URL without its user, path and query, any of which may hold a key."""
    parts = split_address(url)
    if parts.scheme not in (*_PLAIN_SCHEMES, "kafka", "kafkas"):
        return f"{parts.scheme}://..."  # Chat services keep their token where the host would be.
    return redact(f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}")


def new_client_id() -> str:
    return f"omslr{uuid.uuid4().hex[:18]}"  # 23 characters: what every MQTT broker must take.
