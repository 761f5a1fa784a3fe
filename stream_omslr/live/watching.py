"""The shell of `watch`: it waits for the feed and for the clock, and hands what comes to a live run."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import aclosing
from typing import Any

from omslr_connectors.model import FeedError, Receipt
from omslr_connectors.source import Delivery

from ..monitor.inputs import Step
from ..monitor.symbols import describe_drops
from ..notify.couriers import Couriers
from ..trading.strategy import StrategyError
from .feeding import Feeder
from .run import LiveRun

log = logging.getLogger("stream_omslr")

_COMMIT_SECONDS = 0.1  # How long plain ticks wait for a commit.
_COMMIT_SHARE = 0.1  # Events commit at once, unless commits would take more than this share of the time.
_MAX_EVENT_WAIT = 0.005
_LOOK_SECONDS = 0.25
_TRADING_LOOK_SECONDS = 0.05  # An account waits for the end of the newest time.
_MOST_UNCOMMITTED = 500_000  # Ticks, while another client has the journal locked.
# How long the last notifications may take: after a signal, and when the feed has ended by itself.
_LAST_SECONDS_AFTER_STOP = 5.5
_LAST_SECONDS = 60.0


class Watcher:
    """Feeds a run in whatever batches have piled up: one tick when quiet, thousands in a burst.

    Plain ticks are committed ten times a second, and events at once. A venue first gives `history_bars` of history.
    """

    def __init__(self, run: LiveRun, history_bars: int = 0) -> None:
        self.run = run
        self.on_start: Callable[[], None] = lambda: None  # Once history is loaded.
        self.side_jobs: list[Callable[[], Coroutine[Any, Any, None]]] = []  # The run ends when one does.
        self.started = asyncio.Event()
        self.commit_due = asyncio.Event()
        timeframes = [each.symbols for each in run.pipeline.timeframes.values()]
        self._feeder = Feeder(run.source, timeframes, history_bars, self.take_history, run.pipeline.splitter.splits)
        self._is_waiting = False  # For the feed, with nothing in hand.
        self._warned: set[str] = set()

    async def follow(self, stop: asyncio.Event) -> None:
        """Until `stop` is set, the source ends or enough ticks have come. Everything taken is stored on return."""
        run = self.run
        couriers = Couriers(run.notifier, self.commit_due.set) if run.notifier else None
        failure = await self._until_one_job_ends(stop)
        if couriers:
            longest = _LAST_SECONDS_AFTER_STOP if stop.is_set() else _LAST_SECONDS
            await couriers.finish(self._commit if run.can_store else None, longest)
        if run.can_store:
            run.commit()
            run.finish_checkpoint()
        if failure:
            raise failure

    async def _commit(self) -> None:
        self.run.commit()

    async def _until_one_job_ends(self, stop: asyncio.Event) -> BaseException | None:
        """Gives its error, if it had one."""
        source = self.run.source
        async with aclosing(source.deliveries()) as deliveries:
            jobs: list[Coroutine[Any, Any, object]] = [
                self._keep_committing(),
                self._consume(deliveries),
                self._keep_looking(),
                self._feeder.admit_newcomers(),
                stop.wait(),
                *(job() for job in self.side_jobs),
            ]
            tasks = [asyncio.create_task(job) for job in jobs]
            try:
                done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
                failure = next(filter(None, (task.exception() for task in done)), None)
                if not self.run.can_store:
                    return failure
                if isinstance(failure, FeedError | None):
                    failure = self._end_last_time() or failure
                self.run.commit()
                return failure
            finally:
                self.run.has_ended = True
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)
                if source.history:
                    await source.history.close()

    def _end_last_time(self) -> StrategyError | None:
        try:
            self.run.end_time()
        except StrategyError as error:
            return error
        return None

    def _start(self) -> None:
        self.run.core.review()
        self.on_start()
        self.started.set()
        if self.run.notifier:
            self.run.notifier.look()
        self.commit_due.set()

    async def _consume(self, deliveries: AsyncIterator[Delivery]) -> None:
        run = self.run
        delivery = await self._feeder.start(deliveries, self._start)
        while delivery is not None:
            for part in self._feeder.parts_of(delivery):
                if not run.take(await self._feeder.completed(part)):
                    return
            if run.core.pending.events or self._is_awaited:
                self.commit_due.set()
            while self._is_behind:
                await asyncio.sleep(_LOOK_SECONDS / 10)
            self._is_waiting = True
            delivery = await anext(deliveries, None)
            self._is_waiting = False

    @property
    def _is_behind(self) -> bool:
        """Without a journal, events that nobody reads would be lost, so the feed waits."""
        run = self.run
        return run.core.pending.rows > _MOST_UNCOMMITTED if run.recorder else run.audience.screen.is_behind

    @property
    def _is_awaited(self) -> bool:
        """An MQTT broker sends only a few messages ahead of our acknowledgements."""
        receipts = self.run.core.pending.receipts
        return bool(receipts) and type(receipts[0]) is Receipt

    def take_history(self, step: Step) -> None:
        self.run.take_history(step)
        if self.started.is_set():
            self.commit_due.set()  # In small parts, so that no commit keeps the live ticks waiting.

    def subscribe(self) -> None:
        """To the symbols that are now watched. The ticks of new ones wait for their history, and the others go on."""
        added, removed = self.run.subscribe()
        self._feeder.change(added, removed, self._take_late)
        self.commit_due.set()

    def _take_late(self, delivery: Delivery) -> None:
        self.commit_due.set()
        self.run.take(delivery)

    async def _keep_looking(self) -> None:
        run = self.run
        pause = _TRADING_LOOK_SECONDS if run.pipeline.trader else _LOOK_SECONDS
        while True:
            began = time.monotonic()
            await asyncio.sleep(pause)
            # After a stall of our own, ticks may be waiting unread in the socket.
            has_stalled = time.monotonic() - began >= pause + _LOOK_SECONDS
            rows_before = run.core.pending.rows
            run.look(self._is_waiting and run.source.is_idle and not has_stalled)
            if run.core.pending.rows > rows_before:
                self.commit_due.set()

    async def _keep_committing(self) -> None:
        run = self.run
        loop = asyncio.get_running_loop()
        earliest = 0.0
        while True:
            timer = loop.call_later(_COMMIT_SECONDS, self.commit_due.set)
            await self.commit_due.wait()
            timer.cancel()
            if not self._is_awaited and earliest > loop.time():
                await asyncio.sleep(min(earliest - loop.time(), _MAX_EVENT_WAIT))
            self.commit_due.clear()
            if run.notifier and self.started.is_set():
                run.notifier.look()
            while not run.prepare_commit():
                await asyncio.sleep(_LOOK_SECONDS)
            began = loop.time()
            run.commit()
            earliest = began + (loop.time() - began) / _COMMIT_SHARE
            run.advance_checkpoint()
            self._warn_of_drops()

    def _warn_of_drops(self) -> None:
        for reason, line in describe_drops(self.run.pipeline.symbols.dropped).items():
            if reason not in self._warned:
                self._warned.add(reason)
                log.warning("%s (further ones are only counted)", line)
