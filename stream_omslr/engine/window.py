"""Moving a bounded window.

Dropping a point invalidates the whole table, so the window moves in steps. The table for the points that will
stay is built a few columns a tick during the last eighth of the window, so no tick pays for a whole rebuild.
"""

from itertools import count

from .table import Table

_PHASES = count()
_STRIDE = 4  # Single ticks pool their shares, since a call costs more than a column.


def preparation_point(window: int) -> int:
    """How many points are held when work on the next table begins."""
    return window - window // 8


class WindowStep:
    """The next table, under construction. When the work is done makes no difference to the result."""

    __slots__ = ("_idle_until", "_phase", "_window", "dropped", "successor")

    def __init__(self, window: int) -> None:
        self._window, self._phase = window, next(_PHASES)
        # Engines that fill in step begin at different ticks, so their allocations do not pile up.
        self._idle_until = preparation_point(window) + self._phase % (window // 16 + 1)
        self.dropped = 0
        self.successor: Table | None = None

    def catch_up(self, table: Table, ticks: int) -> None:
        """Do the share of the work that falls to the next `ticks` ticks."""
        if ticks > 1 or (table.count >= self._idle_until and not (table.count + self._phase) % _STRIDE):
            self._build(table, max(ticks, _STRIDE) / (self._window - table.count))

    def finish(self, table: Table) -> Table:
        return self._build(table, 1.0)

    def _build(self, table: Table, share: float) -> Table:
        if self.successor is None:
            self.dropped = _choose_cut(table, self._window)
            self.successor = Table(table.arrays.best.shape[1], table.arrays.min_length, self._window, self._window)
        done = self.dropped + self.successor.count
        self.successor.extend(table.prices[done : min(done + int(share * (self._window - done)), table.count)])
        return self.successor


def _choose_cut(table: Table, window: int) -> int:
    """The pivot nearest the middle, from the coarsest partition that has one in the middle third."""
    earliest, latest = max(window // 3, 1), window - max(-(-window // 3), table.arrays.min_length - 1)
    middle = min(max(window // 2, 1), latest)
    points = preparation_point(window)
    for k in range(2, min(table.feasible(), points // table.arrays.min_length, 10) + 1):
        suitable, stop = [], points
        for row in range(k - 1, 0, -1):
            stop = int(table.arrays.last_start[stop, row])
            if earliest <= stop <= latest:
                suitable.append(stop)
        if suitable:
            return min(suitable, key=lambda pivot: abs(pivot - middle))
    return middle
