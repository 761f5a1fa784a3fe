"""Going on under other settings, another strategy or another alert rule."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from omslr_connectors.model import LATEST, NO_TIME
from omslr_connectors.splits import Split, Splits

from ..monitor.inputs import EndOfTime, Step
from ..monitor.pipeline import Pipeline
from ..monitor.symbol_state import converted, with_splits
from ..monitor.timeframe import Timeframe
from ..saving import Saved
from ..settings import ANY_SYMBOLS, RunSettings, Tags
from ..trading.portfolio_trader import PortfolioTrader
from ..trends.events import Retraction, RetractionReason
from .checkpoint_codec import account_of, load_account, stored_timeframe
from .journal import Journal
from .strategies import unpickle


def tags_for(journal: Journal, new: RunSettings) -> Tags:
    """Those of the folder, with new editions where these settings could give a stored id again."""
    old = journal.settings
    earlier = [each.settings for each in journal.ranges()]
    returning = (new.names - old.names) & set().union(*(each.names for each in earlier))
    has_lost_count = bool(journal.first_tick and returning)
    has_other_zone = bool(old.timezone and new.timezone and old.timezone != new.timezone)
    has_other_bars = (old.first.session, old.first.hold) != (new.first.session, new.first.hold)
    if has_lost_count or has_other_zone or has_other_bars or _drops_others(journal, new):
        return Tags(old.tags.plain, len(earlier), len(earlier))
    is_cut_anew = _cutting(old) != _cutting(new) or old.splits != new.splits
    if any(map(_has_finals, earlier)) and is_cut_anew:
        return replace(old.tags, segment_edition=len(earlier))
    return old.tags


def _drops_others(journal: Journal, new: RunSettings) -> bool:
    """Whether rebuilt detectors may have other points, since a price that is not positive has no logarithm."""
    old = journal.settings
    tables = [table for run in (old, new) for table in (vars(run.first), *run.first.own.values())]
    if old.timeframes == new.timeframes or not any(table.get("log") for table in tables):
        return False
    return journal.has_price_not_positive()


def _has_finals(settings: RunSettings) -> bool:
    first = settings.first
    return first.penalty is not None or any(own.get("penalty") is not None for own in first.own.values())


def _cutting(settings: RunSettings) -> dict[tuple[str, str], Any]:
    """What decides the final segments, for all symbols and for each."""
    tables = {"": vars(settings.first)} | settings.first.own
    names = "penalty", "min_length", "log"
    return {(symbol, name): table[name] for symbol, table in tables.items() for name in names if name in table}


def carry_over(old: Pipeline, new: Pipeline, journal: Journal, seq: int, is_new_rule: bool) -> list[Retraction]:
    """Give an empty pipeline the detectors that its settings make of the ticks up to `seq`.

    Returns the standing trends that do not hold.
    """
    for name, timeframe in new.timeframes.items():
        same = None if is_new_rule else old.timeframes.get(name)
        _carry_timeframe(old, same, timeframe, new.splitter.splits, journal, seq)
    for symbol, before in old.symbols.items():
        new.symbols[symbol].ids = before.ids
        new.symbols[symbol].last_id = before.last_id
    if new.conditions and (is_new_rule or not _has_conditions_of(old, new)):
        _rebuild_conditions(new, journal, seq)
    if is_new_rule:
        return _withdrawn(old, new, "rule", "")
    return _withdrawn(old, new, "settings", str(journal.next_serial()))


def _carry_timeframe(
    old: Pipeline, same: Timeframe | None, new: Timeframe, splits: Splits, journal: Journal, seq: int
) -> None:
    """`same` is the old timeframe of that length, if its state is of use."""
    symbols = old.roster.known
    changed = {symbol for symbol in symbols if same is None or same.settings.of(symbol) != new.settings.of(symbol)}
    changed |= {
        symbol for symbol in symbols if _passed(old, symbol, splits) != _passed(old, symbol, old.splitter.splits)
    }
    barless = set()
    if new.symbols.keeps_bars:
        barless = {symbol for symbol in symbols if same is None or not _has_bars(same, symbol)}
    rebuilt = _rebuilt(new, splits, journal, seq, frozenset(changed | barless)) if changed or barless else None
    for symbol in symbols:
        state = new.symbols.open(symbol)
        source = rebuilt if symbol in changed else same
        if source and symbol in source.symbols:
            state.load(source.symbols[symbol].saved())
        if rebuilt and symbol in barless and symbol in rebuilt.symbols and state.scanner.bars:
            state.scanner.bars.load(rebuilt.symbols[symbol].scanner.saved()["bars"], state.scanner.points)


def _passed(pipeline: Pipeline, symbol: str, splits: Splits) -> list[Split]:
    """A split that is still to come changes nothing that is there."""
    states = (each.symbols[symbol] for each in pipeline.timeframes.values() if symbol in each.symbols)
    newest = max(max(state.clock.time, state.clock.counted_until) for state in states)
    return [each for each in splits.get(symbol, ()) if each.time <= newest]


def _has_conditions_of(old: Pipeline, new: Pipeline) -> bool:
    """Whether the state of the old one's conditions is all that the new one's need."""
    before = old.run_settings
    now = new.run_settings
    is_alike = (before.timeframes, before.alerts) == (now.timeframes, now.alerts)
    has_same_splits = all(_passed(old, s, before.splits) == _passed(old, s, now.splits) for s in old.roster.known)
    return is_alike and has_same_splits and old.conditions.keys >= new.conditions.keys


def _rebuild_conditions(new: Pipeline, journal: Journal, seq: int) -> None:
    """As if they had followed the stored ticks all along. They need every timeframe at once."""
    shadow = Pipeline.of(replace(new.run_settings, trading=None))
    shadow.track(new.conditions.alerts, new.conditions.traced)
    first = _seed_from_the_earliest(shadow, journal, seq)
    _feed(shadow, journal.inputs(first, seq))
    for name, timeframe in new.timeframes.items():
        rebuilt = shadow.timeframes[name].symbols
        for symbol, state in timeframe.symbols.items():
            if symbol in rebuilt:
                state.load_conditions(rebuilt[symbol].saved_conditions())


def _has_bars(timeframe: Timeframe, symbol: str) -> bool:
    if symbol not in timeframe.symbols:
        return True
    scanner = timeframe.symbols[symbol].scanner
    return bool(scanner.bars and scanner.bars.is_whole(scanner.points))


def _withdrawn(old: Pipeline, new: Pipeline, reason: RetractionReason, serial: str) -> list[Retraction]:
    """The new detectors adopt the trends that they share. The rest are these."""
    retractions = []
    for name, timeframe in old.timeframes.items():
        for state in timeframe.symbols.numbered:
            trend = state.scanner.trends[0]
            if trend is None:
                continue
            heir = new.timeframes[name].symbols[state.symbol] if name in new.timeframes else None
            has_other_points = old.tags.edition != new.tags.edition or (
                heir is not None and heir.splits != state.splits
            )
            if heir is None or not heir.scanner.adopt(trend, has_other_points):
                event = state.scanner.withdrawal(state.clock.point.close, reason)
                retractions.append(replace(event, id=event.id + serial))
    return retractions


def carry_account(old: Pipeline, new: Pipeline, bots: Saved | None, told: list[Retraction]) -> None:
    """`bots` have the pickled strategies, by symbol; with None they are the old account's. They hear of the change."""
    account = account_of(old) or account_of(new)
    if account is None:
        return
    if bots is not None:
        books = {
            symbol: book | {"strategy": bots.get(symbol, {}).get("strategy")}
            for symbol, book in account["books"].items()
        }
        books |= {symbol: book for symbol, book in bots.items() if symbol not in books}
        account = account | {"books": books}
    load_account(new, account, unpickle)
    if new.trader is None or isinstance(new.trader, PortfolioTrader):
        return
    retracted = {event.symbol: event for event in told if event.every == old.settings.every}
    is_unheard = old.name != new.name or old.trader is None
    for symbol, bot in new.trader.account.bots.items():
        event = retracted.get(symbol) or (bot.detector.trend if is_unheard else None)
        if event:
            bot.set_unseen([*bot.unseen, event])


def started_on_history(like: Pipeline, journal: Journal, seq: int) -> Saved:
    """The bots of a strategy that has traded the stored ticks on an account of its own, with only its state left.

    `like` has the detectors that the strategy will go on with.
    """
    assert like.trader is not None
    trader = like.trader.blank(like.trader.settings)
    shadow = Pipeline.of(like.run_settings, trader)
    if journal.is_sound(journal.first_tick):
        _seed(shadow, journal, journal.first_tick)
    _feed(shadow, _before(_undecided_bar_end(like), journal.inputs(journal.first_tick, seq)))
    return trader.untraded_bots()


def _undecided_bar_end(pipeline: Pipeline) -> int:
    """Where a run without a portfolio stopped between two symbols' first ticks of a bar, the end of the bar before.

    The run will close the rest of those bars, and ask the portfolio then. It must not have been asked already.
    """
    if not isinstance(pipeline.trader, PortfolioTrader):
        return LATEST
    states = pipeline.symbols.values()
    newest = max((state.clock.time for state in states), default=NO_TIME)
    if not any((state.bar_end or LATEST) <= newest for state in states):
        return LATEST
    ends = [end for state in states for end in (state.bar_end, state.clock.point_time) if end and end <= newest]
    return max(ends)


def _before(time: int, inputs: Iterable[Step | EndOfTime]) -> Iterator[Step]:
    """A time that the run took in two parts is whole again, as a backtest has it."""
    for given in inputs:
        if not isinstance(given, EndOfTime):
            yield given if time == LATEST else given[given.times < time]


def _rebuilt(like: Timeframe, splits: Splits, journal: Journal, seq: int, symbols: frozenset[str]) -> Pipeline:
    pipeline = Pipeline(like.settings, max_symbols=ANY_SYMBOLS, tags=like.tags, splits=splits)
    pipeline.symbols.keeps_bars = like.symbols.keeps_bars
    first = _seed_from_the_earliest(pipeline, journal, seq)
    _feed(pipeline, (given.only(symbols) for given in journal.inputs(first, seq) if not isinstance(given, EndOfTime)))
    return pipeline


def _seed_from_the_earliest(pipeline: Pipeline, journal: Journal, seq: int) -> int:
    """Where early ticks are gone, the points of the earliest checkpoint stand in. Returns the tick to go on from."""
    first = journal.first_tick
    if first:
        for tick, _ in journal.checkpoints():
            if first <= tick <= seq and journal.is_sound(tick) and _seed(pipeline, journal, tick):
                return tick
    return first


def _feed(pipeline: Pipeline, inputs: Iterable[Step | EndOfTime]) -> None:
    for outcome in pipeline.play(_timed(given) if pipeline.needs_times else given for given in inputs):
        if outcome.failure:
            raise outcome.failure


def _timed(given: Step | EndOfTime) -> Step | EndOfTime:
    """Without the ticks that an earlier run, which made no bars, stored with no time."""
    if isinstance(given, EndOfTime) or NO_TIME not in given.times:
        return given
    return given[np.flatnonzero(given.times != NO_TIME)]


def _seed(pipeline: Pipeline, journal: Journal, tick: int) -> bool:
    """From a checkpoint. False if that has none of its lengths of bars."""
    is_seeded = False
    for timeframe in pipeline.timeframes.values():
        then, states = stored_timeframe(journal, tick, timeframe.name)
        if then is None:
            continue
        is_seeded = True
        for saved in states:
            symbol = saved["symbol"]
            saved = with_splits(saved, pipeline.splitter.splits.get(symbol, ()), then.of(symbol))
            timeframe.symbols.open(symbol).load(converted(saved, then.of(symbol), timeframe.settings.of(symbol)))
    return is_seeded
