"""Ticks into a Kafka topic, keyed by symbol."""

import asyncio
from collections.abc import AsyncIterator, Mapping
from typing import Any

from ..errors import UsageError
from ..messages import plain_message
from ..model import FeedError, Tick
from ..source import log
from .cluster import Cluster, KafkaError, produce, refusal

USUAL_PARTITIONS = 12
_LAST_SECONDS = 5.0


async def publish(
    url: str, ticks: AsyncIterator[Tick], ca_file: str | None, partitions: int | None, settings: Mapping[str, str]
) -> None:
    """It waits out a broker that is away for up to five minutes, and keeps each symbol's order."""
    cluster = Cluster(url, ca_file, settings=settings)
    failures = list[Any]()
    if "*" in cluster.topic:
        raise UsageError("ticks go into one topic; name it with no *")
    with cluster.explained():
        await asyncio.to_thread(cluster.reach)
        count = await asyncio.to_thread(cluster.create, cluster.topic, partitions or USUAL_PARTITIONS)
        if partitions not in (None, count):
            raise UsageError(f"the topic {cluster.topic} exists with {count} partitions; drop --partitions")
        producer = cluster.producer(delivery_report_only_error=True, on_delivery=lambda e, _: failures.append(e))

        async def until_at_most(waiting: int) -> None:
            while (producer.poll(0), len(producer))[1] > waiting and not failures:
                await asyncio.sleep(0.01)
            if failures and failures[0].code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise refusal(f"write to the topic {cluster.topic}")
            if failures:
                raise FeedError(f"cannot publish to {cluster.name}: {failures[0].str()}")

        try:
            async for tick in ticks:
                produce(producer, cluster.topic, plain_message(tick), tick.symbol)
                await until_at_most(50_000)
            await until_at_most(0)
        finally:
            if left := producer.flush(_LAST_SECONDS):
                log.warning("%s ticks had not reached the broker.", f"{left:,}")
