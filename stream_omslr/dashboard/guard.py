"""Who may see the dashboard."""

import base64
import hmac
import ipaddress
from collections.abc import Awaitable, Callable
from typing import Any
from urllib.parse import urlsplit

from aiohttp import web

TOKEN_VARIABLE = "OMSLR_DASHBOARD_TOKEN"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _offered_token(header: str) -> bytes:
    scheme, _, value = header.partition(" ")
    if scheme.lower() == "bearer":
        return value.encode(errors="replace")
    try:
        return base64.b64decode(value).partition(b":")[2]
    except ValueError:
        return b""


def guard(token: str | None, is_local: bool) -> Any:
    """On loopback, a foreign Host is a web page rebinding its name to us. Elsewhere, the token decides."""

    @web.middleware
    async def check(request: web.Request, handler: Callable[[web.Request], Awaitable[Any]]) -> Any:
        host = request.headers.get("Host", "")
        origin = request.headers.get("Origin")
        try:
            is_foreign = is_local and token is None and not is_loopback(urlsplit(f"//{host}").hostname or "")
            is_foreign |= origin is not None and urlsplit(origin).netloc != host
        except ValueError:
            is_foreign = True
        if is_foreign:
            raise web.HTTPForbidden(text=f"Foreign Host or Origin. To serve under another name, set {TOKEN_VARIABLE}.")
        if token and not hmac.compare_digest(_offered_token(request.headers.get("Authorization", "")), token.encode()):
            # An open page says itself that its token is no longer good. A challenge would prompt at each poll.
            is_outdated = "X-Requested-With" in request.headers and "Authorization" in request.headers
            challenge = {} if is_outdated else {"WWW-Authenticate": 'Basic realm="stream-omslr"'}
            raise web.HTTPUnauthorized(text="Give the token as the password, or as a Bearer token.", headers=challenge)
        response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    return check
