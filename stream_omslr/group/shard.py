"""One partition of the ticks with its pipeline: what a worker runs, and what the collector runs again for a chart."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import Any

import msgspec
from omslr_connectors.batch import Batch
from omslr_connectors.kafka.reading import Deleted, messages_between, parse
from omslr_connectors.model import Dropped, Tick

from ..errors import RunError
from ..monitor.pipeline import Outcome
from ..settings import timeframes_of
from ..state.checkpoint_codec import load_symbol, symbol_part
from ..state.legacy.upgrades import upgraded_part
from .group_config import FORMAT, NEW_GROUP, GroupConfig

_CHUNK_BYTES = 900_000  # Brokers commonly take messages of up to a megabyte.


class Checkpoint(msgspec.Struct):
    """The state before tick message `offset`, in `chunks` messages from `first` to `last` of a checkpoint partition."""

    offset: int
    partition: int = 0
    first: int = 0
    last: int = -1
    chunks: int = 0
    format: int = FORMAT


class Shard:
    """`following` is the offset of the next message to take."""

    def __init__(self, charter: GroupConfig, topic: str, partition: int) -> None:
        self.charter, self.topic, self.partition, self.name = charter, topic, partition, f"{topic}/{partition}"
        self.pipeline, self._protocol, self.following = charter.pipeline(), charter.protocol(), 0
        self._wanted = frozenset(charter.words["settings"]["symbols"])
        self._dropped: Counter[str] = Counter()  # Before the pipeline, or before the checkpoint.
        self.junk: str | None = None  # Why a message was last rejected.

    @property
    def counts(self) -> dict[str, int]:
        counts = Counter(self._dropped)
        counts.update(self.pipeline.symbols.counts)
        return dict(counts)

    def ticks_of(self, messages: Iterable[Any]) -> Batch:
        protocol, needs_times = self._protocol, self.pipeline.needs_times
        items = [item for message in messages for item in parse(protocol, message, needs_times)]
        ticks = Batch.of([item for item in items if type(item) is Tick])
        for item in (item for item in items if type(item) is Dropped) if len(ticks) < len(items) else ():
            self._dropped[item.kind] += 1
            self.junk = item.cause if item.kind == "rejected" else self.junk
        return self.only(ticks, self._wanted, "ignored") if self._wanted else ticks

    def only(self, ticks: Batch, symbols: frozenset[str], reason: str) -> Batch:
        self._dropped[reason] += len(ticks) - len(kept := ticks.only(symbols))
        return kept

    def offer(self, ticks: Batch, following: int) -> Outcome:
        outcome, self.following = self.pipeline.offer(ticks), following
        return outcome

    def chunks(self) -> list[bytes]:
        parts = [msgspec.Raw(symbol_part(self.pipeline, symbol)) for symbol in self.pipeline.symbols]
        whole = msgspec.msgpack.encode(
            {"counts": self.counts, "parts": dict(zip(self.pipeline.symbols, parts, strict=True))}
        )
        return [whole[at : at + _CHUNK_BYTES] for at in range(0, len(whole), _CHUNK_BYTES)]

    def restore(self, checkpoint: Checkpoint, only: str | None = None) -> None:
        self.following = checkpoint.offset
        if not checkpoint.chunks:
            return
        chunks = list(self._stored_chunks(checkpoint))
        if len(chunks) != checkpoint.chunks:
            raise RunError(
                f"the checkpoint of {self.name} has been deleted from {self.charter.checkpoints}, which must be "
                f"compacted and not expire; {NEW_GROUP}"
            )
        saved = msgspec.msgpack.decode(b"".join(chunks), type=_Saved)
        self._dropped, timeframes = Counter(saved.counts), timeframes_of(self.pipeline.stored_settings())
        for symbol, part in saved.parts.items():
            if only in (None, symbol):
                load_symbol(self.pipeline, upgraded_part(msgspec.msgpack.decode(part), timeframes))

    def _stored_chunks(self, at: Checkpoint) -> Iterator[bytes]:
        """These are known to be committed, so another worker's open transaction need not hold them up."""
        reader = self.charter.cluster.consumer(enable_partition_eof=True, isolation_level="read_uncommitted")
        with closing(reader):
            try:
                for message in messages_between(reader, self.charter.checkpoints, at.partition, at.first, at.last + 1):
                    if message.key().decode().rpartition("/")[0] == self.name and message.value():
                        yield message.value()
            except Deleted:
                return


class _Saved(msgspec.Struct):
    counts: dict[str, int]
    parts: dict[str, msgspec.Raw]
