"""What every live source shares: a bounded inbox, reconnecting, and watching for silence."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Coroutine, Iterable, Iterator, Sequence
from contextlib import aclosing, contextmanager
from itertools import pairwise
from typing import Any, Literal, NamedTuple

from .backoff import backoff
from .batch import Batch
from .errors import UsageError
from .history import History
from .model import Dropped, FeedError, Offset, Receipt, Reconnect, Refusal, Status, Tick, Update
from .secrets import redact

log = logging.getLogger("omslr_connectors")

INBOX_LIMIT = 2000  # Reading pauses at this many waiting updates.
_HELD_LIMIT = 1_000_000
_HEALTHY_SECONDS = 30.0
_LOG_SECONDS = 10.0
_LOGS_PER_PERIOD = 5
_MAX_WATCHED = 50_000


class Delivery(NamedTuple):
    """Each status and receipt comes with the number of ticks that arrived before it."""

    ticks: Batch
    statuses: list[tuple[int, Status]]
    receipts: list[tuple[int, Receipt | Offset]]

    @classmethod
    def of(cls, updates: Sequence[Update]) -> "Delivery":
        ticks = [update for update in updates if type(update) is Tick]
        delivery = cls(Batch.of(ticks), [], [])
        before = 0
        if len(ticks) < len(updates):
            for update in updates:
                before += type(update) is Tick
                if type(update) is Status:
                    delivery.statuses.append((before, update))
                elif type(update) is Receipt or type(update) is Offset:
                    delivery.receipts.append((before, update))
        return delivery

    def by_connection(self) -> list["Delivery"]:
        """Cut where a connection was made, since what follows may have a gap before it."""
        cuts = sorted(
            {before for before, status in self.statuses if status.state == "connected" and 0 < before < len(self.ticks)}
        )
        if not cuts or self.receipts:
            return [self]
        return [
            Delivery(
                self.ticks[first:last], [(at - first, each) for at, each in self.statuses if first <= at < last], []
            )
            for first, last in pairwise([0, *cuts, len(self.ticks) + 1])
        ]


class Link:
    """One connection's health, across its reconnects."""

    def __init__(self, name: str, first_delay: float) -> None:
        self.name = name
        self.first_delay = first_delay
        self.connected = False
        self.has_ticks = False  # Set by the transport, cleared by the watchdog.
        self.last_tick = 0.0
        self.patience = 1


class Source:
    """An endless async iterator of `Tick` that reconnects by itself.

    `on_status` hears of connections and silences. `dropped` counts what was not a tick to use, by kind.
    """

    def __init__(
        self, symbols: Sequence[str], stale_after: float, on_status: Callable[[Status], Any] | None = None
    ) -> None:
        if not stale_after > 0:
            raise UsageError(f"stale_after must be a positive number of seconds, not {stale_after!r}")
        self.on_status = on_status
        self.dropped: Counter[str] = Counter()
        self.symbols = frozenset(symbols)
        self.listed = list(dict.fromkeys(symbols))
        self.inbox_limit = INBOX_LIMIT
        self.history: History | None = None
        self.expects_ticks: Callable[[], bool] = lambda: True  # False while the market is closed.
        self.needs_times = False  # Whether a tick with no time should get one that the transport has.
        self.subscribed = asyncio.Event()
        self._refused: set[str] = set()
        self._misspelt = {symbol.casefold(): symbol for symbol in symbols}
        self._stale_after = stale_after
        self._inbox: list[Update] = []
        self._running: list[asyncio.Task[None]] = []
        self._filled = asyncio.Event()
        self._emptied = asyncio.Event()
        self._active: set[str] = set(symbols)
        self._log_period = -_LOG_SECONDS
        self._logged = 0

    def _readers(self) -> list[Coroutine[Any, Any, None]]:
        """Tasks that fill the inbox. The source ends when one of them does."""
        raise NotImplementedError

    def spell(self, symbol: str) -> str:
        """As the feed does."""
        return symbol

    def change_symbols(self, symbols: Sequence[str]) -> tuple[list[str], list[str]]:
        """Take these from now on, with no break for those that stay. Returns the added and the removed."""
        before, self.listed = self.listed, list(dict.fromkeys(map(self.spell, symbols)))
        added = [symbol for symbol in self.listed if symbol not in self.symbols]
        self.symbols = frozenset(self.listed)
        removed = [symbol for symbol in before if symbol not in self.symbols]
        self._active.update(added)
        self._refused.difference_update(removed)
        self._misspelt = {folded: asked for folded, asked in self._misspelt.items() if asked in self.symbols}
        self._misspelt |= {symbol.casefold(): symbol for symbol in added}
        self._resubscribe(added, removed)
        return added, removed

    def _resubscribe(self, added: list[str], removed: list[str]) -> None:
        """Tell the other side, if it sends only what is asked for."""

    def _start(self, reader: Coroutine[Any, Any, None]) -> None:
        self._running.append(task := asyncio.create_task(reader))
        task.add_done_callback(lambda _: self._filled.set())

    def keep_offsets(self, stored: dict[str, int]) -> None:
        """If it reads a log, go on from these, and give an `Offset` after each message."""

    def acknowledge(self, receipts: Iterable[Receipt]) -> None:
        """Tell the other side that these messages are stored."""

    async def __aiter__(self) -> AsyncIterator[Tick]:
        async with aclosing(self.updates()) as batches:
            async for batch in batches:
                for update in batch:
                    if isinstance(update, Tick):
                        yield update
                    elif isinstance(update, Receipt):
                        self.acknowledge([update])
                    elif isinstance(update, Status):
                        self.tell(update)

    def tell(self, status: Status) -> None:
        try:
            if self.on_status:
                self.on_status(status)
        except Exception as error:
            log.error("on_status raised %r; the feed goes on", error)

    async def deliveries(self) -> AsyncGenerator[Delivery, None]:
        """Each is everything that has arrived since the one before."""
        async with aclosing(self.updates()) as arrivals:
            async for updates in arrivals:
                yield Delivery.of(updates)

    async def updates(self) -> AsyncGenerator[list[Update], None]:
        """The same as lists, in order."""
        for reader in self._readers():
            self._start(reader)
        watchdog = asyncio.create_task(self._watch_symbols())
        try:
            while True:
                await self._filled.wait()
                self._filled.clear()
                if self._inbox:
                    batch, self._inbox = self._inbox, []
                    self._emptied.set()
                    yield batch
                for task in self._running:
                    if task.done() and not self._inbox:
                        task.result()
                        return
        finally:
            tasks, self._running = [*self._running, watchdog], []
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    def _put(self, update: Update) -> None:
        if type(update) is Tick:
            if self.symbols and update.symbol not in self.symbols:
                return self._ignore(update.symbol)
            self._active.add(update.symbol)
        elif type(update) is Dropped:
            self._count(update)
        if not self._inbox:
            self._filled.set()
        self._inbox.append(update)
        return None

    def _ignore(self, symbol: str) -> None:
        if asked := self._misspelt.pop(symbol.casefold(), None):
            log.warning(
                "The feed sends %r, and you asked for %r. Letter case counts: its ticks are ignored.", symbol, asked
            )
        self._put(Dropped("a symbol that was not asked for", "ignored"))

    def _refuse(self, refusal: Refusal) -> None:
        """One symbol must not stop the others."""
        if refusal.symbol not in self._refused:
            self._refused.add(refusal.symbol)
            if self._refused >= self.symbols:
                raise FeedError(refusal.cause)
            log.warning("Going on without %s: %s", refusal.symbol, redact(refusal.cause))
            self._put(Status("refused", refusal.symbol, redact(refusal.cause), time.time_ns()))

    @contextmanager
    def holding(self) -> Iterator[None]:
        """Go on reading while the consumer waits for something else: a venue drops a client that does not."""
        self.inbox_limit = _HELD_LIMIT
        try:
            yield
        finally:
            self.inbox_limit = INBOX_LIMIT

    @property
    def is_idle(self) -> bool:
        return not self._inbox

    async def _wait_for_room(self) -> None:
        while len(self._inbox) >= self.inbox_limit:
            self._emptied.clear()
            await self._emptied.wait()

    def _count(self, dropped: Dropped) -> None:
        self.dropped[dropped.kind] += 1
        if dropped.kind == "rejected":
            if time.monotonic() - self._log_period > _LOG_SECONDS:
                self._log_period = time.monotonic()
                self._logged = 0
            self._logged += 1
            if self._logged <= _LOGS_PER_PERIOD:
                log.warning("Rejected: %s (%d so far)", redact(dropped.cause), self.dropped["rejected"])

    def _report(self, link: Link, state: Literal["connected", "disconnected"], detail: str) -> None:
        self._put(Status(state, None, redact(detail), time.time_ns(), link.name))

    def _warn_of_loss(self, link: Link, detail: str) -> None:
        log.warning("%s: %s", link.name, detail)
        self._put(Status("gap", None, detail, time.time_ns()))

    def _subscribed(self, link: Link) -> None:
        if not link.connected:
            link.connected = True
            self.subscribed.set()
            self._report(link, "connected", link.name)

    async def _watch_symbols(self) -> None:
        last_seen: dict[str, float] = {}
        while True:
            now = time.monotonic()
            if len(last_seen) < _MAX_WATCHED:
                last_seen.update(dict.fromkeys(self._active, now))
            else:
                last_seen.update(dict.fromkeys(self._active & last_seen.keys(), now))
            self._active.clear()
            if not self.expects_ticks():
                last_seen = dict.fromkeys(last_seen, now)
            for symbol in [symbol for symbol, seen in last_seen.items() if now - seen >= self._stale_after]:
                del last_seen[symbol]
                if symbol in self.symbols or not self.symbols:
                    self._put(Status("stale", symbol, f"no tick for {self._stale_after:g} s", time.time_ns()))
            await asyncio.sleep(self._stale_after / 8)

    async def _stay_connected(self, link: Link, converse: Callable[[], Awaitable[None]]) -> None:
        """Run `converse` again whenever it raises `Reconnect` or goes silent."""
        failures = 0
        while True:
            began = link.last_tick = time.monotonic()
            try:
                await self._until_silent(link, asyncio.ensure_future(converse()))
            except FeedError as error:
                raise FeedError(redact(f"{link.name}: {error}")) from None
            except Reconnect as cause:
                if link.connected and time.monotonic() - began > _HEALTHY_SECONDS:
                    failures = 0
                elif link.has_ticks or link.last_tick > began:
                    failures = min(failures, 3)
                delay = backoff(link.first_delay, failures, cause.wait)
                if link.connected or not failures:
                    self._report(link, "disconnected", f"{link.name}: {cause}")
                log.warning("%s: %s; trying again in %.1f s", link.name, redact(str(cause)), delay)
                link.connected = link.has_ticks = False
                failures += 1
                await asyncio.sleep(delay)

    async def _until_silent(self, link: Link, conversation: "asyncio.Future[None]") -> None:
        settled_at = time.monotonic() + self._stale_after / 2  # Before that, ticks may be old ones sent again.
        try:
            while not (await asyncio.wait([conversation], timeout=self._stale_after / 8))[0]:
                if link.has_ticks or self._inbox or not self.expects_ticks():
                    link.patience = 1 if link.has_ticks and time.monotonic() > settled_at else link.patience
                    link.has_ticks = False
                    link.last_tick = time.monotonic()
                # Later than the symbols' own stale events; and a closed market is asked ever less often.
                elif link.connected and time.monotonic() - link.last_tick > 1.5 * link.patience * self._stale_after:
                    link.patience = min(2 * link.patience, 16)
                    raise Reconnect("every symbol is silent")
            conversation.result()
        finally:
            conversation.cancel()
            await asyncio.gather(conversation, return_exceptions=True)
