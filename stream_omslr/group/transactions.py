"""Writing to Kafka all or nothing, as the only writer under a name."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from omslr_connectors.kafka.cluster import WAIT_SECONDS, Cluster, KafkaError, KafkaException, refusal
from omslr_connectors.model import Reconnect

from .group_config import STAMP

_LONGEST_SECONDS = 60
_NO_TRANSACTION = (
    "no transaction can be started. Unless the broker is away, it may have fewer nodes than its "
    "transaction.state.log.replication.factor, or be a service with no transactions"
)
_FENCED = (KafkaError._FENCED, KafkaError.PRODUCER_FENCED, KafkaError.INVALID_PRODUCER_EPOCH)  # noqa: SLF001
_REFUSALS = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.MSG_SIZE_TOO_LARGE,
)


class Aborted(Exception):
    """Nothing was written, and the same may be tried again."""


def is_refusal(error: Exception) -> bool:
    return isinstance(error, KafkaException) and error.args[0].code() in _REFUSALS


def is_fenced(error: Exception) -> bool:
    return isinstance(error, KafkaException) and error.args[0].code() in _FENCED


class Writer:
    """Making one ends whatever the last writer of this name had begun, and shuts that writer out.

    After a `KafkaException` it is not known what was written: make a new one, and read that.
    """

    def __init__(self, cluster: Cluster, name: str) -> None:
        self._topics: set[str] = set()
        self.producer = cluster.producer(transactional_id=name, transaction_timeout_ms=1000 * _LONGEST_SECONDS)
        try:
            self.producer.init_transactions(WAIT_SECONDS)
        except KafkaException as error:
            if not error.args[0].retriable():
                raise
            raise Reconnect(_NO_TRANSACTION) from None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        try:
            self.producer.begin_transaction()
            yield
            self.producer.commit_transaction(2 * WAIT_SECONDS)
        except KafkaException as error:
            if error.args[0].code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise refusal(f"write to all of {', '.join(sorted(self._topics))}") from None
            if is_refusal(error) or not error.args[0].txn_requires_abort():
                raise
            self.producer.abort_transaction(WAIT_SECONDS)
            raise Aborted from None

    def write(self, topic: str, key: str | None, value: bytes | None, **more: Any) -> None:
        self._topics.add(topic)
        while True:
            try:
                return self.producer.produce(topic, value, key, headers=STAMP, **more)
            except BufferError:
                self.producer.poll(0.05)
