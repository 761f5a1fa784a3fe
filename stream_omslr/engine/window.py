"""The points held, and the memory behind them."""

from itertools import count
from threading import RLock
from typing import Any
from weakref import WeakSet

import numpy as np
from numpy.typing import NDArray

from ..compiler.loading import Kernels
from ..compiler.records import Floats, Shared, despite_interrupts, shared
from ..compiler.threads import thread_count
from ..settings import window_of
from . import checks
from .arena import crowded_zeros
from .arrays import Zeros, allocate, bytes_per_point, enlarge
from .checks import MAX_SEGMENTS, require_size, whole_number
from .progress import slices
from .table import Table

ENDLESS = 2**62
POINTS_PER_CALL = 4096  # Python sees Ctrl-C only between calls.
_PHASES = count()
_CROWD = 64  # Windows. Beyond so many, memory matters more than the microseconds of allocating it.
_SMALL_TABLE_BYTES = 400_000
_FULL_SIZED: "WeakSet[Window]" = WeakSet()


@shared
class Cursor(Shared):
    table: int  # Addresses.
    spare: int
    start: int  # The stream index of the oldest point held.
    count: int
    ahead: int  # Further points whose columns are solved already, since they are expected next.
    room: int  # No point can be added at this count, until Python has allocated more.
    size: int  # The window, or 0.
    prepare_from: int  # The count at which work on the spare table begins.
    dropped: int  # What the coming step will drop; 0 until that is chosen.
    built: int  # Points solved in the spare table.
    spare_room: int  # Points that it can hold.
    is_crowded: int  # One of very many small ones. Its table is seldom in the cache, and its spare is only lent.
    phase: int  # Keeps engines that fill in step from working on the same ticks.


kernels = Kernels("engine.kernels.stepping")


class Window:
    """The latest `size` points at most, or all of them, with their table solved.

    Python only allocates, which changes no answer. Whatever does change one is a single call of a kernel, so Ctrl-C
    cannot cut it in two. Callers that may be on several threads hold `lock`.
    """

    def __init__(self, max_segments: int, min_length: int, size: int | None) -> None:
        self.max_segments = whole_number("max_segments", max_segments, 1, MAX_SEGMENTS)
        self.min_length = whole_number("min_length", min_length, 2)
        size = window_of(size)
        self.size = None if size is None else whole_number("window", size, self.min_length)
        self._point_bytes = bytes_per_point(self.max_segments)
        self._limit = self.size or checks.MAX_TABLE_BYTES // self._point_bytes
        require_size(self._limit, self._point_bytes)
        self.lock = RLock()
        self.cursor = Cursor(size=self.size or 0, phase=next(_PHASES))
        self.address = self.cursor.address
        self.cursor.prepare_from = self.cursor.size - self.cursor.size // 8
        self.zeros: Zeros = np.zeros  # For what lasts as long as the window.
        self._spare: Table | None = None
        # Tables double as they fill; different first sizes keep many engines from doing so on the same tick.
        capacity = min(128 + self.cursor.phase % 128, self._limit)
        self.table = Table(allocate(capacity, self.max_segments, self.min_length), capacity)
        self.cursor.table = self.table.address

    @property
    def shape(self) -> tuple[int, int, int | None]:
        return self.max_segments, self.min_length, self.size

    @property
    def prices(self) -> Floats:
        """A view, which a later window step overwrites."""
        return self.table.prices[: self.cursor.count]

    @property
    def feasible(self) -> int:
        """The largest k that has an answer."""
        return min(self.max_segments, self.cursor.count // self.min_length)

    def segments(self, k: int) -> list[list[float]]:
        return self.table.segments(self.cursor.count, k)

    def reserve(self, more: int) -> None:
        """Allocate whatever this many further points need."""
        cursor = self.cursor
        wanted = cursor.count + more
        if wanted <= cursor.room:
            return
        if self.size is None:
            require_size(wanted, self._point_bytes)
        if min(wanted, self._limit) > self.table.capacity:
            self._grow(wanted)
        spare_from = cursor.prepare_from - cursor.phase % (self.size // 16 + 1) if self.size else ENDLESS
        if wanted > spare_from:
            self._grow(self._limit)
            self._find_spare()
        elif cursor.is_crowded:
            # One statement, so that Ctrl-C cannot leave the kernel with the address of a freed table.
            self._spare, cursor.spare, cursor.dropped, cursor.room = None, 0, 0, 0
        cursor.room = ENDLESS if cursor.spare else min(self.table.capacity, spare_from)

    def _grow(self, wanted: int) -> None:
        if (old := self.table).capacity == self._limit:
            return
        capacity = min(max(wanted, 2 * old.capacity), self._limit)
        if self.size and 4 * capacity >= self.size:
            _FULL_SIZED.add(self)
            capacity = self.size
            is_small = self.size * self._point_bytes <= _SMALL_TABLE_BYTES
            self.cursor.is_crowded = is_small and len(_FULL_SIZED) > _CROWD
            self.zeros = crowded_zeros if self.cursor.is_crowded else np.zeros
        table = Table(
            enlarge(old.arrays, self.cursor.count + self.cursor.ahead, capacity, self.zeros), capacity, self.zeros
        )
        self.table, self.cursor.table = table, table.address  # With no call between, Ctrl-C cannot part them.

    def _find_spare(self) -> None:
        """In a crowd it holds only the third that is sure to stay, and the rest is solved at the step."""
        size = self._limit
        cursor = self.cursor
        if self._spare is None:
            capacity = size // 3 if cursor.is_crowded else size - size // 3
            spare = Table(allocate(capacity, self.max_segments, self.min_length, reach=size), capacity)
            self._spare, cursor.spare, cursor.spare_room = spare, spare.address, capacity  # Ctrl-C cannot part them.

    def extend(self, prices: Floats) -> None:
        """All of them or, if interrupted, none."""
        self.reserve(len(prices))
        if len(prices) * (self.max_segments + 6) <= POINTS_PER_CALL * 16:
            return kernels.extend(self.address, prices)
        start = self.cursor.start
        held = self.held()
        try:
            for part in slices(len(prices), POINTS_PER_CALL, f"Adding {len(prices):,} points to the table"):
                self._add(prices[part])
        except BaseException:
            despite_interrupts(lambda: self.load(start, held))
            raise
        return None

    def _add(self, prices: Floats) -> None:
        first = self.cursor.count
        last = self.cursor.count + len(prices)
        if (self.size and last > self.cursor.prepare_from) or len(self.table.arrays.bounds) < 2 or thread_count() < 2:
            return kernels.extend(self.address, prices)
        kernels.forget_ahead(self.address)
        self.table.prices[first:last] = prices
        self.table.solve_on_threads(first, last, thread_count())
        self.cursor.count = last
        return None

    def overwritten(self) -> list[NDArray[Any]]:
        """The arrays in which one more point can change what earlier ones wrote."""
        kernels.forget_ahead(self.address)  # The columns ahead are not among them.
        tables = [table.arrays for table in (self.table, self._spare) if table]
        columns: list[Any] = [tables[0].best, tables[0].last_start] if self.cursor.count == self.size else []
        return columns + [array for a in tables for array in (a.series, a.bounds, a.heads, a.anchor, a.slope)]

    def held(self) -> Floats:
        """The points held, safe from later ticks. With no window those only append, so nothing need be copied."""
        return self.prices.copy() if self.size else self.prices

    def load(self, start: int, held: Floats) -> None:
        """The table and the next window step depend on nothing but the points held."""
        held = np.array(held, np.float64)
        kernels.restart(self.address, start)
        self.reserve(len(held))
        if len(held):
            kernels.extend(self.address, held)
