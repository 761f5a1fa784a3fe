"""Finding the rounds among ticks. `seen` has a cell for each symbol, and starts at -1."""

from omslr_connectors.model import NO_TIME

from ...compiler.kernels.decorators import kernel
from ...compiler.records import Indices
from ...tape import NEW_ROUND, NEW_TIME, SAME_ROUND, WARM_UP, Tape


@kernel()
def mark_rounds(tape: Tape, seen: Indices) -> bool:
    """Whether any round has several rows. Without times, each round is a time of its own."""
    first = 0
    is_shared = False
    for row in range(len(tape)):
        tick = tape[row]
        seen[tick.number] = row
        tick.follows = NEW_TIME
        if row + 1 < len(tape):
            after = tape[row + 1]
            if after.time == tick.time and after.is_trade == tick.is_trade and max(tick.mark, after.mark) < WARM_UP:
                if seen[after.number] < first:
                    tick.follows = SAME_ROUND
                    is_shared = True
                elif tick.time != NO_TIME:
                    tick.follows = NEW_ROUND
        if tick.follows != SAME_ROUND:
            first = row + 1
    return is_shared
