"""The incremental engine."""

import numbers
from collections.abc import Iterable
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np

from ..errors import UsageError
from . import checks
from .checks import MAX_PRICE, MAX_SEGMENTS, as_price, as_prices, require_room, require_size, whole_number
from .layout import Floats, bytes_per_point
from .results import Segment, Segmentation, labels_of
from .table import Table
from .window import WindowStep, preparation_point

# Tables double as they fill; different first sizes keep many engines from doing so on the same tick.
_FIRST_CAPACITIES = cycle(range(128, 256))


class StreamingOMSLR:
    """The optimal segmentation of a growing series, for every k up to `max_segments`.

    Each tick adds one column to the table, and every answer is read from it. Segments have at least
    `min_length` points. With `window=W` the engine holds the latest W/3 to W points; indices stay stream
    indices. Among equally good partitions, the one with the longest last segment wins, and so on backwards.

    >>> engine = StreamingOMSLR(max_segments=3)
    >>> engine.extend([1, 2, 3, 4, 9, 7, 5])
    >>> engine.append(3)
    >>> engine.segmentation(2)
    Segmentation(k=2, points=8, sse=0, gmse=0, pivots=[4])
    """

    def __init__(self, max_segments: int = 10, min_length: int = 2, window: int | None = None) -> None:
        self._max_segments = whole_number("max_segments", max_segments, 1, MAX_SEGMENTS)
        self._min_length = whole_number("min_length", min_length, 2)
        self._point_bytes = bytes_per_point(self._max_segments)
        self._window = None if window is None else whole_number("window", window, self._min_length)
        if self._window is None:
            self._limit = self._plain_until = checks.MAX_TABLE_BYTES // self._point_bytes
        else:
            require_size(self._window, self._point_bytes)
            self._limit, self._plain_until = self._window, preparation_point(self._window)
        self._table = Table(self._max_segments, self._min_length, self._limit, next(_FIRST_CAPACITIES))
        self._start = 0
        self._step: WindowStep | None = None

    @property
    def max_segments(self) -> int:
        return self._max_segments

    @property
    def min_length(self) -> int:
        return self._min_length

    @property
    def window(self) -> int | None:
        return self._window

    @property
    def start(self) -> int:
        """The stream index of the oldest point held."""
        return self._start

    @property
    def prices(self) -> Floats:
        """A copy of the points held."""
        return self._table.prices[: self._table.count].copy()

    def __len__(self) -> int:
        """The number of points held."""
        return self._table.count

    def __repr__(self) -> str:
        return (
            f"<StreamingOMSLR max_segments={self._max_segments} min_length={self._min_length} "
            f"window={self._window} start={self._start} points={len(self)}>"
        )

    def append(self, price: float) -> None:
        """Add one tick."""
        if type(price) is not float or not -MAX_PRICE <= price <= MAX_PRICE:
            price = as_price(price)
        if self._table.count >= self._plain_until:
            self._make_room(1)
        self._table.append(price)

    def extend(self, prices: Iterable[float]) -> None:
        """Add many ticks, with the same result as `append` in a loop. If one is bad, none is added."""
        rest = as_prices(prices)
        if self._window is None:
            require_size(len(self) + len(rest), self._point_bytes)
        while len(rest):
            room = self._plain_until - len(self)
            if room <= 0:
                room = self._make_room(len(rest))
            self._table.extend(rest[:room])
            rest = rest[room:]

    def _make_room(self, wanted: int) -> int:
        """Work on the next window step, and take it when due. Returns how many points may follow now."""
        table = self._table
        if self._window is None:
            require_size(table.count + wanted, self._point_bytes)
            return wanted
        if self._step is None:
            self._step = WindowStep(self._window)
        room = min(wanted, self._window - table.count)
        if room:
            self._step.catch_up(table, room)
            return room
        self._table = self._step.finish(table)
        self._start += self._step.dropped
        self._step = None
        return 1

    def sse_curve(self) -> Floats:
        """The optimal `sse` for k = 1, 2, ... as far as the points held allow."""
        return self._table.arrays.best[len(self), : self._table.feasible()].copy()

    def segmentation(self, k: int | None = None, *, max_gmse: float | None = None) -> Segmentation:
        """The best partition into `k` segments, or into the fewest whose GMSE is at most `max_gmse`."""
        _check_request(k, max_gmse)
        if k is None:
            k = self._least_k(max_gmse)
        if k > self._max_segments:
            raise UsageError(f"k={k} is above max_segments={self._max_segments}; raise max_segments")
        require_room(k, len(self), self._min_length)
        segments = tuple(
            Segment(self._start + int(start), self._start + int(stop), *line)
            for start, stop, *line in self._table.segments(k)
        )
        return Segmentation(float(self._table.arrays.best[len(self), k - 1]), segments, self.prices)

    def _least_k(self, max_gmse: Any) -> int:
        require_room(1, len(self), self._min_length)
        errors = self.sse_curve() / len(self)
        meeting = np.flatnonzero(errors <= max_gmse)
        if not len(meeting):
            more_would_fit = len(errors) < len(self) // self._min_length
            raise UsageError(
                f"no k up to {len(errors)} meets max_gmse={float(max_gmse):g}: the least GMSE is "
                f"{errors.min():.6g}; raise max_gmse{' or max_segments' if more_would_fit else ''}"
            )
        return int(meeting[0]) + 1

    def __reduce__(self) -> tuple[Any, ...]:
        return resume, ((self._max_segments, self._min_length, self._window), self._start, self.prices)


def resume(shape: Iterable[Any], start: int, held: Floats) -> StreamingOMSLR:
    """The table and the next window step depend on nothing but the points held."""
    engine = StreamingOMSLR(*shape)
    engine.extend(held)
    engine._start = start
    return engine


def _check_request(k: Any, max_gmse: Any) -> None:
    if (k is None) == (max_gmse is None):
        raise UsageError("give either k or max_gmse")
    if k is not None:
        whole_number("k", k, 1, MAX_SEGMENTS)
    elif isinstance(max_gmse, bool) or not isinstance(max_gmse, numbers.Real) or not float(max_gmse) >= 0:
        raise UsageError(f"max_gmse must be a number, 0 or more, not {max_gmse!r}")


def segment(
    prices: Iterable[float],
    k: int | None = None,
    *,
    max_gmse: float | None = None,
    min_length: int = 2,
    max_segments: int | None = None,
) -> Segmentation:
    """Segment a list, array or pandas Series into `k` segments, or the fewest that meet `max_gmse`.

    For a bound, k is searched up to `max_segments`, by default as far as the data and the size limit allow.

    >>> segment([5, 4, 3, 2, 6, 8, 10], max_gmse=0.01).pivots
    [4]
    """
    _check_request(k, max_gmse)
    values = as_prices(prices)
    require_room(k or 1, len(values), whole_number("min_length", min_length, 2))
    if max_segments is not None:
        whole_number("max_segments", max_segments, 1, MAX_SEGMENTS)
    most = min(max_segments or MAX_SEGMENTS, len(values) // min_length)
    rows = min(k or 16, most)
    while True:
        engine = StreamingOMSLR(rows, min_length)
        engine.extend(values)
        if max_gmse is None or rows == most or engine.sse_curve().min() / len(values) <= max_gmse:
            return replace(engine.segmentation(k, max_gmse=max_gmse), _labels=labels_of(prices))
        rows = min(3 * rows, most)
