"""Recognising a tick as one seen before, by its id, in bounded memory."""

import numbers
from typing import Any

from msgspec import Struct

from ..saving import Saved
from .admission import DROPPED, NEW_ID, UNKNOWN

_RISING_GENERATION = 128
_ANY_GENERATION = 5000
_PLAIN_FIELDS = ("floor", "horizon", "rotate_at", "count", "opening", "highest", "last_id")


class _Sighting(Struct, gc=False):
    time: int | None
    price: float | None
    count: int


class SeenIds:
    """Remembers recent ids one by one. Where ids are numbers that rise, all older ones are covered by a floor.

    A publisher may begin a new count, with the same ids again. A repeat bears its first time or, if stamped again,
    at least its first price; a new count goes back to its opening id.
    """

    __slots__ = (*_PLAIN_FIELDS, "_newer", "_older", "_unsorted", "last")

    def __init__(self) -> None:
        # The garbage collector skips a dict that holds nothing it tracks.
        self._newer: dict[Any, _Sighting] = {}
        self._older: dict[Any, _Sighting] = {}
        self._unsorted = 2  # Generations for which an id that came out of order is still held.
        self.floor: int | None = None
        self.horizon: int | None = None  # Later than the ticks that are forgotten.
        self.rotate_at = _RISING_GENERATION
        self.count = 0
        self.opening: Any = None
        self.highest: int | None = None  # Kept during the first count only.
        self.last_id: Any = None
        self.last = _Sighting(None, None, 0)

    def add_if_next(self, tick_id: Any, time: int | None, price: float) -> bool:
        """The commonest case by far: a number above all before, from a publisher that never began anew."""
        if type(tick_id) is not int or self.highest is None or tick_id <= self.highest:
            return False
        seen = _Sighting(time, price, 1)
        # One statement, so that Ctrl-C cannot part them.
        self._newer[tick_id], self.last, self.highest, self.last_id = seen, seen, tick_id, tick_id
        if len(self._newer) >= self.rotate_at:
            self._rotate()
        return True

    def judge(self, tick_id: Any, time: int | None, price: float) -> int:
        """Note an id, and say what it shows: NEW_ID, UNKNOWN, or DROPPED for a repeat."""
        tick_id = plain_id(tick_id)
        if self.add_if_next(tick_id, time, price):
            return NEW_ID
        if self._is_repeat(tick_id, time, price):
            return DROPPED
        self._add(tick_id, time, price)
        return UNKNOWN

    def _is_repeat(self, tick_id: Any, time: int | None, price: float) -> bool:
        earlier = self._newer.get(tick_id) or self._older.get(tick_id)
        if earlier is None:
            if not self._is_under_floor(tick_id):
                return False
            return not (_is_after(time, self.horizon) or _is_after(time, self.last.time))
        opens_count = tick_id == self.opening != self.last_id
        if time is None or earlier.time is None:
            if earlier.count == self.count:
                return not (opens_count and earlier.price not in (price, None))
            return price == earlier.price and not (type(self.last_id) is int and tick_id == self.last_id + 1)
        # A time before the first sighting's but after the last tick's shows that the sighting's was wrong.
        if time <= earlier.time and (time == earlier.time or not _is_after(time, self.last.time)):
            return True
        return price == earlier.price and earlier.count == self.count and not opens_count

    def _is_under_floor(self, tick_id: Any) -> bool:
        return self.floor is not None and type(tick_id) is int and tick_id <= self.floor

    def _add(self, tick_id: Any, time: int | None, price: float) -> None:
        """Of a tick that is neither the next nor a repeat."""
        if _is_after(self.horizon, time):
            return  # Old ticks sent again are late, and must not push the recent ones out.
        earlier = self._newer.get(tick_id) or self._older.get(tick_id)
        self._unsorted = 2
        if not self.count or (earlier.count == self.count if earlier else self._is_under_floor(tick_id)):
            self.count, self.opening, self.floor, self.highest = self.count + 1, tick_id, None, None
        if self.count == 1 and self.highest is None and type(tick_id) is int:
            self.highest = tick_id
        self._newer[tick_id] = self.last = _Sighting(time, price, self.count)
        self.last_id = tick_id
        if len(self._newer) >= self.rotate_at:
            self._rotate()

    def _rotate(self) -> None:
        newer = list(self._newer)
        older = list(self._older)
        rising = True
        horizon = self._newer[newer[len(newer) // 2]].time
        if self._unsorted:
            newer, older = (
                [key for key in seen if seen[key].count == self.count] for seen in (self._newer, self._older)
            )
            if rising := {*map(type, newer), *map(type, older)} == {int}:
                newer, older, self._unsorted = sorted(newer), sorted(older), self._unsorted - 1
        if rising and older and (rising := older[-1] < newer[len(newer) // 2]):
            self.floor = older[-1]
        if not rising and self.rotate_at == _RISING_GENERATION:
            self.rotate_at = _ANY_GENERATION
        else:
            self._newer, self._older, self.horizon = {}, self._newer, horizon

    def saved(self) -> Saved:
        generations = {
            name: {"ids": list(seen), "times": [each.time for each in seen.values()]}
            | {"prices": [each.price for each in seen.values()], "counts": [each.count for each in seen.values()]}
            for name, seen in (("newer", self._newer), ("older", self._older))
        }
        return generations | {"last_time": self.last.time} | {name: getattr(self, name) for name in _PLAIN_FIELDS}

    def load(self, saved: Saved) -> None:
        self._newer, self._older = (
            dict(zip(seen["ids"], map(_Sighting, seen["times"], seen["prices"], seen["counts"]), strict=True))
            for seen in (saved["newer"], saved["older"])
        )
        self.last = _Sighting(saved["last_time"], None, self.count)
        for name in _PLAIN_FIELDS:
            setattr(self, name, saved[name])


def plain_id(tick_id: Any) -> Any:
    """A NumPy integer as a plain one."""
    return int(tick_id) if type(tick_id) not in (int, str) and isinstance(tick_id, numbers.Integral) else tick_id


def _is_after(time: int | None, other: int | None) -> bool:
    return time is not None and other is not None and time > other
