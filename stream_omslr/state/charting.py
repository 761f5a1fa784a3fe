"""The candles of all of a run's timeframes: kept in memory, kept in its journal, or made from its stored ticks."""

import logging
import sqlite3
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from omslr_connectors.model import NO_TIME

from ..monitor.inputs import EndOfTime, Restart, Step, Ticks
from ..monitor.pipeline import Outcome, Pipeline
from ..monitor.splitting import Splitter
from ..monitor.symbols import Symbols
from ..settings import ANY_SYMBOLS, Settings
from .candles import CandleStore, scratch_database
from .checkpoint_codec import stored_timeframe
from .journal import Journal

log = logging.getLogger("stream_omslr")

_WINDOWS_IN_MEMORY = 3
_WORTH_A_WORD = 2_000_000  # Ticks.


class Charts(dict[str, CandleStore]):
    """By timeframe. With a journal, call `store` and `forget` inside its transactions."""

    def __init__(self, pipeline: Pipeline, journal: Journal | None = None) -> None:
        self._journal = journal
        self._window = pipeline.settings.window or 2**62

    @classmethod
    def in_memory(cls, pipeline: Pipeline) -> "Charts":
        charts = cls(pipeline)
        db = scratch_database()
        charts.update((name, CandleStore(db, each.symbols, 0)) for name, each in pipeline.timeframes.items())
        return charts

    @classmethod
    def going_on(cls, pipeline: Pipeline, journal: Journal, seq: int) -> "Charts":
        """For the journal's writer, whose pipeline has taken the ticks up to `seq`."""
        charts = cls(pipeline, journal)
        stored = journal.get("charted") or {}
        for name in stored.keys() - pipeline.timeframes.keys():
            journal.db.execute("DELETE FROM candles WHERE every = ?", (name,))
        if _has_other_splits(journal, pipeline):
            stored = _without_remakeable_candles(journal)
        for name, timeframe in pipeline.timeframes.items():
            _from_ticks(journal, pipeline, timeframe.settings, stored.get(name, 0), seq, journal.db)
            charts[name] = CandleStore(journal.db, timeframe.symbols, seq)
        charts.store()
        return charts

    @classmethod
    def to_look_at(cls, pipeline: Pipeline, journal: Journal) -> "Charts":
        """For a reader, which keeps what the journal lacks in a temporary file."""
        charts = cls(pipeline)
        stored = journal.get("charted") or {}
        db = scratch_database("")
        for name, timeframe in pipeline.timeframes.items():
            with db:
                db.execute("BEGIN")
                _from_ticks(journal, pipeline, timeframe.settings, stored.get(name, 0), journal.last_tick, db)
            charts[name] = CandleStore(db, timeframe.symbols, journal.last_tick, [journal.db] if name in stored else [])
        return charts

    def follow(self, outcome: Outcome) -> None:
        for candles, tape in zip(self.values(), outcome.tapes, strict=True):
            candles.follow(tape)
        if self._journal is None and self.is_due:
            self.store()
            self.forget(2**62, _WINDOWS_IN_MEMORY)

    @property
    def is_due(self) -> bool:
        return any(candles.is_due for candles in self.values())

    def store(self) -> None:
        for candles in self.values():
            candles.store()
        if self._journal:
            self._journal.put("charted", {name: candles.stored_tick for name, candles in self.items()})

    def forget(self, until_tick: int, windows: int = 1) -> None:
        for candles in self.values():
            candles.forget(until_tick, min(windows * self._window, 2**62))


def _has_other_splits(journal: Journal, pipeline: Pipeline) -> bool:
    return journal.settings.splits != pipeline.splitter.splits


def _without_remakeable_candles(journal: Journal) -> dict[str, int]:
    """Returns the tick up to which each timeframe's are left."""
    journal.db.execute("DELETE FROM candles WHERE after_tick >= ?", (journal.first_tick,))
    return dict(journal.db.execute("SELECT every, max(until_tick) FROM candles GROUP BY every").fetchall())


def _from_ticks(
    journal: Journal, pipeline: Pipeline, settings: Settings, after: int, until: int, db: sqlite3.Connection
) -> None:
    """Store the points that the ticks between these made. Only the clocks are run, from a checkpoint before."""
    if after >= until:
        return
    states = Symbols(replace(settings, penalty=None, own={}), ANY_SYMBOLS, [settings.false_alarms])
    seq = _set_clocks(journal, states, after)
    if until - seq > _WORTH_A_WORD:
        log.warning("Preparing the chart's pages from %s stored ticks.", f"{until - seq:,}")
    candles = CandleStore(db, states, max(after, seq))
    splitter = Splitter(pipeline.splitter.splits, [states])
    for step in _cut_at_splits(journal.inputs(seq, until), splitter):
        for symbol, split in splitter.due(step, states):
            states[symbol].take_split(split)
        if isinstance(step, Restart) and step.timeframe == settings.timeframe:
            for symbol in step.symbols:
                states.restart(symbol)
        if isinstance(step, Ticks):
            step = replace(step, batch=replace(step.batch, ids=None, id_spans=None))
        rows = np.flatnonzero(step.times != NO_TIME) if states.needs_times else np.arange(len(step))
        if len(rows):
            admitted = states.admit(step[rows])
            candles.follow(admitted.tape[seq + rows[admitted.kept] >= after])
        seq += len(step)
        candles.tick = max(seq, after)
        if candles.is_due:
            candles.store()
    candles.store()


def _cut_at_splits(inputs: Iterable[Step | EndOfTime], splitter: Splitter) -> Iterator[Step]:
    for given in inputs:
        if not isinstance(given, EndOfTime):
            cuts = sorted({0, *splitter.first_rows(given), len(given)})
            yield from (given[first:stop] for first, stop in pairwise(cuts))


def _set_clocks(journal: Journal, states: Symbols, until: int) -> int:
    """From the last checkpoint up to this tick that has the timeframe, or else the first; returns its tick."""
    first = journal.first_tick
    name = states.settings.timeframe
    ticks = [tick for tick, _ in journal.checkpoints() if tick >= first]
    for tick in [tick for tick in ticks[::-1] if tick <= until] + [tick for tick in ticks if tick > until and first]:
        then, stored = stored_timeframe(journal, tick, name)
        if then and journal.is_sound(tick):
            for saved in stored:
                states.open(saved["symbol"]).clock.load(saved["clock"])
            return tick
    return first
