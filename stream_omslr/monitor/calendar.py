"""Bars that go by a zone's clock: weeks from Monday, and the hours of a session."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from omslr_connectors.model import LATEST, NO_TIME
from omslr_connectors.times import MICROSECOND, NAIVE_EPOCH, from_datetime, zone_named

from ..compiler.records import Indices
from ..settings import DAY, Settings, session_times

_MONDAY = 4  # Days after the first of 1970.


class Sessions(NamedTuple):
    """For each of some times, the last session that had opened by then. `days` count from 1970."""

    days: Indices
    opens: Indices
    closes: Indices


@lru_cache(maxsize=50_000)
def _moment(zone: tzinfo, day: int, clock_time: int) -> int:
    """On the wall clock, so that daylight saving moves a session with it."""
    local = NAIVE_EPOCH + timedelta(days=day, microseconds=clock_time // 1000)
    return min(max(from_datetime(local.replace(tzinfo=zone)), NO_TIME + 1), LATEST)


def _is_weekday(day: Any) -> Any:
    return (day - _MONDAY) % 7 < 5


class Calendar:
    """A session holds its open and not its close. Without one, each whole day is a session.

    A candle fits the bars if its length divides `grain`.
    """

    def __init__(self, settings: Settings) -> None:
        self._interval = settings.interval
        self._zone = zone_named(settings.timezone) if settings.timezone else UTC
        self._open, self._close = session_times(settings.session or "00:00-24:00")
        self._first_day = _MONDAY if settings.is_weekly else 0
        seasons = (datetime(year, month, 1) for year in range(2015, 2030) for month in (1, 7))
        offsets = ((self._zone.utcoffset(moment) or timedelta()) // MICROSECOND * 1000 for moment in seasons)
        self.grain = math.gcd(self._interval, DAY, self._open, self._close, *offsets)
        self._last = 0, 0, 0  # The times between which `end_of` last gave the third.

    def _moments(self, days: Indices, clock_time: int) -> Indices:
        return np.array([_moment(self._zone, day, clock_time) for day in days.tolist()], np.int64)

    def sessions(self, times: Indices) -> Sessions:
        days = np.unique(np.unique(times // DAY)[:, None] + np.arange(-2, 3))
        opens = self._moments(days, self._open)
        closes = self._moments(days, self._close)
        at = np.searchsorted(opens, times, "right") - 1
        return Sessions(days[at], opens[at], closes[at])

    def ends(self, times: Indices) -> Indices:
        """Of each time's bar, or without bars of its session. NO_TIME for a time outside the sessions."""
        days, opens, closes = self.sessions(times)
        ends = closes
        interval = self._interval
        if interval > DAY:
            length = interval // DAY
            first = self._first_day
            last_days, at = np.unique(((days - first) // length + 1) * length + first - 1, return_inverse=True)
            ends = self._moments(last_days, self._close)[at]
        elif 0 < interval < DAY:
            ends = np.minimum(times - (times - opens) % interval + interval, closes)
        return np.where(times < closes, ends, NO_TIME)

    def end_of(self, time: int) -> int:
        """The same for one time, quickly where it is near the last."""
        since, until, end = self._last
        if not since <= time < until:
            times = np.array([time])
            end = int(self.ends(times)[0])
            (_, (since,), (until,)) = self.sessions(times)
            if end == NO_TIME:
                return end
            since = time - (time - since) % self._interval if 0 < self._interval < DAY else since
            self._last = int(since), min(int(until), end), end
        return end

    def ends_after(self, time: int, last_tick: int, most: int) -> Iterator[int]:
        """Of the bars that end later, for ever, and at most so many of a session.

        As in `expects_ticks`, a weekend's session counts only if it has had the last tick.
        """
        step = min(self._interval, DAY)
        for day in count(time // DAY - 2):
            start = _moment(self._zone, day, self._open)
            close = _moment(self._zone, day, self._close)
            if close == LATEST:
                return
            if close <= time or not (self._interval > DAY or _is_weekday(day) or last_tick >= start):
                continue
            if self._interval < DAY:
                first = start + max((time - start) // step + 1, 1) * step
                yield from range(first, min(close, first + most * step), step)
            if self._interval <= DAY or self.end_of(start) == close:
                yield close

    def held_since(self, ends: Indices) -> Indices:
        """For each end of a bar, the time since which a symbol must have ticked for that bar to count."""
        days, opens, _ = self.sessions(ends - 1)
        return np.where(_is_weekday(days) | (self._interval > DAY), NO_TIME, opens)

    def open_for(self, since: int, now: int) -> int:
        """The nanoseconds of open hours between two times, counted back a fortnight at most."""
        _, opens, closes = self.sessions(np.arange(now, max(since, now - 14 * DAY) - DAY, -DAY // 2))
        hours = set(zip(opens.tolist(), closes.tolist(), strict=True))
        return sum(max(min(close, now) - max(start, since), 0) for start, close in hours)

    def expects_ticks(self, now: int, newest: int) -> bool:
        """Most markets rest at weekends, so a session then counts only once it has had a tick."""
        (day,), (start,), (close,) = self.sessions(np.array([now]))
        return bool(now < close and (_is_weekday(day) or newest >= start))

    @property
    def pace(self) -> int:
        """The time that passes for each bar, closed hours included."""
        return max(DAY // -((self._open - self._close) // self._interval), self._interval)
