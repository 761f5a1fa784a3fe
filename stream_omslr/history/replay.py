"""Replaying a file or a journal."""

from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np
from omslr_connectors.batch import Batch

from ..report.records import is_alert, note, to_record
from .harness import PipelineCheck
from .inputs import History
from .jobs import END, Job, Placed, Progress
from .sketch import Sketch
from .stored import StoredEvents


class _Share:
    """One worker's symbols of a file. Every worker numbers them alike, and the first counts what none takes."""

    def __init__(self, job: Job, limit: int, is_log: bool) -> None:
        self.ranks: dict[str, int] = {}
        self.size = len(range(job.share, limit, job.shares))
        self._job, self._limit, self._is_log = job, limit, is_log

    def rows(self, batch: Batch) -> Any:
        for symbol in (batch[batch.prices > 0] if self._is_log else batch).symbols:
            if len(self.ranks) < self._limit:
                self.ranks.setdefault(symbol, len(self.ranks))
        ranks = np.array([self.ranks.get(symbol, 0) for symbol in batch.symbols])
        return np.flatnonzero((ranks % self._job.shares == self._job.share)[batch.codes])


def replay(job: Job, progress: Progress) -> Iterator[Placed]:
    with closing(History(job)) as history:
        is_shared = job.shares > 1 and history.file is not None and history.file.names_symbols
        if job.share and not is_shared:
            return
        if history.file and not job.share:
            yield (-1, 0), note(history.file.describe())
        yield from _replay(job, history, progress, is_shared)


def _replay(job: Job, history: History, progress: Progress, is_shared: bool) -> Iterator[Placed]:
    pipeline, journal = history.open_pipeline(trades=False), history.journal
    share = _Share(job, history.max_symbols, pipeline.settings.log) if is_shared else None
    if share:
        pipeline.tracks.limit = share.size
    check = None if job.options.get("no_check") else PipelineCheck(pipeline, progress)
    sketch = Sketch(pipeline) if job.options.get("plot") else None
    stored = StoredEvents(journal) if journal and history.is_as_stored(pipeline) else None
    alerts, before = 0, journal.first_tick if journal else 0
    for batch, marks in history.batches(by_time=False):
        rows = share.rows(batch) if share else np.arange(len(batch))
        outcome = pipeline.offer(batch[rows] if share else batch, marks)
        if sketch:
            sketch.follow(outcome.tape)
        for row, event in outcome.events:
            record, number = to_record(event), before + 1 + int(rows[outcome.kept[row]])
            alerts += is_alert(record)
            if sketch:
                sketch.add(record)
            unlike = stored.compare(number, record) if stored and event.event != "status" else []
            yield from (((number, 0), each) for each in (record, *unlike))
        before += len(batch)
        yield from (((before, 0), record) for record in (check.take_found() if check else ()))
        progress(f"{job.name}: {pipeline.tracks.tally.ticks:,} ticks")
    if stored:
        yield from (((END, 0), record) for record in (*stored.compare(END, None), *stored.notes(job.name, before)))

    for rank, (symbol, track) in enumerate(pipeline.tracks.items()):
        records = (check.finish(symbol) if check else []) + track.segments(job.options.get("k"))
        yield from (((END, share.ranks[symbol] if share else rank), record) for record in records)
    totals = history.counts(pipeline) | {"alerts": alerts, "checks": 0, "mismatches": 0}
    totals |= check.counts() if check else {}
    totals["mismatches"] += stored.mismatches if stored else 0
    if history.file and job.share:
        totals["rejected"] -= history.file.skipped.total()
    elif history.file:
        yield (END, 10**9), note(history.file.describe_skipped())
    if sketch:
        yield (END, 10**9), {"event": "panels", "panels": sketch.panels(with_lines=True)}
    yield (END, 10**9 + 1), {"event": "totals", **totals}
