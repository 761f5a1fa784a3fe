"""All that a live run decides. It does no I/O and reads only the clock that it is given, so it can be simulated.

Deliveries, history, edits and looks at the clock go in. What is to be stored and shown gathers in `pending`, and what
is to be sent in the gate.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from omslr_connectors.batch import Batch
from omslr_connectors.model import LATEST, NO_TIME, Offset, Receipt, Status
from omslr_connectors.source import Delivery

from ..clock import WallClock
from ..monitor.events import Event
from ..monitor.inputs import EndOfTime, Input, Leave, Rejoin, Step, Ticks
from ..monitor.pipeline import Outcome, Pipeline
from ..notify.gate import TURNS, Gate
from ..notify.outages import OutageWatch
from ..report import Record
from ..report.records import to_record
from ..settings import RunSettings
from ..state.differences import describe_changes
from ..tape import WARM_UP
from ..trading.portfolio_trader import PortfolioTrader
from .arrivals import Arrivals
from .health import FeedHealth
from .patience import Patience
from .quiet import QuietBars
from .watchlist import PipelineWatchlist, StepJudge


@dataclass
class Pending:
    """What has happened since the last commit."""

    outcomes: list[Outcome] = field(default_factory=list)
    rows: int = 0  # Of those.
    events: list[tuple[int, Record]] = field(default_factory=list)  # Each with the number of rows that it follows.
    receipts: list[Receipt | Offset] = field(default_factory=list)


def _is_history(outcome: Outcome) -> bool:
    return bool(outcome.step.marks[0] == WARM_UP)


class LiveCore:
    """A method that takes ticks raises the strategy's error, once what came before it is pending."""

    def __init__(self, pipeline: Pipeline, clock: WallClock, gate: Gate | None, max_ticks: int | None = None) -> None:
        self.pipeline = pipeline
        self.clock = clock
        self.gate = gate
        self.health = FeedHealth(pipeline, clock)
        self.arrivals = Arrivals(clock.stamp())
        self.watchlist = PipelineWatchlist(pipeline, self.health, self.arrivals)
        self.outages: OutageWatch | None = None
        self.pending = Pending()
        self.ignored = 0  # Ticks that were on their way when their symbol was removed.
        self._max_ticks = max_ticks or LATEST
        self._patience = Patience(clock)
        self._quiet = QuietBars(pipeline)
        self._unreviewed = set(pipeline.symbols)  # Their trends may have changed with no event.
        if gate:
            gate.watchlist = self.watchlist

    def resume(self, stopped_at: int, stale_after: float, loads_history: bool) -> None:
        """After a run that stored its last tick at this time."""
        self.arrivals.earlier = stopped_at
        states = self.pipeline.symbols
        downtime = self.clock.stamp() - stopped_at
        if states.calendar and self.pipeline.settings.session:
            downtime = states.calendar.open_for(stopped_at, self.clock.stamp())
        if downtime > stale_after * 1e9:
            self.pipeline.stale.update(states)
        if not loads_history:
            self._quiet.note(states)
            self._quiet.arrived(stopped_at)

    def take_over_waiting(self, ticks: Batch) -> None:
        """Those that an earlier run had acknowledged, and not yet taken."""
        self._take_ticks(ticks)
        self._patience.allow_for_connecting()

    def take(self, delivery: Delivery, junk_count: int = 0) -> bool:
        """False once enough ticks have come. `junk_count` is how many messages the source has rejected so far."""
        ticks = delivery.ticks
        message_ends = [end for end, _ in delivery.receipts]
        taken = 0
        self.report(self.health.drops.note_junk(junk_count))
        try:
            for before, status in [*delivery.statuses, (len(ticks), None)]:
                while taken < before and not self._has_enough:
                    first = taken
                    taken = self._end_of_part(first, before, message_ends)
                    self._take_ticks(ticks[first:taken])
                if self._has_enough:
                    return False
                if status:
                    self._take_status(status)
        finally:
            self.pending.receipts += [receipt for end, receipt in delivery.receipts if end <= taken]
        self.health.has_ticked |= bool(ticks)
        if ticks and ticks.times[-1] != NO_TIME:
            self.health.lag = (self.clock.stamp() - int(ticks.times[-1])) / 1e9
        return True

    @property
    def _has_enough(self) -> bool:
        return self.pipeline.symbols.tally.ticks >= self._max_ticks

    @property
    def _room(self) -> int:
        """How many more ticks are wanted, if all that wait are accepted."""
        return self._max_ticks - self.pipeline.symbols.tally.ticks - self.pipeline.sequencer.waiting_count

    def _end_of_part(self, first: int, stop: int, message_ends: list[int]) -> int:
        """No more rows than are wanted, but a message that will be acknowledged is taken whole."""
        end = min(stop, first + max(self._room, 1))
        if end < stop and message_ends and end <= message_ends[-1]:
            return message_ends[bisect_left(message_ends, end)]
        return end

    def _take_ticks(self, batch: Batch) -> None:
        pipeline = self.pipeline
        wanted = self.watchlist.wanted
        if wanted and not wanted.issuperset(batch.symbols):
            self.ignored += len(batch)
            batch = batch.only(wanted)
            self.ignored -= len(batch)
        if pipeline.roster.absent:
            self._rejoin(batch.symbols)
        if pipeline.needs_times and NO_TIME in batch.times:
            batch = replace(batch, times=np.where(batch.times == NO_TIME, self.clock.stamp(), batch.times))
        self.review()
        if len(wanted) == 1 and not isinstance(pipeline.trader, PortfolioTrader):
            self._offer(Ticks.live(batch), EndOfTime())  # No other symbol can share a time.
            return
        has_moved_on = self._offer(Ticks.live(batch))
        if pipeline.sequencer.waiting_count and self._room <= 0:
            self.end_time()
        self._patience.note(batch, pipeline.sequencer.waiting, has_moved_on)

    def end_time(self) -> None:
        """Take the newest time as complete."""
        if self.pipeline.sequencer.waiting_count:
            self.review()
            self._offer(EndOfTime())

    def take_history(self, step: Step) -> None:
        if self.watchlist.wanted:
            step = step.only(self.watchlist.wanted)
        if self.pipeline.roster.absent:
            self._rejoin(step.symbols)
        self._offer(step)

    def look(self, is_idle: bool) -> None:
        """End the time and the bars that no later tick has ended. `is_idle` says that no tick waits to be read."""
        sequencer = self.pipeline.sequencer
        may_end = is_idle and sequencer.waiting_count
        if may_end and self._patience.has_run_out(sequencer.waiting, len(self.watchlist), self.health.has_a_link):
            self.end_time()
        has_all_ticks = is_idle and not sequencer.waiting_count
        if closes := self._quiet.closes(self.clock.stamp(), self.health.is_connected, has_all_ticks):
            self.review()
            self._offer(closes)
        if self.outages:
            self.report(self.outages.look(self.health.now()))

    def _offer(self, *inputs: Input) -> bool:
        """True if a step was taken."""
        known = len(self.pipeline.symbols.numbered)
        outcomes = self.pipeline.offer(*inputs)
        if self.gate and outcomes and not _is_history(outcomes[0]):
            for newcomer in self.pipeline.symbols.numbered[known:]:
                self.gate.follow(newcomer.symbol)
        for outcome in outcomes:
            if not _is_history(outcome):
                self._keep_live(outcome)
            elif not outcome.failure:  # Half of a history would stay half for good.
                self._unreviewed.update(outcome.step.symbols)
                self._keep(outcome)
            if outcome.failure:
                raise outcome.failure
        return bool(outcomes)

    def _keep(self, outcome: Outcome) -> None:
        if len(outcome.kept):
            self.pending.outcomes.append(outcome)
            self.pending.rows += len(outcome.kept)

    def _keep_live(self, outcome: Outcome) -> None:
        records = [(row, to_record(event)) for row, event in outcome.events]
        self.pending.events += [(self.pending.rows + row + 1, record) for row, record in records]
        self._keep(outcome)
        if self.gate and (records or self.gate.policy.holds_back):
            StepJudge(self.gate, self.pipeline, outcome).run(records)
        self._quiet.note(outcome.step.symbols)
        self.arrivals.note(outcome.tape, self.pipeline.symbols, int(self.clock.seconds()))
        if isinstance(outcome.step, Ticks):
            self.report(self.health.drops.note(outcome))

    def review(self) -> None:
        """Let the gate see what history, a restart or new settings have changed in silence."""
        if self.gate:
            for symbol in sorted(self._unreviewed):
                self.gate.review(symbol)
        self._unreviewed.clear()

    def _take_status(self, status: Status) -> None:
        if status.link is not None:
            self.health.note_link(status.link, status)
        elif status.symbol is not None and not self._note_silence(status.symbol):
            return
        self.report([status])

    def _note_silence(self, symbol: str) -> bool:
        """False for a symbol that is not worth a word."""
        pipeline = self.pipeline
        is_surplus = symbol not in pipeline.symbols and len(pipeline.stale) > pipeline.symbols.limit
        if is_surplus or symbol not in self.watchlist:
            return False
        if symbol in pipeline.sequencer.waiting.symbols:
            self.end_time()  # The mark is for the tick after the silence.
        pipeline.stale.add(symbol)
        self.health.drops.forget(symbol)
        return True

    def report(self, events: Sequence[Event]) -> None:
        """Those that no tick brought."""
        if records := list(map(to_record, events)):
            self.pending.events += [(self.pending.rows, record) for record in records]
            self.notify(records)

    def notify(self, records: Sequence[Record]) -> None:
        """Hand the gate records that no tick brought."""
        if self.gate is None:
            return
        for record in records:
            if record["event"] not in TURNS:
                self.gate.pass_on(record)
            elif record["symbol"] in self.watchlist and (standings := self.watchlist.standings(record["symbol"])):
                self.gate.judge(record["symbol"], standings, [record])

    def report_changes(self, changes: Sequence[str]) -> None:
        if changes:
            self.report([Status("changed", None, "; ".join(changes), self.clock.stamp())])

    def watch(self, symbols: Sequence[str]) -> None:
        """Only these from now on, or if there are none, all that come. The others leave."""
        pipeline = self.pipeline
        wanted = frozenset(symbols)
        if wanted and not wanted.issuperset(pipeline.sequencer.waiting.symbols):
            self.end_time()
        self.watchlist.list_only(symbols)
        if not wanted:
            return
        leaving = [symbol for symbol in pipeline.symbols if symbol not in wanted]
        self._offer(Leave(leaving, self._newest_times(leaving)))
        pipeline.stale.intersection_update(wanted)
        for symbol in leaving:
            self.health.drops.forget(symbol)
            self._quiet.forget(symbol)
            self.arrivals.forget(symbol)
        self._rejoin(symbols)

    def _rejoin(self, symbols: Sequence[str]) -> None:
        """Those of these that had left, as far as there is room."""
        pipeline = self.pipeline
        room = max(pipeline.symbols.limit - len(pipeline.symbols), 0)
        returning = [symbol for symbol in symbols if symbol in pipeline.roster.absent][:room]
        self._offer(Rejoin(returning, self._newest_times(returning)))
        pipeline.stale.update(returning)

    def _newest_times(self, symbols: list[str]) -> np.ndarray:
        states = map(self.pipeline.symbols.known, symbols)
        return np.array([state.clock.time if state else NO_TIME for state in states], np.int64)

    def retune(self, settings: RunSettings, serial: int) -> None:
        """Go on under other settings for the detectors. `serial` ends the ids of the retractions that this brings."""
        before = self.pipeline.run_settings
        self.report(self.pipeline.retune(settings, serial))
        self.report_changes(describe_changes(before, self.pipeline.run_settings))
        self._unreviewed.update(self.pipeline.symbols)
        self.review()
