"""Trend alerts for one series."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from omslr_connectors.model import LATEST, NO_TIME

from ..compiler.records import despite_interrupts
from ..engine.checks import MAX_PRICE, as_price, as_prices, refuse_masked, with_ranges
from ..engine.results import Segmentation
from ..engine.streaming import EngineView, StreamingOMSLR
from ..engine.window import Window
from ..errors import UsageError
from ..saving import Saved
from ..settings import DEFAULT_WINDOW
from .bars import Bars
from .choose import choose_k
from .events import News, Trend
from .line import Line
from .rule import NO_ROOM
from .scanner import LABELLED, Scanner, kernels


class Peek(NamedTuple):
    events: list[News]
    line: Line | None


class TrendDetector:
    """Says when the trend of a series changes, in bounded memory.

    The table's last segments are proposals, and a test under the measured noise accepts one. `false_alarms` is the
    number of up or down alerts per 1,000 points that a driftless random walk would raise. The other arguments are
    the engine's; `symbol` goes into the events and their ids. Slopes are in price units a point. With a `span`,
    in points, it also keeps the current `line`, and gives a `Bend` when that changes.

    A point costs little more than it does the engine. A call that is interrupted adds all of its points or none, and
    threads take turns.

    >>> detector = TrendDetector(false_alarms=2.0)
    >>> events = detector.extend([100 + abs(point - 60) for point in range(120)])
    >>> [(event.direction, event.pivot_index) for event in events]
    [('down', 0), ('up', 60)]
    >>> detector.update(160.0)
    []
    """

    def __init__(
        self,
        false_alarms: float = 2.0,
        *,
        max_segments: int = 10,
        min_length: int = 2,
        window: int | None = DEFAULT_WINDOW,
        symbol: str | None = None,
        span: int | None = None,
    ) -> None:
        self._read(Scanner([false_alarms], Window(max_segments, min_length, window), symbol, span=span), 0)

    def _read(self, scanner: Scanner, rule: int) -> None:
        self._scanner = scanner
        self._rule = rule
        self._lock = scanner.window.lock
        self._engine = EngineView(scanner.window)

    def __repr__(self) -> str:
        scanner = self._scanner
        symbol = "" if scanner.symbol is None else f" symbol={scanner.symbol!r}"
        trend = f"{self.trend.direction} since point {self.trend.pivot_index}" if self.trend else "none"
        return (
            f"<TrendDetector{symbol} false_alarms={scanner.rates[self._rule]:g} points={scanner.points} trend={trend}>"
        )

    @property
    def engine(self) -> StreamingOMSLR:
        """The engine, for reading."""
        return self._engine

    @property
    def times(self) -> list[Any]:
        """The `time` given with each point that the engine holds."""
        with self._lock:
            return self._scanner.times()

    @property
    def trend(self) -> Trend | None:
        """The latest trend, unless it was retracted."""
        return self._scanner.trends[self._rule]

    @property
    def line(self) -> Line | None:
        """The current line. It is None without a `span`, and for the first eleven points."""
        with self._lock:
            return self._scanner.line()

    def segmentation(self, k: int | None = None) -> Segmentation:
        """The best partition of the points held; k is chosen if not given."""
        with self._lock:
            return self._engine.segmentation(choose_k(self._scanner.window) if k is None else k)

    def update(self, price: float, time: Any = None, high: float | None = None, low: float | None = None) -> list[News]:
        """Add one point and return the events it brings, nearly always none. `time` is only passed on to them.

        With a bar's `high` and `low`, a gap is told on its own bar.
        """
        if type(price) is not float or not -MAX_PRICE <= price <= MAX_PRICE:
            price = as_price(price)
        scanner = self._scanner
        with self._lock:
            if time is None:
                stamp = NO_TIME
            elif type(time) is int and LABELLED < time <= LATEST:
                stamp = time
            else:
                stamp = LABELLED
                scanner.labels[scanner.points] = time
                if len(scanner.labels) > 2 * scanner.window.cursor.count:
                    scanner.forget_labels()
            try:
                if high is None is low:
                    while (verdicts := kernels.take_point(scanner.address, price, stamp)) == NO_ROOM:
                        scanner.make_room()
                else:
                    bar = _range_of(price, high, low)
                    while (verdicts := kernels.take_bar(scanner.address, price, stamp, *bar)) == NO_ROOM:
                        scanner.make_room()
                return scanner.announce_all().get(self._rule, []) if verdicts else []
            except BaseException:
                despite_interrupts(scanner.announce_all)
                raise

    def peek(self, price: float, time: Any = None, high: float | None = None, low: float | None = None) -> Peek:
        """The `events` and the `line` that `update` would give, for a bar that is still forming. Nothing changes."""
        scanner = self._scanner
        point = [price, high, low]
        if scanner.is_log:
            if any(as_price(each) <= 0 for each in point if each is not None):
                raise UsageError("a price that is not above 0 has no logarithm; peek at another")
            point = [None if each is None else math.log(each) for each in point]
        with self._lock, scanner.undone():
            return Peek(TrendDetector.update(self, point[0], time, *point[1:]), scanner.line())  # type: ignore[arg-type]

    def extend(self, prices: Iterable[float], times: Iterable[Any] | None = None) -> list[News]:
        """Add many points, with the events of `update` in a loop. If one is bad, none is added.

        Without `times`, a pandas object's DatetimeIndex gives them. A DataFrame of bars gives highs and lows too.
        """
        prices, *ranges = with_ranges(prices)
        values = as_prices(prices)
        scanner = self._scanner
        highs, lows = ranges or (values, values)
        if times is None and hasattr(index := getattr(prices, "index", None), "tz"):
            times = index
        labels = None if times is None else _by_position(times, len(values))
        with self._lock:
            first = scanner.points
            before = scanner.saved()

            def label_of(index: int) -> Any:
                return scanner.labels[index] if labels is None or index < first else labels[index - first]

            try:
                events = scanner.take(values, (highs, lows), NO_TIME if labels is None else LABELLED, label_of)
                if labels is not None:
                    held_from, pivots = scanner.labels_needed()
                    held_from = max(held_from, first)
                    scanner.labels.update((at, labels[at - first]) for at in pivots if first <= at < held_from)
                    scanner.labels.update(enumerate(labels[held_from - first :], held_from))
            except BaseException:
                despite_interrupts(lambda: scanner.load(before))
                raise
            scanner.forget_labels()
            return events

    def __reduce__(self) -> tuple[Any, ...]:
        return TrendDetector, (), self.__getstate__()

    def __getstate__(self) -> Saved:
        scanner = self._scanner
        one = slice(self._rule, self._rule + 1)
        with self._lock:
            saved = scanner.saved()
            return saved | {
                "shape": scanner.window.shape,
                "false_alarms": scanner.rates[self._rule],
                "symbol": scanner.symbol,
                "is_log": scanner.is_log,
                "span": scanner.fitter and scanner.fitter.span,
                "labels": dict(scanner.labels),
                "rules": saved["rules"][one],
                "trends": saved["trends"][one],
            }

    def __setstate__(self, saved: Saved) -> None:
        if "rule_version" not in saved:
            from ..state.legacy.detector_1 import detector_by_name

            saved = detector_by_name(saved)
        scanner = Scanner(
            [saved["false_alarms"]], Window(*saved["shape"]), saved["symbol"], saved["is_log"], span=saved.get("span")
        )
        scanner.labels = dict(saved["labels"])
        scanner.load(saved)
        scanner.adopt(saved["trends"][0] and Trend(**saved["trends"][0]))
        self._read(scanner, 0)


class DetectorView(TrendDetector):
    """Reads one rule of a scanner that something else adds to."""

    def __init__(self, scanner: Scanner, rule: int) -> None:
        self._read(scanner, rule)

    def follow(self, scanner: Scanner) -> None:
        """Read another from now on. This object and its engine stay, since a strategy may hold them."""
        self._scanner = scanner
        self._lock = scanner.window.lock
        self._engine.follow(scanner.window)

    def bars(self, count: int) -> Bars:
        if (ring := self._scanner.bars) is None:
            raise UsageError("bars are kept only for a strategy of your own")
        return ring.last(self._scanner.points, count)

    def update(self, price: float, time: Any = None, high: float | None = None, low: float | None = None) -> list[News]:
        return self.extend([price])

    def extend(self, prices: Iterable[float], times: Iterable[Any] | None = None) -> list[News]:
        raise UsageError(
            "this detector belongs to the run, which adds its points; add yours to a copy.deepcopy() of it"
        )


class LateView(DetectorView):
    """Of a scanner that is brought up to date only when it is read."""

    def __init__(self, view: DetectorView, catch_up: Callable[[], Any]) -> None:
        self._view = view
        self._catch_up = catch_up
        self._rule = view._rule
        self._engine = _LateEngine(lambda: self._scanner.window)

    @property
    def _scanner(self) -> Scanner:  # type: ignore[override]
        self._catch_up()
        return self._view._scanner

    @property
    def _lock(self) -> Any:  # type: ignore[override]
        return self._scanner.window.lock


class _LateEngine(EngineView):
    def __init__(self, window: Callable[[], Window]) -> None:
        self._window = window

    @property
    def _held(self) -> Window:  # type: ignore[override]
        return self._window()


def _range_of(price: float, high: Any, low: Any) -> tuple[float, float]:
    if high is None or low is None:
        raise UsageError("a bar's range needs both high and low; give both, or neither")
    return max(as_price(high, "a high"), price), min(as_price(low, "a low"), price)


def _by_position(times: Any, count: int) -> Sequence[Any]:
    """Arrays and indexes are kept as they are, since making an object of each time would cost more than the rule."""
    if isinstance(times, str | bytes | Mapping) or not isinstance(times, Iterable):
        raise UsageError(f"times must be a sequence with one for each price, not {type(times).__name__}")
    refuse_masked("times", times)
    kept: Any = getattr(times, "array", times if isinstance(times, list | tuple | np.ndarray) else None)
    kept = list(times) if kept is None else kept
    if len(kept) != count:
        raise UsageError(f"there are {count:,} prices and {len(kept):,} times; give one time for each price")
    return kept
