"""A journal's ticks, range by range, each through a pipeline with the settings that it was run under."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC
from typing import NamedTuple

from omslr_connectors.times import parse_time

from ..monitor.events import KINDS, Event
from ..monitor.inputs import Input, Origin
from ..monitor.pipeline import Outcome, Pipeline
from ..monitor.script import EventsByRow, Script
from ..report import Record
from ..saving import Saved
from ..settings import DEFAULT_STRATEGY, RunSettings
from ..trading.events import Fill, Order
from ..trading.rule_trader import RuleTrader
from ..trading.strategy import TrendFollower
from ..trading.symbol_trader import SymbolTrader
from ..trading.trader import PaperTrader, Unpickle
from ..trends import rule
from ..trends.events import Retraction, Trend
from .changes import carry_account, carry_over, started_on_history
from .checkpoint_codec import restore
from .database import RETUNED, Range
from .differences import is_same_strategy
from .journal import Journal
from .late_splits import reconcile_splits
from .legacy.desks import DESKS, Desk2
from .legacy.lost_orders import LostOrders
from .strategies import unpickle

_SCRIPTED = (Trend.event, Retraction.event, Order.event, Fill.event)


@dataclass
class Stage:
    """The ticks after `first`, up to `last`. No earlier rule or strategy is kept, so stored events may stand in."""

    journal: Journal
    range: Range
    first: int
    last: int
    pipeline: Pipeline
    has_strategy: bool
    has_stored_alerts: bool

    def play(self) -> Iterator[Outcome]:
        trader = self.pipeline.trader
        stored = self.journal.inputs(self.first, self.last, Origin.AS_RUN)
        inputs: Iterable[Input] = stored
        script = None
        if self.has_stored_alerts or (trader and not self.has_strategy):
            script = Script(self._stored_events, self.first, self.has_stored_alerts)
            if trader and isinstance(trader.account.desk, Desk2):
                inputs = LostOrders(self.pipeline, script).mended(stored)
        return self.pipeline.play(inputs, script)

    def play_to_end(self) -> None:
        for _ in self.play():
            pass

    def _stored_events(self, after: int, rows: int) -> EventsByRow:
        events = defaultdict(list)
        for tick, record in self.journal.numbered_events(_SCRIPTED, after, after + rows):
            events[tick - after - 1].append(_as_event(record))
        return events


def _as_event(record: Record) -> Event:
    times = {name: record[name] and parse_time(record[name]) for name in ("time", "pivot_time") if name in record}
    return KINDS[record.pop("event")](**record | times)


class Reach(NamedTuple):
    """The part of a range that is kept: the ticks after `first`, up to `last`."""

    range: Range
    first: int
    last: int


def ranges_from(journal: Journal, first: int) -> list[Reach]:
    """Those with ticks after `first`, and the last."""
    ranges = journal.ranges()
    ends = [*(each.after_tick for each in ranges[1:]), journal.last_tick]
    *earlier, last = (Reach(each, max(each.after_tick, first), end) for each, end in zip(ranges, ends, strict=True))
    return [*(reach for reach in earlier if reach.first < reach.last), last]


def stages(
    journal: Journal,
    first: int,
    trades: bool,
    wanted: Pipeline | None = None,
    restores: Unpickle = unpickle,
    is_live: bool = False,
) -> Iterator[Stage]:
    """Play each before asking for the next. The strategy of `wanted` runs where it is the stored one.

    With `is_live`, the last stage too gives the stored alerts of an earlier rule.
    """
    before: Stage | None = None
    reaches = ranges_from(journal, first)
    for reach in reaches:
        settings = reach.range.settings
        is_ours = wanted is not None and is_same_strategy(settings, wanted.run_settings)
        pipeline = Pipeline.of(settings, trader_for(settings, wanted, is_ours) if trades else None)
        if trades:
            pipeline.roster.shelf = {}
        is_told = trades and reach.range.rule != rule.VERSION and (is_live or reach is not reaches[-1])
        if before is None or journal.is_sound(reach.first):
            # The default strategy has no state, so a folder that names it can make nothing run.
            has_state = is_ours and settings.trading is not None and settings.trading.strategy != DEFAULT_STRATEGY
            standing = restore(pipeline, journal, reach.first, restores if has_state else None)
            if is_told:
                for symbol, state in pipeline.symbols.items():
                    state.scanner.trends[0] = standing[symbol]
        elif reach.range.built_from == RETUNED:
            pipeline = before.pipeline
            pipeline.retune(settings, 0)
        else:
            go_on(before, pipeline, is_ours)
        before = Stage(journal, reach.range, reach.first, reach.last, pipeline, is_ours, is_told)
        yield before


def keeps_strategy(stage: Stage, new: Pipeline) -> bool:
    """Not if it holds a timeframe that is gone."""
    trader = stage.pipeline.trader
    return bool(stage.has_strategy and trader and new.timeframes.keys() >= {*trader.saved()["linked"]})


def go_on(stage: Stage, new: Pipeline, has_strategy: bool) -> list[Retraction]:
    """From the end of a stage into an empty pipeline. Returns the standing trends that do not hold."""
    old = stage.pipeline
    absent = sorted(old.roster.absent)
    old.roster.rejoin(absent)
    retractions = carry_over(old, new, stage.journal, stage.last, stage.range.rule != rule.VERSION)
    bots: Saved | None = {}
    if has_strategy and not isinstance(new.trader, RuleTrader):  # That has no state to take from the history.
        bots = None if keeps_strategy(stage, new) else started_on_history(new, stage.journal, stage.last)
    carry_account(old, new, bots, retractions)
    reconcile_splits(new, stage.journal, stage.last)
    new.roster.leave(absent)
    return retractions


def trader_for(stored: RunSettings, wanted: Pipeline | None, is_ours: bool) -> PaperTrader | None:
    if stored.trading is None or stored.desk is None:
        return None
    own = wanted.trader if wanted else None
    if own and is_ours:
        return own.blank(stored.trading, DESKS[stored.desk])
    zone = own.performance.zone if own else UTC
    return SymbolTrader(TrendFollower, replace(stored.trading, params={}), zone, DESKS[stored.desk])
