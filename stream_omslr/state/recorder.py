"""Writing a live run to its journal, and picking it up again."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress

from omslr_connectors.model import Offset, Receipt
from omslr_connectors.mqtt import REMEMBERED_RECEIPTS

from ..clock import WallClock
from ..monitor.events import SHOWN
from ..monitor.pipeline import Outcome, Pipeline
from ..report import Record
from ..report.records import to_record
from ..tape import WARM_UP
from ..trends import rule
from .charting import Charts
from .checkpoints import Checkpoints
from .database import RETUNED, Range
from .home import move_in
from .journal import Journal
from .recovery import resume
from .tick_rows import encoded

_FORGOTTEN_AT_ONCE = 2000  # Ticks in a commit, beyond twice those that it adds.


class Recorder:
    """Making one goes to where the journal ends, and writes nothing. So a folder that cannot go on is left as it was.

    `wanted` is empty, and shows the settings. `pipeline` is the one that has the stored state.
    """

    def __init__(self, journal: Journal, wanted: Pipeline, clock: WallClock, retain: float | None = None) -> None:
        self.journal = journal
        self._clock = clock
        self._retain = retain  # In seconds.
        with journal.explained():
            self._dropped_before: Counter[str] = Counter(journal.get("dropped") or {})
            self.last_written: float | None = journal.get("written")
            self._resumed = resume(journal, wanted)
        self.pipeline = self._resumed.pipeline
        self.pipeline.symbols.reset_counts()
        self.seq = self._resumed.seq  # Of the last tick that is stored.
        self._shown_file = open(os.open(journal.folder / "shown", os.O_RDWR | os.O_CREAT, 0o644), "r+b", 0)  # noqa: SIM115

    def begin(self, notify: Callable[[list[Record]], None]) -> list[Record]:
        """Store what the restart has changed. Returns the events that were stored but never shown.

        `notify` gets any new events, inside their transaction.
        """
        journal = self.journal
        resumed = self._resumed
        last_shown = self._last_shown()
        with journal.transaction():
            journal.migrate()
            move_in(journal)
            for tick in resumed.damaged:
                journal.drop_checkpoint(tick)
            self.charts = Charts.going_on(self.pipeline, journal, self.seq)
            self.checkpoints = Checkpoints(journal, self.pipeline, self.charts, self._retain, self._clock)
            if resumed.is_new_range:
                journal.add_range(Range(self.seq, journal.first_tick, rule.VERSION, self.pipeline.run_settings))
            decided = list(map(to_record, resumed.events))
            journal.add_events((self.seq, record) for record in decided)
            notify(decided)
            if self.seq and (resumed.is_new_range or resumed.damaged):
                self.checkpoints.replace(self.seq)
        self.pipeline.before_step = self.checkpoints.before
        return [record for record in journal.events_since(SHOWN, last_shown) if record["event"] != "status"]

    def _last_shown(self) -> int:
        """The number of the last event that was printed."""
        words = self._shown_file.read(64).split()
        if len(words) == 2 and words[1].isdigit():
            return int(words[1])
        last = self.journal.last_event()
        self.mark_shown(last)
        return last

    def mark_shown(self, event: int) -> None:
        """A plain write just after printing, since a second commit would leave a far wider window for a repeat."""
        with suppress(ValueError):  # A slow reader took the lines after the run had ended.
            self._shown_file.seek(0)
            self._shown_file.write(b"v1 %020d\n" % event)

    def note_retuning(self) -> None:
        """The pipeline has new settings from here on. Call inside a transaction, after `write`."""
        self.journal.add_range(Range(self.seq, RETUNED, rule.VERSION, self.pipeline.run_settings))
        if self.seq:
            self.checkpoints.replace(self.seq)

    def write(
        self,
        outcomes: Sequence[Outcome],
        events: Sequence[tuple[int, Record]],
        receipts: Sequence[Receipt | Offset],
        dropped: dict[str, int],
    ) -> None:
        """Call inside a transaction. Each event comes with the number of these outcomes' rows that it follows."""
        journal = self.journal
        before = self.seq
        if outcomes:
            rows = encoded(outcomes, journal.time_of(before) if self.pipeline.ties_symbols else None)
            journal.add_ticks(before + 1, rows)
            self.seq += len(rows.batch)
            if (rows.marks != WARM_UP).any():
                journal.put("written", self._clock.seconds())
        journal.add_events((before + row_count, record) for row_count, record in events)
        if self.charts.is_due:
            self.charts.store()
        self._write_receipts(receipts)
        journal.put("dropped", self._dropped_before + Counter(dropped))
        if self.checkpoints.first_tick:
            journal.forget(self.checkpoints.first_tick, _FORGOTTEN_AT_ONCE + 2 * (self.seq - before))

    def _write_receipts(self, receipts: Sequence[Receipt | Offset]) -> None:
        journal = self.journal
        if packets := [(each.packet_id, each.checksum) for each in receipts if type(each) is Receipt]:
            journal.add_receipts(packets, REMEMBERED_RECEIPTS)
        if offsets := {each.partition: each.following for each in receipts if type(each) is Offset}:
            journal.put("offsets", (journal.get("offsets") or {}) | offsets)

    def close(self) -> None:
        self._shown_file.close()
