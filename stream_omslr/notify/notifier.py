"""Delivering events off the tick path, at least once: each to a program, and a burst as one message to a person."""

import asyncio
import json
import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo

from omslr_connectors.backoff import backoff
from omslr_connectors.model import FeedError
from omslr_connectors.secrets import redact
from omslr_connectors.targets import Destination, Postponed, Refused
from omslr_connectors.times import format_time

from ..errors import RunError
from ..report import Record
from ..report.card import drawn
from ..report.phone import ALONE, FEW, Message, compose, message_for
from ..state.database import Database
from .gate import STANDING, Gate, NotifiedTrend, Policy
from .outbox import Outbox

log = logging.getLogger("stream_omslr")

# A message waits until nothing has come for the first time, but no longer than the second.
_WAIT_FOR_FEW, _WAIT_FOR_MANY = (1.0, 3.0), (2.5, 12.0)
_RESERVE = 4  # Messages beyond a limit, for the last word at the end of a run. The limits leave room for them.
_ROOM_BESIDE_A_PICTURE = 1000  # The text is then a caption, or part of an address.


class Watchlist:
    """What a notifier asks of its run."""

    def __len__(self) -> int:
        return 0

    def scan(self) -> list[Record]:
        return []

    async def prepare(self, symbols: Iterable[str]) -> None:
        """Their pictures will be asked for next."""

    def picture(self, symbol: str, every: str | None) -> Record | None:
        """What `report.card` draws."""
        return None


class Notifier:
    """`take` gives it records as they come, and `store` queues those that are due, inside the run's transaction."""

    def __init__(
        self, targets: Sequence[Destination], policy: Policy, journal: Database | None = None, zone: tzinfo = UTC
    ) -> None:
        self.gate, self.outbox, self.watchlist = Gate(policy), Outbox(journal), Watchlist()
        self.digest_at: str | None = None  # As 08:00.
        self.has_pictures = False
        self.on_news: Callable[[], None] = lambda: None
        self._zone, self._counts = zone, Counter[str]()
        self._targets = {target.key: target for target in targets}
        self._wake, self._closing = {key: asyncio.Event() for key in self._targets}, asyncio.Event()
        self._spent: dict[str, list[float]] = {}  # By pool: for each limit, when it would be whole again.
        self._digest: Record = {}  # When the next is due, and for which time of day.
        self._is_changed = False
        self._progress = 0.0  # When a message last went, or a later time while one is drawn.
        self._tasks: list[asyncio.Task[None]] = []

    def take_over(self) -> None:
        """From the run before. Call inside a transaction, before any `take`."""
        people = [key for key, target in self._targets.items() if target.is_human]
        self.outbox.take_over(people, [key for key in self._targets if key not in people])
        stories = [each for each in self.outbox.stories() if each.every in self.gate.policy.timeframes]
        for name, moment in self.outbox.earlier_cooldowns().items():
            symbol, _, every = name.rpartition(" ")
            has_bars = every in self.gate.policy.timeframes
            stories.append(NotifiedTrend(symbol if has_bars else name, every if has_bars else None, told_at=moment))
            self.outbox.keep(stories[-1:])
        self.gate = Gate(self.gate.policy, stories)
        self._spent, self._digest = self.outbox.get("spent") or {}, self.outbox.get("digest") or {}

    @property
    def counts(self) -> dict[str, int]:
        return dict(self._counts + Counter(held_back=self.gate.held_back))

    @property
    def waiting(self) -> int:
        return sum(self.outbox.waiting[key] for key in self._targets)

    @property
    def has_news(self) -> bool:
        return bool(self.outbox.delivered or self.gate.due or self.gate.changed or self._is_changed)

    def take(self, records: Iterable[Record]) -> None:
        self.gate.take(records)

    def look(self) -> None:
        """Do what the clock has made due."""
        self.gate.look()
        if self.digest_at is None:
            return
        now, wanted = datetime.now(self._zone), f"{self.digest_at} {self._zone}"
        if (is_due := now.timestamp() >= self._digest.get("due", 2**62)) or self._digest.get("at") != wanted:
            if is_due and self._digest["at"] == wanted:
                self.take([{"event": "digest", "rows": self.watchlist.scan()}])
            today = datetime.fromisoformat(f"{now.date()}T{self.digest_at}").replace(tzinfo=self._zone)
            due = today if today.timestamp() > now.timestamp() else today + timedelta(days=1)
            self._digest, self._is_changed = {"at": wanted, "due": due.timestamp()}, True

    def store(self, timed: Callable[[Record], Record] = dict) -> None:
        """Queue what is due, and forget what has been delivered. `timed` adds times for people."""
        self.outbox.clear_delivered()
        self.outbox.keep(self.gate.changed.values())
        if self._is_changed:
            self.outbox.put("spent", self._spent)
            self.outbox.put("digest", self._digest)
        due, self.gate.due, self.gate.changed, self._is_changed = self.gate.due, [], {}, False
        for key, target in self._targets.items() if due else ():
            own = [record for record in due if self._is_for(target, record)]
            plain = [{name: value for name, value in record.items() if name != "for_people"} for record in own]
            if target.is_human:
                more = (record.get("for_people", {}) | {"of": len(self.watchlist)} for record in own)
                plain = [timed(record | added) for record, added in zip(plain, more, strict=True)]
            if plain:
                self.outbox.add(key, plain)
                self._counts["dropped"] += self.outbox.trim(key, target.is_human)
                self._wake[key].set()

    def _is_for(self, target: Destination, record: Record) -> bool:
        kind, rules = record["event"], self.gate.policy.of(record.get("symbol"))
        if rules.targets is not None and target.key not in rules.targets:
            return False
        if not target.is_human:
            return kind in rules.kinds
        is_wanted = kind in ALONE or ("trend" if kind == STANDING else kind) in rules.kinds
        return is_wanted and kind != "scan" and record.get("for_people", {}) is not None

    def start(self) -> None:
        self._tasks = [asyncio.create_task(self._deliver(target)) for target in self._targets.values()]

    async def stop(self, grace: float, longest: float = 60.0) -> None:
        """Send what waits, until nothing has gone for `grace` seconds."""
        self._closing.set()
        began = time.monotonic()
        self._progress = max(began, self._progress)
        while self.waiting and time.monotonic() < min(self._progress + grace, began + longest):
            await asyncio.sleep(0.02)
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await asyncio.gather(*(target.close() for target in self._targets.values()), return_exceptions=True)

    async def _pause(self, seconds: float) -> None:
        """The end of the run cuts it short."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._closing.wait(), max(seconds, 0.0))

    async def _gather(self, target: Destination) -> None:
        began, count = time.monotonic(), 0
        while count != (count := self.outbox.waiting[target.key]) and not self._closing.is_set():
            quiet, longest = _WAIT_FOR_FEW if count <= FEW else _WAIT_FOR_MANY
            await self._pause(min(quiet, began + longest - time.monotonic()))
            if time.monotonic() >= began + longest:
                return

    async def _take_turn(self, target: Destination) -> None:
        """Each limit is a bucket, kept as the time at which it is full again."""
        while True:
            now, extra = time.time(), _RESERVE * self._closing.is_set()
            full = self._spent.get(target.pool) or [now] * len(target.limits)
            pairs = zip(full, target.limits, strict=False)
            limits = [(min(max(at, now), now + (each.burst + _RESERVE) * each.seconds), each) for at, each in pairs]
            wait = max((at - now - (each.burst + extra - 1) * each.seconds for at, each in limits), default=0.0)
            self._spent[target.pool] = [at + each.seconds * (wait <= 0) for at, each in limits]
            if wait <= 0:
                self._is_changed = True
                return
            await (asyncio.sleep(wait) if self._closing.is_set() else self._pause(wait))

    async def _send_to_person(self, target: Destination, may_draw: bool) -> tuple[list[int], int]:
        """Returns the rows sent, and how many of them are events."""
        rows, has_picture = self.outbox.rows(target.key), self.has_pictures and target.takes_pictures and may_draw
        records = [json.loads(text) for _, text in rows]
        room = min(target.room, _ROOM_BESIDE_A_PICTURE) if has_picture and records[0]["event"] not in ALONE else None
        message = compose(records, self._zone, room or target.room)
        await target.send("", message.title, message.text, await self._picture(message) if has_picture else None)
        return [rows[at][0] for at in message.used], sum(records[at]["event"] != "startup" for at in message.used)

    async def _picture(self, message: Message) -> bytes | None:
        self._progress = time.monotonic() + 30.0
        try:
            await self.watchlist.prepare(symbol for symbol, _ in message.names)
            return await drawn(
                list(filter(None, (self.watchlist.picture(*name) for name in message.names))), self._zone
            )
        except (OSError, TimeoutError, FeedError, RunError) as error:
            log.warning("Cannot draw the chart (%s); the message goes without.", str(error) or "it took too long")
            return None
        finally:
            self._progress = time.monotonic()

    async def _deliver(self, target: Destination) -> None:
        key, failures, is_ripe = target.key, 0, True  # What an earlier run left has waited long enough.
        while True:
            if not (oldest := self.outbox.rows(key, 1)):
                self.outbox.waiting[key], is_ripe = 0, False
                self._wake[key].clear()
                await self._wake[key].wait()
                continue
            (seq, text), kind = oldest[0], json.loads(oldest[0][1])["event"]
            sent, count = [seq], int(kind != "startup")
            try:
                if target.is_human:
                    if not (is_ripe or kind in ALONE):
                        await self._gather(target)
                    if not failures:
                        await self._take_turn(target)
                    before = self.outbox.waiting[key]
                    sent, count = await self._send_to_person(target, failures < 2)
                    is_ripe = kind not in ALONE and len(sent) < before  # The rest of a burst that did not fit.
                else:
                    await target.send(text, "", "")
                self._counts["delivered"] += count
            except Refused as error:
                log.warning("%s will not take an event (%s); it is dropped", target.name, error)
                self._counts["dropped"] += 1
            except Exception as error:
                delay = backoff(0.5, failures, error.wait if isinstance(error, Postponed) else 0.0)
                failures, is_ripe, cause = failures + 1, True, redact(str(error)) or type(error).__name__
                log.warning("Cannot notify %s (%s); trying again in %.1f s", target.name, cause, delay)
                await asyncio.sleep(delay)
                continue
            failures, self._progress = 0, max(self._progress, time.monotonic())
            self.outbox.settle(key, sent)
            if target.is_human:
                self.on_news()


async def try_targets(targets: Sequence[Destination], zone: tzinfo) -> list[Record]:
    """Send each one message, once."""
    record = {"event": "test", "time": format_time(time.time_ns())}

    async def attempt(target: Destination) -> Record:
        try:
            await target.send(json.dumps(record), *message_for(record, zone))
            cause = None
        except Exception as error:
            cause = redact(str(error)) or type(error).__name__
        await target.close()
        return {"event": "notified", "target": target.name, "error": cause}

    return await asyncio.gather(*map(attempt, targets))
