"""The replay harness: is the streamed answer batch OMSLR's, at every tick and for every k?

Between two window steps, the points held at each tick are a prefix of the points held at the last one. The engine's
table has a column for each of those ticks, from which every answer was read. So one batch table judges them all.
"""

import math
from array import array
from collections.abc import Callable
from itertools import chain, islice
from operator import itemgetter
from typing import Any

import numpy as np

from ...compiler.records import Floats
from ...engine.reference import ReferenceTable, exact_segments
from ...engine.results import Segment
from ...monitor.finals import Finals, FinalSegment
from ...monitor.symbol_state import SymbolState
from ...monitor.timeframe import Timeframe
from ...report import Record
from ...tape import Tape, points_by_symbol
from .comparing import TOLERANCE, other_line
from .finals import FinalCheck
from .line import LineCheck

MAX_REPORTED = 10
_MAX_COUNTED = 10_000  # In one stretch; by then the verdict is plain.
_SPOT_CHECK_TICKS = 97  # How often `segmentation` itself is asked, besides the table that it reads.
_POINTS_PER_REPORT = 2000

Answer = tuple[int, int, float, list[int]]  # The points held, k, the error and the pivots.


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
        self._wrong_lines: dict[tuple[int, int], Record] = {}
        self._right_lines: set[Segment] = set()

    def look(self, is_last: bool = False) -> list[Record]:
        cursor = self._window.cursor
        del self.points[: cursor.start - self._start]
        self._start = cursor.start
        if is_last or (cursor.start + cursor.count) % _SPOT_CHECK_TICKS == 0:
            self._spot_check(np.array(self.points[: cursor.count]))
        found = self.line.look() if self.line else []
        is_due = is_last or cursor.count == cursor.size
        return found + self._judge(np.array(self.points[: cursor.count])) if is_due else found

    def _spot_check(self, held: Floats) -> None:
        for k in range(1, self._window.feasible + 1):
            fit = self._engine.segmentation(k)
            self._spot_checks.append((len(held), k, fit.sse, [pivot - self._start for pivot in fit.pivots]))
            for part in fit.segments:
                if part in self._right_lines:
                    continue
                if expected := other_line(part, held[part.start - self._start : part.stop - self._start]):
                    self._wrong_lines[len(held), k] = {"stream": _line(part, part), "batch": _line(part, expected)}
                else:
                    self._right_lines.add(part)

    def _judge(self, prices: Floats) -> list[Record]:
        window = self._window
        arrays = self._window.table.arrays
        reference = ReferenceTable(prices, window.max_segments, window.min_length)
        for points in range(_POINTS_PER_REPORT, len(prices), _POINTS_PER_REPORT):
            self._progress(f"batch OMSLR of {self._symbol}: {points:,} of {len(prices):,} points")
            reference.solve(points)
        reference.solve(len(prices))

        expected = reference.rho2[1:].T
        streamed = arrays.best[: len(prices) + 1]
        starts = arrays.last_start[: len(prices) + 1]
        feasible = np.isfinite(expected)
        self.checks += int(feasible[self._judged - self._start + 1 :].sum())
        self._judged = self._start + len(prices)

        # Pivots are read back through earlier columns, so equal last starts everywhere mean equal pivots.
        differs = ~np.isclose(streamed, expected, rtol=TOLERANCE, atol=0) | (
            feasible & (starts != reference.gamma[1:].T)
        )
        doubtful = (
            (count, row + 1, float(streamed[count, row]), _pivots(starts, row + 1, count))
            for count, row in map(np.ndarray.tolist, np.argwhere(differs))
        )
        refuted = (
            answer
            for answer in chain(doubtful, self._spot_checks)
            if answer[:2] in self._wrong_lines or not _agrees(reference, prices, *answer)
        )
        wrong = {answer[:2]: answer for answer in islice(refuted, _MAX_COUNTED)}
        found = [
            self._mismatch(reference, *wrong[key]) for key in sorted(wrong)[: max(MAX_REPORTED - self.mismatches, 0)]
        ]
        self.mismatches += len(wrong)
        self._spot_checks = []
        self._wrong_lines = {}
        self._right_lines = set()
        return found

    def _mismatch(self, reference: ReferenceTable, count: int, k: int, sse: float, pivots: list[int]) -> Record:
        answers = {"stream": (sse, pivots), "batch": (float(reference.rho2[k, count]), reference.pivots(k, count))}
        lines = self._wrong_lines.get((count, k), {})
        return {"event": "mismatch", "symbol": self._symbol, "index": self._start + count - 1, "k": k} | {
            side: {"sse": error, "pivots": [self._start + pivot for pivot in cuts]} | lines.get(side, {})
            for side, (error, cuts) in answers.items()
        }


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
    return {"segment": {"start": place.start, "slope": line.slope, "intercept": line.intercept}}


def _pivots(starts: Any, k: int, count: int) -> list[int]:
    pivots = [count]
    for row in range(k - 1, 0, -1):
        pivots.append(int(starts[min(max(pivots[-1], 0), count), row]))
    return pivots[:0:-1]


def _agrees(reference: ReferenceTable, prices: Floats, count: int, k: int, sse: float, pivots: list[int]) -> bool:
    held = prices[:count]
    expected = float(reference.rho2[k, count])
    best_pivots = reference.pivots(k, count)
    if not _close(sse, expected, held):
        return False
    if pivots == best_pivots:
        return True
    if len(pivots) != k - 1 or np.diff([0, *pivots, count]).min() < reference.min_length:
        return False
    theirs, ours = (math.fsum(part.sse for part in exact_segments(held, cuts)) for cuts in (best_pivots, pivots))
    return _close(ours, theirs, held)


def _close(error: float, expected: float, held: Floats) -> bool:
    if math.isclose(error, expected, rel_tol=TOLERANCE):
        return True
    # Residuals in the prices' last three digits are rounding. The third largest price sets the scale, since it
    # takes three points to have an error: one spike must not blind the check.
    scale = np.sort(np.abs(held))[-min(3, len(held))]
    return abs(error - expected) <= len(held) * (1e-13 * scale) ** 2
