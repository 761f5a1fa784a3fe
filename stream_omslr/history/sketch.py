"""Keeping a run's points and events for a picture of it."""

from collections import defaultdict
from datetime import tzinfo

import numpy as np

from ..monitor.pipeline import Pipeline
from ..report import Record
from ..report.plots import MAX_PANELS, Panel
from ..settings import Settings
from ..trading.tape import Tape, points_by_track
from ..trends.whole import segment

_MOST_LINES = 60
_KEPT = np.dtype([("points", np.int64), ("point_price", np.float64), ("point_time", np.int64)])


class Sketch:
    """Of the first timeframe."""

    def __init__(self) -> None:
        self._settings = Settings()
        self._points: dict[str, list[Tape]] = {}
        self._events: dict[str, list[Record]] = defaultdict(list)

    def attach(self, pipeline: Pipeline) -> None:
        """Points are numbered anew where the length of bars changes, so the picture then starts again."""
        if pipeline.settings.every != self._settings.every:
            self._points.clear()
            self._events.clear()
        self._settings, self._tracks = pipeline.settings, pipeline.tracks

    def follow(self, tape: Tape) -> None:
        for number, points in points_by_track(tape):
            symbol = self._tracks.numbered[number].symbol
            if symbol in self._points or len(self._points) < MAX_PANELS:
                self._points.setdefault(symbol, []).append(points[list(_KEPT.names or ())].astype(_KEPT))

    def add(self, record: Record) -> None:
        if record["symbol"] in self._points and record.get("every") in (None, self._settings.every):
            self._events[record["symbol"]].append(record)

    def panels(self, with_lines: bool, zone: tzinfo) -> list[Panel]:
        panels = []
        for symbol, parts in self._points.items():
            points = np.concatenate(parts)
            prices, start = points["point_price"].copy(), int(points["points"][0]) - 1
            times = points["point_time"].copy()
            panel = Panel(symbol, prices, times, None, self._events[symbol], self._settings.log, start, zone)
            alerts = sum(event["event"] == "trend" for event in panel.events)
            k = min(max(alerts + 1, 3), _MOST_LINES, len(prices) // self._settings.min_length)
            if with_lines and k and not panel.start:
                panel.fit = segment(np.log(prices) if panel.log else prices, k, min_length=self._settings.min_length)
                panel.title = f"{symbol}: alerts, and the {k} optimal lines"
            panels.append(panel)
        return panels
