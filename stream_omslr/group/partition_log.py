"""What Kafka keeps of one partition's work: its offset, its checkpoint, its events and its status."""

import json
import zlib
from contextlib import closing, suppress
from typing import Any

import msgspec
from omslr_connectors.kafka.cluster import WAIT_SECONDS, KafkaError, KafkaException, TopicPartition
from omslr_connectors.kafka.reading import Deleted, messages_between

from ..clock import WallClock
from ..errors import RunError, UsageError
from .group_config import GroupConfig
from .group_settings import FORMAT, NEW_GROUP
from .partition_owner import Parcel, PartitionOwner
from .shard import Checkpoint, Shard
from .transactions import Writer


class PartitionLog:
    """Making one shuts the last owner out, and gives a new `owner` that goes on from that one's last commit."""

    def __init__(self, config: GroupConfig, topic: str, partition: int, clock: WallClock) -> None:
        cluster = config.cluster
        self._config = config
        self._shard = shard = Shard(config.settings, topic, partition)
        self._writer = Writer(cluster, f"{config.name}/{shard.name}")
        # Making the writer has ended the last owner's transaction, so this is its last word.
        stored, oldest, newest = cluster.progress(topic, partition)
        if stored.offset < 0:
            self._check_not_begun()
            told = newest if cluster.starts_at_end else oldest
            self._checkpoint = Checkpoint(told)
        else:
            told = min(stored.offset, newest)
            self._checkpoint = self._checkpoint_in(stored.metadata)
        has_lost_ticks = self._checkpoint.offset < oldest or stored.offset > newest
        if has_lost_ticks and "deleted" not in cluster.skips:
            raise Deleted(topic, partition)
        restore(shard, config, self._checkpoint)
        self.owner = PartitionOwner(shard, told, clock, config.strays, "strays" in cluster.skips)
        if has_lost_ticks:
            self.owner.pass_over(oldest)

    def _check_not_begun(self) -> None:
        if self._config.read() and f"begun {self._shard.name}" in self._config.agreed:
            raise RunError(
                f"the broker has forgotten how far the group had read, as it does a week after its last "
                f"worker; {NEW_GROUP}"
            )

    def _checkpoint_in(self, metadata: str | None) -> Checkpoint:
        group = self._config.name
        try:
            checkpoint = msgspec.json.decode(metadata or "", type=Checkpoint)
        except msgspec.MsgspecError:
            raise UsageError(f"another program has set the offsets of the group {group}; {NEW_GROUP}") from None
        if checkpoint.format != FORMAT:
            raise UsageError(f"the group {group} was written by a newer release; upgrade stream-omslr")
        return checkpoint

    def send(self, parcel: Parcel, membership: Any) -> None:
        """In one transaction. It runs on another thread, while more ticks are taken."""
        config = self._config
        shard = self._shard
        writer = self._writer
        with writer.transaction():
            for record in parcel.events:
                writer.write(config.events, record["symbol"], json.dumps(record).encode())
            for key, value in parcel.status.items():
                writer.write(config.status, key, value)
            checkpoint = self._write_chunks(parcel) if parcel.chunks else self._checkpoint
            metadata = msgspec.json.encode(checkpoint).decode()
            place = TopicPartition(shard.topic, shard.partition, parcel.offset, metadata)
            writer.producer.send_offsets_to_transaction([place], membership, WAIT_SECONDS)
        self._checkpoint = checkpoint
        config.agree({f"begun {shard.name}": True})

    def _write_chunks(self, parcel: Parcel) -> Checkpoint:
        name = self._shard.name
        home = zlib.crc32(name.encode()) % self._config.checkpoint_partitions
        offsets: list[int] = []

        def note_offset(_error: Any, message: Any) -> None:
            offsets.append(message.offset())

        for number, chunk in enumerate(parcel.chunks):
            key = f"{name}/{number}"
            self._writer.write(self._config.checkpoints, key, chunk, partition=home, on_delivery=note_offset)
        if self._writer.producer.flush(2 * WAIT_SECONDS) or None in offsets:
            raise KafkaException(KafkaError(KafkaError.REQUEST_TIMED_OUT))
        return Checkpoint(parcel.offset, home, min(offsets), max(offsets), len(parcel.chunks))


def restore(shard: Shard, config: GroupConfig, checkpoint: Checkpoint, only: str | None = None) -> None:
    chunks = _stored_chunks(config, shard.name, checkpoint) if checkpoint.chunks else []
    if len(chunks) != checkpoint.chunks:
        raise RunError(
            f"the checkpoint of {shard.name} has been deleted from {config.checkpoints}, which must be "
            f"compacted and not expire; {NEW_GROUP}"
        )
    shard.restore(checkpoint.offset, chunks, only)


def _stored_chunks(config: GroupConfig, name: str, place: Checkpoint) -> list[bytes]:
    """These are known to be committed, so another worker's open transaction need not hold them up."""
    reader = config.cluster.consumer(enable_partition_eof=True, isolation_level="read_uncommitted")
    chunks = []
    with closing(reader), suppress(Deleted):
        for message in messages_between(reader, config.checkpoints, place.partition, place.first, place.last + 1):
            if message.key().decode().rpartition("/")[0] == name and message.value():
                chunks.append(message.value())
    return chunks
