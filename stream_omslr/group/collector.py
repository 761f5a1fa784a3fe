"""The shell of `collect`: it reads a group's topics for a `Collection`, and keeps its place in them.

How far it has read, and what it has told or has yet to tell, go into the group's status topic together. After a kill
it may repeat the last moment's events, and loses none.
"""

import asyncio
import json
import logging
import time
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any

from omslr_connectors.kafka.cluster import WAIT_SECONDS, KafkaError, KafkaException, TopicPartition, library
from omslr_connectors.kafka.reading import Deleted, end_in, fetch, is_message
from omslr_connectors.model import Reconnect
from omslr_connectors.times import parse_time

from ..clock import WallClock
from ..errors import RunError
from ..live.audience import Listener
from ..notify.couriers import Couriers
from ..notify.notifier import Notifier
from ..report import Record
from ..report.records import is_alert
from .collection import Collection
from .group_charts import GroupCharts
from .group_config import GroupConfig, check_stamp
from .group_status import WorkerRow
from .mirror import Mirror
from .transactions import Aborted, Writer, is_fenced, is_refusal
from .worker import COUNTED

log = logging.getLogger("stream_omslr")

_RECALLED = 5000  # Events of each partition from before the start, for the page.
_SAVE_SECONDS = 0.2
_HEALTH_SECONDS = 2.0
_LAST_SECONDS = 4.5  # For the last notifications.


class Replaced(RunError):
    def __init__(self) -> None:
        super().__init__("another collect of this name has taken over; give each its own --name")


class Collector:
    """The collection's audience gets the new events, and `recallers` those that an earlier run has dealt with."""

    def __init__(self, config: GroupConfig, name: str, notifier: Notifier | None, stale_after: float) -> None:
        self.notifier = notifier
        gate = notifier.gate if notifier else None
        self.collection = Collection(config.settings.run, WallClock(), gate, stale_after, config.settings.symbols)
        self.charts = GroupCharts(config, self.collection.status)
        self.collection.watchlist.pictures = self.charts
        self.recallers: list[Listener] = []
        self._config = config
        self._own = _OwnKeys(config, name)
        self._offsets: dict[str, int] = {}  # Of the next new event, by partition.
        self._saved_offsets = b""
        self._earlier: list[Record] = []
        self._earlier_alerts = 0
        self._mirror: Mirror | None = None
        self._couriers: Couriers | None = None

    def workers(self) -> list[WorkerRow]:
        return self.collection.status.workers(self._config.partitions)

    @property
    def feed(self) -> str:
        return self.collection.watchlist.of_feed()

    @property
    def alerts_in_all(self) -> int:
        """Of every run of this name."""
        return self._earlier_alerts + self.collection.audience.alerts

    def counts(self) -> dict[str, int]:
        """The group's ticks since it began, and the alerts of this run."""
        counted = self.collection.status.counts()
        counted["alerts"] = self.collection.audience.alerts
        return {name: counted[name] for name in COUNTED}

    async def run(self, stop: asyncio.Event, on_start: Callable[[], None]) -> None:
        with self._config.cluster.explained():
            stored = await asyncio.to_thread(self._open)
            if self.notifier:
                self._mirror = Mirror(self.notifier.outbox, stored)
                self.notifier.take_over()
                self._couriers = Couriers(self.notifier)
            self.collection.watchlist.partitions = self._config.partitions
            self._recall()
            on_start()
            with closing(self._consumer):
                await self._read_until(stop)
            if self._couriers:
                await self._couriers.finish(self._save, _LAST_SECONDS)
            await self._save()

    def _open(self) -> dict[str, bytes]:
        """Shut out any other collector of this name, and read the status. Returns what that one left."""
        config = self._config
        self._own.take_over()
        self._consumer = config.cluster.consumer(enable_partition_eof=True)
        self._consumer.assign([TopicPartition(config.status, 0, library.OFFSET_BEGINNING)])
        stored: dict[str, bytes] = {}
        while stored.get("opened") != self._own.mark:
            message = self._consumer.poll(WAIT_SECONDS / 2)
            if message is None:
                log.warning("Waiting for a transaction that is open in %s; that can take a minute.", config.status)
                message = self._consumer.poll(9 * WAIT_SECONDS)
            if message is None:
                raise KafkaException(KafkaError(KafkaError.REQUEST_TIMED_OUT))
            if is_message(message):
                key = self._take_status(message)
                if key.startswith(self._own.prefix):
                    stored[key.removeprefix(self._own.prefix)] = message.value()
        self._offsets = json.loads(stored.get("offsets") or "{}")
        numbers = range(config.cluster.partitions(config.events)[config.events])
        self._earlier = self._read_earlier([self._read_events_of(number) for number in numbers])
        self._earlier_alerts = max(int(stored.get("alerts") or 0), sum(map(is_alert, self._earlier)))
        return {key: value for key, value in stored.items() if value}

    def _read_events_of(self, partition: int) -> Any:
        """Returns where to read those from that an earlier run has dealt with."""
        cluster = self._config.cluster
        topic = self._config.events
        oldest, newest = self._consumer.get_watermark_offsets(TopicPartition(topic, partition), WAIT_SECONDS)
        start = self._offsets.setdefault(str(partition), newest if cluster.starts_at_end else oldest)
        # The last event that was read is followed by the mark that ends its transaction.
        if start + 1 < oldest and "deleted" not in cluster.skips:
            raise Deleted(topic, partition)
        self._consumer.incremental_assign([TopicPartition(topic, partition, max(start, oldest))])
        return TopicPartition(topic, partition, max(start - _RECALLED, oldest))

    def _read_earlier(self, firsts: list[Any]) -> list[Record]:
        """All before any new one, so that the page can have them in order of time."""
        unread = {each.partition: each for each in firsts if each.offset < self._offsets[str(each.partition)]}
        earlier = []
        with closing(self._config.cluster.consumer(enable_partition_eof=True)) as consumer:
            consumer.assign(list(unread.values()))
            while unread and (messages := fetch(consumer, 2000, WAIT_SECONDS)):
                for message in messages:
                    if not is_message(message):
                        unread.pop(message.partition() if end_in(message) is not None else None, None)
                    elif message.offset() < self._offsets[str(message.partition())]:
                        check_stamp(message)
                        earlier.append(json.loads(message.value()))
                    else:
                        unread.pop(message.partition(), None)
        return earlier

    def _recall(self) -> None:
        earlier, self._earlier = self._earlier, []
        self.collection.recall(earlier)
        earlier.sort(key=lambda record: parse_time(record.get("time") or 0))
        for recall in self.recallers:
            recall(earlier)

    async def _read_until(self, stop: asyncio.Event) -> None:
        saving = asyncio.create_task(self._keep_saving(stop))
        looking = asyncio.create_task(self._keep_looking())
        try:
            while not (stop.is_set() or saving.done() or looking.done()):
                self._take(await asyncio.to_thread(fetch, self._consumer, 2000, 0.1))
                while self.collection.audience.screen.is_behind and not stop.is_set():
                    await asyncio.sleep(0.02)
        finally:
            stop.set()
            looking.cancel()
            with suppress(asyncio.CancelledError):
                await looking
            await saving

    def _take_status(self, message: Any) -> str:
        """Returns its key."""
        check_stamp(message)
        key = message.key().decode()
        _, milliseconds = message.timestamp()
        self.collection.take_status(key, message.value(), milliseconds / 1000)
        return key

    def _take(self, messages: list[Any]) -> None:
        """The offsets move on only once the events are taken, since they are saved after an error too."""
        offsets = dict(self._offsets)
        new: list[Record] = []
        statuses = []
        for message in messages:
            partition = str(message.partition())
            if not is_message(message):
                if message.topic() == self._config.events and (end := end_in(message)):
                    offsets[partition] = max(offsets[partition], end)
                continue
            if message.topic() == self._config.status:
                self._stop_if_replaced(message)
                statuses.append(message)
                continue
            check_stamp(message)
            offsets[partition] = message.offset() + 1
            new.append(json.loads(message.value()))
        self.collection.take_events(new)
        self._offsets = offsets
        for message in statuses:  # After the events, whose prices are older.
            self._take_status(message)

    def _stop_if_replaced(self, status: Any) -> None:
        if status.key().decode() == f"{self._own.prefix}opened" and status.value() != self._own.mark:
            self._own.is_replaced = True
            self._allow_sending(False)
            raise Replaced

    def _allow_sending(self, is_allowed: bool) -> None:
        if self._couriers and is_allowed and not self._own.is_replaced:
            self._couriers.may_send.set()
        elif self._couriers:
            self._couriers.may_send.clear()

    async def _keep_looking(self) -> None:
        """Apart from the saving, which waits for a broker that is away."""
        while True:
            try:
                await asyncio.to_thread(self._config.cluster.partitions, self._config.status, _HEALTH_SECONDS)
                self.collection.watchlist.broker_trouble = None
                orphans = self.collection.watchlist.orphans()
                self.collection.status.extents = await asyncio.to_thread(self._extents_of, orphans)
            except Reconnect as cause:
                self.collection.watchlist.broker_trouble = str(cause)
            self.collection.look_at_health(self._config.partitions)
            await asyncio.sleep(_HEALTH_SECONDS)

    def _extents_of(self, partitions: list[str]) -> dict[str, tuple[int, int]]:
        """As far as the broker lets a collector know."""
        from confluent_kafka.admin import OffsetSpec

        places = {name: TopicPartition(name.rpartition("/")[0], int(name.rpartition("/")[2])) for name in partitions}
        with suppress(KafkaException, TimeoutError):
            if places:
                admin = self._config.cluster.admin
                specs = OffsetSpec.earliest(), OffsetSpec.latest()
                oldest, ends = (admin.list_offsets(dict.fromkeys(places.values(), spec)) for spec in specs)
                return {
                    name: (oldest[place].result(_HEALTH_SECONDS).offset, ends[place].result(_HEALTH_SECONDS).offset)
                    for name, place in places.items()
                }
        return {}

    async def _keep_saving(self, stop: asyncio.Event) -> None:
        while not stop.is_set():
            await asyncio.sleep(_SAVE_SECONDS)
            if self.notifier:
                self.notifier.look()
            await self._save()

    async def _save(self) -> None:
        """What is queued goes only once it is stored, since only that shows that no other collector will send it."""
        unsaved = self._own.unsaved
        if self.notifier and self._mirror:
            self.notifier.store()
            unsaved.update(self._mirror.changes())
        offsets = json.dumps(self._offsets).encode()
        if offsets != self._saved_offsets:
            unsaved["offsets"] = self._saved_offsets = offsets
            unsaved["alerts"] = b"%d" % self.alerts_in_all
        if unsaved and self.collection.watchlist.broker_trouble:
            return  # People must hear of that, stored or not.
        if unsaved:
            self._allow_sending(False)
            with suppress(Aborted):
                await asyncio.to_thread(self._own.write)
            self._allow_sending(True)


class _OwnKeys:
    """The part of the status topic that belongs to the collector of one name."""

    def __init__(self, config: GroupConfig, name: str) -> None:
        self.prefix = f"collector/{name}/"
        self.unsaved: dict[str, bytes | None] = {}  # None deletes a key.
        self.mark = b"%d" % time.time_ns()  # Once this is read back, so is all that came before it.
        self.is_replaced = False
        self._config = config
        self._writer: Writer | None = None

    def take_over(self) -> None:
        self._commit({"opened": self.mark})

    def write(self) -> None:
        """Writing the same again is harmless, so after an outage a new writer simply goes on."""
        if self.is_replaced:
            raise Replaced
        try:
            self._commit(self.unsaved)
            self.unsaved.clear()
        except (KafkaException, Reconnect) as error:
            if is_fenced(error):
                raise Replaced from None
            if is_refusal(error):
                raise
            log.warning("Cannot store how far this has read (%s); trying again.", error)
            self._writer = None

    def _commit(self, values: dict[str, bytes | None]) -> None:
        if self._writer is None:
            self._writer = Writer(self._config.cluster, f"{self._config.name}/{self.prefix}")
        with self._writer.transaction():
            for key, value in values.items():
                self._writer.write(self._config.status, self.prefix + key, value)
