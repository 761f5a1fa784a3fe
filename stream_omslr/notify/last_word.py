"""Telling people why a run has ended. It goes round the outbox, since the journal may be what has failed."""

import asyncio
import json
import logging
from collections.abc import Sequence
from contextlib import suppress
from datetime import tzinfo
from pathlib import Path

import msgspec
from omslr_connectors.model import Status
from omslr_connectors.targets import Destination

from ..clock import WallClock
from ..report.phone import compose
from ..report.records import to_record
from .outages import Told

log = logging.getLogger("stream_omslr")

_LONGEST_DETAIL = 600


class ToldFile:
    """With no path, or where it cannot be written, nothing outlives the process."""

    def __init__(self, path: Path | None) -> None:
        self._path = path

    def read(self) -> Told:
        with suppress(OSError, msgspec.MsgspecError):
            return msgspec.json.decode(self._path.read_bytes(), type=Told) if self._path else Told()
        return Told()

    def write(self, told: Told) -> None:
        with suppress(OSError):
            if self._path:
                self._path.write_bytes(msgspec.json.encode(told))


async def send_last_word(
    cause: str, destinations: Sequence[Destination], clock: WallClock, zone: tzinfo, seconds: float
) -> bool:
    """To each at once, with one try. True if any took it."""
    record = to_record(Status("stopped", None, cause[:_LONGEST_DETAIL], clock.stamp()))

    async def send(destination: Destination) -> bool:
        message = compose([record], zone, destination.room)
        try:
            await asyncio.wait_for(destination.send(json.dumps(record), message.title, message.text), seconds)
        except Exception:
            log.warning("Cannot tell %s that this has stopped.", destination.name)
            return False
        finally:
            await destination.close()
        return True

    return any(await asyncio.gather(*map(send, destinations)))
