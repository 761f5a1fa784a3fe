"""What the kernel that values an account keeps, and why it returns to Python."""

from ..compiler.records import Shared, shared
from .hindsight import Path

# Why the kernel returned. STOP is about the last row valued, and the others are about the next.
DONE, OPEN, FILL, STOP, STOP_IN_BAR, NOTES_FULL, JOIN, ROOM = range(8)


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
    has_order: int
    order_after: int  # It fills only on a later time than this one, unless that is NO_TIME.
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
    is_in_row: int  # Whether the next row has its sample already.
    holdings: int  # The address of their addresses, by symbol; 0 for a symbol not traded yet.
    symbol_count: int
    notes: int  # An address. The last one may yet change.
    noted: int
    need: int
