"""How long a live run waits for more ticks of the newest time, when no later tick comes to end it."""

import numpy as np
from omslr_connectors.batch import Batch

from ..clock import WallClock

# Seconds with no further tick of that time: once every symbol has had one, and otherwise.
_AFTER_ALL = 0.1
_AFTER_SOME = 1.0
_LONGEST = 10.0


class Patience:
    def __init__(self, clock: WallClock) -> None:
        self._clock = clock
        self._time: int | None = None  # The one that is waited for.
        self._since = 0.0
        self._grown_at = 0.0

    def note(self, offered: Batch, waiting: Batch, has_moved_on: bool) -> None:
        """After ticks were offered. `has_moved_on` says that this has ended an earlier time."""
        if not waiting:
            self._time = None
            return
        time = int(waiting.times[0])
        now = self._clock.steady()
        if has_moved_on or time != self._time:
            self._time = time
            self._since = now
            self._grown_at = now
        elif time in offered.times:
            self._grown_at = now

    def allow_for_connecting(self) -> None:
        """The rest of a time that an earlier run left cannot come at once."""
        self._since += 2 * _AFTER_SOME
        self._grown_at += 2 * _AFTER_SOME

    def has_run_out(self, waiting: Batch, symbol_count: int, is_connected: bool) -> bool:
        now = self._clock.steady()
        ticked = np.unique(waiting.codes[waiting.times == waiting.times[0]])
        has_all = len(ticked) >= symbol_count
        if not (has_all or is_connected):
            self._grown_at = max(now, self._grown_at)  # The rest cannot come yet.
        if now - self._grown_at < (_AFTER_ALL if has_all else _AFTER_SOME) and now - self._since < _LONGEST:
            return False
        self._time = None
        return True
