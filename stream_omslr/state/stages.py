"""A journal's ticks, range by range, each through a pipeline with the settings that it was run under."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC
from typing import Any

from omslr_connectors.batch import Batch
from omslr_connectors.times import parse_time

from ..monitor.events import KINDS, Event
from ..monitor.pipeline import Pipeline
from ..monitor.script import Script
from ..report import Record
from ..settings import DEFAULT_STRATEGY, TradingSettings, pick
from ..trading.events import Fill, Order
from ..trading.strategy import TrendFollower
from ..trading.symbol_trader import SymbolTrader
from ..trading.trader import PaperTrader, Unpickle
from ..trends import rule
from ..trends.events import Retraction, Trend
from .changes import carry_account, carry_over, is_same_strategy, started_on_history
from .checkpoint_codec import restore
from .database import RETUNED, Range
from .journal import Journal
from .legacy.desks import DESKS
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

    def batches(self) -> Iterator[tuple[Batch, Any, Script | None]]:
        seq, is_scripted = self.first, self.has_stored_alerts or (self.pipeline.trader and not self.has_strategy)
        lost = LostOrders(self.pipeline)
        for batch, marks in self.journal.batches(self.first, self.last):
            events: dict[int, list[Event]] = defaultdict(list)
            if is_scripted:
                for tick, record in self.journal.numbered_events(_SCRIPTED, seq, seq + len(batch)):
                    events[tick - seq - 1].append(_as_event(record))
            if is_scripted and self.range.settings.get("broker", 3) >= 3:
                yield batch, marks, Script(events, self.has_stored_alerts)
            elif is_scripted:
                yield from lost.mended(batch, marks, Script(events, self.has_stored_alerts))
            else:
                yield batch, marks, None
            seq += len(batch)


def _as_event(record: Record) -> Event:
    times = {name: record[name] and parse_time(record[name]) for name in ("time", "pivot_time") if name in record}
    return KINDS[record.pop("event")](**record | times)


def ranges_from(journal: Journal, first: int) -> list[tuple[Range, int, int]]:
    """Those with ticks after `first`, and the last; each with the tick before its first, and its last."""
    ranges = journal.ranges()
    ends = [*(each.after_tick for each in ranges[1:]), journal.last_tick]
    stretches = [(each, max(each.after_tick, first), end) for each, end in zip(ranges, ends, strict=True)]
    return [each for each in stretches[:-1] if each[1] < each[2]] + stretches[-1:]


def stages(
    journal: Journal,
    first: int,
    trades: bool,
    wanted: Pipeline | None = None,
    restores: Unpickle = unpickle,
    is_live: bool = False,
) -> Iterator[Stage]:
    """Take each one's batches before asking for the next. The strategy of `wanted` runs where it is the stored one.

    With `is_live`, the last stage too gives the stored alerts of an earlier rule.
    """
    before: Stage | None = None
    for each, start, last in (stretches := ranges_from(journal, first)):
        is_ours = bool(wanted and is_same_strategy(each.settings, wanted.stored_settings()))
        pipeline = Pipeline.of(each.settings, trader_for(each, wanted, is_ours) if trades else None)
        is_told = trades and each.rule != rule.VERSION and (is_live or each is not stretches[-1][0])
        if before is None or journal.is_sound(start):
            # The default strategy has no state, so a folder that names it can make nothing run.
            has_state = is_ours and each.settings["strategy"] != DEFAULT_STRATEGY
            standing = restore(pipeline, journal, start, restores if has_state else None)
            if is_told:
                for symbol, trend in standing.items():
                    pipeline.symbols[symbol].scanner.trends[0] = trend
        elif each.built_from == RETUNED:
            before.pipeline.retune(pipeline, 0)
            pipeline = before.pipeline
        else:
            go_on(before, pipeline, is_ours)
        yield (before := Stage(journal, each, start, last, pipeline, is_ours, is_told))


def keeps_strategy(stage: Stage, new: Pipeline) -> bool:
    """Not if it holds a timeframe that is gone."""
    trader = stage.pipeline.trader
    return bool(stage.has_strategy and trader and new.timeframes.keys() >= {*trader.saved()["linked"]})


def go_on(stage: Stage, new: Pipeline, has_strategy: bool) -> list[Retraction]:
    """From the end of a stage into an empty pipeline. Returns the standing trends that do not hold."""
    retractions = carry_over(stage.pipeline, new, stage.journal, stage.last, stage.range.rule != rule.VERSION)
    strategies: dict[str, Any] | None = {}
    if has_strategy:
        strategies = None if keeps_strategy(stage, new) else started_on_history(new, stage.journal, stage.last)
    carry_account(stage.pipeline, new, strategies, retractions)
    return retractions


def trader_for(stored: Range, wanted: Pipeline | None, is_ours: bool) -> PaperTrader | None:
    if not stored.settings["paper"]:
        return None
    settings, own = pick(TradingSettings, stored.settings), wanted.trader if wanted else None
    zone = own.performance.zone if own else UTC
    desk_kind = DESKS[stored.settings["broker"]]
    if own and is_ours:
        return own.blank(settings, desk_kind)
    return SymbolTrader(TrendFollower, replace(settings, params={}), zone, desk_kind)
