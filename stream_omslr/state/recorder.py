"""Writing a live run to its journal, and picking it up again."""

import os
import time
from collections import Counter
from collections.abc import Callable

import numpy as np
from omslr_connectors.batch import Batch
from omslr_connectors.model import Receipt
from omslr_connectors.mqtt import REMEMBERED_RECEIPTS

from ..monitor.pipeline import Outcome, Pipeline
from ..report import Record
from ..report.records import to_record
from ..trading.tape import WARM_UP
from ..trends import rule
from .checkpoints import Checkpoints
from .database import FORMAT_VERSION, Range
from .journal import Journal
from .recovery import catch_up, change_rule, measure_again


class Recorder:
    def __init__(self, journal: Journal, pipeline: Pipeline, retain_seconds: float | None = None) -> None:
        self.journal, self._pipeline = journal, pipeline
        self.seq = 0
        self._outcomes: list[Outcome] = []
        with journal.explained():
            self._dropped_before: Counter[str] = Counter(journal.get("dropped") or {})
            self.checkpoints = Checkpoints(journal, pipeline, retain_seconds)
            self.last_written: float | None = journal.get("written")
        self._shown_file = os.open(journal.folder / "shown", os.O_RDWR | os.O_CREAT, 0o644)

    def recover(self, notify: Callable[[list[Record]], None] = lambda _: None) -> list[Record]:
        """Bring the pipeline to where the journal ends. Returns the events that were stored but never shown.

        A folder that cannot go on is left in its own format. `notify` gets any new events, inside their transaction.
        """
        journal, pipeline = self.journal, self._pipeline
        has_same_rule = journal.ranges()[-1].rule == rule.VERSION
        self.seq = catch_up(pipeline, journal, self.checkpoints.seq, has_same_rule)
        pipeline.tracks.reset_counts()
        if journal.version < 3:
            measure_again(pipeline, journal)
        retractions = [] if has_same_rule else list(map(to_record, change_rule(pipeline, journal, self.seq)))
        shown = os.read(self._shown_file, 64).split()
        last_shown = int(shown[1]) if len(shown) == 2 and shown[1].isdigit() else None
        if last_shown is None:
            last_shown = journal.last_event()
            self.mark_shown()
        if not has_same_rule or journal.version < FORMAT_VERSION:
            with journal.transaction():
                journal.migrate()
                if not has_same_rule:
                    journal.add_range(Range(self.seq, journal.first_tick, rule.VERSION, journal.settings))
                journal.add_events((self.seq, record) for record in retractions)
                notify(retractions)
                if self.seq:
                    self.checkpoints.replace(self.seq)
        return journal.events_since(("trend", "retraction", "fill", "unfilled"), last_shown)

    def mark_shown(self) -> None:
        """A plain write just after printing, since a second commit would leave a far wider window for a repeat."""
        os.lseek(self._shown_file, 0, os.SEEK_SET)
        os.write(self._shown_file, b"v1 %020d\n" % self.journal.last_event())

    def add(self, outcome: Outcome) -> None:
        if len(outcome.kept):
            self.seq += len(outcome.kept)
            self._outcomes.append(outcome)

    def commit(
        self,
        events: list[tuple[int, Record]],
        receipts: list[Receipt],
        dropped: dict[str, int],
        also: Callable[[], None],
    ) -> None:
        """Store all of it or none. `also` runs inside the transaction."""
        journal, ticks = self.journal, Batch.join([outcome.accepted for outcome in self._outcomes])
        with journal.transaction():
            if ticks:
                marks = np.concatenate([outcome.tape["mark"] for outcome in self._outcomes])
                journal.add_ticks(self.seq - len(ticks) + 1, ticks, marks)
            journal.add_events(events)
            if receipts:
                journal.add_receipts(((each.packet_id, each.checksum) for each in receipts), REMEMBERED_RECEIPTS)
            journal.put("dropped", self._dropped_before + Counter(dropped))
            if ticks and marks[-1] != WARM_UP:
                journal.put("written", time.time())
            if self.checkpoints.first_tick:
                journal.forget(self.checkpoints.first_tick, 2000 + 2 * len(ticks))
            also()
        self._outcomes = []

    @property
    def has_ticks(self) -> bool:
        return bool(self._outcomes)

    def close(self) -> None:
        os.close(self._shown_file)
