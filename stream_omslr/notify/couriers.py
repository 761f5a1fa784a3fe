"""Delivering events off the tick path, at least once: each to a program, and a burst as one message to a person."""

import asyncio
import json
import logging
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from datetime import tzinfo

from omslr_connectors.backoff import backoff
from omslr_connectors.model import FeedError
from omslr_connectors.secrets import redact
from omslr_connectors.targets import Destination, Postponed, Refused
from omslr_connectors.times import format_time

from ..errors import RunError
from ..report import Record
from ..report.card import drawn
from ..report.marking import with_condition
from ..report.phone import ALONE, FEW, Message, compose, message_for
from .notifier import Notifier

log = logging.getLogger("stream_omslr")

# A message waits until nothing has come for the first time, but no longer than the second.
_WAIT_FOR_FEW = (1.0, 3.0)
_WAIT_FOR_MANY = (2.5, 12.0)
_ROOM_BESIDE_A_PICTURE = 1000  # The text is then a caption, or part of an address.
_LEAST_ROOM = 300
_DRAWING_SECONDS = 30.0
_GRACE_SECONDS = 3.0


class Couriers:
    """A task for each destination, from when this is made until `finish`. Every kind of run sends through these.

    `on_sent` is called when a person's message has gone, so that the run can store that at once.
    Nothing is sent while `may_send` is clear, as it is while a collector stores what it has queued.
    """

    def __init__(self, notifier: Notifier, on_sent: Callable[[], None] = lambda: None) -> None:
        self._notifier = notifier
        self._outbox = notifier.outbox
        self._on_sent = on_sent
        self._wake = {key: asyncio.Event() for key in notifier.destinations}
        self.may_send = asyncio.Event()
        self.may_send.set()
        self._closing = asyncio.Event()
        self._progress = 0.0  # When a message last went, or a later time while one is drawn.
        self._tasks = [asyncio.create_task(self._deliver(each)) for each in notifier.destinations.values()]
        notifier.on_queued = lambda key: self._wake[key].set()

    async def finish(
        self, store: Callable[[], Awaitable[None]] | None, longest: float, grace: float = _GRACE_SECONDS
    ) -> None:
        """Say the last word, and send what waits until nothing has gone for `grace` seconds.

        `store` stores the notifier's news. It is None if storing has failed, and then nothing new is said.
        """
        if store:
            self._notifier.gate.finish()
            await store()
        self._closing.set()
        began = time.monotonic()
        self._progress = max(began, self._progress)
        while self._notifier.waiting and time.monotonic() < min(self._progress + grace, began + longest):
            await asyncio.sleep(0.02)
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        closing = (each.close() for each in self._notifier.destinations.values())
        await asyncio.gather(*closing, return_exceptions=True)
        if store:
            await store()

    async def _deliver(self, destination: Destination) -> None:
        key = destination.key
        failures = 0
        is_ripe = True  # Whether what waits has waited long enough, as has what an earlier run left.
        while True:
            await self._until_allowed()
            oldest = self._outbox.rows(key, 1)
            if not oldest:
                self._outbox.waiting[key] = 0
                is_ripe = False
                self._wake[key].clear()
                await self._wake[key].wait()
                continue
            ((seq, text),) = oldest
            try:
                if destination.is_human:
                    is_ripe = await self._send_to_person(destination, _kind_of(text), is_ripe, failures)
                else:
                    await destination.send(text, "", "")
                    self._settle(key, [(seq, _kind_of(text))])
            except Refused as error:
                log.warning("%s will not take an event (%s); it is dropped", destination.name, error)
                self._notifier.tally["dropped"] += 1
                self._outbox.settle(key, [seq])
            except Exception as error:
                delay = backoff(0.5, failures, error.wait if isinstance(error, Postponed) else 0.0)
                failures += 1
                is_ripe = True
                log.warning("Cannot notify %s (%s); trying again in %.1f s", destination.name, _cause(error), delay)
                await asyncio.sleep(delay)
                continue
            failures = 0
            self._progress = max(self._progress, time.monotonic())
            if destination.is_human:
                self._on_sent()

    async def _until_allowed(self) -> None:
        while not self.may_send.is_set():
            await self.may_send.wait()

    def _settle(self, key: str, sent: list[tuple[int, str]]) -> None:
        """Each row's number comes with its kind of event."""
        self._notifier.tally["delivered"] += sum(kind != "startup" for _, kind in sent)
        self._outbox.settle(key, [seq for seq, _ in sent])

    async def _send_to_person(self, destination: Destination, oldest_kind: str, is_ripe: bool, failures: int) -> bool:
        """One message. True if the rest of a burst did not fit in it."""
        is_alone = oldest_kind in ALONE
        if not (is_ripe or is_alone):
            await self._gather(destination)
        if not failures:
            await self._take_turn(destination)
        await self._until_allowed()
        rows = self._outbox.rows(destination.key)
        records = [json.loads(text) for _, text in rows]
        # The picture may be what the service refuses.
        has_picture = self._notifier.gate.policy.has_pictures and destination.takes_pictures and failures < 2
        room = destination.room
        if has_picture and not is_alone:
            room = min(room, _ROOM_BESIDE_A_PICTURE)
        message = compose(records, self._notifier.zone, room)
        picture = await self._picture(message) if has_picture else None
        while True:
            try:
                await destination.send("", message.title, message.text, picture)
                break
            except Refused:
                smaller = message if picture else self._smaller(message, records)
                if smaller is None:
                    raise
                message = smaller
                picture = None
                await self._take_turn(destination)
        self._settle(destination.key, [(rows[place][0], records[place]["event"]) for place in message.used])
        return not is_alone and len(message.used) < len(rows)

    def _smaller(self, refused: Message, records: list[Record]) -> Message | None:
        """Of fewer events, and at last of fewer words, so that only the one at fault is lost. None at the end."""
        if len(refused.used) > 1:
            return compose(records[: len(refused.used) // 2], self._notifier.zone, len(refused.text))
        shorter = compose(records[:1], self._notifier.zone, max(len(refused.text) // 2, _LEAST_ROOM))
        return shorter if len(shorter.text) < len(refused.text) or refused.used != [0] else None

    async def _pause(self, seconds: float) -> None:
        """The end of the run cuts it short."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._closing.wait(), max(seconds, 0.0))

    async def _gather(self, destination: Destination) -> None:
        """Wait for the end of a burst."""
        began = time.monotonic()
        count = 0
        while count != self._outbox.waiting[destination.key] and not self._closing.is_set():
            count = self._outbox.waiting[destination.key]
            quiet, longest = _WAIT_FOR_FEW if count <= FEW else _WAIT_FOR_MANY
            await self._pause(min(quiet, began + longest - time.monotonic()))
            if time.monotonic() >= began + longest:
                return

    async def _take_turn(self, destination: Destination) -> None:
        notifier = self._notifier
        while True:
            is_closing = self._closing.is_set()
            now = notifier.clock.seconds()
            wait = notifier.schedules.take_turn(destination.pool, destination.limits, now, is_closing)
            if not wait:
                return
            await (asyncio.sleep(wait) if is_closing else self._pause(wait))

    async def _picture(self, message: Message) -> bytes | None:
        watchlist = self._notifier.gate.watchlist
        self._progress = time.monotonic() + _DRAWING_SECONDS
        try:
            await watchlist.prepare(symbol for symbol, _ in message.names)
            panels = []
            for name in message.names:
                if picture := watchlist.picture(*name):
                    event = message.conditions.get(name)
                    panels.append(with_condition(picture, event) if event else picture)
            return await drawn(panels, self._notifier.zone)
        except (OSError, TimeoutError, FeedError, RunError) as error:
            log.warning("Cannot draw the chart (%s); the message goes without.", str(error) or "it took too long")
            return None
        finally:
            self._progress = time.monotonic()


def _kind_of(text: str) -> str:
    return json.loads(text)["event"]


def _cause(error: Exception) -> str:
    return redact(str(error)) or type(error).__name__


async def try_destinations(destinations: Sequence[Destination], zone: tzinfo) -> list[Record]:
    """Send each one message, once."""
    record = {"event": "test", "time": format_time(time.time_ns())}

    async def attempt(destination: Destination) -> Record:
        cause = None
        try:
            await destination.send(json.dumps(record), *message_for(record, zone))
        except Exception as error:
            cause = _cause(error)
        await destination.close()
        return {"event": "notified", "target": destination.name, "error": cause}

    return await asyncio.gather(*map(attempt, destinations))
