"""Paper-trading a file or a journal."""

from collections.abc import Iterator
from contextlib import closing

from ..errors import UsageError
from ..report.plots import EquityPanel
from ..report.records import is_alert, note, to_record
from ..state.journal import WARM_UP
from ..trading.strategy import StrategyError
from .inputs import History
from .jobs import END, Job, Placed, Progress
from .replay import PROGRESS_TICKS
from .sketch import Sketch


def backtest(job: Job, progress: Progress) -> Iterator[Placed]:
    with closing(History(job, trades=True)) as history:
        pipeline, trader = history.pipeline, history.pipeline.trader
        assert trader is not None
        if history.file:
            yield (-1, 0), note(history.file.describe())
        sketch = Sketch(pipeline) if job.options.get("plot") else None
        times: list[int | None] = []
        alerts, warm_up, failure, update = 0, 0, None, pipeline.update
        for number, (tick, mark) in enumerate(history.marked_ticks()):
            if not number % PROGRESS_TICKS:
                progress(f"{job.name}: {number:,} ticks")
            try:
                events = pipeline.update_marked(tick, mark) if mark else update(tick)
            except StrategyError as error:
                events, failure = error.events, error
            if mark == WARM_UP:
                warm_up = pipeline.monitor._ticks
            elif sketch and pipeline.monitor._ticks - warm_up > len(times):
                times.append(tick.time)
            if events and mark != WARM_UP:
                for record in (to_record(event) for event in events if event.event != "order"):
                    alerts += is_alert(record)
                    yield (number, 0), record
                    if sketch and record["event"] == "fill":
                        sketch.add(record)
            if failure:
                yield (number, 0), job.failure(str(failure), 1)
                break
        report = trader.report()
        if history.file:
            yield (END, 0), note(history.file.describe_skipped())
        if sketch and times:
            curves = trader.performance.curve.outline, trader.performance.hold_curve.outline
            panels = [*sketch.panels(with_lines=False)[:4], EquityPanel("Equity", *curves, times)]
            yield (END, 0), {"event": "panels", "panels": panels}
        yield (END, 0), {"event": "report", **report}
        yield (END, 1), {"event": "totals", **history.counts(), "alerts": alerts}


def trial(job: Job, progress: Progress) -> Iterator[Placed]:
    """One setting of a sweep on one file: a single run, measured before and after the split."""
    with closing(History(job, trades=True)) as history:
        pipeline, trader = history.pipeline, history.pipeline.trader
        assert trader is not None
        ticks = sum(mark != WARM_UP for _, mark in history.marked_ticks())
        split, seen, alerts = max(int(ticks * job.options["split"]), 1), 0, 0
        for tick, mark in history.marked_ticks():
            for event in pipeline.update_marked(tick, mark):
                alerts += event.event == "trend" and mark != WARM_UP
            seen += mark != WARM_UP
            if seen == split:
                earlier = trader.performance.figures() | {"trades": trader.broker.ledger.trades}
                trader.restart_figures()
            if not seen % PROGRESS_TICKS:
                progress(f"{job.name}: {seen:,} of {ticks:,} ticks")
        if not ticks:
            raise UsageError(f"{job.name} has no ticks to trade")
        later = trader.performance.figures() | {"trades": trader.broker.ledger.trades - earlier["trades"]}
        if history.file:
            yield (END, 0), note(history.file.describe())
        yield (END, 0), {"event": "trial", "earlier": earlier, "later": later}
        yield (END, 1), {"event": "totals", **history.counts(), "alerts": alerts}
