"""Replaying a file or a journal."""

from collections import Counter
from collections.abc import Iterator
from contextlib import closing

import numpy as np
from omslr_connectors.batch import Batch

from ..report.records import is_alert, remark, to_record
from ..settings import check_k
from .frequency import frequencies_of
from .harness.stored import StoredEvents
from .harness.tables import PipelineCheck
from .jobs import END, Job, Placed, Progress
from .price_history import PriceHistory, Run
from .sketch import Sketch


class _Share:
    """One worker's symbols of a file. Every worker numbers them alike, and the first counts what none takes."""

    def __init__(self, job: Job, limit: int, is_log: bool) -> None:
        self.ranks: dict[str, int] = {}
        self.size = len(range(job.share, limit, job.shares))
        self.read = 0  # Rows of the file, whoever takes them.
        self.places = np.zeros(0, np.int64)  # Those of the rows last picked.
        self._job = job
        self._limit = limit
        self._is_log = is_log

    def pick(self, batch: Batch) -> Batch:
        for symbol in (batch[batch.prices > 0] if self._is_log else batch).symbols:
            if len(self.ranks) < self._limit:
                self.ranks.setdefault(symbol, len(self.ranks))
        ranks = np.array([self.ranks.get(symbol, 0) for symbol in batch.symbols])
        rows = np.flatnonzero((ranks % self._job.shares == self._job.share)[batch.codes])
        self.places = self.read + rows
        self.read += len(batch)
        return batch[rows]


def replay(job: Job, progress: Progress) -> Iterator[Placed]:
    with closing(PriceHistory(job)) as source:
        has_symbols = source.file is not None and source.file.names_symbols
        is_shared = job.shares > 1 and has_symbols and not job.options.hold  # Held bars have no place in the file.
        if job.share and not is_shared:
            return
        check_k(job.options.k, source.timeframes()[0])
        if source.file and not job.share:
            yield (-1, 0), remark(source.file.describe())
        yield from _replay(job, source, progress, is_shared)


def _replay(job: Job, source: PriceHistory, progress: Progress, is_shared: bool) -> Iterator[Placed]:
    totals = Counter(alerts=0, checks=0, mismatches=0)
    counted = []
    fired: Counter[tuple[str, str]] = Counter()
    sketch = Sketch() if job.options.plot else None
    share = _Share(job, source.max_symbols, source.timeframes()[0].log) if is_shared else None
    for run in source.stages(False, share.pick if share else None):
        pipeline = run.pipeline
        if share:
            pipeline.symbols.limit = share.size
        if sketch:
            sketch.attach(pipeline)
        for place, record in _replay_stage(job, run, share, sketch, totals, progress):
            if record["event"] == "condition":
                fired[record["symbol"], record["name"]] += 1
            yield place, record
        counted.append(run.counted())
    for rank, symbol in enumerate(pipeline.symbols):
        states = (each.symbols[symbol] for each in pipeline.timeframes.values() if symbol in each.symbols)
        records = (record for state in states for record in state.segments(job.options.k))
        yield from (((END, share.ranks[symbol] if share else rank), record) for record in records)
    yield from (((END, 10**9), record) for record in frequencies_of(pipeline, fired))
    counts = source.counts(counted) | totals
    if source.file and job.share:
        counts["rejected"] -= source.file.skipped.total()
    elif source.file:
        yield (END, 10**9), remark(source.describe_read())
    if sketch:
        yield (END, 10**9), {"event": "panels", "panels": sketch.panels(True, source.zone)}
    yield (END, 10**9 + 1), {"event": "totals", **counts}


def _replay_stage(
    job: Job, run: Run, share: _Share | None, sketch: Sketch | None, totals: Counter[str], progress: Progress
) -> Iterator[Placed]:
    pipeline = run.pipeline
    before = 0
    checks = [] if job.options.no_check else [PipelineCheck(t, progress) for t in pipeline.timeframes.values()]
    stored = run.stage and StoredEvents(run.stage)
    for outcome in run.outcomes:
        places = share.places if share else before + np.arange(len(outcome.offered))
        if sketch:
            sketch.follow(outcome.tape)
        for row, event in outcome.events:
            record = to_record(event)
            number = int(places[outcome.kept[row]]) + 1
            totals["alerts"] += is_alert(record)
            if sketch:
                sketch.add(record)
            unlike = stored.compare(record) if stored and event.event != "status" else []
            yield from (((number, 0), each) for each in (record, *unlike))
        before = share.read if share else before + len(outcome.offered)
        yield from (((before, 0), record) for check in checks for record in check.take_found())
        progress(f"{job.name}: {pipeline.symbols.tally.ticks:,} ticks")
    if stored:
        yield from (((END, -1), record) for record in stored.finish(job.name))
        totals["mismatches"] += stored.mismatches
    for check in checks:
        yield from (((END, -1), record) for symbol in pipeline.symbols for record in check.finish(symbol))
        totals.update(check.counts())
