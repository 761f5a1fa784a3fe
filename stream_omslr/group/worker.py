"""One worker of a group. Kafka says which partitions it has, and notices when it dies."""

import logging
import os
import socket
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from threading import Event
from typing import Any, NamedTuple

from omslr_connectors.kafka.cluster import WAIT_SECONDS, Cluster, KafkaError, KafkaException, TopicPartition, library
from omslr_connectors.kafka.reading import Deleted, end_in, is_message
from omslr_connectors.model import Reconnect

from ..clock import WallClock
from ..errors import RunError
from ..report import Record
from ..report.records import is_alert
from ..report.wording import listed
from .group_config import GroupConfig
from .group_settings import GroupSettings
from .partition_log import PartitionLog
from .partition_owner import HEARTBEAT_SECONDS, Parcel
from .transactions import Aborted, is_refusal

log = logging.getLogger("stream_omslr")

Place = tuple[str, int]
_BATCH_MESSAGES = 8000
_POLL_SECONDS = 0.05
_JUNK_SECONDS = 10.0
_TROUBLE_SECONDS = 60.0  # Between warnings.
_LEAST_POLL_MILLISECONDS = 30_000
COUNTED = ("ticks", "duplicates", "rejected", "late", "ignored", "alerts")


class _Sending(NamedTuple):
    parcel: Parcel
    counts: Counter[str]  # Of the messages that it commits.
    job: Future[None]
    began: float


class Troubles:
    """Since when each partition has failed to load or to commit. A rebalance brings some for a moment."""

    def __init__(self) -> None:
        self._since: dict[Place, float] = {}
        self._said_at = -_TROUBLE_SECONDS

    def __bool__(self) -> bool:
        return any(time.monotonic() - since >= WAIT_SECONDS for since in list(self._since.values()))

    def note(self, place: Place, began: float, error: Exception) -> None:
        self._since.setdefault(place, began)
        if self and time.monotonic() - self._said_at > _TROUBLE_SECONDS:
            self._said_at = time.monotonic()
            cause = error.args[0].str() if isinstance(error, KafkaException) else str(error) or "it is aborted"
            log.warning("Cannot commit %s: %s. Trying again.", listed(list(map(_name_of, self._since))), cause)

    def clear(self, place: Place) -> None:
        self._since.pop(place, None)


def _name_of(place: Place) -> str:
    topic, partition = place
    return f"{topic}/{partition}"


class TopicWatch:
    """Asks the cluster for the topics now and then, on another thread, and so knows whether it is there."""

    def __init__(self, config: GroupConfig, pool: ThreadPoolExecutor, stop: Event) -> None:
        self._config = config
        self._pool = pool
        self._stop = stop
        self._topics: list[str] = []
        self._is_connected = False
        self._answered_at = 0.0
        self._asking: Future[list[str] | None] | None = None

    @property
    def is_live(self) -> bool:
        is_stuck = time.monotonic() - self._answered_at > 15 * HEARTBEAT_SECONDS
        return self._is_connected and not is_stuck

    def changed_topics(self) -> list[str] | None:
        """Those to read, if an answer has come and they are not the same as before."""
        if self._asking is None:
            self._asking = self._pool.submit(self._ask, 0.0)
        if not self._asking.done():
            return None
        topics = self._asking.result()
        self._is_connected = topics is not None
        self._answered_at = time.monotonic()
        is_changed = bool(topics) and topics != self._topics
        self._topics = topics or self._topics
        self._asking = self._pool.submit(self._ask, HEARTBEAT_SECONDS if self._topics else 0.2)
        return topics if is_changed else None

    def _ask(self, pause: float) -> list[str] | None:
        """None if the cluster is away."""
        if self._stop.wait(pause):
            return None
        cluster = self._config.cluster
        try:
            found = cluster.partitions(seconds=HEARTBEAT_SECONDS)
            found = {topic: count for topic, count in found.items() if topic not in self._config.topics}
            self._config.check_partitions(found)
        except (Reconnect, KafkaException) as cause:
            if self._is_connected:
                log.warning("%s: %s; trying again", cluster.name, cause)
            return None
        return list(found)


class Worker:
    """`show` and `counts` get only what is committed. Other threads may read `counts`, `lags` and `feed`."""

    def __init__(
        self, cluster: Cluster, group: str, show: Callable[[list[Record]], Any], max_ticks: int | None, stop: Event
    ) -> None:
        self._config = GroupConfig(cluster, group)
        self._show = show
        self._max_ticks = max_ticks
        self._stop = stop
        self.name = f"{socket.gethostname()}:{os.getpid()}"
        self.counts = Counter(dict.fromkeys(COUNTED, 0))
        self.lags = dict[str, int]()
        self._owned: dict[Place, PartitionLog] = {}
        self._waiting: set[Place] = set()  # Assigned, and yet to be loaded.
        self._loading: dict[Place, Future[PartitionLog]] = {}
        self._sending: dict[Place, _Sending] = {}
        self._uncommitted: dict[Place, Counter[str]] = defaultdict(Counter)
        self._ends: dict[Place, int] = {}  # Those that the messages in hand reach.
        self._troubles = Troubles()
        self._messages: list[Any] = []
        self._is_failing = False
        self._junk_at = -_JUNK_SECONDS
        self._pool = ThreadPoolExecutor(32)
        self._topics = TopicWatch(self._config, self._pool, stop)

    @property
    def feed(self) -> str:
        return "live" if self._topics.is_live and not self._troubles else "down"

    @property
    def symbols(self) -> int:
        return sum(len(each.owner.shard.pipeline.symbols) for each in list(self._owned.values()))

    def run(self, settings: GroupSettings) -> None:
        cluster = self._config.cluster
        timeout = int(1000 * cluster.timeout)
        with cluster.explained(), closing(self._config):
            topics = cluster.reach()
            self._config.create_topics(sum(topics.values()) or 12)
            self._config.join(settings)
            if not topics:
                log.warning("There is no topic %s yet; waiting for it.", cluster.topic)
            timing = {"session_timeout_ms": timeout, "heartbeat_interval_ms": min(timeout // 5, 500)}
            # This also ends a rebalance that waits for members which a restarted broker has failed to forget.
            timing["max_poll_interval_ms"] = max(3 * timeout, _LEAST_POLL_MILLISECONDS)
            self._consumer = cluster.consumer(
                partition_assignment_strategy="cooperative-sticky", enable_partition_eof=True, **timing
            )
            with closing(self._consumer), self._pool:
                try:
                    self._work()
                    self._finish()
                finally:
                    self._is_failing = True

    def _work(self) -> None:
        while not (self._stop.is_set() or self._has_enough()):
            if topics := self._topics.changed_topics():
                self._consumer.subscribe(topics, on_assign=self._accept, on_revoke=self._give_up, on_lost=self._lose)
            self._load()
            self._poll()
            self._take()
            for place in list(self._owned):
                self._send(place)

    def _finish(self) -> None:
        self._take()
        taken = self._taken("ticks")
        self._give_up(None, [TopicPartition(*place) for place in self._owned])
        if left := taken - self.counts["ticks"]:
            raise RunError(f"the last {left:,} ticks could not be committed; the group's next worker takes them again")

    def _taken(self, name: str) -> int:
        """One of the counts, with what is yet to be committed."""
        return self.counts[name] + sum(each[name] for each in self._uncommitted.values())

    def _has_enough(self) -> bool:
        return self._max_ticks is not None and self._taken("ticks") >= self._max_ticks

    def _accept(self, consumer: Any, places: list[Any]) -> None:
        """They are read only once their state is loaded."""
        consumer.incremental_assign([TopicPartition(each.topic, each.partition, library.OFFSET_END) for each in places])
        self._waiting.update((each.topic, each.partition) for each in places)

    def _load(self) -> None:
        """On other threads, so that polling goes on however long it takes."""
        if not self._loading:
            self._loading_since = time.monotonic()
        for place in self._waiting - self._loading.keys():
            self._loading[place] = self._pool.submit(self._open_log, *place)
        if not all(job.done() for job in self._loading.values()):
            return
        jobs = self._loading
        self._loading = {}
        loaded = []
        for place, job in sorted(jobs.items()):
            try:
                self._consumer.seek(TopicPartition(*place, job.result().owner.shard.following))
            except (KafkaException, Reconnect) as error:
                if is_refusal(error):
                    raise
                self._troubles.note(place, self._loading_since, error)
                continue  # The broker is away, or the partition is not ready. The next turn tries again.
            self._owned[place] = job.result()
            self._waiting.remove(place)
            loaded.append(job.result().owner.shard.name)
        if loaded:
            log.warning("Took %s in %.1f s.", listed(loaded), time.monotonic() - self._loading_since)

    def _open_log(self, topic: str, partition: int) -> PartitionLog:
        self._config.check_partitions(self._config.cluster.partitions(topic, HEARTBEAT_SECONDS))
        return PartitionLog(self._config, topic, partition, WallClock())

    def _poll(self) -> None:
        """One at a time, since a change of partitions comes from within a call, and must fall between two messages."""
        poll = self._consumer.poll
        wait = _POLL_SECONDS
        most = min(_BATCH_MESSAGES, (self._max_ticks or 2**62) - self._taken("ticks"))
        for _ in range(most):
            if (message := poll(wait)) is None:
                return
            wait = 0
            try:
                if is_message(message):
                    self._messages.append(message)
                elif (end := end_in(message)) is not None:
                    self._ends[message.topic(), message.partition()] = end
                elif message.error().code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
                    raise KafkaException(message.error())
            except Deleted as deleted:
                self._take()
                self._load_again(deleted.place)  # That names it, or passes over it.

    def _take(self) -> None:
        by_place: dict[Place, list[Any]] = defaultdict(list)
        for message in self._messages:
            by_place[message.topic(), message.partition()].append(message)
        self._messages = []
        for place, own in by_place.items():
            if place not in self._owned:
                continue
            owner = self._owned[place].owner
            try:
                self._count(place, owner.take(own), owner.shard.junk)
            except KafkaException:
                self._load_again(place)
        for place in self._ends.keys() & self._owned.keys():
            self._owned[place].owner.reach(self._ends[place])
        self._ends = {}

    def _count(self, place: Place, counts: Counter[str], junk: str | None) -> None:
        self._uncommitted[place].update(counts)
        if junk and counts["rejected"] and time.monotonic() - self._junk_at > _JUNK_SECONDS:
            self._junk_at = time.monotonic()
            log.warning("Rejected: %s (%d so far)", junk, self._taken("rejected"))

    def _send(self, place: Place, is_last: bool = False) -> None:
        """A partition has one transaction under way at most. What comes meanwhile waits for the next."""
        partition_log = self._owned[place]
        owner = partition_log.owner
        _, newest = self._consumer.get_watermark_offsets(TopicPartition(*place), cached=True) or (0, 0)
        self.lags[owner.shard.name] = max(newest - owner.shard.following, 0)
        aborted = None
        if place in self._sending:
            if not (is_last or self._sending[place].job.done()):
                return
            aborted = self._settle(place)
        if aborted:
            self._start(place, aborted.parcel, aborted.counts)
        elif place in self._owned and (parcel := owner.parcel(self.name, newest, is_last)):
            self._start(place, parcel, self._uncommitted[place].copy())

    def _start(self, place: Place, parcel: Parcel, counts: Counter[str]) -> None:
        # Asked for here, since the consumer makes other threads wait while it calls back, as in a rebalance.
        membership = self._consumer.consumer_group_metadata()
        job = self._pool.submit(self._owned[place].send, parcel, membership)
        self._sending[place] = _Sending(parcel, counts, job, time.monotonic())

    def _settle(self, place: Place) -> _Sending | None:
        """Wait for its transaction. Returns that if it must be sent again, as in a rebalance."""
        sending = self._sending.pop(place)
        try:
            sending.job.result()
        except Aborted as error:
            self._troubles.note(place, sending.began, error)
            return sending
        except (KafkaException, Reconnect) as error:
            if is_refusal(error):
                raise
            self._troubles.note(place, sending.began, error)
            self._load_again(place)
        else:
            self._troubles.clear(place)
            self._uncommitted[place] -= sending.counts
            self.counts.update(sending.counts)
            self.counts["alerts"] += sum(map(is_alert, sending.parcel.events))
            self._show(sending.parcel.events)
        return None

    def _load_again(self, place: Place) -> None:
        if place in self._owned or place in self._waiting:
            self._forget([place])
            self._waiting.add(place)

    def _give_up(self, _: Any, given: list[Any]) -> None:
        """With a checkpoint, so that the next holder has nothing to replay."""
        places = [(each.topic, each.partition) for each in given]
        if not self._is_failing:
            self._take()
            for place in filter(self._owned.__contains__, places):
                self._send(place, is_last=True)
            for place in filter(self._owned.__contains__, places):
                if place in self._sending and self._sending[place].counts != self._uncommitted[place]:
                    self._send(place, is_last=True)  # The one before was an earlier parcel, sent again.
            for place in filter(self._sending.__contains__, places):
                self._settle(place)
        self._lose(None, given)

    def _lose(self, _: Any, lost: list[Any]) -> None:
        places = [(each.topic, each.partition) for each in lost]
        self._forget(places)
        for place in places:
            self._troubles.clear(place)

    def _forget(self, places: Iterable[Place]) -> None:
        for place in places:
            self._uncommitted.pop(place, None)
            self._owned.pop(place, None)
            self._ends.pop(place, None)
            self._sending.pop(place, None)
            self._loading.pop(place, None)
            self._waiting.discard(place)
            self.lags.pop(_name_of(place), None)
