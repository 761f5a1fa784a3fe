"""One series under the alert rule: the memory behind the compiled loop, and its verdicts as events."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from omslr_connectors.model import NO_TIME

from ..compiler.loading import Kernels
from ..compiler.records import Floats
from ..engine.window import ENDLESS, POINTS_PER_CALL, Window
from ..settings import DEFAULT_WINDOW
from . import rule
from .calibration import LONGEST_WINDOW, check_rate, limits
from .events import Direction, Reason, Retraction, RetractionReason, Trend
from .rule import COLUMNS, MOVE, NO_ROOM, REACH

LABELLED = NO_TIME + 1  # The stamp of a point whose time is some other object, kept in `labels`.
_DIRECTIONS: dict[int, Direction] = {rule.UP: "up", rule.DOWN: "down", rule.FLAT: "flat"}
_REASONS: dict[int, Reason] = {
    rule.BY_SLOPE: "slope",
    rule.BY_REVERSAL: "reversal",
    rule.BY_GAP: "gap",
    rule.BY_LEVEL: "level",
}
_THRESHOLD_POINTS = 128


kernels, placing_kernels = Kernels("trends.kernels.scanning"), Kernels("trends.kernels.placing")


class Scanner:
    """A window of points, judged at each of several false-alarm `rates`, which share the table and the noise.

    A kernel takes a point and leaves each rule's verdict; `announce` must then make that an event before the next
    point. With `is_log`, the points are logarithms and the events show prices.
    """

    def __init__(
        self,
        rates: Sequence[float],
        window: Window,
        symbol: str | None,
        is_log: bool = False,
        every: str | None = None,
        tag: str = "",
    ) -> None:
        self.rates = [check_rate(rate) for rate in rates]
        self.window, self.symbol, self.is_log = window, symbol, is_log
        self.every, self._tag = every, tag
        self.trends: list[Trend | None] = [None] * len(rates)
        self.labels: dict[int, Any] = {}  # By stream index.
        self._rule_array = (rule.Rule * len(rates))()
        self.rules: list[rule.Rule] = list(self._rule_array)
        self.scan = rule.Scan(cursor=window.address, rules=self.rules[0].address, rule_count=len(rates))
        self.address = self.scan.address
        self._path, self._stamps = np.zeros((0, COLUMNS)), np.zeros(0, np.int64)

    @property
    def points(self) -> int:
        return self.window.cursor.start + self.window.cursor.count

    def make_room(self, points: int = 1) -> None:
        """For one more point at least."""
        window, cursor = self.window, self.window.cursor
        window.reserve(points)
        self._fit_table()
        # While a large window fills, the table is as fine as a smaller one's, and calls for its threshold.
        valid_until = (cursor.count // _THRESHOLD_POINTS + 1) * _THRESHOLD_POINTS
        final = min(window.size or LONGEST_WINDOW, LONGEST_WINDOW)
        like = final if cursor.start else min(max(1.5 * valid_until, DEFAULT_WINDOW), final)
        for each, rate in zip(self.rules, self.rates, strict=True):
            each.load(limits(rate, window.max_segments, like))
        self.scan.room = min(cursor.room, ENDLESS if like == final else valid_until)

    def _fit_table(self) -> None:
        rows, scan = self.window.table.capacity, self.scan
        if rows > scan.rows:
            path, stamps = np.zeros((rows, COLUMNS)), np.zeros(rows, np.int64)
            path[: len(self._path)], stamps[: len(self._stamps)] = self._path, self._stamps
            at = path.ctypes.data, stamps.ctypes.data
            # One statement with no call in it, which Ctrl-C cannot split.
            self._path, self._stamps, (scan.path, scan.stamps), scan.rows = path, stamps, at, rows

    def take(self, prices: Floats, stamp: int, label_of: Callable[[int], Any]) -> list[Trend | Retraction]:
        """Add points that all have this stamp, and return the first rule's events."""
        events, at = [], 0
        while at < len(prices):
            if self.window.cursor.count >= self.scan.room:
                self.make_room()
            at = kernels.take_many(self.address, prices, stamp, at, min(at + POINTS_PER_CALL, len(prices)))
            for number, each in enumerate(self.rules):
                if each.verdict:
                    event = self.announce(number, label_of=label_of)
                    if number == 0:
                        events.append(event)
        return events

    def _time(self, stamp: int, index: int, label_of: Callable[[int], Any] | None = None) -> Any:
        return (
            None if stamp == NO_TIME else (label_of or self.labels.__getitem__)(index) if stamp == LABELLED else stamp
        )

    def _newest(self, price: float | None, label_of: Callable[[int], Any] | None = None) -> tuple[Any, float]:
        """The newest point's time and price."""
        last = self.window.cursor.count - 1
        price = self._shown(float(self.window.table.prices[last])) if price is None else price
        return self._time(int(self._stamps[last]), self.points - 1, label_of), price

    def times(self) -> list[Any]:
        """Of the points held."""
        start, stamps = self.window.cursor.start, self._stamps[: self.window.cursor.count]
        times = stamps.tolist()
        for at in np.flatnonzero(stamps <= LABELLED).tolist():
            times[at] = None if times[at] == NO_TIME else self.labels[start + at]
        return times

    def labels_needed(self) -> tuple[int, list[int]]:
        """Those from this index on, and those of the extremes, which may yet become pivots."""
        first = min(self.window.cursor.start, self.points - 4)
        return first, [mark.index for each in self.rules for mark in (each.high, each.low)]

    def forget_labels(self) -> None:
        first, extremes = self.labels_needed()
        self.labels = {index: label for index, label in self.labels.items() if index >= first or index in extremes}

    def _shown(self, point: float) -> float:
        return math.exp(point) if self.is_log else point

    def announce(
        self, number: int, price: float | None = None, label_of: Callable[[int], Any] | None = None
    ) -> Trend | Retraction:
        """The event for this rule's verdict. `price` is the newest one as given, which its logarithm has rounded."""
        state, index, (time, price) = self.rules[number], self.points - 1, self._newest(price, label_of)
        pivot = state.pivot
        if state.verdict == rule.RETRACTION:
            retraction = self._retraction(self.trends[number], time, price, "pivot")
            self.trends[number], state.verdict = None, rule.NOTHING
            return retraction
        if state.direction != state.verdict:
            placing_kernels.place_trend(self.address, number, np.empty((REACH, 4)))
        trend = Trend(
            id=self._id(_DIRECTIONS[state.verdict]),
            symbol=self.symbol,
            direction=_DIRECTIONS[state.verdict],
            index=index,
            time=time,
            price=price,
            pivot_index=pivot.index,
            pivot_time=self._time(pivot.stamp, pivot.index, label_of),
            pivot_price=self._shown(pivot.price),
            slope=state.slope,
            strength=state.strength,
            k=state.segments,
            reason=_REASONS[state.reason],
            every=self.every,
        )
        self.trends[number], state.verdict = trend, rule.NOTHING
        return trend

    def announce_all(self, price: float | None = None) -> dict[int, list[Trend | Retraction]]:
        """The events of the rules that have a verdict, by their numbers."""
        brought = {}
        for number, each in enumerate(self.rules):
            if each.verdict:
                brought[number] = [self.announce(number, price)]
        return brought

    def _id(self, what: str) -> str:
        return (
            f"{self.points - 1}:{what}" if self.symbol is None else f"{self.symbol}{self._tag}:{self.points - 1}:{what}"
        )

    def _retraction(self, trend: Trend | None, time: Any, price: float, reason: RetractionReason) -> Retraction:
        assert trend is not None
        return Retraction(
            self._id("retraction"), self.symbol, self.points - 1, time, price, trend.id, reason, self.every
        )

    def adopt(self, announced: Trend | None) -> bool:
        """Take over from another rule, whose last word was `announced`. That stands if this rule agrees."""
        own = self.trends[0]
        if agrees := bool(own and announced and own.direction == announced.direction):
            self.trends[0] = announced
        return agrees

    def withdrawal(self, price: float, reason: RetractionReason) -> Retraction:
        """Of the standing trend."""
        return self._retraction(self.trends[0], *self._newest(price), reason)

    def saved(self) -> dict[str, Any]:
        """Everything that later events depend on, by name. Later points change none of its arrays."""
        count = self.window.cursor.count
        only_grows = self.window.size is None and self.scan.noise.moves > 0
        moves, stamps = self._path[:count, MOVE], self._stamps[:count]
        return {
            "rule_version": rule.VERSION,
            "start": self.window.cursor.start,
            "prices": self.window.held(),
            "moves": moves if only_grows else moves.copy(),
            "stamps": stamps if only_grows else stamps.copy(),
            "swing": self.scan.swing.saved(),
            "noise": self.scan.noise.saved(),
            "rules": [each.saved() for each in self.rules],
            "trends": [trend and asdict(trend) for trend in self.trends],
        }

    def load(self, saved: dict[str, Any]) -> None:
        """What another version of the rule saved is worked out again from the points held, in silence."""
        self.scan.room = 0
        if saved["rule_version"] != rule.VERSION:
            return self._rebuild(saved)
        count = len(saved["prices"])
        self.window.load(saved["start"], saved["prices"])
        self._fit_table()
        self._path[:count, MOVE], self._stamps[:count] = saved["moves"], saved["stamps"]
        kernels.restart_totals(self._path, count)
        self.scan.noise.load(saved["noise"])
        self.scan.swing.load(saved["swing"])
        for each, state in zip(self.rules, saved["rules"], strict=True):
            each.load(state)
        self.trends = [trend and Trend(**trend) for trend in saved["trends"]]
        return None

    def _rebuild(self, saved: dict[str, Any]) -> None:
        self.window.load(saved["start"], np.zeros(0))
        self.scan.swing.points = saved["start"]
        for price, stamp in zip(saved["prices"].tolist(), saved["stamps"].tolist(), strict=True):
            while kernels.take_point(self.address, price, stamp) == NO_ROOM:
                self.make_room()
            self.announce_all()
