"""One series under the alert rule: the memory behind the compiled loop, and its verdicts as events."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
from omslr_connectors.model import NO_TIME
from omslr_connectors.splits import LEAST_JUMP, NEIGHBOURS, NIGHT, ratio_of_jump

from ..compiler.loading import Kernels
from ..compiler.records import Floats, despite_interrupts
from ..engine.window import ENDLESS, POINTS_PER_CALL, Window
from ..saving import Saved
from ..settings import DEFAULT_WINDOW
from . import rule
from .bars import BarRing
from .calibration import LONGEST_WINDOW, check_rate, limits
from .events import Bend, Direction, News, Reason, Retraction, RetractionReason, Trend
from .line import Line, LineFitter
from .rescaling import Rescaling, change, change_columns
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
_JUMP_POINTS = 4  # An alert on a jump comes within so many.

LabelOf = Callable[[int], Any]


kernels = Kernels("trends.kernels.scanning")
placing_kernels = Kernels("trends.kernels.placing")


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
        span: int | None = None,
    ) -> None:
        self.rates = [check_rate(rate) for rate in rates]
        self.window = window
        self.symbol = symbol
        self.is_log = is_log
        self.every = every
        self._tag = tag
        self.trends: list[Trend | None] = [None] * len(rates)
        self.labels: dict[int, Any] = {}  # By stream index.
        self._rule_array = (rule.Rule * len(rates))()
        self.rules: list[rule.Rule] = list(self._rule_array)
        self.scan = rule.Scan(cursor=window.address, rules=self.rules[0].address, rule_count=len(rates))
        self.address = self.scan.address
        self.fitter = None if span is None else LineFitter(span)
        self.scan.is_log = bool(is_log)
        self.scan.line = self.fitter.address if self.fitter else 0
        self._path = np.zeros((0, COLUMNS))
        self._stamps = np.zeros(0, np.int64)
        self.bars: BarRing | None = None

    def keep_bars(self) -> None:
        self.bars = BarRing(max(self.window.size or 10 * DEFAULT_WINDOW, DEFAULT_WINDOW))
        self.scan.bars = self.bars.rows.ctypes.data
        self.scan.bar_count = len(self.bars.rows)

    @property
    def points(self) -> int:
        return self.window.cursor.start + self.window.cursor.count

    def make_room(self, points: int = 1) -> None:
        """For one more point at least."""
        window = self.window
        cursor = self.window.cursor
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
        rows = self.window.table.capacity
        scan = self.scan
        if rows > scan.rows:
            path = self.window.zeros((rows, COLUMNS))
            stamps = self.window.zeros(rows, np.int64)
            path[: len(self._path)] = self._path
            stamps[: len(self._stamps)] = self._stamps
            at = path.ctypes.data, stamps.ctypes.data
            # One statement with no call in it, which Ctrl-C cannot split.
            self._path, self._stamps, (scan.path, scan.stamps), scan.rows = path, stamps, at, rows

    def take(self, prices: Floats, ranges: tuple[Floats, Floats], stamp: int, label_of: LabelOf) -> list[News]:
        """Add points that all have this stamp, with their highs and lows, and return the first rule's events."""
        events = list[News]()
        at = 0
        while at < len(prices):
            if self.window.cursor.count >= self.scan.room:
                self.make_room()
            at = kernels.take_many(self.address, prices, *ranges, stamp, at, min(at + POINTS_PER_CALL, len(prices)))
            events += self.announce_all(None, label_of).get(0, ())
        return events

    @contextmanager
    def undone(self) -> Iterator[None]:
        """Whatever one more point changes is put back afterwards."""
        if self.window.cursor.count >= self.scan.room:
            self.make_room()
        records: Any = self.scan, self._rule_array, self.window.cursor, *([self.fitter.state] if self.fitter else ())
        arrays = [np.frombuffer(record, np.uint8) for record in records] + self.window.overwritten()
        arrays += [self._path, self._stamps, *([self.fitter.changing()] if self.fitter else ())]
        copies = [array.copy() for array in arrays]
        trends = list(self.trends)

        def restore() -> None:
            self.trends = trends
            for array, copy in zip(arrays, copies, strict=True):
                array[...] = copy

        try:
            yield
        finally:
            despite_interrupts(restore)

    def line(self) -> Line | None:
        return self.fitter.line(self.is_log, self._time) if self.fitter else None

    def _time(self, stamp: int, index: int, label_of: LabelOf | None = None) -> Any:
        if stamp == LABELLED:
            return label_of(index) if label_of else self.labels[index]
        return None if stamp == NO_TIME else stamp

    def _newest(self, price: float | None, label_of: LabelOf | None = None) -> tuple[Any, float]:
        """The newest point's time and price."""
        last = self.window.cursor.count - 1
        price = self._shown(float(self.window.table.prices[last])) if price is None else price
        return self._time(int(self._stamps[last]), self.points - 1, label_of), price

    def time_at(self, index: int) -> Any:
        """Of a point that is held."""
        return self._time(int(self._stamps[index - self.window.cursor.start]), index)

    def times(self) -> list[Any]:
        """Of the points held."""
        start = self.window.cursor.start
        stamps = self._stamps[: self.window.cursor.count]
        times = stamps.tolist()
        for at in np.flatnonzero(stamps <= LABELLED).tolist():
            times[at] = None if times[at] == NO_TIME else self.labels[start + at]
        return times

    def labels_needed(self) -> tuple[int, set[int]]:
        """Those from this index on, and those of earlier points that may yet become pivots."""
        first = min(self.window.cursor.start, self.points - 4)
        extremes = {mark.index for each in self.rules for mark in (each.high, each.low)}
        return first, extremes.union(self.fitter.open_starts() if self.fitter else ())

    def forget_labels(self) -> None:
        """Only once there are many to forget."""
        if len(self.labels) <= 2 * (self.window.cursor.count + (self.fitter.state.alive if self.fitter else 0)) + 32:
            return
        first, extremes = self.labels_needed()
        self.labels = {index: label for index, label in self.labels.items() if index >= first or index in extremes}

    def _shown(self, point: float) -> float:
        return math.exp(point) if self.is_log else point

    def announce(self, number: int, price: float | None = None, label_of: LabelOf | None = None) -> Trend | Retraction:
        """The event for this rule's verdict. `price` is the newest one as given, which its logarithm has rounded."""
        state = self.rules[number]
        index = self.points - 1
        time, price = self._newest(price, label_of)
        pivot = state.pivot
        if state.verdict == rule.RETRACTION:
            retraction = self._retraction(self.trends[number], time, price, "pivot")
            self.trends[number], state.verdict = None, rule.NOTHING  # Ctrl-C cannot part them.
            return retraction
        if state.direction != state.verdict:
            placing_kernels.place_trend(self.address, number, np.empty((REACH, 4)))
        trend = Trend(
            id=self.id_of(_DIRECTIONS[state.verdict]),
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
            like_split=self._recent_split(),
        )
        self.trends[number], state.verdict = trend, rule.NOTHING  # Ctrl-C cannot part them.
        return trend

    def _recent_split(self) -> float | None:
        """The ratio of one that the price has just jumped by, overnight."""
        count = self.window.cursor.count
        last = [
            self._shown(point) for point in self.window.table.prices[max(count - _JUMP_POINTS - 1, 0) : count].tolist()
        ]
        if max(last) < LEAST_JUMP * min(last):
            return None
        first = max(count - NEIGHBOURS - 1, 0)
        prices = [self._shown(point) for point in self.window.table.prices[first:count].tolist()]
        stamps = self._stamps[first:count].tolist()
        for place in range(max(len(prices) - _JUMP_POINTS, 1), len(prices)):
            is_overnight = stamps[place - 1] > LABELLED and stamps[place] - stamps[place - 1] >= NIGHT
            if is_overnight and (ratio := ratio_of_jump(prices, place)):
                return ratio
        return None

    def announce_all(self, price: float | None = None, label_of: LabelOf | None = None) -> dict[int, list[News]]:
        """The newest point's events, by the number of their rule. A bend goes to every rule."""
        brought: dict[int, list[News]] = {}
        for number, each in enumerate(self.rules):
            if each.verdict:
                brought[number] = [self.announce(number, price, label_of)]
        if self.fitter and (bends := self.announce_bend(price, label_of)):
            brought = {number: [*brought.get(number, ()), *bends] for number in range(len(self.rules))}
        return brought

    def announce_bend(self, price: float | None, label_of: LabelOf | None = None) -> list[Bend]:
        if not (self.fitter and self.fitter.state.has_bent):
            return []
        line: Any = self.fitter.line(False, partial(self._time, label_of=label_of))
        newest = (self.points - 1, *self._newest(price, label_of))
        pivot = (line.start, line.start_time)
        slopes = line.slope, float(self.fitter.starts.slope_before[self.fitter.state.leader])
        self.fitter.state.has_bent = 0
        return [Bend(self.id_of("bend"), self.symbol, *newest, *pivot, *slopes, self.every, self.is_log)]

    def id_of(self, what: str, index: int | None = None) -> str:
        """Of an event on this point, or on the newest."""
        place = f"{self.points - 1 if index is None else index}:{what}"
        return place if self.symbol is None else f"{self.symbol}{self._tag}:{place}"

    def _retraction(self, trend: Trend | None, time: Any, price: float, reason: RetractionReason) -> Retraction:
        assert trend is not None
        return Retraction(
            self.id_of("retraction"), self.symbol, self.points - 1, time, price, trend.id, reason, self.every
        )

    def adopt(self, announced: Trend, has_other_points: bool = False) -> bool:
        """Take over from another rule, whose last word was `announced`. That stands if this rule agrees.

        Where the points are numbered anew or rescaled, only its id still holds.
        """
        own = self.trends[0]
        if own is None or own.direction != announced.direction:
            return False
        self.trends[0] = replace(own, id=announced.id) if has_other_points else announced
        return True

    def withdrawal(self, price: float, reason: RetractionReason) -> Retraction:
        """Of the standing trend."""
        return self._retraction(self.trends[0], *self._newest(price), reason)

    def rescale(self, ratio: float) -> None:
        """After a split: as if every earlier price had been divided by this."""
        to = Rescaling(ratio, self.is_log)
        saved = self.saved()
        self.scan.room = 0
        self._resume(saved | {"prices": to.point(saved["prices"]), "moves": to.move(saved["moves"])})
        change(self.scan.noise, to.point, "last_price")
        change(self.scan.noise, to.move, "suspect")
        change(self.scan.noise, to.square, "typical_square", "fine", "coarse")
        change(self.scan.swing, to.point, "prices", "floor", "ceiling")
        change(self.scan.swing, to.move, "single_moves", "largest_move")
        change(self.scan.swing, to.square, "variance", "lately")
        for each in self.rules:
            change(each, to.move, "slope", "new_slope")
            for mark in each.pivot, each.high, each.low:
                change(mark, to.point, "price")
        self.trends = [trend and to.trend(trend) for trend in self.trends]
        if self.fitter:
            self.fitter.rescale(to)
        if self.bars:
            change_columns(self.bars.rows, to.price, "open", "high", "low", "close")
            change_columns(self.bars.rows, to.volume, "volume")

    def saved(self) -> Saved:
        """Everything that later events depend on, by name. Later points change none of its arrays."""
        count = self.window.cursor.count
        only_grows = self.window.size is None and self.scan.noise.moves > 0
        moves = self._path[:count, MOVE]
        stamps = self._stamps[:count]
        return {
            "rule_version": rule.VERSION,
            "start": self.window.cursor.start,
            "prices": self.window.held(),
            "moves": moves if only_grows else moves.copy(),
            "stamps": stamps if only_grows else stamps.copy(),
            "swing": self.scan.swing.saved(),
            "noise": self.scan.noise.saved(),
            "rules": [each.saved() for each in self.rules],
            "line": self.fitter and self.fitter.saved(),
            "bars": self.bars and self.bars.saved(self.points),
            "trends": [trend and asdict(trend) for trend in self.trends],
        }

    def load(self, saved: Saved) -> None:
        """What another version of the rule saved is worked out again from the points held, in silence."""
        self.scan.room = 0
        if saved["rule_version"] in (rule.VERSION, rule.SAME_STATE.get(rule.VERSION, rule.VERSION)):
            self._resume(saved)
        else:
            self._rebuild(saved)
        if self.fitter and saved.get("line"):
            self.fitter.load(saved["line"])
        if self.bars:
            self.bars.load(saved.get("bars"), self.points)

    def _resume(self, saved: Saved) -> None:
        count = len(saved["prices"])
        self.window.load(saved["start"], saved["prices"])
        self._fit_table()
        self._path[:count, MOVE] = saved["moves"]
        self._stamps[:count] = saved["stamps"]
        kernels.restart_totals(self._path, count)
        self.scan.noise.load(saved["noise"])
        self.scan.swing.load(saved["swing"])
        for each, state in zip(self.rules, saved["rules"], strict=True):
            each.load(state)
        self.trends = [trend and Trend(**trend) for trend in saved["trends"]]

    def _rebuild(self, saved: Saved) -> None:
        self.window.load(saved["start"], np.zeros(0))
        self.scan.swing.points = saved["start"]
        if self.fitter:
            self.fitter.state.first = self.fitter.state.points = saved["start"]
        for price, stamp in zip(saved["prices"].tolist(), saved["stamps"].tolist(), strict=True):
            while kernels.take_point(self.address, price, stamp) == NO_ROOM:
                self.make_room()
            self.announce_all()
