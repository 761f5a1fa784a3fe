"""Recognising a tick's id as one seen before, in bounded memory."""

from typing import Any

_RISING_GENERATION = 128
_ANY_GENERATION = 5000


class SeenIds:
    """Remembers recent ids one by one. Where ids are numbers that rise, all older ones are covered by a floor."""

    __slots__ = ("_floor", "_newer", "_older", "_rotate_at")

    def __init__(
        self, newer: Any = (), older: Any = (), floor: int | None = None, rotate_at: int = _RISING_GENERATION
    ) -> None:
        # Dicts, not sets: the garbage collector skips a dict of plain values.
        self._newer: dict[Any, None] = dict.fromkeys(newer)
        self._older: dict[Any, None] = dict.fromkeys(older)
        self._floor, self._rotate_at = floor, rotate_at

    def saved(self) -> list[Any]:
        return [list(self._newer), list(self._older), self._floor, self._rotate_at]

    def is_repeat(self, tick_id: Any, is_newest: bool) -> bool:
        """`is_newest`: the tick's time is after all others."""
        if tick_id in self._newer or tick_id in self._older:
            return True
        if self._floor is None or type(tick_id) is not int or tick_id > self._floor:
            return False
        if is_newest:  # An old number at a new time: the publisher has begun counting again.
            self._newer, self._older, self._floor = {}, {}, None
        return not is_newest

    def add(self, tick_id: Any) -> None:
        self._newer[tick_id] = None
        if len(self._newer) >= self._rotate_at:
            self._rotate()

    def _rotate(self) -> None:
        rising = {*map(type, self._newer), *map(type, self._older)} == {int}
        if rising and self._older:
            rising = max(self._older) < sorted(self._newer)[len(self._newer) // 2]
        if not rising and self._rotate_at == _RISING_GENERATION:
            self._rotate_at = _ANY_GENERATION
            return
        if rising and self._older:
            self._floor = max(self._older)
        self._newer, self._older = {}, self._newer
