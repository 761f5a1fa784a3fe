"""A price file or a journal, opened with the pipeline that it calls for."""

import os
from collections.abc import Iterator
from itertools import repeat
from typing import Any

from omslr_connectors.files.reader import PriceFile
from omslr_connectors.model import Tick

from ..errors import UsageError
from ..monitor.pipeline import Pipeline
from ..settings import DEFAULT_MAX_SYMBOLS, Settings, TradingSettings, pick
from ..state.journal import LIVE, Journal
from .jobs import Job


class History:
    """A journal brings its own settings; options that the user gave override them."""

    def __init__(self, job: Job, trades: bool = False) -> None:
        self.journal = Journal(job.path) if os.path.isdir(job.path) else None
        self.file = None if self.journal else PriceFile(job.path, job.reading)
        stored = self.journal.settings if self.journal else {}
        values = stored | job.options
        limit = values.get("max_symbols", 10**9 if self.journal else DEFAULT_MAX_SYMBOLS)
        self.pipeline = Pipeline(pick(Settings, values), pick(TradingSettings, values) if trades else None, limit)
        self.first_tick = (self.journal.get("first_tick") or 0) if self.journal else 0
        self._trades, self._symbols = trades, frozenset(job.reading.symbols)
        chosen = self.pipeline.stored_settings()
        self.is_as_stored = not self._symbols and all(
            stored.get(name) == chosen[name] for name in chosen if name != "paper"
        )
        if self.journal and self.first_tick and self.is_as_stored:
            self.pipeline.restore(self.journal.checkpoint(self.first_tick))
        if self.file and self.pipeline.settings.every and not self.file.has_times:
            raise UsageError(
                f"{job.name} has no times, which --every needs; name them with --time-column, or drop --every"
            )

    def marked_ticks(self) -> Iterator[tuple[Tick, int]]:
        if self.file:
            return zip(self.file.by_time() if self._trades else self.file, repeat(LIVE))
        assert self.journal is not None
        ticks = self.journal.ticks(self.first_tick)
        return (row for row in ticks if row[0].symbol in self._symbols) if self._symbols else ticks

    def counts(self) -> dict[str, Any]:
        """This reading's counts, plus what a live run dropped before its journal."""
        monitor = self.pipeline.monitor
        before = (self.journal.get("dropped") or {}) if self.journal else {}
        counts = {name: count + before.get(name, 0) for name, count in monitor.counts.items()}
        counts["rejected"] += self.file.skipped.total() if self.file else 0
        return counts | {"dropped": dict(monitor._dropped)}

    def close(self) -> None:
        if self.journal:
            self.journal.close()
