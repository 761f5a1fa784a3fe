"""A live run: from a source through the pipeline and the journal to whoever listens.

Nothing leaves before it is stored: events are shown and sent, and messages acknowledged, after their commit.
"""

import asyncio
import logging
import time
from bisect import bisect_left
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import aclosing

from omslr_connectors.batch import Batch
from omslr_connectors.model import NO_TIME, FeedError, Receipt, Status
from omslr_connectors.mqtt import MqttSource
from omslr_connectors.source import Delivery, Source

from ..monitor.pipeline import Outcome, Pipeline
from ..monitor.tracks import describe_drops
from ..report import Record
from ..report.records import is_alert, to_record
from ..state.recorder import Recorder
from ..trading.tape import WARM_UP
from .notifier import Notifier

log = logging.getLogger("stream_omslr")

_COMMIT_SECONDS = 0.1  # How long plain ticks wait for a commit.
_COMMIT_SHARE = 0.1  # Events commit at once, unless commits would take more than this share of the time.
_MAX_EVENT_WAIT = 0.005
_NOTIFY_GRACE = 3.0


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
    ) -> None:
        self.source, self.pipeline, self.recorder, self.notifier = source, pipeline, recorder, notifier
        self.listeners: list[Callable[[list[Record]], None]] = []
        self.stale = pipeline.stale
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
        unshown, journal = self.recorder.recover(self._notify), self.recorder.journal
        if isinstance(self.source, MqttSource):
            journal.flush_every_commit()  # The broker forgets what we acknowledge.
            self.source.keep_session(
                journal.get("client_id"), journal.receipts(), self.recorder.last_written is not None
            )
        if time.time() - (self.recorder.last_written or time.time()) > stale_after:
            self.stale.update(self.pipeline.tracks)
        self._show(unshown)

    def warm_up(self, batches: Iterable[Batch]) -> int:
        """Take history in silence, all in one commit. A journal that has ticks needs none."""
        if self.recorder and self.recorder.seq:
            return 0
        for batch in batches:
            self._keep(self.pipeline.offer(batch, WARM_UP))
        taken = self.pipeline.tracks.tally.ticks
        self.pipeline.tracks.reset_counts()
        self.commit()
        return taken

    @property
    def is_connected(self) -> bool:
        return bool(self.links) and all(self.links.values())

    def counts(self) -> dict[str, int]:
        counts = self.pipeline.tracks.counts | {"ignored": 0, "alerts": self.tally["alerts"]}
        return {name: count + self.source.dropped[name] for name, count in counts.items()}

    async def run(self, stop: asyncio.Event) -> None:
        """Until `stop` is set, the source ends or enough ticks have come. Everything taken is stored on return."""
        if self.notifier:
            self.notifier.start()
        async with aclosing(self.source.deliveries()) as deliveries:
            tasks = [
                asyncio.create_task(job) for job in (self._consume(deliveries), self._keep_committing(), stop.wait())
            ]
            try:
                done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
                failure = next(filter(None, (task.exception() for task in done)), None)
                if tasks[1] not in done:
                    self.commit()
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)
        if self.notifier:
            await self.notifier.stop(_NOTIFY_GRACE)
        if tasks[1] not in done:
            self.commit()
            # A failure inside the pipeline may leave it half updated, so the next start rebuilds it from the ticks.
            if self.recorder and isinstance(failure, FeedError | None):
                self.recorder.checkpoints.finish(self.recorder.seq)
        if failure:
            raise failure

    async def _consume(self, deliveries: AsyncIterator[Delivery]) -> None:
        async for delivery in deliveries:
            if not self.take(delivery):
                return
            if self._events or self._receipts:
                self._commit_due.set()

    def take(self, delivery: Delivery) -> bool:
        """False once enough ticks have come."""
        ticks, tally, taken = delivery.ticks, self.pipeline.tracks.tally, 0
        message_ends = [end for end, _ in delivery.receipts]
        if self.recorder:
            self.recorder.checkpoints.before(ticks.symbols)
        try:
            for before, status in [*delivery.statuses, (len(ticks), None)]:
                while taken < before and tally.ticks < self._max_ticks:
                    end = min(before, taken + self._max_ticks - tally.ticks)
                    # A message that will be acknowledged is taken whole.
                    if end < before and message_ends and end <= message_ends[-1]:
                        end = message_ends[bisect_left(message_ends, end)]
                    outcome = self.pipeline.offer(ticks[taken:end], now=time.time_ns())
                    self._keep(outcome)
                    taken = taken + int(outcome.kept[-1]) + 1 if outcome.failure else end
                    if outcome.failure:
                        raise outcome.failure
                if tally.ticks >= self._max_ticks:
                    return False
                if status:
                    self._take_status(status)
        finally:
            self._receipts += [receipt for end, receipt in delivery.receipts if end <= taken]
        if ticks and ticks.times[-1] != NO_TIME:
            self.lag = (time.time_ns() - int(ticks.times[-1])) / 1e9
        return True

    def _keep(self, outcome: Outcome) -> None:
        first = self.recorder.seq + 1 if self.recorder else 0
        self._events += [(first + row, to_record(event)) for row, event in outcome.events]
        if self.recorder:
            self.recorder.add(outcome)

    def _take_status(self, status: Status) -> None:
        if status.link is not None:
            self.tally["reconnects"] += status.state == "connected" and self.links.get(status.link) is False
            self.links[status.link] = status.state == "connected"
        elif status.symbol is not None:
            if status.symbol not in self.pipeline.tracks and len(self.stale) > self.pipeline.tracks.limit:
                return
            self.stale.add(status.symbol)
        self._events.append((self.recorder.seq if self.recorder else 0, to_record(status)))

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
            self.commit()
            self._next_commit = began + (loop.time() - began) / _COMMIT_SHARE
            if self.recorder:
                self.recorder.checkpoints.advance(self.recorder.seq)
            for reason, line in describe_drops(self.pipeline.tracks.dropped).items():
                if reason not in self._warned:
                    self._warned.add(reason)
                    log.warning("%s (further ones are only counted)", line)

    def commit(self) -> None:
        records, notifier = [record for _, record in self._events], self.notifier
        if self.recorder is None:
            self._notify(records)
        else:
            dropped = {name: count for name, count in self.counts().items() if name not in ("ticks", "alerts")}
            is_new = dropped != self._stored_drops or (notifier and notifier.has_news)
            if is_new or self.recorder.has_ticks or self._events or self._receipts:
                self.recorder.commit(self._events, self._receipts, dropped, lambda: self._notify(records))
                self._stored_drops = dropped
        self.source.acknowledge(self._receipts)
        self._events, self._receipts = [], []
        self._show([record for record in records if record["event"] != "order"])

    def _notify(self, records: list[Record]) -> None:
        if self.notifier:
            self.notifier.store(records)

    def _show(self, records: list[Record]) -> None:
        if records:
            self.tally["alerts"] += sum(map(is_alert, records))
            for listener in self.listeners:
                listener(records)
            if self.recorder:
                self.recorder.mark_shown()
