"""Trend alerts for one series."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from omslr_connectors.model import LATEST, NO_TIME

from ..compiler.records import despite_interrupts
from ..engine.checks import MAX_PRICE, as_price, as_prices, one_series, refuse_masked
from ..engine.results import Segmentation
from ..engine.streaming import EngineView, StreamingOMSLR
from ..engine.window import Window
from ..errors import UsageError
from ..settings import DEFAULT_WINDOW
from .choose import choose_k
from .events import Retraction, Trend
from .rule import NO_ROOM
from .scanner import LABELLED, Scanner, kernels


class TrendDetector:
    """Says when the trend of a series changes, in bounded memory.

    The table's last segments are proposals, and a test under the measured noise accepts one. `false_alarms` is the
    number of up or down alerts per 1,000 points that a driftless random walk would raise. The other arguments are
    the engine's; `symbol` goes into the events and their ids. Slopes are in price units a point.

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
    ) -> None:
        self._read(Scanner([false_alarms], Window(max_segments, min_length, window), symbol), 0)

    def _read(self, scanner: Scanner, rule: int) -> None:
        self._scanner, self._rule, self._lock = scanner, rule, scanner.window.lock
        self._engine = EngineView(scanner.window)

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

    def segmentation(self) -> Segmentation:
        """The points held, cut into an automatically chosen number of segments."""
        with self._lock:
            return self._engine.segmentation(choose_k(self._scanner.window))

    def update(self, price: float, time: Any = None) -> list[Trend | Retraction]:
        """Add one point and return the events it brings, nearly always none. `time` is only passed on to them."""
        if type(price) is not float or not -MAX_PRICE <= price <= MAX_PRICE:
            price = as_price(price)
        scanner = self._scanner
        with self._lock:
            if time is None:
                stamp = NO_TIME
            elif type(time) is int and LABELLED < time <= LATEST:
                stamp = time
            else:
                cursor = scanner.window.cursor
                stamp, scanner.labels[cursor.start + cursor.count] = LABELLED, time
                if len(scanner.labels) > 2 * cursor.count + 16:
                    scanner.forget_labels()
            try:
                while (verdicts := kernels.take_point(scanner.address, price, stamp)) == NO_ROOM:
                    scanner.make_room()
                return [scanner.announce(0)] if verdicts else []
            except BaseException:
                despite_interrupts(scanner.announce_all)
                raise

    def extend(self, prices: Iterable[float], times: Iterable[Any] | None = None) -> list[Trend | Retraction]:
        """Add many points, with the events of `update` in a loop. If one is bad, none is added.

        Without `times`, a pandas object's DatetimeIndex gives them.
        """
        values, scanner = as_prices(prices := one_series(prices)), self._scanner
        if times is None and hasattr(index := getattr(prices, "index", None), "tz"):
            times = index
        labels = None if times is None else _by_position(times, len(values))
        with self._lock:
            first, before = scanner.points, scanner.saved()

            def label_of(index: int) -> Any:
                return scanner.labels[index] if labels is None or index < first else labels[index - first]

            try:
                events = scanner.take(values, NO_TIME if labels is None else LABELLED, label_of)
                if labels is not None:
                    held_from, extremes = scanner.labels_needed()
                    held_from = max(held_from, first)
                    scanner.labels.update(
                        (index, labels[index - first]) for index in extremes if index >= first and values.size
                    )
                    scanner.labels.update(enumerate(labels[held_from - first :], held_from))
            except BaseException:
                despite_interrupts(lambda: scanner.load(before))
                raise
            if len(scanner.labels) > 2 * len(self._engine):
                scanner.forget_labels()
            return events

    def __reduce__(self) -> tuple[Any, ...]:
        return TrendDetector, (), self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        scanner, one = self._scanner, slice(self._rule, self._rule + 1)
        with self._lock:
            saved = scanner.saved()
            return saved | {
                "shape": scanner.window.shape,
                "false_alarms": scanner.rates[self._rule],
                "symbol": scanner.symbol,
                "is_log": scanner.is_log,
                "labels": dict(scanner.labels),
                "rules": saved["rules"][one],
                "trends": saved["trends"][one],
            }

    def __setstate__(self, saved: dict[str, Any]) -> None:
        if "rule_version" not in saved:
            from ..state.legacy.detector_1 import detector_by_name

            saved = detector_by_name(saved)
        scanner = Scanner([saved["false_alarms"]], Window(*saved["shape"]), saved["symbol"], saved["is_log"])
        scanner.labels = dict(saved["labels"])
        scanner.load(saved)
        scanner.adopt(saved["trends"][0] and Trend(**saved["trends"][0]))
        self._read(scanner, 0)


class DetectorView(TrendDetector):
    """Reads one rule of a scanner that something else adds to."""

    def __init__(self, scanner: Scanner, rule: int) -> None:
        self._read(scanner, rule)

    def update(self, price: float, time: Any = None) -> list[Trend | Retraction]:
        return self.extend([price])

    def extend(self, prices: Iterable[float], times: Iterable[Any] | None = None) -> list[Trend | Retraction]:
        raise UsageError(
            "this detector belongs to the run, which adds its points; add yours to a copy.deepcopy() of it"
        )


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
