"""Paper-trading a file or a journal."""

from collections.abc import Iterator
from contextlib import closing

from omslr_connectors.model import NO_TIME

from ..report.plots import EquityPanel
from ..report.records import is_alert, note, to_record
from ..trading.tape import WARM_UP
from ..trends import rule
from .inputs import History
from .jobs import END, Job, Placed, Progress
from .sketch import Sketch

_OTHER_RULE = "some of it was traded under another version of the alert rule, so these fills may differ from the stored"


def backtest(job: Job, progress: Progress) -> Iterator[Placed]:
    with closing(History(job)) as history:
        pipeline, journal = history.open_pipeline(trades=True), history.journal
        trader = pipeline.trader
        assert trader is not None
        if history.file:
            yield (-1, 0), note(history.file.describe())
        elif journal and ((last := journal.ranges()[-1]).rule != rule.VERSION or last.after_tick > journal.first_tick):
            yield (-1, 0), note(f"{job.name}: {_OTHER_RULE}")
        sketch = Sketch(pipeline) if job.options.get("plot") else None
        times: list[int | None] = []
        alerts = 0
        for batch, marks in history.batches(by_time=True):
            outcome = pipeline.offer(batch, marks)
            if sketch:
                sketch.follow(outcome.tape)
                traded = outcome.tape["time"][outcome.tape["mark"] != WARM_UP].tolist()
                times += [None if time == NO_TIME else time for time in traded]
            for record in (to_record(event) for _, event in outcome.events if event.event != "order"):
                alerts += is_alert(record)
                yield (0, 0), record
                if sketch and record["event"] == "fill":
                    sketch.add(record)
            if outcome.failure:
                yield (0, 0), job.failure(str(outcome.failure), 1)
                break
            progress(f"{job.name}: {pipeline.tracks.tally.ticks:,} ticks")
        report = trader.report()
        if history.file:
            yield (END, 0), note(history.file.describe_skipped())
        if sketch and times:
            curves = trader.performance.curve.outline, trader.performance.hold_curve.outline
            panels = [*sketch.panels(with_lines=False)[:4], EquityPanel("Equity", *curves, times)]
            yield (END, 0), {"event": "panels", "panels": panels}
        yield (END, 0), {"event": "report", **report}
        yield (END, 1), {"event": "totals", **history.counts(pipeline), "alerts": alerts}
