"""Many symbols: ticks in, events out."""

import math
from collections import Counter
from collections.abc import AsyncIterable, AsyncIterator, Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

from omslr_connectors.model import MAX_PRICE, Status, Tick

from ..engine.checks import as_price, whole_number
from ..engine.results import Segmentation
from ..errors import UsageError
from ..settings import DEFAULT_MAX_SYMBOLS, DEFAULT_WINDOW, Settings, nanoseconds, spell_duration
from ..trends.detector import TrendDetector
from ..trends.events import Retraction, Trend
from .track import Track

Event = Any  # Trend, Retraction or Status; with a paper trader, Order and Fill too.

# A leap of more than this, which the next tick does not follow, was a wrong timestamp.
_WRONG_TIME_LEAP = 3600 * 10**9


class Monitor:
    """One trend detector for each symbol, up to `max_symbols`.

    `every` ("1s", "5m", ...) makes one point of each finished interval, and `log` fits log prices. A tick is
    dropped, and counted in `counts`, if its id was seen or it is older than its symbol's newest.

    >>> from omslr_connectors import Tick
    >>> ticks = [Tick("ABC", 100.0 + abs(point - 60)) for point in range(120)]
    >>> [(event.symbol, event.direction) for event in Monitor().run(ticks)]
    [('ABC', 'down'), ('ABC', 'up')]
    """

    def __init__(
        self,
        false_alarms: float = 2.0,
        *,
        max_segments: int = 10,
        min_length: int = 2,
        window: int | None = DEFAULT_WINDOW,
        every: str | None = None,
        log: bool = False,
        max_symbols: int = DEFAULT_MAX_SYMBOLS,
    ) -> None:
        self._interval = 0 if every is None else nanoseconds(every)
        every = spell_duration(self._interval) if self._interval else None
        self._settings = Settings(false_alarms, max_segments, min_length, window, every, log)
        self._log = log
        self._max_symbols = whole_number("max_symbols", max_symbols, 1)
        self._new_detector("")  # Bad settings fail here, not on the first tick.
        self._tracks: dict[str, Track] = {}
        self._ticks = 0
        self._dropped: Counter[str] = Counter()
        # Called after each accepted tick with its track, whether it made a point, and the events so far.
        self._after_tick: Callable[[Track, Tick, bool, list[Event]], None] | None = None

    @property
    def symbols(self) -> list[str]:
        return list(self._tracks)

    @property
    def counts(self) -> dict[str, int]:
        """Ticks accepted, and dropped. `rejected` includes the `late` ones."""
        duplicates = self._dropped["duplicates"]
        rejected = self._dropped.total() - duplicates
        return {"ticks": self._ticks, "duplicates": duplicates, "rejected": rejected, "late": self._dropped["late"]}

    def trend(self, symbol: str) -> Trend | None:
        """The symbol's latest trend, unless it was retracted."""
        return self._track(symbol).detector.trend

    def segmentation(self, symbol: str, k: int | None = None) -> Segmentation:
        """The best partition of the symbol's recent points; k is chosen if not given."""
        detector = self._track(symbol).detector
        return detector.segmentation() if k is None else detector.engine.segmentation(k)

    def _track(self, symbol: str) -> Track:
        if symbol not in self._tracks:
            raise UsageError(f"no tick of {symbol!r} has come yet; see .symbols")
        return self._tracks[symbol]

    def _new_detector(self, symbol: str) -> TrendDetector:
        chosen = self._settings
        return TrendDetector(
            chosen.false_alarms,
            max_segments=chosen.max_segments,
            min_length=chosen.min_length,
            window=chosen.window,
            symbol=symbol,
        )

    def run(self, ticks: Iterable[Tick]) -> Iterator[Event]:
        for tick in ticks:
            yield from self.update(tick)

    async def watch(self, source: AsyncIterable[Tick]) -> AsyncIterator[Event]:
        async for tick in source:
            for event in self.update(tick):
                yield event

    def update(self, tick: Tick) -> list[Event]:
        """Take one tick and return the events it brings."""
        price, time, tick_id = tick.price, tick.time, tick.id
        if type(price) is not float or not -MAX_PRICE <= price <= MAX_PRICE:
            price = as_price(price)
        if type(time) is not int and (time is not None or self._interval):
            raise UsageError(f"a tick's time must be whole nanoseconds since 1970, not {time!r}")
        if self._log and price <= 0.0:
            return self._drop("not positive")
        track = self._tracks.get(tick.symbol)
        if track is None:
            if len(self._tracks) >= self._max_symbols:
                return self._drop("too many symbols")
            track = self._tracks[tick.symbol] = Track(tick.symbol, self._new_detector(tick.symbol))

        newest = track.time
        if time is None or newest is None:
            is_newest, is_late = False, False
        else:
            is_newest, is_late = time > newest, time < newest
        if tick_id is not None and track.ids.is_repeat(tick_id, is_newest):
            return self._drop("duplicates")
        if is_late and not self._undoes_wrong_time(track, tick):
            if tick.id_span and type(tick_id) is int:
                track.last_id = max(track.last_id or 0, tick_id)
            return self._drop("late")
        if tick_id is not None:
            track.ids.add(tick_id)

        self._ticks += 1
        events: list[Event]
        is_point = True
        if not self._interval:
            events = self._add_point(track, price, time)
        elif is_newest and time // self._interval > newest // self._interval:  # type: ignore[operator]
            events = self._add_point(track, track.price, (newest // self._interval + 1) * self._interval)
        else:
            events, is_point = [], False
        track.price = price
        if time is not None and time != newest:
            track.time_before, track.time = (track.time_before if is_late else newest), time
        if tick.id_span:
            _look_for_gap(track, tick, events)
        if self._after_tick is not None:
            self._after_tick(track, tick, is_point, events)
        return events

    def _drop(self, reason: str) -> list[Event]:
        self._dropped[reason] += 1
        return []

    @staticmethod
    def _undoes_wrong_time(track: Track, tick: Tick) -> bool:
        """Or one stamp from the far future would silence its symbol for good."""
        before = track.time_before
        return track.time - tick.time > _WRONG_TIME_LEAP and (before is None or tick.time > before)

    def _add_point(self, track: Track, price: float, time: int | None) -> list[Event]:
        events = track.detector.update(math.log(price) if self._log else price, time)
        track.points += 1
        track.point_price, track.point_time = price, time
        if events and self._log:
            events = [_in_prices(event, price) for event in events]
            track.detector._trend = events[-1] if isinstance(events[-1], Trend) else None
        return events


def _in_prices(event: Trend | Retraction, price: float) -> Event:
    if isinstance(event, Trend):
        return replace(event, price=price, pivot_price=math.exp(event.pivot_price))
    return replace(event, price=price)


def _look_for_gap(track: Track, tick: Tick, events: list[Event]) -> None:
    if type(tick.id) is int:
        last = tick.id if track.last_id is None else track.last_id
        if (missing := tick.id - tick.id_span - last) > 0:
            events.insert(0, Status("gap", tick.symbol, f"{missing:,} trades missing after id {last}", tick.time))
        track.last_id = max(last, tick.id)
