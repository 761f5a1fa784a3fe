"""Ticks from Kafka, for one process that reads every partition."""

import asyncio
from collections.abc import Callable, Coroutine, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from ..messages import JsonMessages
from ..model import Dropped, Offset, Reconnect, Status, Tick
from ..source import INBOX_LIMIT, Link, Source, log
from .cluster import WAIT_SECONDS, Cluster, KafkaException, TopicPartition, library
from .reading import Deleted, end_in, fetch, is_message, parse

_LOOK_SECONDS = 2.0


class KafkaSource(Source):
    """Ticks from `kafka://HOST:PORT/TOPIC`, from the oldest that are kept. It joins no group."""

    def __init__(
        self,
        url: str,
        protocol: JsonMessages | None = None,
        *,
        symbols: Sequence[str] = (),
        ca_file: str | None = None,
        stale_after: float = 60.0,
        on_status: Callable[[Status], Any] | None = None,
        settings: Mapping[str, str] | None = None,
    ) -> None:
        self._protocol = protocol or JsonMessages(symbols)
        self._protocol.topic_levels = slice(None)
        super().__init__(symbols or self._protocol.symbols, stale_after, on_status)
        self._cluster = Cluster(url, ca_file, ("start", "skip"), settings)
        self._link = Link(f"{self._cluster.name}/{self._cluster.topic}", 0.0)
        self._stored: dict[str, int] | None = None

    def keep_offsets(self, stored: dict[str, int]) -> None:
        self._stored = stored

    def _readers(self) -> list[Coroutine[Any, Any, None]]:
        return [self._run()]

    async def _run(self) -> None:
        topics = await asyncio.to_thread(self._cluster.reach)
        if not topics:
            log.warning("There is no topic %s yet; waiting for it.", self._cluster.topic)
        # So that it is closed after its last call.
        consumer = self._cluster.consumer(enable_partition_eof=True)
        thread = ThreadPoolExecutor(1)
        tasks = [asyncio.create_task(job) for job in (self._follow(consumer, topics), self._read(consumer, thread))]
        try:
            with self._cluster.explained():
                await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()
            thread.submit(consumer.close)
            thread.shutdown()

    async def _follow(self, consumer: Any, topics: dict[str, int]) -> None:
        """Take in new topics and partitions. Asking for them also shows whether the cluster is there."""
        known = set[tuple[str, int]]()
        at_end = self._cluster.starts_at_end
        while True:
            for topic, partition in sorted({(t, p) for t, count in topics.items() for p in range(count)} - known):
                name = f"{topic}/{partition}"
                start = library.OFFSET_BEGINNING
                if self._stored and name in self._stored:
                    start = self._stored[name]
                elif at_end and not self._stored:
                    place = TopicPartition(topic, partition)
                    _, start = await asyncio.to_thread(consumer.get_watermark_offsets, place, WAIT_SECONDS)
                    if self._stored is not None:
                        self._put(Offset(name, start))
                consumer.incremental_assign([TopicPartition(topic, partition, start)])
                known.add((topic, partition))
            at_end = False
            self._subscribed(self._link)
            topics = await self._topics_again(_LOOK_SECONDS if known else _LOOK_SECONDS / 8)

    async def _topics_again(self, pause: float) -> dict[str, int]:
        while True:
            await asyncio.sleep(pause)
            try:
                return await asyncio.to_thread(self._cluster.partitions, None, _LOOK_SECONDS)
            except Reconnect as cause:
                if self._link.connected:
                    self._link.connected = False
                    self._report(self._link, "disconnected", f"{self._link.name}: {cause}")

    async def _read(self, consumer: Any, thread: ThreadPoolExecutor) -> None:
        while True:
            await self._wait_for_room()
            for message in await asyncio.get_running_loop().run_in_executor(thread, fetch, consumer, INBOX_LIMIT, 0.2):
                try:
                    if is_message(message):
                        self._receive(message)
                    elif self._stored is not None and (end := end_in(message)):
                        self._put(Offset(f"{message.topic()}/{message.partition()}", end))
                except Deleted as error:
                    self._pass_over(consumer, error)

    def _receive(self, message: Any) -> None:
        for item in parse(self._protocol, message, self.needs_times):
            if isinstance(item, Tick | Dropped):
                self._put(item)
        if self._stored is not None:
            self._put(Offset(f"{message.topic()}/{message.partition()}", message.offset() + 1))

    def _pass_over(self, consumer: Any, deleted: Deleted) -> None:
        if "deleted" not in self._cluster.skips:
            raise deleted
        self._warn_of_loss(self._link, "deleted messages of {}, partition {}, were passed over".format(*deleted.place))
        with suppress(KafkaException):
            consumer.incremental_unassign([TopicPartition(*deleted.place)])
        consumer.incremental_assign([TopicPartition(*deleted.place, library.OFFSET_BEGINNING)])
