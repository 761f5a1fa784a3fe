"""When to ask for the bars of symbols that have gone quiet to be closed."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from omslr_connectors.model import LATEST
from omslr_connectors.times import SECOND

from ..monitor.inputs import CloseBars
from ..monitor.pipeline import Pipeline
from ..monitor.symbols import Symbols

GRACE = 5 * SECOND
_PROMPT = 2 * SECOND


class _LastTick(NamedTuple):
    time: int
    came_at: int


class _OpenBar(NamedTuple):
    closable_at: int
    end: int


def _next_end(states: Symbols, symbol: str) -> int | None:
    """Of its open bar, or else of the next that would be held."""
    if states.holds:
        return next(iter(states.ends_due(symbol, LATEST, most=1)), None)
    return states[symbol].bar_end if symbol in states else None


class QuietBars:
    """A bar is closed by the clock only if its last tick arrived while the bar was still running, or just after.

    So a feed that plays old times is left alone, and one that runs behind is given that much longer.
    """

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._timeframes = [each.symbols for each in pipeline.timeframes.values() if each.symbols.interval]
        self._ticked: set[str] = set()  # Since the last look.
        self._last_ticks: dict[str, _LastTick] = {}
        self._due: dict[str, int] = {}
        self._steady_since = 0
        self._last_look = 0

    def note(self, symbols: Iterable[str]) -> None:
        if self._timeframes:
            self._ticked.update(symbols)

    def forget(self, symbol: str) -> None:
        self._ticked.discard(symbol)
        self._due.pop(symbol, None)
        self._last_ticks.pop(symbol, None)

    def arrived(self, now: int) -> None:
        """The ticks noted came by now."""
        for symbol in self._ticked:
            state = self._pipeline.symbols.get(symbol)
            if state is None or state.time is None:
                continue
            if symbol not in self._last_ticks or self._last_ticks[symbol].time != state.time:
                self._last_ticks[symbol] = _LastTick(state.time, now)
            self._schedule(symbol)
        self._ticked.clear()

    def _schedule(self, symbol: str) -> None:
        if bars := self._closable_bars(symbol):
            self._due[symbol] = min(bars).closable_at
        else:
            self._due.pop(symbol, None)

    def _closable_bars(self, symbol: str) -> list[_OpenBar]:
        last = self._last_ticks[symbol]
        bars = []
        for states in self._timeframes:
            end = _next_end(states, symbol)
            if end is not None and last.came_at < end + _PROMPT:
                # After a restart, the last tick is taken to have come with the last row, which may be a held bar.
                lag = min(max(last.came_at - last.time, 0), states.interval + _PROMPT)
                bars.append(_OpenBar(end + lag + GRACE, end))
        return bars

    def closes(self, now: int, is_connected: bool, is_idle: bool) -> CloseBars | None:
        """None until the feed has been up and read for the whole grace, since ticks may be on their way."""
        self.arrived(now)
        if not is_connected or now - self._last_look > _PROMPT:
            self._steady_since = now
        self._last_look = now
        if not is_idle or now - self._steady_since < GRACE:
            return None
        noted = sorted(symbol for symbol, due in self._due.items() if due <= now)
        for symbol in noted:
            self._schedule(symbol)  # Since it was noted, the symbol may have left, or its bars may have changed.
        symbols = [symbol for symbol in noted if self._due.get(symbol, LATEST) <= now]
        ends = [max(bar.end for bar in self._closable_bars(symbol) if bar.closable_at <= now) for symbol in symbols]
        return CloseBars(symbols, np.array(ends, np.int64)) if symbols else None
