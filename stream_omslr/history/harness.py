"""The replay harness: is the streamed answer batch OMSLR's, at every tick and for every k?

Between two window steps, the points held at each tick are a prefix of the points held at the last one. So the
engine's answers are noted as they come, and one batch table then judges them all.
"""

import math
from array import array
from collections.abc import Callable, Iterable
from itertools import chain, islice
from typing import Any

import numpy as np

from ..engine.batch import BatchTable, exact_segments
from ..engine.layout import Floats
from ..engine.streaming import StreamingOMSLR
from ..monitor.pipeline import Pipeline
from ..monitor.track import Track
from ..report.records import Record

TOLERANCE = 1e-7
MAX_REPORTED = 10
_MAX_COUNTED = 10_000  # In one stretch; by then the verdict is plain.
_SPOT_CHECK_TICKS = 97  # How often `segmentation` itself is asked, besides the table that it reads.
_POINTS_PER_REPORT = 2000


class BatchCheck:
    """Call `observe` after each point that the engine takes after those `held`, and `finish` at the end."""

    def __init__(
        self, engine: StreamingOMSLR, symbol: str, held: Iterable[float], progress: Callable[[str], Any]
    ) -> None:
        self.checks = self.mismatches = 0
        self._engine, self._symbol, self._progress = engine, symbol, progress
        self._prices = array("d", held)
        self._start = engine.start
        self._begin_stretch(len(self._prices))

    def _begin_stretch(self, unobserved: int) -> None:
        self._unobserved = unobserved
        self._curves: list[Floats] = []
        self._starts = bytearray(self._engine._table.arrays.last_start[: unobserved + 1].tobytes())
        self._spot_checks: list[tuple[int, int, float, list[int]]] = []

    def observe(self, price: float) -> list[Record]:
        engine, found = self._engine, []
        if engine.start != self._start:
            found = self._judge()
            del self._prices[: engine.start - self._start]
            self._start = engine.start
            self._begin_stretch(len(self._prices))
        self._prices.append(price)
        count = len(self._prices)
        self._curves.append(engine.sse_curve())
        self._starts += engine._table.arrays.last_start[len(engine)].tobytes()
        if (self._start + count) % _SPOT_CHECK_TICKS == 0:
            self._spot_check()
        return found

    def _spot_check(self) -> None:
        for k in range(1, len(self._engine.sse_curve()) + 1):
            fit = self._engine.segmentation(k)
            self._spot_checks.append((len(self._prices), k, fit.sse, [pivot - self._start for pivot in fit.pivots]))

    def finish(self) -> list[Record]:
        self._spot_check()
        return self._judge()

    def _judge(self) -> list[Record]:
        prices, rows = np.array(self._prices), self._engine.max_segments
        batch = BatchTable(prices, rows, self._engine.min_length)
        for points in range(_POINTS_PER_REPORT, len(prices), _POINTS_PER_REPORT):
            self._progress(f"batch OMSLR of {self._symbol}: {points:,} of {len(prices):,} points")
            batch.solve(points)
        batch.solve(len(prices))

        expected = batch.rho2[1:].T
        streamed = expected.copy()
        streamed[self._unobserved + 1 :] = np.inf
        for count, curve in enumerate(self._curves, self._unobserved + 1):
            streamed[count, : len(curve)] = curve
        starts = np.frombuffer(self._starts, np.int32).reshape(-1, rows)
        feasible = np.isfinite(expected)
        self.checks += int(feasible[self._unobserved + 1 :].sum())

        # Pivots are read back through earlier columns, so equal last starts everywhere mean equal pivots.
        differs = ~np.isclose(streamed, expected, rtol=TOLERANCE, atol=0) | (feasible & (starts != batch.gamma[1:].T))
        doubtful = (
            (count, row + 1, float(streamed[count, row]), _pivots(starts, row + 1, count))
            for count, row in map(np.ndarray.tolist, np.argwhere(differs))
        )
        refuted = (answer for answer in chain(doubtful, self._spot_checks) if not _agrees(batch, prices, *answer))
        wrong = {answer[:2]: answer for answer in islice(refuted, _MAX_COUNTED)}
        reported = sorted(wrong)[: max(MAX_REPORTED - self.mismatches, 0)]
        self.mismatches += len(wrong)
        return [self._mismatch(batch, *wrong[key]) for key in reported]

    def _mismatch(self, batch: BatchTable, count: int, k: int, sse: float, pivots: list[int]) -> Record:
        answers = {"stream": (sse, pivots), "batch": (float(batch.rho2[k, count]), batch.pivots(k, count))}
        return {"event": "mismatch", "symbol": self._symbol, "index": self._start + count - 1, "k": k} | {
            side: {"sse": error, "pivots": [self._start + pivot for pivot in cuts]}
            for side, (error, cuts) in answers.items()
        }


class PipelineCheck:
    """A `BatchCheck` on every symbol of a pipeline. Mismatches gather in `found`."""

    def __init__(self, pipeline: Pipeline, progress: Callable[[str], Any] = len) -> None:
        self.found: list[Record] = []
        self._log, self._progress = pipeline.settings.log, progress
        self._checks = {
            symbol: BatchCheck(track.detector.engine, symbol, track.detector.engine.prices, progress)
            for symbol, track in pipeline.tracks.items()
        }
        pipeline.observe(self._observe)

    def _observe(self, track: Track) -> None:
        if track.symbol not in self._checks:
            self._checks[track.symbol] = BatchCheck(track.detector.engine, track.symbol, (), self._progress)
        self.found += self._checks[track.symbol].observe(
            math.log(track.point_price) if self._log else track.point_price
        )

    def finish(self, symbol: str) -> list[Record]:
        return self._checks[symbol].finish() if symbol in self._checks else []

    def counts(self) -> dict[str, int]:
        return {name: sum(getattr(check, name) for check in self._checks.values()) for name in ("checks", "mismatches")}


def _pivots(starts: Any, k: int, count: int) -> list[int]:
    pivots = [count]
    for row in range(k - 1, 0, -1):
        pivots.append(int(starts[min(max(pivots[-1], 0), count), row]))
    return pivots[:0:-1]


def _agrees(batch: BatchTable, prices: Floats, count: int, k: int, sse: float, pivots: list[int]) -> bool:
    held, expected, best_pivots = prices[:count], float(batch.rho2[k, count]), batch.pivots(k, count)
    if not _close(sse, expected, held):
        return False
    if pivots == best_pivots:
        return True
    if len(pivots) != k - 1 or np.diff([0, *pivots, count]).min() < batch.min_length:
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
