"""Each symbol's points with their bars, in blocks, so that a chart finds a page without reading the ticks.

Points gather in one array for all symbols, and are sorted into blocks only now and then.
"""

import sqlite3
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..monitor.symbols import Symbols
from ..tape import Tape

SCHEMA = [
    """CREATE TABLE candles (every TEXT NOT NULL, symbol TEXT NOT NULL, stop INTEGER NOT NULL, count INTEGER NOT NULL,
                             after_tick INTEGER NOT NULL, until_tick INTEGER NOT NULL, data BLOB NOT NULL);""",
    "CREATE INDEX candles_by_symbol ON candles (every, symbol, stop);",
    "CREATE INDEX candles_by_tick ON candles (until_tick);",
]
CANDLE = np.dtype([("time", "<i8"), *((name, "<f8") for name in ("price", "open", "high", "low", "volume"))])
_PLAIN = np.dtype([("time", "<i8"), ("price", "<f8")])  # A block with no bars has only these.
_LEAST_GATHERED = 100_000
_GATHERED_A_SYMBOL = 50
_MOST_TAPES = 200


class Page(NamedTuple):
    """Candles from point `start`. Ticks after `after_tick`, up to `until_tick`, made them."""

    start: int
    candles: NDArray[np.void]
    after_tick: int
    until_tick: int


def scratch_database(path: str = ":memory:") -> sqlite3.Connection:
    """An empty path gives a temporary file."""
    db = sqlite3.connect(path, isolation_level=None)
    for statement in SCHEMA:
        db.execute(statement)
    return db


def blank_candles(count: int) -> NDArray[np.void]:
    return np.full(count, np.array((0, *[np.nan] * 5), CANDLE))


class CandleStore:
    """Of one timeframe. `db` has the points up to tick `stored_tick`; earlier ones may be in `also`."""

    def __init__(
        self, db: sqlite3.Connection, states: Symbols, tick: int, also: Sequence[sqlite3.Connection] = ()
    ) -> None:
        self.stored_tick = self.tick = tick
        self._db = db
        self._sources = [*also, db]
        self._states = states
        self._name = states.settings.timeframe
        self._tapes: list[Tape] = []
        self._count = 0
        self._gathered: NDArray[Any] = np.zeros(0, CANDLE)
        self._numbers: NDArray[Any] = np.zeros(0, np.int64)  # Each point's symbol, and its index plus one.
        self._stops: NDArray[Any] = np.zeros(0, np.int64)

    def follow(self, tape: Tape) -> None:
        self._tapes.append(tape)
        self.tick += len(tape)
        if len(self._tapes) > _MOST_TAPES or len(tape) > _MOST_TAPES:
            self._gather()

    def _gather(self) -> None:
        for tape in [np.concatenate(self._tapes, dtype=self._tapes[0].dtype)] if self._tapes[1:] else self._tapes:
            rows = slice(None) if tape["is_point"].all() else np.flatnonzero(tape["is_point"])
            numbers = tape["number"][rows]
            new = slice(self._count, self._count + len(numbers))
            if new.stop > len(self._gathered):
                columns = self._gathered, self._numbers, self._stops
                self._gathered, self._numbers, self._stops = (np.resize(each, new.stop * 5 // 4) for each in columns)
            self._numbers[new] = numbers
            self._stops[new] = tape["points"][rows]
            self._count = new.stop
            for name in CANDLE.names or ():
                self._gathered[name][new] = tape[f"point_{name}"][rows]
        self._tapes = []

    @property
    def is_due(self) -> bool:
        return self._count > max(_LEAST_GATHERED, _GATHERED_A_SYMBOL * len(self._states))

    def store(self) -> None:
        self._gather()
        order = np.argsort(self._numbers[: self._count], kind="stable")
        numbers = self._numbers[order]
        candles = self._gathered.take(order)
        if not self._states.interval and (candles["high"] == candles["low"]).all():
            candles = candles[["time", "price"]].astype(_PLAIN)
        ends = np.flatnonzero(np.diff(numbers, append=-1)) + 1
        stops = self._stops[order[ends - 1]].tolist()
        states = self._states.numbered
        rows = []
        for at, stop, first, end in zip(numbers[ends - 1].tolist(), stops, [0, *ends], ends, strict=False):
            place, first = (self._name, states[at].symbol), max(first, end - stop)
            if end - first == stop:  # From the first point, so any earlier ones are from before a restart.
                self._db.execute("DELETE FROM candles WHERE every = ? AND symbol = ?", place)
            rows.append((*place, stop, int(end - first), self.stored_tick, self.tick, candles[first:end].tobytes()))
        self._db.executemany("INSERT INTO candles VALUES (?, ?, ?, ?, ?, ?, ?)", rows)
        self._count = 0
        self.stored_tick = self.tick

    def forget(self, until_tick: int, kept: int) -> None:
        """Drop the blocks of ticks that are gone, but not each symbol's last `kept` points."""
        self._db.execute(
            """DELETE FROM candles INDEXED BY candles_by_tick WHERE until_tick <= ? AND every = ? AND stop + ? <= (
                   SELECT max(stop) FROM candles AS own
                   WHERE own.every = candles.every AND own.symbol = candles.symbol)""",
            (until_tick, self._name, kept),
        )

    def page(self, symbol: str, start: int, stop: int) -> Page:
        """A point that is not kept has the price NaN."""
        self._gather()
        candles = blank_candles(stop - start)
        tick_bounds = list[int]()

        def place(block: NDArray[np.void], end: int, ticks: tuple[int, int]) -> None:
            low = max(end - len(block), start)
            high = min(end, stop)
            if low < high:
                for name in block.dtype.names or ():
                    candles[name][low - start : high - start] = block[name][low - end + len(block) :][: high - low]
            tick_bounds.extend(ticks if low < high else ())

        query = "SELECT stop, count, after_tick, until_tick, data FROM candles WHERE every = ? AND symbol = ?"
        for db in self._sources:
            for end, count, after, until, data in db.execute(
                f"{query} AND stop > ? ORDER BY stop", (self._name, symbol, start)
            ):
                for kind in (kind for kind in (CANDLE, _PLAIN) if len(data) == count * kind.itemsize):
                    place(np.frombuffer(data, kind), end, (after, until))
                if end >= stop:
                    break
        if self._count and len(
            rows := np.flatnonzero(self._numbers[: self._count] == self._states[symbol].clock.number)
        ):
            place(self._gathered.take(rows), int(self._stops[rows[-1]]), (self.stored_tick, self.tick))
        return Page(start, candles, min(tick_bounds, default=0), max(tick_bounds, default=0))
