"""The points between two window steps, with every answer that was given on the way, against batch OMSLR."""

import math
from collections.abc import Callable
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from ...compiler.records import Floats, Grid
from ...compiler.threads import leave_if_abandoned
from ...engine.arrays import Starts
from ...engine.reference import ReferenceTable, exact_segments
from ...report import Record
from .comparing import TOLERANCE

MAX_REPORTED = 10
_MAX_COUNTED = 10_000  # In one stretch; by then the verdict is plain.
_POINTS_PER_REPORT = 2000


class Answer(NamedTuple):
    points: int  # Those held.
    k: int
    sse: float
    pivots: list[int]
    wrong_line: Record | None = None  # The stream's and the batch's, where they differ.


class Verdict(NamedTuple):
    checks: int
    mismatches: int
    first_mismatches: list[Record]


class Stretch(NamedTuple):
    symbol: str
    start: int  # The stream index of the first price.
    judged: int  # The prefixes up to this length have been counted before.
    prices: Floats
    min_length: int
    best: Grid  # The engine's table.
    last_start: Starts
    spot_checks: list[Answer]

    def judge(self, progress: Callable[[str], Any]) -> Verdict:
        count = len(self.prices)
        reference = ReferenceTable(self.prices, self.best.shape[1], self.min_length)
        for points in range(_POINTS_PER_REPORT, count, _POINTS_PER_REPORT):
            progress(f"batch OMSLR of {self.symbol}: {points:,} of {count:,} points")
            leave_if_abandoned()
            reference.solve(points)
        reference.solve(count)

        expected = reference.rho2[1:].T
        feasible = np.isfinite(expected)
        # Pivots are read back through earlier columns, so equal last starts everywhere mean equal pivots.
        differs = ~np.isclose(self.best, expected, rtol=TOLERANCE, atol=0)
        differs |= feasible & (self.last_start != reference.gamma[1:].T)
        doubtful = (self._answer(points, row + 1) for points, row in map(np.ndarray.tolist, np.argwhere(differs)))
        refuted = (each for each in chain(doubtful, self.spot_checks) if not _agrees(reference, self.prices, each))
        wrong = {(answer.points, answer.k): answer for answer in islice(refuted, _MAX_COUNTED)}
        reported = [self._mismatch(reference, wrong[key]) for key in sorted(wrong)[:MAX_REPORTED]]
        return Verdict(int(feasible[self.judged + 1 :].sum()), len(wrong), reported)

    def _answer(self, points: int, k: int) -> Answer:
        pivots = [points]
        for row in range(k - 1, 0, -1):
            pivots.append(int(self.last_start[min(max(pivots[-1], 0), points), row]))
        return Answer(points, k, float(self.best[points, k - 1]), pivots[:0:-1])

    def _mismatch(self, reference: ReferenceTable, answer: Answer) -> Record:
        points, k = answer.points, answer.k
        batch = Answer(points, k, float(reference.rho2[k, points]), reference.pivots(k, points))
        record: Record = {"event": "mismatch", "symbol": self.symbol, "index": self.start + points - 1, "k": k}
        for side, given in ("stream", answer), ("batch", batch):
            record[side] = {"sse": given.sse, "pivots": [self.start + pivot for pivot in given.pivots]}
            if answer.wrong_line:
                record[side]["segment"] = answer.wrong_line[side]
        return record


def _agrees(reference: ReferenceTable, prices: Floats, answer: Answer) -> bool:
    points, k, sse, pivots, wrong_line = answer
    held = prices[:points]
    if wrong_line or not _close(sse, reference.rho2.item(k, points), held):
        return False
    best_pivots = reference.pivots(k, points)
    if pivots == best_pivots:
        return True
    if len(pivots) != k - 1 or np.diff([0, *pivots, points]).min() < reference.min_length:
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
