"""An account's value over time, beside buy-and-hold's."""

import math
from datetime import UTC, tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray
from omslr_connectors.model import NO_TIME

from ...compiler.loading import Kernels
from ...saving import Saved
from ...tape import Tape
from ..analysis.performance import NOTE, NOTES, Performance
from .valuation import JOIN, NOTES_FULL, Holding, Valuation

_SAVED = ("equity", "hold_value", "hold_scale", "hold_kept", "sample", "newest", "invested")


kernels = Kernels("trading.kernels.valuing")


class EquityMeter:
    """The memory behind the valuing kernel. Samples are noted in an array and worked off in bulk.

    Buy-and-hold splits its value equally among the first symbols. One that joins later gets an equal share of the
    value then, taken from the others in proportion, so joining makes no step in the curve.
    """

    def __init__(self, cash: float, fills_at_open: bool, zone: tzinfo = UTC) -> None:
        self._notes = np.zeros(NOTES, NOTE)
        self._addresses = np.zeros(0, np.int64)
        self.valuation = Valuation(equity=cash, hold_value=1.0, hold_scale=1.0, hold_kept=1.0, newest=NO_TIME)
        self.valuation.notes = self._notes.ctypes.data
        self.valuation.fills_at_open = fills_at_open
        self._value_ticks = kernels.value_ticks
        self._address = self.valuation.address
        self._performance = Performance.starting(cash, cash, cash, zone)
        self._stretch: Performance | None = None
        self._holdings: dict[int, Holding] = {}  # By the symbol's number.
        self._joining: list[tuple[int, float]] = []  # With their first prices.
        self._kept: list[NDArray[Any]] | None = None

    def fit(self, symbol_count: int) -> None:
        if symbol_count > len(self._addresses):
            self._addresses = np.concatenate([self._addresses, np.zeros(symbol_count, np.int64)])
            self.valuation.holdings = self._addresses.ctypes.data
            self.valuation.symbol_count = len(self._addresses)

    def value(self, tape: Tape, row: int, last: int, deciding: int) -> tuple[int, int]:
        """The next row to value, and what it needs that a meter cannot give."""
        while True:
            row = self._value_ticks(self._address, tape, row, last, deciding)
            need = self.valuation.need
            if need != NOTES_FULL and need != JOIN:
                return row, need
            if need == NOTES_FULL:
                self._work_off()
            else:
                self._take_in()

    def follow(self, number: int, holding: Holding) -> None:
        self._holdings[number] = holding
        self._addresses[number] = holding.address

    def join(self, number: int, kept: float) -> None:
        """A symbol that is followed has its first price. `kept` is what the costs of buying it leave."""
        self._joining.append((number, self._holdings[number].price))
        self.valuation.hold_kept += (kept - self.valuation.hold_kept) / len(self._holdings)
        self.valuation.joining = len(self._joining)

    def rescale(self, number: int, ratio: float) -> None:
        self._joining = [(each, price / ratio if each == number else price) for each, price in self._joining]

    def _take_in(self) -> None:
        account = self.valuation
        share = self.valuation.hold_value / len(self._holdings)
        account.hold_scale *= 1 - len(self._joining) / len(self._holdings) or 1.0
        for number, price in self._joining:
            if price > 0:
                held = self._holdings[number]
                held.hold_weight = share / price / account.hold_scale
                account.hold_value += share * (held.price / price - 1)
        self._joining = []
        account.joining = 0

    def _work_off(self) -> None:
        """Work off all samples but the last, whose time may have more ticks."""
        if (done := self.valuation.noted - 1) > 0:
            for performance in filter(None, (self._performance, self._stretch)):
                performance.add(self._notes[:done])
            if self._kept is not None:
                self._kept.append(self._notes[:done].copy())
            self._notes[0] = self._notes[done]
            self.valuation.noted = 1

    @property
    def performance(self) -> Performance:
        """As it would be if no more ticks came."""
        so_far = self._performance.copy()
        so_far.add(self._notes[: self.valuation.noted])
        return so_far

    def keep_samples(self) -> None:
        self._kept = []

    def samples(self) -> NDArray[Any]:
        return np.concatenate([*(self._kept or ()), self._notes[: self.valuation.noted]])

    def end_stretch(self) -> Performance:
        """That of the samples since the last call, whose last one the next stretch starts from."""
        self._work_off()
        done = (self._stretch or self._performance).copy()
        done.add(self._notes[: self.valuation.noted])
        self._stretch = Performance.starting(done.cash, done.curve.last, done.hold_curve.last, done.zone)
        return done

    def saved(self) -> Saved:
        self._work_off()
        last = [dict(zip(NOTE.names or (), note, strict=True)) for note in self._notes[: self.valuation.noted].tolist()]
        values = {name: getattr(self.valuation, name) for name in _SAVED}
        return values | {"performance": self._performance.saved(), "last_sample": last, "joining": self._joining}

    def load(self, saved: Saved) -> None:
        self._performance.load(saved["performance"])
        self.valuation.load({name: saved[name] for name in _SAVED if name in saved})
        for note in saved["last_sample"]:
            self._notes[0] = tuple(note.get(name, math.nan) for name in NOTE.names or ())
            self.valuation.noted = 1
        self._joining = [(number, price) for number, price in saved["joining"]]
        self.valuation.joining = len(self._joining)
