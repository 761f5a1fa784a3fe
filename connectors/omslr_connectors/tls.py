"""TLS settings for clients."""

import os
import ssl
import sys
from contextlib import suppress

from .errors import UsageError
from .model import FeedError, Reconnect


def client_context(ca_file: str | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise UsageError(f"cannot use {ca_file} as a CA file ({error.strerror}); give a PEM certificate") from None
    if not ca_file and _lacks_roots(context):
        import certifi

        context.load_verify_locations(certifi.where())
    return context


def _lacks_roots(context: ssl.SSLContext) -> bool:
    """python.org's Python on macOS has none. Windows fetches most only when its own programs need them."""
    if sys.platform == "win32":
        return True
    folder = ssl.get_default_verify_paths().capath  # Its certificates are loaded on demand, and so not counted.
    with suppress(OSError):
        if folder and os.listdir(folder):
            return False
    return not context.cert_store_stats()["x509"]


def untrusted(cause: object, has_connected: bool) -> Exception:
    """At the start a bad certificate is a mistake in the set-up; later it is the server's to mend."""
    text = f"its certificate is not trusted ({cause}); for a private CA, pass --ca-file"
    return Reconnect(text) if has_connected else FeedError(text)
