"""One partition of the ticks with its pipeline: what a worker runs, and what the collector runs again for a chart."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import msgspec
from omslr_connectors.batch import Batch
from omslr_connectors.kafka.reading import parse
from omslr_connectors.model import Dropped, Tick

from ..monitor.inputs import Ticks
from ..monitor.pipeline import Outcome, Pipeline
from ..state.checkpoint_codec import symbol_part
from ..state.legacy.upgrades import upgraded_part
from .group_settings import FORMAT, GroupSettings

_CHUNK_BYTES = 900_000  # Brokers commonly take messages of up to a megabyte.


class Checkpoint(msgspec.Struct):
    """The state before tick message `offset`, in `chunks` messages from `first` to `last` of a checkpoint partition."""

    offset: int
    partition: int = 0
    first: int = 0
    last: int = -1
    chunks: int = 0
    format: int = FORMAT


class _SavedShard(msgspec.Struct):
    counts: dict[str, int]
    parts: dict[str, msgspec.Raw]


class Shard:
    def __init__(self, settings: GroupSettings, topic: str, partition: int) -> None:
        self.topic = topic
        self.partition = partition
        self.name = f"{topic}/{partition}"
        self.pipeline = Pipeline.of(settings.run, None, settings.max_symbols)
        self.following = 0  # The offset of the next message to take.
        self.junk: str | None = None  # Why a message was last rejected.
        self._protocol = settings.protocol()
        self._wanted = frozenset(settings.symbols)
        self._counts: Counter[str] = Counter()  # From before the pipeline, or before the checkpoint.

    @property
    def counts(self) -> dict[str, int]:
        counts = Counter(self._counts)
        counts.update(self.pipeline.symbols.counts)
        return dict(counts)

    def ticks_of(self, messages: Iterable[Any]) -> Batch:
        needs_times = self.pipeline.needs_times
        items = [item for message in messages for item in parse(self._protocol, message, needs_times)]
        ticks = Batch.of([item for item in items if type(item) is Tick])
        if len(ticks) < len(items):
            self._count_dropped(item for item in items if type(item) is Dropped)
        return self.only(ticks, self._wanted, "ignored") if self._wanted else ticks

    def _count_dropped(self, dropped: Iterable[Dropped]) -> None:
        for item in dropped:
            self._counts[item.kind] += 1
            if item.kind == "rejected":
                self.junk = item.cause

    def only(self, ticks: Batch, symbols: frozenset[str], reason: str) -> Batch:
        kept = ticks.only(symbols)
        self._counts[reason] += len(ticks) - len(kept)
        return kept

    def offer(self, ticks: Batch, following: int) -> list[Outcome]:
        outcomes = self.pipeline.offer(Ticks.live(ticks))
        self.following = following
        return outcomes

    def chunks(self) -> list[bytes]:
        """Its state, for a checkpoint."""
        parts = {symbol: msgspec.Raw(symbol_part(self.pipeline, symbol)) for symbol in self.pipeline.symbols}
        whole = msgspec.msgpack.encode(_SavedShard(self.counts, parts))
        return [whole[first : first + _CHUNK_BYTES] for first in range(0, len(whole), _CHUNK_BYTES)]

    def restore(self, offset: int, chunks: Sequence[bytes], only: str | None = None) -> None:
        """With `only`, just that symbol."""
        self.following = offset
        if not chunks:
            return
        saved = msgspec.msgpack.decode(b"".join(chunks), type=_SavedShard)
        self._counts = Counter(saved.counts)
        timeframes = self.pipeline.run_settings.timeframes
        for symbol, part in saved.parts.items():
            if only in (None, symbol):
                self.pipeline.roster.load(upgraded_part(msgspec.msgpack.decode(part), timeframes))
