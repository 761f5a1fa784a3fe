"""Paper-trading a file, a frame or a journal."""

import os
from collections.abc import Iterator
from contextlib import closing
from dataclasses import asdict, replace
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from omslr_connectors.model import NO_TIME
from omslr_connectors.times import format_time

from ..errors import UsageError
from ..report import Record
from ..report.account import MOST_ROWS, listings, remarks
from ..report.plots import MAX_PANELS, EquityPanel, Panel
from ..report.records import is_alert, remark, to_record
from ..report.wording import counted
from ..settings import Settings, TradingSettings
from ..state.folder import resting_trader
from ..state.stages import Stage
from ..tape import WARM_UP
from ..trading.analysis.luck import Change, Prices, luck_of, moved_runs, moving_average
from ..trading.analysis.performance import NOTE
from ..trading.doubts import account_doubts
from ..trading.events import Fill, Unfilled
from ..trading.statement import open_positions, waiting_orders
from ..trading.strategy import StrategyError
from ..trends import rule
from .dividends import dividend_doubt
from .jobs import END, Job, Placed, Progress
from .price_history import Counted, PriceHistory, Run
from .sketch import Sketch

_OTHER_RULE = "it was traded under another version of the alert rule, so these fills may differ from the stored"
_STORED_ORDERS = "were traded by another strategy or alert rule, so their stored orders are used"
_INHERITED = (
    "its earliest ticks are gone, so this goes on from the stored account and its figures cover the whole run. "
    "Other settings start with fresh cash; compare them with --sweep, where all do"
)
_ANEW = "this is a new simulation on its stored ticks, not an account that was run"
_SYMBOLS_DRAWN = 4
_FILLS_LISTED = 2000


class Stretch(NamedTuple):
    """The ticks of a journal that one strategy traded, or none."""

    strategy: str | None
    first_tick: int
    last_tick: int
    first_time: str | None
    last_time: str | None


class Trial:
    """One account on one history."""

    def __init__(self, source: PriceHistory, name: str, is_drawn: bool, has_page: bool = False) -> None:
        self.source = source
        self.name = name
        self.tells_trends = True
        self.failure: StrategyError | None = None
        self.counted: list[Counted] = []
        self._stretches: list[Stretch] = []  # Of a journal that is run as it was.
        self.trades: list[Fill | Unfilled] = []  # Kept only if it is drawn.
        self._runs = source.options.luck
        self._prices = Prices()
        self._changes: list[Change] = []
        self._marked = ("fill", "unfilled", "trend", "retraction") if has_page else ("fill",)
        self._sketch = Sketch(MOST_ROWS if has_page else MAX_PANELS) if is_drawn or has_page else None
        self._samples = [np.zeros(0, NOTE)]

    def _remarks(self, run: Run) -> Iterator[str]:
        stage = run.stage
        journal = self.source.journal
        if journal and stage is None:
            has_account = journal.traded_settings.trading is not None
            hint = "; for that one, give no other option and leave its strategy unchanged" if has_account else ""
            yield f"{self.name}: {_ANEW}{hint}"
        if stage is None or run.pipeline.trader is None:
            return
        if not stage.has_strategy or stage.has_stored_alerts:
            yield f"{self.name}: ticks {stage.first + 1:,} to {stage.last:,} {_STORED_ORDERS}"
        elif stage.range.rule != rule.VERSION:
            yield f"{self.name}: {_OTHER_RULE}"
        if stage.first and not self.counted:
            yield f"{self.name}: {_INHERITED}"

    def records(self, progress: Progress = len) -> Iterator[Record]:
        """Events, and remarks."""
        self.source.drop_alerts()
        for run in self.source.stages(trades=True):
            yield from map(remark, self._remarks(run))
            if run.stage:
                self._note_stretch(run.stage)
            run.pipeline.tells_trends = self.tells_trends or run.stage is not None
            if trader := run.pipeline.trader:
                self.trader = trader
                self._pipeline = run.pipeline
            if self._sketch:
                self._sketch.attach(run.pipeline)
            if trader and (self._sketch or self._runs):
                trader.account.meter.keep_samples()
            if trader and self._runs:
                trader.prices = self._prices
                trader.account.desk.changes = self._changes
                sample = trader.account.valuation.sample
                self._changes += [
                    (sample, name, bot.holding.position / bot.market.split_factor, 0.0)
                    for name, bot in trader.account.bots.items()
                ]
            yield from self._trade(run, progress)
            if trader and (self._sketch or self._runs):
                self._samples[-1] = self._samples[-1][:-1]  # The next stage has that one too.
                self._samples.append(trader.account.meter.samples())
            if self.failure:
                return
        if self._stretches and not any(each.strategy for each in self._stretches):
            self._take_resting_account(run)
        if not (self.source.period.is_whole or self.trader.account.bots):
            raise UsageError(f"{self.name} has no rows between --from and --to; widen them")
        yield from (remark(f"Warning: {self.name}: {doubt}.") for doubt in self._doubts())

    def _note_stretch(self, stage: Stage) -> None:
        trading = stage.range.settings.trading
        strategy = _name_of_strategy(trading, with_params=True) if trading else None
        ticks = min(stage.first + 1, stage.last), stage.last
        first, last = (format_time(None if at == NO_TIME else at) for at in map(stage.journal.time_of, ticks))
        if self._stretches and self._stretches[-1].strategy == strategy:
            self._stretches[-1] = self._stretches[-1]._replace(last_tick=stage.last, last_time=last)
        elif stage.first < stage.last or not self._stretches or strategy:
            self._stretches.append(Stretch(strategy, ticks[0], stage.last, first, last))

    def _take_resting_account(self, run: Run) -> None:
        """All the ticks that it was traded on are gone."""
        assert run.stage is not None
        self.trader = resting_trader(run.stage.journal, run.pipeline) or self.source.trader()
        self._pipeline = run.pipeline

    def _doubts(self) -> Iterator[str]:
        yield from account_doubts(self.trader)
        if missed := self.trader.account.valuation.missed_exits:
            yield (
                f"{counted(missed, 'bar')} reached --stop-loss or --take-profit and closed short of it, "
                "which made no sale; --fill open sells there"
            )
        if self.source.file and (doubt := dividend_doubt(self.source.file, self.source.options)):
            yield doubt

    @cached_property
    def report(self) -> Record:
        """Once the records have been read."""
        report = self.trader.report() | self._luck()
        if len(self._stretches) > 1:
            report["stretches"] = [each._asdict() for each in self._stretches]
        return report

    def _luck(self) -> Record:
        trader = self.trader
        samples = self.samples()
        if not (self._runs and len(samples)) or self.failure:
            return {}
        first = trader.account.valuation.sample - len(samples) + 1
        settings = trader.settings
        own, *runs = moved_runs(self._prices, self._changes, samples["equity"], first, self._runs).sharpes.tolist()
        cost = (settings.fee_bps + settings.slippage_bps) / 1e4
        years = trader.performance.years_covered
        average = moving_average(self._prices, first, samples["time"], cost, years)
        return {"luck": luck_of(own, np.array(runs)), "luck_runs": self._runs, "moving_average": average}

    def _trade(self, run: Run, progress: Progress) -> Iterator[Record]:
        tally = run.pipeline.symbols.tally
        for outcome in run.outcomes:
            is_traded = outcome.tape["mark"] != WARM_UP
            if not self.source.period.is_whole:
                tally.ticks -= int(np.count_nonzero(outcome.tape["is_trade"] & ~is_traded))
            if self._sketch:
                is_whole = is_traded.all() or self.source.period.is_whole
                self._sketch.follow(outcome.tape if is_whole else outcome.tape[is_traded])
                self.trades += [event for _, event in outcome.events if isinstance(event, Fill | Unfilled)]
            for record in (to_record(event) for _, event in outcome.events if event.event != "order"):
                yield record
                if self._sketch and record["event"] in self._marked:
                    self._sketch.add(record)
            if failure := outcome.failure:
                self.failure = failure
                break
            progress(f"{self.name}: {tally.ticks:,} ticks")
        self.counted.append(run.counted())

    def samples(self) -> Any:
        return np.concatenate(self._samples)

    def panels(self) -> list[Panel | EquityPanel]:
        samples = self.samples()
        symbols = len(self.trader.account.bots)
        if not (self._sketch and len(samples)):
            return []
        title = "Equity, CUT SHORT by an error," if self.failure else "Equity"
        if symbols > _SYMBOLS_DRAWN:
            title += f" of all {symbols:,} symbols; the first {_SYMBOLS_DRAWN} are above"
        curves = samples["equity"], self.trader.settings.cash * samples["hold"]
        zone = self.source.zone
        prices = [
            replace(panel, events=[event for event in panel.events if event["event"] == "fill"])
            for panel in self._sketch.panels(False, zone)[:_SYMBOLS_DRAWN]
        ]
        return [*prices, EquityPanel(title, *curves, samples["time"], zone)]

    def _choices(self) -> list[str]:
        """The options that tell this run from another, as they are typed."""
        plain = asdict(Settings()) | asdict(TradingSettings())
        own = asdict(self._pipeline.settings)
        own |= {name: getattr(self.trader.settings, name) for name in ("size", "lot", "stop_loss", "take_profit")}
        own |= self.source.period.as_given
        own["every"] = ",".join(self._pipeline.timeframes) if len(self._pipeline.timeframes) > 1 else own["every"]
        chosen: list[str] = []
        for name, value in own.items():
            if name == "own":
                if value:
                    chosen.append(f"own settings for {len(value):,} of the symbols")
            elif value != plain.get(name) or name == "false_alarms":
                flag = f"--{name.replace('_', '-')}"
                text = f"{value:g}" if isinstance(value, float) else f"{value or 0}"
                chosen.append(flag if value is True else f"{flag} {text}")
        return chosen

    def page(self) -> Record:
        """What the HTML report shows."""
        trader = self.trader
        charts = self._sketch.charts() if self._sketch else []
        report = self.report
        fills = [to_record(event) for event in self.trades if isinstance(event, Fill)]
        drawn = len({chart["symbol"] for chart in charts})
        notes = []
        if len(trader.account.bots) > drawn:
            notes.append(f"The first {drawn} of {len(trader.account.bots):,} symbols have charts.")
        if len(fills) > _FILLS_LISTED:
            notes.append(f"The last {_FILLS_LISTED:,} of {len(fills):,} fills are listed.")
        lists = {"open_positions": open_positions(trader.account.desk), "fills": fills[-_FILLS_LISTED:]}
        lists["waiting_orders"] = waiting_orders(trader.account.desk)
        name = os.path.basename(os.path.normpath(self.name))
        strategies = [name for name, _ in groupby(each.strategy for each in self._stretches if each.strategy)]
        return {
            "name": f"{name}, CUT SHORT" if self.failure else name,
            "strategy": ", then ".join(strategies) if len(strategies) > 1 else _name_of_strategy(trader.settings),
            "settings": asdict(trader.settings) | {"strategy": None},
            "choices": self._choices(),
            "account": report | lists | trader.performance.outline(),
            "listings": listings(report),
            "remarks": remarks(report) + notes,
            "charts": charts,
        }


def _name_of_strategy(settings: TradingSettings, with_params: bool = False) -> str:
    name = os.path.basename(str(settings.strategy)).removeprefix("stream_omslr.trading.strategy:")
    if settings.enter is not None:
        name = f"Enter on {settings.enter}; exit on {settings.exit}"
    params = ", ".join(f"{key}={value}" for key, value in settings.params.items())
    return f"{name} ({params})" if with_params and params else name


def backtest(job: Job, progress: Progress) -> Iterator[Placed]:
    with closing(PriceHistory(job)) as source:
        is_drawn = bool(job.options.plot)
        has_page = bool(job.options.html)
        trial = Trial(source, job.name, is_drawn, has_page)
        alerts = 0
        if source.file:
            yield (-1, 0), remark(source.file.describe())
        for record in trial.records(progress):
            alerts += is_alert(record)
            yield (0, 0), record
        if trial.failure:
            yield (0, 0), job.failure(str(trial.failure), 1)
        if source.file:
            yield (END, 0), remark(source.describe_read())
        yield (END, 0), {"event": "panels", "panels": trial.panels() if is_drawn else []}
        if has_page:
            yield (END, 0), {"event": "page", **trial.page()}
        yield (END, 0), {"event": "report", **trial.report}
        yield (END, 1), {"event": "totals", **source.counts(trial.counted), "alerts": alerts}
