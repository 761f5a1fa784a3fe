"""The one place that decides where a time ends, and where a portfolio's bar does.

An account trades the ticks of one time together, so that their order changes nothing. Inputs come cut anywhere, so
the newest time waits here until a later tick comes, or `EndOfTime`. No clock is read: a live run's clock speaks
through those inputs, and its journal keeps what they did.
"""

from collections import deque
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from omslr_connectors.batch import Batch
from omslr_connectors.model import LATEST, NO_TIME

from ..compiler.loading import Kernels
from ..compiler.records import Indices
from ..tape import WARM_UP, Tape
from .holding import Holder
from .inputs import Bookmark, Candles, CloseBars, EndOfTime, Input, Origin, Rejoin, Step, Ticks
from .splitting import Splitter
from .symbols import Symbols

MOST_HELD = 200_000  # A time with more ticks is taken in parts.

kernels = Kernels("monitor.kernels.sequencing")


def time_starts(batch: Batch) -> Indices:
    """The first row of each time. Where ticks have no stamps, a time ends when a symbol comes round again."""
    starts = np.empty(len(batch), np.int64)
    unseen = np.full(len(batch.symbols), -1, np.int64)
    count = kernels.find_time_starts(_packed(batch.codes), _packed(batch.times), unseen, starts)
    return starts[:count]


def _packed(column: Indices) -> Indices:
    return np.ascontiguousarray(column, np.int64)


def _steps_back(times: Indices) -> bool:
    return bool((times[1:] < times[:-1]).any())


class _BarEnded(NamedTuple):
    """Which bars that closes is known only once the steps before it have been taken."""

    time: int | None  # With None, the newest time that any symbol then has.


class _Rest(NamedTuple):
    """The rows of a step from this one on."""

    step: Ticks | Candles
    first: int


class Sequencer:
    """Turns inputs into steps, each of which has whole times.

    `joins_times` is for an account. With `joins_bars`, for a portfolio, the first row after a bar's end closes that
    bar for every symbol. A `holder` adds the bars that had no tick. A time that brings a split begins a step.
    """

    def __init__(
        self, symbols: Symbols, joins_times: bool, joins_bars: bool, holder: Holder | None, splitter: Splitter
    ) -> None:
        self._splitter = splitter
        self._holder = holder
        self._symbols = symbols
        self._joins_times = joins_times
        self._joins_bars = joins_bars
        self._held: Ticks | None = None  # The newest time.
        self._ready: deque[Step | _BarEnded | _Rest | Bookmark] = deque()
        self._bookmarks: list[Bookmark] = []  # Those that wait for the time that is held.
        self._bar_end: int | None = None  # Of the bar that the last live row lay in. NO_TIME is outside the session.

    @property
    def waiting(self) -> Batch:
        """The ticks that were offered, and have not been taken."""
        parts = [part.step[part.first :] if isinstance(part, _Rest) else part for part in (*self._ready, self._held)]
        return Batch.join([part.batch for part in parts if isinstance(part, Ticks)])

    @property
    def waiting_count(self) -> int:
        return len(self._held) if self._held else 0

    def put_back(self, untaken: Ticks) -> None:
        """The rest of a step on which the strategy raised."""
        self._ready.appendleft(untaken)

    def steps(self, given: Input) -> Iterator[Step]:
        """Take each before asking for the next."""
        self._accept(given)
        while self._ready:
            item = self._ready.popleft()
            if isinstance(item, Bookmark):
                item.reached()
            elif isinstance(item, _BarEnded):
                if closes := self._closes_by(item.time):
                    yield closes
            else:
                step = item.step[item.first :] if isinstance(item, _Rest) else item
                for part in self._with_held_bars(step, self._holder) if self._holder else [step]:
                    yield from self._cut_at_splits(part) if self._splitter.splits else [part]

    def _cut_at_splits(self, step: Step) -> Iterator[Step]:
        cuts = self._splitter.first_rows(step)
        if not (cuts and isinstance(step, Ticks | Candles)):
            yield step
            return
        if self._joins_times and isinstance(step, Ticks):
            cuts = [self._newest_time_begins(step[: row + 1]) for row in cuts]
        for first, stop in pairwise(sorted({0, *cuts, len(step)})):
            yield from self._before(_Rest(step, stop), step[first:stop])

    def _with_held_bars(self, step: Step, holder: Holder) -> Iterator[Step]:
        if isinstance(step, Ticks | CloseBars) and step.origin is Origin.AS_RUN:
            yield step
        elif isinstance(step, CloseBars):
            yield holder.completed(step)
        elif isinstance(step, Ticks | Candles):
            for closes, first, stop in holder.stretches(step):
                if closes:
                    yield from self._before(_Rest(step, first), closes)
                yield from self._before(_Rest(step, stop), step[first:stop])
        else:
            yield step

    def _before(self, rest: _Rest, step: Step) -> Iterator[Step]:
        """If the strategy raises on the step, the rest is among the ticks that wait."""
        self._ready.appendleft(rest)
        yield step
        self._ready.popleft()

    def in_rounds(self, step: Step, tape: Tape) -> Indices | None:
        """The order in which, within each time, every symbol's first tick comes before any second; None if it stands.

        It goes by the ticks that were accepted, so a repeat changes no round.
        """
        if not (self._joins_times and isinstance(step, Ticks) and step.origin is not Origin.AS_RUN):
            return None
        if len(step.symbols) < 2:
            return None
        rounds = np.empty(len(tape), np.int64)
        unseen = np.full(len(self._symbols.numbered), -1, np.int64)
        if kernels.number_rounds(_packed(tape["number"]), _packed(tape["time"]), unseen, rounds):
            return None
        return np.argsort(rounds, kind="stable")

    def _accept(self, given: Input) -> None:
        if isinstance(given, EndOfTime):
            self._release()
        elif isinstance(given, Bookmark):
            waiting_for = self._bookmarks if self._held else self._ready
            waiting_for.append(given)
        elif len(given):
            self._accept_rows(given)

    def _accept_rows(self, given: Step) -> None:
        if self._goes_ahead(given):
            self._ready.append(given)
        elif isinstance(given, Ticks) and self._joins_times:
            self._hold(given)
        else:
            self._release()
            self._queue(given)
        if isinstance(given, Candles | Rejoin):
            self._bar_end = None  # They may bring an open bar that has ended.

    def _goes_ahead(self, step: Step) -> bool:
        """The history of a symbol that is added, or the leaving of one, must not cut the others' time in two."""
        if isinstance(step, Ticks) and step.origin is not Origin.FEED:
            return False
        if self._held is None or not (step.marks == WARM_UP).all():
            return False
        return set(step.symbols).isdisjoint(self._held.symbols)

    def _hold(self, ticks: Ticks) -> None:
        is_other_kind = self._held and (self._held.origin is not ticks.origin or ticks.marks[0] == WARM_UP)
        if is_other_kind or self.waiting_count >= MOST_HELD:
            self._release()
        self._held = Ticks.join([self._held, ticks]) if self._held else ticks
        if ticks.marks[-1] == WARM_UP:
            self._release()  # History is not traded.
        else:
            self._release(self._newest_time_begins(self._held))

    def _newest_time_begins(self, ticks: Ticks) -> int:
        """A repeat or a late tick ends no time, since more of that time may follow it."""
        starts = time_starts(ticks.batch)
        if ticks.origin is not Origin.FEED or NO_TIME in ticks.times or not _steps_back(ticks.times):
            return int(starts[-1])
        advances = self._advances(ticks)
        if not len(advances):
            return 0
        times = ticks.times[advances]
        earlier = np.flatnonzero(times != times[-1])
        first = advances[earlier[-1] + 1] if len(earlier) else advances[0]
        return int(starts[starts <= first][-1])

    def _advances(self, ticks: Ticks) -> Indices:
        """The rows that are their symbol's newest, but for old ones that were refused, and so left no trace."""
        times = ticks.times
        states = map(self._symbols.get, ticks.symbols)
        newest = np.array([state.clock.time if state else NO_TIME for state in states], np.int64)
        rows = np.empty(len(ticks), np.int64)
        rows = rows[: kernels.find_advances(_packed(ticks.batch.codes), _packed(times), newest, rows)]
        if _steps_back(times):
            is_old = times < np.maximum.accumulate(times)
            rows = rows[~(is_old & self._symbols.would_refuse(ticks.batch))[rows]]
        return rows

    def _release(self, count: int | None = None) -> None:
        """The first rows of those held, which are whole times; or all."""
        held = self._held
        if held is None or count == 0:
            return
        ticks = held[:count]
        self._held = None if count is None else held[count:]
        if self._bookmarks:
            later = time_starts(ticks.batch)[1:]
            end = int(later[0]) if len(later) else len(ticks)
            self._queue(ticks[:end])
            self._ready += self._bookmarks
            self._bookmarks = []
            ticks = ticks[end:]
        if len(ticks):
            self._queue(ticks)

    def _queue(self, step: Step) -> None:
        is_bar_unknown = self._bar_end is None
        starts = self._bar_starts(step)
        if not starts or starts[0] > 0:
            self._ready.append(step[: starts[0]] if starts else step)
        if starts and is_bar_unknown:
            self._ready.append(_BarEnded(None))  # A run without a portfolio may have left some symbols a bar behind.
        for first, stop in pairwise([*starts, len(step)]):
            self._ready.append(_BarEnded(int(step.times[first])))
            self._ready.append(step[first:stop])

    def _bar_starts(self, step: Step) -> list[int]:
        """The live rows that lie in another bar than the live row before."""
        if not self._joins_bars or (isinstance(step, Ticks | CloseBars) and step.origin is Origin.AS_RUN):
            return []
        rows = np.arange(len(step))
        if isinstance(step, Ticks) and step.origin is Origin.FEED:
            rows = self._advances(step)
        rows = rows[step.marks[rows] != WARM_UP]
        if not len(rows):
            return []
        ends = self._symbols.bar_ends(step.times[rows])
        is_start = np.append(int(ends[0]) != self._bar_end, ends[1:] != ends[:-1])
        self._bar_end = int(ends[-1])
        return rows[is_start].tolist()

    def _closes_by(self, time: int | None) -> CloseBars | None:
        if time is None:
            time = max((state.clock.time for state in self._symbols.values()), default=NO_TIME)
        if self._holder:
            return self._holder.closes_of_all(time)
        ends = {symbol: end for symbol, state in self._symbols.items() if (end := state.bar_end or LATEST) <= time}
        if not ends:
            return None
        return CloseBars(sorted(ends), np.full(len(ends), max(ends.values()), np.int64))
