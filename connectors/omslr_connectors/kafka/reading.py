"""From Kafka's messages to ticks."""

from collections.abc import Iterator
from typing import Any

from msgspec.structs import replace

from ..messages import JsonMessages
from ..model import LATEST, Dropped, FeedError, Parsed, Tick
from .cluster import WAIT_SECONDS, KafkaError, KafkaException, TopicPartition, refusal


class Deleted(FeedError):
    def __init__(self, topic: str, partition: int) -> None:
        self.place = topic, partition
        super().__init__(
            f"messages of {topic}, partition {partition}, were deleted before they were read: retention has passed, or "
            "the topic was made anew. To go on without them, add ?skip=deleted to the address"
        )


def fetch(consumer: Any, most: int, seconds: float) -> list[Any]:
    """Waits only for the first message, where `consume` would wait until it had them all."""
    return [first, *consumer.consume(most, 0)] if (first := consumer.poll(seconds)) is not None else []


def is_message(message: Any) -> bool:
    """Raises the errors that the client will not get over by itself. A reader needs no right to its group."""
    if (error := message.error()) is None:
        return True
    if error.code() == KafkaError._AUTO_OFFSET_RESET:  # noqa: SLF001
        raise Deleted(message.topic(), message.partition())
    if error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
        raise refusal(f"read {f'the topic {message.topic()}' if message.topic() else error.str()}")
    if error.fatal() or error.code() == KafkaError.INVALID_SESSION_TIMEOUT:
        raise FeedError(f"the broker refuses us: {error.str()}")
    return False


def end_in(message: Any) -> int | None:
    """The offset that it reports as its partition's end. That lies past the mark which ends a transaction."""
    error = message.error()
    return message.offset() if error and error.code() == KafkaError._PARTITION_EOF else None  # noqa: SLF001


def parse(protocol: JsonMessages, message: Any, needs_times: bool) -> list[Parsed]:
    """The key, or else the topic, stands in for a missing symbol, and Kafka's own stamp for a time that is needed."""
    key = message.key()
    value = message.value()
    items = protocol.parse(value, key.decode(errors="replace") if key else message.topic()) if value else []
    if needs_times and any(type(item) is Tick and item.time is None for item in items):
        time = max(message.timestamp()[1], 0) * 10**6
        junk = Dropped(f"Kafka's stamp {time // 10**6} is no time in milliseconds") if time > LATEST else None
        return [
            junk or replace(item, time=time) if type(item) is Tick and item.time is None else item for item in items
        ]
    return items


def messages_between(consumer: Any, topic: str, partition: int, first: int, stop: int | None = None) -> Iterator[Any]:
    """Up to `stop`, or to the end. The consumer must report ends, and gives up if the broker is silent."""
    consumer.assign([TopicPartition(topic, partition, first)])
    try:
        while stop is None or first < stop:
            if (message := consumer.poll(2 * WAIT_SECONDS)) is None:
                raise KafkaException(KafkaError(KafkaError._TIMED_OUT))  # noqa: SLF001
            if is_message(message):
                if stop is None or message.offset() < stop:
                    yield message
                first = max(first, message.offset() + 1)
            elif end_in(message) is not None:
                return
    finally:
        consumer.unassign()
