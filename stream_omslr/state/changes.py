"""Going on under other settings, another strategy or another alert rule."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from omslr_connectors.model import NO_TIME

from ..monitor.pipeline import Pipeline
from ..monitor.symbol_state import converted
from ..monitor.symbols import Tags
from ..monitor.timeframe import Timeframe
from ..report.wording import listed
from ..settings import ANY_SYMBOLS, DEFAULT_STRATEGY, Settings, timeframes_of
from ..trends.events import Retraction, RetractionReason
from .checkpoint_codec import account_of, load_account, stored_timeframe
from .journal import Journal
from .strategies import unpickle

_NO_OPTIONS = ("also", "plain", "edition", "segment_edition", "code", "broker", "own")


def is_same_strategy(old: dict[str, Any], new: dict[str, Any]) -> bool:
    if not (old["paper"] and new["paper"] and old["params"] == new["params"]):
        return False
    if old["code"] and new["code"]:
        return bool(old["code"] == new["code"])
    return _module_of(old["strategy"]) == _module_of(new["strategy"])  # Earlier formats have only the name.


def _module_of(strategy: str) -> str:
    place = strategy if strategy.endswith(".py") else strategy.rpartition(":")[0]
    return Path(place).name.removesuffix(".py")


def options_of(settings: dict[str, Any]) -> dict[str, str]:
    """As a user would name them."""

    def shown(value: Any) -> str:
        if value is None or isinstance(value, bool) or value == {}:
            return "on" if value else "off"
        return (
            f"{value:.12g}" if isinstance(value, float) else "the default" if value == DEFAULT_STRATEGY else str(value)
        )

    every = " and ".join(each.timeframe for each in timeframes_of(settings))
    named = {name: value for name, value in settings.items() if name not in _NO_OPTIONS} | {"every": every}
    return {f"--{name.replace('_', '-').replace('params', 'param')}": shown(value) for name, value in named.items()}


def describe_changes(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    before, after = options_of(old), options_of(new)
    changes = [
        f"{name} was {before[name]} and is now {now}" for name, now in after.items() if before.get(name, now) != now
    ]
    if differing := [name for name in old["own"] | new["own"] if old["own"].get(name) != new["own"].get(name)]:
        changes.append(f"the own settings of {listed(differing)} have changed")
    is_edited = old.get("code") and new.get("code") and old["code"] != new["code"]
    return [*changes, "the strategy's code has changed"] if is_edited else changes


def tags_for(journal: Journal, new: dict[str, Any]) -> Tags:
    """Those of the folder, with new editions where these settings could give a stored id again."""
    old, ranges = journal.settings, [each.settings for each in journal.ranges()]
    names = [{each.timeframe for each in timeframes_of(settings)} for settings in (*ranges, new)]
    lost_its_count = journal.first_tick and (names[-1] - names[-2]) & set().union(*names[:-1])
    is_renumbered = lost_its_count or old["session"] != new["session"]
    is_renumbered = is_renumbered or (old["timezone"] != new["timezone"] and old["timezone"] and new["timezone"])
    has_cut = any(each.get("penalty") is not None for then in ranges for each in (then, *then["own"].values()))
    is_cut_anew = has_cut and _cutting(old) != _cutting(new)
    return Tags(
        old["plain"],
        len(ranges) if is_renumbered else old["edition"],
        len(ranges) if is_renumbered or is_cut_anew else old["segment_edition"],
    )


def _cutting(settings: dict[str, Any]) -> dict[tuple[str, str], Any]:
    """What decides the final segments, for all symbols and for each."""
    tables = {"": settings} | settings["own"]
    names = "penalty", "min_length", "log"
    return {(symbol, name): table[name] for symbol, table in tables.items() for name in names if name in table}


def carry_over(old: Pipeline, new: Pipeline, journal: Journal, seq: int, is_new_rule: bool) -> list[Retraction]:
    """Give an empty pipeline the detectors that its settings make of the ticks up to `seq`.

    Returns the standing trends that do not hold.
    """
    for name, timeframe in new.timeframes.items():
        same, chosen = None if is_new_rule else old.timeframes.get(name), timeframe.settings
        changed = frozenset(each for each in old.symbols if not same or same.settings.of(each) != chosen.of(each))
        keeps_bars = timeframe.symbols.keeps_bars
        barless = frozenset(each for each in old.symbols if keeps_bars and not (same and _has_bars(same, each)))
        rebuilt = _rebuilt(chosen, new.tags, journal, seq, changed | barless, keeps_bars) if changed | barless else None
        for symbol, before in old.symbols.items():
            state, source = timeframe.symbols.open(symbol), rebuilt if symbol in changed else same
            if source and symbol in source.symbols:
                state.load(source.symbols[symbol].saved())
            if rebuilt and symbol in barless and symbol in rebuilt.symbols and state.scanner.bars:
                state.scanner.bars.load(rebuilt.symbols[symbol].scanner.saved()["bars"], state.scanner.points)
            if timeframe is new:
                state.ids, state.last_id = before.ids, before.last_id
    reason: RetractionReason = "rule" if is_new_rule else "settings"
    number, retractions = "" if is_new_rule else len(journal.ranges()), []
    for name, timeframe in old.timeframes.items():
        for symbol, state in timeframe.symbols.items():
            trend = state.scanner.trends[0]
            if trend and not (name in new.timeframes and new.timeframes[name].symbols[symbol].scanner.adopt(trend)):
                event = state.scanner.withdrawal(state.clock.point.close, reason)
                retractions.append(replace(event, id=f"{event.id}{number}"))
    return retractions


def _has_bars(timeframe: Timeframe, symbol: str) -> bool:
    scanner = timeframe.symbols[symbol].scanner if symbol in timeframe.symbols else None
    return scanner is None or bool(scanner.bars and scanner.bars.is_whole(scanner.points))


def carry_account(old: Pipeline, new: Pipeline, strategies: dict[str, Any] | None, told: list[Retraction]) -> None:
    """`strategies` are pickled, by symbol; with None they are the old account's. They hear of the change next."""
    account = account_of(old) or (new.trader.saved() if new.trader else None)
    if account is None:
        return
    if strategies is not None:
        bots = {symbol: bot for symbol, bot in strategies.items() if symbol not in account["books"]}
        for symbol, bot in account["books"].items():
            bots[symbol] = bot | {"strategy": strategies.get(symbol, {}).get("strategy")}
        account = account | {"books": account["books"] | bots}
    load_account(new, account, unpickle)
    retracted = {event.symbol: event for event in told if event.every == old.settings.every}
    if new.trader:
        for symbol, bot in new.trader.account.bots.items():
            is_unheard = old.name != new.name or old.trader is None
            if event := retracted.get(symbol) or (is_unheard and bot.detector.trend):
                bot.set_unseen([*bot.unseen, event])


def started_on_history(like: Pipeline, journal: Journal, seq: int) -> dict[str, Any]:
    """The bots of a strategy that has traded the stored ticks on an account of its own, with only its state left."""
    assert like.trader is not None
    shadow = Pipeline.of(like.stored_settings(), like.trader.blank(like.trader.settings))
    if journal.is_sound(journal.first_tick):
        for timeframe in shadow.timeframes.values():
            _seed(timeframe, journal, journal.first_tick)
    _feed(shadow, journal, journal.first_tick, seq)
    assert shadow.trader is not None
    return shadow.trader.untraded_bots()


def _rebuilt(
    settings: Settings, tags: Tags, journal: Journal, seq: int, symbols: frozenset[str], keeps_bars: bool
) -> Pipeline:
    pipeline, first = Pipeline(settings, max_symbols=ANY_SYMBOLS, tags=tags), journal.first_tick
    pipeline.symbols.keeps_bars = keeps_bars
    # Where early ticks are gone, the points of the earliest checkpoint stand in for them.
    for tick in (tick for tick, _ in journal.checkpoints() if 0 < first <= tick <= seq):
        if journal.is_sound(tick) and _seed(pipeline, journal, tick):
            first = tick
            break
    _feed(pipeline, journal, first, seq, symbols)
    return pipeline


def _feed(pipeline: Pipeline, journal: Journal, first: int, last: int, symbols: frozenset[str] | None = None) -> None:
    for batch, marks in journal.batches(first, last):
        if symbols is not None:
            batch, marks = batch.only(symbols), marks[batch.rows_of(symbols)]
        rows = batch.times != NO_TIME if pipeline.needs_times and NO_TIME in batch.times else slice(None)
        if batch and (failure := pipeline.offer(batch[rows], marks[rows]).failure):
            raise failure


def _seed(timeframe: Timeframe, journal: Journal, tick: int) -> bool:
    """From a checkpoint, if that has bars of this length."""
    then, states = stored_timeframe(journal, tick, timeframe.name)
    for saved in states:
        symbol = saved["symbol"]
        assert then is not None
        timeframe.symbols.open(symbol).load(converted(saved, then.of(symbol), timeframe.settings.of(symbol)))
    return then is not None
