"""A state folder's SQLite file: its lock, its format and its settings."""

import json
import logging
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from itertools import chain, pairwise
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from omslr_connectors.model import BAR_FIELDS
from omslr_connectors.secrets import new_client_id

from ..errors import RunError, UsageError
from ..settings import RunSettings
from ..trends import rule
from . import candles
from .legacy.upgrades import upgraded_settings, views_for

log = logging.getLogger("stream_omslr")

FORMAT_VERSION = 5
FILE_NAME = "journal.sqlite3"
RETUNED = -1
_APPLICATION_ID = 0x4F4D534C  # "OMSL"
_BUSY_SECONDS = 0.05
_CHECKED_AT_START = 32 * 2**20  # Checking a larger file would make start-up grow with age.


OUTBOX = "CREATE TABLE outbox (seq INTEGER PRIMARY KEY AUTOINCREMENT, target TEXT NOT NULL, json TEXT NOT NULL);"
META = "CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);"
STORIES = "CREATE TABLE stories (symbol TEXT, every TEXT, json TEXT NOT NULL, PRIMARY KEY (symbol, every));"
_RANGES = """CREATE TABLE ranges (seq INTEGER PRIMARY KEY, after_tick INTEGER NOT NULL, built_from INTEGER NOT NULL,
                                   rule INTEGER NOT NULL, settings TEXT NOT NULL);"""
_BARS = [f"ALTER TABLE ticks ADD COLUMN {name} REAL;" for name in BAR_FIELDS]
_BARS += ["ALTER TABLE ticks ADD COLUMN span INTEGER;"]
# What each format added to the tables of the one before. Format 5 has only new kinds of row.
_STEPS: dict[int, list[str]] = {2: [_RANGES], 3: _BARS + candles.SCHEMA, 4: [STORIES], 5: []}
_SCHEMA = """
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

    Its detectors were built from the ticks after `built_from`, or if that is RETUNED, from the points they held.
    """

    after_tick: int
    built_from: int
    rule: int
    settings: RunSettings


class JournalError(RunError):
    """The journal cannot be written."""


def address_of(path: PurePath, mode: str) -> str:
    """SQLite takes no host name, so that of a UNC path becomes part of the path."""
    uri = path.as_uri()
    return f"{uri if uri.startswith('file:///') else 'file://' + uri.removeprefix('file:')}?{mode}"


class Database:
    """Opened with `settings` it is the folder's one writer, and they are those of a new journal; without, a reader."""

    def __init__(self, folder: str | Path, settings: RunSettings | None = None, is_checked: bool = True) -> None:
        self.folder = Path(folder)
        self._path = Path(folder, FILE_NAME).resolve()
        self._lock: sqlite3.Connection | None = None
        self._locked_since: float | None = None
        self._has_named_lock = False
        self._tidies_up = settings is None and not Path(f"{self._path}-wal").exists()
        if settings is None and not self._path.is_file():
            raise UsageError(f"{folder} is a folder with no {FILE_NAME}; give the folder of a watch --state run")
        try:
            with self.explained():
                if settings is not None:
                    self._take_folder()
                    if not self._path.exists():
                        self._create(settings)
                if not self._path.stat().st_size:
                    raise self.damaged(f"{FILE_NAME} is empty: it was cut to 0 bytes")
                if settings is None:
                    self._connect_to_read()
                else:
                    self._connect(self._path, "mode=rw")
                is_large = settings is not None and self._path.stat().st_size > _CHECKED_AT_START
                self._open(settings is not None, is_checked and not is_large)
        except BaseException:
            self.close()
            raise

    def _connect(self, path: Path, mode: str) -> None:
        self.db = sqlite3.connect(address_of(path, mode), uri=True, isolation_level=None, timeout=_BUSY_SECONDS)
        while True:
            try:
                self._value("SELECT count(*) FROM sqlite_master")
                return
            except sqlite3.OperationalError as error:
                self._note_lock(error)

    def _connect_to_read(self) -> None:
        try:
            self._connect(self._path, "mode=ro")
        except sqlite3.OperationalError:
            # In a read-only folder SQLite cannot make the index of its log.
            self.close()
            if (changes := Path(f"{self._path}-wal")).exists() and changes.stat().st_size:
                self._copy = tempfile.TemporaryDirectory(prefix="stream-omslr-")
                shutil.copyfile(changes, Path(self._copy.name, changes.name))
                self._connect(shutil.copyfile(self._path, Path(self._copy.name, FILE_NAME)), "mode=ro")
            else:
                self._connect(self._path, "immutable=1")
        self.db.execute("BEGIN")  # One snapshot, even while a watch is writing.

    def end_snapshot(self) -> None:
        """For a reader that stays: a snapshot would keep a writer's log from being reused."""
        self.db.commit()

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

    def _open(self, is_writer: bool, is_checked: bool) -> None:
        if self._value("PRAGMA application_id") != _APPLICATION_ID:
            raise UsageError(f"{self.folder / FILE_NAME} is not a stream-omslr journal; use another folder")
        version = self.version = self._value("PRAGMA user_version")
        if version > FORMAT_VERSION:
            raise UsageError(
                f"{self.folder} has format version {version}, newer than this release's; upgrade stream-omslr"
            )
        if is_checked and (verdict := self._value("PRAGMA quick_check(1)")) != "ok":
            raise self.damaged(verdict.splitlines()[-1])
        for name, query in views_for(version).items():
            self.db.execute(f"CREATE TEMP VIEW {name} AS {query}")
        if not isinstance(stored := self.get("settings"), dict):
            raise self.damaged("its settings are missing")
        self.settings = self._settings_from(stored)
        if is_writer:
            if self.ranges()[-1].rule > rule.VERSION:
                raise UsageError(
                    f"{self.folder} was run with a newer alert rule than this release's; upgrade stream-omslr"
                )
            self.db.execute("PRAGMA journal_mode = WAL")
            self.db.execute("PRAGMA synchronous = NORMAL")

    def _create(self, settings: RunSettings) -> None:
        """Under another name, so that no kill leaves an empty journal."""
        for leftover in (draft := Path(f"{self._path}.new")), *(Path(f"{self._path}-{end}") for end in ("wal", "shm")):
            leftover.unlink(missing_ok=True)
        self._connect(draft, "mode=rwc")
        self.db.execute("PRAGMA journal_mode = OFF")
        stamp = f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {FORMAT_VERSION};"
        self.db.executescript(f"BEGIN; {META} {_SCHEMA} {OUTBOX} {' '.join(chain(*_STEPS.values()))} {stamp}")
        self.add_range(Range(0, 0, rule.VERSION, settings))
        self.put("client_id", new_client_id())
        self.db.execute("COMMIT")
        self.db.execute("PRAGMA journal_mode = WAL")
        self.db.close()
        draft.replace(self._path)

    def migrate(self) -> None:
        """To today's format; call inside a transaction. Nothing is rewritten: old checkpoints are read as they are."""
        if self.version == FORMAT_VERSION:
            return
        first = self.ranges()[0]
        for name in views_for(self.version):
            self.db.execute(f"DROP VIEW temp.{name}")
        for version in range(self.version + 1, FORMAT_VERSION + 1):
            for statement in _STEPS[version]:
                self.db.execute(statement)
        if self.version == 1:
            self.add_range(first)
        self.db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        self.version = FORMAT_VERSION

    def ranges(self) -> list[Range]:
        with self.explained():
            rows = self.db.execute("SELECT after_tick, built_from, rule, settings FROM ranges ORDER BY seq")
            ranges = [
                Range(after, source, version, self._settings_from(json.loads(text)))
                for after, source, version, text in rows
            ]
        if not ranges:
            raise self.damaged("its settings are missing")
        return ranges

    @property
    def traded_settings(self) -> RunSettings:
        """The present ones. If they trade nothing, with the strategy and the broker that the account last had."""
        traded = [each.settings for each in self.ranges() if each.settings.trading]
        if self.settings.trading or not traded:
            return self.settings
        return replace(self.settings, trading=traded[-1].trading, code=traded[-1].code, desk=traded[-1].desk)

    def _settings_from(self, stored: Any) -> RunSettings:
        try:
            return RunSettings.of(upgraded_settings(stored))
        except (TypeError, KeyError, AttributeError, UsageError) as error:
            raise self.damaged(f"its settings cannot be read: {error}") from None

    def next_serial(self) -> int:
        """For the ids that a change of settings brings. A range that only starts a strategy anew does not count."""
        pairs = pairwise(self.ranges())
        return 1 + sum((old.rule, old.settings) != (new.rule, new.settings) for old, new in pairs)

    def range_starts(self, after: int) -> list[int]:
        return [tick for (tick,) in self.db.execute("SELECT after_tick FROM ranges WHERE after_tick > ?", (after,))]

    def add_range(self, new: Range) -> None:
        stored = new.settings.stored()
        row = new.after_tick, new.built_from, new.rule, json.dumps(stored)
        self.db.execute("INSERT INTO ranges VALUES (NULL, ?, ?, ?, ?)", row)
        self.put("settings", stored)
        self.settings = new.settings

    @property
    def first_tick(self) -> int:
        """Kept history starts after this tick, at a checkpoint."""
        return self.get("first_tick") or 0

    def damaged(self, cause: object) -> UsageError:
        return UsageError(
            f"the journal in {self.folder} is damaged ({cause}); restore it from a backup, or use another --state"
        )

    @contextmanager
    def explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            if (code := error.sqlite_errorcode & 0xFF) == sqlite3.SQLITE_ERROR:
                raise self.damaged(error) from None
            if code in (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN):
                raise UsageError(
                    f"the journal in {self.folder} is read-only or closed to this user ({error}); "
                    "check its permissions, or copy the folder to a writable place"
                ) from None
            raise JournalError(
                f"cannot use the journal in {self.folder} ({error}): the disk may be full. "
                "What was committed is intact; free some space and start again"
            ) from None
        except (sqlite3.DatabaseError, json.JSONDecodeError, UnicodeDecodeError) as error:
            raise self.damaged(error) from None

    def _note_lock(self, error: sqlite3.OperationalError) -> None:
        if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY:
            raise error
        self._locked_since = self._locked_since or time.monotonic()
        if time.monotonic() - self._locked_since > 1 and not self._has_named_lock:
            self._has_named_lock = True
            log.warning("Another SQLite client holds a write lock on %s; waiting until it lets go.", self._path)

    def begin(self) -> bool:
        """Begin the next `transaction` now. False while another client has the write lock."""
        if self.db.in_transaction:
            return True
        with self.explained():
            try:
                self.db.execute("BEGIN IMMEDIATE")
            except sqlite3.OperationalError as error:
                self._note_lock(error)
                return False
        self._locked_since = None
        self._has_named_lock = False
        return True

    @contextmanager
    def transaction(self) -> Iterator[None]:
        while not self.begin():
            pass
        with self.explained(), self.db:
            yield

    def close(self) -> None:
        for connection in getattr(self, "db", None), self._lock:
            if connection is not None:
                connection.close()
        if self._tidies_up and Path(f"{self._path}-wal").exists():
            # A read-only connection makes SQLite's side files, and only one that may write can take them away.
            with suppress(sqlite3.Error), closing(sqlite3.connect(address_of(self._path, "mode=rw"), uri=True)) as db:
                db.execute("PRAGMA user_version")

    def _value(self, query: str, *arguments: Any) -> Any:
        row = self.db.execute(query, arguments).fetchone()
        return row and row[0]

    def get(self, key: str) -> Any:
        return json.loads(self._value("SELECT value FROM meta WHERE key = ?", key) or "null")

    def put(self, key: str, value: Any) -> None:
        self.db.execute("INSERT OR REPLACE INTO meta VALUES (?, ?)", (key, json.dumps(value)))
