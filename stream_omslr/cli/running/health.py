"""What `watch`, a worker and the collector share to show that they are alive, and to say why they are not."""

import asyncio
import hashlib
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from datetime import tzinfo
from pathlib import Path

from omslr_connectors.model import FeedError

from ...clock import WallClock
from ...compiler.cache import writable_folder
from ...errors import RunError, UsageError
from ...live.heartbeat import Heartbeat
from ...notify.last_word import ToldFile, send_last_word
from ...notify.outages import OutageWatch
from ...options.chosen import Options
from ...options.kinds import seconds
from ..options.addresses import address_of
from ..options.run_options import RunOptions
from ..output.messages import printable
from .notifying import Notifying
from .signals import Stop

_SECONDS_AFTER_A_SIGNAL = 1.5
_SECONDS_AFTER_AN_ERROR = 15.0


def heartbeat_of(options: Options) -> Heartbeat | None:
    return Heartbeat(address_of(options.heartbeat), options.ca_file) if options.heartbeat else None


@asynccontextmanager
async def beating(heartbeat: Heartbeat | None, is_well: Callable[[], bool]) -> AsyncIterator[None]:
    tasks = [asyncio.create_task(heartbeat.keep_beating(is_well))] if heartbeat else []
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


class Vigil:
    """Until `has_begun`, a mistake in the options is for whoever typed it, and no one else is told."""

    def __init__(self, asked: RunOptions, notifying: Notifying, name: str, zone: tzinfo) -> None:
        after = seconds(asked.options.outage_after)
        if not after:
            raise UsageError("--outage-after must be longer than 0")
        file = ToldFile(_path_for(asked) if asked.addresses else None)
        self.outages = OutageWatch(after, WallClock(), file.read(), file.write)
        self.has_begun = False
        self.is_relieved = False  # Whether another process goes on in its place.
        self._destinations = notifying.of_health(asked)
        self._name = name
        self._zone = zone

    @asynccontextmanager
    async def telling_the_end(self, stop: Stop) -> AsyncIterator[None]:
        try:
            yield
        except Exception as error:
            cause = printable(_explained(error))
            is_wanted = (self.has_begun or not isinstance(error, UsageError)) and self.outages.is_news(cause)
            if is_wanted and not self.is_relieved and await self._send(cause, stop):
                self.outages.note_told(cause)
            raise
        if stop.cause and self.has_begun:
            await self._send(stop.cause, stop)

    async def _send(self, cause: str, stop: Stop) -> bool:
        patience = _SECONDS_AFTER_A_SIGNAL if stop.cause else _SECONDS_AFTER_AN_ERROR
        detail = f"no longer watching {self._name}: {cause}"
        return await send_last_word(detail, self._destinations, WallClock(), self._zone, patience)


def _explained(error: Exception) -> str:
    if isinstance(error, UsageError | RunError | FeedError | OSError):
        return str(error)
    return f"a fault in stream-omslr ({type(error).__name__}); its log has more"


def _path_for(asked: RunOptions) -> Path | None:
    """In the state folder, or else in the cache, under a name that only this run's command has."""
    options = asked.options
    if options.state:
        return Path(options.state, "told")
    run = repr((asked.source, options.symbols, options.name, asked.addresses))
    folder = writable_folder()
    return folder and folder / f"told-{hashlib.sha256(run.encode()).hexdigest()[:24]}"
