"""The harness for the current line: at every point, is its start the best, and is it the least-squares line from there?

The twin takes the points and penalties that the kernel logs, and keeps plain sums for every start. It drops a start
only when its lease ends, so it also checks that the kernel drops none that could win.
"""

import numpy as np

from ...report import Record
from ...trends.line import LEASE, LOG_ROWS, MIN_LENGTH, LineFitter, Starts
from .comparing import TOLERANCE

_START, _EXPIRY, _BEFORE, _MEAN, _SQUARES, _MOMENT = range(6)


class LineCheck:
    """Call `look` at least every LOG_ROWS points."""

    def __init__(self, symbol: str, fitter: LineFitter) -> None:
        self.checks = self.mismatches = 0
        self._symbol = symbol
        self._state = fitter.state
        self._lease = LEASE * fitter.span
        self._points = fitter.state.points
        self._log = fitter.start_log()
        self._base = fitter.state.last if fitter.state.is_warm else None  # The sums are of prices less this.
        self._starts = _sums_of(fitter) if fitter.state.is_warm else self._opened(0.0)

    def _opened(self, cost_before: float) -> np.ndarray:
        return np.array([[self._points, self._points + MIN_LENGTH + self._lease, cost_before, 0, 0, 0]], float).T

    def look(self) -> list[Record]:
        found: list[Record] = []
        while self._points < self._state.points and not self.mismatches:
            found += self._judge(*self._log[self._points % LOG_ROWS].tolist())
        return found

    def _judge(
        self, price: float, penalty: float, start: float, value: float, slope: float, error: float
    ) -> list[Record]:
        self._points, self.checks = self._points + 1, self.checks + 1
        starts = self._starts[:, self._starts[_EXPIRY] >= self._points]
        starts[_MEAN] -= price - (price if self._base is None else self._base)
        self._base = price
        counts = self._points - starts[_START]
        rises = np.where(counts > 1, -starts[_MEAN], 0.0)
        starts[_MEAN] = -rises * (counts - 1) / counts
        starts[_SQUARES] -= rises * starts[_MEAN]
        starts[_MOMENT] += rises * (counts - 1) / 2
        slopes = 12 * starts[_MOMENT] / np.maximum(counts**3 - counts, 1)
        errors = starts[_SQUARES] - slopes * starts[_MOMENT]
        doubts = TOLERANCE * (penalty + np.abs(errors)) + 1e-13 * np.sqrt(counts) * starts[_SQUARES]
        costs = np.where(
            (counts >= MIN_LENGTH) | (starts[_START] == self._state.first), starts[_BEFORE] + errors, np.inf
        )
        ours = int(np.argmax(starts[_START] == start))
        best = int(np.argmin(costs + doubts))
        leeway = TOLERANCE * np.sqrt(starts[_SQUARES, ours]) + 1e-12 * abs(price)
        is_right = (
            starts[_START, ours] == start
            and costs[ours] - doubts[ours] <= costs[best] + doubts[best] + TOLERANCE * abs(costs[best])
            and abs(error - errors[ours]) <= doubts[ours]
            and abs(slope - slopes[ours]) * (counts[ours] - 1) <= 4 * leeway
            and abs(value - price - starts[_MEAN, ours] - slopes[ours] * (counts[ours] - 1) / 2) <= leeway
        )
        starts[_EXPIRY, ours] = self._points + self._lease
        starts[_BEFORE] -= (starts[_BEFORE] + errors).min()
        is_open = self._points - self._state.first >= MIN_LENGTH
        self._starts = np.hstack([starts, self._opened(starts[_BEFORE, ours] + error + penalty)]) if is_open else starts
        if is_right:
            return []
        self.mismatches += 1
        sides = {"stream": (start, slope), "batch": (starts[_START, best], slopes[best])}
        place = {"event": "mismatch", "symbol": self._symbol, "index": self._points - 1, "penalty": penalty}
        return [place | {side: {"line_start": int(at), "slope": float(rise)} for side, (at, rise) in sides.items()}]


def _sums_of(fitter: LineFitter) -> np.ndarray:
    """Of the starts that a checkpoint brought."""
    state = fitter.state
    columns = [column[: fitter.state.alive] for column in fitter.starts]
    starts = Starts._make(columns)
    counts = state.points - starts.point
    slopes = state.last - state.before - starts.above_slope
    moments = slopes * (counts**3 - counts) / 12
    means = -starts.above_line - slopes * (counts - 1) / 2
    before = starts.total - starts.error - state.settled
    return np.array([starts.point, starts.expiry, before, means, starts.error + slopes * moments, moments])
