"""Whether a file's trading hours suit the bars that were asked for."""

from collections.abc import Sequence
from datetime import tzinfo

import numpy as np
from omslr_connectors.batch import Batch
from omslr_connectors.model import NO_TIME
from omslr_connectors.times import SECOND, to_datetime

from ..errors import UsageError
from ..monitor.calendar import Calendar
from ..settings import DAY, Settings

_LEAST_PAUSE = 3600 * SECOND
_DAYS_SAMPLED = 30


class HoursCheck:
    def __init__(self, timeframes: Sequence[Settings], name: str, zone: tzinfo) -> None:
        self._name = name
        self._zone = zone
        self._session = timeframes[0].session
        self._unmet = Calendar(timeframes[0]) if self._session else None  # Until a row lies in the session.
        self._has_days = any(
            each.interval and each.interval % DAY == 0 and not each.has_calendar for each in timeframes
        )
        self._minutes = np.zeros(0, np.int64)  # Those of the first days that have a row.

    def follow(self, batch: Batch) -> None:
        if self._unmet and (self._unmet.ends(batch.times) != NO_TIME).any():
            self._unmet = None
        if self._has_days and (len(self._minutes) == 0 or np.ptp(self._minutes) < _DAYS_SAMPLED * DAY):
            self._minutes = np.union1d(self._minutes, batch.times // (60 * SECOND) * (60 * SECOND))

    def finish(self) -> None:
        if self._unmet:
            raise UsageError(
                f"no row of {self._name} lies in --session {self._session}, in the zone {self._zone}; "
                "check --timezone. Rows that are whole days need no session"
            )

    def doubts(self) -> list[str]:
        """A day has a pause, and midnight UTC is not in it."""
        times = self._minutes
        if len(steps := np.diff(times)) < 2:
            return []
        usual = np.median(steps)
        cuts = steps[np.diff(times // DAY) > 0]
        pauses = np.flatnonzero((steps >= max(4 * usual, _LEAST_PAUSE)) & (steps < DAY))
        if not len(cuts) or 2 * len(pauses) < len(cuts) - 1 or not len(pauses):
            return []
        longest = pauses[np.argmax(steps[pauses])]
        if np.median(cuts) > steps[longest] / 2:
            return []
        start = to_datetime(int(times[longest + 1]), self._zone)
        end = to_datetime(int(times[longest]) + int(usual), self._zone)
        return [
            f"{self._name}: daily bars end at midnight UTC, which cuts through its trading hours. "
            f"For a bar a session, add --session {start:%H:%M}-{end:%H:%M}"
        ]
