"""The compiled loop that values an account tick by tick, and returns when a tick needs more than that."""

from typing import Any

import numpy as np
from omslr_connectors.model import NO_TIME

from ...compiler.kernels.addresses import array_reader, record_reader
from ...compiler.kernels.decorators import inlined, kernel
from ...tape import SAME_ROUND, WARM_UP, Tape
from ..analysis.performance import NOTE, NOTES
from ..execution.valuation import (
    DONE,
    FILL,
    JOIN,
    MARKED,
    NOTES_FULL,
    OPEN,
    ROOM,
    SAMPLED,
    STOP,
    UNBEGUN,
    Holding,
    Valuation,
)
from .hindsight import follow_price, is_full

_holding_at = record_reader(Holding)
_valuation_at = record_reader(Valuation)
_addresses_at = array_reader(np.int64)
_notes_at = array_reader(NOTE)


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
    note.equity = account.equity
    note.hold = account.hold_value * account.hold_kept
    note.is_exposed = account.is_exposed != 0
    note.invested = account.invested


@inlined
def _mark(account: Valuation, held: Holding, price: float) -> None:
    account.equity += held.position * (price - held.price)
    account.invested += abs(held.position) * (price - held.price)
    account.hold_value += account.hold_scale * held.hold_weight * (price - held.price)
    held.price = price
    follow_price(held.path, price)


@inlined
def _reaches_exit(held: Holding, low: float, high: float) -> bool:
    if held.position > 0.0:
        return low <= held.stop_price or high >= held.profit_price
    return high >= held.stop_price or low <= held.profit_price


@inlined
def _open_round(account: Valuation, tape: Tape, first: int, stop: int) -> int:
    """Give it its sample, and see that its symbols are ready. Returns what is needed first."""
    holdings = _addresses_at(account.holdings, account.symbol_count)
    if account.stage == UNBEGUN:
        begins = is_rewound = False
        for row in range(first, stop):
            begins = begins or _begins_sample(account, holdings[tape[row].number], tape[row])
            is_rewound = is_rewound or tape[row].is_rewound
        if begins:
            if account.joining or account.noted == NOTES:
                return JOIN if account.joining else NOTES_FULL
            account.newest = tape[first].time if is_rewound else max(account.newest, tape[first].time)
            note = _notes_at(account.notes, NOTES)[account.noted]
            note.time = account.newest
            note.is_rewound = is_rewound
            _note(account, note)
            account.noted, account.sample = account.noted + 1, account.sample + 1
        account.stage = SAMPLED
    for row in range(first, stop):
        address = holdings[tape[row].number]
        account.row = row
        if address == 0:
            return OPEN
        if is_full(_holding_at(address).path):
            return ROOM
    need = DONE
    account.row = stop
    account.stage = MARKED
    for row in range(first, stop):
        tick = tape[row]
        held = _holding_at(holdings[tick.number])
        held.bid = tick.bid
        held.ask = tick.ask
        held.open = tick.open
        held.time = tick.time
        held.points = tick.points
        held.sample = account.sample
        tick.sample = account.sample
        _mark(account, held, tick.open if account.fills_at_open else tick.price)
        tick.is_woken = held.has_order != 0 or tick.low <= held.floor or tick.high >= held.ceiling
        need = FILL if tick.is_woken else need
        if _reaches_exit(held, tick.low, tick.high) and not _reaches_exit(held, tick.price, tick.price):
            account.missed_exits += not account.fills_at_open
    return need


@kernel()
def value_ticks(address: int, tape: Tape, first: int, last: int, deciding: int) -> int:
    """Returns the next row to value. Exits are not checked in the round that ends at `deciding`."""
    account = _valuation_at(address)
    holdings = _addresses_at(account.holdings, account.symbol_count)
    notes = _notes_at(account.notes, NOTES)
    while first < last:
        stop = first + 1
        while tape[stop - 1].follows == SAME_ROUND:
            stop += 1
        if tape[first].mark != WARM_UP and tape[first].is_trade:
            if account.stage != MARKED:
                account.need = _open_round(account, tape, first, stop)
                if account.need != DONE:
                    return first
            has_exit = False
            for row in range(first, stop):
                held = _holding_at(holdings[tape[row].number])
                price = tape[row].price
                if account.fills_at_open:
                    _mark(account, held, price)
                else:
                    has_exit = has_exit or _reaches_exit(held, price, price)
            _note(account, notes[account.noted - 1])
            account.stage = UNBEGUN
            if has_exit and stop - 1 != deciding:
                account.need = STOP
                account.row = first
                return stop
        first = stop
    account.need = DONE
    return last
