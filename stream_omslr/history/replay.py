"""Replaying a file or a journal."""

from collections.abc import Iterator
from contextlib import closing

from ..report.records import Record, current_segments, is_alert, note, to_record
from ..settings import DEFAULT_MAX_SYMBOLS
from ..state.journal import WARM_UP
from .harness import PipelineCheck
from .inputs import History
from .jobs import END, Job, Placed, Progress
from .sketch import Sketch

PROGRESS_TICKS = 4096


def replay(job: Job, progress: Progress) -> Iterator[Placed]:
    with closing(History(job)) as history:
        is_shared = job.shares > 1 and history.file is not None and history.file.names_symbols
        if job.share and not is_shared:
            return
        if history.file and not job.share:
            yield (-1, 0), note(history.file.describe())
        yield from _replay(job, history, progress, is_shared)


def _replay(job: Job, history: History, progress: Progress, is_shared: bool) -> Iterator[Placed]:
    pipeline, journal, update = history.pipeline, history.journal, history.pipeline.update
    check = None if job.options.get("no_check") else PipelineCheck(pipeline, progress)
    sketch = Sketch(pipeline) if job.options.get("plot") else None
    stored = journal.events(("trend", "retraction"), history.first_tick) if journal and history.is_as_stored else None
    ranks: dict[str, int] = {}
    alerts = unlike_stored = 0
    limit = job.options.get("max_symbols", DEFAULT_MAX_SYMBOLS)
    for number, (tick, mark) in enumerate(history.marked_ticks()):
        if not number % PROGRESS_TICKS:
            progress(f"{job.name}: {number:,} ticks")
        if is_shared:
            rank = ranks.get(tick.symbol)
            if rank is None and (tick.price > 0 or not pipeline.settings.log) and len(ranks) < limit:
                rank = ranks[tick.symbol] = len(ranks)
            if (rank or 0) % job.shares != job.share:
                continue
            if rank is None and len(ranks) >= limit:
                pipeline.monitor._drop(
                    "too many symbols" if tick.price > 0 or not pipeline.settings.log else "not positive"
                )
                continue
        events = update(tick)
        if events and mark != WARM_UP:
            for record in map(to_record, events):
                alerts += is_alert(record)
                yield (number, 0), record
                if sketch:
                    sketch.add(record)
                if stored and record["event"] != "status" and not unlike_stored:
                    for mismatch in _compare(record, next(stored, None)):
                        unlike_stored += 1
                        yield (number, 0), mismatch
        if check and check.found:
            yield from (((number, 0), record) for record in check.found)
            check.found.clear()
    for mismatch in _compare(None, next(stored, None)) if stored and not unlike_stored else ():
        unlike_stored += 1
        yield (END, 0), mismatch

    for rank, (symbol, track) in enumerate(pipeline.tracks.items()):
        records = (check.finish(symbol) if check else []) + current_segments(
            track, job.options.get("k"), pipeline.settings.log
        )
        yield from (((END, ranks.get(symbol, rank)), record) for record in records)
    totals = history.counts() | {"alerts": alerts} | (check.counts() if check else {"checks": 0, "mismatches": 0})
    totals["mismatches"] += unlike_stored
    if history.file and job.share:
        totals["rejected"] -= history.file.skipped.total()
    elif history.file:
        yield (END, 10**9), note(history.file.describe_skipped())
    if sketch:
        yield (END, 10**9), {"event": "panels", "panels": sketch.panels(with_lines=True)}
    yield (END, 10**9 + 1), {"event": "totals", **totals}


def _compare(replayed: Record | None, stored: Record | None) -> list[Record]:
    """Only the first difference is reported: after it, the two lists are out of step."""
    facts = [
        record and [record.get(name) for name in ("id", "time", "pivot_index", "retracts")]
        for record in (replayed, stored)
    ]
    either = replayed or stored
    if either is None or facts[0] == facts[1]:
        return []
    return [
        {
            "event": "mismatch",
            "symbol": either["symbol"],
            "index": either["index"],
            "replayed": replayed,
            "stored": stored,
        }
    ]
