"""The compiled loop that values an account tick by tick, and returns when a tick needs more than that."""

from typing import Any

import numpy as np
from omslr_connectors.model import NO_TIME

from ...compiler.kernels.addresses import array_reader, record_reader
from ...compiler.kernels.marks import inlined, kernel
from ..performance import NOTE, NOTES
from ..tape import WARM_UP, Tape
from ..valuation import DONE, FILL, JOIN, NOTES_FULL, OPEN, ROOM, STOP, STOP_IN_BAR, Holding, Valuation
from .hindsight import follow_price, is_full

_holding_at, _valuation_at = record_reader(Holding), record_reader(Valuation)
_addresses_at, _notes_at = array_reader(np.int64), array_reader(NOTE)


@inlined
def _begins_sample(account: Valuation, address: int, tick: Any) -> bool:
    """Ticks of one time share a sample. Where times do not tell, it ends when a symbol comes round again."""
    if account.noted == 0 or tick.is_rewound or tick.time > account.newest:
        return True
    if address == 0:
        return False
    held = _holding_at(address)
    return held.sample == account.sample and (tick.time != held.time or tick.time == NO_TIME)


@inlined
def _note(account: Valuation, note: Any) -> None:
    note.equity, note.hold = account.equity, account.hold_value * account.hold_kept
    note.is_exposed = account.is_exposed != 0


@inlined
def _mark(account: Valuation, held: Holding, price: float) -> None:
    account.equity += held.position * (price - held.price)
    account.hold_value += account.hold_scale * held.hold_weight * (price - held.price)
    held.price = price
    follow_price(held.path, price)


@inlined
def _reaches_exit(held: Holding, low: float, high: float) -> bool:
    if held.position > 0.0:
        return low <= held.stop_price or high >= held.profit_price
    return high >= held.stop_price or low <= held.profit_price


@kernel()
def value_ticks(address: int, tape: Tape, first: int, last: int, deciding: int) -> int:
    """Returns the next row to value. Exits are not checked at row `deciding`, where the strategy speaks first."""
    account = _valuation_at(address)
    holdings, notes = _addresses_at(account.holdings, account.symbol_count), _notes_at(account.notes, NOTES)
    for row in range(first, last):
        tick = tape[row]
        if tick.mark == WARM_UP or not tick.is_trade:
            continue
        if not account.is_in_row and _begins_sample(account, holdings[tick.number], tick):
            if account.joining or account.noted == NOTES:
                account.need = JOIN if account.joining else NOTES_FULL
                return row
            account.newest = tick.time if tick.is_rewound else max(account.newest, tick.time)
            note = notes[account.noted]
            note.time, note.is_rewound = account.newest, tick.is_rewound
            _note(account, note)
            account.noted, account.sample = account.noted + 1, account.sample + 1
        account.is_in_row = 1
        if holdings[tick.number] == 0:
            account.need = OPEN
            return row
        held = _holding_at(holdings[tick.number])
        if is_full(held.path):
            account.need = ROOM
            return row
        held.bid, held.ask, held.open, held.time = tick.bid, tick.ask, tick.open, tick.time
        held.points = tick.points
        _mark(account, held, tick.open if account.fills_at_open else tick.price)
        if held.has_order and (held.order_after == NO_TIME or tick.time > held.order_after):
            account.need = FILL
            return row
        if account.fills_at_open:
            if _reaches_exit(held, tick.low, tick.high):
                account.need = STOP_IN_BAR
                return row
            _mark(account, held, tick.price)
        _note(account, notes[account.noted - 1])
        held.sample, account.is_in_row = account.sample, 0
        if row != deciding and _reaches_exit(held, tick.price, tick.price):
            account.need = STOP
            return row + 1
    account.need = DONE
    return last
