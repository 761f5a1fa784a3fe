"""What the kernel that values an account keeps, and why it returns to Python."""

from ...compiler.records import Shared, shared
from ..analysis.hindsight import Path

# Why the kernel returned. STOP is about the last round valued, and the others are about the next.
DONE, OPEN, FILL, STOP, NOTES_FULL, JOIN, ROOM = range(7)
UNBEGUN, SAMPLED, MARKED = range(3)  # How far a round has come.


@shared
class Holding(Shared):
    price: float  # Of the symbol's last tick; a missing quote is NaN.
    bid: float
    ask: float
    open: float
    time: int
    points: int
    sample: int  # The number of the one that this tick went into.
    position: float
    hold_weight: float  # Buy-and-hold's quantity, over `hold_scale`.
    stop_price: float  # NaN for none.
    profit_price: float
    floor: float  # A tick or a bar that reaches one of these may fill something. NaN for none.
    ceiling: float
    has_order: int  # One with no limit.
    path: Path


@shared
class Valuation(Shared):
    equity: float  # A running float for the curve; the ledger has the exact one.
    hold_value: float  # Of one unit of cash, before costs.
    hold_scale: float
    hold_kept: float  # The share that the costs of buying leave.
    joining: int  # Symbols that buy-and-hold takes in once this sample is over.
    is_exposed: int
    fills_at_open: int
    sample: int
    newest: int  # Its time.
    stage: int  # Of the next round.
    row: int  # The one that has the need, or the other end of its round.
    invested: float  # The size of all positions.
    missed_exits: int  # Bars that reached a level in per cent and closed short of it.
    holdings: int  # The address of their addresses, by symbol; 0 for a symbol not traded yet.
    symbol_count: int
    notes: int  # An address. The last one may yet change.
    noted: int
    need: int
