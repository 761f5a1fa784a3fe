"""A state folder's SQLite file: its lock, its format and its settings."""

import json
import sqlite3
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from omslr_connectors.model import BAR_FIELDS

from ..errors import RunError, UsageError
from ..trends import rule

FORMAT_VERSION = 3
FILE_NAME = "journal.sqlite3"
_APPLICATION_ID = 0x4F4D534C  # "OMSL"
_CHECKED_AT_START = 32 * 2**20  # Checking a larger file would make start-up grow with age.


OUTBOX = "CREATE TABLE outbox (seq INTEGER PRIMARY KEY AUTOINCREMENT, target TEXT NOT NULL, json TEXT NOT NULL);"
_RANGES = """CREATE TABLE ranges (seq INTEGER PRIMARY KEY, after_tick INTEGER NOT NULL, built_from INTEGER NOT NULL,
                                   rule INTEGER NOT NULL, settings TEXT NOT NULL);"""
_BARS = [f"ALTER TABLE ticks ADD COLUMN {name} REAL;" for name in BAR_FIELDS]
_STEPS = {2: [_RANGES], 3: _BARS}  # What each format added to the one before.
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


class Range(NamedTuple):
    """From the tick after `after_tick`, this version of the alert rule and these settings were in force.

    Its detectors were built from the ticks after `built_from`.
    """

    after_tick: int
    built_from: int
    rule: int
    settings: dict[str, Any]


def _with_later_keys(settings: dict[str, Any]) -> dict[str, Any]:
    return ({"take_profit": None, "fill": "close", "params": {}} if settings.get("paper") else {}) | settings


class JournalError(RunError):
    """The journal cannot be written."""


class Database:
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
        version = self.version = self._value("PRAGMA user_version")
        if version > FORMAT_VERSION:
            raise UsageError(
                f"{self.folder} has format version {version}, newer than this release's; upgrade stream-omslr"
            )
        if (settings is None or size <= _CHECKED_AT_START) and (
            verdict := self._value("PRAGMA quick_check(1)")
        ) != "ok":
            raise self.damaged(verdict.splitlines()[-1])
        if not isinstance(stored := self.get("settings"), dict):
            raise self.damaged("its settings are missing")
        self.settings = _with_later_keys(stored)
        if settings is not None:
            if self.ranges()[-1].rule > rule.VERSION:
                raise UsageError(
                    f"{self.folder} was run with a newer alert rule than this release's; upgrade stream-omslr"
                )
            self._require_same(settings)
            self.db.execute("PRAGMA synchronous = NORMAL")

    def _create(self, settings: dict[str, Any]) -> None:
        self.db.execute("PRAGMA journal_mode = WAL")
        stamp = f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {FORMAT_VERSION};"
        self.db.executescript(f"BEGIN; {_SCHEMA} {OUTBOX} {' '.join(chain(*_STEPS.values()))} {stamp}")
        self.add_range(Range(0, 0, rule.VERSION, settings))
        self.put("client_id", f"omslr{uuid.uuid4().hex[:18]}")  # 23 characters: what every broker must take.
        self.db.execute("COMMIT")

    def migrate(self) -> None:
        """To today's format; call inside a transaction. Nothing is rewritten: old checkpoints are read as they are."""
        first = self.ranges()[0]
        for version in range(self.version + 1, FORMAT_VERSION + 1):
            for statement in _STEPS[version]:
                self.db.execute(statement)
        if self.version == 1:
            self.add_range(first)
        self.db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        self.version = FORMAT_VERSION

    def ranges(self) -> list[Range]:
        if self.version == 1:
            return [Range(0, 0, 1, self.settings)]
        with self.explained():
            rows = self.db.execute("SELECT after_tick, built_from, rule, settings FROM ranges ORDER BY seq")
            ranges = [
                Range(after, source, version, _with_later_keys(json.loads(text)))
                for after, source, version, text in rows
            ]
        if not ranges:
            raise self.damaged("its settings are missing")
        return ranges

    def add_range(self, new: Range) -> None:
        self.db.execute("INSERT INTO ranges VALUES (NULL, ?, ?, ?, ?)", (*new[:3], json.dumps(new.settings)))
        self.put("settings", new.settings)

    @property
    def first_tick(self) -> int:
        """Kept history starts after this tick, at a checkpoint."""
        return self.get("first_tick") or 0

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
