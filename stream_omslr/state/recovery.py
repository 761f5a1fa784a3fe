"""Bringing a pipeline to where its journal ends, under the same alert rule or a new one."""

import logging
from collections import defaultdict
from dataclasses import replace

from omslr_connectors.times import parse_time

from ..errors import UsageError
from ..monitor.events import Event
from ..monitor.pipeline import Pipeline
from ..report import Record
from ..report.records import to_record
from ..settings import ANY_SYMBOLS
from ..trading.events import Fill, Order
from ..trading.strategy import TrendFollower
from ..trading.trader import PaperTrader
from ..trends.events import Retraction, Trend
from .journal import Journal
from .parts import restore

log = logging.getLogger("stream_omslr")

_SCRIPTED = {"trend": Trend, "retraction": Retraction, "order": Order}


def catch_up(pipeline: Pipeline, journal: Journal, base: int, has_same_rule: bool) -> int:
    """Load the checkpoint after tick `base`, and take the ticks since. Returns the last one's number.

    No earlier rule is kept. Under a new one the stored events and orders stand in for it.
    """
    seq, fills = _replay(pipeline, journal, base, restore(pipeline, journal, base), not has_same_rule)
    if fills != list(journal.events(("fill",), base)):
        raise UsageError(
            f"the strategy no longer gives the fills stored in {journal.folder}: it was changed, or it reads a "
            "clock or random numbers. Restore it, or use another --state"
        )
    return seq


def _replay(
    pipeline: Pipeline, journal: Journal, base: int, standing: dict[str, Trend | None], is_scripted: bool
) -> tuple[int, list[Record]]:
    seq, fills = base, []
    scripts: dict[int, list[Event]] = defaultdict(list)
    if is_scripted:
        for symbol, trend in standing.items():
            pipeline.tracks[symbol].scanner.trends[0] = trend
        for tick, record in journal.numbered_events(tuple(_SCRIPTED), base):
            scripts[tick].append(_as_event(record))
    limit, pipeline.tracks.limit = pipeline.tracks.limit, ANY_SYMBOLS  # What was accepted stays so.
    if desk := pipeline.trader and pipeline.trader.desk:
        makes_room, desk.makes_room = desk.makes_room, desk.makes_room and journal.version >= 3
    for batch, marks in journal.batches(base):
        script = {row: scripts.get(seq + 1 + row, ()) for row in range(len(batch))} if is_scripted else None
        outcome = pipeline.offer(batch, marks, script=script)
        if outcome.failure:
            raise outcome.failure
        fills += [to_record(event) for _, event in outcome.events if isinstance(event, Fill)]
        seq += len(batch)
    pipeline.tracks.limit = limit
    if desk:
        desk.makes_room = makes_room
    return seq, fills


def measure_again(pipeline: Pipeline, journal: Journal) -> None:
    """Formats before 3 kept fewer figures, and some wrong ones. The stored orders give today's."""
    if (trader := pipeline.trader) is None:
        return
    idle = PaperTrader(TrendFollower, replace(trader.settings, params={}), trader.performance.zone)
    again, first = Pipeline(pipeline.settings, idle, ANY_SYMBOLS), journal.first_tick
    _replay(again, journal, first, restore(again, journal, first, with_strategies=False), True)
    if idle.account() == trader.account():
        trader.take_figures(idle)


def _as_event(record: Record) -> Event:
    times = {name: record[name] and parse_time(record[name]) for name in ("time", "pivot_time") if name in record}
    return _SCRIPTED[record.pop("event")](**record | times)


def change_rule(pipeline: Pipeline, journal: Journal, seq: int) -> list[Retraction]:
    """Rebuild every detector, in silence, from the stored ticks. Returns the standing trends that do not hold."""
    if seq:
        log.warning(
            "The alert rule has changed: rebuilding from %s stored ticks, once.", f"{seq - journal.first_tick:,}"
        )
    rebuilt, retractions = Pipeline(pipeline.settings, max_symbols=ANY_SYMBOLS), []
    restore(rebuilt, journal, journal.first_tick)
    for batch, marks in journal.batches(journal.first_tick):
        rebuilt.offer(batch, marks)
    for symbol, track in pipeline.tracks.items():
        if symbol not in rebuilt.tracks or rebuilt.tracks[symbol].clock.points != track.clock.points:
            raise journal.damaged(f"ticks of {symbol} are missing")
        announced = track.scanner.trends[0]
        track.scanner.load(rebuilt.tracks[symbol].scanner.saved())
        if retraction := track.scanner.hand_over(announced, track.clock.point_price):
            retractions.append(retraction)
            if book := pipeline.trader and pipeline.trader.books.get(symbol):
                book.set_unseen([*book.unseen, retraction])
    return retractions
