"""A request each minute while a run is well, for a service that notices when they stop."""

import asyncio
import logging
from collections.abc import Callable
from typing import Any

from omslr_connectors.secrets import remember, split_address
from omslr_connectors.tls import client_context
from omslr_connectors.web import open_session, proxy_for

from ..clock import WallClock
from ..errors import UsageError

log = logging.getLogger("stream_omslr")

BEAT_SECONDS = 60.0
_RETRY_SECONDS = 10.0
_LOOK_SECONDS = 0.5
_TIMEOUT = 10.0


class Pulse:
    """When the next beat is due."""

    def __init__(self, clock: WallClock) -> None:
        self._clock = clock
        self._due = clock.steady()

    def is_due(self, is_well: bool) -> bool:
        if not is_well or self._clock.steady() < self._due:
            return False
        self._due = self._clock.steady() + BEAT_SECONDS
        return True

    def note_missed(self) -> None:
        self._due = self._clock.steady() + _RETRY_SECONDS


class Heartbeat:
    """Whoever has its address can hide an outage, so no part of that is ever shown."""

    def __init__(self, url: str, ca_file: str | None) -> None:
        parts = split_address(remember(url))
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise UsageError("--heartbeat takes an address such as https://HOST/PATH")
        self._url = url
        self._tls = client_context(ca_file) if parts.scheme == "https" else True
        self._proxy = proxy_for(url)

    async def keep_beating(self, is_well: Callable[[], bool]) -> None:
        pulse = Pulse(WallClock())
        was_heard = True
        async with open_session(self._proxy, _TIMEOUT) as session:
            while True:
                if pulse.is_due(is_well()):
                    failure = await self._beat(session)
                    if failure:
                        pulse.note_missed()
                    if failure and was_heard:
                        log.warning("The heartbeat is not heard (%s); trying again until it is.", failure)
                    was_heard = failure is None
                await asyncio.sleep(_LOOK_SECONDS)

    async def _beat(self, session: Any) -> str | None:
        """Why it failed, if it did."""
        try:
            async with session.get(self._url, ssl=self._tls, allow_redirects=False) as response:
                return None if response.status < 300 else f"HTTP {response.status}"
        except Exception as error:
            return type(error).__name__  # Its text may hold the address.
