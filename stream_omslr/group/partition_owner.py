"""A worker's hold on one partition.

Events, a checkpoint now and then, and the offset that they reach are one transaction. The next holder shuts this one
out, loads the checkpoint, and takes the ticks from there to that offset in silence.
"""

import json
import time
import zlib
from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass, field
from operator import methodcaller
from typing import Any

import msgspec
from omslr_connectors.kafka.cluster import WAIT_SECONDS, KafkaError, KafkaException, TopicPartition
from omslr_connectors.kafka.reading import Deleted
from omslr_connectors.model import NO_TIME, Status
from omslr_connectors.protocol import chunks

from ..errors import RunError, UsageError
from ..monitor.standing import standing_row, trend_fields
from ..monitor.symbol_state import SymbolState
from ..report import Record
from ..report.records import to_record
from .group_config import FORMAT, NEW_GROUP, GroupConfig
from .shard import Checkpoint, Shard
from .transactions import Writer

HEARTBEAT_SECONDS = 2.0
_EVENT_SECONDS = 0.1  # Between transactions, while events wait.
# A takeover replays about so many ticks at most. A checkpoint also keeps the ticks before it from being needed.
_CHECKPOINT_TICKS, _CHECKPOINT_TICKS_A_SYMBOL, _CHECKPOINT_SECONDS = 20_000, 300, 120.0
_ROWS_SECONDS, _ROWS_SHARE, _ROWS_A_MESSAGE = 1.0, 0.005, 500  # The share is of the worker's time.


@dataclass
class Parcel:
    """What one transaction holds."""

    offset: int
    checkpoint: Checkpoint
    events: list[Record]
    status: dict[str, bytes]
    chunks: list[bytes] = field(default_factory=list)


class PartitionOwner:
    def __init__(self, charter: GroupConfig, topic: str, partition: int) -> None:
        self.shard = shard = Shard(charter, topic, partition)
        self._charter, self._writer = charter, Writer(charter.cluster, f"{charter.name}/{shard.name}")
        self.events: list[Record] = []
        self._oldest: int | None = None  # Where ticks that were needed are deleted, the first that is kept.
        self._checkpoint, self.told = self._committed()  # The events of earlier messages are out.
        shard.restore(self._checkpoint)
        self._ticks = 0  # Since the checkpoint.
        self._rows: dict[str, list[Record]] = {}
        self._changed = set(shard.pipeline.symbols)
        self._sent_at, self._rows_due, self._saved_at = 0.0, 0.0, time.monotonic()

    def _committed(self) -> tuple[Checkpoint, int]:
        charter, shard = self._charter, self.shard
        # Making the writer has ended the last holder's transaction, so this is its last word.
        stored, oldest, newest = charter.cluster.progress(charter.name, shard.topic, shard.partition)
        if stored.offset < 0:
            if charter.read() and f"begun {shard.name}" in charter.words:
                raise RunError(
                    f"the broker has forgotten how far the group had read, as it does a week after its last "
                    f"worker; {NEW_GROUP}"
                )
            start = newest if charter.cluster.starts_at_end else oldest
            return Checkpoint(start), start
        try:
            checkpoint = msgspec.json.decode(stored.metadata or "", type=Checkpoint)
        except msgspec.MsgspecError:
            raise UsageError(f"another program has set the offsets of the group {charter.name}; {NEW_GROUP}") from None
        if checkpoint.format != FORMAT:
            raise UsageError(f"the group {charter.name} was written by a newer release; upgrade stream-omslr")
        self._oldest = oldest if checkpoint.offset < oldest or stored.offset > newest else None
        if self._oldest is not None and "deleted" not in charter.cluster.skips:
            raise Deleted(shard.topic, shard.partition)
        return checkpoint, min(stored.offset, newest)

    def first_offset(self) -> int:
        if self._oldest is not None:
            self.shard.following, self._oldest, self._saved_at = self._oldest, None, -_CHECKPOINT_SECONDS
            detail = f"deleted ticks of {self.shard.name} were passed over"
            self.events.append(to_record(Status("gap", None, detail, time.time_ns())))
        return self.shard.following

    def take(self, messages: list[Any]) -> Counter[str]:
        """Returns the counts of those that are new. If this raises, none of them may be committed."""
        old = bisect_left(messages, self.told, key=methodcaller("offset"))
        if old:
            self._take(messages[:old], is_silent=True)
        before = Counter(self.shard.counts)
        if messages[old:]:
            self._take(messages[old:], is_silent=False)
        return Counter(self.shard.counts) - before

    @property
    def is_replaying(self) -> bool:
        return self.shard.following < self.told

    def _take(self, messages: list[Any], is_silent: bool) -> None:
        shard, ticks = self.shard, self.shard.ticks_of(messages)
        new = [symbol for symbol in ticks.symbols if symbol not in shard.pipeline.symbols]
        room = shard.pipeline.symbols.limit - len(shard.pipeline.symbols)
        if new and room > 0 and (strays := self._charter.strays(new, shard.name)):
            if not (is_silent or "strays" in self._charter.cluster.skips):
                symbol, home = next(iter(strays.items()))
                raise RunError(
                    f"the symbol {symbol!r} is in {home} and in {shard.name}, so no worker has all its ticks; publish "
                    "with the symbol as the key. To go on without the stray ticks, add ?skip=strays to the address"
                )
            ticks = shard.only(ticks, frozenset(ticks.symbols) - strays.keys(), "rejected")
        outcome = shard.offer(ticks, messages[-1].offset() + 1)
        self._ticks += len(ticks)
        self._changed.update(ticks.symbols)
        if not is_silent:
            self.events += [to_record(event) for _, event in outcome.events]

    def parcel(self, worker: str, newest: int, is_last: bool = False) -> Parcel | None:
        """What is due, if anything is. `newest` is the partition's end."""
        now, shard = time.monotonic(), self.shard
        is_due = is_last or now - self._sent_at >= (
            _EVENT_SECONDS if self.events else HEARTBEAT_SECONDS / (1 + bool(self._changed))
        )
        if self.is_replaying or not is_due:
            return None
        self._sent_at, status = now, self._rows_messages(is_last)
        about = {"worker": None if is_last else worker, "time": time.time(), "offset": shard.following}
        status[f"partition/{shard.name}"] = about | {"lag": max(newest - shard.following, 0), "counts": shard.counts}
        parcel = Parcel(
            shard.following, self._checkpoint, self.events, {k: msgspec.json.encode(v) for k, v in status.items()}
        )
        allowed = max(_CHECKPOINT_TICKS, _CHECKPOINT_TICKS_A_SYMBOL * len(shard.pipeline.symbols))
        is_old = is_last or now - self._saved_at > _CHECKPOINT_SECONDS
        if self._ticks >= allowed or (is_old and shard.following != self._checkpoint.offset):
            parcel.chunks, self._ticks, self._saved_at = shard.chunks(), 0, now
            home = zlib.crc32(shard.name.encode()) % self._charter.checkpoint_partitions
            parcel.checkpoint = self._checkpoint = Checkpoint(shard.following, home, chunks=len(parcel.chunks))
        self.events = []
        return parcel

    def _rows_messages(self, is_last: bool) -> dict[str, Any]:
        """Where each symbol stands, as often as that takes only a small share of the time."""
        began, pipeline, messages = time.monotonic(), self.shard.pipeline, dict[str, Any]()
        if not self._changed or (began < self._rows_due and not is_last):
            return messages
        for number, symbols in enumerate(chunks(list(pipeline.symbols), _ROWS_A_MESSAGE)):
            for symbol in (changed := self._changed.intersection(symbols)):
                states = [each.symbols[symbol] for each in pipeline.timeframes.values() if symbol in each.symbols]
                self._rows[symbol] = [
                    standing_row(state) | trend_fields(state) | _newest_point(state) for state in states
                ]
            if changed:
                messages[f"rows/{self.shard.name}/{number}"] = [row for symbol in symbols for row in self._rows[symbol]]
        self._changed, self._rows_due = set(), began + max((time.monotonic() - began) / _ROWS_SHARE, _ROWS_SECONDS)
        return messages

    def send(self, parcel: Parcel, membership: Any) -> None:
        """On another thread, while more ticks are taken."""
        charter, shard, writer, offsets = self._charter, self.shard, self._writer, list[int]()
        with writer.transaction():
            for record in parcel.events:
                writer.write(charter.events, record["symbol"], json.dumps(record).encode())
            for key, value in parcel.status.items():
                writer.write(charter.status, key, value)
            for number, chunk in enumerate(parcel.chunks):
                how = {"partition": parcel.checkpoint.partition, "on_delivery": lambda _, m: offsets.append(m.offset())}
                writer.write(charter.checkpoints, f"{shard.name}/{number}", chunk, **how)
            if parcel.chunks:
                if writer.producer.flush(2 * WAIT_SECONDS) or None in offsets:
                    raise KafkaException(KafkaError(KafkaError.REQUEST_TIMED_OUT))
                parcel.checkpoint.first, parcel.checkpoint.last = min(offsets), max(offsets)
            metadata = msgspec.json.encode(parcel.checkpoint).decode()
            place = TopicPartition(shard.topic, shard.partition, parcel.offset, metadata)
            writer.producer.send_offsets_to_transaction([place], membership, WAIT_SECONDS)
        charter.agree({f"begun {shard.name}": True})


def _newest_point(state: SymbolState) -> Record:
    clock = state.clock
    stamp = None if clock.point_time == NO_TIME else clock.point_time
    return {"point": {"index": clock.points - 1, "stamp": stamp, "price": clock.point.close}}
