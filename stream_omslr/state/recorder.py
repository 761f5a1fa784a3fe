"""Writing a live run to its journal, and picking it up again."""

import os
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from omslr_connectors.batch import Batch
from omslr_connectors.model import Offset, Receipt
from omslr_connectors.mqtt import REMEMBERED_RECEIPTS

from ..monitor.events import SHOWN
from ..monitor.pipeline import Outcome, Pipeline
from ..report import Record
from ..report.records import to_record
from ..tape import WARM_UP
from ..trading.portfolio_trader import PortfolioTrader
from ..trends import rule
from .charting import Charts
from .checkpoints import Checkpoints
from .database import RETUNED, Range
from .home import move_in
from .journal import TIME_AGAIN, Journal
from .recovery import resume


class Recorder:
    """`pipeline` shows the settings wanted; after `recover` it is the one that has the stored state."""

    def __init__(self, journal: Journal, pipeline: Pipeline, retain_seconds: float | None = None) -> None:
        self.journal, self.pipeline, self._retain = journal, pipeline, retain_seconds
        self.seq = 0
        self._outcomes: list[Outcome] = []
        with journal.explained():
            self._dropped_before: Counter[str] = Counter(journal.get("dropped") or {})
            self.last_written: float | None = journal.get("written")
        self._shown_file = open(os.open(journal.folder / "shown", os.O_RDWR | os.O_CREAT, 0o644), "r+b", 0)  # noqa: SIM115

    def recover(self, notify: Callable[[list[Record]], None] = lambda _: None) -> list[Record]:
        """Go to where the journal ends. Returns the events that were stored but never shown.

        A folder that cannot go on is left as it was. `notify` gets any new events, inside their transaction.
        """
        journal = self.journal
        with journal.explained():
            resumed = resume(journal, self.pipeline)
        self.pipeline, self.seq = resumed.pipeline, resumed.seq
        self.pipeline.symbols.reset_counts()
        shown = self._shown_file.read(64).split()
        last_shown = int(shown[1]) if len(shown) == 2 and shown[1].isdigit() else None
        if last_shown is None:
            self.mark_shown(last_shown := journal.last_event())
        with journal.transaction():
            journal.migrate()
            move_in(journal)
            for tick in resumed.damaged:
                journal.drop_checkpoint(tick)
            self.charts = Charts.going_on(self.pipeline, journal, self.seq)
            self.checkpoints = Checkpoints(journal, self.pipeline, self.charts, self._retain)
            if resumed.is_new_range:
                journal.add_range(Range(self.seq, journal.first_tick, rule.VERSION, self.pipeline.stored_settings()))
            decided = list(map(to_record, resumed.events))
            journal.add_events((self.seq, record) for record in decided)
            notify(decided)
            if self.seq and (resumed.is_new_range or resumed.damaged):
                self.checkpoints.replace(self.seq)
        return [record for record in journal.events_since(SHOWN, last_shown) if record["event"] != "status"]

    def note_retuning(self) -> None:
        """The pipeline has new settings from here on. Call inside the transaction of a commit."""
        self.journal.add_range(Range(self.seq, RETUNED, rule.VERSION, self.pipeline.stored_settings()))
        if self.seq:
            self.checkpoints.replace(self.seq)

    def mark_shown(self, event: int) -> None:
        """A plain write just after printing, since a second commit would leave a far wider window for a repeat."""
        with suppress(ValueError):  # A slow reader took the lines after the run had ended.
            self._shown_file.seek(0)
            self._shown_file.write(b"v1 %020d\n" % event)

    @property
    def waiting_ticks(self) -> int:
        return self.seq - self._committed if self._outcomes else 0

    def add(self, outcome: Outcome) -> None:
        if len(outcome.kept):
            self._committed: int = self._committed if self._outcomes else self.seq
            self.seq += len(outcome.kept)
            self._outcomes.append(outcome)

    def commit(
        self,
        events: list[tuple[int, Record]],
        receipts: list[Receipt | Offset],
        dropped: dict[str, int],
        also: Callable[[], None],
    ) -> None:
        """Store all of it or none. `also` runs inside the transaction."""
        journal, ticks = self.journal, Batch.join([outcome.accepted for outcome in self._outcomes])
        with journal.transaction():
            if ticks:
                marks = np.concatenate([outcome.tape["mark"] for outcome in self._outcomes])
                journal.add_ticks(self.seq - len(ticks) + 1, ticks, self._with_cuts(ticks, marks))
            journal.add_events(events)
            if self.charts.is_due:
                self.charts.store()
            if packets := [(each.packet_id, each.checksum) for each in receipts if type(each) is Receipt]:
                journal.add_receipts(packets, REMEMBERED_RECEIPTS)
            if offsets := {each.partition: each.following for each in receipts if type(each) is Offset}:
                journal.put("offsets", (journal.get("offsets") or {}) | offsets)
            journal.put("dropped", self._dropped_before + Counter(dropped))
            if ticks and marks[-1] != WARM_UP:
                journal.put("written", time.time())
            if self.checkpoints.first_tick:
                journal.forget(self.checkpoints.first_tick, 2000 + 2 * len(ticks))
            also()
        self._outcomes = []

    def _with_cuts(self, ticks: Batch, marks: Any) -> Any:
        """Marks the ticks that could have been traded with the one before, and came too late for that."""
        if (trader := self.pipeline.trader) is None or (
            len(self.pipeline.symbols) == 1 and not isinstance(trader, PortfolioTrader)
        ):
            return marks
        firsts = np.cumsum([0, *(len(outcome.kept) for outcome in self._outcomes[:-1])])
        marks, before = marks.copy(), np.append(self.journal.time_of(self.seq - len(ticks)), ticks.times)[firsts]
        marks[firsts[(before == ticks.times[firsts]) & (marks[firsts] != WARM_UP)]] += TIME_AGAIN
        return marks

    @property
    def has_ticks(self) -> bool:
        return bool(self._outcomes)

    def close(self) -> None:
        self._shown_file.close()
