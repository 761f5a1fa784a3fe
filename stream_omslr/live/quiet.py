"""Finishing the bars of symbols that have gone quiet."""

from collections.abc import Iterable

from omslr_connectors.batch import Batch
from omslr_connectors.times import SECOND

from ..monitor.pipeline import Pipeline

GRACE = 5 * SECOND
_PROMPT = 2 * SECOND


class QuietBars:
    """A bar is closed by the clock only if its last tick arrived while the bar was still running, or just after.

    So a feed that plays old times is left alone, and one that runs behind is given that much longer.
    """

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._timeframes = [each.symbols for each in pipeline.timeframes.values() if each.symbols.interval]
        self._ticked: set[str] = set()
        self._seen: dict[str, tuple[int, int]] = {}  # The last tick's time, and when it came.
        self._due: dict[str, int] = {}
        self._steady_since = self._last_look = 0

    def note(self, symbols: Iterable[str]) -> None:
        if self._timeframes:
            self._ticked.update(symbols)

    def forget(self, symbol: str) -> None:
        self._ticked.discard(symbol)
        self._due.pop(symbol, None)

    def arrived(self, now: int) -> None:
        """The ticks noted came by now."""
        for symbol in self._ticked:
            state = self._pipeline.symbols.get(symbol)
            if state and state.time is not None:
                if self._seen.get(symbol, (None,))[0] != state.time:
                    self._seen[symbol] = state.time, now
                self._schedule(symbol)
        self._ticked.clear()

    def _ends(self, symbol: str) -> list[tuple[int, int]]:
        """Of each bar that may be closed: when, and its end."""
        time, came = self._seen[symbol]
        ends = (states[symbol].bar_end for states in self._timeframes if symbol in states)
        return [(end + max(came - time, 0) + GRACE, end) for end in ends if end is not None and came < end + _PROMPT]

    def _schedule(self, symbol: str) -> None:
        if ends := self._ends(symbol):
            self._due[symbol] = min(ends)[0]
        else:
            self._due.pop(symbol, None)

    def closes(self, now: int, is_connected: bool, is_idle: bool) -> Batch | None:
        """None until the feed has been up and read for the whole grace, since ticks may be on their way."""
        self.arrived(now)
        if not is_connected or now - self._last_look > _PROMPT:
            self._steady_since = now
        self._last_look = now
        if not is_idle or now - self._steady_since < GRACE:
            return None
        symbols = [symbol for symbol, due in self._due.items() if due <= now]
        times = [max(end for due, end in self._ends(symbol) if due <= now) for symbol in symbols]
        return (
            Batch.closing(symbols, [self._pipeline.symbols[s].clock.price for s in symbols], times) if symbols else None
        )
