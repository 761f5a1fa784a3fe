"""Delivering events off the tick path, at least once."""

import asyncio
import json
import logging
import sqlite3
import time
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import UTC, tzinfo

from omslr_connectors.backoff import backoff
from omslr_connectors.secrets import redact
from omslr_connectors.targets import Postponed, Refused, Target
from omslr_connectors.times import SECOND, format_time, parse_time

from ..report import Record
from ..report.phone import message_for
from ..report.records import is_alert
from ..report.wording import name_of
from ..state.database import OUTBOX, Database

log = logging.getLogger("stream_omslr")

MAX_WAITING = 10_000  # For each target; past it the oldest are dropped, and counted.


class Notifier:
    """The outbox is a table of the journal where there is one, so an event and its delivery commit together."""

    def __init__(
        self,
        targets: Sequence[Target],
        kinds: Sequence[str],
        cooldown: float,
        journal: Database | None,
        zone: tzinfo = UTC,
    ) -> None:
        self._journal, self._db = journal, journal.db if journal else sqlite3.connect(":memory:", isolation_level=None)
        if journal is None:
            self._db.execute(OUTBOX)
        self.counts: Counter[str] = Counter()
        self._kinds, self._cooldown, self._zone = kinds, cooldown, zone
        self._targets = {target.key: target for target in targets}
        self._wake = {key: asyncio.Event() for key in self._targets}
        self._waiting = self._count_waiting()
        self._delivered: list[tuple[int]] = []
        self._last_alert: dict[str, tuple[float, str]] = (journal and journal.get("cooldown")) or {}
        self._tasks: list[asyncio.Task[None]] = []

    def _count_waiting(self) -> Counter[str]:
        return Counter(dict(self._db.execute("SELECT target, count(*) FROM outbox GROUP BY target").fetchall()))

    def take_over(self) -> None:
        """Give what waits for an address that is gone to those that are new. Call inside a transaction."""
        if self._journal is None:
            return
        self._db.execute('DELETE FROM outbox WHERE json LIKE \'{"event": "startup"%\'')  # It is out of date.
        waiting = self._count_waiting()
        known = self._journal.get("targets") or waiting
        gone, new = waiting.keys() - self._targets.keys(), [key for key in self._targets if key not in known]
        stranded = f"FROM outbox WHERE target IN ({', '.join('?' * len(gone))})"
        texts = list(dict.fromkeys(self._db.execute(f"SELECT json {stranded} ORDER BY seq", list(gone))))
        if texts and new:
            self._db.execute(f"DELETE {stranded}", list(gone))
            for key in new:
                self._db.executemany("INSERT INTO outbox (target, json) VALUES (?, ?)", [(key, *row) for row in texts])
            log.warning("%d notifications waited for an address that is gone, and go to the new one.", len(texts))
        elif texts:
            log.warning("%d notifications wait for an address that is gone. The next new one gets them.", len(texts))
        self._journal.put("targets", list(self._targets))
        self._waiting = self._count_waiting()

    @property
    def waiting(self) -> int:
        return sum(self._waiting[key] for key in self._targets)

    @property
    def has_news(self) -> bool:
        return bool(self._delivered)

    def store(self, records: Sequence[Record], for_people: Callable[[Record], Record] = dict) -> None:
        """Queue these, and forget what has been delivered."""
        self._db.executemany("DELETE FROM outbox WHERE seq = ?", self._delivered)
        self._delivered = []
        due = [
            record
            for record in records
            if record["event"] in (*self._kinds, "startup", "digest") and self._is_due(record)
        ]
        if self._cooldown and self._journal and any(map(is_alert, due)):
            self._journal.put("cooldown", self._last_alert)
        if due:
            for key, target in self._targets.items():
                own = [
                    record
                    for record in due
                    if (record["event"] != "scan" if target.is_human else record["event"] in self._kinds)
                ]
                texts = [json.dumps(for_people(record) if target.is_human else record) for record in own]
                self._db.executemany("INSERT INTO outbox (target, json) VALUES (?, ?)", [(key, text) for text in texts])
                self._waiting[key] += len(texts)
                if (excess := self._waiting[key] - MAX_WAITING) > 0:
                    oldest = "SELECT seq FROM outbox WHERE target = ? ORDER BY seq LIMIT ?"
                    self._db.execute(f"DELETE FROM outbox WHERE seq IN ({oldest})", (key, excess))
                    self._waiting[key] = MAX_WAITING
                    self.counts["dropped"] += excess
                self._wake[key].set()

    def _is_due(self, record: Record) -> bool:
        """The cooldown holds back trends, and with them their retractions."""
        if not self._cooldown or record["event"] not in ("trend", "retraction"):
            return True
        now = time.time() if record["time"] is None else parse_time(record["time"]) / SECOND
        last = self._last_alert.get(name_of(record))
        if record["event"] == "retraction":
            return last is None or last[1] == record["retracts"]
        if last is not None and 0 <= now - last[0] < self._cooldown:
            self.counts["held_back"] += 1
            return False
        self._last_alert[name_of(record)] = now, record["id"]
        return True

    def start(self) -> None:
        self._tasks = [asyncio.create_task(self._deliver(target)) for target in self._targets.values()]

    async def stop(self, grace: float) -> None:
        deadline = time.monotonic() + grace
        while self.waiting and time.monotonic() < deadline:
            await asyncio.sleep(0.02)
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await asyncio.gather(*(target.close() for target in self._targets.values()), return_exceptions=True)

    async def _deliver(self, target: Target) -> None:
        done, failures, wake = 0, 0, self._wake[target.key]
        query = "SELECT seq, json FROM outbox WHERE seq > ? AND target = ? ORDER BY seq LIMIT 1"
        while True:
            row = self._db.execute(query, (done, target.key)).fetchone()
            if row is None:
                self._waiting[target.key] = 0
                wake.clear()
                await wake.wait()
                continue
            try:
                record = json.loads(row[1])
                await target.send(row[1], *(message_for(record, self._zone) if target.is_human else ("", "")))
                self.counts["delivered"] += record["event"] != "startup"
            except Refused as error:
                log.warning("%s will not take an event (%s); it is dropped", target.name, error)
                self.counts["dropped"] += 1
            except Exception as error:
                delay = backoff(0.5, failures, error.wait if isinstance(error, Postponed) else 0.0)
                failures += 1
                cause = redact(str(error)) or type(error).__name__
                log.warning("Cannot notify %s (%s); trying again in %.1f s", target.name, cause, delay)
                await asyncio.sleep(delay)
                continue
            done, failures = row[0], 0
            self._delivered.append((done,))
            self._waiting[target.key] = max(self._waiting[target.key] - 1, 0)


async def try_targets(targets: Sequence[Target], zone: tzinfo) -> list[Record]:
    """Send each one message, once."""
    record = {"event": "test", "time": format_time(time.time_ns())}

    async def attempt(target: Target) -> Record:
        try:
            await target.send(json.dumps(record), *message_for(record, zone))
            cause = None
        except Exception as error:
            cause = redact(str(error)) or type(error).__name__
        await target.close()
        return {"event": "notified", "target": target.name, "error": cause}

    return await asyncio.gather(*map(attempt, targets))
