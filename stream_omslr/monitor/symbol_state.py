"""One symbol's state in a monitor."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from omslr_connectors.model import NO_TIME, Status
from omslr_connectors.splits import Split

from ..conditions.tracker import Tracker
from ..engine.results import Segmentation
from ..report import Record
from ..report.records import segmentation_record
from ..saving import Saved
from ..settings import Settings
from ..trends.detector import DetectorView
from ..trends.rescaling import Rescaling, change
from ..trends.scanner import Scanner
from .admission import MOST_HELD_BARS, Clock
from .finals import Finals
from .repeats import SeenIds

_ARRAYS = {"prices": "<f8", "moves": "<f8", "stamps": "<i8"}
_NOT_SAVED = ("tally", "scan", "number", "interval", "grain", "tick")


class Parts(NamedTuple):
    """What the settings decide of a symbol's state."""

    scanner: Scanner
    finals: Finals | None
    tracker: Tracker | None


class TakenSplit(NamedTuple):
    time: int
    ratio: float
    points: int  # So many had been made before it.


class SymbolState:
    """All that one timeframe knows of one symbol: its clock and bar, the ids seen, its table and its trend."""

    __slots__ = ("address", "clock", "detector", "finals", "ids", "last_id", "scanner", "splits", "symbol", "tracker")

    def __init__(self, symbol: str, clock: Clock, parts: Parts) -> None:
        self.symbol = symbol
        self.clock = clock
        self.address = clock.address
        self.ids = SeenIds()
        self.detector = DetectorView(parts.scanner, 0)
        self.use(parts)
        self.last_id: int | None = None  # Where the feed numbers its trades without holes.
        self.splits: tuple[TakenSplit, ...] = ()
        clock.time = clock.point_time = clock.late_time = NO_TIME
        clock.covered_until = clock.closed_until = clock.counted_until = NO_TIME

    def use(self, parts: Parts) -> None:
        self.scanner = parts.scanner
        self.finals = parts.finals
        self.clock.scan = parts.scanner.address
        self.detector.follow(parts.scanner)
        self._point_to(parts.tracker)

    def _point_to(self, tracker: Tracker | None) -> None:
        self.scanner.scan.tracker = tracker.state.address if tracker else 0
        self.tracker = tracker

    def track(self, tracker: Tracker | None, saved: Saved | None) -> None:
        """Go on with a new tracker, from what this or another one has saved."""
        self._point_to(tracker)
        if tracker:
            tracker.load(saved or {}, self.scanner)

    def load_conditions(self, saved: Saved | None) -> None:
        if self.tracker:
            self.track(Tracker(self.tracker.program, self.tracker.alerts), saved)

    def saved_conditions(self) -> Saved | None:
        return self.tracker.saved() if self.tracker else None

    @property
    def time(self) -> int | None:
        return None if self.clock.time == NO_TIME else self.clock.time

    @property
    def bar_end(self) -> int | None:
        """Of the unfinished bar, if there is one."""
        return self.clock.bar_end if self.clock.bar.is_open else None

    def gap_before(self, tick_id: Any, id_span: int, time: int | None) -> Status | None:
        """Note a tick's ids, and report any that were skipped."""
        if type(tick_id) is not int:
            return None
        last = tick_id if self.last_id is None else self.last_id
        self.last_id = max(last, tick_id)
        missing = tick_id - id_span - last
        return Status("gap", self.symbol, f"{missing:,} trades missing after id {last}", time) if missing > 0 else None

    def awaits(self, split: Split) -> bool:
        """Whether it has prices from before the split, and none from after."""
        is_taken = bool(self.splits) and split.time <= self.splits[-1].time
        return not is_taken and NO_TIME < max(self.clock.time, self.clock.counted_until) < split.time

    def take_split(self, split: Split) -> None:
        to = Rescaling(split.ratio)
        change(self.clock, to.price, "price")
        for bar in self.clock.bar, self.clock.point:
            change(bar, to.price, "open", "high", "low", "close")
            change(bar, to.volume, "volume")
        for part in self.scanner, self.finals, self.tracker:
            if part:
                part.rescale(split.ratio)
        self.splits += (TakenSplit(*split, self.clock.points),)

    def segments(self, k: int | None) -> list[Record]:
        """The segmentation, with as many of the k segments as fit; nothing if even one does not."""
        detector = self.detector
        feasible = self.scanner.window.feasible
        if not feasible:
            return []
        return [self.record_of(detector.segmentation(k and min(k, feasible)))]

    def record_of(self, fit: Segmentation) -> Record:
        record = segmentation_record(self.symbol, fit, self.detector.times, self.scanner.is_log)
        return record | {"every": self.scanner.every}

    def saved(self) -> Saved:
        scanner = self.scanner.saved()
        return {
            "symbol": self.symbol,
            "last_id": self.last_id,
            "clock": {name: value for name, value in self.clock.saved().items() if name not in _NOT_SAVED},
            "ids": self.ids.saved(),
            "splits": list(map(list, self.splits)),
            "finals": self.finals and self.finals.saved(),
            "conditions": self.saved_conditions(),
            "scanner": scanner | {name: scanner[name].astype(kind).tobytes() for name, kind in _ARRAYS.items()},
        }

    def load(self, saved: Saved) -> None:
        self.last_id = saved["last_id"]
        scanner = saved["scanner"]
        self.clock.load(saved["clock"])
        self.ids.load(saved["ids"])
        self.splits = tuple(TakenSplit(*each) for each in saved.get("splits", ()))
        if self.finals and saved.get("finals"):
            self.finals.load(saved["finals"])
        arrays = {name: np.frombuffer(scanner[name], kind) for name, kind in _ARRAYS.items()}
        self.scanner.load(_after_last_void(scanner | arrays))
        self.load_conditions(saved.get("conditions"))
        if self.scanner.is_log and self.clock.bar.close <= 0:
            self.clock.bar.is_open = 0  # It was opened before logarithms were asked for, and has none.
        if self.scanner.is_log and self.clock.point.close <= 0 and not self.clock.bar.is_open:
            self.clock.held = MOST_HELD_BARS  # Nor can that price be held.


def _after_last_void(scanner: Saved) -> Saved:
    """Without the points up to the last that is no number. Format 4 could store the logarithm of a negative bar."""
    voids = np.flatnonzero(~np.isfinite(scanner["prices"]))
    if not len(voids):
        return scanner
    first = int(voids[-1]) + 1
    rest = {name: scanner[name][first:] for name in _ARRAYS}
    return scanner | rest | {"rule_version": None, "start": scanner["start"] + first, "line": None}


def converted(saved: Saved, then: Settings, now: Settings) -> Saved:
    """A saved symbol, for a state with other settings to load. That works its detector out from the points held."""
    if then == now:
        return saved
    scanner = saved["scanner"]
    points = np.frombuffer(scanner["prices"], "<f8")
    stamps = np.frombuffer(scanner["stamps"], "<i8")
    first = 0
    if now.log and not then.log:
        first = int(np.flatnonzero(points <= 0).max(initial=-1)) + 1
        points = np.log(points[first:])
    elif then.log and not now.log:
        points = np.exp(points)
    scanner = scanner | {"rule_version": None, "start": scanner["start"] + first}
    scanner |= {"prices": points.astype("<f8").tobytes(), "stamps": stamps[first:].tobytes()}
    if (then.span, then.log) != (now.span, now.log):
        scanner["line"] = None
    is_cut_alike = (then.penalty, then.min_length, then.log) == (now.penalty, now.min_length, now.log)
    return saved | {"scanner": scanner, "finals": saved.get("finals") if is_cut_alike else None}


def with_splits(saved: Saved, splits: Sequence[Split], settings: Settings) -> Saved:
    """A saved symbol, as if these had been its splits. Where they were not, it is worked out from the points held."""
    scanner = saved["scanner"]
    stamps = np.frombuffer(scanner["stamps"], "<i8") - bool(settings.interval)  # A bar's stamp is its end.
    taken = [TakenSplit(*each) for each in saved.get("splits", ())]
    passed = [each for each in splits if saved["clock"]["first_time"] < each.time <= saved["clock"]["time"]]
    if passed == [each[:2] for each in taken]:
        return saved
    points = np.frombuffer(scanner["prices"], "<f8").copy()
    for time, ratio in [*((each.time, 1 / each.ratio) for each in taken), *passed]:
        points[stamps < time] = Rescaling(ratio, settings.log).point(points[stamps < time])
    scanner = scanner | {"prices": points.astype("<f8").tobytes(), "rule_version": None, "line": None, "bars": None}
    now = [[*each, scanner["start"] + int((stamps < each.time).sum())] for each in passed]
    return saved | {"scanner": scanner, "splits": now, "finals": None, "conditions": None}
