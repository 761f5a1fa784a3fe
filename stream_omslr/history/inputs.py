"""A price file or a journal, and the pipeline that it calls for."""

import os
from collections.abc import Iterator
from datetime import UTC
from typing import Any

from omslr_connectors.batch import Batch
from omslr_connectors.files.dates import zone_named
from omslr_connectors.files.reader import PriceFile
from omslr_connectors.frames import PriceFrame
from omslr_connectors.model import NO_TIME

from ..errors import UsageError
from ..loading import load_trader
from ..monitor.pipeline import Pipeline
from ..settings import (
    ANY_SYMBOLS,
    DEFAULT_MAX_SYMBOLS,
    Settings,
    TradingSettings,
    nanoseconds,
    overridden,
    per_thousand_points,
    pick,
)
from ..state.journal import Journal
from ..state.parts import restore
from ..trading.tape import LIVE
from ..trading.trader import PaperTrader
from .jobs import Job
from .period import Period


class History:
    """A journal brings its own settings; options that the user gave override them. A `frame` replaces the path."""

    def __init__(self, job: Job, trades: bool = False, frame: PriceFrame | None = None) -> None:
        self.zone = (frame and frame.zone) or (zone_named(job.reading.timezone) if job.reading.timezone else UTC)
        self.period = Period(job.options.get("from_"), job.options.get("to"), self.zone)
        self.journal = Journal(job.path) if not frame and os.path.isdir(job.path) else None
        self.file = None if self.journal else frame or PriceFile(job.path, job.reading, bars=trades)
        stored = self.journal.settings if self.journal else {}
        is_same_bot = job.options.get("strategy") in (None, stored.get("strategy"))
        self.values = overridden(stored if is_same_bot else stored | {"params": {}}, job.options)
        self.max_symbols = self.values.get("max_symbols", ANY_SYMBOLS if self.journal else DEFAULT_MAX_SYMBOLS)
        self._name, self._symbols = job.name, frozenset(job.reading.symbols)

    def trader(self, variant: dict[str, Any] | None = None) -> PaperTrader:
        settings = pick(TradingSettings, overridden(self.values, variant or {}))
        if settings.fill == "open" and not (self.settings(variant).every or (self.file and self.file.has_opens)):
            raise UsageError(
                f"{self._name} has no opening prices, which --fill open needs; make bars with --every, or drop it"
            )
        return load_trader(settings, self.zone)

    def settings(self, variant: dict[str, Any] | None = None) -> Settings:
        values = self.values | (variant or {})
        if (
            self.file
            and isinstance(rate := values.get("false_alarms"), str)
            and not nanoseconds(values.get("every") or 0)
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
        pipeline = Pipeline(self.settings(), self.trader() if trades else None, self.max_symbols)
        if self.journal and self.is_as_stored(pipeline):
            restore(pipeline, self.journal, self.journal.first_tick)
        return pipeline

    def is_as_stored(self, pipeline: Pipeline) -> bool:
        if self.journal is None or self._symbols or self.period.first != NO_TIME:
            return False
        chosen, stored = pipeline.stored_settings(), self.journal.settings
        return all(stored.get(name) == chosen[name] for name in chosen if name != "paper")

    def batches(self, by_time: bool) -> Iterator[tuple[Batch, Any]]:
        """With their marks. `by_time` merges a file that lists one symbol after another."""
        if self.file:
            for batch in self.file.batches_by_time() if by_time else self.file.batches():
                yield from self.period.cut(batch, LIVE)
        for batch, marks in self.journal.batches(self.journal.first_tick) if self.journal else ():
            rows = batch.rows_of(self._symbols) if self._symbols else slice(None)
            yield from self.period.cut(batch[rows], marks[rows])

    def counts(self, pipeline: Pipeline) -> dict[str, Any]:
        """This reading's counts, plus what a live run dropped before its journal."""
        before = (self.journal.get("dropped") or {}) if self.journal else {}
        counts = {name: count + before.get(name, 0) for name, count in pipeline.tracks.counts.items()}
        counts["rejected"] += self.file.skipped.total() if self.file else 0
        return counts | {"dropped": dict(pipeline.tracks.dropped)}

    def close(self) -> None:
        if self.journal:
            self.journal.close()
