"""Recognising a tick as one seen before, by its id, in bounded memory."""

from typing import Any

from msgspec import Struct

_RISING_GENERATION = 128
_ANY_GENERATION = 5000
_PLAIN_FIELDS = ("floor", "floor_time", "rotate_at", "count", "opening", "highest", "last_id", "last_time")


class _Sighting(Struct, gc=False):
    time: int | None
    price: float | None
    count: int


class SeenIds:
    """Remembers recent ids one by one. Where ids are numbers that rise, all older ones are covered by a floor.

    A publisher may begin a new count, with the same ids again. A repeat bears its first time or, if stamped again,
    at least its first price; a new count goes back to its opening id.
    """

    __slots__ = (*_PLAIN_FIELDS, "_newer", "_older")

    def __init__(self) -> None:
        # The garbage collector skips a dict that holds nothing it tracks.
        self._newer: dict[Any, _Sighting] = {}
        self._older: dict[Any, _Sighting] = {}
        self.floor: int | None = None
        self.floor_time: int | None = None  # Later than the ticks under the floor.
        self.rotate_at = _RISING_GENERATION
        self.count = 0
        self.opening: Any = None
        self.highest: int | None = None  # In this count.
        self.last_id: Any = None
        self.last_time: int | None = None

    def is_highest(self, tick_id: Any) -> bool:
        return type(tick_id) is int and (self.highest is None or tick_id > self.highest)

    def is_repeat(self, tick_id: Any, time: int | None, price: float) -> bool:
        earlier = self._newer.get(tick_id) or self._older.get(tick_id)
        if earlier is None:
            if not self._is_under_floor(tick_id):
                return False
            return not (_is_after(time, self.floor_time) or _is_after(time, self.last_time))
        opens_count = tick_id == self.opening != self.last_id
        if time is None or earlier.time is None:
            if earlier.count == self.count:
                return not (opens_count and earlier.price not in (price, None))
            return price == earlier.price and not (type(self.last_id) is int and tick_id == self.last_id + 1)
        # A time before the first sighting's but after the last tick's shows that the sighting's was wrong.
        if time <= earlier.time and (time == earlier.time or not _is_after(time, self.last_time)):
            return True
        return price == earlier.price and earlier.count == self.count and not opens_count

    def _is_under_floor(self, tick_id: Any) -> bool:
        return self.floor is not None and type(tick_id) is int and tick_id <= self.floor

    def add(self, tick_id: Any, time: int | None, price: float) -> None:
        """Of a tick that is no repeat."""
        if type(tick_id) is int and self.highest is not None and tick_id > self.highest:
            self.highest = tick_id
        else:
            self._look_for_new_count(tick_id)
        self._newer[tick_id], self.last_id, self.last_time = _Sighting(time, price, self.count), tick_id, time
        if len(self._newer) >= self.rotate_at:
            self._rotate()

    def _look_for_new_count(self, tick_id: Any) -> None:
        earlier = self._newer.get(tick_id) or self._older.get(tick_id)
        if earlier is None and self._is_under_floor(tick_id):
            self._newer, self._older, self.floor, self.opening = {}, {}, None, None
        if self.opening is None or (earlier is not None and earlier.count == self.count):
            self.count, self.opening, self.highest = self.count + 1, tick_id, None
        if self.highest is None and type(tick_id) is int:
            self.highest = tick_id

    def _rotate(self) -> None:
        rising = {*map(type, self._newer), *map(type, self._older)} == {int}
        if rising and self._older:
            top, middle = max(self._older), sorted(self._newer)[len(self._newer) // 2]
            if rising := top < middle:
                self.floor, self.floor_time = top, self._newer[middle].time
        if not rising and self.rotate_at == _RISING_GENERATION:
            self.rotate_at = _ANY_GENERATION
        else:
            self._newer, self._older = {}, self._newer

    def saved(self) -> dict[str, Any]:
        generations = {
            name: {"ids": list(seen), "times": [each.time for each in seen.values()]}
            | {"prices": [each.price for each in seen.values()], "counts": [each.count for each in seen.values()]}
            for name, seen in (("newer", self._newer), ("older", self._older))
        }
        return generations | {name: getattr(self, name) for name in _PLAIN_FIELDS}

    def load(self, saved: dict[str, Any]) -> None:
        self._newer, self._older = (
            dict(zip(seen["ids"], map(_Sighting, seen["times"], seen["prices"], seen["counts"]), strict=True))
            for seen in (saved["newer"], saved["older"])
        )
        for name in _PLAIN_FIELDS:
            setattr(self, name, saved[name])


def _is_after(time: int | None, other: int | None) -> bool:
    return time is not None and other is not None and time > other
