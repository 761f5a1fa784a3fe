"""Many symbols: ticks in, events out."""

import math
import numbers
import warnings
from collections.abc import AsyncIterable, AsyncIterator, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from threading import RLock
from typing import Any

import numpy as np
from omslr_connectors.model import LATEST, MAX_PRICE, NO_TIME, Tick
from omslr_connectors.times import nanoseconds_of

from ..compiler.records import despite_interrupts
from ..conditions.book import ConditionBook
from ..engine.checks import as_price, whole_number
from ..engine.results import Segmentation
from ..errors import UsageError
from ..saving import Saved
from ..settings import (
    DEFAULT_MAX_SYMBOLS,
    DEFAULT_WINDOW,
    Alerts,
    Settings,
    Tags,
    pick,
    several_timeframes,
    timeframes_of,
)
from ..tape import ROW
from ..trends.events import Trend
from ..trends.line import Line
from ..trends.scanner import LABELLED
from .admission import BACKWARDS, DROPPED, EVEN, FULL, NEW_ID, UNKNOWN, VERDICT
from .events import Event
from .inputs import Origin, Step, Ticks
from .repeats import plain_id
from .symbol_state import SymbolState
from .symbols import Symbols
from .timeframe import Timeframe, kernels

_LEAST_PRICE = -MAX_PRICE


class Monitor:
    """One trend detector for each symbol, up to `max_symbols`.

    `every` ("1s", "5m", "1w", or a list of them) makes one point of each finished interval, and lets `false_alarms`
    be a rate like "1/week" and `span` a time like "3d". With a `session` like "09:30-16:00", in `timezone`, bars count
    from its open and other ticks are ignored. `log` fits log prices. A tick is dropped, and counted in `counts`, if it
    is a repeat or is older than its symbol's newest. Times are datetimes or nanoseconds since 1970; events have the
    latter. A tick costs a few microseconds, and a symbol about 0.4 MB. An interrupted `update` takes its tick whole or
    not at all, and threads take turns.

    `alerts` are conditions such as "warm: price > -12". Each gives a "condition" event where it begins to hold.

    >>> from omslr_connectors import Tick
    >>> ticks = [Tick("ABC", 100.0 + abs(point - 60)) for point in range(120)]
    >>> [(event.symbol, event.direction) for event in Monitor().run(ticks)]
    [('ABC', 'down'), ('ABC', 'up')]
    """

    def __init__(
        self,
        false_alarms: float | str = 2.0,
        *,
        max_segments: int = 10,
        min_length: int = 2,
        window: int | None = DEFAULT_WINDOW,
        every: str | Sequence[str | None] | None = None,
        log: bool = False,
        max_symbols: int = DEFAULT_MAX_SYMBOLS,
        session: str | None = None,
        timezone: Any = None,
        span: int | str | None = None,
        alerts: str | Sequence[str] = (),
    ) -> None:
        values = {"false_alarms": false_alarms, "max_segments": max_segments, "min_length": min_length, "span": span}
        values |= {"window": window, "log": log, "session": session, "timezone": timezone}
        first, *others = timeframes_of(values | several_timeframes(every))
        if timezone and not any(each.has_calendar for each in (first, *others)):
            raise UsageError('timezone has no effect without a session or every="1w"; add one, or drop it')
        self._keep(first, max_symbols, first.timeframe)
        self._others = [Monitor.__new__(Monitor)._keep(each, max_symbols, first.timeframe) for each in others]
        self._join(Alerts((alerts,) if isinstance(alerts, str) else tuple(alerts or ())))

    def _join(self, alerts: Alerts) -> None:
        """Once every timeframe is there."""
        timeframes = self._timeframes()
        self._needs_times = any(each.needs_times for each in timeframes)
        self._conditions = ConditionBook([each.settings for each in timeframes], alerts)
        self._has_one_step = not (self._others or alerts)
        self._newest_points = [np.zeros(1, ROW) for _ in timeframes]
        for each in self, *self._others:
            each._states.track(self._conditions)
            each._reads_only_prices &= not alerts

    def _keep(self, settings: Settings, max_symbols: int, plain: str) -> "Monitor":
        """One timeframe. A monitor of several has one more monitor for each further one."""
        self._timeframe = Timeframe(settings, max_symbols, [settings.false_alarms], Tags(plain))
        self._lock = RLock()
        self._states = self._timeframe.symbols
        self._take_tick = kernels.take_tick
        self._others = []
        self._conditions = ConditionBook([settings], Alerts())
        self._needs_times = self._states.needs_times
        self._calendar = self._states.calendar
        self._is_log = settings.log
        self._reads_only_prices = self._calendar is None
        self._has_warned = settings.timeframe != plain
        return self

    def _timeframes(self) -> list[Symbols]:
        return [each._states for each in (self, *self._others)]

    def __repr__(self) -> str:
        every = ",".join(each.settings.timeframe for each in self._timeframes())
        return f"<Monitor every={every} symbols={len(self._states)} ticks={self.counts['ticks']}>"

    @property
    def symbols(self) -> list[str]:
        """Those that have had a tick."""
        return list(self._states)

    @property
    def counts(self) -> dict[str, int]:
        """Ticks accepted, and dropped. `rejected` includes the `late` ones."""
        with self._lock:
            return self._states.counts

    def trend(self, symbol: str, every: str | None = None) -> Trend | None:
        """The symbol's latest trend, unless it was retracted. `every` picks one of several timeframes."""
        return self._state(symbol, every).detector.trend

    def line(self, symbol: str, every: str | None = None) -> Line | None:
        """The symbol's current line, where the monitor has a `span`."""
        with self._lock:
            return self._state(symbol, every).detector.line

    def segmentation(self, symbol: str, k: int | None = None, every: str | None = None) -> Segmentation:
        """The best partition of the symbol's recent points; k is chosen if not given."""
        with self._lock:
            return self._state(symbol, every).detector.segmentation(k)

    def _state(self, symbol: str, every: str | None) -> SymbolState:
        by_name = {each.settings.timeframe: each for each in self._timeframes()}
        name = None if every is None else Settings(every=every).timeframe
        if (states := by_name.get(name) if name else self._states) is None:
            raise UsageError(f"this monitor has no timeframe {every!r}; it has {', '.join(by_name)}")
        if symbol not in states:
            raise UsageError(f"no tick of {symbol!r} has come yet; see .symbols")
        return states[symbol]

    def run(self, ticks: Iterable[Tick]) -> Iterator[Event]:
        """The events of these ticks, each of which goes through `update`."""
        for tick in ticks:
            yield from self.update(tick)

    async def watch(self, source: AsyncIterable[Tick], history: int = 0) -> AsyncIterator[Event]:
        """With a venue's source, `history` loads so many bars first, in silence, and gaps are filled."""
        if whole_number("history", history, 0, 100_000):
            from ..live.feeding import with_history

            source = with_history(source, self._timeframes(), history, self._take_history)
        async for tick in source:
            for event in self.update(tick):
                yield event

    def _take_history(self, step: Step) -> None:
        with self._lock:
            tapes = []
            for each in self, *self._others:
                each._timeframe.follow_restart(step)
                admitted = each._states.admit(step)
                each._timeframe.watch(admitted.tape)
                tapes.append(admitted.tape)
                if isinstance(step, Ticks):  # Conditions need the same rows in every timeframe.
                    step = replace(step[admitted.kept], origin=Origin.JOURNAL)
            if self._conditions:
                self._conditions.take(tapes, self._states.numbered)

    def _judge(self, symbol: str) -> list[Event]:
        """The conditions, on any point that they have not had."""
        timeframes = self._timeframes()
        if not (self._conditions and all(symbol in each for each in timeframes)):
            return []
        for each, tape in zip(timeframes, self._newest_points, strict=True):
            kernels.write_point(each[symbol].address, tape)
        return [event for _, event in self._conditions.take(self._newest_points, self._states.numbered).events]

    def _update_all(self, tick: Tick) -> list[Event]:
        monitors = [self, *self._others]
        events = list[Event]()

        def offered() -> list[int]:
            return [state.clock.offered if (state := each.get(tick.symbol)) else 0 for each in self._timeframes()]

        def give_to_the_rest() -> None:
            for each, was, now in zip(monitors, before, offered(), strict=True):
                if was == now:
                    each.update(tick, _is_alone=True)
            self._judge(tick.symbol)

        with self._lock:
            before = offered()
            try:
                for each in monitors:
                    events += (e for e in each.update(tick, _is_alone=True) if each is self or e.event != "status")
                events += self._judge(tick.symbol)
            except BaseException:
                if offered() != before:
                    despite_interrupts(give_to_the_rest)
                raise
        return events

    def update(self, tick: Tick, _is_alone: bool = False) -> list[Event]:
        """Take one tick and return the events it brings. It goes through a pipeline's kernels, but with no arrays."""
        if not (_is_alone or self._has_one_step):
            return self._update_all(tick)
        price = tick.price
        time = tick.time
        tick_id = tick.id
        if type(price) is not float or not _LEAST_PRICE <= price <= MAX_PRICE:
            price = as_price(price)
        if not (LABELLED < time <= LATEST if type(time) is int else time is None and not self._needs_times):
            time = _as_time(time)
        try:  # A `with` would cost a tenth of a tick that makes no point.
            self._lock.acquire()
            state = self._states.get(tick.symbol)
            if self._is_log and price <= 0.0:
                return self._drop("not positive")
            if self._calendar and self._calendar.end_of(time) == NO_TIME:  # type: ignore[arg-type]
                if state:
                    state.last_id = None  # Closed hours are no gap.
                return self._drop("ignored")
            if state is None:
                if len(self._states) >= self._states.limit:
                    return self._drop("too many symbols")
                state = self._states.open(tick.symbol)
            known = UNKNOWN
            stamp = NO_TIME if time is None else time
            sighting = state.ids.last
            offered = state.clock.offered
            try:
                if tick_id is not None:
                    known = (
                        NEW_ID if state.ids.add_if_next(tick_id, time, price) else state.ids.judge(tick_id, time, price)
                    )
                    if known == DROPPED:
                        return self._drop("duplicates")
                is_plain = tick.high is None and self._reads_only_prices
                outcome = self._take_tick(state.address, price, stamp, known) if is_plain else FULL
                if outcome or tick.id_span:
                    return self._conclude(state, tick, (price, stamp, known), outcome)
                return []
            except BaseException as error:
                # A tick whose id is noted must be taken too, or it would be a repeat when offered again.
                is_owed = state.ids.last is not sighting and not isinstance(error, UsageError)
                despite_interrupts(partial(self._finish, state, tick, (price, stamp, known), offered, is_owed))
                raise
        finally:
            try:  # noqa: SIM105
                self._lock.release()
            except RuntimeError:  # Interrupted while waiting for it.
                pass

    def _drop(self, reason: str) -> list[Event]:
        self._states.refused[reason] += 1
        return []

    def _conclude(self, state: SymbolState, tick: Tick, arguments: tuple[float, int, int], outcome: int) -> list[Event]:
        """FULL means that the tick is yet to be taken."""
        if outcome == FULL:
            end = self._calendar.end_of(arguments[1]) if self._calendar else EVEN
            volume = math.nan if tick.volume is None else float(tick.volume)
            bar = volume, float(tick.open or 0.0), float(tick.high or 0.0), float(tick.low or 0.0)
            while (outcome := kernels.take_full_tick(state.address, *arguments, end, *bar)) == FULL:
                state.scanner.make_room()
        events: list[Event] = (
            [*state.scanner.announce_all(state.clock.point.close).get(0, ())] if outcome == VERDICT else []
        )
        if tick.id_span:
            gap = state.gap_before(plain_id(tick.id), int(tick.id_span), None if tick.time is None else arguments[1])
            events[:0] = [gap] if gap and outcome >= 0 else []
        if outcome == BACKWARDS and not self._has_warned:
            self._has_warned = True
            text = f"the ticks of {tick.symbol!r} run backwards in time and are dropped as late; sort them first"
            warnings.warn(text, stacklevel=3)
        return events

    def _finish(
        self, state: SymbolState, tick: Tick, arguments: tuple[float, int, int], offered: int, is_owed: bool
    ) -> None:
        """Do whatever an interrupt left undone for a tick that was begun."""
        if state.clock.offered > offered:
            self._conclude(state, tick, arguments, VERDICT)
        elif is_owed:
            self._conclude(state, tick, arguments, FULL)

    def __getstate__(self) -> Saved:
        states = self._states
        with self._lock:
            return {
                "arguments": asdict(states.settings) | {"max_symbols": states.limit},
                "tracks": [state.saved() for state in states.values()],
                "tally": states.tally.saved(),
                "refused": dict(states.refused),
                "others": self._others,
                "alerts": self._conditions.alerts.shared,
                "conditions": [{name: each[name].saved_conditions() for name in each} for each in self._timeframes()],
                "plain": self._timeframe.tags.plain,
            }

    def __setstate__(self, saved: Saved) -> None:
        from ..state.legacy.clock_3 import upgraded_symbol

        settings = pick(Settings, saved["arguments"])
        self._keep(settings, saved["arguments"]["max_symbols"], saved.get("plain", settings.timeframe))
        self._others = saved.get("others", [])
        self._states.tally.load(saved["tally"])
        self._states.refused.update(saved["refused"])
        for state in saved["tracks"]:
            self._states.open(state["symbol"]).load(upgraded_symbol(state, self._states.interval))
        self._join(Alerts(tuple(saved.get("alerts", ()))))
        for each, conditions in zip(self._timeframes(), saved.get("conditions", ()), strict=False):
            for symbol, own in conditions.items():
                each[symbol].load_conditions(own)


def _as_time(time: Any) -> int:
    with suppress(ValueError, TypeError):
        whole = int(time) if isinstance(time, numbers.Integral) else nanoseconds_of(time)
        if LABELLED < whole <= LATEST and not isinstance(time, bool):
            return whole
    raise UsageError(
        f"a tick's time must be a datetime or whole nanoseconds since 1970, in the years 1678 to 2261, not {time!r}"
    )
