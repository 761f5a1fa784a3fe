"""The replay harness: is the streamed answer batch OMSLR's, at every tick and for every k?

Between two window steps, the points held at each tick are a prefix of the points held at the last one. The engine's
table has a column for each of those ticks, from which every answer was read. So one batch table judges them all.
"""

import math
from array import array
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np

from ...compiler.records import Floats
from ...compiler.threads import on_threads, thread_count
from ...engine.results import Segment
from ...monitor.finals import Finals, FinalSegment
from ...monitor.symbol_state import SymbolState
from ...monitor.timeframe import Timeframe
from ...report import Record
from ...tape import Tape, points_by_symbol
from .comparing import other_line
from .finals import FinalCheck
from .line import LineCheck
from .stretch import MAX_REPORTED, Answer, Stretch

_SPOT_CHECK_TICKS = 97  # How often `segmentation` itself is asked, besides the table that it reads.
_CELLS_A_THREAD = 60_000  # Of the tables that wait to be judged side by side.


class TableCheck:
    """Checks one symbol against its own copy of the points, which the caller appends to `points` beforehand."""

    def __init__(self, state: SymbolState, progress: Callable[[str], Any]) -> None:
        self.checks = self.mismatches = 0
        self._window = state.scanner.window
        self._engine = state.detector.engine
        self._symbol = state.symbol
        self._progress = progress
        self.points = array("d", self._window.prices)
        self._start = self._window.cursor.start
        self._judged = state.scanner.points
        self.line = state.scanner.fitter and LineCheck(state.symbol, state.scanner.fitter)
        self._spot_checks: list[Answer] = []
        self._waiting: list[Stretch] = []

    def look(self, is_last: bool = False) -> list[Record]:
        cursor = self._window.cursor
        del self.points[: cursor.start - self._start]
        self._start = cursor.start
        if is_last or (cursor.start + cursor.count) % _SPOT_CHECK_TICKS == 0:
            self._spot_check(np.array(self.points[: cursor.count]))
        found = self.line.look() if self.line else []
        if is_last or cursor.count == cursor.size:
            self._end_stretch()
            if is_last or sum(each.best.size for each in self._waiting) >= _CELLS_A_THREAD * thread_count():
                found += self._judge()
        return found

    def _spot_check(self, held: Floats) -> None:
        for k in range(1, self._window.feasible + 1):
            fit = self._engine.segmentation(k)
            wrong_line = None
            for part in fit.segments:
                if expected := other_line(part, held, self._start):
                    wrong_line = {"stream": _line(part, part), "batch": _line(part, expected)}
            pivots = [pivot - self._start for pivot in fit.pivots]
            self._spot_checks.append(Answer(len(held), k, fit.sse, pivots, wrong_line))

    def _end_stretch(self) -> None:
        count = self._window.cursor.count
        arrays = self._window.table.arrays
        stretch = Stretch(
            self._symbol,
            self._start,
            self._judged - self._start,
            np.array(self.points[:count]),
            arrays.min_length,
            arrays.best[: count + 1].copy(),
            arrays.last_start[: count + 1].copy(),
            self._spot_checks,
        )
        self._waiting.append(stretch)
        self._judged = self._start + count
        self._spot_checks = []

    def _judge(self) -> list[Record]:
        found = []
        for verdict in on_threads(lambda stretch: stretch.judge(self._progress), self._waiting):
            found += verdict.first_mismatches[: max(MAX_REPORTED - self.mismatches, 0)]
            self.checks += verdict.checks
            self.mismatches += verdict.mismatches
        self._waiting = []
        return found


class PipelineCheck:
    """A `TableCheck` on every symbol of a pipeline, or of a further timeframe."""

    every = _SPOT_CHECK_TICKS

    def __init__(self, pipeline: Timeframe, progress: Callable[[str], Any] = len) -> None:
        self._states = pipeline.symbols
        self._progress = progress
        self._checks = {symbol: TableCheck(state, progress) for symbol, state in pipeline.symbols.items()}
        self._found: list[Record] = []
        self._final_checks: dict[str, FinalCheck] = {}
        self._concluded: list[TableCheck | FinalCheck] = []
        pipeline.observer = self

    def expect(self, tape: Tape) -> None:
        for number, points in points_by_symbol(tape):
            state = self._states.numbered[number]
            prices = points["point_price"].tolist()
            if state.symbol not in self._checks:
                self._checks[state.symbol] = TableCheck(state, self._progress)
            self._checks[state.symbol].points.extend(map(math.log, prices) if state.scanner.is_log else prices)

    def look(self, state: SymbolState) -> None:
        if found := self._checks[state.symbol].look():
            self._found.extend(found)

    def settled(self, finals: Finals, points: Tape, events: list[FinalSegment]) -> None:
        symbol = self._states.numbered[points["number"][0]].symbol
        if symbol not in self._final_checks:
            self._final_checks[symbol] = FinalCheck(self._states.settings.of(symbol).min_length)
        self._found += self._final_checks[symbol].take(finals, points, events)

    def conclude(self, symbol: str) -> None:
        self._found += self.finish(symbol)
        self._concluded += filter(None, (self._checks.pop(symbol, None), self._final_checks.pop(symbol, None)))

    def take_found(self) -> list[Record]:
        found, self._found = self._found, []
        return sorted(found, key=itemgetter("symbol"))  # Threads find them in any order.

    def finish(self, symbol: str) -> list[Record]:
        found = self._checks[symbol].look(is_last=True) if symbol in self._checks else []
        return found + (self._final_checks[symbol].finish() if symbol in self._final_checks else [])

    def counts(self) -> dict[str, int]:
        checks = [*self._checks.values(), *self._final_checks.values(), *self._concluded]
        lines = [check.line for check in checks if isinstance(check, TableCheck) and check.line]
        return {name: sum(getattr(check, name) for check in (*checks, *lines)) for name in ("checks", "mismatches")}


def _line(place: Segment, line: Segment) -> Record:
    return {"start": place.start, "slope": line.slope, "intercept": line.intercept}
