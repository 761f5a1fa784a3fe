"""The compiled loop that values an account tick by tick, and returns when a tick needs more than that."""

import numpy as np

from ..engine.native import Shared, reader_like, reader_of, shared
from .performance import NOTE, NOTES
from .tape import WARM_UP, Tape

# Why the loop returned. STOP is about the last row valued, and the others are about the next.
DONE, OPEN, FILL, STOP, SETTLE = range(5)


@shared
class Holding(Shared):
    price: float  # Of the symbol's last tick; a missing quote is NaN.
    bid: float
    ask: float
    position: float
    hold_weight: float  # What one unit of cash bought at the first tick.
    stop_price: float  # NaN for none.
    has_order: int


@shared
class Valuation(Shared):
    equity: float  # A running float for the curve; the ledger has the exact one.
    hold_gain: float  # Summed over symbols, for one unit of cash in each.
    symbols: int
    is_exposed: int
    holdings: int  # The address of their addresses, by track; 0 for a symbol not traded yet.
    tracks: int
    notes: int  # An address.
    noted: int
    need: int


_holding_at, _valuation_at = reader_of(Holding), reader_of(Valuation)
_addresses_at, _notes_at = reader_like(np.zeros(2, np.int64)), reader_like(np.zeros(2, NOTE))


def value_ticks(address: int, tape: Tape, first: int, last: int, deciding: int) -> int:
    """Returns the next row to value. The stop is not checked at row `deciding`, where the strategy speaks first."""
    account = _valuation_at(address)
    holdings, notes = _addresses_at(account.holdings, account.tracks), _notes_at(account.notes, NOTES)
    for row in range(first, last):
        tick = tape[row]
        if tick.mark == WARM_UP:
            continue
        if account.noted == NOTES or holdings[tick.track] == 0:
            account.need = SETTLE if account.noted == NOTES else OPEN
            return row
        held = _holding_at(holdings[tick.track])
        account.equity += held.position * (tick.price - held.price)
        account.hold_gain += held.hold_weight * (tick.price - held.price)
        held.price, held.bid, held.ask = tick.price, tick.bid, tick.ask
        if held.has_order:
            account.need = FILL
            return row
        note = notes[account.noted]
        note.equity, note.hold_gain = account.equity, account.hold_gain / account.symbols
        note.time, note.is_rewound, note.is_exposed = tick.time, tick.is_rewound, account.is_exposed != 0
        account.noted += 1
        if row != deciding and (tick.price - held.stop_price) * held.position <= 0.0:
            account.need = STOP
            return row + 1
    account.need = DONE
    return last
