"""What waits to be notified. With a journal it is in that, so an event and its delivery commit together."""

import json
import logging
import sqlite3
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import msgspec

from ..report import Record
from ..report.phone import superseded
from ..state.database import META, OUTBOX, STORIES, Database
from ..state.legacy.stories_4 import upgraded_story
from .gate import STANDING, NotifiedTrend
from .repeats import NotifiedAlert

log = logging.getLogger("stream_omslr")

FOR_PEOPLE = ("digest", STANDING)  # Programs get only events.
MAX_WAITING = 10_000  # For each destination; past it the oldest are dropped, and counted.


class Outbox:
    """Call whatever writes inside a transaction. `waiting` counts by the destination's key."""

    def __init__(self, journal: Database | None) -> None:
        if journal:
            self.db = journal.db
        else:
            self.db = sqlite3.connect(":memory:", isolation_level=None)
            for table in OUTBOX, STORIES, META:
                self.db.execute(table)
        self.waiting = self._count()
        self.delivered: set[int] = set()  # Rows that are yet to be deleted.

    def _count(self) -> Counter[str]:
        return Counter(dict(self.db.execute("SELECT target, count(*) FROM outbox GROUP BY target").fetchall()))

    def get(self, key: str) -> Any:
        row = self.db.execute("SELECT value FROM meta WHERE key = ?", (key,)).fetchone()
        return json.loads(row[0]) if row else None

    def put(self, key: str, value: Any) -> None:
        self.db.execute("INSERT OR REPLACE INTO meta VALUES (?, ?)", (key, json.dumps(value)))

    def notified(self) -> list[NotifiedTrend]:
        stored = (json.loads(text) for (text,) in self.db.execute("SELECT json FROM stories"))
        return [msgspec.convert(upgraded_story(each), NotifiedTrend) for each in stored]

    def keep(self, notified: Iterable[NotifiedTrend]) -> None:
        rows = ((each.symbol, each.every or "", msgspec.json.encode(each).decode()) for each in notified)
        self.db.executemany("INSERT OR REPLACE INTO stories VALUES (?, ?, ?)", rows)

    def notified_alerts(self) -> list[NotifiedAlert]:
        stored = self.db.execute("SELECT value FROM meta WHERE key LIKE 'alert %'")
        return [msgspec.json.decode(text, type=NotifiedAlert) for (text,) in stored]

    def keep_alerts(self, notified: Iterable[NotifiedAlert]) -> None:
        for each in notified:
            self.put(f"alert {json.dumps([each.symbol, each.name])}", msgspec.to_builtins(each))

    def convert_cooldowns(self, timeframes: Sequence[str | None]) -> None:
        """Formats before 4 kept only when each name, a symbol with any timeframe after it, was last told of."""
        for name, (moment, _) in (self.get("cooldown") or {}).items():
            symbol, _, every = name.rpartition(" ")
            if every in timeframes:
                self.keep([NotifiedTrend(symbol, every, told_at=moment)])
            else:
                self.keep([NotifiedTrend(name, None, told_at=moment)])
        self.db.execute("DELETE FROM meta WHERE key = 'cooldown'")

    def take_over(self, people: Collection[str], programs: Collection[str]) -> None:
        """Give what waits for an address that is gone to those that are new."""
        self.db.execute('DELETE FROM outbox WHERE json LIKE \'{"event": "startup"%\'')  # It is out of date.
        waiting = self._count()
        keys = [*people, *programs]
        known = self.get("targets") or waiting
        gone = waiting.keys() - keys
        new = [key for key in keys if key not in known]
        stranded = f"FROM outbox WHERE target IN ({', '.join('?' * len(gone))})"
        texts = list(dict.fromkeys(self.db.execute(f"SELECT json {stranded} ORDER BY seq", list(gone))))
        if texts and new:
            self.db.execute(f"DELETE {stranded}", list(gone))
            records = [json.loads(text) for (text,) in texts]
            records = list({record.get("id") or at: record for at, record in enumerate(records)}.values())
            for key in new:
                self.add(key, [each for each in records if key in people or each["event"] not in FOR_PEOPLE])
            log.warning("%d notifications waited for an address that is gone, and go to the new one.", len(records))
        elif texts:
            log.warning("%d notifications wait for an address that is gone. The next new one gets them.", len(texts))
        self.put("targets", keys)
        self.waiting = self._count()

    def add(self, key: str, records: Sequence[Record]) -> None:
        rows = [(key, json.dumps(record)) for record in records]
        self.db.executemany("INSERT INTO outbox (target, json) VALUES (?, ?)", rows)
        self.waiting[key] += len(rows)

    def trim(self, key: str, is_human: bool) -> int:
        """Returns how many were dropped. A person first loses only the trends that later ones have replaced."""
        if self.waiting[key] <= MAX_WAITING:
            return 0
        kept = MAX_WAITING
        if is_human:
            # With room to spare, since this reads them all.
            rows = self.rows(key)
            kept = MAX_WAITING * 9 // 10
            self.settle(key, [rows[at][0] for at in superseded([json.loads(text) for _, text in rows])])
        dropped = [seq for seq, _ in self.rows(key, max(self.waiting[key] - kept, 0))]
        self.settle(key, dropped)
        self.clear_delivered()
        return len(dropped)

    def rows(self, key: str, most: int = 2 * MAX_WAITING) -> list[tuple[int, str]]:
        """The oldest that wait."""
        query = "SELECT seq, json FROM outbox WHERE target = ? ORDER BY seq LIMIT ?"
        rows = self.db.execute(query, (key, most + len(self.delivered)))
        return [row for row in rows if row[0] not in self.delivered][:most]

    def settle(self, key: str, seqs: Sequence[int]) -> None:
        self.delivered.update(seqs)
        self.waiting[key] = max(self.waiting[key] - len(seqs), 0)

    def clear_delivered(self) -> None:
        self.db.executemany("DELETE FROM outbox WHERE seq = ?", [(seq,) for seq in self.delivered])
        self.delivered = set()
