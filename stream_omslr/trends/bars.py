"""The last bars of a series, for a strategy to look back on."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..compiler.records import Floats, Grid, Indices
from ..engine.checks import whole_number
from ..errors import UsageError
from ..saving import Saved

BAR = np.dtype([("time", "<i8"), *((name, "<f8") for name in ("open", "high", "low", "close", "volume"))])
_PLACES = {name: place for place, name in enumerate(BAR.names or ())}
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

    @classmethod
    def of_rows(cls, words: Grid) -> "Bars":
        """Most strategies read one column, so each is taken out only when it is first read."""
        bars = object.__new__(cls)
        bars.__dict__["_words"] = words
        return bars

    def __getattr__(self, name: str) -> Any:
        if name not in _PLACES:
            raise AttributeError(f"bars have no {name!r}, only {', '.join(_PLACES)}")
        column = self._words[:, _PLACES[name]].copy()
        self.__dict__[name] = column.view(np.int64) if name == "time" else column
        return self.__dict__[name]

    def __len__(self) -> int:
        return len(self.__dict__["_words"] if "_words" in self.__dict__ else self.time)

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)

    def keys(self) -> list[str]:
        """So that `dict(bars)` works, and with it a DataFrame."""
        return [field.name for field in fields(self)]


class BarRing:
    """A kernel puts point n in row n % size. `first` is the earliest point that it was given."""

    def __init__(self, size: int) -> None:
        self.rows = np.zeros(size, BAR)
        self._words = self.rows.view(np.float64).reshape(size, len(BAR))  # NumPy copies these faster than records.
        self.first = 0

    def held(self, points: int, most: int) -> Any:
        return self.rows.take(np.arange(max(points - min(most, len(self.rows)), self.first), points), mode="wrap")

    def last(self, points: int, count: int) -> Bars:
        size = len(self.rows)
        if not (type(count) is int and 0 < count <= size) and whole_number("the number of bars", count, 1) > size:
            raise UsageError(f"only the last {size:,} bars are kept; raise --window to {count:,}")
        first = max(points - int(count), self.first)
        start = first % size
        stop = start + points - first
        words = self._words[start:stop]
        if stop > size:
            words = np.concatenate([words, self._words[: stop - size]])
        return Bars.of_rows(words.copy())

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
