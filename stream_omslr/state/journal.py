"""What a journal stores: accepted ticks, events, receipts and checkpoints."""

import json
import zlib
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np
from omslr_connectors.batch import Batch
from omslr_connectors.model import LATEST, NO_TIME, Tick

from ..errors import UsageError
from ..monitor.inputs import EndOfTime, Origin, Step
from ..report import Record
from ..tape import WARM_UP
from .database import Database
from .tick_rows import TickRows, decoded

_ROWS_PER_INSERT = 64  # Running a statement costs more than a row does. Old SQLite binds at most 999 values.
_ROWS_PER_BATCH = 4096


class Journal(Database):
    """The record of a live run, from which it can be resumed and replayed. Ticks are numbered from 1."""

    def add_ticks(self, first_seq: int, rows: TickRows) -> None:
        ticks = rows.batch
        # Binding a value costs more than storing it, and None most, so a column that no tick has is left out.
        columns: dict[str, Iterable[Any]] = {"seq": range(first_seq, first_seq + len(ticks)), **ticks.lists()}
        if rows.marks.any():
            columns["mark"] = rows.marks.tolist()
        if rows.spans.any():
            columns["span"] = rows.spans.tolist()
        zeros = [name for name in ("id_span", "mark") if name not in columns]
        insert = f"INSERT INTO ticks ({', '.join([*columns, *zeros])}) VALUES "
        row = f"({', '.join('?' * len(columns) + '0' * len(zeros))})"
        width = len(columns)
        values: list[Any] = [None] * (width * len(ticks))
        for at, column in enumerate(columns.values()):
            values[at::width] = column
        block = width * _ROWS_PER_INSERT
        whole = len(values) - len(values) % block
        blocks = (values[at : at + block] for at in range(0, whole, block))
        self.db.executemany(insert + ", ".join([row] * _ROWS_PER_INSERT), blocks)
        self.db.executemany(insert + row, (values[at : at + width] for at in range(whole, len(values), width)))

    def flush_every_commit(self) -> None:
        """Without this a commit outlives any crash of the process, but a power cut may take the last few."""
        self.db.execute("PRAGMA synchronous = FULL")

    @property
    def last_tick(self) -> int:
        return max(
            self._value("SELECT max(seq) FROM ticks") or 0, self._value("SELECT max(tick) FROM checkpoints") or 0
        )

    def time_of(self, tick: int) -> int:
        time = self._value("SELECT time FROM ticks WHERE seq = ?", tick)
        return NO_TIME if time is None else time

    def inputs(self, after: int, until: int = LATEST, origin: Origin = Origin.JOURNAL) -> Iterator[Step | EndOfTime]:
        """What the run took after this tick."""
        return decoded(self._blocks(after, until), origin)

    def _blocks(self, after: int, until: int) -> Iterator[TickRows]:
        with self.explained():
            names = ", ".join(Tick.__struct_fields__)
            query = f"SELECT seq, {names}, mark, ifnull(span, 0) FROM ticks WHERE seq > ? AND seq <= ? ORDER BY seq"
            cursor = self.db.execute(query, (after, until))
            while rows := cursor.fetchmany(_ROWS_PER_BATCH):
                numbers, *columns, marks, spans = zip(*rows, strict=True)
                if numbers[-1] != after + len(rows):
                    missing = next(wanted for wanted, seq in enumerate(numbers, after + 1) if seq != wanted)
                    raise self.damaged(f"tick {missing} is missing")
                after += len(rows)
                try:
                    block = TickRows(Batch.from_lists(*columns), np.array(marks, np.int8), np.array(spans, np.int64))
                except (ValueError, TypeError, OverflowError) as error:
                    raise self.damaged(error) from None
                yield block

    def add_events(self, events: Iterable[tuple[int, Record]]) -> None:
        rows = ((tick, record["event"], json.dumps(record)) for tick, record in events)
        self.db.executemany("INSERT INTO events (tick, kind, json) VALUES (?, ?, ?)", rows)

    def count_ticks(self, symbol: str) -> int:
        return self._value("SELECT count(*) FROM ticks WHERE seq > ? AND symbol = ?", self.first_tick, symbol)

    def has_price_not_positive(self) -> bool:
        return bool(self._value("SELECT 1 FROM ticks WHERE price <= 0 AND ifnull(span, 0) >= 0 LIMIT 1"))

    def was_traded_before(self, symbol: str, time: int) -> bool:
        """Ticks that are gone count as traded."""
        first = min(each.after_tick for each in self.ranges() if each.settings.trading)
        query = "SELECT 1 FROM ticks WHERE seq > ? AND symbol = ? AND time < ? AND mark != ? LIMIT 1"
        return first < self.first_tick or bool(self._value(query, first, symbol, time, WARM_UP))

    def trades_of(self, symbol: str, until: int) -> list[Record]:
        """Its orders and fills that have times."""
        records = (record for _, record in self.numbered_events(("order", "fill"), 0, until))
        return [record for record in records if record["symbol"] == symbol and record["time"]]

    def count_events(self, kind: str) -> int:
        return self._value("SELECT count(*) FROM events WHERE kind = ?", kind)

    def last_event(self) -> int:
        return self._value("SELECT max(seq) FROM events") or 0

    def numbered_events(
        self, kinds: tuple[str, ...], after_tick: int, until: int = LATEST
    ) -> Iterator[tuple[int, Record]]:
        """Each with the number of the tick that it followed."""
        return self._events(f"tick > ? AND tick <= {until:d} ORDER BY tick, seq", after_tick, kinds)

    def events(self, kinds: tuple[str, ...], after_tick: int) -> Iterator[Record]:
        return (record for _, record in self.numbered_events(kinds, after_tick))

    def events_since(self, kinds: tuple[str, ...], seq: int) -> list[Record]:
        return [record for _, record in self._events("seq > ? ORDER BY seq", seq, kinds)]

    def _events(self, condition: str, after: int, kinds: tuple[str, ...]) -> Iterator[tuple[int, Record]]:
        with self.explained():
            for tick, kind, text in self.db.execute(f"SELECT tick, kind, json FROM events WHERE {condition}", (after,)):
                if kind in kinds:
                    yield tick, json.loads(text)

    def newest_events(self, most: int, kinds: Collection[str], symbol: str | None, after: int, until: int) -> list[Any]:
        """The number and the text of each, newest first."""
        query = f"""SELECT seq, json FROM events WHERE seq > ? AND seq <= ? AND kind IN ({", ".join("?" * len(kinds))})
                    AND instr(json, ?) ORDER BY seq DESC LIMIT ?"""
        wanted = "{" if symbol is None else f'"symbol": {json.dumps(symbol)},'
        with self.explained():
            return self.db.execute(query, (after, until, *kinds, wanted, most)).fetchall()

    def events_of(self, symbol: str, after_tick: int, until: int) -> list[Record]:
        """One symbol's alerts, segments and trades."""
        query = """SELECT json FROM events WHERE tick > ? AND tick <= ? AND kind NOT IN ('order', 'status')
                   AND instr(json, ?) ORDER BY tick, seq"""
        with self.explained():
            rows = self.db.execute(query, (after_tick, until, f'"symbol": {json.dumps(symbol)},'))
            return [json.loads(text) for (text,) in rows]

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

    def add_checkpoint(self, tick: int, parts: int, written: float) -> None:
        self.db.execute("INSERT INTO checkpoints VALUES (?, ?, ?)", (tick, written, parts))

    def drop_checkpoint(self, tick: int) -> None:
        self.db.execute("DELETE FROM checkpoints WHERE tick = ?", (tick,))

    def delete_loose_parts(self, most: int) -> bool:
        """True if there may be more."""
        loose = "SELECT rowid FROM checkpoint_parts WHERE tick NOT IN (SELECT tick FROM checkpoints) LIMIT ?"
        return self.db.execute(f"DELETE FROM checkpoint_parts WHERE rowid IN ({loose})", (most,)).rowcount == most

    def checkpoint(self, tick: int) -> Iterator[bytes]:
        with self.explained():
            missing = self._value("SELECT parts FROM checkpoints WHERE tick = ?", tick)
            missing = missing if isinstance(missing, int) else -1
            for crc, data in self.db.execute(
                "SELECT crc, data FROM checkpoint_parts WHERE tick = ? ORDER BY rowid", (tick,)
            ):
                if not isinstance(data, bytes) or zlib.crc32(data) != crc:
                    raise self.damaged("a checkpoint fails its checksum")
                missing -= 1
                yield data
            if missing != 0:
                raise self.damaged("a checkpoint is incomplete")

    def is_sound(self, tick: int) -> bool:
        """Whether there is a whole checkpoint after this tick. Before the first tick none is needed."""
        try:
            return not tick or all(True for _ in self.checkpoint(tick))
        except UsageError:
            return False

    def forget(self, until_tick: int, most: int) -> None:
        """Delete up to `most` of the oldest ticks, and their events."""
        oldest = self._value("SELECT min(seq) FROM ticks")
        if oldest is not None and oldest <= until_tick:
            until_tick = min(until_tick, oldest + most)
            self.db.execute("DELETE FROM ticks WHERE seq <= ?", (until_tick,))
            self.db.execute("DELETE FROM events WHERE tick <= ?", (until_tick,))
