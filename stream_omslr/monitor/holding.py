"""`--hold`: before a tick that follows a silence, the bars of that silence are closed one by one."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from omslr_connectors.model import LATEST, NO_TIME

from ..tape import WARM_UP
from .inputs import Candles, CloseBars, Ticks
from .symbols import Symbols


class Close(NamedTuple):
    time: int
    symbol: str


class Stretch(NamedTuple):
    """The rows from `first` to `stop`, which may be taken once these bars are closed."""

    closes: CloseBars | None
    first: int
    stop: int


class _Reach(NamedTuple):
    """A symbol's newest row in a stretch, and the first end of a bar after it."""

    time: int
    bar_end: int


class Holder:
    """With `keeps_order`, for an account, no bar is closed ahead of an earlier tick, and no time is cut in two."""

    def __init__(self, timeframes: Sequence[Symbols], keeps_order: bool) -> None:
        self._first = timeframes[0]
        self._timeframes = [each for each in timeframes if each.holds]
        self._keeps_order = keeps_order

    def completed(self, step: CloseBars) -> CloseBars:
        """With the bars that end earlier."""
        given = list(map(Close, step.times.tolist(), step.symbols))
        due = [each for close in given for each in self._due(close.symbol, close.time)]
        return _command([*given, *due], step.is_history) or step

    def closes_of_all(self, time: int) -> CloseBars | None:
        return _command([close for symbol in self._first for close in self._due(symbol, time)], False)

    def _due(self, symbol: str, time: int) -> list[Close]:
        return [Close(end, symbol) for each in self._timeframes for end in each.ends_due(symbol, time)]

    def stretches(self, step: Ticks | Candles) -> Iterator[Stretch]:
        """Take each before asking for the next."""
        timeframes = self._timeframes
        if isinstance(step, Candles):
            timeframes = [each for each in timeframes if each.grain % step.length == 0]
        rows = _Rows(step, self._first)
        first = 0
        while first < len(step):
            stretch = self._stretch_from(first, rows, timeframes) if timeframes else Stretch(None, 0, len(step))
            yield stretch
            first = stretch.stop

    def _stretch_from(self, first: int, rows: "_Rows", timeframes: list[Symbols]) -> Stretch:
        closes: list[Close] = []
        reached: dict[str, _Reach] = {}
        stop = len(rows.times)
        time_begins = first  # Repeats and refused ticks begin no time.
        newest = None
        for row in range(first, stop):
            symbol = rows.symbols[row]
            time = rows.times[row]
            reach = reached.get(symbol)
            before = reach.time if reach else self._time_of(symbol)
            if time < before - timeframes[0].interval and not self._keeps_order:
                stop = row + 1  # It may show that the newest stamp was wrong.
                break
            if rows.is_refused[row] or time < before or (time == before and self._keeps_order):
                continue
            if time != newest or not self._keeps_order:
                time_begins = rows.start_of_time(row, first) if self._keeps_order else row
                newest = time
            if reach and time < reach.bar_end:
                reached[symbol] = _Reach(time, reach.bar_end)
                continue
            due = [] if reach else _held_before(timeframes, symbol, time)
            if reach:  # What is due then shows only once the rows so far have been taken.
                must_wait = _skips_a_bar(timeframes, reach.time, time)
            else:
                must_wait = bool(due) and (self._keeps_order or rows.is_history[row] != rows.is_history[first])
            if must_wait and time_begins > first:
                stop = time_begins
                break
            closes += due
            ends = [end for each in timeframes for end in each.ends_between(time, LATEST, time, 1)]
            reached[symbol] = _Reach(time, min(ends, default=LATEST))
        return Stretch(_command(closes, rows.is_history[first]), first, stop)

    def _time_of(self, symbol: str) -> int:
        state = self._first.get(symbol)
        return state.clock.time if state else NO_TIME


class _Rows:
    """A step's columns as lists, which are faster to read one by one."""

    def __init__(self, step: Ticks | Candles, admitting: Symbols) -> None:
        batch = step.batch
        self.symbols: list[str] = [batch.symbols[code] for code in batch.codes.tolist()]
        self.times: list[int] = batch.times.tolist()
        self.is_history: list[bool] = (step.marks == WARM_UP).tolist()
        self.is_refused: list[bool] = admitting.would_refuse(batch).tolist()

    def start_of_time(self, row: int, first: int) -> int:
        while row > first and self.times[row - 1] == self.times[row]:
            row -= 1
        return row


def _skips_a_bar(timeframes: list[Symbols], earlier: int, later: int) -> bool:
    return any(len(each.ends_between(earlier, later, earlier, 2)) > 1 for each in timeframes)


def _held_before(timeframes: list[Symbols], symbol: str, time: int) -> list[Close]:
    """A tick finishes the open bar by itself, so that is among these only where an empty one follows it."""
    closes = []
    for timeframe in timeframes:
        ends = timeframe.ends_due(symbol, time)
        if ends and ends != [timeframe[symbol].bar_end]:
            closes += [Close(end, symbol) for end in ends]
    return closes


def _command(closes: Iterable[Close], is_history: bool) -> CloseBars | None:
    ordered = sorted(set(closes))
    if not ordered:
        return None
    times = np.array([each.time for each in ordered], np.int64)
    return CloseBars([each.symbol for each in ordered], times, is_history)
