"""Every symbol at one length of bars."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Protocol

import numpy as np
from omslr_connectors.splits import Split

from ..compiler.loading import Kernels
from ..compiler.threads import on_threads, thread_count
from ..settings import ANY_SYMBOLS, DEFAULT_WINDOW, Settings, Tags
from ..tape import WARM_UP, Tape, point_rows_by_symbol
from ..trends.events import News
from .events import Event
from .finals import Finals, FinalSegment
from .inputs import Restart, Step
from .symbol_state import SymbolState
from .symbols import Symbols

_FEW_ROWS = 16
_POINTS_A_TASK = 200  # Fewer take less time than waking a thread.


kernels = Kernels("monitor.kernels.points")


class Observer(Protocol):
    """Is shown each symbol on every `every`-th point, and whenever its window is full."""

    every: int

    def expect(self, tape: Tape) -> None:
        """These ticks come next."""

    def look(self, state: SymbolState) -> None: ...

    def conclude(self, symbol: str) -> None:
        """Its points are about to be forgotten or rescaled."""

    def settled(self, finals: Finals, points: Tape, events: list[FinalSegment]) -> None:
        """These points were taken, and brought these."""


class Timeframe:
    def __init__(self, settings: Settings, max_symbols: int, rates: Sequence[float], tags: Tags) -> None:
        self.settings = settings
        self.name = settings.timeframe
        self.tags = tags
        self.symbols = Symbols(settings, max_symbols, rates, tags)
        self.observer: Observer | None = None
        self.tells_bends = True  # If not, most go unannounced, which saves their time.
        self._scan_tape = kernels.scan_tape

    def follow_restart(self, step: Step) -> None:
        """Forget the points of these symbols, if the step says so of this timeframe."""
        if isinstance(step, Restart) and step.timeframe == self.name:
            for symbol in step.symbols:
                if self.observer:
                    self.observer.conclude(symbol)
                self.symbols.restart(symbol)

    def take_split(self, symbol: str, split: Split) -> None:
        if self.observer:
            self.observer.conclude(symbol)
        self.symbols[symbol].take_split(split)

    def next_point(self, tape: Tape, row: int, stop: int, every: int, when_full: bool) -> int:
        while (row := self._scan_tape(tape, row, stop, every, when_full, self.tells_bends)) < 0:
            row = ~row
            # Where the rest of the tape is this symbol's points, its table need not grow in steps.
            number = tape["number"][row]
            ahead = tape[row : row + DEFAULT_WINDOW]
            is_alone = len(ahead) > _FEW_ROWS and ahead["number"][-1] == ahead["number"][1] == number
            self.symbols.scanners[number].make_room(max(int(ahead["is_point"].sum()), 1) if is_alone else 1)
        return row

    def settle(self, tape: Tape) -> list[tuple[int, Event]]:
        """The segments that these ticks make final. They depend on nothing else, and nothing depends on them."""
        events: list[tuple[int, Event]] = []
        if self.symbols.has_finals:
            for number, own in point_rows_by_symbol(tape):
                if finals := self.symbols.numbered[number].finals:
                    points = tape.take(own)
                    found = finals.take(points)
                    events += [(int(own[at]), event) for at, event in found if points["mark"][at] != WARM_UP]
                    if self.observer:
                        self.observer.settled(finals, points, [event for _, event in found])
        return events

    def watch(self, tape: Tape) -> list[tuple[int, Event]]:
        """The first rule's events."""
        return [(row, event) for row, brought in self.scan(tape) for event in brought[0]]

    def scan(self, tape: Tape) -> list[tuple[int, dict[int, list[News]]]]:
        """The events of each live row, by rule. A symbol at a time, so that its table stays in the cache.

        Symbols are shared among threads, so an observer must keep each one's findings apart.
        """
        if len(self.symbols) < 2 or len(tape) < _FEW_ROWS:
            return self._scan_part(tape)
        order = np.argsort(tape["number"], kind="stable")
        given = tape
        tape = given.take(order)
        numbers = tape["number"]
        tasks = int(tape["is_point"].sum()) // _POINTS_A_TASK
        tasks = min(tasks, 4 * thread_count()) if tasks > 1 and thread_count() > 1 else 1
        cuts = [*np.unique(np.searchsorted(numbers, numbers[:: len(tape) // tasks + 1])).tolist(), len(tape)]
        parts = on_threads(self._scan_part, [tape[first:stop] for first, stop in pairwise(cuts)])
        given["trend"][order] = tape["trend"]
        return [(order.item(first + row), each) for first, part in zip(cuts, parts, strict=False) for row, each in part]

    def _scan_part(self, tape: Tape) -> list[tuple[int, dict[int, list[News]]]]:
        found = []
        observer = self.observer
        row = -1
        every = observer.every if observer else 0
        while (row := self.next_point(tape, row + 1, len(tape), every, bool(observer))) < len(tape):
            tick = tape[row]
            state = self.symbols.numbered[tick["number"]]
            brought = state.scanner.announce_all(float(tick["point_price"]))
            if brought and int(tick["mark"]) != WARM_UP:
                found.append((row, brought))
            if observer:
                observer.look(state)
        return found


class Follower(Timeframe):
    """Takes the ticks that another timeframe accepted, in step with the strategy that looks at it."""

    def __init__(self, settings: Settings, tags: Tags) -> None:
        super().__init__(settings, ANY_SYMBOLS, [settings.false_alarms], tags)
        self.events: list[tuple[int, Event]] = []

    def begin(self, accepted: Step) -> None:
        self.tape = self.symbols.admit(accepted).tape
        self._row = 0
        self.events = []
        self.events += self.settle(self.tape)
        self._point_rows = np.flatnonzero(self.tape["is_point"]).tolist()[::-1]
        if self.observer:
            self.observer.expect(self.tape)

    def advance(self, last: int) -> None:
        """Take the rows before `last`."""
        if self._point_rows and self._point_rows[-1] < last:
            self.events += [(self._row + row, event) for row, event in self.watch(self.tape[self._row : last])]
            self._row = last
            while self._point_rows and self._point_rows[-1] < last:
                self._point_rows.pop()
