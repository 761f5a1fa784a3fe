"""Taking swings out of a path of prices, for the yardstick that `trading/hindsight.py` explains."""

from ...compiler.kernels.addresses import array_reader
from ...compiler.kernels.decorators import inlined
from ..analysis.hindsight import Path

_floats_at = array_reader(float)


@inlined
def is_full(path: Path) -> bool:
    """Whether two more prices might not fit."""
    needed = path.turn_count + 2
    return path.turn_room > 0 and (needed > path.turn_room or path.swing_count + needed > path.swing_room)


@inlined
def follow_price(path: Path, price: float) -> None:
    turns = _floats_at(path.turns, path.turn_room)
    count = path.turn_count
    if path.turn_room == 0 or price <= 0.0 or (count > 0 and price == turns[count - 1]):
        return
    if count >= 2 and (price > turns[count - 1]) == (turns[count - 1] > turns[count - 2]):
        count -= 1
    while count >= 3:
        low = min(turns[count - 2], turns[count - 1])
        high = max(turns[count - 2], turns[count - 1])
        if min(turns[count - 3], price) > low or max(turns[count - 3], price) < high:
            break
        if high / low > path.least:
            _floats_at(path.swings, path.swing_room)[path.swing_count] = high / low
            path.swing_count += 1
        count -= 2
    turns[count] = price
    path.turn_count = count + 1
