"""A live core with its journal, its outbox and its listeners. Nothing here waits: `live/watching.py` does that.

Nothing leaves before it is stored: events are shown and sent, and messages acknowledged, after their commit.
"""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import msgspec
from omslr_connectors.batch import Batch
from omslr_connectors.model import Receipt, Tick
from omslr_connectors.mqtt import MqttSource
from omslr_connectors.source import Delivery, Source

from ..clock import WallClock
from ..monitor.inputs import Step, Ticks
from ..monitor.pipeline import Pipeline
from ..notify.notifier import Notifier
from ..report import Record
from ..settings import RunSettings
from ..state.charting import Charts
from ..state.recorder import Recorder
from ..trading.doubts import account_doubts
from .audience import Audience
from .core import LiveCore, Pending

log = logging.getLogger("stream_omslr")

_UNWATCHED = "The paper account still holds %s, but %s: it stays open at its last price, with no stop."


class LiveRun:
    """With a `recorder`, the pipeline is that one's. Call `begin` once the audience is there.

    After a failure the pipeline may hold ticks that will never be stored, and other tasks may call before the run ends.
    So it takes nothing more and writes no checkpoint. What was pending is still committed, unless a write has failed.
    """

    def __init__(
        self,
        source: Source,
        pipeline: Pipeline,
        clock: WallClock,
        *,
        recorder: Recorder | None = None,
        notifier: Notifier | None = None,
        max_ticks: int | None = None,
    ) -> None:
        self.source = source
        self.pipeline = pipeline
        self.recorder = recorder
        self.notifier = notifier
        self.core = LiveCore(pipeline, clock, notifier.gate if notifier else None, max_ticks)
        self.audience = Audience()
        self.charts: Charts | None = None  # A journal brings its own.
        self.has_ended = False
        self._failure: BaseException | None = None
        self._write_failure: BaseException | None = None
        self._charted = 0  # How many of the pending outcomes the charts have.
        self._stored_drops: dict[str, int] = {}
        self._stores_waiting = False  # Whether the ticks that wait in the sequencer are stored.
        self._stored_stale: set[str] = set()
        self._retunings = 0
        self._doubts: set[str] = set()  # Those of the account that were said, by their first words.
        self._doubted: tuple[int, str | None] = (0, None)  # What they depend on, as it was then.
        if pipeline.roster.shelf is None:
            pipeline.roster.use_shelf({})
        source.expects_ticks = self.core.health.expects_ticks
        source.needs_times = pipeline.needs_times

    def begin(self, stale_after: float = 60.0) -> None:
        """Go on from where the journal ends, if there is one."""
        self.core.health.stale_after = stale_after
        if self.recorder:
            self._resume(self.recorder, stale_after)
        else:
            self.core.watch(self.source.listed)

    def _resume(self, recorder: Recorder, stale_after: float) -> None:
        journal = recorder.journal
        self.core.watchlist.list_only(self.source.listed)
        self._show(recorder.begin(self._take_over_notifications))
        self.charts = recorder.charts
        self.source.keep_offsets(journal.get("offsets") or {})
        if isinstance(self.source, MqttSource):
            journal.flush_every_commit()  # The broker forgets what we acknowledge.
            self.source.keep_session(journal.get("client_id"), journal.receipts(), recorder.last_written is not None)
        self._stored_stale = set(journal.get("stale") or ())
        self.pipeline.stale |= self._stored_stale
        self.watch(self.source.listed)
        if waiting := journal.get("held"):
            self._stores_waiting = True
            with self._changing():
                self.core.take_over_waiting(Batch.of([Tick(**tick) for tick in waiting]))
        if recorder.last_written:
            self.core.resume(int(recorder.last_written * 1e9), stale_after, self.source.history is not None)
        self._name_unwatched_positions()

    def _take_over_notifications(self, decided: list[Record]) -> None:
        if self.notifier:
            self.notifier.take_over()
            self.core.notify(decided)
            self.notifier.store()

    def _name_unwatched_positions(self) -> None:
        pipeline = self.pipeline
        if pipeline.trader:
            unwatched = [
                symbol for symbol in pipeline.trader.account.ledger.positions if symbol not in self.core.watchlist
            ]
            if unwatched:
                log.warning(_UNWATCHED, ", ".join(unwatched), "it is not in --symbols")
        elif pipeline.resting_account and (positions := pipeline.resting_account["ledger"]["positions"]):
            log.warning(_UNWATCHED, ", ".join(positions), "--paper is off")

    @contextmanager
    def _changing(self) -> Iterator[None]:
        """Around all that changes the pipeline."""
        if self._failure:
            raise self._failure
        try:
            yield
        except BaseException as error:
            self._failure = error
            raise
        finally:
            self._chart_pending()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        """Around all that writes. The recorder's counts are not rolled back, so no second try is safe."""
        if self._write_failure:
            raise self._write_failure
        try:
            yield
        except BaseException as error:
            self._failure = self._write_failure = error
            raise

    @property
    def can_store(self) -> bool:
        return self._write_failure is None

    def _chart_pending(self) -> None:
        """The page shows a point as soon as the pipeline has it."""
        outcomes = self.core.pending.outcomes
        if self.charts:
            for outcome in outcomes[self._charted :]:
                self.charts.follow(outcome)
        self._charted = len(outcomes)

    def take(self, delivery: Delivery) -> bool:
        """False once enough ticks have come."""
        with self._changing():
            return self.core.take(delivery, self.source.dropped["rejected"])

    def take_history(self, step: Step) -> None:
        with self._changing():
            self.core.take_history(step)

    def look(self, is_idle: bool) -> None:
        with self._changing():
            self.core.look(is_idle)

    def end_time(self) -> None:
        with self._changing():
            self.core.end_time()

    def watch(self, symbols: Sequence[str]) -> None:
        """The others leave. The source is not told: see `subscribe`."""
        with self._changing():
            self.core.watch(symbols)

    def subscribe(self) -> tuple[list[str], list[str]]:
        """Ask the source for the symbols that are watched. Returns the added and the removed."""
        added, removed = self.source.change_symbols(self.core.watchlist.listed)
        changes = {"added": added, "removed": removed}
        self.core.report_changes([f"{verb} {', '.join(symbols)}" for verb, symbols in changes.items() if symbols])
        if removed:
            self._name_unwatched_positions()
        return added, removed

    def retune(self, settings: RunSettings) -> None:
        """Go on under other settings for the detectors."""
        self.end_time()
        self.commit()
        self._retunings += 1
        with self._changing():
            self.core.retune(settings, self.recorder.journal.next_serial() if self.recorder else self._retunings)
        self.commit(self.recorder.note_retuning if self.recorder else None)

    def warm_up(self, batches: Iterable[Batch]) -> int:
        """Take history in silence, all in one commit. A journal that has ticks needs none."""
        if self.recorder and self.recorder.seq:
            return 0
        for batch in batches:
            self.take_history(Ticks.history(batch))
        taken = self.pipeline.symbols.tally.ticks
        self.pipeline.symbols.reset_counts()
        self.commit()
        return taken

    def counts(self) -> dict[str, int]:
        counts = self.pipeline.symbols.counts
        counts["ignored"] = counts.get("ignored", 0) + self.core.ignored
        counts["alerts"] = self.audience.alerts
        return {name: count + self.source.dropped[name] for name, count in counts.items()}

    def _dropped(self) -> dict[str, int]:
        return {name: count for name, count in self.counts().items() if name not in ("ticks", "alerts")}

    @property
    def has_news(self) -> bool:
        """Whether a commit would store anything."""
        pending = self.core.pending
        if pending.outcomes or pending.events or pending.receipts or (self.notifier and self.notifier.has_news):
            return True
        return self._dropped() != self._stored_drops

    def prepare_commit(self) -> bool:
        """False while another client has the journal locked, and a commit would have to wait."""
        if self.recorder is None or not self.has_news:
            return True
        with self._writing():
            return self.recorder.journal.begin()

    def commit(self, also: Callable[[], None] | None = None) -> None:
        """Store all that is pending, or none of it. `also` runs inside the journal's transaction."""
        with self._writing():
            self._commit(also)

    def _commit(self, also: Callable[[], None] | None) -> None:
        pending = self.core.pending
        if self.recorder is None:
            self._queue_notifications()
        elif also or self.has_news:
            with self.recorder.journal.transaction():
                self._write(self.recorder, pending)
                if also:
                    also()
        self._stored_drops = self._dropped()
        self.core.pending = Pending()
        self._charted = 0
        self.source.acknowledge(each for each in pending.receipts if type(each) is Receipt)
        self._show([record for _, record in pending.events if record["event"] != "order"])
        self._say_doubts()

    def advance_checkpoint(self) -> None:
        """Write a slice of one, if that is due. Call only right after a commit."""
        if self.recorder and not self._failure:
            with self._writing():
                self.recorder.checkpoints.advance(self.recorder.seq)

    def finish_checkpoint(self) -> None:
        """Leave the next start nothing to replay. Call only right after a commit."""
        if self.recorder and not self._failure:
            with self._writing():
                self.recorder.checkpoints.finish(self.recorder.seq)

    def _say_doubts(self) -> None:
        trader = self.pipeline.trader
        if trader is None or self._doubted == (len(trader.account.bots), trader.refused_short):
            return
        self._doubted = len(trader.account.bots), trader.refused_short
        for doubt in account_doubts(trader):
            if (opening := doubt[:20]) not in self._doubts:
                self._doubts.add(opening)
                log.warning("Warning: %s.", doubt)

    def _write(self, recorder: Recorder, pending: Pending) -> None:
        recorder.write(pending.outcomes, pending.events, pending.receipts, self._dropped())
        self._queue_notifications()
        if self.pipeline.stale != self._stored_stale:
            self._stored_stale = set(self.pipeline.stale)
            recorder.journal.put("stale", sorted(self._stored_stale))
        if pending.receipts and self.pipeline.trader:
            self._stores_waiting = True  # Their messages will not come again.
        if self._stores_waiting:
            recorder.journal.put("held", msgspec.to_builtins(list(self.pipeline.sequencer.waiting)))

    def _queue_notifications(self) -> None:
        if self.notifier:
            self.notifier.store(self.core.arrivals.timed)

    def _show(self, records: list[Record]) -> None:
        self.audience.show(records)
        if records and self.recorder:
            self.audience.screen.when_printed(partial(self.recorder.mark_shown, self.recorder.journal.last_event()))
