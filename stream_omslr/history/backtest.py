"""Paper-trading a file, a frame or a journal."""

from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np

from ..errors import UsageError
from ..report import Record
from ..report.plots import EquityPanel, Panel
from ..report.records import is_alert, note, to_record
from ..trading.events import Fill, Unfilled
from ..trading.performance import NOTE
from ..trading.strategy import StrategyError
from ..trading.tape import WARM_UP
from ..trends import rule
from .inputs import Counted, History, Run
from .jobs import END, Job, Placed, Progress
from .sketch import Sketch

_OTHER_RULE = "it was traded under another version of the alert rule, so these fills may differ from the stored"
_STORED_ORDERS = "were traded by another strategy or alert rule, so their stored orders are used"
_INHERITED = (
    "its earliest ticks are gone, so this goes on from the stored account and its figures cover the whole run. "
    "Other settings start with fresh cash; compare them with --sweep, where all do"
)
_SYMBOLS_DRAWN = 4


class Trial:
    """One account on one history."""

    def __init__(self, history: History, name: str, is_drawn: bool) -> None:
        self.history, self.name = history, name
        self.failure: StrategyError | None = None
        self.counted: list[Counted] = []
        self.trades: list[Fill | Unfilled] = []  # Kept only if it is drawn.
        self._sketch, self._samples = Sketch() if is_drawn else None, [np.zeros(0, NOTE)]

    def _notes(self, run: Run) -> Iterator[str]:
        if (stage := run.stage) is None or run.pipeline.trader is None:
            return
        if not stage.has_strategy or stage.has_stored_alerts:
            yield f"{self.name}: ticks {stage.first + 1:,} to {stage.last:,} {_STORED_ORDERS}"
        elif stage.range.rule != rule.VERSION:
            yield f"{self.name}: {_OTHER_RULE}"
        if stage.first and not self.counted:
            yield f"{self.name}: {_INHERITED}"

    def records(self, progress: Progress = len) -> Iterator[Record]:
        """Events, and notes."""
        for run in self.history.stages(trades=True):
            yield from map(note, self._notes(run))
            if trader := run.pipeline.trader:
                self.trader = trader
            if self._sketch:
                self._sketch.attach(run.pipeline)
            if self._sketch and trader:
                trader.meter.keep_samples()
            yield from self._trade(run, progress)
            if self._sketch and trader:
                self._samples.append(trader.meter.samples())
            if self.failure:
                return
        if not (self.history.period.is_whole or self.trader.books):
            raise UsageError(f"{self.name} has no rows between --from and --to; widen them")

    def _trade(self, run: Run, progress: Progress) -> Iterator[Record]:
        tally = run.pipeline.tracks.tally
        for batch, marks, script in run.batches:
            outcome = run.pipeline.offer(batch, marks, script=script)
            is_traded = outcome.tape["mark"] != WARM_UP
            if not self.history.period.is_whole:
                tally.ticks -= int(np.count_nonzero(outcome.tape["is_trade"] & ~is_traded))
            if self._sketch:
                is_whole = is_traded.all() or self.history.period.is_whole
                self._sketch.follow(outcome.tape if is_whole else outcome.tape[is_traded])
                self.trades += [event for _, event in outcome.events if isinstance(event, Fill | Unfilled)]
            for record in (to_record(event) for _, event in outcome.events if event.event != "order"):
                yield record
                if self._sketch and record["event"] == "fill":
                    self._sketch.add(record)
            if failure := outcome.failure:
                self.failure = failure
                break
            progress(f"{self.name}: {tally.ticks:,} ticks")
        self.counted.append(run.counted())

    def samples(self) -> Any:
        return np.concatenate(self._samples)

    def panels(self) -> list[Panel | EquityPanel]:
        samples, symbols = self.samples(), len(self.trader.books)
        if not (self._sketch and len(samples)):
            return []
        title = "Equity" + f" of all {symbols:,} symbols; the first {_SYMBOLS_DRAWN} are above" * (
            symbols > _SYMBOLS_DRAWN
        )
        curves = samples["equity"], self.trader.settings.cash * samples["hold"]
        zone = self.history.zone
        return [*self._sketch.panels(False, zone)[:_SYMBOLS_DRAWN], EquityPanel(title, *curves, samples["time"], zone)]


def backtest(job: Job, progress: Progress) -> Iterator[Placed]:
    with closing(History(job, trades=True)) as history:
        trial, alerts = Trial(history, job.name, bool(job.options.get("plot"))), 0
        if history.file:
            yield (-1, 0), note(history.file.describe())
        for record in trial.records(progress):
            alerts += is_alert(record)
            yield (0, 0), record
        if trial.failure:
            yield (0, 0), job.failure(str(trial.failure), 1)
        if history.file:
            yield (END, 0), note(history.file.describe_read())
        yield (END, 0), {"event": "panels", "panels": trial.panels()}
        yield (END, 0), {"event": "report", **trial.trader.report()}
        yield (END, 1), {"event": "totals", **history.counts(trial.counted), "alerts": alerts}
