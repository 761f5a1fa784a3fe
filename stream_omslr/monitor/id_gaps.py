"""Noticing trades that a feed has skipped, where it numbers them without holes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from omslr_connectors.batch import Batch
from omslr_connectors.model import LATEST, NO_TIME, Status

from .admission import ADMITTED, DROPPED
from .calendar import Calendar


class GapFinder:
    """Make it before the batch is admitted, and call `find` after. `states` are by the batch's codes.

    With `hours`, trades that were made while the session was closed are no gap.
    """

    def __init__(self, batch: Batch, states: list[Any], hours: Calendar | None) -> None:
        self._batch = batch
        self._states = states
        self._opens: list[int] = []  # Of each row's session.
        if hours and batch.id_spans is not None:
            self._opens = hours.sessions(np.ascontiguousarray(batch.times, np.int64)).opens.tolist()
            self._last_times = [state.clock.time if state else NO_TIME for state in states]

    def find(self, known: NDArray[np.int8], kept: NDArray[np.int64]) -> list[tuple[int, Status]]:
        """Each with its place in `kept`. A late tick's id counts as seen, but only an accepted tick reports a gap."""
        batch = self._batch
        if batch.id_spans is None or batch.ids is None:
            return []
        id_spans = batch.id_spans.tolist()
        codes = batch.codes.tolist()
        times = batch.time_list()
        covered = [state.clock.covered_until if state else NO_TIME for state in self._states]
        gaps = []
        for row in np.flatnonzero((batch.id_spans != 0) & (known != DROPPED)).tolist():
            code = codes[row]
            state = self._states[code]
            if self._opens and self._last_times[code] < self._opens[row]:
                state.last_id = None
                self._last_times[code] = self._opens[row]
            if covered[code] > (times[row] or LATEST) and known[row] != ADMITTED:
                state.last_id = None  # A candle stands for it.
            elif gap := state.gap_before(batch.ids[row], id_spans[row], times[row]):
                gaps += [(place, gap) for place in np.flatnonzero(kept == row).tolist()]
        return gaps
