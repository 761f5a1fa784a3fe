"""An alert that fires again soon, as when a price hovers at its level. The last one is always told in the end."""

from collections.abc import Iterable

import msgspec
from omslr_connectors.times import SECOND, parse_time

from ..clock import WallClock
from ..report import Record
from ..settings import nanoseconds
from .due import Due
from .watchlist import Watchlist

_FIRST_WAIT_SECONDS = 900.0
_FIRST_WAIT_BARS = 5
_LONGEST_WAIT_SECONDS = 86_400.0


class NotifiedAlert(msgspec.Struct):
    """What was told of one alert of one symbol, and what is owed. Times are in seconds."""

    symbol: str
    name: str
    told_at: float  # By the feed's clock.
    wait: float  # Until the next may be told.
    untold: Record | None = None  # The last that was held back.
    untold_count: int = 0
    programs_lack_it: bool = False
    held_at: float = 0.0  # By our clock, as is the next.
    due_at: float = 0.0


def _first_wait(record: Record) -> float:
    bars = _FIRST_WAIT_BARS * nanoseconds(record["every"] or 0) / SECOND
    return min(max(_FIRST_WAIT_SECONDS, bars), _LONGEST_WAIT_SECONDS)


class Repeats:
    """A cooldown is a fixed wait for all. Without one programs get every event, and people a wait that doubles."""

    def __init__(self, clock: WallClock) -> None:
        self.changed: dict[tuple[str, str], NotifiedAlert] = {}  # Since they were stored.
        self.held_back = 0
        self._clock = clock
        self._notified: dict[tuple[str, str], NotifiedAlert] = {}
        self._owed: dict[tuple[str, str], NotifiedAlert] = {}

    def load(self, stored: Iterable[NotifiedAlert]) -> None:
        self._notified = {(each.symbol, each.name): each for each in stored}
        self._owed = {key: each for key, each in self._notified.items() if each.untold}

    def take(self, record: Record, cooldown: float) -> list[Due]:
        now = parse_time(record["time"]) / SECOND if record["time"] else self._clock.seconds()
        key = record["symbol"], record["name"]
        notified = self._notified.setdefault(key, NotifiedAlert(*key, told_at=now, wait=0.0))
        since = now - notified.told_at
        wait = cooldown or notified.wait
        if notified.wait and 0 <= since < wait:
            notified.untold = record
            notified.untold_count += 1
            notified.programs_lack_it = bool(cooldown)
            notified.held_at = self._clock.seconds()
            notified.due_at = notified.held_at + wait - since
            self.held_back += 1
            self._note(notified)
            return [] if cooldown else [Due(record, None)]
        due = Due(record, {"untold": notified.untold_count} if notified.untold_count else {})
        self._count_as_told(notified, record, now, is_hovering=0 <= since < 2 * notified.wait)
        return [due]

    def look(self, watchlist: Watchlist) -> list[Due]:
        """Those whose wait our own clock has run out, and those that no longer hover, but have come to hold."""
        now = self._clock.seconds()
        due = []
        for notified in list(self._owed.values()):
            assert notified.untold is not None
            is_steady = now >= notified.held_at + _first_wait(notified.untold) and not notified.programs_lack_it
            if now >= notified.due_at or (is_steady and notified.name in watchlist.holding(notified.symbol)):
                due.append(self._release(notified, watchlist))
        return due

    def finish(self, watchlist: Watchlist) -> list[Due]:
        return [self._release(notified, watchlist) for notified in list(self._owed.values())]

    def _release(self, notified: NotifiedAlert, watchlist: Watchlist) -> Due:
        record = notified.untold
        assert record is not None
        more: Record = {"untold": notified.untold_count - 1}
        standing = watchlist.standings(notified.symbol).get(record["every"])
        if standing and standing.point.index > record["index"]:
            more["now"] = standing.point.price
        now = self._clock.seconds()
        if record["time"]:
            now += parse_time(record["time"]) / SECOND - notified.held_at
        due = Due(record, more, notified.programs_lack_it)
        self._count_as_told(notified, record, now, is_hovering=True)
        return due

    def _count_as_told(self, notified: NotifiedAlert, record: Record, now: float, is_hovering: bool) -> None:
        notified.told_at = now
        notified.wait = min(2 * notified.wait, _LONGEST_WAIT_SECONDS) if is_hovering else _first_wait(record)
        notified.untold = None
        notified.untold_count = 0
        self._note(notified)

    def _note(self, notified: NotifiedAlert) -> None:
        """It has changed."""
        key = notified.symbol, notified.name
        self.changed[key] = notified
        if notified.untold:
            self._owed[key] = notified
        else:
            self._owed.pop(key, None)
