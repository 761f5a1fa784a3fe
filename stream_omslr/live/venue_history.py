"""A venue's candles, as the history of each timeframe."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from omslr_connectors.batch import Batch
from omslr_connectors.history import MILLISECOND, NO_CANDLES, Candles, History, HistoryError, as_batch
from omslr_connectors.model import LATEST

from ..monitor.pipeline import Pipeline
from ..monitor.timeframe import Timeframe
from ..settings import spell_duration

log = logging.getLogger("stream_omslr")

MOST_MISSED_BARS = 10_000
MOST_CANDLES = 100_000  # Of one length, for one symbol.
_NAMES_SHOWN = 5


@dataclass
class _Need:
    """Of the candles of one length. Times are in milliseconds."""

    since: int = LATEST
    count: int = 0
    new: list[int] = field(default_factory=list)  # The lengths of bars that have none yet.
    resumed: int = LATEST  # Where the others stopped.


class WarmStart:
    """All candles end by one moment, taken after the subscription, so live ticks go on where they stop.

    The bar in which the feed began is the exception: if a symbol's first tick comes after it, its candle is fetched.
    """

    def __init__(self, history: History, pipeline: Pipeline, bars: int, take: Callable[[Batch], None]) -> None:
        self._history, self._pipeline, self._bars, self._take = history, pipeline, bars, take
        self._durations: dict[Timeframe, int] = {}
        self._unheard: set[str] = set()
        self._subscribed_by = LATEST
        for each in pipeline.timeframes.values():
            if duration := history.duration_for(each.symbols.interval):
                self._durations[each] = duration
            elif history.durations:
                least = spell_duration(min(history.durations) * 10**9)
                log.warning(
                    "No history for --every %s: the candles of %s need a multiple of %s.",
                    each.name,
                    history.name,
                    least,
                )
            else:
                log.warning("No history: %s has no candles.", history.name)

    async def load(self, symbols: Sequence[str], is_subscribed: bool) -> None:
        if not self._durations:
            return
        now = await self._history.now()
        self._subscribed_by = now if is_subscribed else LATEST
        loaded = await self._load(dict.fromkeys(symbols, now))
        self._unheard = {symbol for symbol in loaded if symbol in self._pipeline.symbols}
        if candles := sum(loaded.values()):
            log.warning(
                "History: %s candles of %s, from %s.",
                f"{candles:,}",
                _listed([s for s in loaded if loaded[s]]),
                self._history.name,
            )

    async def top_up(self, ticks: Batch) -> None:
        """Call before live ticks are taken."""
        ends = {}
        if self._unheard:
            for symbol in self._unheard.intersection(ticks.symbols):
                times = ticks.times[ticks.codes == ticks.symbols.index(symbol)]
                if len(times := times[times > self._pipeline.symbols[symbol].clock.time]):
                    self._unheard.remove(symbol)
                    if self._needs(symbol, end := int(times[0]) // MILLISECOND):
                        ends[symbol] = end
        if ends:
            now = await self._history.now()
            await self._load({symbol: min(ends[symbol], now) for symbol in sorted(ends)})

    def _end(self, duration: int, end: int) -> int:
        return min(end, self._subscribed_by + duration) // duration * duration

    def _needs(self, symbol: str, end: int) -> dict[int, _Need]:
        needs: dict[int, _Need] = defaultdict(_Need)
        for timeframe, duration in self._durations.items():
            state, interval = timeframe.symbols.get(symbol), timeframe.symbols.interval // MILLISECOND
            since = (
                0 if state is None or state.time is None else (state.time + 1000) // MILLISECOND // duration * duration
            )
            if (last := self._end(duration, end)) > since:
                need, bars = needs[duration], max(self._bars, MOST_MISSED_BARS) if since else self._bars
                need.count = min(max(need.count, (bars * interval + last % interval) // duration), MOST_CANDLES)
                need.since, need.resumed = min(need.since, since), min(need.resumed, since or LATEST)
                if not since:
                    need.new.append(interval)
        return needs

    async def _load(self, ends: dict[str, int]) -> dict[str, int]:
        """Each symbol is taken whole, so a kill leaves it with all of this or none. Returns the candles of each."""
        loaded, troubles = {}, defaultdict[str, list[str]](list)
        tasks = {symbol: asyncio.create_task(self._fetch(symbol, end, troubles)) for symbol, end in ends.items()}
        try:
            for symbol, task in tasks.items():
                if batch := Batch.join(await task):
                    end = int(batch.times.max()) + 1000
                    self._take(Batch.join([batch, Batch.closing([symbol], [batch.prices[-1]], [end])]))
                if not any(symbol in symbols for symbols in troubles.values()):
                    loaded[symbol] = len(batch)
        finally:
            for task in tasks.values():
                task.cancel()
            await asyncio.gather(*tasks.values(), return_exceptions=True)
        for cause, symbols in troubles.items():
            log.warning("History is missing for %s: %s. Going on live.", _listed(symbols), cause)
        return loaded

    async def _fetch(self, symbol: str, end: int, troubles: dict[str, list[str]]) -> list[Batch]:
        """The longest candles first: shorter ones then build those timeframes' unfinished bars."""
        batches = []
        for duration, need in sorted(self._needs(symbol, end).items(), key=lambda item: -item[0]):
            pages, last = [NO_CANDLES], self._end(duration, end)
            try:
                async for page in self._history.candles(symbol, duration, need.since, last, need.count):
                    pages.append(page)
            except HistoryError as error:
                troubles[str(error)].append(symbol)
            if len(rows := np.concatenate(pages[::-1])):
                is_cut = len(rows) >= need.count or (self._history.has_one_page and len(rows) > 700)
                if is_cut and rows[0, 0] > need.resumed:
                    log.warning("%s was down for longer than its history reaches, so its bars have a hole.", symbol)
                batches.append(as_batch(symbol, duration, self._trimmed(rows, need, last)))
            elif need.new and not any(symbol in symbols for symbols in troubles.values()):
                troubles[f"{self._history.name} has no candles of it"].append(symbol)
        return batches

    def _trimmed(self, rows: Candles, need: _Need, end: int) -> Candles:
        """Where candles are missing, so many reach back further than the bars that were asked for."""
        first: Any = need.resumed
        for interval in need.new:
            starts = np.unique(rows[:, 0] // interval * interval)
            first = min(first, [*starts[starts + interval <= end][-self._bars :], 0][0])
        return rows[rows[:, 0] >= first]


def _listed(symbols: Sequence[str]) -> str:
    names = list(dict.fromkeys(symbols))
    return ", ".join(names[:_NAMES_SHOWN]) + f" and {len(names) - _NAMES_SHOWN:,} more" * (len(names) > _NAMES_SHOWN)
