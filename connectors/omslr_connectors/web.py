"""What HTTP and websocket clients share: proxies, and being told to wait."""

import time
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import unquote, urlsplit
from urllib.request import getproxies, proxy_bypass

from .extras import require_extra
from .secrets import remember

_LONGEST_WAIT = 3600.0


def is_local(host: str | None) -> bool:
    return host in ("localhost", "127.0.0.1", "::1")


def retry_after(header: str | None) -> float:
    """Seconds, from a number or a date; 0 if it is neither."""
    text = (header or "").strip()
    wait = 0.0
    with suppress(ValueError, OverflowError):
        wait = (
            float(text)
            if text[:1].isdigit() and " " not in text
            else parsedate_to_datetime(text).timestamp() - time.time()
        )
    return min(max(wait, 0.0), _LONGEST_WAIT)


def proxy_for(url: str) -> str | None:
    """By the usual variables. This machine's own addresses never go through one."""
    parts = urlsplit(url)
    proxies = getproxies()
    proxy = proxies.get(parts.scheme) or proxies.get("all")
    if not proxy or is_local(parts.hostname) or proxy_bypass(parts.netloc.rpartition("@")[2]):
        return None
    if proxy.startswith("socks"):
        require_extra("aiohttp_socks", "socks", "The SOCKS proxy that the environment names")
    remember(unquote(urlsplit(proxy).password or ""))
    return proxy if "://" in proxy else f"http://{proxy}"


def open_session(proxy: str | None, seconds: float) -> Any:
    """Not with aiohttp's `trust_env`, which would also send the passwords in .netrc."""
    import aiohttp

    timeout = aiohttp.ClientTimeout(total=seconds)
    if proxy and proxy.startswith("socks"):
        import aiohttp_socks

        address = proxy.replace("socks5h:", "socks5:").replace("socks4a:", "socks4:")
        return aiohttp.ClientSession(timeout=timeout, connector=aiohttp_socks.ProxyConnector.from_url(address))
    return aiohttp.ClientSession(timeout=timeout, proxy=proxy)
