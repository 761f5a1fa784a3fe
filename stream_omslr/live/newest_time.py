"""Holding back the ticks of the newest time, until a live run can take that time as complete."""

import time
from typing import Any

import msgspec
import numpy as np
from omslr_connectors.batch import Batch
from omslr_connectors.model import NO_TIME, Tick

from ..trading.rounds import last_time_begins

# Seconds with no further tick: once every symbol known has had one, and otherwise.
_AFTER_ALL, _AFTER_SOME = 0.1, 1.0
_LONGEST, _MOST_HELD = 10.0, 200_000


class NewestTime:
    """It is complete when a tick of a later time comes, or when none of its own has come for a moment."""

    def __init__(self) -> None:
        self.held = Batch.of([])
        self._since = self._grown_at = 0.0

    def add(self, ticks: Batch) -> Batch:
        """Returns those that need wait no longer."""
        whole = Batch.join([self.held, ticks]) if self.held else ticks
        cut, now = last_time_begins(whole), time.monotonic()
        # Earlier ticks with ids may be repeats, as after a reconnect, and the rest of this time may follow them.
        newest = int(whole.times.argmax()) if whole and whole.ids is not None else cut
        if newest or not self.held or (ticks.times == whole.times[0]).any():
            self._grown_at = now
        if whole.times[newest : newest + 1].tolist() != [NO_TIME] and now - self._grown_at < _AFTER_SOME:
            cut = min(cut, newest)
        cut = cut if len(whole) - len(ticks) < _MOST_HELD else len(whole)
        self._since = now if cut or not self.held else self._since
        self.held = whole[cut:]
        return whole[:cut]

    def release(self) -> Batch:
        held, self.held = self.held, Batch.of([])
        return held

    def is_complete(self, symbol_count: int, is_connected: bool) -> bool:
        ticked = np.unique(self.held.codes[self.held.times == self.held.times[:1]])
        now, wait = time.monotonic(), _AFTER_ALL if len(ticked) >= symbol_count else _AFTER_SOME
        if wait == _AFTER_SOME and not is_connected:
            self._grown_at = max(now, self._grown_at)  # The rest cannot come yet.
        return bool(self.held) and (now - self._grown_at >= wait or now - self._since >= _LONGEST)

    def saved(self) -> Any:
        return msgspec.to_builtins(list(self.held))

    def load(self, saved: Any) -> None:
        self.held = Batch.of([Tick(**tick) for tick in saved])
        self._since = self._grown_at = time.monotonic() + 2 * _AFTER_SOME  # The rest needs a connection first.
