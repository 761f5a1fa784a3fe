"""One symbol's chart: its newest points with their lines, and pages of older ones."""

from collections import deque
from typing import Any

import numpy as np
from omslr_connectors.model import LATEST, NO_TIME

from ..monitor.symbol_state import SymbolState
from ..report import Record
from ..report.page import candle_columns
from ..report.records import direction_of, to_record
from ..state.candles import Page
from ..state.charting import Charts
from ..state.journal import Journal
from ..trends.choose import choose_k

MOST_POINTS = 2000  # In one answer.
_EVENTS_IN_MEMORY = 100  # For each symbol and timeframe.
_OF_ANY_TIMEFRAME = "any"


class ChartData:
    def __init__(self, charts: Charts, journal: Journal | None) -> None:
        self._charts, self._journal = charts, journal
        self._events: dict[tuple[str, str | None], deque[Record]] = {}

    def remember(self, record: Record) -> None:
        if record["event"] != "status":
            key = record["symbol"], record.get("every", _OF_ANY_TIMEFRAME)
            self._events.setdefault(key, deque(maxlen=_EVENTS_IN_MEMORY)).append(record)

    def newest(self, state: SymbolState, with_stored: bool) -> Record:
        """With every k's partition, so that the slider needs no request."""
        window, points = state.scanner.window, state.clock.points
        curve, first = state.detector.engine.sse_curve(), window.cursor.start
        answer = self.page(state, max(first, points - MOST_POINTS), points, with_stored)
        partitions = [[_line(first, *row) for row in window.segments(k)] for k in range(1, len(curve) + 1)]
        return answer | {
            "window_start": first,
            "sse": curve.tolist(),
            "auto_k": choose_k(window),
            "partitions": partitions,
            "forming": _forming_bar(state),
            "events": [*map(to_record, state.finals.recent if state.finals else ()), *answer["events"]],
        }

    def page(self, state: SymbolState, start: int, stop: int, with_stored: bool = True) -> Record:
        """As many of these points as are kept, from the newest back."""
        stop = min(stop, state.clock.points)
        page = self._candles(state, min(start, stop), stop)
        missing = int(np.flatnonzero(np.isnan(page.candles["price"])).max(initial=-1)) + 1
        keys = (state.symbol, state.scanner.every), (state.symbol, _OF_ANY_TIMEFRAME)
        events = [record for key in keys for record in self._events.get(key, ())]
        if self._journal and with_stored:
            # A segment becomes final some way after its points.
            beyond = stop + (MOST_POINTS // 2 if state.finals else 1)
            until = LATEST if beyond >= state.clock.points else self._candles(state, stop, beyond).until_tick
            stored = self._journal.events_of(state.symbol, page.after_tick, until)
            events += [each for each in stored if each.get("every", state.scanner.every) == state.scanner.every]
        return {
            "symbol": state.symbol,
            "every": state.scanner.every,
            "interval": state.clock.interval // 10**6,
            "log": bool(state.scanner.is_log),
            "start": page.start + missing,
            "is_oldest": bool(missing) or page.start == 0,
            **candle_columns(page.candles[missing:]),
            "events": events,
        }

    def _candles(self, state: SymbolState, start: int, stop: int) -> Page:
        """The window stands in for candles that are not kept."""
        page, window = self._charts[state.scanner.every or "tick"].page(state.symbol, start, stop), state.scanner.window
        places = start + np.flatnonzero(np.isnan(page.candles["price"])) - window.cursor.start
        if len(places := places[(places >= 0) & (places < window.cursor.count)]):
            values, rows = window.prices[places], places + window.cursor.start - start
            page.candles["price"][rows] = np.exp(values) if state.scanner.is_log else values
            page.candles["time"][rows] = np.array([NO_TIME if t is None else t for t in state.detector.times])[places]
        return page


def _line(first: int, start: float, stop: float, slope: float, intercept: float, sse: float) -> list[Any]:
    rise = slope * (stop - start - 1)
    return [
        first + int(start),
        first + int(stop),
        intercept,
        intercept + rise,
        direction_of(rise, sse, int(stop - start)),
    ]


def _forming_bar(state: SymbolState) -> Record | None:
    if (end := state.bar_end) is None or not (bar := state.clock.bar).is_open:
        return None
    return {"time": end // 10**6, "close": state.clock.price} | {
        name: getattr(bar, name) for name in ("open", "high", "low", "volume")
    }
