"""Finding the rounds among ticks. `seen` has a cell for each symbol, and starts at -1."""

from omslr_connectors.model import NO_TIME

from ...compiler.kernels.decorators import kernel
from ...compiler.records import Indices
from ...tape import NEW_ROUND, NEW_TIME, SAME_ROUND, WARM_UP, Tape


@kernel()
def mark_rounds(tape: Tape, seen: Indices) -> bool:
    """Whether any round has several rows. Without times, each round is a time of its own."""
    first, is_shared = 0, False
    for row in range(len(tape)):
        tick = tape[row]
        seen[tick.number], tick.follows = row, NEW_TIME
        if row + 1 < len(tape):
            after = tape[row + 1]
            if after.time == tick.time and after.is_trade == tick.is_trade and max(tick.mark, after.mark) < WARM_UP:
                if seen[after.number] < first:
                    tick.follows, is_shared = SAME_ROUND, True
                elif tick.time != NO_TIME:
                    tick.follows = NEW_ROUND
        if tick.follows != SAME_ROUND:
            first = row + 1
    return is_shared


@kernel()
def last_round(codes: Indices, seen: Indices) -> int:
    """Its first row, among ticks with no times."""
    first = 0
    for row in range(len(codes)):
        if seen[codes[row]] >= first:
            first = row
        seen[codes[row]] = row
    return first


@kernel()
def number_rounds(codes: Indices, times: Indices, seen: Indices, rounds: Indices) -> bool:
    """Whether the rows are in the order of their rounds."""
    first, is_in_order = 0, True
    for row in range(len(codes)):
        if row and (times[row] != times[row - 1] or times[row] == NO_TIME):
            first = row
        rounds[row] = seen[codes[row]] = max(seen[codes[row]] + 1, first)
        is_in_order = is_in_order and (row == 0 or rounds[row] >= rounds[row - 1])
    return is_in_order
