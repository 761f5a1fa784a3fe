"""A price file or a journal, and the pipeline that it calls for."""

import os
from collections.abc import Iterator
from typing import Any

from omslr_connectors.batch import Batch
from omslr_connectors.files.reader import PriceFile

from ..errors import UsageError
from ..loading import load_trader
from ..monitor.pipeline import Pipeline
from ..settings import (
    ANY_SYMBOLS,
    DEFAULT_MAX_SYMBOLS,
    Settings,
    TradingSettings,
    nanoseconds,
    per_thousand_points,
    pick,
)
from ..state.journal import Journal
from ..state.parts import restore
from ..trading.tape import LIVE
from .jobs import Job


class History:
    """A journal brings its own settings; options that the user gave override them."""

    def __init__(self, job: Job) -> None:
        self.journal = Journal(job.path) if os.path.isdir(job.path) else None
        self.file = None if self.journal else PriceFile(job.path, job.reading)
        self.values = (self.journal.settings if self.journal else {}) | job.options
        self.max_symbols = self.values.get("max_symbols", ANY_SYMBOLS if self.journal else DEFAULT_MAX_SYMBOLS)
        self._name, self._symbols = job.name, frozenset(job.reading.symbols)

    def settings(self, variant: dict[str, Any] | None = None) -> Settings:
        values = self.values | (variant or {})
        if (
            self.file
            and isinstance(rate := values.get("false_alarms"), str)
            and not nanoseconds(values.get("every", 0))
        ):
            values["false_alarms"] = per_thousand_points(rate, self.file.bar_length)
        settings = pick(Settings, values)
        if self.file and settings.every and not self.file.has_times:
            raise UsageError(
                f"{self._name} has no times, which --every needs; name them with --time-column, or drop --every"
            )
        return settings

    def open_pipeline(self, trades: bool) -> Pipeline:
        """With a journal's own settings, it goes on from the state at which kept history starts."""
        trader = load_trader(pick(TradingSettings, self.values)) if trades else None
        pipeline = Pipeline(self.settings(), trader, self.max_symbols)
        if self.journal and self.is_as_stored(pipeline):
            restore(pipeline, self.journal, self.journal.first_tick)
        return pipeline

    def is_as_stored(self, pipeline: Pipeline) -> bool:
        if self.journal is None or self._symbols:
            return False
        chosen, stored = pipeline.stored_settings(), self.journal.settings
        return all(stored.get(name) == chosen[name] for name in chosen if name != "paper")

    def batches(self, by_time: bool) -> Iterator[tuple[Batch, Any]]:
        """With their marks. `by_time` merges a file that lists one symbol after another."""
        if self.file:
            yield from ((batch, LIVE) for batch in (self.file.batches_by_time() if by_time else self.file.batches()))
        for batch, marks in self.journal.batches(self.journal.first_tick) if self.journal else ():
            rows = batch.rows_of(self._symbols) if self._symbols else slice(None)
            yield batch[rows], marks[rows]

    def counts(self, pipeline: Pipeline) -> dict[str, Any]:
        """This reading's counts, plus what a live run dropped before its journal."""
        before = (self.journal.get("dropped") or {}) if self.journal else {}
        counts = {name: count + before.get(name, 0) for name, count in pipeline.tracks.counts.items()}
        counts["rejected"] += self.file.skipped.total() if self.file else 0
        return counts | {"dropped": dict(pipeline.tracks.dropped)}

    def close(self) -> None:
        if self.journal:
            self.journal.close()
