"""When checkpoints are written and dropped.

With thousands of symbols a checkpoint takes seconds, so it is written a slice after each commit while the feed goes
on. A symbol that ticks before its turn is copied first. Only the last slice makes the checkpoint count.
"""

from collections import deque
from collections.abc import Iterable

from ..clock import WallClock
from ..monitor.pipeline import Pipeline
from .charting import Charts
from .checkpoint_codec import symbol_part, trader_parts
from .journal import Journal

# A restart replays about this many ticks at most; more with many symbols, whose checkpoint is larger.
_CHECKPOINT_TICKS = 50_000
_CHECKPOINT_TICKS_PER_SYMBOL = 1000
_BASES_PER_RETENTION = 4
_PARTS_PER_SLICE = 200


class _Snapshot:
    """The pipeline as it stood after tick number `seq`."""

    def __init__(self, pipeline: Pipeline, seq: int) -> None:
        self.seq = seq
        self.written = 0
        self._order = deque(pipeline.roster.known)
        self._pipeline = pipeline
        self._unchanged = set(self._order)
        self._copies: dict[str, bytes] = {}
        self._last = trader_parts(pipeline)

    @property
    def is_taken(self) -> bool:
        return not self._order

    def copy(self, symbol: str) -> None:
        if symbol in self._unchanged:
            self._unchanged.remove(symbol)
            self._copies[symbol] = symbol_part(self._pipeline, symbol)

    def take_slice(self) -> list[bytes]:
        parts: list[bytes] = []
        while self._order and len(parts) < _PARTS_PER_SLICE:
            self.copy(symbol := self._order.popleft())
            parts.append(self._copies.pop(symbol))
        return parts + self._last if self.is_taken else parts


class Checkpoints:
    """`seq` is the newest checkpoint's tick, and `first_tick` the one that kept history starts after."""

    def __init__(
        self, journal: Journal, pipeline: Pipeline, charts: Charts, retain_seconds: float | None, clock: WallClock
    ) -> None:
        self._clock = clock
        self._journal = journal
        self._pipeline = pipeline
        self._retain = retain_seconds
        self._charts = charts
        self.seq, self._time = max(journal.checkpoints(), default=(0, self._clock.seconds()))
        self.first_tick: int = journal.first_tick
        self._snapshot: _Snapshot | None = None
        self._has_leftovers = True  # A kill may have cut a checkpoint short.

    def before(self, symbols: Iterable[str]) -> None:
        """Call before the pipeline takes ticks of these symbols."""
        if self._snapshot:
            for symbol in symbols:
                self._snapshot.copy(symbol)

    def advance(self, seq: int) -> None:
        """Do a slice of whatever is due. Call only right after the commit of tick number `seq`."""
        if self._snapshot is None and self._is_due(seq):
            self._snapshot = _Snapshot(self._pipeline, seq)
        if (self._snapshot or self._has_leftovers) and self._journal.begin():
            with self._journal.transaction():
                if self._snapshot:
                    self._write_slice(self._snapshot)
                if self._snapshot is None:
                    self._has_leftovers = self._journal.delete_loose_parts(_PARTS_PER_SLICE)

    def finish(self, seq: int) -> None:
        """Leave the next start nothing to replay."""
        self._snapshot = _Snapshot(self._pipeline, seq) if seq > self.seq else None
        while self._snapshot:
            self.advance(seq)

    def replace(self, seq: int) -> None:
        """Write a whole checkpoint now, in place of any after this tick. Call inside a transaction."""
        self._journal.drop_checkpoint(seq)
        self._snapshot = _Snapshot(self._pipeline, seq)
        while self._snapshot:
            self._write_slice(self._snapshot)

    def _is_due(self, seq: int) -> bool:
        is_old = self._retain is not None and self._clock.seconds() - self._time > self._retain / _BASES_PER_RETENTION
        allowed = max(_CHECKPOINT_TICKS, _CHECKPOINT_TICKS_PER_SYMBOL * len(self._pipeline.symbols))
        return seq - self.seq >= (1 if is_old else allowed)

    def _write_slice(self, snapshot: _Snapshot) -> None:
        parts = snapshot.take_slice()
        self._journal.add_parts(snapshot.seq, parts, is_first=not snapshot.written)
        snapshot.written += len(parts)
        if snapshot.is_taken:
            self._charts.store()  # A restart makes the later candles again from this checkpoint.
            self._journal.add_checkpoint(snapshot.seq, snapshot.written, self._clock.seconds())
            self.seq = snapshot.seq
            self._time = self._clock.seconds()
            self._snapshot = None
            self._thin()

    def _thin(self) -> None:
        """Keep the newest, those that history and its ranges start from, and a few that it will start from."""
        stored = self._journal.checkpoints()
        keep = {self.seq}
        if self._retain is not None:
            expired = (tick for tick, written in stored if written <= self._time - self._retain)
            self.first_tick = max([self.first_tick, *expired])
            self._journal.put("first_tick", self.first_tick)
            self._charts.forget(self.first_tick)
            last_kept = 0.0
            for tick, written in stored:
                if tick > self.first_tick and written - last_kept >= self._retain / _BASES_PER_RETENTION:
                    keep.add(tick)
                    last_kept = written
        keep.update(self._journal.range_starts(self.first_tick))
        for tick, _ in stored:
            if tick not in keep and tick != self.first_tick:
                self._journal.drop_checkpoint(tick)
