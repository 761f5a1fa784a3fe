"""The last bars of a series, for a strategy to look back on."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..compiler.records import Floats, Grid, Indices
from ..engine.checks import whole_number
from ..errors import UsageError
from ..saving import Saved

BAR = np.dtype([("time", "<i8"), *((name, "<f8") for name in ("open", "high", "low", "close", "volume"))])
_PLAIN = np.dtype([("time", "<i8"), ("close", "<f8")])  # All that is saved of points that are no bars.


@dataclass(frozen=True, eq=False)
class Bars:
    """Arrays, oldest first. Times are in nanoseconds, and an unknown volume is NaN."""

    time: Indices
    open: Floats
    high: Floats
    low: Floats
    close: Floats
    volume: Floats

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)

    def keys(self) -> list[str]:
        """So that `dict(bars)` works, and with it a DataFrame."""
        return [field.name for field in fields(self)]


class _Column:
    """Takes a column out of the rows when it is first read. Most strategies read only one."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name
        self._place = (BAR.names or ()).index(name)

    def __get__(self, bars: "_LazyBars", owner: type) -> Any:
        column = bars.words[:, self._place].copy()
        if self._name == "time":
            column = column.view(np.int64)
        bars.__dict__[self._name] = column
        return column


class _LazyBars(Bars):
    words: Grid
    time = _Column()
    open = _Column()
    high = _Column()
    low = _Column()
    close = _Column()
    volume = _Column()

    def __len__(self) -> int:
        return len(self.time if "time" in self.__dict__ else self.words)

    def __reduce__(self) -> tuple[Any, ...]:
        """A strategy may keep these, and its pickle must name no private class."""
        return Bars, tuple(self[name] for name in self.keys())


class BarRing:
    """A kernel puts point n in row n % size. `first` is the earliest point that it was given."""

    def __init__(self, size: int) -> None:
        self.rows = np.zeros(size, BAR)
        self._words = self.rows.view(np.float64).reshape(size, -1)  # NumPy copies these faster than records.
        self.first = 0

    def held(self, points: int, most: int) -> Any:
        return self.rows.take(np.arange(max(points - min(most, len(self.rows)), self.first), points), mode="wrap")

    def last(self, points: int, count: int) -> Bars:
        size = len(self.rows)
        if not (type(count) is int and 0 < count <= size) and whole_number("the number of bars", count, 1) > size:
            raise UsageError(f"only the last {size:,} bars are kept; raise --window to {count:,}")
        first = points - int(count) if points - count > self.first else self.first
        start = first % size
        stop = start + points - first
        words = self._words[start:stop]
        if stop > size:
            words = np.concatenate([words, self._words[: stop - size]])
        bars = object.__new__(_LazyBars)
        bars.__dict__["words"] = words.copy()
        return bars

    def is_whole(self, points: int) -> bool:
        return self.first <= max(points - len(self.rows), 0)

    def saved(self, points: int) -> Saved:
        rows = self.held(points, len(self.rows))
        is_plain = bool((rows["high"] == rows["low"]).all() and np.isnan(rows["volume"]).all())
        return {"is_plain": is_plain, "rows": (rows[["time", "close"]].astype(_PLAIN) if is_plain else rows).tobytes()}

    def load(self, saved: Saved | None, points: int) -> None:
        rows = np.frombuffer(saved["rows"], _PLAIN if saved["is_plain"] else BAR) if saved else self.rows[:0]
        rows = rows[-len(self.rows) :]
        self.first = points - len(rows)
        places = np.arange(self.first, points) % len(self.rows)
        for name in BAR.names or ():
            if name in (rows.dtype.names or ()):
                self.rows[name][places] = rows[name]
            else:
                self.rows[name][places] = np.nan if name == "volume" else rows["close"]
