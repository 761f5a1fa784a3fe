"""A worker's hold on one partition. It does no I/O: messages go in, and parcels to commit come out.

Events, a checkpoint now and then, and the offset that they reach are one transaction. The next owner shuts this one
out, loads the checkpoint, and takes the ticks from there to that offset in silence.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from operator import methodcaller
from typing import Any

import msgspec
from omslr_connectors.batch import Batch
from omslr_connectors.model import Status
from omslr_connectors.protocol import chunks

from ..clock import WallClock
from ..errors import RunError
from ..monitor.symbol_row import SymbolRow, row_of
from ..report import Record
from ..report.records import to_record
from .shard import Shard

HEARTBEAT_SECONDS = 2.0
_EVENT_SECONDS = 0.1  # Between transactions, while events wait.
# A takeover replays about so many ticks at most. A checkpoint also keeps the ticks before it from being needed.
_CHECKPOINT_TICKS = 20_000
_CHECKPOINT_TICKS_A_SYMBOL = 300
_CHECKPOINT_SECONDS = 120.0
_ROWS_SECONDS = 1.0
_ROWS_SHARE = 0.005  # Of the worker's time.
_ROWS_A_MESSAGE = 500  # A symbol has one for each timeframe.

# Given some symbols and a partition's name, it returns those that another partition had first, with that one.
FindStrays = Callable[[Iterable[str], str], dict[str, str]]


class PartitionStatus(msgspec.Struct):
    """What a worker says of a partition. It has no `worker` once that has given it up."""

    worker: str | None
    time: float
    offset: int
    lag: int
    counts: dict[str, int]


@dataclass
class Parcel:
    """What one transaction holds. Any `chunks` are a checkpoint of the state before `offset`."""

    offset: int
    events: list[Record]
    status: dict[str, bytes]  # By key, for the status topic.
    chunks: list[bytes] = field(default_factory=list)


class PartitionOwner:
    """`shard` has been restored from a checkpoint, and the events of the messages before `told` are out."""

    def __init__(
        self, shard: Shard, told: int, clock: WallClock, find_strays: FindStrays, skips_strays: bool = False
    ) -> None:
        self.shard = shard
        self._told = told
        self._clock = clock
        self._find_strays = find_strays
        self._skips_strays = skips_strays
        self._events: list[Record] = []
        self._rows = _RowSender(shard, clock)
        self._sent_at = -HEARTBEAT_SECONDS
        self._saved_offset = shard.following  # Of the last checkpoint.
        self._saving_due = clock.steady() + _CHECKPOINT_SECONDS
        self._unsaved_ticks = 0

    def pass_over(self, oldest: int) -> None:
        """The ticks before this offset were deleted."""
        self.shard.following = oldest
        self._saving_due = self._clock.steady()
        detail = f"deleted ticks of {self.shard.name} were passed over"
        self._events.append(to_record(Status("gap", None, detail, self._clock.stamp())))

    @property
    def is_replaying(self) -> bool:
        return self.shard.following < self._told

    def take(self, messages: list[Any]) -> Counter[str]:
        """Returns the counts of those that are new. If this raises, none of them may be committed."""
        old_count = bisect_left(messages, self._told, key=methodcaller("offset"))
        if old_count:
            self._take(messages[:old_count], is_silent=True)
        before = Counter(self.shard.counts)
        if messages[old_count:]:
            self._take(messages[old_count:], is_silent=False)
        return Counter(self.shard.counts) - before

    def reach(self, end: int) -> None:
        """All messages before this offset have been taken."""
        self.shard.following = max(self.shard.following, end)

    def _take(self, messages: list[Any], is_silent: bool) -> None:
        ticks = self._without_strays(self.shard.ticks_of(messages), is_silent)
        outcomes = self.shard.offer(ticks, messages[-1].offset() + 1)
        self._unsaved_ticks += len(ticks)
        self._rows.changed.update(ticks.symbols)
        if not is_silent:
            self._events += [to_record(event) for outcome in outcomes for _, event in outcome.events]

    def _without_strays(self, ticks: Batch, is_silent: bool) -> Batch:
        shard = self.shard
        states = shard.pipeline.symbols
        new = [symbol for symbol in ticks.symbols if symbol not in states]
        if not new or len(states) >= states.limit:
            return ticks
        strays = self._find_strays(new, shard.name)
        if not strays:
            return ticks
        if not (is_silent or self._skips_strays):
            symbol, home = next(iter(strays.items()))
            raise RunError(
                f"the symbol {symbol!r} is in {home} and in {shard.name}, so no worker has all its ticks; publish "
                "with the symbol as the key. To go on without the stray ticks, add ?skip=strays to the address"
            )
        return shard.only(ticks, frozenset(ticks.symbols) - strays.keys(), "rejected")

    def parcel(self, worker: str, newest: int, is_last: bool = False) -> Parcel | None:
        """What is due, if anything is. `newest` is the partition's end."""
        shard = self.shard
        now = self._clock.steady()
        if self.is_replaying or not (is_last or now - self._sent_at >= self._pause):
            return None
        self._sent_at = now
        lag = max(newest - shard.following, 0)
        about = PartitionStatus(None if is_last else worker, self._clock.seconds(), shard.following, lag, shard.counts)
        status = self._rows.messages(is_last) | {f"partition/{shard.name}": msgspec.json.encode(about)}
        parcel = Parcel(shard.following, self._events, status)
        self._events = []
        if self._is_checkpoint_due(is_last or now >= self._saving_due):
            parcel.chunks = shard.chunks()
            self._saved_offset = shard.following
            self._saving_due = now + _CHECKPOINT_SECONDS
            self._unsaved_ticks = 0
        return parcel

    @property
    def _pause(self) -> float:
        """The least time between two parcels."""
        if self._events:
            return _EVENT_SECONDS
        return HEARTBEAT_SECONDS / 2 if self._rows.changed else HEARTBEAT_SECONDS

    def _is_checkpoint_due(self, is_old: bool) -> bool:
        allowed = max(_CHECKPOINT_TICKS, _CHECKPOINT_TICKS_A_SYMBOL * len(self.shard.pipeline.symbols))
        return self._unsaved_ticks >= allowed or (is_old and self.shard.following != self._saved_offset)


class _RowSender:
    """Says where each symbol stands, as often as that takes only a small share of the time."""

    def __init__(self, shard: Shard, clock: WallClock) -> None:
        self.changed = set(shard.pipeline.symbols)
        self._shard = shard
        self._clock = clock
        self._rows: dict[str, list[SymbolRow]] = {}
        self._due = 0.0

    def messages(self, is_last: bool) -> dict[str, bytes]:
        began = self._clock.steady()
        if not self.changed or (began < self._due and not is_last):
            return {}
        messages = {}
        pipeline = self._shard.pipeline
        for number, symbols in enumerate(chunks(list(pipeline.symbols), _ROWS_A_MESSAGE // len(pipeline.timeframes))):
            changed = self.changed.intersection(symbols)
            if changed:
                self._rows |= {symbol: self._rows_of(symbol) for symbol in changed}
                rows = [row for symbol in symbols for row in self._rows[symbol]]
                messages[f"rows/{self._shard.name}/{number}"] = msgspec.json.encode(rows)
        self.changed = set()
        self._due = began + max((self._clock.steady() - began) / _ROWS_SHARE, _ROWS_SECONDS)
        return messages

    def _rows_of(self, symbol: str) -> list[SymbolRow]:
        timeframes = self._shard.pipeline.timeframes.values()
        return [row_of(each.symbols[symbol], fits_line=True) for each in timeframes if symbol in each.symbols]
