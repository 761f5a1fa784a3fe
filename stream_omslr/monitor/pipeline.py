"""The one path of a tick: sequencer, admission and bars, table and rule, trader."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from omslr_connectors.batch import Batch
from omslr_connectors.model import NO_TIME, Status
from omslr_connectors.splits import Split, Splits, split_text

from ..compiler.records import Indices
from ..conditions.book import ConditionBook, Findings
from ..conditions.nodes import Fact, Node
from ..errors import UsageError
from ..saving import Saved
from ..settings import ANY_SYMBOLS, DEFAULT_MAX_SYMBOLS, Alerts, RunSettings, Settings, Tags
from ..tape import AFTER_STALE, WARM_UP, Tape
from ..trading.portfolio_trader import PortfolioTrader
from ..trading.rounds import Rounds
from ..trading.rule_trader import RuleTrader
from ..trading.strategy import StrategyError
from ..trading.trader import PaperTrader, Surroundings
from ..trends.detector import DetectorView
from ..trends.events import Retraction, Trend
from .drivers import Drive, PortfolioDriver, RuleDriver, SymbolDriver
from .events import KINDS, Event
from .holding import Holder
from .inputs import EndOfTime, Input, Leave, Origin, Rejoin, Step, Ticks
from .roster import Roster
from .script import Script
from .sequencer import Sequencer
from .splitting import Splitter
from .symbols import Admitted
from .timeframe import Follower, Timeframe
from .variant import Variant

_RANKS = {kind: rank for rank, kind in enumerate(KINDS.values())}


@dataclass
class Outcome:
    """What came of one step. `events` are in order, each with its row of the tape; history brings none.

    After a `failure` of the strategy nothing more is accepted, and the pipeline is of no further use.
    """

    step: Step
    offered: Batch  # The step's rows.
    kept: Indices  # Those that were accepted, in the tape's order.
    tapes: list[Tape]  # One for each timeframe.
    trends_before: list[dict[str, Trend | None]]  # Those that stood before the step, by timeframe and symbol.
    events: list[tuple[int, Event]]
    findings: Findings | None = None  # Of the conditions, if there are any.
    failure: StrategyError | None = None

    @property
    def tape(self) -> Tape:
        return self.tapes[0]

    @property
    def accepted(self) -> Batch:
        return self.offered if _is_all(self.kept, len(self.offered)) else self.offered[self.kept]


def _is_all(rows: Indices, count: int) -> bool:
    return len(rows) == count and bool((rows[1:] > rows[:-1]).all())


class Pipeline(Timeframe):
    """Inputs in, outcomes out. A replay, a backtest, a warm-up, a recovery and a live run all come through here.

    Kernels admit a whole step and make its bars, and then run the table and the rule. They return only where Python
    has work: an event, or a point that a strategy or an observer must see. So a tick costs little more than it does
    the engine. How ticks are cut into inputs changes no result.

    Several `variants` share one table. The pipeline is itself the timeframe that admits ticks and is traded, and
    `others` follow it.

    >>> from omslr_connectors import Tick
    >>> ticks = [Tick("ABC", 100.0 + abs(point - 60), id=point) for point in range(120)]
    >>> (outcome,) = Pipeline(Settings()).offer(Ticks.live(Batch.of(ticks + ticks)))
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
        splits: Splits | None = None,
    ) -> None:
        self.variants = list(variants) or [Variant(settings.false_alarms, trader)]
        self.trader = self.variants[0].trader
        rates = list(dict.fromkeys(variant.false_alarms for variant in self.variants))
        super().__init__(settings, max_symbols, rates, tags or Tags(settings.timeframe))
        self.others = [Follower(each, self.tags) for each in others]
        self.timeframes: dict[str, Timeframe] = {each.name: each for each in (self, *self.others)}
        self.needs_times = any(each.symbols.needs_times for each in self.timeframes.values())
        self.tells_trends = True  # If not, a bot by conditions that needs no trend leaves the first tables empty.
        self.stale: set[str] = set()  # The next tick of each is marked.
        self.resting_account: Saved | None = None  # As it was saved, while nothing trades it.
        self.before_step: Callable[[list[str]], None] | None = None  # Is told which symbols are about to change.
        self._rounds = Rounds(self.symbols.scanners)
        self._joins_times = self.trader is not None and self.trader.account.desk.joins_times
        joins_bars = isinstance(self.trader, PortfolioTrader) and bool(self.symbols.interval)
        all_symbols = [each.symbols for each in self.timeframes.values()]
        holder = Holder(all_symbols, self._joins_times) if settings.hold else None
        self.splitter = Splitter(splits or {}, all_symbols)
        self.sequencer = Sequencer(self.symbols, self._joins_times, joins_bars, holder, self.splitter)
        traders = [variant.trader for variant in self.variants if variant.trader]
        self.roster = Roster(list(self.timeframes.values()), traders)
        for timeframe in self.timeframes.values():
            timeframe.symbols.keeps_bars = any(each.wants_bars for each in traders)
        for variant in self.variants:
            variant.rule = rates.index(variant.false_alarms)
            if variant.trader:
                has_bars = bool(self.symbols.interval)
                variant.trader.attach(
                    Surroundings(
                        self.symbols.scanners, variant.rule, has_bars, list(self.timeframes), self._detectors_of
                    )
                )
        self.track(Alerts())

    def track(self, alerts: Alerts, traced: Sequence[Node] = (), tracked: Sequence[Node] = ()) -> None:
        """These conditions from now on, beside those that are traded. See `ConditionBook`."""
        traders = (variant.trader for variant in self.variants)
        signals = [trader.signal for trader in traders if isinstance(trader, RuleTrader)]
        settings = [each.settings for each in self.timeframes.values()]
        self.conditions = ConditionBook(settings, alerts, [*signals, *traced], tracked)
        for timeframe in self.timeframes.values():
            timeframe.symbols.track(self.conditions)

    @classmethod
    def of(cls, settings: RunSettings, trader: PaperTrader | None = None, max_symbols: int = ANY_SYMBOLS) -> "Pipeline":
        first, *others = settings.timeframes
        pipeline = cls(first, trader, max_symbols, (), others, settings.tags, settings.splits)
        pipeline.track(settings.alerts)
        return pipeline

    @property
    def run_settings(self) -> RunSettings:
        timeframes = tuple(each.settings for each in self.timeframes.values())
        untraded = RunSettings(timeframes, self.tags, alerts=self.conditions.alerts, splits=self.splitter.splits)
        if self.trader is None:
            return untraded
        trader = self.trader
        return replace(untraded, trading=trader.settings, code=trader.code, desk=trader.account.desk.version)

    @property
    def ties_symbols(self) -> bool:
        """Whether it matters to the account that a time was taken in two parts."""
        return isinstance(self.trader, PortfolioTrader) or (self._joins_times and len(self.symbols.numbered) > 1)

    def first_of_last_round(self, outcome: Outcome) -> int:
        """The row at which the last round of the newest outcome begins."""
        last = max(len(outcome.tape) - 1, 0)
        return self.trader.account.first_of_round(last) if self.trader and len(outcome.tape) else last

    def _detectors_of(self, symbol: str) -> dict[str, DetectorView]:
        return {each.name: (each.symbols.known(symbol) or each.symbols.open(symbol)).detector for each in self.others}

    def offer(self, *inputs: Input) -> list[Outcome]:
        """One outcome for each step that these make due. For an account, the newest time waits for more."""
        return list(self._outcomes(inputs, None))

    def play(self, inputs: Iterable[Input], script: Script | None = None) -> Iterator[Outcome]:
        """These inputs, after which the last time ends. Each outcome is given before the next step is taken."""
        return self._outcomes(chain(inputs, [EndOfTime()]), script)

    def _outcomes(self, inputs: Iterable[Input], script: Script | None) -> Iterator[Outcome]:
        for given in inputs:
            if self.needs_times and isinstance(given, Ticks) and NO_TIME in given.times:
                raise UsageError("bars and sessions need times, and some ticks have none; drop --every and --session")
            for step in self.sequencer.steps(given):
                outcome = self._take(step, script)
                yield outcome
                if outcome.failure:
                    return

    def _take(self, step: Step, script: Script | None) -> Outcome:
        if self.before_step:
            self.before_step(step.symbols)
        if isinstance(step, Rejoin):
            self.roster.rejoin(step.symbols)
        for timeframe in self.timeframes.values():
            timeframe.follow_restart(step)
        splits = self._take_splits(step) if self.splitter.splits else []
        offered, kept, tape, statuses = self._admit(step)
        statuses += [status for symbol, split in splits for status in self._split_status(symbol, split, tape)]
        trends_before = [_trends_of(each, offered.symbols) for each in self.timeframes.values()]
        if self.trader:
            self._rounds.find(tape, self._joins_times)
        for variant in self.variants:
            variant.begin(self._rounds)
        if script:
            script.advance(len(tape))
        events: list[tuple[int, Event]] = [(row, each) for row, each in statuses if tape["mark"][row] != WARM_UP]
        events += self.settle(tape)
        tapes = [tape, *(other.tape for other in self.others)]
        brought, findings = self._drive(tapes, script)
        events += brought
        events += findings.events if findings else []
        for other in self.others:
            events += other.events
        events.sort(key=lambda pair: (pair[0], _RANKS[type(pair[1])]))
        if isinstance(step, Leave):
            self.roster.leave(step.symbols)
        outcome = Outcome(step, offered, kept, tapes, trends_before, events, findings)
        return self._cut_short(outcome) if all(variant.failure for variant in self.variants) else outcome

    def _take_splits(self, step: Step) -> list[tuple[str, Split]]:
        """Returns those of the first timeframe, which the accounts follow."""
        for other in self.others:
            for symbol, split in self.splitter.due(step, other.symbols):
                other.take_split(symbol, split)
        due = self.splitter.due(step, self.symbols)
        for symbol, split in due:
            self.take_split(symbol, split)
            for variant in self.variants:
                if variant.trader:
                    variant.trader.take_split(self.symbols[symbol].clock.number, split)
        return due

    def _split_status(self, symbol: str, split: Split, tape: Tape) -> list[tuple[int, Status]]:
        """On the symbol's first row."""
        rows = np.flatnonzero(tape["number"] == self.symbols[symbol].clock.number)
        detail = f"adjusted for a {split_text(split.ratio)}"
        return [(row, Status("split", symbol, detail, tape["time"].item(row))) for row in rows[:1].tolist()]

    def _admit(self, step: Step) -> Admitted:
        """Into every timeframe, in the order of rounds."""
        admitted = self.symbols.admit(step)
        order = self.sequencer.in_rounds(step, admitted.tape)
        if order is not None:
            places = np.argsort(order)
            gaps = [(int(places[row]), gap) for row, gap in admitted.gaps]
            admitted = Admitted(admitted.offered, admitted.kept[order], admitted.tape.take(order), gaps)
        tape = admitted.tape
        if self.stale:
            for symbol in self.stale.intersection(step.symbols):
                self._mark_stale(symbol, tape)
        if self.observer:
            self.observer.expect(tape)
        if self.others:
            if isinstance(step, Ticks):
                step = Ticks(replace(step.batch, ids=None, id_spans=None), step.marks, Origin.JOURNAL)
            accepted = step if _is_all(admitted.kept, len(step)) else step[admitted.kept]
            for other in self.others:
                other.begin(accepted)
        return admitted

    def _mark_stale(self, symbol: str, tape: Tape) -> None:
        if symbol not in self.symbols:
            return
        is_own = tape["number"] == self.symbols[symbol].clock.number
        rows = np.flatnonzero(is_own & tape["is_trade"] & (tape["mark"] != WARM_UP))
        if len(rows):
            tape["mark"][rows[0]] = AFTER_STALE
            self.stale.remove(symbol)

    def _drive(self, tapes: list[Tape], script: Script | None) -> tuple[list[tuple[int, Event]], Findings | None]:
        """Run the tables, the trend rules, the conditions and any strategies. Gives the first variant's events."""
        tape = tapes[0]
        if self.trader is None and script is None:
            events = self.watch(tape)
            return events, self._judge(tapes)
        drive = Drive(tape, self._rounds, self, self.others, self.variants, script)
        if isinstance(self.trader, RuleTrader) and script is None:
            rules = RuleDriver(drive)
            if self.tells_trends or Fact.TREND in self.conditions.facts:
                rules.scan()
            findings = self._judge(tapes)
            assert findings is not None
            rules.trade(findings)
        else:
            driver = PortfolioDriver if isinstance(self.trader, PortfolioTrader) else SymbolDriver
            driver(drive).run()
            findings = self._judge(tapes)
        for variant in self.variants:
            variant.finish(len(tape))
        return self.variants[0].events, findings

    def _judge(self, tapes: list[Tape]) -> Findings | None:
        """Once the first timeframe has taken its tape: the other timeframes, and then the conditions."""
        for other in self.others:
            other.advance(len(tapes[0]))
        return self.conditions.take(tapes, self.symbols.numbered) if self.conditions else None

    def _cut_short(self, outcome: Outcome) -> Outcome:
        """Up to the round on which the strategy raised."""
        variant = self.variants[0]
        count = variant.failed_row + 1
        self.symbols.tally.ticks -= int(outcome.tape["is_trade"][count:].sum())
        if isinstance(outcome.step, Ticks):
            self.sequencer.put_back(outcome.step[outcome.kept[count:]])
        return replace(
            outcome,
            kept=outcome.kept[:count],
            tapes=[tape[:count] for tape in outcome.tapes],
            events=[(row, event) for row, event in outcome.events if row < count],
            failure=variant.failure,
        )

    def retune(self, settings: RunSettings, serial: int) -> list[Retraction]:
        """Take other alerts, and other settings for the detectors of the same timeframes, with no pause to speak of.

        Returns the standing trends that do not hold, with `serial` at the end of their ids.
        """
        retractions = []
        with self.roster.with_everyone():
            for now in settings.timeframes:
                retractions += self._retune(self.timeframes[now.timeframe], now, serial)
            self.track(settings.alerts)
        return retractions

    def _retune(self, timeframe: Timeframe, now: Settings, serial: int) -> list[Retraction]:
        before = timeframe.settings
        timeframe.settings = now
        timeframe.symbols.choose(now, [now.false_alarms])
        retractions = []
        for state in timeframe.symbols.numbered:
            if before.of(state.symbol) == now.of(state.symbol):
                continue
            old = state.scanner
            timeframe.symbols.retune(state.symbol, before.of(state.symbol))
            withdrawn = []
            if old.trends[0] and not state.scanner.adopt(old.trends[0]):
                event = old.withdrawal(state.clock.point.close, "settings")
                withdrawn.append(replace(event, id=f"{event.id}{serial}"))
            if self.trader and timeframe is self:
                self.trader.follow_scanner(state.clock.number, withdrawn)
            retractions += withdrawn
        return retractions


def _trends_of(timeframe: Timeframe, symbols: list[str]) -> dict[str, Trend | None]:
    states = timeframe.symbols
    return {symbol: states[symbol].scanner.trends[0] for symbol in symbols if symbol in states}
