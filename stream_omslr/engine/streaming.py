"""The incremental engine."""

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..compiler.records import Floats
from ..errors import UsageError
from ..saving import Saved
from .checks import MAX_PRICE, MAX_SEGMENTS, as_price, as_prices, require_room, whole_number
from .results import Segment, Segmentation
from .window import Window, kernels


class StreamingOMSLR:
    """The optimal segmentation of a growing series, for every k up to `max_segments`.

    Each tick adds one column to the table, and every answer is read from it. Segments have at least
    `min_length` points. With `window=W` the engine holds the latest W/3 to W points; indices stay stream
    indices. Among equally good partitions, the one with the longest last segment wins, and so on backwards.

    Errors are in squared price units. On real prices a tick costs about a microsecond at ten segments, and a point
    held about 200 bytes. A call that is interrupted adds all of its ticks or none, and threads take turns.

    >>> engine = StreamingOMSLR(max_segments=3)
    >>> engine.extend([1, 2, 3, 4, 9, 7, 5])
    >>> engine.append(3)
    >>> engine.segmentation(2)
    Segmentation(k=2, points=8, sse=0, gmse=0, pivots=[4])
    """

    def __init__(self, max_segments: int = 10, min_length: int = 2, window: int | None = None) -> None:
        self._held = Window(max_segments, min_length, window)

    @property
    def max_segments(self) -> int:
        """The largest k that has an answer, once enough points have come."""
        return self._held.max_segments

    @property
    def min_length(self) -> int:
        """The fewest points in a segment."""
        return self._held.min_length

    @property
    def window(self) -> int | None:
        """The most points that are held, or None for all."""
        return self._held.size

    @property
    def start(self) -> int:
        """The stream index of the oldest point held."""
        with self._held.lock:
            return self._held.cursor.start

    @property
    def prices(self) -> Floats:
        """A copy of the points held."""
        with self._held.lock:
            return self._held.prices.copy()

    def __len__(self) -> int:
        """The number of points held."""
        with self._held.lock:
            return self._held.cursor.count

    def __repr__(self) -> str:
        return (
            f"<StreamingOMSLR max_segments={self.max_segments} min_length={self.min_length} "
            f"window={self.window} start={self.start} points={len(self)}>"
        )

    def append(self, price: float) -> None:
        """Add one tick."""
        if type(price) is not float or not -MAX_PRICE <= price <= MAX_PRICE:
            price = as_price(price)
        held = self._held
        try:  # A `with` would cost a tenth of the tick.
            held.lock.acquire()
            while not kernels.append(held.address, price):
                held.reserve(1)
        finally:
            try:  # noqa: SIM105
                held.lock.release()
            except RuntimeError:  # Interrupted while waiting for it.
                pass

    def extend(self, prices: Iterable[float]) -> None:
        """Add many ticks, with the same result as `append` in a loop. If one is bad, none is added."""
        values = as_prices(prices)
        with self._held.lock:
            self._held.extend(values)

    def sse_curve(self) -> Floats:
        """The optimal `sse` for k = 1, 2, ... as far as the points held allow."""
        held = self._held
        with held.lock:
            return held.table.arrays.best[held.cursor.count, : held.feasible].copy()

    def segmentation(self, k: int | None = None, *, max_gmse: float | None = None) -> Segmentation:
        """The best partition into `k` segments, or into the fewest whose GMSE is at most `max_gmse`."""
        check_request(k, max_gmse)
        held = self._held
        with held.lock:
            if k is None:
                k = self._least_k(max_gmse)
            if k > held.max_segments:
                raise UsageError(f"k={k} is above max_segments={held.max_segments}; raise max_segments")
            first = held.cursor.start
            count = held.cursor.count
            require_room(k, count, held.min_length)
            segments = tuple(Segment(first + int(a), first + int(b), *line) for a, b, *line in held.segments(k))
            return Segmentation(float(held.table.arrays.best[count, k - 1]), segments, held.prices.copy())

    def _least_k(self, max_gmse: Any) -> int:
        require_room(1, len(self), self.min_length)
        errors = self.sse_curve() / len(self)
        meeting = np.flatnonzero(errors <= max_gmse)
        if not len(meeting):
            raise unmet_bound(len(errors), max_gmse, errors.min(), len(errors) < len(self) // self.min_length)
        return int(meeting[0]) + 1

    def __reduce__(self) -> tuple[Any, ...]:
        with self._held.lock:
            return StreamingOMSLR, self._held.shape, {"start": self.start, "prices": self.prices}

    def __setstate__(self, saved: Saved) -> None:
        self._held.load(saved["start"], saved["prices"])


class EngineView(StreamingOMSLR):
    """Reads a window that something else adds to."""

    def __init__(self, held: Window) -> None:
        self.follow(held)

    def follow(self, held: Window) -> None:
        self._held = held

    def append(self, price: float) -> None:
        self.extend([price])

    def extend(self, prices: Iterable[float]) -> None:
        raise UsageError("this engine belongs to a detector; add ticks through the detector's update or extend")


def resume(shape: Iterable[Any], start: int, held: Floats) -> StreamingOMSLR:
    """The pickles of journal format 1 name this function."""
    engine = StreamingOMSLR(*shape)
    engine.__setstate__({"start": start, "prices": held})
    return engine


def unmet_bound(tried: int, max_gmse: float, least: float, more_would_fit: bool) -> UsageError:
    return UsageError(
        f"no k up to {tried} meets max_gmse={float(max_gmse):g}: the least GMSE is "
        f"{least:.6g}; raise max_gmse{' or max_segments' if more_would_fit else ''}"
    )


def check_request(k: Any, max_gmse: Any) -> None:
    if (k is None) == (max_gmse is None):
        raise UsageError("give either k or max_gmse")
    if k is not None:
        whole_number("k", k, 1, MAX_SEGMENTS)
    elif isinstance(max_gmse, bool) or not isinstance(max_gmse, numbers.Real) or not float(max_gmse) >= 0:
        raise UsageError(f"max_gmse must be a number, 0 or more, not {max_gmse!r}")
