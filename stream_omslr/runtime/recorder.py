"""Writing a live run to its journal, and picking it up again."""

import os
import time
from collections import Counter
from collections.abc import Callable

from omslr_connectors.model import Receipt, Tick
from omslr_connectors.mqtt import REMEMBERED_RECEIPTS

from .journal import WARM_UP, Journal
from .pipeline import Pipeline
from .records import Record, to_record

# A restart replays at most this many ticks; more with many symbols, whose checkpoint is larger.
_CHECKPOINT_TICKS = 50_000
_CHECKPOINT_TICKS_PER_SYMBOL = 1000
_BASES_PER_RETENTION = 4


class Recorder:
    def __init__(self, journal: Journal, pipeline: Pipeline, retain_seconds: float | None = None) -> None:
        self.journal, self._pipeline, self._retain = journal, pipeline, retain_seconds
        self.seq = self._checkpointed = 0
        self._checkpoint_time = time.time()
        self._ticks: list[Tick] = []
        self._marks: list[int] = []
        with journal.explained():
            self._dropped_before: Counter[str] = Counter(journal.get("dropped") or {})
            self._forgotten: int = journal.get("first_tick") or 0
            self.last_written: float | None = journal.get("written")
        self._shown_file = os.open(journal.folder / "shown", os.O_RDWR | os.O_CREAT, 0o644)

    def recover(self) -> list[Record]:
        """Bring the pipeline to where the journal ends. Returns the events that were stored but never shown."""
        journal, pipeline, fills = self.journal, self._pipeline, []
        for self._checkpointed, self._checkpoint_time in journal.checkpoints()[-1:]:
            pipeline.restore(journal.checkpoint(self._checkpointed))
        self.seq = self._checkpointed
        limit, pipeline.monitor._max_symbols = pipeline.monitor._max_symbols, 10**9  # What was accepted stays so.
        for tick, mark in journal.ticks(self._checkpointed):
            fills += [to_record(event) for event in pipeline.update_marked(tick, mark) if event.event == "fill"]
            self.seq += 1
        pipeline.monitor._max_symbols, pipeline.monitor._ticks = limit, 0
        if fills != list(journal.events(("fill",), after_tick=self._checkpointed)):
            raise ValueError(
                f"the strategy no longer gives the fills stored in {journal.folder}: it was changed, or it reads a "
                "clock or random numbers. Restore it, or use another --state"
            )
        shown = os.read(self._shown_file, 64).split()
        if len(shown) != 2 or not shown[1].isdigit():
            self.mark_shown()
            return []
        return list(journal.events(("trend", "retraction", "fill"), after_seq=int(shown[1])))

    def mark_shown(self) -> None:
        """A plain write just after printing, since a second commit would leave a far wider window for a repeat."""
        os.lseek(self._shown_file, 0, os.SEEK_SET)
        os.write(self._shown_file, b"v1 %020d\n" % self.journal.last_event())

    def add(self, tick: Tick, mark: int) -> None:
        self.seq += 1
        self._ticks.append(tick)
        self._marks.append(mark)

    def commit(
        self,
        events: list[tuple[int, Record]],
        receipts: list[Receipt],
        dropped: dict[str, int],
        also: Callable[[], None],
    ) -> None:
        """Store all of it or none. `also` runs inside the transaction."""
        journal = self.journal
        with journal.transaction():
            journal.add_ticks(self.seq - len(self._ticks) + 1, self._ticks, self._marks)
            journal.add_events(events)
            if receipts:
                journal.add_receipts(((each.packet_id, each.checksum) for each in receipts), REMEMBERED_RECEIPTS)
            journal.put("dropped", self._dropped_before + Counter(dropped))
            if self._ticks and self._marks[-1] != WARM_UP:
                journal.put("written", time.time())
            if self._forgotten:
                journal.forget(self._forgotten, 2000 + 2 * len(self._ticks))
            also()
        self._ticks, self._marks = [], []

    @property
    def has_ticks(self) -> bool:
        return bool(self._ticks)

    def checkpoint_if_due(self, force: bool = False) -> None:
        """Call only right after a commit."""
        behind, now = self.seq - self._checkpointed, time.time()
        is_old = self._retain is not None and now - self._checkpoint_time > self._retain / _BASES_PER_RETENTION
        allowed = max(_CHECKPOINT_TICKS, _CHECKPOINT_TICKS_PER_SYMBOL * len(self._pipeline.tracks))
        if behind and (force or is_old or behind >= allowed):
            with self.journal.transaction():
                self.journal.add_checkpoint(self.seq, self._pipeline.saved())
                self._thin_checkpoints(now)
            self._checkpointed, self._checkpoint_time = self.seq, now

    def _thin_checkpoints(self, now: float) -> None:
        """Keep the newest, the one that history starts from, and with retention a few that it will start from."""
        stored = self.journal.checkpoints()
        keep = {self.seq}
        if self._retain is not None:
            self._forgotten = max(
                [self._forgotten, *(tick for tick, written in stored if written <= now - self._retain)]
            )
            self.journal.put("first_tick", self._forgotten)
            last_kept = 0.0
            for tick, written in stored:
                if tick > self._forgotten and written - last_kept >= self._retain / _BASES_PER_RETENTION:
                    keep.add(tick)
                    last_kept = written
        for tick, _ in stored:
            if tick not in keep and tick != self._forgotten:
                self.journal.drop_checkpoint(tick)

    def close(self) -> None:
        os.close(self._shown_file)
