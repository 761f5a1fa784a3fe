"""The one path of a tick: admit, bars, table and rule, trader."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Protocol, get_args

import numpy as np
from numpy.typing import NDArray
from omslr_connectors.batch import Batch

from ..engine.jit import on_first_use
from ..settings import DEFAULT_MAX_SYMBOLS, Settings
from ..trading.strategy import StrategyError
from ..trading.tape import AFTER_STALE, LIVE, ROW, WARM_UP, Tape
from ..trading.trader import POINT_FIELDS, PaperTrader
from ..trends import scanner
from ..trends.events import Retraction, Trend
from .events import Event
from .lane import Lane
from .points import scan_tape
from .track import Track
from .tracks import Tracks

_RANKS = {kind: rank for rank, kind in enumerate(get_args(Event))}
_SYMBOLS_IN_CACHE = 4
Script = Mapping[int, Sequence[Event]]


class _Kernels:
    scan_tape = on_first_use(scan_tape, np.zeros(2, ROW), 0, False, 0, False, nogil=True)


kernels = _Kernels()


class Observer(Protocol):
    """Is shown each symbol on every `every`-th point, and whenever its window is full."""

    every: int

    def expect(self, tape: Tape) -> None:
        """These ticks come next."""

    def look(self, track: Track) -> None: ...


@dataclass
class Outcome:
    """What came of a batch. `events` are in order, each with its row of `accepted`; history brings none.

    After a `failure` of the strategy nothing more is accepted, and the pipeline is of no further use.
    """

    offered: Batch
    kept: NDArray[np.int64]  # The rows offered that were accepted.
    tape: Tape
    events: list[tuple[int, Event]]
    failure: StrategyError | None

    @property
    def accepted(self) -> Batch:
        return self.offered if len(self.kept) == len(self.offered) else self.offered[self.kept]


class Pipeline:
    """Batches of ticks in, events out. A replay, a backtest, a warm-up, a recovery and a live run all call `offer`.

    Kernels admit the whole batch and make its bars, and then run the table and the rule, returning only where Python
    has work: an event, or a point that a strategy or an observer must see. So a tick costs little more than it does
    the engine, and how ticks are cut into batches changes no result. Several `lanes` share one table.

    >>> from omslr_connectors import Tick
    >>> ticks = [Tick("ABC", 100.0 + abs(point - 60), id=point) for point in range(120)]
    >>> outcome = Pipeline(Settings()).offer(Batch.of(ticks + ticks))
    >>> len(outcome.accepted), [event.direction for row, event in outcome.events]
    (120, ['down', 'up'])
    """

    def __init__(
        self,
        settings: Settings,
        trader: PaperTrader | None = None,
        max_symbols: int = DEFAULT_MAX_SYMBOLS,
        lanes: Sequence[Lane] = (),
    ) -> None:
        self.settings, self.lanes = settings, list(lanes) or [Lane(settings.false_alarms, trader)]
        self.trader = self.lanes[0].trader
        self.stale: set[str] = set()  # The next tick of each is marked.
        self.observer: Observer | None = None
        rates = list(dict.fromkeys(lane.false_alarms for lane in self.lanes))
        self.tracks = Tracks(settings, max_symbols, rates)
        # A first run compiles now, not at the first alert with a feed waiting.
        self._scan_tape, _ = kernels.scan_tape, scanner.kernels.place_trend
        for lane in self.lanes:
            lane.rule = rates.index(lane.false_alarms)
            if lane.trader:
                lane.trader.attach(self.tracks.scanners, lane.rule, bool(self.tracks.interval))

    def stored_settings(self) -> dict[str, Any]:
        trading = asdict(self.trader.settings) if self.trader else {}
        return asdict(self.settings) | {"paper": self.trader is not None} | trading

    def offer(
        self, batch: Batch, marks: Any = LIVE, *, now: int | None = None, script: Script | None = None
    ) -> Outcome:
        """Take a batch. `marks` is one for all ticks, or the column of a journal, whose ticks were admitted before.

        A `script` gives each row's stored events and orders, which then stand in for the rule's and the strategy's.
        """
        is_stored = isinstance(marks, np.ndarray)
        batch, kept, tape, gaps = self.tracks.admit(batch, is_stored, now)
        tape["mark"] = marks[kept] if is_stored else marks
        for symbol in self.stale.intersection(batch.symbols) if self.stale else ():
            self._mark_stale(symbol, tape)
        if self.observer:
            self.observer.expect(tape)
        for lane in self.lanes:
            lane.begin(tape)
            lane.events += [(row, gap) for row, gap in gaps if tape["mark"][row] != WARM_UP]
        if self.trader or script is not None:
            self._trade(tape, script)
        else:
            self._watch(tape)
        lane = self.lanes[0]
        events = sorted(lane.events, key=lambda pair: (pair[0], _RANKS[type(pair[1])]))
        if all(each.failure for each in self.lanes):
            self.tracks.tally.ticks -= len(kept) - (count := lane.failed_row + 1)
            return Outcome(batch, kept[:count], tape[:count], [e for e in events if e[0] < count], lane.failure)
        return Outcome(batch, kept, tape, events, None)

    def _mark_stale(self, symbol: str, tape: Tape) -> None:
        rows = (
            np.flatnonzero(tape["track"] == self.tracks[symbol].clock.track)
            if symbol in self.tracks
            else np.zeros(0, int)
        )
        if len(rows):
            tape["mark"][rows[0]] = AFTER_STALE
            self.stale.discard(symbol)

    def _next_point(self, tape: Tape, row: int, every: int, when_full: bool) -> int:
        while (row := self._scan_tape(tape, row, self.settings.log, every, when_full)) < 0:
            row = ~row
            self.tracks.scanners[tape["track"][row]].make_room()
        return row

    def _watch(self, tape: Tape) -> None:
        """With no cash to share, symbols are independent. One at a time, each table stays in the processor's cache."""
        order = np.argsort(tape["track"], kind="stable") if len(self.tracks) > _SYMBOLS_IN_CACHE else None
        tape = tape if order is None else tape.take(order)
        observer, events, row = self.observer, self.lanes[0].events, -1
        every = observer.every if observer else 0
        while (row := self._next_point(tape, row + 1, every, bool(observer))) < len(tape):
            tick = tape[row]
            track = self.tracks.numbered[tick["track"]]
            if track.scanner.rules[0].verdict:
                event = track.scanner.announce(0, float(tick["point_price"]))
                events += [(row if order is None else int(order[row]), event)] * (int(tick["mark"]) != WARM_UP)
            if observer:
                observer.look(track)

    def _trade(self, tape: Tape, script: Script | None) -> None:
        lanes, observer, tracks, row = self.lanes, self.observer, self.tracks.numbered, -1
        traders = [lane.trader for lane in lanes if lane.trader]
        sees_all = script is not None or any(trader.wants_every_point for trader in traders)
        sees_all = sees_all or (any(trader.wants_history for trader in traders) and WARM_UP in tape["mark"])
        every, when_full = 1 if sees_all else observer.every if observer else 0, bool(observer)
        columns = [tape[name] for name in POINT_FIELDS]
        points = list(zip(*(column.tolist() for column in columns), strict=True)) if sees_all else None
        while (row := self._next_point(tape, row + 1, every, when_full)) < len(tape):
            point = points[row] if points else [column.item(row) for column in columns]
            track, stored = tracks[point[0]], None if script is None else script.get(row, ())
            brought = track.scanner.announce_all(point[4]) if stored is None else _follow(stored, track)
            if observer:
                observer.look(track)
            for lane in lanes:
                if sees_all or lane.rule in brought or len(lanes) == 1:
                    lane.take_point(row, point, brought.get(lane.rule, ()), stored)
            if lanes[0].failure and all(lane.failure for lane in lanes):
                return
        for lane in lanes:
            lane.finish(len(tape))


def _follow(stored: Sequence[Event], track: Track) -> dict[int, list[Trend | Retraction]]:
    track.scanner.rules[0].verdict = 0
    events = [event for event in stored if isinstance(event, Trend | Retraction)]
    if events:
        track.scanner.trends[0] = events[-1] if isinstance(events[-1], Trend) else None
    return {0: events} if events else {}
