"""Paper-trading a file, a frame or a journal."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from ..errors import UsageError
from ..report import Record
from ..report.plots import EquityPanel, Panel
from ..report.records import is_alert, note, to_record
from ..trading.events import Fill, Unfilled
from ..trading.strategy import StrategyError
from ..trading.tape import WARM_UP
from ..trends import rule
from .inputs import History
from .jobs import END, Job, Placed, Progress
from .sketch import Sketch

_OTHER_RULE = "some of it was traded under another version of the alert rule, so these fills may differ from the stored"
_INHERITED = (
    "its earliest ticks are gone, so this goes on from the stored account and its figures cover the whole run. "
    "Other settings start with fresh cash; compare them with --sweep, where all do"
)
_SYMBOLS_DRAWN = 4


class Trial:
    """One account on one history."""

    def __init__(self, history: History, name: str, is_drawn: bool) -> None:
        self.history, self.name, self.pipeline = history, name, history.open_pipeline(trades=True)
        assert self.pipeline.trader is not None
        self.trader = self.pipeline.trader
        self.failure: StrategyError | None = None
        self.warm_up = 0  # Ticks before --from.
        self.trades: list[Fill | Unfilled] = []  # Kept only if it is drawn.
        self._sketch = Sketch(self.pipeline) if is_drawn else None
        if is_drawn:
            self.trader.meter.keep_samples()

    def notes(self) -> Iterator[str]:
        if journal := self.history.journal:
            last = journal.ranges()[-1]
            if last.rule != rule.VERSION or last.after_tick > journal.first_tick:
                yield f"{self.name}: {_OTHER_RULE}"
            if self.trader.books:
                yield f"{self.name}: {_INHERITED}"

    def records(self, progress: Progress = len) -> Iterator[Record]:
        tally = self.pipeline.tracks.tally
        for batch, marks in self.history.batches(by_time=True):
            outcome = self.pipeline.offer(batch, marks)
            is_traded = outcome.tape["mark"] != WARM_UP
            self.warm_up += 0 if self.history.period.is_whole else len(is_traded) - int(np.count_nonzero(is_traded))
            if self._sketch:
                self._sketch.follow(outcome.tape if is_traded.all() else outcome.tape[is_traded])
                self.trades += [event for _, event in outcome.events if isinstance(event, Fill | Unfilled)]
            for record in (to_record(event) for _, event in outcome.events if event.event != "order"):
                yield record
                if self._sketch and record["event"] == "fill":
                    self._sketch.add(record)
            if failure := outcome.failure:
                self.failure = failure
                return
            progress(f"{self.name}: {tally.ticks:,} ticks")
        if not (self.history.period.is_whole or self.trader.books):
            raise UsageError(f"{self.name} has no rows between --from and --to; widen them")

    def panels(self) -> list[Panel | EquityPanel]:
        samples, symbols = self.trader.meter.samples(), len(self.trader.books)
        if not (self._sketch and len(samples)):
            return []
        title = "Equity" + f" of all {symbols:,} symbols; the first {_SYMBOLS_DRAWN} are above" * (
            symbols > _SYMBOLS_DRAWN
        )
        curves = samples["equity"], self.trader.settings.cash * samples["hold"]
        prices = self._sketch.panels(with_lines=False)[:_SYMBOLS_DRAWN]
        zone = self.history.zone
        return [*(replace(panel, zone=zone) for panel in prices), EquityPanel(title, *curves, samples["time"], zone)]


def backtest(job: Job, progress: Progress) -> Iterator[Placed]:
    with closing(History(job, trades=True)) as history:
        trial, alerts = Trial(history, job.name, bool(job.options.get("plot"))), 0
        for text in [history.file.describe()] if history.file else trial.notes():
            yield (-1, 0), note(text)
        for record in trial.records(progress):
            alerts += is_alert(record)
            yield (0, 0), record
        if trial.failure:
            yield (0, 0), job.failure(str(trial.failure), 1)
        if history.file:
            yield (END, 0), note(history.file.describe_skipped())
        counts = history.counts(trial.pipeline)
        yield (END, 0), {"event": "panels", "panels": trial.panels()}
        yield (END, 0), {"event": "report", **trial.trader.report()}
        yield (END, 1), {"event": "totals", **counts, "ticks": counts["ticks"] - trial.warm_up, "alerts": alerts}
