"""What the members of a group agree on, in a log where the first value given for a key is the one that counts.

That needs no leader: a member appends its value, reads the log to the end, and sees whose came first.
"""

import re
from collections.abc import Iterable
from threading import RLock
from typing import Any

import msgspec
from omslr_connectors.kafka.cluster import WAIT_SECONDS, Cluster, KafkaError, KafkaException, library, produce, refusal
from omslr_connectors.kafka.reading import messages_between
from omslr_connectors.protocol import chunks

from ..errors import RunError, UsageError
from ..saving import Saved
from .group_settings import FORMAT, NEW_GROUP, GroupSettings

STAMP = [("format", b"%d" % FORMAT)]  # The headers of every message.

# Small segments, since only closed ones are compacted.
_LATEST = {"cleanup.policy": "compact", "segment.ms": "600000", "segment.bytes": str(64 << 20)}
_FOR_EVER = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
_MOST_PARTITIONS = 12


def check_stamp(message: Any) -> None:
    if dict(message.headers() or ()).get("format", b"") != STAMP[0][1]:
        raise UsageError(f"{message.topic()} has a message that this release did not write; upgrade stream-omslr")


class GroupConfig:
    """`agreed` has the first value of each key: the settings, each topic's partitions and each symbol's partition."""

    def __init__(self, cluster: Cluster, name: str) -> None:
        if not re.fullmatch(r"[A-Za-z0-9_-][A-Za-z0-9._-]{0,99}", name):
            raise UsageError(f"a group's name has up to 100 letters, digits and ._-, unlike {name!r:.60}")
        self.cluster = cluster
        self.name = cluster.group = name
        self.agreed = Saved()
        self.topics = [f"{name}.{end}" for end in ("charter", "events", "checkpoints", "status")]
        self._own, self.events, self.checkpoints, self.status = self.topics
        self._lock = RLock()
        self._following = library.OFFSET_BEGINNING
        self._producer = cluster.producer(linger_ms=0, message_timeout_ms=int(2000 * WAIT_SECONDS))
        self._consumer = cluster.consumer(enable_partition_eof=True, fetch_wait_max_ms=5)

    def create_topics(self, tick_partitions: int) -> None:
        count = min(max(tick_partitions, 1), _MOST_PARTITIONS)
        self.cluster.create(self.events, count)
        self.checkpoint_partitions = self.cluster.create(self.checkpoints, count, _LATEST)
        for topic, settings in (self.status, _LATEST), (self._own, _FOR_EVER):
            if self.cluster.create(topic, 1, settings) != 1:
                raise UsageError(f"the topic {topic} must have one partition; make it anew, or use another --group")

    def read(self) -> bool:
        """Whether the group exists."""
        with self._lock:
            if not (self.agreed or self.cluster.partitions(self._own)):
                return False
            for message in messages_between(self._consumer, self._own, 0, self._following):
                check_stamp(message)
                if self._following < 0 < message.offset():
                    raise RunError(f"the start of the topic {self._own} has been deleted; {NEW_GROUP}")
                self._following = message.offset() + 1
                for key, value in msgspec.json.decode(message.value()).items():
                    self.agreed.setdefault(key, value)
            return "settings" in self.agreed

    def agree(self, proposed: Saved) -> Saved:
        """The values that stand for these keys, which are those proposed unless others came first."""
        with self._lock:
            if new := [(key, value) for key, value in proposed.items() if key not in self.agreed]:
                self._append(new)
                self.read()
                if any(key not in self.agreed for key, _ in new):
                    raise KafkaException(KafkaError(KafkaError.REQUEST_TIMED_OUT))
            return {key: self.agreed[key] for key in proposed}

    def _append(self, entries: list[tuple[str, Any]]) -> None:
        errors: list[Any] = []
        for some in chunks(entries, 2000):
            value = msgspec.json.encode(dict(some))
            produce(self._producer, self._own, value, headers=STAMP, on_delivery=lambda error, _: errors.append(error))
        self._producer.flush()
        if any(error and error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED for error in errors):
            raise refusal(f"write to the topic {self._own}")

    def join(self, mine: GroupSettings) -> None:
        self.agree({"settings": msgspec.to_builtins(mine)})
        self.settings.check_versions(self.name)
        self.settings.check_same(mine, self.name)

    @property
    def settings(self) -> GroupSettings:
        """Once the group exists."""
        return msgspec.convert(self.agreed["settings"], GroupSettings)

    @property
    def partitions(self) -> list[str]:
        """The names of those of the ticks."""
        counts = {key: count for key, count in dict(self.agreed).items() if key.startswith("topic ")}
        return [f"{key.removeprefix('topic ')}/{number}" for key, count in counts.items() for number in range(count)]

    def check_partitions(self, counts: dict[str, int]) -> None:
        agreed = self.agree({f"topic {topic}": count for topic, count in counts.items()})
        for (topic, count), before in zip(counts.items(), agreed.values(), strict=True):
            if count != before:
                raise RunError(
                    f"the topic {topic} had {before} partitions and now has {count}, which moves symbols away from "
                    "their history; publish to a new topic, and start a new --group on it"
                )

    def strays(self, symbols: Iterable[str], partition: str) -> dict[str, str]:
        """Those of these symbols that another partition had first, with that one."""
        homes = self.agree({f"symbol {symbol}": partition for symbol in symbols})
        return {key.removeprefix("symbol "): home for key, home in homes.items() if home != partition}

    def close(self) -> None:
        with self._lock:
            self._consumer.close()
