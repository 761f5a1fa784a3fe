"""TLS settings for clients."""

import ssl

from .errors import UsageError
from .model import FeedError, Reconnect


def client_context(ca_file: str | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise UsageError(f"cannot use {ca_file} as a CA file ({error.strerror}); give a PEM certificate") from None


def untrusted(cause: object, has_connected: bool) -> Exception:
    """At the start a bad certificate is a mistake in the set-up; later it is the server's to mend."""
    text = f"its certificate is not trusted ({cause}); for a private CA, pass --ca-file"
    return Reconnect(text) if has_connected else FeedError(text)
