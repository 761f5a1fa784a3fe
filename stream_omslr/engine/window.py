"""The points held, and the memory behind them."""

from itertools import count
from threading import RLock
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..compiler.loading import Kernels
from ..compiler.records import Floats, Shared, despite_interrupts, shared
from . import checks
from .arrays import allocate, bytes_per_point, enlarge
from .checks import MAX_SEGMENTS, require_size, whole_number
from .table import Table

ENDLESS = 2**62
POINTS_PER_CALL = 4096  # Python sees Ctrl-C only between calls.
_PHASES = count()


@shared
class Cursor(Shared):
    table: int  # Addresses.
    spare: int
    start: int  # The stream index of the oldest point held.
    count: int
    room: int  # No point can be added at this count, until Python has allocated more.
    size: int  # The window, or 0.
    prepare_from: int  # The count at which work on the spare table begins.
    dropped: int  # What the coming step will drop; 0 until that is chosen.
    built: int  # Points solved in the spare table.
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
        self.size = None if size is None else whole_number("window", size, self.min_length)
        self._point_bytes = bytes_per_point(self.max_segments)
        self._limit = self.size or checks.MAX_TABLE_BYTES // self._point_bytes
        require_size(self._limit, self._point_bytes)
        self.lock, self.cursor = RLock(), Cursor(size=self.size or 0, phase=next(_PHASES))
        self.address = self.cursor.address
        self.cursor.prepare_from = self.cursor.size - self.cursor.size // 8
        self._tables: dict[int, Table] = {}
        # Tables double as they fill; different first sizes keep many engines from doing so on the same tick.
        self.cursor.table = self._new_table(min(128 + self.cursor.phase % 128, self._limit))

    @property
    def shape(self) -> tuple[int, int, int | None]:
        return self.max_segments, self.min_length, self.size

    @property
    def table(self) -> Table:
        return self._tables[self.cursor.table]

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

    def _new_table(self, capacity: int) -> int:
        table = Table(allocate(capacity, self.max_segments, self.min_length), capacity)
        self._tables[table.address] = table
        return table.address

    def reserve(self, more: int) -> None:
        """Allocate whatever this many further points need."""
        cursor = self.cursor
        wanted = cursor.count + more
        if wanted <= cursor.room:
            return
        if self.size is None:
            require_size(wanted, self._point_bytes)
        spare_from = cursor.prepare_from - cursor.phase % (self.size // 16 + 1) if self.size else ENDLESS
        wanted = self._limit if wanted > spare_from else wanted
        if wanted > (old := self.table).capacity:
            capacity = min(max(wanted, 2 * old.capacity), self._limit)
            table = Table(enlarge(old.arrays, cursor.count, capacity), capacity)
            self._tables[table.address] = table
            cursor.table = table.address
            del self._tables[old.address]
        if cursor.count + more > spare_from:
            cursor.spare = self._new_table(self._limit)
        cursor.room = ENDLESS if cursor.spare else min(self.table.capacity, spare_from)

    def extend(self, prices: Floats) -> None:
        """All of them or, if interrupted, none."""
        self.reserve(len(prices))
        if len(prices) <= POINTS_PER_CALL:
            return kernels.extend(self.address, prices)
        start, held = self.cursor.start, self.held()
        try:
            for first in range(0, len(prices), POINTS_PER_CALL):
                kernels.extend(self.address, prices[first : first + POINTS_PER_CALL])
        except BaseException:
            despite_interrupts(lambda: self.load(start, held))
            raise
        return None

    def overwritten(self) -> list[NDArray[Any]]:
        """The arrays in which one more point can change what earlier ones wrote."""
        arrays = (table.arrays for table in self._tables.values())
        return [array for a in arrays for array in (a.series, a.bounds, a.heads, a.anchor, a.slope)]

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
