"""One symbol's chart: its newest points with their lines, and pages of older ones."""

import math
from bisect import bisect_left
from collections.abc import Iterable
from typing import Any

import numpy as np
from omslr_connectors.model import LATEST, NO_TIME

from ..conditions.tracker import held_points
from ..monitor.adjusting import adjust_candles, adjusted
from ..monitor.symbol_row import row_of
from ..monitor.symbol_state import SymbolState
from ..report import Record
from ..report.page import candle_columns
from ..report.records import direction_of, to_record
from ..state.candles import CANDLE, Page
from ..state.charting import Charts
from ..state.journal import Journal
from ..tape import Tape
from ..trends.choose import choose_k
from ..trends.segment import segment
from .events import EventLog

MOST_POINTS = 2000  # In one answer.
MOST_FITTED = 20_000


class ChartData:
    """Of one symbol and timeframe. The first of the run's `timeframes` also shows the events of those that are gone."""

    def __init__(
        self, state: SymbolState, charts: Charts, timeframes: list[str], events: EventLog, journal: Journal | None
    ) -> None:
        self.state = state
        self._charts = charts
        self._timeframes = timeframes
        self._events = events
        self._journal = journal

    def newest(self, with_stored: bool) -> Record:
        """With every k's partition, so that the slider needs no request."""
        state = self.state
        window = state.scanner.window
        points = state.clock.points
        curve = state.detector.engine.sse_curve()
        first = window.cursor.start
        answer = self.page(max(first, points - MOST_POINTS), points, with_stored)
        partitions = [[_line(first, *row) for row in window.segments(k)] for k in range(1, len(curve) + 1)]
        return answer | {
            "row": row_of(state).for_page(),
            "window_start": first,
            "sse": curve.tolist(),
            "auto_k": choose_k(window),
            "partitions": partitions,
            "forming": _forming_bar(state),
            "line": _current_line(state),
            "max_k": window.max_segments,
            "events": [*self._adjusted(map(to_record, state.finals.recent if state.finals else ())), *answer["events"]],
        }

    def page(self, start: int, stop: int, with_stored: bool = True) -> Record:
        """As many of these points as are kept, from the newest back."""
        state, stop = self.state, min(stop, self.state.clock.points)
        page = self._candles(min(start, stop), stop)
        missing = _missing(page)
        events = self._events.of_symbol(state.symbol)
        if self._journal and with_stored:
            # A segment becomes final some way after its points.
            beyond = stop + (MOST_POINTS // 2 if state.finals else 1)
            until = LATEST if beyond >= state.clock.points else self._candles(stop, beyond).until_tick
            events += self._journal.events_of(state.symbol, page.after_tick, until)
        return {
            "symbol": state.symbol,
            "every": state.scanner.every,
            "interval": state.clock.interval // 10**6,
            "log": bool(state.scanner.is_log),
            "splits": len(state.splits),
            "start": page.start + missing,
            "is_oldest": bool(missing) or page.start == 0,
            **candle_columns(page.candles[missing:]),
            "events": self._adjusted(filter(self._is_shown, events)),
            "events_from": self._events_from(page),
        }

    def _adjusted(self, events: Iterable[Record]) -> list[Record]:
        return [adjusted(event, self.state.splits, self.state.scanner.is_log) for event in events]

    def _is_shown(self, record: Record) -> bool:
        if record["event"] in ("fill", "unfilled"):
            return True
        name = record.get("every") or "tick"
        return (name if name in self._timeframes else self._timeframes[0]) == (self.state.scanner.every or "tick")

    def _events_from(self, page: Page) -> int:
        """The events of earlier points are no longer kept, or 0."""
        state = self.state
        journal = self._journal
        if journal is None:
            return self._events.whole_from(state.symbol, state.scanner.every)
        if page.after_tick >= (first := journal.first_tick):
            return 0
        if (time := journal.time_of(first + 1)) == NO_TIME:
            return max(state.clock.points - journal.count_ticks(state.symbol), 0)
        return self._first_at(time + bool(state.clock.interval))

    def _first_at(self, time: int) -> int:
        """The first point that is kept and has this time or a later one."""

        def is_reached(index: int) -> bool:
            candle = self._candles(index, index + 1).candles[0]
            return not np.isnan(candle["price"]) and candle["time"] >= time

        return bisect_left(range(self.state.clock.points), True, key=is_reached)

    def place(self, index: int, time: int | None, is_trade: bool) -> int | None:
        """The point of an event, by its time, since points are numbered anew when the bars change. None if not kept."""
        points = self.state.clock.points
        interval = self.state.clock.interval
        own = self._candles(index, index + 1).candles[0] if index < points else None
        is_kept = own is not None and not np.isnan(own["price"])
        if time is None or (own is not None and is_kept and own["time"] == time and not (is_trade and interval)):
            return index if is_kept else None
        found = self._first_at(time + bool(is_trade and interval))  # A bar's time is its end.
        if found == points:
            return points - 1 if points and time <= max(self.state.clock.time, self.state.clock.bar_end) else None
        before, at = self._candles(max(found - 1, 0), found + 1).candles[[0, -1]]
        return None if np.isnan(before["price"]) and time < at["time"] - interval else found

    def values(self, start: int, stop: int) -> tuple[int, Any]:
        """What the lines of these points are fitted to, from the first that is kept."""
        page = self._candles(min(start, stop := min(stop, self.state.clock.points)), stop)
        prices = page.candles["price"][(missing := _missing(page)) :]
        return page.start + missing, np.log(np.maximum(prices, 1e-300)) if self.state.scanner.is_log else prices.copy()

    def held_bars(self) -> Tape:
        """The points of the window, with what the candles know of each."""
        scanner = self.state.scanner
        tape = held_points(scanner)
        candles = self._candles(scanner.points - len(tape), scanner.points).candles
        for name in CANDLE.names or ():
            tape[f"point_{name}"] = candles[name]
        return tape

    def _candles(self, start: int, stop: int) -> Page:
        """The window stands in for candles that are not kept."""
        state = self.state
        page = self._charts[state.scanner.every or "tick"].page(state.symbol, start, stop)
        adjust_candles(page.candles, start, state.splits)
        window = state.scanner.window
        places = start + np.flatnonzero(np.isnan(page.candles["price"])) - window.cursor.start
        if len(places := places[(places >= 0) & (places < window.cursor.count)]):
            values = window.prices[places]
            rows = places + window.cursor.start - start
            page.candles["price"][rows] = np.exp(values) if state.scanner.is_log else values
            page.candles["time"][rows] = np.array([NO_TIME if t is None else t for t in state.detector.times])[places]
        return page


def _missing(page: Page) -> int:
    return int(np.flatnonzero(np.isnan(page.candles["price"])).max(initial=-1)) + 1


def fitted_lines(first: int, values: Any, k: int | None, most: int, meet: bool) -> Record:
    """It takes a fraction of a second at most, since the search for a proof has a small budget."""
    if len(values) < 2:
        return {"lines": [], "is_exact": True}
    k = min(k or segment(values, max_segments=most).k, len(values) // 2)
    fit = segment(values, k, continuous=meet, effort=0.1 if meet else None)
    ends = [min(part.stop + meet, len(values)) for part in fit.segments]  # A line that meets runs on to the corner.
    lines = [_line(first, p.start, end, p.slope, p.intercept, p.sse) for p, end in zip(fit.segments, ends, strict=True)]
    return {"lines": lines, "is_exact": fit.is_exact, "gmse": fit.gmse}


def _current_line(state: SymbolState) -> Record | None:
    """In the units that are fitted, as the other lines are."""
    if (line := state.scanner.line()) is None:
        return None
    value = math.log(line.value) if state.scanner.is_log else line.value
    return {
        "start": line.start,
        "end": line.start + line.age,
        "value": value,
        "slope": line.slope,
        "spread": line.spread,
    }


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
