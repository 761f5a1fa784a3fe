"""A live run: from a source through the pipeline and the journal to whoever listens.

Nothing leaves before it is stored: events are shown and sent, and messages acknowledged, after their commit.
"""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import aclosing

from msgspec.structs import replace
from omslr_connectors.model import FeedError, Receipt, Status, Tick, Update
from omslr_connectors.mqtt import MqttSource
from omslr_connectors.source import Source

from ..monitor.monitor import Event
from ..monitor.pipeline import Pipeline, describe_drops
from ..report.records import Record, is_alert, to_record
from ..state.journal import AFTER_STALE, LIVE, WARM_UP
from ..state.recorder import Recorder
from ..trading.strategy import StrategyError
from .notifier import Notifier

log = logging.getLogger("stream_omslr")

_COMMIT_SECONDS = 0.1  # How long plain ticks wait for a commit.
_COMMIT_SHARE = 0.1  # Events commit at once, unless commits would take more than this share of the time.
_MAX_EVENT_WAIT = 0.005
_NOTIFY_GRACE = 3.0


class LiveRun:
    def __init__(
        self,
        source: Source,
        pipeline: Pipeline,
        *,
        recorder: Recorder | None = None,
        notifier: Notifier | None = None,
        max_ticks: int | None = None,
    ) -> None:
        self.source, self.pipeline, self.recorder, self.notifier = source, pipeline, recorder, notifier
        self.listeners: list[Callable[[list[Record]], None]] = []
        self.stale: set[str] = set()
        self.links: dict[str, bool] = {}  # Whether each connection is up.
        self.tally: Counter[str] = Counter()  # Of alerts and reconnects.
        self.lag: float | None = None  # Seconds from the last tick's own time to its handling.
        self._max_ticks = max_ticks or 2**63
        self._events: list[tuple[int, Record]] = []
        self._receipts: list[Receipt] = []
        self._commit_due = asyncio.Event()
        self._next_commit = 0.0
        self._stored_drops: dict[str, int] = {}
        self._warned: set[str] = set()

    def recover(self, stale_after: float) -> None:
        if self.recorder is None:
            return
        unshown, journal = self.recorder.recover(), self.recorder.journal
        if isinstance(self.source, MqttSource):
            journal.flush_every_commit()  # The broker forgets what we acknowledge.
            self.source.keep_session(
                journal.get("client_id"), journal.receipts(), self.recorder.last_written is not None
            )
        if time.time() - (self.recorder.last_written or time.time()) > stale_after:
            self.stale.update(self.pipeline.tracks)
        self._show(unshown)

    def warm_up(self, ticks: Iterable[Tick]) -> int:
        """Take history in silence, all in one commit. A journal that has ticks needs none."""
        monitor, recorder = self.pipeline.monitor, self.recorder
        if recorder and recorder.seq:
            return 0
        for tick in ticks:
            before = monitor._ticks
            self.pipeline.update_marked(tick, WARM_UP)
            if recorder and monitor._ticks > before:
                recorder.add(tick, WARM_UP)
        taken, monitor._ticks = monitor._ticks, 0
        monitor._dropped.clear()
        self._commit()
        return taken

    @property
    def is_connected(self) -> bool:
        return bool(self.links) and all(self.links.values())

    def counts(self) -> dict[str, int]:
        counts = self.pipeline.monitor.counts | {"ignored": 0, "alerts": self.tally["alerts"]}
        return {name: count + self.source.dropped[name] for name, count in counts.items()}

    async def run(self, stop: asyncio.Event) -> None:
        """Until `stop` is set, the source ends or enough ticks have come. Everything taken is stored on return."""
        if self.notifier:
            self.notifier.start()
        async with aclosing(self.source.updates()) as batches:
            tasks = [asyncio.create_task(job) for job in (self._consume(batches), self._keep_committing(), stop.wait())]
            try:
                done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
                failure = next(filter(None, (task.exception() for task in done)), None)
                if tasks[1] not in done:
                    self._commit()
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)
        if self.notifier:
            await self.notifier.stop(_NOTIFY_GRACE)
        if tasks[1] not in done:
            self._commit()
            # A failure inside the pipeline may leave it half updated, so the next start rebuilds it from the ticks.
            if self.recorder and isinstance(failure, FeedError | None):
                self.recorder.checkpoints.finish(self.recorder.seq)
        if failure:
            raise failure

    async def _consume(self, batches: AsyncIterator[list[Update]]) -> None:
        async for batch in batches:
            if not self._take(batch):
                return
            if self._events or self._receipts:
                self._commit_due.set()

    def _take(self, batch: list[Update]) -> bool:
        """False once enough ticks have come."""
        monitor, recorder, stale = self.pipeline.monitor, self.recorder, self.stale
        last_time = next((item.time for item in reversed(batch) if type(item) is Tick), None)
        if monitor._interval:
            now = time.time_ns()
            batch = [replace(item, time=now) if type(item) is Tick and item.time is None else item for item in batch]
        if recorder:
            recorder.checkpoints.before(batch)
        may_reorder = self.pipeline.trader is None and monitor._ticks + len(batch) < self._max_ticks
        outcomes = self.pipeline.update_by_symbol(batch) if may_reorder else None
        # A message that will be acknowledged is taken whole.
        ends_at_receipt = not may_reorder and any(type(item) is Receipt for item in batch)
        for position, item in enumerate(batch):
            if type(item) is Tick:
                mark = AFTER_STALE if stale and item.symbol in stale else LIVE
                events = outcomes[position] if outcomes else self._update(item, mark)
                if events or (mark and events is not None):
                    self._accept(item, mark, events)
                elif recorder and events is not None:
                    recorder.add(item, LIVE)
            else:
                self._take_notice(item)
            if monitor._ticks >= self._max_ticks and (type(item) is Receipt or not ends_at_receipt):
                return False
        if last_time is not None:
            self.lag = (time.time_ns() - last_time) / 1e9
        return True

    def _update(self, tick: Tick, mark: int) -> list[Event] | None:
        """None if the tick is dropped."""
        before = self.pipeline.monitor._ticks
        try:
            events = self.pipeline.update_marked(tick, mark)
        except StrategyError as error:
            self._accept(tick, mark, error.events)
            raise
        return events if self.pipeline.monitor._ticks > before else None

    def _accept(self, tick: Tick, mark: int, events: list[Event]) -> None:
        self.stale.discard(tick.symbol)
        if self.recorder:
            self.recorder.add(tick, mark)
        self._events += [(self.recorder.seq if self.recorder else 0, to_record(event)) for event in events]

    def _take_notice(self, item: Update) -> None:
        if isinstance(item, Receipt):
            self._receipts.append(item)
        elif isinstance(item, Status):
            if item.state == "stale" and item.symbol is not None:
                if item.symbol not in self.pipeline.tracks and len(self.stale) > self.pipeline.monitor._max_symbols:
                    return
                self.stale.add(item.symbol)
            else:
                link = item.detail.partition(": ")[0]
                self.tally["reconnects"] += item.state == "connected" and self.links.get(link) is False
                self.links[link] = item.state == "connected"
            self._events.append((self.recorder.seq if self.recorder else 0, to_record(item)))

    async def _keep_committing(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            timer = loop.call_later(_COMMIT_SECONDS, self._commit_due.set)
            await self._commit_due.wait()
            timer.cancel()
            # A broker sends only a few messages ahead of our acknowledgements, so those never wait.
            if not self._receipts and (early := self._next_commit - loop.time()) > 0:
                await asyncio.sleep(min(early, _MAX_EVENT_WAIT))
            self._commit_due.clear()
            began = loop.time()
            self._commit()
            self._next_commit = began + (loop.time() - began) / _COMMIT_SHARE
            if self.recorder:
                self.recorder.checkpoints.advance(self.recorder.seq)
            for reason, line in describe_drops(self.pipeline.monitor._dropped).items():
                if reason not in self._warned:
                    self._warned.add(reason)
                    log.warning("%s (further ones are only counted)", line)

    def _commit(self) -> None:
        records, notifier = [record for _, record in self._events], self.notifier

        def queue_notifications() -> None:
            if notifier:
                notifier.store(records)

        if self.recorder is None:
            queue_notifications()
        else:
            dropped = {name: count for name, count in self.counts().items() if name not in ("ticks", "alerts")}
            is_new = dropped != self._stored_drops or (notifier and notifier.has_news)
            if is_new or self.recorder.has_ticks or self._events or self._receipts:
                self.recorder.commit(self._events, self._receipts, dropped, queue_notifications)
                self._stored_drops = dropped
        self.source.acknowledge(self._receipts)
        self._events, self._receipts = [], []
        self._show([record for record in records if record["event"] != "order"])

    def _show(self, records: list[Record]) -> None:
        if records:
            self.tally["alerts"] += sum(map(is_alert, records))
            for listener in self.listeners:
                listener(records)
            if self.recorder:
                self.recorder.mark_shown()
