"""Many symbols: ticks in, events out."""

import math
import numbers
import warnings
from collections.abc import AsyncIterable, AsyncIterator, Iterable, Iterator
from dataclasses import asdict
from threading import RLock
from typing import Any

from omslr_connectors.model import LATEST, MAX_PRICE, NO_TIME, Tick

from ..engine.checks import as_price
from ..engine.native import despite_interrupts
from ..engine.results import Segmentation
from ..errors import UsageError
from ..settings import DEFAULT_MAX_SYMBOLS, DEFAULT_WINDOW, Settings
from ..trends import scanner as scanning
from ..trends.events import Trend
from ..trends.scanning import NO_ROOM
from .clock import BACKWARDS, NEW_ID, POINT, UNKNOWN
from .events import Event
from .track import Track
from .tracks import Tracks, kernels


class Monitor:
    """One trend detector for each symbol, up to `max_symbols`.

    `every` ("1s", "5m", ...) makes one point of each finished interval, and `log` fits log prices. A tick is
    dropped, and counted in `counts`, if its id was seen or it is older than its symbol's newest. Times are nanoseconds
    since 1970. A tick costs a few microseconds, and a symbol about 0.5 MB. An interrupted `update` takes its tick
    whole or not at all, and threads take turns.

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
        settings = Settings(false_alarms, max_segments, min_length, window, every, log)
        self._tracks, self._lock = Tracks(settings, max_symbols, [false_alarms]), RLock()
        self._has_bars, self._is_log, self._has_warned = bool(settings.interval), log, False

    @property
    def symbols(self) -> list[str]:
        return list(self._tracks)

    @property
    def counts(self) -> dict[str, int]:
        """Ticks accepted, and dropped. `rejected` includes the `late` ones."""
        with self._lock:
            return self._tracks.counts

    def trend(self, symbol: str) -> Trend | None:
        """The symbol's latest trend, unless it was retracted."""
        return self._track(symbol).detector.trend

    def segmentation(self, symbol: str, k: int | None = None) -> Segmentation:
        """The best partition of the symbol's recent points; k is chosen if not given."""
        detector = self._track(symbol).detector
        with self._lock:
            return detector.segmentation() if k is None else detector.engine.segmentation(k)

    def _track(self, symbol: str) -> Track:
        if symbol not in self._tracks:
            raise UsageError(f"no tick of {symbol!r} has come yet; see .symbols")
        return self._tracks[symbol]

    def run(self, ticks: Iterable[Tick]) -> Iterator[Event]:
        for tick in ticks:
            yield from self.update(tick)

    async def watch(self, source: AsyncIterable[Tick]) -> AsyncIterator[Event]:
        async for tick in source:
            for event in self.update(tick):
                yield event

    def update(self, tick: Tick) -> list[Event]:
        """Take one tick and return the events it brings. It goes through a pipeline's kernels, but with no arrays."""
        price, time, tick_id = tick.price, tick.time, tick.id
        if type(price) is not float or not -MAX_PRICE <= price <= MAX_PRICE:
            price = as_price(price)
        if not (-LATEST < time <= LATEST if type(time) is int else time is None and not self._has_bars):
            time = _as_time(time)
        with self._lock:
            track = self._tracks.get(tick.symbol)
            if self._is_log and price <= 0.0:
                return self._drop("not positive")
            if track is None:
                if len(self._tracks) >= self._tracks.limit:
                    return self._drop("too many symbols")
                track = self._tracks.open(tick.symbol)
            known = UNKNOWN
            if tick_id is not None:
                if type(tick_id) is not int and type(tick_id) is not str and isinstance(tick_id, numbers.Integral):
                    tick_id = int(tick_id)
                if track.ids.is_next(tick_id):
                    known = NEW_ID
                elif track.ids.is_repeat(tick_id, time, price):
                    return self._drop("duplicates")
            clock, stamp = track.clock, NO_TIME if time is None else time
            before = clock.ticks
            try:
                verdict = kernels.admit_one(track.address, price, stamp, known)
                events: list[Event] = []
                if verdict > 0 and verdict & POINT:
                    point = (clock.point_price, clock.point_time) if self._has_bars else (price, stamp)
                    events = self._add_point(track, *point)
                if tick_id is not None:
                    track.ids.add(tick_id, time, price)
                if tick.id_span and (gap := track.gap_before(tick_id, int(tick.id_span), time)) and verdict >= 0:
                    events.insert(0, gap)
            except BaseException:
                if clock.ticks > before:
                    despite_interrupts(lambda: self._finish(track, tick_id, tick.id_span, time))
                raise
            if verdict == BACKWARDS and not self._has_warned:
                self._has_warned = True
                text = f"the ticks of {tick.symbol!r} run backwards in time and are dropped as late; sort them first"
                warnings.warn(text, stacklevel=2)
            return events

    def _drop(self, reason: str) -> list[Event]:
        self._tracks.refused[reason] += 1
        return []

    def _add_point(self, track: Track, price: float, stamp: int) -> list[Event]:
        scanner, point = track.scanner, math.log(price) if self._is_log else price
        while (verdicts := scanning.kernels.take_one(scanner.address, point, stamp)) == NO_ROOM:
            scanner.make_room()
        return [scanner.announce(0, price)] if verdicts else []

    def _finish(self, track: Track, tick_id: Any, id_span: int, time: int | None) -> None:
        """Do whatever an interrupt left undone for a tick that was admitted."""
        clock = track.clock
        if clock.points > track.scanner.points:
            self._add_point(track, clock.point_price, clock.point_time)
        track.scanner.announce_all(clock.point_price)
        if tick_id is not None and not track.ids.is_repeat(tick_id, time, clock.price):
            track.ids.add(tick_id, time, clock.price)
        if id_span:
            track.gap_before(tick_id, id_span, time)

    def __getstate__(self) -> dict[str, Any]:
        tracks = self._tracks
        with self._lock:
            return {
                "arguments": asdict(tracks.settings) | {"max_symbols": tracks.limit},
                "tracks": [track.saved() for track in tracks.values()],
                "tally": tracks.tally.saved(),
                "refused": dict(tracks.refused),
            }

    def __setstate__(self, saved: dict[str, Any]) -> None:
        Monitor.__init__(self, **saved["arguments"])
        self._tracks.tally.load(saved["tally"])
        self._tracks.refused.update(saved["refused"])
        for track in saved["tracks"]:
            self._tracks.open(track["symbol"]).load(track)


def _as_time(time: Any) -> int:
    if isinstance(time, bool) or not hasattr(time, "__index__") or not -LATEST < int(time) <= LATEST:
        raise UsageError(f"a tick's time must be whole nanoseconds since 1970, in the years 1678 to 2261, not {time!r}")
    return int(time)
