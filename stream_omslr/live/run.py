"""A live run: from a source through the pipeline and the journal to whoever listens.

Nothing leaves before it is stored: events are shown and sent, and messages acknowledged, after their commit.
"""

import asyncio
import logging
import time
from bisect import bisect_left
from collections import Counter
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable, Sequence
from contextlib import aclosing
from functools import partial
from operator import itemgetter
from typing import Any

from omslr_connectors.batch import Batch
from omslr_connectors.model import NO_TIME, FeedError, Offset, Receipt, Status
from omslr_connectors.mqtt import MqttSource
from omslr_connectors.source import Delivery, Source

from ..monitor.events import Event
from ..monitor.pipeline import Outcome, Pipeline
from ..monitor.symbols import describe_drops
from ..notify.notifier import Notifier
from ..report import Record
from ..report.records import is_alert, to_record
from ..state.changes import describe_changes
from ..state.charting import Charts
from ..state.recorder import Recorder
from ..tape import LIVE, WARM_UP
from ..trading.portfolio_trader import PortfolioTrader
from ..trading.strategy import StrategyError
from .arrivals import Arrivals
from .drops import DropWatch
from .feeding import Feeder
from .newest_time import NewestTime
from .quiet import QuietBars
from .watchlist import PipelineWatchlist

log = logging.getLogger("stream_omslr")

_COMMIT_SECONDS = 0.1  # How long plain ticks wait for a commit.
_COMMIT_SHARE = 0.1  # Events commit at once, unless commits would take more than this share of the time.
_MAX_EVENT_WAIT = 0.005
_NOTIFY_GRACE = 3.0
_LOOK_SECONDS = 0.25
_MOST_UNCOMMITTED = 500_000  # Ticks, while another client has the journal locked.
_UNWATCHED = "The paper account still holds %s, but %s: it stays open at its last price, with no stop."


class Screen:
    """Where events are printed. This one is never behind."""

    is_behind = False

    def when_printed(self, done: Callable[[], None]) -> None:
        done()


class LiveRun:
    """Feeds a pipeline from a source, in whatever batches have piled up: one tick when quiet, thousands in a burst.

    Plain ticks are committed ten times a second, and events at once. `listeners` then get the events, as records.
    """

    def __init__(
        self,
        source: Source,
        pipeline: Pipeline,
        *,
        recorder: Recorder | None = None,
        notifier: Notifier | None = None,
        max_ticks: int | None = None,
        history: int = 0,
    ) -> None:
        self.source, self.recorder, self.notifier = source, recorder, notifier
        self.listeners: list[Callable[[list[Record]], None]] = []
        self.on_start: Callable[[], None] = lambda: None  # Once history is loaded.
        self.side_jobs: list[Callable[[], Coroutine[Any, Any, None]]] = []  # The run ends when one does.
        self.screen, self.arrivals = Screen(), Arrivals()
        self.charts: Charts | None = None  # A journal brings its own.
        self.links: dict[str, bool] = {}  # Whether each connection is up.
        self.tally: Counter[str] = Counter()  # Of alerts and reconnects.
        self.lag: float | None = None  # Seconds from the last tick's own time to its handling.
        self._max_ticks, self._history_bars = max_ticks or 2**63, history
        self._events: list[tuple[int, Record]] = []
        self._receipts: list[Receipt | Offset] = []
        self._unseeded: set[str] = set()  # Their history is news to the notifier.
        self._newest, self._stores_held = NewestTime(), False
        self._feeder: Feeder | None = None
        self._has_started, self.has_ended, self._retunings = False, False, 0
        self._commit_due = asyncio.Event()
        self._next_commit = 0.0
        self._stored_drops: dict[str, int] = {}
        self._warned: set[str] = set()
        self._is_waiting = False  # For the feed, with nothing in hand.
        self._drive(pipeline)

    def _drive(self, pipeline: Pipeline) -> None:
        self.pipeline, self.stale = pipeline, pipeline.stale
        self.drops, self._quiet = DropWatch(pipeline.symbols), QuietBars(pipeline)
        self.watchlist = PipelineWatchlist(pipeline, self.source)
        if self.notifier:
            self.notifier.watchlist, self.notifier.on_news = self.watchlist, self._commit_due.set
        self._hours = pipeline.symbols.calendar if pipeline.settings.session else None
        self.source.expects_ticks, self.source.needs_times = self._expects_ticks, pipeline.needs_times

    def _expects_ticks(self) -> bool:
        clocks = (state.clock.time for state in self.pipeline.symbols.values())
        return self._hours is None or self._hours.expects_ticks(time.time_ns(), max(clocks, default=NO_TIME))

    def recover(self, stale_after: float) -> None:
        if (recorder := self.recorder) is None:
            return
        unshown, journal = recorder.recover(self._take_over_notifications), recorder.journal
        self._drive(recorder.pipeline)
        self.charts, self._unseeded = recorder.charts, set(self.pipeline.symbols)
        if held := journal.get("held"):
            self._newest.load(held)
        self._stores_held = bool(held)
        self.source.keep_offsets(journal.get("offsets") or {})
        if isinstance(self.source, MqttSource):
            journal.flush_every_commit()  # The broker forgets what we acknowledge.
            self.source.keep_session(journal.get("client_id"), journal.receipts(), recorder.last_written is not None)
        now = int(time.time() * 1e9)
        since = int(recorder.last_written * 1e9) if recorder.last_written else now
        if (self._hours.open_for(since, now) if self._hours else now - since) > stale_after * 1e9:
            self.stale.update(self.pipeline.symbols)
        if recorder.last_written and not self.source.history:
            self._quiet.note(self.pipeline.symbols)
            self._quiet.arrived(since)
        self._show(unshown)
        self._name_unwatched_positions()

    def _take_over_notifications(self, decided: list[Record]) -> None:
        if self.notifier:
            self.notifier.take_over()
            self.notifier.take(decided)
            self.notifier.store()

    def _name_unwatched_positions(self) -> None:
        account, watched = self.pipeline.resting_account, self.source.symbols
        held = self.pipeline.trader.account.ledger.positions if self.pipeline.trader else {}
        if unwatched := [symbol for symbol in held if watched and symbol not in watched]:
            log.warning(_UNWATCHED, ", ".join(unwatched), "it is not in --symbols")
        if account and account["ledger"]["positions"]:
            log.warning(_UNWATCHED, ", ".join(account["ledger"]["positions"]), "--paper is off")

    def announce(self, record: Record) -> None:
        """To the notification targets only."""
        if self.notifier:
            self.notifier.take([record])
        self._commit_due.set()

    def change_symbols(self, symbols: Sequence[str]) -> None:
        """The new ones are subscribed to, and their ticks wait for their history. The others go on."""
        added, removed = self.source.change_symbols(symbols)
        self.stale.update(self.pipeline.symbols.keys() & added)
        for symbol in removed:
            self.stale.discard(symbol)
            self.drops.forget(symbol)
            self._quiet.forget(symbol)
        if self._feeder:
            self._feeder.change(added, removed, self._take_late)
        if self.notifier:
            self.notifier.gate.forget(removed)
        named = [f"{verb} {', '.join(names)}" for verb, names in (("added", added), ("removed", removed)) if names]
        self.note_changes(named)
        if removed:
            self._name_unwatched_positions()

    def _take_late(self, delivery: Delivery) -> None:
        try:
            self.take(delivery)
        finally:
            self._commit_due.set()

    def retune(self, like: Pipeline) -> None:
        """Go on under the detectors' settings of an empty pipeline."""
        self.end_time()
        self.commit()
        self._retunings = len(self.recorder.journal.ranges()) if self.recorder else self._retunings + 1
        before, retractions = self.pipeline.stored_settings(), self.pipeline.retune(like, self._retunings)
        self._report(retractions)
        self.note_changes(describe_changes(before, self.pipeline.stored_settings()))
        self._unseeded.update(self.pipeline.symbols)
        self._seed()
        self.commit(self.recorder.note_retuning if self.recorder else None)

    def note_changes(self, changes: list[str]) -> None:
        if changes:
            self._report([Status("changed", None, "; ".join(changes), time.time_ns())])
            self._commit_due.set()

    def warm_up(self, batches: Iterable[Batch]) -> int:
        """Take history in silence, all in one commit. A journal that has ticks needs none."""
        if self.recorder and self.recorder.seq:
            return 0
        for batch in batches:
            self._offer(batch, WARM_UP)
        taken = self.pipeline.symbols.tally.ticks
        self.pipeline.symbols.reset_counts()
        self._drive(self.pipeline)
        self.commit()
        return taken

    @property
    def is_connected(self) -> bool:
        return bool(self.links) and all(self.links.values())

    def counts(self) -> dict[str, int]:
        counts = self.pipeline.symbols.counts
        counts |= {"ignored": counts.get("ignored", 0), "alerts": self.tally["alerts"]}
        return {name: count + self.source.dropped[name] for name, count in counts.items()}

    async def run(self, stop: asyncio.Event) -> None:
        """Until `stop` is set, the source ends or enough ticks have come. Everything taken is stored on return."""
        if self.notifier:
            self.notifier.start()
        async with aclosing(self.source.deliveries()) as deliveries:
            timeframes = [each.symbols for each in self.pipeline.timeframes.values()]
            self._feeder = feeder = Feeder(self.source, timeframes, self._history_bars, self.take_history)
            jobs = [self._consume(feeder, deliveries), self._keep_committing(), self._follow_the_clock(), stop.wait()]
            jobs += [feeder.admit_newcomers(), *(job() for job in self.side_jobs)]
            tasks = [asyncio.create_task(job) for job in jobs]
            try:
                done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
                failure = next(filter(None, (task.exception() for task in done)), None)
                if tasks[1] not in done:
                    failure = (
                        failure if failure and not isinstance(failure, FeedError) else self._take_held() or failure
                    )
                    self.commit()
            finally:
                self.has_ended = True
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)
                if self.source.history:
                    await self.source.history.close()
        if self.notifier:
            if tasks[1] not in done:
                self.notifier.gate.look(is_last=True)
                self.commit()
            await self.notifier.stop(_NOTIFY_GRACE, 2 * _NOTIFY_GRACE if stop.is_set() else 60.0)
        if tasks[1] not in done:
            self.commit()
            # A failure inside the pipeline may leave it half updated, so the next start rebuilds it from the ticks.
            if self.recorder and isinstance(failure, FeedError | None):
                self.recorder.checkpoints.finish(self.recorder.seq)
        if failure:
            raise failure

    def _take_held(self) -> StrategyError | None:
        try:
            self.end_time()
        except StrategyError as error:
            return error
        return None

    def _start(self) -> None:
        self._has_started = True
        self._seed()
        self.on_start()
        if self.notifier:
            self.notifier.look()

    async def until_started(self) -> None:
        while not self._has_started:
            await asyncio.sleep(_LOOK_SECONDS)

    def _seed(self) -> None:
        if self.notifier and self._unseeded:
            self.notifier.gate.seed(self.watchlist.seeds(sorted(self._unseeded)))
        self._unseeded = set()

    async def _consume(self, feeder: Feeder, deliveries: AsyncIterator[Delivery]) -> None:
        delivery = await feeder.start(deliveries, self._start)
        while delivery is not None:
            for part in feeder.parts_of(delivery):
                if not self.take(await feeder.completed(part)):
                    return
            if self._events or self._is_awaited:
                self._commit_due.set()
            while self.recorder.waiting_ticks > _MOST_UNCOMMITTED if self.recorder else self.screen.is_behind:
                await asyncio.sleep(_LOOK_SECONDS / 10)
            self._is_waiting = True
            delivery = await anext(deliveries, None)
            self._is_waiting = False

    def take_history(self, candles: Batch) -> None:
        self._offer(candles, WARM_UP)
        if self._has_started:
            self._commit_due.set()  # In small parts, so that no commit keeps the live ticks waiting.

    def _offer(self, batch: Batch, mark: int, raises: bool = True) -> Outcome:
        if self.recorder:
            self.recorder.checkpoints.before(batch.symbols)
        if mark == WARM_UP:
            self._unseeded.update(batch.symbols)
        else:
            self._seed()
            self._quiet.note(batch.symbols)
        outcome = self.pipeline.offer(batch, mark, now=time.time_ns() if mark == LIVE else None)
        if not (outcome.failure and mark == WARM_UP):  # Half of a history would stay half for good.
            self._keep(outcome)
        if outcome.failure and raises:
            raise outcome.failure
        return outcome

    async def _follow_the_clock(self) -> None:
        """End the times and the bars that no later tick has ended."""
        while True:
            began, pause = time.monotonic(), _LOOK_SECONDS / 5 if self.pipeline.trader else _LOOK_SECONDS
            await asyncio.sleep(pause)
            # After a stall of our own, ticks may be waiting unread in the socket.
            is_idle = self._is_waiting and self.source.is_idle and time.monotonic() - began < pause + _LOOK_SECONDS
            if is_idle and self._newest.is_complete(len(self.watchlist), any(self.links.values())):
                self.end_time()
                self._commit_due.set()
            if closes := self._quiet.closes(time.time_ns(), self.is_connected, is_idle and not self._newest.held):
                self._take_ticks(closes)
                self._commit_due.set()

    def take(self, delivery: Delivery) -> bool:
        """False once enough ticks have come."""
        ticks, tally, taken = delivery.ticks, self.pipeline.symbols.tally, 0
        message_ends = [end for end, _ in delivery.receipts]
        self._report(self.drops.note_junk(self.source.dropped["rejected"]))
        try:
            for before, status in [*delivery.statuses, (len(ticks), None)]:
                while taken < before and tally.ticks < self._max_ticks:
                    end = min(before, taken + max(self._max_ticks - tally.ticks - len(self._newest.held), 1))
                    # A message that will be acknowledged is taken whole.
                    if end < before and message_ends and end <= message_ends[-1]:
                        end = message_ends[bisect_left(message_ends, end)]
                    part, taken = self.pipeline.timed(ticks[taken:end], time.time_ns()), end
                    self._take_ticks(self._newest.add(part) if self._holds_back or self._newest.held else part)
                    if tally.ticks + len(self._newest.held) >= self._max_ticks:
                        self.end_time()
                if tally.ticks >= self._max_ticks:
                    return False
                if status:
                    self._take_status(status)
        finally:
            self._receipts += [receipt for end, receipt in delivery.receipts if end <= taken]
        if ticks and ticks.times[-1] != NO_TIME:
            self.lag = (time.time_ns() - int(ticks.times[-1])) / 1e9
        return True

    def end_time(self) -> None:
        """Take the newest time as complete."""
        self._take_ticks(self._newest.release())

    @property
    def _holds_back(self) -> bool:
        trader = self.pipeline.trader
        return trader is not None and (len(self.source.symbols) != 1 or isinstance(trader, PortfolioTrader))

    def _take_ticks(self, ticks: Batch) -> None:
        """Whole times. After a failure, what was not taken is held, since it may have been acknowledged."""
        parts = self.pipeline.arranged(ticks) if ticks else iter(())
        for part, _ in parts:
            outcome = self._offer(part, LIVE, raises=False)
            self.arrivals.note(outcome.tape, self.pipeline.symbols)
            if part.durations is None:
                self._report(self.drops.note(outcome))
            if outcome.failure:
                rest = [part[int(outcome.kept[-1]) + 1 :], *(each for each, _ in parts), self._newest.release()]
                self._newest.held = Batch.join([each for each in rest if each.durations is None])
                raise outcome.failure

    def _keep(self, outcome: Outcome) -> None:
        first = self.recorder.seq + 1 if self.recorder else 0
        records = [(row, to_record(event)) for row, event in outcome.events]
        self._events += [(first + row, record) for row, record in records]
        if self.notifier:
            gate = self.notifier.gate
            if gate.policy.holds_back and not self._unseeded:
                wanted = gate.waiting.union(record["symbol"] for _, record in records)
                records = sorted([*records, *self.watchlist.points(outcome, wanted)], key=itemgetter(0))
            gate.take(record for _, record in records)
        if self.recorder:
            self.recorder.add(outcome)
        if self.charts:
            self.charts.follow(outcome)

    def _take_status(self, status: Status) -> None:
        if status.link is not None:
            self.tally["reconnects"] += status.state == "connected" and self.links.get(status.link) is False
            self.links[status.link] = status.state == "connected"
            self.drops.connected()
        elif status.symbol is not None:
            if status.symbol not in self.pipeline.symbols and len(self.stale) > self.pipeline.symbols.limit:
                return
            if status.symbol in self._newest.held.symbols:
                self.end_time()
            self.stale.add(status.symbol)
            self.drops.forget(status.symbol)
        self._report([status])

    def _report(self, events: Sequence[Event]) -> None:
        """Those that no tick brought."""
        if records := list(map(to_record, events)):
            self._events += [(self.recorder.seq if self.recorder else 0, record) for record in records]
            if self.notifier:
                self.notifier.take(records)

    @property
    def _is_awaited(self) -> bool:
        """An MQTT broker sends only a few messages ahead of our acknowledgements."""
        return bool(self._receipts) and type(self._receipts[0]) is Receipt

    async def _keep_committing(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            timer = loop.call_later(_COMMIT_SECONDS, self._commit_due.set)
            await self._commit_due.wait()
            timer.cancel()
            if not self._is_awaited and (early := self._next_commit - loop.time()) > 0:
                await asyncio.sleep(min(early, _MAX_EVENT_WAIT))
            self._commit_due.clear()
            if self.notifier and self._has_started:
                self.notifier.look()
            while self.recorder and self._has_news() and not self.recorder.journal.begin():
                await asyncio.sleep(_LOOK_SECONDS)
            began = loop.time()
            self.commit()
            self._next_commit = began + (loop.time() - began) / _COMMIT_SHARE
            if self.recorder:
                self.recorder.checkpoints.advance(self.recorder.seq)
            for reason, line in describe_drops(self.pipeline.symbols.dropped).items():
                if reason not in self._warned:
                    self._warned.add(reason)
                    log.warning("%s (further ones are only counted)", line)

    def _dropped(self) -> dict[str, int]:
        return {name: count for name, count in self.counts().items() if name not in ("ticks", "alerts")}

    def _has_news(self) -> bool:
        has_ticks, has_sent = self.recorder and self.recorder.has_ticks, self.notifier and self.notifier.has_news
        is_due = has_ticks or has_sent or self._events or self._receipts
        return bool(is_due) or self._dropped() != self._stored_drops

    def commit(self, also: Callable[[], None] | None = None) -> None:
        """`also` runs inside the journal's transaction."""

        def store_the_rest() -> None:
            if self.notifier:
                self.notifier.store(self.arrivals.timed)
            self._stores_held |= bool(self._receipts and self.pipeline.trader)
            if self.recorder and self._stores_held:  # Their messages will not come again.
                self.recorder.journal.put("held", self._newest.saved())
            if also:
                also()

        records = [record for _, record in self._events]
        if self.recorder is None:
            store_the_rest()
        elif also or self._has_news():
            self.recorder.commit(self._events, self._receipts, self._dropped(), store_the_rest)
            self._stored_drops = self._dropped()
        self.source.acknowledge(each for each in self._receipts if type(each) is Receipt)
        self._events, self._receipts = [], []
        self._show([record for record in records if record["event"] != "order"])

    def _show(self, records: list[Record]) -> None:
        if records:
            self.tally["alerts"] += sum(map(is_alert, records))
            for listener in self.listeners:
                listener(records)
            if self.recorder:
                self.screen.when_printed(partial(self.recorder.mark_shown, self.recorder.journal.last_event()))
