"""The one place where people look at a group: its events, its notifications and its standings.

How far it has read, and what it has told or has yet to tell, go into the group's status topic together. After a kill
it may repeat the last moment's events, and loses none.
"""

import asyncio
import json
import logging
import time
from collections import Counter
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any

from omslr_connectors.kafka.cluster import WAIT_SECONDS, KafkaError, KafkaException, TopicPartition, library
from omslr_connectors.kafka.reading import Deleted, fetch, is_message
from omslr_connectors.model import Reconnect, Status

from ..errors import RunError
from ..live.run import Screen
from ..notify.gate import POINT
from ..notify.notifier import Notifier
from ..report import Record
from ..report.records import is_alert, to_record
from ..report.wording import listed
from .group_config import GroupConfig, check_stamp
from .group_status import SILENT_SECONDS, GroupStatus
from .mirror import Mirror
from .transactions import Aborted, Writer, is_fenced, is_refusal
from .worker import COUNTED

log = logging.getLogger("stream_omslr")

_RECALLED = 5000  # Events of each partition from before the start, for the page.
_SAVE_SECONDS, _NOTIFY_GRACE = 0.2, 3.0


class Collector:
    """`listeners` get the new events, and `recallers` those that an earlier run has dealt with too."""

    def __init__(self, charter: GroupConfig, name: str, notifier: Notifier | None, stale_after: float) -> None:
        self._charter, self._prefix, self.notifier, self._stale_after = (
            charter,
            f"collector/{name}/",
            notifier,
            stale_after,
        )
        self.standings, self.screen, self.tally = GroupStatus(charter), Screen(), Counter[str]()
        self.listeners: list[Callable[[list[Record]], None]] = []
        self.recallers: list[Callable[[list[Record]], None]] = []
        self._offsets: dict[str, int] = {}
        self._unsaved: dict[str, bytes | None] = {}
        self._indices: dict[tuple[str, str | None], int] = {}  # Of the last event, so that no older price follows it.
        self._orphans: list[str] = []
        self._quiet: set[str] = set()
        self._writer: Any = None

    def health(self, symbol: str) -> str:
        if self.standings.worker_of(self.standings.homes[symbol]) is None:
            return "down"
        return "stale" if time.time() - self.standings.ticked_at[symbol] > self._stale_after else "live"

    @property
    def feed(self) -> str:
        workers = self.standings.workers()
        return "live" if workers and all(each["worker"] for each in workers) else "down"

    def counts(self) -> dict[str, int]:
        """The group's ticks since it began, and the alerts of this run."""
        counted = self.standings.counts() + self.tally
        return {name: counted[name] for name in COUNTED}

    def open(self) -> dict[str, bytes]:
        """Shut out any other collector of this name, and read the standings. Returns what that one left."""
        charter, stored = self._charter, dict[str, bytes]()
        self._writer = Writer(charter.cluster, f"{charter.name}/{self._prefix}")
        self._consumer = consumer = charter.cluster.consumer(enable_partition_eof=True)
        # A mark of our own shows when all before it is read, which a dead worker's open transaction can delay.
        with self._writer.transaction():
            self._writer.write(charter.status, f"{self._prefix}opened", mark := b"%d" % time.time_ns())
        consumer.assign([TopicPartition(charter.status, 0, library.OFFSET_BEGINNING)])
        while stored.get("opened") != mark:
            if (message := consumer.poll(9 * WAIT_SECONDS)) is None:
                raise KafkaException(KafkaError(KafkaError.REQUEST_TIMED_OUT))
            if is_message(message):
                key = self._take_status(message)
                if key.startswith(self._prefix):
                    stored[key.removeprefix(self._prefix)] = message.value()
        self._offsets = json.loads(stored.get("offsets") or "{}")
        for number in range(charter.cluster.partitions(charter.events)[charter.events]):
            oldest, newest = consumer.get_watermark_offsets(TopicPartition(charter.events, number), WAIT_SECONDS)
            start = self._offsets.setdefault(str(number), newest if charter.cluster.starts_at_end else oldest)
            if start < oldest and "deleted" not in charter.cluster.skips:
                raise Deleted(charter.events, number)
            consumer.incremental_assign([TopicPartition(charter.events, number, max(start - _RECALLED, oldest))])
        return {key: value for key, value in stored.items() if value}

    async def run(self, stop: asyncio.Event, on_start: Callable[[], None]) -> None:
        with self._charter.cluster.explained():
            stored, notifier = await asyncio.to_thread(self.open), self.notifier
            self._began, self._saved_offsets = time.monotonic(), b""
            if notifier:
                self._mirror, notifier.watchlist = Mirror(notifier.outbox, stored), self.standings
                notifier.take_over()
                notifier.start()
            on_start()
            with closing(self._consumer):
                saving = asyncio.create_task(self._keep_saving(stop))
                try:
                    while not (stop.is_set() or saving.done()):
                        self._take(await asyncio.to_thread(fetch, self._consumer, 2000, 0.1))
                        while self.screen.is_behind and not stop.is_set():
                            await asyncio.sleep(0.02)
                finally:
                    stop.set()
                    await saving
            if notifier:
                notifier.gate.look(is_last=True)
                notifier.store()
                await notifier.stop(_NOTIFY_GRACE, 1.5 * _NOTIFY_GRACE)
            await self._save()

    def _take_status(self, message: Any) -> str:
        check_stamp(message)
        key = message.key().decode()
        rows = self.standings.take(key, message.value(), message.timestamp()[1] / 1000)
        if rows and self.notifier and (waiting := self.notifier.gate.waiting):
            self.notifier.take(
                {"event": POINT, "symbol": row["symbol"], "every": row["every"], **row["point"]}
                for row in rows
                if row["symbol"] in waiting
                and row["point"]["index"] > self._indices.get((row["symbol"], row["every"]), -1)
            )
        return key

    def _take(self, messages: list[Any]) -> None:
        old, new = list[Record](), list[Record]()
        for message in filter(is_message, messages):
            if message.topic() == self._charter.status:
                self._take_status(message)
                continue
            check_stamp(message)
            record, partition = json.loads(message.value()), str(message.partition())
            self._indices[record["symbol"], record.get("every")] = record.get("index", -1)
            if message.offset() < self._offsets[partition]:
                old.append(record)
            else:
                self._offsets[partition] = message.offset() + 1
                new.append(record)
        for recall in self.recallers if old else ():
            recall(old)
        self._tell(new)

    def _tell(self, records: list[Record]) -> None:
        self.tally["alerts"] += sum(map(is_alert, records))
        for listener in self.listeners if records else ():
            listener(records)
        if self.notifier:
            self.notifier.take(records)

    def _look_at_health(self) -> None:
        """Only here is the wall clock read, so the group's own events never depend on it."""
        now, standings = time.time_ns(), self.standings
        orphans = [name for each in standings.workers() if not each["worker"] for name in each["partitions"]]
        if bool(orphans) != bool(self._orphans) and time.monotonic() - self._began > SILENT_SECONDS:
            detail = f"no worker has {listed(orphans)}" if orphans else "every partition has a worker"
            self._tell([to_record(Status("disconnected" if orphans else "connected", None, detail, now))])
            self._orphans = orphans
        quiet = {symbol for symbol in standings.homes if self.health(symbol) == "stale"}
        if time.monotonic() - self._began > self._stale_after:
            detail = f"no tick for {self._stale_after:g} s"
            self._tell([to_record(Status("stale", symbol, detail, now)) for symbol in sorted(quiet - self._quiet)])
        self._quiet = quiet

    async def _keep_saving(self, stop: asyncio.Event) -> None:
        looked_at = 0.0
        while not stop.is_set():
            await asyncio.sleep(_SAVE_SECONDS)
            if time.monotonic() - looked_at > 2.0:
                looked_at = time.monotonic()
                self._look_at_health()
            if self.notifier:
                self.notifier.look()
            await self._save()

    async def _save(self) -> None:
        if self.notifier and (self.notifier.has_news or not self._saved_offsets):
            self.notifier.store()
        self._unsaved |= self._mirror.changes() if self.notifier else {}
        if (offsets := json.dumps(self._offsets).encode()) != self._saved_offsets:
            self._unsaved["offsets"] = self._saved_offsets = offsets
        if self._unsaved:
            with suppress(Aborted):
                await asyncio.to_thread(self._write)

    def _write(self) -> None:
        """Writing the same again is harmless, so after an outage a new writer simply goes on."""
        try:
            self._writer = self._writer or Writer(self._charter.cluster, f"{self._charter.name}/{self._prefix}")
            with self._writer.transaction():
                for key, value in self._unsaved.items():
                    self._writer.write(self._charter.status, self._prefix + key, value)
            self._unsaved = {}
        except (KafkaException, Reconnect) as error:
            if is_fenced(error):
                raise RunError("another collect of this name has taken over; give each its own --name") from None
            if is_refusal(error):
                raise
            log.warning("Cannot store how far this has read (%s); trying again.", error)
            self._writer = None
