"""All that a pipeline can be offered. Only the journal knows how these are stored."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from omslr_connectors.batch import Batch

from ..compiler.records import Indices
from ..tape import LIVE, WARM_UP

Marks = NDArray[np.int8]
Rows = slice | NDArray[Any]  # Or a mask, or row numbers.


class Origin(Enum):
    FEED = 1  # Or a file. There may be repeats and late ticks.
    JOURNAL = 2  # They were admitted once, and stay so.
    AS_RUN = 3  # From a journal, for the settings that stored them. They are in their final order too.


@dataclass(frozen=True)
class Ticks:
    """With a mark for each, as the tape has them."""

    batch: Batch
    marks: Marks
    origin: Origin = Origin.FEED

    @classmethod
    def live(cls, batch: Batch) -> "Ticks":
        return cls(batch, np.full(len(batch), LIVE, np.int8))

    @classmethod
    def history(cls, batch: Batch) -> "Ticks":
        """They bring no events, and are not traded."""
        return cls(batch, np.full(len(batch), WARM_UP, np.int8))

    @classmethod
    def join(cls, parts: Sequence["Ticks"]) -> "Ticks":
        if len(parts) == 1:
            return parts[0]
        marks = np.concatenate([part.marks for part in parts])
        return cls(Batch.join([part.batch for part in parts]), marks, parts[0].origin)

    @property
    def symbols(self) -> list[str]:
        return self.batch.symbols

    @property
    def times(self) -> Indices:
        return self.batch.times

    def __len__(self) -> int:
        return len(self.marks)

    def __getitem__(self, rows: Rows) -> "Ticks":
        return Ticks(self.batch[rows], self.marks[rows], self.origin)

    def only(self, symbols: frozenset[str]) -> "Ticks":
        return self[self.batch.rows_of(symbols)]


@dataclass(frozen=True)
class Candles:
    """A venue's history: a row for each candle of this `length`, stamped just before its end.

    One that is not finished is stamped with the time at which it was read.
    """

    batch: Batch
    length: int
    is_finished: bool = True

    @property
    def symbols(self) -> list[str]:
        return self.batch.symbols

    @property
    def times(self) -> Indices:
        return self.batch.times

    @property
    def marks(self) -> Marks:
        return np.full(len(self), WARM_UP, np.int8)

    def __len__(self) -> int:
        return len(self.batch)

    def __getitem__(self, rows: Rows) -> "Candles":
        return replace(self, batch=self.batch[rows])

    def only(self, symbols: frozenset[str]) -> "Candles":
        return self[self.batch.rows_of(symbols)]


@dataclass(frozen=True)
class Command:
    """Something to do to each of these symbols, at its time. It takes up a row for each, as a tick does."""

    symbols: list[str]
    times: Indices

    @property
    def marks(self) -> Marks:
        return np.full(len(self), WARM_UP, np.int8)

    def __len__(self) -> int:
        return len(self.symbols)

    def __getitem__(self, rows: Rows) -> Self:
        places = np.arange(len(self))[rows]
        return replace(self, symbols=[self.symbols[place] for place in places.tolist()], times=self.times[places])

    def only(self, symbols: frozenset[str]) -> Self:
        return self[np.array([symbol in symbols for symbol in self.symbols], bool)]


@dataclass(frozen=True)
class CloseBars(Command):
    """Finish the bars that end by these times, with no wait for a later tick."""

    is_history: bool = False
    origin: Origin = Origin.FEED

    @property
    def marks(self) -> Marks:
        return np.full(len(self), WARM_UP if self.is_history else LIVE, np.int8)


@dataclass(frozen=True)
class Restart(Command):
    """Forget the points of this timeframe, since longer history follows."""

    timeframe: str


@dataclass(frozen=True)
class Leave(Command):
    """They are taken off the watchlist."""


@dataclass(frozen=True)
class Rejoin(Command):
    """They are back on it, and go on from where they stopped."""


@dataclass(frozen=True)
class EndOfTime:
    """No more ticks of the newest time will be waited for."""


@dataclass(frozen=True)
class Bookmark:
    """`reached` is called once the time of the ticks before it has ended, and before any later one is taken."""

    reached: Callable[[], None]


Step = Ticks | Candles | Command  # What has rows.
Input = Step | EndOfTime | Bookmark
