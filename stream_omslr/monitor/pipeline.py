"""The one path of a tick: admit, bars, table and rule, trader."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray
from omslr_connectors.batch import Batch
from omslr_connectors.model import LATEST, NO_TIME

from ..errors import UsageError
from ..settings import ANY_SYMBOLS, BY_TIMEFRAME, DEFAULT_MAX_SYMBOLS, Settings, pick, timeframes_of
from ..tape import AFTER_STALE, LIVE, WARM_UP, Tape
from ..trading.portfolio_trader import PortfolioTrader
from ..trading.rounds import Rounds, in_rounds
from ..trading.strategy import StrategyError
from ..trading.trader import PaperTrader, Surroundings
from ..trends.detector import DetectorView
from ..trends.events import Retraction
from .drivers import Drive, PortfolioDriver, SymbolDriver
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
    the engine. How ticks are cut into batches changes no result, but that for a trader a batch's end is that of a
    time. Several `variants` share one table. The pipeline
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
        self._rounds, self._closed_before = Rounds(self.symbols.scanners), NO_TIME
        for each in self.timeframes.values():
            each.symbols.keeps_bars = any(variant.trader and variant.trader.wants_bars for variant in self.variants)
        for variant in self.variants:
            variant.rule = rates.index(variant.false_alarms)
            if variant.trader:
                variant.trader.attach(
                    Surroundings(self.symbols.scanners, variant.rule, bool(self.symbols.interval), self._detectors_of)
                )

    @classmethod
    def of(
        cls, values: dict[str, Any], trader: PaperTrader | None = None, max_symbols: int = ANY_SYMBOLS
    ) -> "Pipeline":
        """From options, or from stored settings."""
        first, *others = timeframes_of(values)
        tags = pick(Tags, values | {"plain": values.get("plain") or first.timeframe})
        return cls(first, trader, max_symbols, others=others, tags=tags)

    def _detectors_of(self, symbol: str) -> dict[str, DetectorView]:
        states = {each.name: each.symbols.get(symbol) or each.symbols.open(symbol) for each in self.others}
        return {name: state.detector for name, state in states.items()}

    def stored_settings(self) -> dict[str, Any]:
        also = [{name: getattr(each.settings, name) for name in ("every", *BY_TIMEFRAME)} for each in self.others]
        trading = (
            asdict(self.trader.settings) | {"code": self.trader.code, "broker": self.trader.account.desk.version}
            if self.trader
            else {}
        )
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
            for state in self.symbols.values():
                own = [e for e in retractions if (e.symbol, e.every) == (state.symbol, self.settings.every)]
                self.trader.follow_scanner(state.clock.number, own)
        return retractions

    def offer(
        self, batch: Batch, marks: Any = LIVE, *, now: int | None = None, script: Script | None = None
    ) -> Outcome:
        """Take a batch. `marks` is one for all ticks, or the column of a journal, whose ticks were admitted before.

        With bars, a tick with no time gets `now`.
        """
        batch = self.timed(batch, now)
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
        if self.trader:
            self._rounds.find(tape, self.trader.account.desk.joins_times)
        for variant in self.variants:
            variant.begin(self._rounds)
            variant.events += [(row, gap) for row, gap in gaps if tape["mark"][row] != WARM_UP]
        variant = self.variants[0]
        variant.events += self.settle(tape)
        if self.trader:
            driver = PortfolioDriver if isinstance(self.trader, PortfolioTrader) else SymbolDriver
            driver(Drive(tape, self._rounds, self, self.others, self.variants, script)).run()
            for each in self.variants:
                each.finish(len(tape))
        elif script is not None:
            SymbolDriver(Drive(tape, self._rounds, self, self.others, self.variants, script)).run()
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

    def timed(self, batch: Batch, now: int | None) -> Batch:
        if self.needs_times and (is_missing := batch.times == NO_TIME).any():
            if now is None:
                raise UsageError("bars and sessions need times, and some ticks have none; drop --every and --session")
            return replace(batch, times=np.where(is_missing, now, batch.times))
        return batch

    def _mark_stale(self, symbol: str, tape: Tape) -> None:
        number = self.symbols[symbol].clock.number if symbol in self.symbols else -1
        for row in np.flatnonzero((tape["number"] == number) & tape["is_trade"] & (tape["mark"] != WARM_UP))[:1]:
            tape["mark"][row] = AFTER_STALE
            self.stale.discard(symbol)

    def arranged(self, batch: Batch, marks: Any = LIVE) -> Iterator[tuple[Batch, Any]]:
        """Whole times, in the parts in which a trader should get them. Offer each before asking for the next.

        A portfolio sees all bars of a time together, so the first tick after their end closes them all.
        """
        if self.trader is None or not batch:
            yield batch, marks
            return
        if isinstance(order := in_rounds(batch), np.ndarray):
            batch, marks = batch[order], marks[order] if isinstance(marks, np.ndarray) else marks
        if not (isinstance(self.trader, PortfolioTrader) and self.symbols.interval):
            yield batch, marks
            return
        is_live = np.broadcast_to(marks != WARM_UP, len(batch))
        ends, first = self.symbols.bar_ends(batch.times), 0
        for row in np.flatnonzero((np.diff(ends, prepend=0) != 0) & is_live).tolist():
            if ends[row] != self._closed_before:
                if row > first:
                    yield batch[first:row], marks[first:row] if isinstance(marks, np.ndarray) else marks
                first, self._closed_before = row, ends[row]
                yield from self._closes(int(batch.times[row]))
        yield batch[first:], marks[first:] if isinstance(marks, np.ndarray) else marks

    def _closes(self, time: int) -> Iterator[tuple[Batch, Any]]:
        states = [state for state in self.symbols.values() if (state.bar_end or LATEST) <= time]
        if states := sorted(states, key=attrgetter("symbol")):
            end = max(state.clock.bar_end for state in states)
            prices = [state.clock.price for state in states]
            yield Batch.closing([state.symbol for state in states], prices, [end] * len(states)), LIVE
