"""Finding times and rounds among ticks. `seen` has a cell for each symbol, and starts at -1."""

from omslr_connectors.model import NO_TIME

from ...compiler.kernels.decorators import kernel
from ...compiler.records import Indices


@kernel()
def find_time_starts(codes: Indices, times: Indices, seen: Indices, starts: Indices) -> int:
    """Write the first row of each time, and return their number. Without stamps, a symbol's return begins one."""
    count = 0
    first = 0
    for row in range(len(codes)):
        is_return = times[row] == NO_TIME and seen[codes[row]] >= first
        if row == 0 or times[row] != times[row - 1] or is_return:
            first = row
            starts[count] = row
            count += 1
        seen[codes[row]] = row
    return count


@kernel()
def find_advances(codes: Indices, times: Indices, newest: Indices, rows: Indices) -> int:
    """Write the rows that are later than all of their symbol's before, and return their number."""
    count = 0
    for row in range(len(codes)):
        if times[row] > newest[codes[row]]:
            newest[codes[row]] = times[row]
            rows[count] = row
            count += 1
    return count


@kernel()
def number_rounds(codes: Indices, times: Indices, seen: Indices, rounds: Indices) -> bool:
    """Give each row the number of its round. True if the rows are in that order already."""
    first = 0
    is_in_order = True
    for row in range(len(codes)):
        if row and (times[row] != times[row - 1] or times[row] == NO_TIME):
            first = row
        rounds[row] = max(seen[codes[row]] + 1, first)
        seen[codes[row]] = rounds[row]
        if row and rounds[row] < rounds[row - 1]:
            is_in_order = False
    return is_in_order
