"""The one path of a tick: admit, bars, table and rule, trader."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from omslr_connectors.batch import Batch
from omslr_connectors.model import NO_TIME

from ..errors import UsageError
from ..settings import ANY_SYMBOLS, BY_TIMEFRAME, DEFAULT_MAX_SYMBOLS, Settings, pick, timeframes_of
from ..trading.strategy import StrategyError
from ..trading.tape import AFTER_STALE, LIVE, WARM_UP, Point, Points, Tape
from ..trading.trader import PaperTrader
from ..trends.detector import TrendDetector
from ..trends.events import News, Retraction
from .events import KINDS, Event
from .script import Script
from .symbols import Tags
from .timeframe import Follower, Timeframe
from .variant import Variant

_RANKS = {kind: rank for rank, kind in enumerate(KINDS.values())}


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
    other_tapes: list[Tape]  # Of the further timeframes.

    @property
    def accepted(self) -> Batch:
        return self.offered if len(self.kept) == len(self.offered) else self.offered[self.kept]


class Pipeline(Timeframe):
    """Batches of ticks in, events out. A replay, a backtest, a warm-up, a recovery and a live run all call `offer`.

    Kernels admit the whole batch and make its bars, and then run the table and the rule, returning only where Python
    has work: an event, or a point that a strategy or an observer must see. So a tick costs little more than it does
    the engine, and how ticks are cut into batches changes no result. Several `variants` share one table. The pipeline
    is itself the timeframe that admits ticks and is traded; `others` follow it.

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
        variants: Sequence[Variant] = (),
        others: Sequence[Settings] = (),
        tags: Tags | None = None,
    ) -> None:
        self.variants = list(variants) or [Variant(settings.false_alarms, trader)]
        rates = list(dict.fromkeys(variant.false_alarms for variant in self.variants))
        self.trader = self.variants[0].trader
        super().__init__(settings, max_symbols, rates, tags or Tags(settings.timeframe))
        self.others = [Follower(each, self.tags) for each in others]
        self.timeframes: dict[str, Timeframe] = {each.name: each for each in (self, *self.others)}
        self.needs_times = any(each.symbols.needs_times for each in self.timeframes.values())
        self.stale: set[str] = set()  # The next tick of each is marked.
        self.resting_account: dict[str, Any] | None = None  # As it was saved, while nothing trades it.
        for variant in self.variants:
            variant.rule = rates.index(variant.false_alarms)
            if variant.trader:
                variant.trader.attach(
                    self.symbols.scanners, variant.rule, bool(self.symbols.interval), self._detectors_of
                )

    @classmethod
    def of(
        cls, values: dict[str, Any], trader: PaperTrader | None = None, max_symbols: int = ANY_SYMBOLS
    ) -> "Pipeline":
        """From options, or from stored settings."""
        first, *others = timeframes_of(values)
        tags = pick(Tags, values | {"plain": values.get("plain") or first.timeframe})
        return cls(first, trader, max_symbols, others=others, tags=tags)

    def _detectors_of(self, symbol: str) -> dict[str, TrendDetector]:
        states = {each.name: each.symbols.get(symbol) or each.symbols.open(symbol) for each in self.others}
        return {name: state.detector for name, state in states.items()}

    def stored_settings(self) -> dict[str, Any]:
        also = [{name: getattr(each.settings, name) for name in ("every", *BY_TIMEFRAME)} for each in self.others]
        trading = self.trader.stored_settings() if self.trader else {}
        ours = {"also": also, **asdict(self.tags), "paper": self.trader is not None}
        ours["timezone"] = max(each.settings.timezone or "" for each in self.timeframes.values()) or None
        return asdict(self.settings) | ours | trading

    def retune(self, like: "Pipeline", mark: int) -> list[Retraction]:
        """Take the detectors' settings of an empty pipeline with the same timeframes, with no pause to speak of.

        Returns the standing trends that do not hold, with `mark` at the end of their ids.
        """
        retractions = []
        for name, timeframe in self.timeframes.items():
            before, now = timeframe.settings, like.timeframes[name].settings
            timeframe.settings = now
            timeframe.symbols.choose(now, [now.false_alarms])
            for symbol, state in timeframe.symbols.items():
                if before.of(symbol) == now.of(symbol):
                    continue
                old = state.scanner
                timeframe.symbols.retune(symbol, before.of(symbol))
                if (trend := old.trends[0]) and not state.scanner.adopt(trend):
                    event = old.withdrawal(state.clock.point.close, "settings")
                    retractions.append(replace(event, id=f"{event.id}{mark}"))
        if self.trader:
            self.trader.follow_scanners([each for each in retractions if each.every == self.settings.every])
        return retractions

    def offer(
        self, batch: Batch, marks: Any = LIVE, *, now: int | None = None, script: Script | None = None
    ) -> Outcome:
        """Take a batch. `marks` is one for all ticks, or the column of a journal, whose ticks were admitted before.

        With bars, a tick with no time gets `now`.
        """
        if self.needs_times and (is_missing := batch.times == NO_TIME).any():
            if now is None:
                raise UsageError("bars and sessions need times, and some ticks have none; drop --every and --session")
            batch = replace(batch, times=np.where(is_missing, now, batch.times))
        if batch.restarts in self.timeframes:
            self.timeframes[batch.restarts].restart(batch.symbols[0])
        is_stored = isinstance(marks, np.ndarray)
        kept, tape, gaps = self.symbols.admit(batch, is_stored)
        tape["mark"] = marks[kept] if is_stored else marks
        if self.stale:
            for symbol in self.stale.intersection(batch.symbols):
                self._mark_stale(symbol, tape)
        if self.observer:
            self.observer.expect(tape)
        for other in self.others:
            other.begin(replace(batch, ids=None, id_spans=None)[kept], tape["mark"])
        for variant in self.variants:
            variant.begin(tape)
            variant.events += [(row, gap) for row, gap in gaps if tape["mark"][row] != WARM_UP]
        variant = self.variants[0]
        variant.events += self.settle(tape)
        if self.trader or script is not None:
            self._trade(tape, script)
        else:
            variant.events += self.watch(tape)
        for other in self.others:
            other.advance(len(tape))
            variant.events += other.events
        events = sorted(variant.events, key=lambda pair: (pair[0], _RANKS[type(pair[1])]))
        tapes = [other.tape for other in self.others]
        if all(each.failure for each in self.variants):
            self.symbols.tally.ticks -= int(tape["is_trade"][(count := variant.failed_row + 1) :].sum())
            events = [each for each in events if each[0] < count]
            return Outcome(batch, kept[:count], tape[:count], events, variant.failure, tapes)
        return Outcome(batch, kept, tape, events, None, tapes)

    def _mark_stale(self, symbol: str, tape: Tape) -> None:
        number = self.symbols[symbol].clock.number if symbol in self.symbols else -1
        for row in np.flatnonzero((tape["number"] == number) & tape["is_trade"] & (tape["mark"] != WARM_UP))[:1]:
            tape["mark"][row] = AFTER_STALE
            self.stale.discard(symbol)

    def _trade(self, tape: Tape, script: Script | None) -> None:
        """Symbols share the cash, so here their points are taken in the tape's order."""
        variants = self.variants
        sees_all = script is not None or any(variant.wants_every_point(tape) for variant in variants)
        for row, point in self._points_to_see(tape, sees_all):
            brought = self._announce(row, point, script)
            for variant in variants:
                if sees_all or variant.rule in brought or len(variants) == 1:
                    variant.take_point(row, point, brought.get(variant.rule, ()), script)
            if variants[0].failure and all(variant.failure for variant in variants):
                return
        for variant in variants:
            variant.finish(len(tape))

    def _points_to_see(self, tape: Tape, sees_all: bool) -> Iterator[tuple[int, Point]]:
        """Run the table and the rule, and stop at each point that Python has work for."""
        every = 1 if sees_all else self.observer.every if self.observer else 0
        points, row = Points(tape, sees_all), -1
        while (row := self.next_point(tape, row + 1, every, bool(self.observer))) < len(tape):
            yield row, points.at(row)

    def _announce(self, row: int, point: Point, script: Script | None) -> dict[int, list[News]]:
        """The point's events, by rule. The other timeframes and the observer catch up with it."""
        state = self.symbols.numbered[point.number]
        if script and script.has_alerts:
            brought = {0: script.overrule(row, state.scanner, point.price)}
        else:
            brought = state.scanner.announce_all(point.price)
        for other in self.others:
            other.advance(row + 1)
        if self.observer:
            self.observer.look(state)
        return brought
