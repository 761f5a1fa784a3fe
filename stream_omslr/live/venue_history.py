"""A venue's candles, as the history of each timeframe."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from omslr_connectors.batch import Batch
from omslr_connectors.history import MILLISECOND, NO_CANDLES, CandleRows, History, HistoryError, as_batch
from omslr_connectors.model import LATEST, NO_TIME
from omslr_connectors.splits import Splits

from ..clock import WallClock
from ..compiler.records import Indices
from ..monitor.inputs import Candles, CloseBars, Restart, Step
from ..monitor.symbols import Symbols
from ..report.wording import listed
from ..settings import spell_duration

log = logging.getLogger("stream_omslr")

MOST_MISSED_BARS = 10_000
_REST_SECONDS = 0.02
_BEFORE_THE_END = 1000  # Nanoseconds, by which a finished candle's stamp lies inside it.
MOST_CANDLES = 100_000  # Of one length, for one symbol.


@dataclass
class _Need:
    """Of the candles of one length. Times are in milliseconds."""

    end: int
    count: int = 0
    short: list[Symbols] = field(default_factory=list)  # The timeframes that lack some or all of their history.
    resumed: int = LATEST  # Where those that have bars stopped.


class WarmStart:
    """All candles end by one moment, taken after the subscription, so live ticks go on where they stop.

    The candle that is running then gives its bar the open, the range and the volume so far. If a symbol's first tick
    comes after that candle, it is fetched again, finished.
    """

    is_live = True

    def __init__(
        self,
        history: History,
        timeframes: Sequence[Symbols],
        bars: int,
        take: Callable[[Step], object],
        clock: WallClock,
        splits: Splits,
    ) -> None:
        self._splits = splits if history.is_split_adjusted else {}
        self._clock = clock
        self._history = history
        self._states = timeframes[0]
        self._bars = bars
        self._take = take
        self._durations: list[tuple[Symbols, int]] = []
        self._unheard: dict[str, int] = {}  # With the time by which each was subscribed to.
        self._ahead = 0  # The venue's clock, of ours.
        for each in timeframes:
            if duration := history.duration_for(each.interval and each.grain):
                self._durations.append((each, duration))
            elif history.durations:
                least = spell_duration(min(history.durations) * 10**9)
                text = "No history for --every %s: the candles of %s need a multiple of %s."
                log.warning(text, each.settings.timeframe, history.name, least)
            else:
                log.warning("No history: %s has no candles.", history.name)

    async def _now(self) -> int:
        now = await self._history.now()
        self._ahead = now - self._clock.stamp() // MILLISECOND
        return now

    async def load(self, symbols: Sequence[str], is_subscribed: bool, is_gentle: bool = False) -> None:
        """`is_gentle` rests after each symbol, for the sake of a feed that is running."""
        if not self._durations:
            return
        now = await self._now()
        loaded = await self._load({symbol: self._needs(symbol, now) for symbol in symbols}, is_gentle)
        self._unheard |= {s: now if is_subscribed else LATEST for s in loaded if s in self._states}
        if candles := sum(loaded.values()):
            names = listed([symbol for symbol in loaded if loaded[symbol]])
            log.warning("History: %s candles of %s, from %s.", f"{candles:,}", names, self._history.name)

    async def top_up(self, ticks: Batch, is_gentle: bool = False) -> None:
        """Call before live ticks are taken."""
        if not self._unheard:
            return
        missed = {}
        for symbol in sorted(self._unheard.keys() & ticks.symbols):
            times = ticks.times[ticks.codes == ticks.symbols.index(symbol)]
            if len(times := times[times > self._states[symbol].clock.time]):
                subscribed_by = self._unheard.pop(symbol)
                end = int(times[0]) // MILLISECOND
                if self._needs(symbol, end, subscribed_by):
                    missed[symbol] = end, subscribed_by
        if missed:
            now = await self._now()
            needs = {symbol: self._needs(symbol, min(end, now), by) for symbol, (end, by) in missed.items()}
            await self._load(needs, is_gentle)

    def _needs(self, symbol: str, now: int, subscribed_by: int | None = None) -> dict[int, _Need]:
        """By the candles' length. With `subscribed_by`, only for finished candles that began by then."""
        needs: dict[int, _Need] = {}
        for states, duration in self._durations:
            state = states.get(symbol)
            end = now
            if subscribed_by is not None:
                end = min(now, subscribed_by + duration) // duration * duration
            since = (state.time + _BEFORE_THE_END) // MILLISECOND // duration * duration if state and state.time else 0
            if end > since:
                need = needs.setdefault(duration, _Need(end))
                bars = max(self._bars, MOST_MISSED_BARS * bool(since))
                pace = (states.calendar.pace if states.calendar else states.interval) // MILLISECOND
                need.count = min(max(need.count, (bars + 1) * pace // duration), MOST_CANDLES)
                need.resumed = min(need.resumed, since or LATEST)
                if not since or (state and state.clock.points < self._bars and subscribed_by is None):
                    need.short.append(states)
        return needs

    async def _load(self, needs: dict[str, dict[int, _Need]], is_gentle: bool) -> dict[str, int]:
        """Each symbol is taken whole, so a kill leaves it with all of this or none. Returns the candles of each."""
        loaded = {}
        troubles = defaultdict[str, list[str]](list)
        tasks = {symbol: asyncio.create_task(self._fetch(symbol, own, troubles)) for symbol, own in needs.items()}
        try:
            for symbol, task in tasks.items():
                finished = self._take_whole(symbol, *await task)
                if not any(symbol in symbols for symbols in troubles.values()):
                    loaded[symbol] = finished
                if is_gentle:
                    await asyncio.sleep(_REST_SECONDS)
        finally:
            for task in tasks.values():
                task.cancel()
            await asyncio.gather(*tasks.values(), return_exceptions=True)
        for cause, symbols in troubles.items():
            log.warning(
                "History is missing for %s: %s.%s", listed(symbols), cause, " Going on live." if self.is_live else ""
            )
        return loaded

    def _take_whole(self, symbol: str, restarts: list[Restart], candles: list[Candles]) -> int:
        """Returns how many of the candles are finished."""
        steps: list[Step] = [*restarts, *candles]
        for step in steps:
            self._take(step)
        finished = [each for each in candles if each.is_finished]
        if finished:
            end = max(each.times.max() for each in finished) + _BEFORE_THE_END
            self._take(CloseBars([symbol], np.array([end], np.int64), is_history=True))
        return sum(map(len, finished))

    async def _fetch(
        self, symbol: str, needs: dict[int, _Need], troubles: dict[str, list[str]]
    ) -> tuple[list[Restart], list[Candles]]:
        """The timeframes that begin again, and the candles. Shorter ones come later, to build unfinished bars."""
        restarts = []
        candles = []
        history = self._history
        for duration, need in sorted(needs.items(), key=lambda item: -item[0]):
            rows = NO_CANDLES
            since = 0 if need.short else need.resumed
            try:
                async for page in history.candles(symbol, duration, since, need.end, need.count):
                    if not len(rows):
                        finished_by = min(need.end, history.served)
                        read_at = self._venue_time()
                    rows = np.concatenate([page, rows])
                    if self._has_enough(rows, need):
                        break
            except HistoryError as error:
                troubles[str(error)].append(symbol)
            if not len(rows):
                if need.resumed == LATEST and not any(symbol in symbols for symbols in troubles.values()):
                    troubles[f"{history.name} has no candles of it"].append(symbol)
                continue
            is_cut = len(rows) >= need.count or (history.has_one_page and len(rows) > 700)
            if is_cut and rows[0, 0] > need.resumed:
                log.warning("%s was down for longer than its history reaches, so its bars have a hole.", symbol)
            is_wanted = rows[:, 0] >= need.resumed
            for states in need.short:
                ends = _bar_ends(states, rows)
                state = states.get(symbol)
                wanted = np.unique(ends[(ends > NO_TIME) & (ends <= finished_by * MILLISECOND)])[-self._bars :]
                if state and state.time:
                    if len(wanted) <= state.clock.points + 1 or wanted[0] > state.clock.first_time:
                        continue
                    restarts.append(Restart([symbol], np.array([state.time], np.int64), states.settings.timeframe))
                is_wanted |= ends >= [*wanted, 0][0]
            as_traded = self._as_traded(symbol, rows[is_wanted], duration, read_at)
            candles += _as_inputs(symbol, duration, as_traded, finished_by, read_at)
        return restarts, candles

    def _as_traded(self, symbol: str, rows: CandleRows, duration: int, now: int) -> CandleRows:
        """A split that the venue has applied is undone, since the pipeline will apply it."""
        for split in self._splits.get(symbol, ()):
            if split.time <= now * MILLISECOND:
                is_earlier = rows[:, 0] + duration <= split.time // MILLISECOND
                rows[is_earlier, 1:5] *= split.ratio
                rows[is_earlier, 5] /= split.ratio
        return rows

    def _venue_time(self) -> int:
        served = self._history.served
        return max(self._clock.stamp() // MILLISECOND + self._ahead, served if served < LATEST else 0)

    def _has_enough(self, rows: CandleRows, need: _Need) -> bool:
        """The oldest bar may be cut, and the newest unfinished."""
        counts = (len(set(_bar_ends(states, rows).tolist()) - {NO_TIME}) for states in need.short)
        return bool(len(rows) and rows[0, 0] <= need.resumed) and all(count >= self._bars + 2 for count in counts)


def _as_inputs(symbol: str, duration: int, rows: CandleRows, finished_by: int, read_at: int) -> list[Candles]:
    """Candles that end after `finished_by` are unfinished, and have the trades up to `read_at`."""
    ends = rows[:, 0].astype(np.int64) + duration
    is_finished = ends <= finished_by
    finished = as_batch(symbol, rows[is_finished], ends[is_finished] * MILLISECOND - _BEFORE_THE_END)
    running = as_batch(symbol, rows[~is_finished], np.minimum(ends[~is_finished] - 1, read_at) * MILLISECOND)
    inputs = Candles(finished, duration * MILLISECOND), Candles(running, duration * MILLISECOND, is_finished=False)
    return [each for each in inputs if len(each)]


def _bar_ends(states: Symbols, rows: CandleRows) -> Indices:
    return states.bar_ends(rows[:, 0].astype(np.int64) * MILLISECOND)
