"""Moving a bounded window.

Dropping a point invalidates the whole table, so the window moves in steps. The table for the points that will
stay is built a few columns a tick during the last eighth of the window, so no tick pays for a whole rebuild.
"""

from .table import Table

_STRIDE = 4  # Single ticks pool their shares, since a call costs more than a column.


def preparation_point(window: int) -> int:
    """How many points are held when work on the next table begins."""
    return window - window // 8


class WindowStep:
    """The next table, under construction."""

    __slots__ = ("_window", "dropped", "successor")

    def __init__(self, table: Table, window: int) -> None:
        arrays = table.arrays
        self._window = window
        self.dropped = _choose_cut(table, window)
        self.successor = Table(arrays.best.shape[1], arrays.min_length, window, capacity=window)

    def catch_up(self, table: Table, ticks: int) -> None:
        """Do the share of the work that falls to the next `ticks` ticks, or all of it if the window is full."""
        if ticks == 1 and (table.count + self.dropped) % _STRIDE:
            return
        done = self.dropped + self.successor.count
        share = (self._window - done) * max(ticks, _STRIDE) // max(self._window - table.count, 1)
        self.successor.extend(table.prices[done : min(done + share, table.count)])


def _choose_cut(table: Table, window: int) -> int:
    """The pivot nearest the middle, from the coarsest partition that has one in the middle third."""
    earliest, latest = max(window // 3, 1), window - max(-(-window // 3), table.arrays.min_length - 1)
    middle = min(max(window // 2, 1), latest)
    for k in range(2, min(table.feasible(), 10) + 1):
        suitable, stop = [], table.count
        for row in range(k - 1, 0, -1):
            stop = int(table.arrays.last_start[stop, row])
            if earliest <= stop <= latest:
                suitable.append(stop)
        if suitable:
            return min(suitable, key=lambda pivot: abs(pivot - middle))
    return middle
