"""Keeping a run's points and events for a picture of it."""

from collections import defaultdict

import numpy as np

from ..engine.streaming import segment
from ..monitor.pipeline import Pipeline
from ..monitor.track import Track
from ..report.plots import MAX_PANELS, Panel
from ..report.records import Record

_MOST_LINES = 60


class Sketch:
    def __init__(self, pipeline: Pipeline) -> None:
        self._settings = pipeline.settings
        self._points: dict[str, list[tuple[float, int | None]]] = {}
        self._starts: dict[str, int] = {}
        self._events: dict[str, list[Record]] = defaultdict(list)
        pipeline.observe(self._observe)

    def _observe(self, track: Track) -> None:
        if track.symbol not in self._points and len(self._points) < MAX_PANELS:
            self._points[track.symbol], self._starts[track.symbol] = [], track.points - 1
        if track.symbol in self._points:
            self._points[track.symbol].append((track.point_price, track.point_time))

    def add(self, record: Record) -> None:
        if record["symbol"] in self._points:
            self._events[record["symbol"]].append(record)

    def panels(self, with_lines: bool) -> list[Panel]:
        panels = []
        for symbol, points in self._points.items():
            prices, times = np.array([price for price, _ in points]), [time for _, time in points]
            panel = Panel(symbol, prices, times, None, self._events[symbol], self._settings.log, self._starts[symbol])
            alerts = sum(event["event"] == "trend" for event in panel.events)
            k = min(max(alerts + 1, 3), _MOST_LINES, len(prices) // self._settings.min_length)
            if with_lines and k and not panel.start:
                panel.fit = segment(np.log(prices) if panel.log else prices, k, min_length=self._settings.min_length)
                panel.title = f"{symbol}: alerts, and the {k} optimal lines"
            panels.append(panel)
        return panels
