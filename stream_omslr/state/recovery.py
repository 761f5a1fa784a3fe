"""Bringing a run to where its journal ends, and on to the settings that it now has."""

import logging
from dataclasses import replace
from typing import Any, NamedTuple

from ..errors import UsageError
from ..monitor.pipeline import Pipeline
from ..report import Record
from ..report.records import to_record
from ..settings import RunSettings
from ..trading.events import Fill, Note, Order, Unfilled
from ..trading.links import Link
from ..trading.strategy import Strategy, StrategyError
from ..trends import rule
from ..trends.events import Retraction
from .changes import tags_for
from .differences import describe_changes
from .journal import Journal
from .remeasuring import measure_again
from .stages import Stage, go_on, keeps_strategy, stages
from .strategies import holds_frozen_copy, unpickle

log = logging.getLogger("stream_omslr")

Decision = Note | Order | Fill | Unfilled  # With fills at the open, an order fills on the row that it is made on.
_DECISIONS = (Note.event, Order.event, Fill.event, Unfilled.event)


class Resumed(NamedTuple):
    pipeline: Pipeline
    seq: int
    is_new_range: bool
    events: list[Decision | Retraction]  # What recovery decided, to be stored after the last tick.
    damaged: list[int]  # Checkpoints, by their ticks.


class _Unfit(Exception):
    """The strategy's stored state is of no use to its code."""


def resume(journal: Journal, wanted: Pipeline) -> Resumed:
    """`wanted` is empty, and only shows the settings and the strategy. Nothing is written."""
    base, damaged = _newest_sound_checkpoint(journal)
    wanted = _as_the_folder_needs(journal, wanted)
    is_fit = True
    try:
        stage, orders = _catch_up_with_a_second_try(journal, base, wanted)
    except (_Unfit, StrategyError) as cause:
        log.warning("The strategy cannot go on from its stored state: %s", str(cause).splitlines()[0].rstrip(":"))
        stage, orders = _catch_up(journal, base, None)
        is_fit = False
    if journal.version < 4:
        measure_again(stage)
    old = journal.settings
    new = wanted.run_settings
    is_new_rule = stage.range.rule != rule.VERSION
    if old == new and is_fit and not is_new_rule:
        stage.pipeline.symbols.limit = wanted.symbols.limit
        return Resumed(stage.pipeline, stage.last, False, [*orders], damaged)
    if stage.last:
        _say_what_changes(stage, new, keeps_strategy(stage, wanted))
    return Resumed(wanted, stage.last, True, [*orders, *go_on(stage, wanted, new.trading is not None)], damaged)


def _say_what_changes(stage: Stage, new: RunSettings, is_strategy_kept: bool) -> None:
    journal = stage.journal
    stored = f"{stage.last - journal.first_tick:,} stored ticks"
    if stage.range.rule != rule.VERSION:
        log.warning("The alert rule has changed: rebuilding from %s, once.", stored)
    if changes := describe_changes(journal.settings, new):
        kept = "Stored events, the account and its positions are" if journal.settings.trading else "Stored events are"
        log.warning("Changed since the last run: %s. %s kept.", "; ".join(changes), kept)
    if new.trading and journal.settings.splits != new.splits:
        log.warning("A position that was held over such a split is adjusted. A trade that is closed stays as stored.")
    if new.trading and not (is_strategy_kept or new.trading.enter):
        log.warning("The strategy starts anew on the %s, and makes no order on them.", stored)


def _newest_sound_checkpoint(journal: Journal) -> tuple[int, list[int]]:
    first = journal.first_tick
    damaged = list[int]()
    for tick in sorted({first, *(tick for tick, _ in journal.checkpoints() if tick > first)}, reverse=True):
        if journal.is_sound(tick):
            if damaged:
                log.warning(
                    "A checkpoint is damaged: rebuilding from %s stored ticks.", f"{journal.last_tick - tick:,}"
                )
            return tick, damaged
        damaged.append(tick)
    raise journal.damaged("every checkpoint fails its checksum, and the ticks before them were deleted by --retain")


def _as_the_folder_needs(journal: Journal, wanted: Pipeline) -> Pipeline:
    """Ids keep their form, and an account its opening cash."""
    settings = wanted.run_settings
    ranges = journal.ranges() if journal.last_tick else []
    if ranges:
        settings = replace(settings, tags=tags_for(journal, settings))
    trader = None
    if wanted.trader:
        trading = wanted.trader.settings
        openings = [each.settings.trading.cash for each in ranges if each.settings.trading]
        if openings and openings[-1] != trading.cash:
            text = "--cash counts only for a new account. This one opened with %s, and goes on."
            log.warning(text, f"{openings[-1]:,g}")
            trading = replace(trading, cash=openings[-1])
        trader = wanted.trader.blank(trading)
    pipeline = Pipeline.of(settings, trader, wanted.symbols.limit)
    pipeline.roster.shelf = {}
    return pipeline


def _catch_up_with_a_second_try(journal: Journal, base: int, wanted: Pipeline) -> tuple[Stage, list[Decision]]:
    """An error that passes must cost neither the strategy's state, nor its decision on the last tick."""
    try:
        return _catch_up(journal, base, wanted)
    except StrategyError as error:
        log.warning("Trying the stored ticks once more, since %s", str(error).splitlines()[0].rstrip(":"))
        return _catch_up(journal, base, wanted)


def _catch_up(journal: Journal, base: int, wanted: Pipeline | None) -> tuple[Stage, list[Decision]]:
    """With what the last round brings and is not stored, because the strategy raised on it then."""

    def restores(data: bytes, new: Strategy, parts: dict[Link, Any]) -> Strategy:
        try:
            old = unpickle(data, new, parts)
        except Exception as error:
            raise _Unfit(f"{type(error).__name__}: {error}") from None
        # Earlier formats kept no fingerprint of the code.
        lacking = getattr(new, "__dict__", {}).keys() - getattr(old, "__dict__", {}).keys()
        if journal.settings.code is None and (lacking or type(old) is not type(new)):
            raise _Unfit("its code has changed")
        if journal.version < 4 and holds_frozen_copy(old, {symbol for symbol, _, _ in parts}):
            if not journal.first_tick:
                raise _Unfit("it holds a copy of the run's detector, which has stood still")
            log.warning("The strategy may hold a frozen copy of the run's detector. Any edit makes it start anew.")
        return old

    fills: list[Record] = []
    newest: list[Decision] = []
    newest_rows = 0
    for stage in stages(journal, base, True, wanted, restores, is_live=True):
        for outcome in stage.play():
            if outcome.failure:
                raise outcome.failure
            fills += [to_record(event) for _, event in outcome.events if isinstance(event, Fill)]
            first = stage.pipeline.first_of_last_round(outcome)
            newest_rows = len(outcome.tape) - first
            newest = [event for row, event in outcome.events if row >= first and isinstance(event, Decision)]
    unstored = _not_among(newest, list(journal.events(_DECISIONS, stage.last - newest_rows)))
    unstored_fills = [to_record(event) for event in unstored if isinstance(event, Fill)]
    if [fill for fill in fills if fill not in unstored_fills] == list(journal.events(("fill",), base)):
        return stage, unstored
    if wanted:
        raise _Unfit("it no longer gives the stored fills, so it was changed, or it reads a clock or random numbers")
    raise UsageError(f"the orders stored in {journal.folder} do not give its fills; restore it from a backup")


def _not_among(events: list[Decision], stored: list[Record]) -> list[Decision]:
    ids = {record["id"] for record in stored if "id" in record}
    return [event for event in events if to_record(event) not in stored and getattr(event, "id", None) not in ids]
