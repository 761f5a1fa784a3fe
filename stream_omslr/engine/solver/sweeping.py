"""One sweep of the broken line's recurrence over some places for its corners.

The least error up to a corner is a function of the line's height there: the lowest of some parabolas. A piece maps each
parabola at its start to one at its stop. A place is a cell of neighbouring points. Where cells are wider than one
point, the result is a lower bound for every line with its corners in them.
"""

import math
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from ...compiler.loading import Kernels
from ...compiler.records import Grid, Indices, Shared, shared
from .cost_tree import SPAN_FIELDS

# A cell's first and last point, which are negated in a sweep from the end; which corner it is for; the furthest point
# that a piece from it can reach, and that one to it came from; its parabolas; those for the points beyond it.
LOW, HIGH, LAYER, REACH, ORIGIN, FIRST, STOP, BEYOND_FIRST, BEYOND_STOP, CELL_FIELDS = range(10)
# A parabola is LEAST + CURVE * (height - BEST) ** 2. TOTAL is its least value with the points beyond.
CURVE, BEST, LEAST, TOTAL, PARENT, CELL, PARABOLA_FIELDS = range(7)
# After a start's span: its cell, its least error, and the middle and half the width of the cell in x.
START, START_LEAST, START_MIDDLE, START_HALF, LIVE_FIELDS = range(SPAN_FIELDS, SPAN_FIELDS + 5)

Cells = Annotated[NDArray[np.int64], np.dtype(np.int64), 2]

NOTHING_BEYOND = np.zeros((1, PARABOLA_FIELDS))
_WORK_A_CALL = 5_000_000  # Python sees Ctrl-C only between calls.
_MOST_PARABOLAS = 2**23

kernels = Kernels("engine.solver.kernels.corners")


@shared
class SweepState(Shared):
    min_length: int
    has_layers: int  # If not, any cell can follow any earlier one, at `penalty` a piece.
    penalty: float
    ceiling: float  # Lines with a larger total are dropped.
    beam: float  # So are those this far behind the best to their cell. Only an infinite beam proves anything.
    tolerance: float  # A parabola that gains no more than this is dropped, and the others are lowered by it.
    pull: float  # The error that one corner commonly costs, over separate lines. It only tunes the bound.
    cell: int  # The next to solve.
    admitted: int  # The cells before this one are live starts, or have been.
    starts_end: int
    live: int
    parabolas: int
    work: int


def cells_at(low: Indices, high: Indices, layers: Any) -> Cells:
    cells = np.zeros((len(low), CELL_FIELDS), np.int64)
    cells[:, LOW] = low
    cells[:, HIGH] = high
    cells[:, LAYER] = layers
    cells[:, REACH] = high[-1]
    cells[:, BEYOND_STOP] = 1
    return cells


class Sweep:
    """The first cell is the first point, and the last is the last."""

    def __init__(self, points: Grid, tree: Grid, cells: Cells, beyond: Grid, **rules: float) -> None:
        self._points = points
        self._tree = tree
        self.cells = cells
        self._beyond = beyond
        self.state = SweepState(cell=1, starts_end=1, parabolas=1, **rules)
        self.parabolas = np.empty((8 * len(cells) + 256, PARABOLA_FIELDS))
        self.parabolas[0] = 0.0
        cells[0, FIRST] = 0
        cells[0, STOP] = 1
        self._live = np.empty((len(cells), LIVE_FIELDS))

    def run(self, spend: Callable[[int], bool], end: int | None = None) -> bool:
        """Solve the cells before `end`, unless `spend` refuses more work first."""
        state, end = self.state, len(self.cells) if end is None else end
        while state.cell < end:
            if 2 * state.parabolas + 2 > len(self.parabolas):
                if state.parabolas > _MOST_PARABOLAS:
                    return False
                old, self.parabolas = self.parabolas, np.empty((5 * state.parabolas, PARABOLA_FIELDS))
                self.parabolas[: state.parabolas] = old[: state.parabolas]
            state.work = 0
            found = np.empty_like(self.parabolas)
            arrays = self._points, self._tree, self.cells, self.parabolas, self._beyond, self._live, found
            kernels.solve_cells(state.address, *arrays, np.empty_like(self._beyond), end, _WORK_A_CALL)
            if not spend(state.work) and state.cell < end:
                return False
        return True

    def best_to(self, cell: int = -1) -> tuple[float, Cells]:
        """The least total, and the cells of its corners from the first on. It is infinite if no line got here."""
        first, stop = self.cells[cell, FIRST : STOP + 1].tolist()
        if first == stop:
            return math.inf, self.cells[:0]
        row = first + int(self.parabolas[first:stop, TOTAL].argmin())
        total = self.parabolas.item(row, TOTAL)
        path = [int(self.parabolas.item(row, CELL))]
        while row:
            row = int(self.parabolas.item(row, PARENT))
            path.append(int(self.parabolas.item(row, CELL)))
        return total, self.cells[path[::-1]]

    def turned(self, width: int) -> Cells:
        """The cells that a line got to, cut down to `width`, for a sweep the other way that this one bounds."""
        old = self.cells[self.cells[:, STOP] > self.cells[:, FIRST]][::-1]
        new = np.empty_like(old)
        new[:, LOW] = -old[:, HIGH]
        new[:, HIGH] = -old[:, LOW]
        new[:, REACH] = -old[:, ORIGIN]
        new[:, LAYER] = old[:, LAYER]
        new[:, BEYOND_FIRST] = old[:, FIRST]
        new[:, BEYOND_STOP] = old[:, STOP]
        # Cells are aligned to their width by their points, in both directions.
        middle = 1 - (old[:, HIGH] & -width) if new[0, LOW] < 0 else new[:, HIGH] & -width
        is_cut = (new[:, LOW] < middle) & (middle <= new[:, HIGH])
        cells = new.repeat(1 + is_cut, axis=0)
        later = np.cumsum(1 + is_cut)[is_cut] - 1
        cells[later - 1, HIGH] = middle[is_cut] - 1
        cells[later, LOW] = middle[is_cut]
        return cells
