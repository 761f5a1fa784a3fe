"""The address of a Kafka cluster, and clients for it."""

import atexit
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from fnmatch import fnmatchcase
from typing import Any
from urllib.parse import parse_qsl, unquote
from weakref import WeakSet

from ..errors import UsageError
from ..extras import require_extra
from ..model import MAX_MESSAGE_BYTES, FeedError, Reconnect
from ..secrets import redact
from .settings import LOGIN, security, users_settings

library = require_extra("confluent_kafka", "kafka", "Kafka")
admin = require_extra("confluent_kafka.admin", "kafka", "Kafka")
KafkaError = library.KafkaError
KafkaException = library.KafkaException
TopicPartition = library.TopicPartition

WAIT_SECONDS = 10.0
_FORM = re.compile(r"(kafkas?)://([\w.:,\[\]-]+)/([A-Za-z0-9._*-]{1,200})(?:\?(.*))?")
_CHOICES = {"start": ("earliest", "latest"), "skip": ("deleted", "strays")}
_RIGHTS = "docs/reference/cluster.md lists the rights that are needed"
_REFUSED = {
    KafkaError.TOPIC_AUTHORIZATION_FAILED: "use a topic",
    KafkaError.GROUP_AUTHORIZATION_FAILED: "use the group {group}",
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED: "use the transactional ids that begin with {group}/",
    KafkaError.CLUSTER_AUTHORIZATION_FAILED: "write to any topic",
}


class Cluster:
    """`kafka://HOST:PORT[,HOST:PORT...]/TOPIC`, or `kafkas://` for TLS. `*` in the topic stands for any text.

    `options` names those of the query that the caller honours. The login comes from the environment.
    `settings` are the user's own, for librdkafka.
    """

    def __init__(
        self,
        url: str,
        ca_file: str | None = None,
        options: tuple[str, ...] = (),
        settings: Mapping[str, str] | None = None,
    ) -> None:
        if not (found := _FORM.fullmatch(unquote(url))):
            raise UsageError(
                "that is not a Kafka address; write kafka://HOST:PORT/TOPIC, with letters, digits and ._- in the "
                f"topic, and any login in {' and '.join(LOGIN)}"
            )
        scheme, hosts, self.topic, query = found.groups()
        self.name = f"{scheme}://{hosts}"
        self.group = "stream-omslr"  # Every consumer names one to the broker, even if it joins none.
        self._settings = users_settings(settings or {}, scheme == "kafkas")
        self._trouble = list[Any]()
        self.starts_at_end = False
        self.skips = set[str]()
        self.timeout = WAIT_SECONDS
        for name, value in parse_qsl(query or "", keep_blank_values=True):
            self._take_option(name, value, options)
        self._config = {"bootstrap.servers": hosts, "client.id": "stream-omslr", "log_level": 0}
        self._config["log.queue"] = True  # Nobody reads it, which keeps even "fatal" fencing off standard error.
        self._config |= {"enable.metrics.push": False, "allow.auto.create.topics": False}
        self._config |= {"reconnect.backoff.max.ms": 1000, **security(scheme == "kafkas", ca_file)}
        self.admin = self._client(admin.AdminClient, {"error_cb": self._trouble.append})
        _clusters.add(self)

    def _client(self, kind: Any, config: dict[str, Any]) -> Any:
        try:
            return kind(self._config | config | self._settings)
        except (KafkaException, TypeError, ValueError) as error:
            if not self._settings:
                raise
            cause = error.args[0].str() if isinstance(error, KafkaException) else error
            raise UsageError(redact(f"librdkafka refuses a --kafka-option: {cause}")) from None

    def _take_option(self, name: str, value: str, options: tuple[str, ...]) -> None:
        if name not in options:
            raise UsageError(f"this Kafka address takes {' and '.join(options) or 'nothing'} after ?, not {name!r:.40}")
        if name == "timeout":
            if not (value.isascii() and value.isdecimal() and 1 <= int(value[:9]) <= 300):
                raise UsageError("timeout= in a Kafka address takes whole seconds, from 1 to 300")
            self.timeout = float(value)
        elif not set(value.split(",")) <= set(_CHOICES[name]):
            raise UsageError(f"{name}= in a Kafka address takes {' or '.join(_CHOICES[name])}, not {value!r:.40}")
        elif name == "start":
            self.starts_at_end = value == "latest"
        else:
            self.skips.update(value.split(","))

    def consumer(self, **more: Any) -> Any:
        """It commits nothing by itself, and never passes over deleted messages in silence. Write `.` as `_`."""
        config = {"group.id": self.group, "enable.auto.commit": False, "auto.offset.reset": "error"}
        config |= {"fetch.wait.max.ms": 100, "queued.max.messages.kbytes": 16_384, "fetch.queue.backoff.ms": 10}
        return self._client(library.Consumer, config | _dotted(more))

    def producer(self, **more: Any) -> Any:
        # Java's partitioner, so that a symbol goes to the partition where other programs send it.
        config = {"enable.idempotence": True, "partitioner": "murmur2_random", "compression.type": "zstd"}
        config |= {"compression.level": 1, "message.max.bytes": MAX_MESSAGE_BYTES, "retry.backoff.ms": 20}
        return self._client(library.Producer, config | _dotted(more))

    def partitions(self, pattern: str | None = None, seconds: float = WAIT_SECONDS) -> dict[str, int]:
        """Of each topic that matches. It raises `Reconnect` if no broker answers, and `FeedError` if one refuses."""
        pattern, deadline = pattern or self.topic, time.monotonic() + seconds
        while True:
            try:
                topics = self.admin.list_topics(None if "*" in pattern else pattern, timeout=1.0).topics
                break
            except KafkaException:
                self.admin.poll(0)
                self._raise_refusal()
                if time.monotonic() > deadline:
                    cause = self._trouble[0].str() if self._trouble else "no answer"
                    self._trouble.clear()
                    raise Reconnect(redact(cause)) from None
        self.admin.poll(0)
        self._trouble.clear()
        if any(each.error and each.error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED for each in topics.values()):
            raise refusal(f"use the topic {pattern}")
        found = {name: len(each.partitions) for name, each in sorted(topics.items()) if each.partitions}
        return {name: count for name, count in found.items() if fnmatchcase(name, pattern) and name[:2] != "__"}

    def _raise_refusal(self) -> None:
        for error in self._trouble:
            text = redact(error.str())
            if error.code() == KafkaError._AUTHENTICATION and "transport failure" not in text:  # noqa: SLF001
                raise FeedError(f"{self.name} refused the login ({text}); check {' and '.join(LOGIN)}")
            if "certificate verify failed" in text:
                raise FeedError(f"the certificate of {self.name} is not trusted; for a private CA, pass --ca-file")

    def reach(self, topic: str | None = None) -> dict[str, int]:
        """The first contact, where silence is a mistake in the address."""
        try:
            return self.partitions(topic, WAIT_SECONDS / 2)
        except Reconnect as cause:
            raise FeedError(
                f"no Kafka broker answers at {self.name} ({cause}); check the address, whether it needs kafkas:// or a "
                "login, and that the broker runs"
            ) from None

    def create(self, topic: str, partitions: int, config: dict[str, str] | None = None) -> int:
        """Unless it exists. Returns the partitions that it has."""
        deadline = time.monotonic() + 3 * WAIT_SECONDS
        while not (found := self.partitions(topic)):
            try:
                self.admin.create_topics([admin.NewTopic(topic, partitions, config=config or {})])[topic].result()
            except KafkaException as error:
                if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS or time.monotonic() > deadline:
                    settings = "".join(f", {name}={value}" for name, value in (config or {}).items())
                    raise FeedError(
                        f"cannot create the topic {topic} ({error.args[0].str()}); "
                        f"create it by hand, with partitions={partitions}{settings}"
                    ) from None
                time.sleep(0.05)
        return found[topic]

    def progress(self, topic: str, partition: int) -> tuple[Any, int, int]:
        """The group's offset with its metadata, and the partition's first and last offset.

        It waits for no open transaction: a broker that was killed can be left believing in one until the next commit.
        """
        place = TopicPartition(topic, partition)
        with closing(self.consumer(isolation_level="read_uncommitted")) as consumer:
            ends = consumer.get_watermark_offsets(place, WAIT_SECONDS)
            (stored,) = consumer.committed([place], WAIT_SECONDS)
        if stored.error or not ends:
            raise KafkaException(stored.error or KafkaError(KafkaError.REQUEST_TIMED_OUT))
        return stored, *ends

    @contextmanager
    def explained(self) -> Iterator[None]:
        try:
            yield
        except (KafkaException, Reconnect) as error:
            raise self._explanation(error) from None
        except SystemError as error:  # A fatal error comes so, if the library calls back after it.
            if not isinstance(error.__cause__, KafkaException):
                raise
            raise self._explanation(error.__cause__) from None

    def _explanation(self, error: Exception) -> FeedError:
        cause = redact(error.args[0].str() if isinstance(error, KafkaException) else str(error))
        if isinstance(error, KafkaException) and (what := _REFUSED.get(error.args[0].code())):
            return refusal(f"{what.format(group=self.group)} ({cause})")
        return FeedError(f"{self.name}: {cause}; what was committed is intact, so start again")


def produce(producer: Any, *arguments: Any, **more: Any) -> None:
    try:
        producer.produce(*arguments, **more)
    except KafkaException:
        producer.poll(0)  # After a fatal error, only this says what it was.
        raise


def refusal(what: str) -> FeedError:
    return FeedError(f"the broker does not let this login {what}; {_RIGHTS}")


_clusters = WeakSet[Cluster]()


@atexit.register
def _end_clients() -> None:
    """A client that is still trying a TLS handshake when OpenSSL cleans up at the exit crashes the process."""
    for cluster in _clusters:
        del cluster.admin


def _dotted(options: dict[str, Any]) -> dict[str, Any]:
    return {name if name == "on_delivery" else name.replace("_", "."): value for name, value in options.items()}
