"""Keeping a run's points and events for a picture of it."""

from collections import defaultdict
from collections.abc import Callable
from datetime import tzinfo
from functools import partial
from typing import Any

import numpy as np

from ..monitor.adjusting import adjust_candles, adjusted
from ..monitor.pipeline import Pipeline
from ..monitor.symbol_row import has_dates
from ..report import Record
from ..report.page import candle_columns
from ..report.plots import MAX_PANELS, Panel
from ..settings import Settings
from ..state.candles import CANDLE
from ..tape import Tape, points_by_symbol
from ..trends.line import lines_through
from ..trends.segment import segment

_MOST_LINES = 60
_MOST_CANDLES = 100_000
_KEPT = np.dtype([("points", np.int64), *((f"point_{name}", CANDLE[name]) for name in CANDLE.names or ())])


def _chart(about: Record, points: Any, most_candles: int) -> Record:
    """Where points are too many, each candle stands for `step` of them."""
    step = -(-len(points) // most_candles)
    firsts = np.arange(0, len(points), step)
    candles = points[np.append(firsts[1:], len(points)) - 1][list(_KEPT.names or ())[1:]].astype(CANDLE)
    candles["open"] = points["point_open"][firsts]
    for name, merge in ("high", np.maximum), ("low", np.minimum), ("volume", np.add):
        candles[name] = merge.reduceat(points[f"point_{name}"], firsts)
    place = {"step": step, "first": int(points["points"][0]) - 1, "start": 0, "is_oldest": True}
    return about | place | candle_columns(candles)


class Sketch:
    """Of the first timeframe."""

    def __init__(self, most_symbols: int = MAX_PANELS) -> None:
        self._settings = Settings()
        self._most_symbols = most_symbols
        self._points: dict[str, list[Tape]] = {}
        self._events: dict[str, list[Record]] = defaultdict(list)
        self._earlier: list[Callable[[int], Record]] = []  # Each makes a chart of at most so many candles.

    def attach(self, pipeline: Pipeline) -> None:
        """Points are numbered anew where the length of bars changes, so another picture then begins."""
        if pipeline.settings.every != self._settings.every and self._points:
            self._earlier += self._chart_makers()
            self._points = {}
            self._events = defaultdict(list)
        self._settings = pipeline.settings
        self._states = pipeline.symbols

    def follow(self, tape: Tape) -> None:
        if len(self._points) == self._most_symbols < len(self._states):
            tape = tape[
                np.isin(tape["number"], [self._states[s].clock.number for s in self._points if s in self._states])
            ]
        for number, points in points_by_symbol(tape):
            symbol = self._states.numbered[number].symbol
            if symbol in self._points and points["points"][0] == 1:  # It has begun again, from longer history.
                self._points[symbol] = []
                self._events[symbol] = [event for event in self._events[symbol] if event["event"] == "fill"]
            if symbol in self._points or len(self._points) < self._most_symbols:
                self._points.setdefault(symbol, []).append(points[list(_KEPT.names or ())].astype(_KEPT))

    def add(self, record: Record) -> None:
        if record["symbol"] in self._points and record.get("every") in (None, self._settings.every):
            self._events[record["symbol"]].append(record)

    def charts(self) -> list[Record]:
        """For a page: one for each symbol and length of bars."""
        makers = self._earlier + self._chart_makers()
        return [make(_MOST_CANDLES // len(makers)) for make in makers]

    def _adjusted(self, symbol: str) -> tuple[Any, list[Record]]:
        """Its points and events, in its newest prices."""
        points = np.concatenate(self._points[symbol])
        state = self._states.known(symbol)
        splits = state.splits if state else ()
        adjust_candles(points, int(points["points"][0]) - 1, splits, "point_")
        return points, [adjusted(event, splits, self._settings.of(symbol).log) for event in self._events[symbol]]

    def _chart_makers(self) -> list[Callable[[int], Record]]:
        makers: list[Callable[[int], Record]] = []
        for symbol in self._points:
            points, events = self._adjusted(symbol)
            about: Record = {"symbol": symbol, "every": self._settings.every, "log": self._settings.of(symbol).log}
            about |= {"interval": self._settings.interval // 10**6, "events": events}
            about["has_dates"] = symbol in self._states and has_dates(self._states[symbol])
            makers.append(partial(_chart, about, points))
        return makers

    def panels(self, with_lines: bool, zone: tzinfo) -> list[Panel]:
        panels = []
        for symbol in self._points:
            points, events = self._adjusted(symbol)
            prices = points["point_price"].copy()
            start = int(points["points"][0]) - 1
            times = points["point_time"].copy()
            chosen = self._settings.of(symbol)
            panel = Panel(symbol, prices, times, None, events, chosen.log, start, zone)
            alerts = sum(event["event"] == "trend" for event in panel.events)
            k = min(max(alerts + 1, 3), _MOST_LINES, len(prices) // chosen.min_length)
            if with_lines and chosen.span:
                panel.lines = lines_through(prices, start, chosen.span, panel.log)
                panel.title = f"{symbol}: the current line and those before it, at a span of {chosen.span:,}"
                panel.events = [event for event in panel.events if event["event"] in ("bend", "condition")]
            elif with_lines and k and not panel.start:
                panel.fit = segment(np.log(prices) if panel.log else prices, k, min_length=chosen.min_length)
                panel.title = f"{symbol}: alerts, and the {k} optimal lines"
            panels.append(panel)
        return panels
