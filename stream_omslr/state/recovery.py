"""Bringing a run to where its journal ends, and on to the settings that it now has."""

import logging
from dataclasses import replace
from typing import Any, NamedTuple

from ..errors import UsageError
from ..monitor.pipeline import Pipeline
from ..report import Record
from ..report.records import to_record
from ..trading.events import Fill
from ..trading.strategy import Strategy, StrategyError
from ..trends import rule
from ..trends.events import Retraction
from .changes import describe_changes, is_same_strategy
from .journal import Journal
from .legacy.format_1 import unpickle
from .stages import Stage, go_on, stages

log = logging.getLogger("stream_omslr")


class Resumed(NamedTuple):
    pipeline: Pipeline
    seq: int
    is_new_range: bool
    retractions: list[Retraction]
    damaged: list[int]  # Checkpoints, by their ticks.


class _Unfit(Exception):
    """The strategy's stored state is of no use to its code."""


def resume(journal: Journal, wanted: Pipeline) -> Resumed:
    """`wanted` is empty, and only shows the settings and the strategy. Nothing is written."""
    base, damaged = _newest_sound_checkpoint(journal)
    wanted, is_fit = _as_the_folder_needs(journal, wanted), True
    try:
        stage = _catch_up(journal, base, wanted)
    except (_Unfit, StrategyError) as cause:
        log.warning("The strategy cannot go on from its stored state: %s", str(cause).splitlines()[0].rstrip(":"))
        stage, is_fit = _catch_up(journal, base, None), False
    if journal.version < 3:
        _measure_again(stage)
    old, new = journal.settings, wanted.stored_settings()
    is_new_rule = stage.range.rule != rule.VERSION
    if old == new and is_fit and not is_new_rule:
        stage.pipeline.symbols.limit = wanted.symbols.limit
        return Resumed(stage.pipeline, stage.last, False, [], damaged)
    if stage.last:
        _say_what_changes(stage, new, is_fit and is_same_strategy(old, new))
    return Resumed(wanted, stage.last, True, go_on(stage, wanted, new["paper"]), damaged)


def _say_what_changes(stage: Stage, new: dict[str, Any], keeps_strategy: bool) -> None:
    journal = stage.journal
    stored = f"{stage.last - journal.first_tick:,} stored ticks"
    if stage.range.rule != rule.VERSION:
        log.warning("The alert rule has changed: rebuilding from %s, once.", stored)
    if changes := describe_changes(journal.settings, new):
        kept = "Stored events, the account and its positions are" if journal.settings["paper"] else "Stored events are"
        log.warning("Changed since the last run: %s. %s kept.", "; ".join(changes), kept)
    if new["paper"] and not keeps_strategy:
        log.warning("The strategy starts anew on the %s, and makes no order on them.", stored)


def _newest_sound_checkpoint(journal: Journal) -> tuple[int, list[int]]:
    first, damaged = journal.first_tick, list[int]()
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
    ranges = journal.ranges() if journal.last_tick else []
    trader, untagged = wanted.trader, journal.settings["plain"] if ranges else wanted.untagged
    opening = [each.settings["cash"] for each in ranges if each.settings["paper"]]
    if trader and opening and trader.settings.cash != opening[-1]:
        log.warning("--cash counts only for a new account. This one opened with %s, and goes on.", f"{opening[-1]:,g}")
    trader = trader and trader.blank(replace(trader.settings, cash=(opening or [trader.settings.cash])[-1]))
    return Pipeline.of(wanted.stored_settings() | {"plain": untagged}, trader, wanted.symbols.limit)


def _catch_up(journal: Journal, base: int, wanted: Pipeline | None) -> Stage:
    def restores(data: bytes, new: Strategy) -> Strategy:
        try:
            old = unpickle(data, new)
        except Exception as error:
            raise _Unfit(f"{type(error).__name__}: {error}") from None
        # Earlier formats kept no fingerprint of the code.
        lacking = getattr(new, "__dict__", {}).keys() - getattr(old, "__dict__", {}).keys()
        if journal.settings.get("code") is None and (lacking or type(old) is not type(new)):
            raise _Unfit("its code has changed")
        return old

    fills: list[Record] = []
    for stage in stages(journal, base, True, wanted, restores, is_live=True):
        for batch, marks, script in stage.batches():
            outcome = stage.pipeline.offer(batch, marks, script=script)
            if outcome.failure:
                raise outcome.failure
            fills += [to_record(event) for _, event in outcome.events if isinstance(event, Fill)]
    if fills == list(journal.events(("fill",), base)):
        return stage
    if wanted:
        raise _Unfit("it no longer gives the stored fills, so it was changed, or it reads a clock or random numbers")
    raise UsageError(f"the orders stored in {journal.folder} do not give its fills; restore it from a backup")


def _measure_again(stage: Stage) -> None:
    """Formats before 3 kept fewer figures, and some wrong ones. The stored orders give today's."""
    journal, trader = stage.journal, stage.pipeline.trader
    if trader is None or not journal.is_sound(journal.first_tick):
        return
    for again in stages(journal, journal.first_tick, True, is_live=True):
        for batch, marks, script in again.batches():
            again.pipeline.offer(batch, marks, script=script)
    if again.pipeline.trader and again.pipeline.trader.account() == trader.account():
        trader.take_figures(again.pipeline.trader)
