"""Moving a symbol's positions to other times."""

from ...compiler.kernels.decorators import kernel
from ...compiler.records import Floats, Grid, Indices


@kernel(nogil=True)
def add_moved(returns: Grid, first: int, moves: Floats, spells: Grid, shares: Floats, shifts: Indices) -> None:
    """Add to each run's `returns`, from column `first`, what these `shares` gain when they are moved on so far.

    A row of `spells` is a step at which a holding begins, and its length; or a step, 0 and a cost.
    """
    count = len(moves)
    for run in range(len(shifts)):
        own = returns[run, first : first + count]
        for spell in range(len(spells)):
            start = int(spells[spell, 0])
            left = int(spells[spell, 1])
            at = (start + shifts[run]) % count
            own[at] -= spells[spell, 2]
            while left:
                length = min(left, count - at)
                gains = own[at : at + length]
                moved = moves[at : at + length]
                held = shares[start : start + length]
                for step in range(length):
                    gains[step] += held[step] * moved[step]
                start, left, at = start + length, left - length, 0
