"""Writing a live run to its journal, and picking it up again."""

import os
import time
from collections import Counter
from collections.abc import Callable

from omslr_connectors.model import Receipt, Tick
from omslr_connectors.mqtt import REMEMBERED_RECEIPTS

from ..errors import UsageError
from ..monitor.pipeline import Pipeline
from ..report.records import Record, to_record
from .checkpoints import Checkpoints
from .journal import WARM_UP, Journal


class Recorder:
    def __init__(self, journal: Journal, pipeline: Pipeline, retain_seconds: float | None = None) -> None:
        self.journal, self._pipeline = journal, pipeline
        self.seq = 0
        self._ticks: list[Tick] = []
        self._marks: list[int] = []
        with journal.explained():
            self._dropped_before: Counter[str] = Counter(journal.get("dropped") or {})
            self.checkpoints = Checkpoints(journal, pipeline, retain_seconds)
            self.last_written: float | None = journal.get("written")
        self._shown_file = os.open(journal.folder / "shown", os.O_RDWR | os.O_CREAT, 0o644)

    def recover(self) -> list[Record]:
        """Bring the pipeline to where the journal ends. Returns the events that were stored but never shown."""
        journal, pipeline, fills = self.journal, self._pipeline, []
        self.seq = base = self.checkpoints.seq
        if base:
            pipeline.restore(journal.checkpoint(base))
        limit, pipeline.monitor._max_symbols = pipeline.monitor._max_symbols, 10**9  # What was accepted stays so.
        for tick, mark in journal.ticks(base):
            fills += [to_record(event) for event in pipeline.update_marked(tick, mark) if event.event == "fill"]
            self.seq += 1
        pipeline.monitor._max_symbols, pipeline.monitor._ticks = limit, 0
        if fills != list(journal.events(("fill",), after_tick=base)):
            raise UsageError(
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
            if self.checkpoints.first_tick:
                journal.forget(self.checkpoints.first_tick, 2000 + 2 * len(self._ticks))
            also()
        self._ticks, self._marks = [], []

    @property
    def has_ticks(self) -> bool:
        return bool(self._ticks)

    def close(self) -> None:
        os.close(self._shown_file)
