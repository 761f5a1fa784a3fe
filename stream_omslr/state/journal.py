"""The SQLite journal in a state folder: settings, accepted ticks, events and checkpoints."""

import json
import sqlite3
import time
import uuid
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from operator import attrgetter
from pathlib import Path
from typing import Any

import msgspec
from omslr_connectors.model import Tick

from ..errors import RunError, UsageError
from ..report.records import Record

FORMAT_VERSION = 1
FILE_NAME = "journal.sqlite3"
_APPLICATION_ID = 0x4F4D534C  # "OMSL"
_CHECKED_AT_START = 32 * 2**20  # Checking a larger file would make start-up grow with age.
_ROWS_PER_INSERT = 100  # Running a statement costs more than a row does. Old SQLite binds at most 999 values.

# Values of ticks.mark.
LIVE, AFTER_STALE, WARM_UP = 0, 1, 2

OUTBOX = "CREATE TABLE outbox (seq INTEGER PRIMARY KEY AUTOINCREMENT, target TEXT NOT NULL, json TEXT NOT NULL);"
_SCHEMA = """
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE ticks (seq INTEGER PRIMARY KEY, symbol TEXT NOT NULL, price REAL NOT NULL, time INTEGER, id,
                    bid REAL, ask REAL, id_span INTEGER NOT NULL, mark INTEGER NOT NULL);
CREATE TABLE events (seq INTEGER PRIMARY KEY AUTOINCREMENT, tick INTEGER NOT NULL, kind TEXT NOT NULL,
                     json TEXT NOT NULL);
CREATE INDEX events_by_tick ON events (tick);
CREATE TABLE checkpoints (tick INTEGER PRIMARY KEY, written REAL NOT NULL, parts INTEGER NOT NULL);
CREATE TABLE checkpoint_parts (tick INTEGER NOT NULL, crc INTEGER NOT NULL, data BLOB NOT NULL);
CREATE INDEX parts_by_tick ON checkpoint_parts (tick);
CREATE TABLE receipts (seq INTEGER PRIMARY KEY, packet_id INTEGER NOT NULL, checksum INTEGER NOT NULL);
"""


def encode_part(state: dict[str, Any]) -> bytes:
    return msgspec.msgpack.encode(state)


class JournalError(RunError):
    """The journal cannot be written."""


class Journal:
    """Opened with `settings` it is the folder's one writer; without, a reader."""

    def __init__(self, folder: str | Path, settings: dict[str, Any] | None = None) -> None:
        self.folder = Path(folder)
        self._lock: sqlite3.Connection | None = None
        path = self.folder / FILE_NAME
        if settings is None and not path.is_file():
            raise UsageError(f"{folder} is a folder with no {FILE_NAME}; give the folder of a watch --state run")
        try:
            with self.explained():
                if settings is not None:
                    self._take_folder()
                address = f"{path.resolve().as_uri()}?mode={'ro' if settings is None else 'rwc'}"
                self.db = sqlite3.connect(address, uri=True, isolation_level=None, timeout=30)
                self._open(settings, path.stat().st_size)
        except BaseException:
            self.close()
            raise

    def _take_folder(self) -> None:
        """The operating system drops this lock however the process ends."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise UsageError(f"cannot use {self.folder} for state ({error.strerror}); name a writable folder") from None
        self._lock = sqlite3.connect(self.folder / "lock", timeout=0.5, isolation_level=None)
        try:
            self._lock.execute("PRAGMA journal_mode = OFF")
            self._lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise UsageError(f"{self.folder} is in use by another process; stop it, or use another --state") from None

    def _open(self, settings: dict[str, Any] | None, size: int) -> None:
        if settings is None:
            self.db.execute("BEGIN")  # One snapshot, even while a watch is writing.
        elif not self._value("SELECT count(*) FROM sqlite_master"):
            self._create(settings)
        if self._value("PRAGMA application_id") != _APPLICATION_ID:
            raise UsageError(f"{self.folder / FILE_NAME} is not a stream-omslr journal; use another folder")
        if (version := self._value("PRAGMA user_version")) > FORMAT_VERSION:
            raise UsageError(
                f"{self.folder} has format version {version}, newer than this release's; upgrade stream-omslr"
            )
        if (settings is None or size <= _CHECKED_AT_START) and (
            verdict := self._value("PRAGMA quick_check(1)")
        ) != "ok":
            raise self.damaged(verdict.splitlines()[-1])
        self.settings: dict[str, Any] = self.get("settings")
        if not isinstance(self.settings, dict):
            raise self.damaged("its settings are missing")
        if settings is not None:
            self._require_same(settings)
            self.db.execute("PRAGMA synchronous = NORMAL")

    def _create(self, settings: dict[str, Any]) -> None:
        self.db.execute("PRAGMA journal_mode = WAL")
        stamp = f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {FORMAT_VERSION};"
        self.db.executescript(f"BEGIN; {_SCHEMA} {OUTBOX} {stamp}")
        self.put("settings", settings)
        self.put("client_id", f"omslr{uuid.uuid4().hex[:18]}")  # 23 characters: what every broker must take.
        self.db.execute("COMMIT")

    def _require_same(self, settings: dict[str, Any]) -> None:
        changes = [
            f"--{name.replace('_', '-')} was {self.settings.get(name)} and is now {settings.get(name)}"
            for name in {**self.settings, **settings}
            if self.settings.get(name) != settings.get(name) and (name in settings) == (name in self.settings)
        ]
        if changes:
            raise UsageError(
                f"{self.folder} was made with other settings: {', '.join(changes)}; use those, or another --state"
            )

    def damaged(self, cause: object) -> UsageError:
        return UsageError(
            f"the journal in {self.folder} is damaged ({cause}); restore it from a backup, or use another --state"
        )

    @contextmanager
    def explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_ERROR:
                raise self.damaged(error) from None
            raise JournalError(
                f"cannot use the journal in {self.folder} ({error}): the disk may be full or read-only. "
                "What was committed is intact; free some space and start again"
            ) from None
        except (sqlite3.DatabaseError, json.JSONDecodeError, UnicodeDecodeError) as error:
            raise self.damaged(error) from None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self.explained(), self.db:
            self.db.execute("BEGIN IMMEDIATE")
            yield

    def close(self) -> None:
        for connection in getattr(self, "db", None), self._lock:
            if connection is not None:
                connection.close()

    def _value(self, query: str, *arguments: Any) -> Any:
        row = self.db.execute(query, arguments).fetchone()
        return row and row[0]

    def get(self, key: str) -> Any:
        return json.loads(self._value("SELECT value FROM meta WHERE key = ?", key) or "null")

    def put(self, key: str, value: Any) -> None:
        self.db.execute("INSERT OR REPLACE INTO meta VALUES (?, ?)", (key, json.dumps(value)))

    def add_ticks(self, first_seq: int, ticks: list[Tick], marks: list[int]) -> None:
        if not ticks:
            return
        columns: dict[str, Any] = {"seq": range(first_seq, first_seq + len(ticks)), "mark": marks}
        for name in Tick.__struct_fields__:
            values = list(map(attrgetter(name), ticks))
            if values.count(None) < len(values):  # Binding None is several times slower than binding a number.
                columns[name] = values
        insert, row = f"INSERT INTO ticks ({', '.join(columns)}) VALUES ", f"({', '.join('?' * len(columns))})"
        rows = zip(*columns.values(), strict=True)
        for _ in range(len(ticks) // _ROWS_PER_INSERT):
            block = chain.from_iterable(islice(rows, _ROWS_PER_INSERT))
            self.db.execute(insert + ", ".join([row] * _ROWS_PER_INSERT), tuple(block))
        self.db.executemany(insert + row, rows)

    def flush_every_commit(self) -> None:
        """Without this a commit outlives any crash of the process, but a power cut may take the last few."""
        self.db.execute("PRAGMA synchronous = FULL")

    def ticks(self, after: int) -> Iterator[tuple[Tick, int]]:
        """Each tick after this sequence number, with its mark."""
        with self.explained():
            for seq, *fields, mark in self.db.execute("SELECT * FROM ticks WHERE seq > ? ORDER BY seq", (after,)):
                after += 1
                if seq != after:
                    raise self.damaged(f"tick {after} is missing")
                yield Tick(*fields), mark

    def add_events(self, events: Iterable[tuple[int, Record]]) -> None:
        rows = ((tick, record["event"], json.dumps(record)) for tick, record in events)
        self.db.executemany("INSERT INTO events (tick, kind, json) VALUES (?, ?, ?)", rows)

    def last_event(self) -> int:
        return self._value("SELECT max(seq) FROM events") or 0

    def events(self, kinds: tuple[str, ...], after_tick: int = -1, after_seq: int | None = None) -> Iterator[Record]:
        query = "SELECT kind, json FROM events WHERE " + (
            "tick > ? ORDER BY tick, seq" if after_seq is None else "seq > ? ORDER BY seq"
        )
        with self.explained():
            for kind, text in self.db.execute(query, (after_tick if after_seq is None else after_seq,)):
                if kind in kinds:
                    yield json.loads(text)

    def recent_events(self, count: int) -> list[Record]:
        rows = self.db.execute("SELECT json FROM events WHERE kind != 'order' ORDER BY seq DESC LIMIT ?", (count,))
        return [json.loads(text) for (text,) in rows][::-1]

    def add_receipts(self, receipts: Iterable[tuple[int, int]], keep: int) -> None:
        self.db.executemany("INSERT INTO receipts (packet_id, checksum) VALUES (?, ?)", receipts)
        self.db.execute("DELETE FROM receipts WHERE seq <= (SELECT max(seq) FROM receipts) - ?", (keep,))

    def receipts(self) -> list[tuple[int, int]]:
        return self.db.execute("SELECT packet_id, checksum FROM receipts ORDER BY seq").fetchall()

    def checkpoints(self) -> list[tuple[int, float]]:
        """The tick and the wall time of each, oldest first."""
        return self.db.execute("SELECT tick, written FROM checkpoints ORDER BY tick").fetchall()

    def add_parts(self, tick: int, parts: list[bytes], is_first: bool) -> None:
        """They are loose, and never read, until `add_checkpoint`."""
        if is_first:
            self.db.execute("DELETE FROM checkpoint_parts WHERE tick = ?", (tick,))
        rows = ((tick, zlib.crc32(data), data) for data in parts)
        self.db.executemany("INSERT INTO checkpoint_parts VALUES (?, ?, ?)", rows)

    def add_checkpoint(self, tick: int, parts: int) -> None:
        self.db.execute("INSERT INTO checkpoints VALUES (?, ?, ?)", (tick, time.time(), parts))

    def drop_checkpoint(self, tick: int) -> None:
        self.db.execute("DELETE FROM checkpoints WHERE tick = ?", (tick,))

    def delete_loose_parts(self, most: int) -> bool:
        """True if there may be more."""
        loose = "SELECT rowid FROM checkpoint_parts WHERE tick NOT IN (SELECT tick FROM checkpoints) LIMIT ?"
        return self.db.execute(f"DELETE FROM checkpoint_parts WHERE rowid IN ({loose})", (most,)).rowcount == most

    def checkpoint(self, tick: int) -> Iterator[Any]:
        with self.explained():
            missing = self._value("SELECT parts FROM checkpoints WHERE tick = ?", tick)
            for crc, data in self.db.execute(
                "SELECT crc, data FROM checkpoint_parts WHERE tick = ? ORDER BY rowid", (tick,)
            ):
                if not isinstance(data, bytes) or zlib.crc32(data) != crc:
                    raise self.damaged("a checkpoint fails its checksum")
                missing -= 1
                yield msgspec.msgpack.decode(data)
            if missing != 0:
                raise self.damaged("a checkpoint is incomplete")

    def forget(self, until_tick: int, most: int) -> None:
        """Delete up to `most` of the oldest ticks, and their events."""
        oldest = self._value("SELECT min(seq) FROM ticks")
        if oldest is not None and oldest <= until_tick:
            until_tick = min(until_tick, oldest + most)
            self.db.execute("DELETE FROM ticks WHERE seq <= ?", (until_tick,))
            self.db.execute("DELETE FROM events WHERE tick <= ?", (until_tick,))
