"""When the points of a feed with no times arrived. Only words for people use this, so events stay as a replay's."""

from array import array
from bisect import bisect_right

import numpy as np
from omslr_connectors.model import NO_TIME
from omslr_connectors.times import SECOND, format_time

from ..monitor.symbols import Symbols
from ..report import Record
from ..tape import Tape

_MOST_NOTED = 2000  # For a symbol. Past that, the older half is thinned.
_PLACES = {"time": "index", "pivot_time": "pivot_index"}


class Arrivals:
    """`earlier` is the latest time at which a point from before this run can have come."""

    def __init__(self, earlier: int) -> None:
        self.earlier = earlier
        self._noted: dict[str, tuple[array[int], array[int]]] = {}  # The first point of each second, and that second.

    def note(self, tape: Tape, states: Symbols, now: int) -> None:
        """`now` is in whole seconds."""
        if not (is_untimed := tape["time"] == NO_TIME).any():
            return
        numbers, rows = np.unique(tape["number"][is_untimed], return_index=True)
        for number, count in zip(numbers.tolist(), tape["points"][is_untimed][rows].tolist(), strict=True):
            points, seconds = self._noted.setdefault(states.numbered[number].symbol, (array("q"), array("q")))
            if not seconds or seconds[-1] < now:
                points.append(count - 1)
                seconds.append(now)
            if len(points) > _MOST_NOTED:
                del points[1 : _MOST_NOTED // 2 : 2], seconds[1 : _MOST_NOTED // 2 : 2]

    def forget(self, symbol: str) -> None:
        self._noted.pop(symbol, None)

    def last_of(self, symbol: str) -> int:
        _, seconds = self._noted.get(symbol, ((), ()))
        return seconds[-1] * SECOND if seconds else self.earlier

    def timed(self, record: Record) -> Record:
        """With the times that it lacks, where this run saw those points come."""
        points, seconds = self._noted.get(record.get("symbol") or "", ((), ()))
        lacking = (name for name, index in _PLACES.items() if points and index in record and record[name] is None)
        found = {name: bisect_right(points, record[_PLACES[name]]) for name in lacking}
        return record | {name: format_time(seconds[at - 1] * SECOND) for name, at in found.items() if at}
