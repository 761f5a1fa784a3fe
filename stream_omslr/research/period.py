"""The part of a history that is traded."""

import re
from dataclasses import replace
from datetime import date, datetime, timedelta, tzinfo
from typing import Any

import numpy as np
from omslr_connectors.model import LATEST, NO_TIME
from omslr_connectors.times import from_datetime, nanoseconds_of

from ..errors import UsageError
from ..monitor.inputs import CloseBars, Step, Ticks
from ..tape import WARM_UP


class Period:
    """Both ends count. A year, a month or a day stands for all of it, in `zone`."""

    def __init__(self, first: Any, last: Any, zone: tzinfo) -> None:
        self.is_whole = first is None and last is None
        self._options = "--from and --to need"
        self.as_given = {"from": first, "to": last}
        self.first = NO_TIME if first is None else _ends("--from", first, zone)[0]
        self.last = LATEST if last is None else _ends("--to", last, zone)[1]
        if self.first > self.last:
            raise UsageError(f"--from {first} is after --to {last}; swap them")

    @classmethod
    def as_of(cls, last: Any, zone: tzinfo) -> "Period":
        period = cls(None, None, zone)
        period.is_whole = False
        period.last = _ends("--as-of", last, zone)[1]
        period._options = "--as-of needs"
        return period

    def cut(self, step: Step) -> list[Step]:
        """Without the later rows, and with the earlier ones as history."""
        if self.is_whole:
            return [step]
        if NO_TIME in step.times:
            raise UsageError(f"{self._options} times, and these rows have none; name them with --time-column")
        is_wanted = step.times <= self.last
        if not is_wanted.all():
            step = step[is_wanted]
        is_early = step.times < self.first
        if isinstance(step, Ticks):
            return [replace(step, marks=np.where(is_early, np.int8(WARM_UP), step.marks))]
        if isinstance(step, CloseBars):
            return [replace(step[is_early], is_history=True), step[~is_early]]
        return [step]


def _ends(option: str, given: Any, zone: tzinfo) -> tuple[int, int]:
    text = str(given).strip() if isinstance(given, str | int) or type(given) is date else None
    try:
        if text and (match := re.fullmatch(r"(\d{4})(?:-?(\d\d)(?:-?(\d\d))?)?", text)):
            year, month, day = (int(part or 1) for part in match.groups())
            start = datetime(year, month, day, tzinfo=zone)
            if match[3]:
                end = start + timedelta(days=1)
            else:
                end = (start + timedelta(days=31 if match[2] else 366)).replace(day=1)
            first = from_datetime(start)
            after = from_datetime(end)
            return max(first, NO_TIME), min(after - 1, LATEST)
        moment = nanoseconds_of(given if text is None else datetime.fromisoformat(text), zone)
    except (ValueError, OverflowError):
        raise UsageError(f"cannot read {option} {given!r:.60}; write it like 2024-03-01 or 2024-03-01T09:30") from None
    return moment, moment
