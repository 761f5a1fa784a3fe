"""A grid of settings on the same history, each measured stretch by stretch."""

import math
import os
import pickle
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import fields, replace
from itertools import pairwise, product
from typing import Any

import numpy as np
from omslr_connectors.frames import PriceFrame

from ..errors import UsageError
from ..loading import load_trader
from ..monitor.inputs import Bookmark, EndOfTime, Input, Step
from ..monitor.pipeline import Pipeline
from ..monitor.variant import Variant
from ..report import Record
from ..report.records import remark
from ..settings import BY_TIMEFRAME, Settings, TradingSettings, Values, overridden, pick, timeframes_of
from ..state.journal import Journal
from ..tape import WARM_UP
from ..trading.analysis.luck import Prices, moved_runs
from ..trading.doubts import account_doubts
from .dividends import dividend_doubt
from .jobs import END, Job, Placed, Progress
from .price_history import Counted, PriceHistory
from .ranking import Stretch

MAX_SETTINGS = 10_000
# Users' strategies had parameters with the last three names before those were options.
_NOT_SWEPT = ("params", "penalty", "timezone", "own", "hold", "enter", "exit")
SWEPT = [field.name for kind in (Settings, TradingSettings) for field in fields(kind) if field.name not in _NOT_SWEPT]
_SIDE_BY_SIDE = 64  # Accounts in one job, which bounds its memory.


def stored_options(path: str) -> Values:
    if not os.path.isdir(path):
        return {}
    with closing(Journal(path)) as journal:
        return journal.traded_settings.stored()


def variant_of(setting: Values) -> Values:
    """Names that are no options are the strategy's parameters, and so is any written as param.NAME."""
    params = {name.removeprefix("param."): value for name, value in setting.items() if name not in SWEPT}
    return {name: value for name, value in setting.items() if name in SWEPT} | {"params": params}


def grid_of(axes: Mapping[str, Sequence[Any]]) -> list[Values]:
    if (size := math.prod(map(len, axes.values()))) > MAX_SETTINGS:
        raise UsageError(f"the grid has {size:,} settings, and the limit is {MAX_SETTINGS:,}; sweep fewer values")
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def check_variants(options: Values, variants: Iterable[Values]) -> None:
    """A bad value should fail now, not hours in."""
    for variant in variants:
        # What a rate or a span in time comes to may depend on each file's bars.
        values = {k: v for k, v in overridden(options, variant).items() if not (k in BY_TIMEFRAME and type(v) is str)}
        first, *others = timeframes_of(values | {"also": [{"every": each["every"]} for each in values.get("also", ())]})
        Pipeline(first, load_trader(pick(TradingSettings, values)), others=others)


def _table_of(settings: Settings) -> Settings:
    """The table depends on neither the alert rate nor any trading option."""
    return replace(settings, false_alarms=Settings.false_alarms)


def group_variants(variants: Sequence[Values], least: int) -> list[tuple[Values, ...]]:
    """Numbered, and cut into at least this many jobs, so that those which can share a table mostly do."""
    tables: dict[Settings, list[Values]] = defaultdict(list)
    for number, variant in enumerate(variants):
        tables[pick(Settings, variant | {"false_alarms": Settings.false_alarms, "span": None})].append(
            variant | {"variant": number}
        )
    ordered = [variant for table in tables.values() for variant in table]
    size = min(-(-len(ordered) // least), _SIDE_BY_SIDE)
    return [tuple(ordered[first : first + size]) for first in range(0, len(ordered), size)]


def trials(job: Job, progress: Progress, frame: PriceFrame | None = None) -> Iterator[Placed]:
    """The job's variants on one file. Each is a single run, which is measured at the end of each stretch."""
    with closing(PriceHistory(job, frame)) as source, tempfile.TemporaryFile() as spool:
        tables: dict[tuple[Any, ...], list[Values]] = defaultdict(list)
        for variant in job.variants:
            first, *others = source.timeframes(variant)
            trader = source.trader(variant)
            # Conditions see the trend of a table's first rate only.
            tables[type(trader), first if trader.settings.enter else _table_of(first), *others].append(variant)
        # The stretches need the count first. Spooling the columns saves reading the file again, in flat memory.
        spooled = 0
        ticks = 0
        for given in source.inputs(by_time=True):
            pickle.dump(given, spool)
            spooled += 1
            if not isinstance(given, EndOfTime):
                ticks += len(_traded_rows(given))
        folds = job.options.folds or 0
        if ticks <= folds:
            raise UsageError(f"{job.name} has {ticks or 'no'} ticks to trade{', too few for --folds' if ticks else ''}")
        if source.file:
            doubts = [f"Warning: {job.name}: {each}." for each in [dividend_doubt(source.file, job.options)] if each]
            yield (END, 0), remark("\n".join([source.file.describe(), source.describe_read(), *doubts]))
        shares = [fold / (folds + 1) for fold in range(1, folds + 1)] or [job.options.split]
        ends = [*(max(int(ticks * share), 1) for share in shares), ticks]
        for (_, *settings), variants in tables.items():
            spool.seek(0)
            side_by_side = _SideBySide(job, source, settings, variants)
            inputs = (pickle.load(spool) for _ in range(spooled))
            for _ in side_by_side.play(_with_bookmarks(inputs, ends, Bookmark(side_by_side.end_stretch))):
                progress(f"{job.name}: {side_by_side.pipeline.symbols.tally.ticks:,} of {ticks:,} ticks")
            yield from (((END, 0), record) for record in side_by_side.records())


def _traded_rows(step: Step) -> Any:
    return np.flatnonzero(step.marks != WARM_UP)


def _with_bookmarks(inputs: Iterator[Step | EndOfTime], ends: list[int], bookmark: Bookmark) -> Iterator[Input]:
    """One follows each of these ticks, which are counted among those that are traded."""
    seen = 0
    for given in inputs:
        if isinstance(given, EndOfTime):
            yield given
            continue
        traded = _traded_rows(given)
        first = 0
        for end in ends:
            if seen < end <= seen + len(traded):
                stop = int(traded[end - seen - 1]) + 1
                yield given[first:stop]
                yield bookmark
                first = stop
        yield given[first:]
        seen += len(traded)


class _SideBySide:
    """Variants that share a table."""

    def __init__(self, job: Job, source: PriceHistory, timeframes: Sequence[Settings], chosen: list[Values]) -> None:
        self._job = job
        self._source = source
        self._chosen = chosen
        self._runs = job.options.luck
        self._traders = [source.trader(options) for options in chosen]
        self._prices = Prices()
        for trader in self._traders:
            trader.keeps_hindsight = False
            trader.account.desk.changes = [] if self._runs else None
            if self._runs:
                trader.account.meter.keep_samples()
                trader.prices = self._prices
        rates = (source.timeframes(each)[0].false_alarms for each in chosen)
        self.variants = [Variant(rate, trader) for rate, trader in zip(rates, self._traders, strict=True)]
        self.pipeline = Pipeline(
            timeframes[0], None, source.max_symbols, self.variants, timeframes[1:], splits=source.splits
        )
        # The sample at which each stretch begins.
        self._alerts = [0] * len(chosen)
        self._samples = [1]
        self._stretches: list[list[Stretch]] = [[] for _ in chosen]

    def play(self, inputs: Iterable[Input]) -> Iterator[None]:
        """It pauses after each step."""
        for _ in self.pipeline.play(inputs):
            for at, variant in enumerate(self.variants):
                self._alerts[at] += sum(event.event == "trend" for _, event in variant.events)
            yield

    def end_stretch(self) -> None:
        self._samples.append(max(trader.account.valuation.sample for trader in self._traders))
        for trader, stretches in zip(self._traders, self._stretches, strict=True):
            trades = trader.account.ledger.trades
            so_far = trader.performance.figures()
            own = trader.account.meter.end_stretch()
            own.curve.outline = own.hold_curve.outline = []
            stretches.append(Stretch(own, trades - sum(each.trades for each in stretches), so_far | {"trades": trades}))

    def records(self) -> Iterator[Record]:
        counted = Counted(self.pipeline.symbols.counts, self.pipeline.symbols.dropped)
        for at, (options, variant, trader) in enumerate(zip(self._chosen, self.variants, self._traders, strict=True)):
            if variant.failure:
                yield self._job.failure(str(variant.failure), 1)
                continue
            yield from (remark(f"Warning: {self._job.name}: {doubt}.") for doubt in account_doubts(trader))
            stretches = self._stretches[at]
            number = options["variant"]
            equity = trader.account.meter.samples()["equity"]
            changes = trader.account.desk.changes or []
            if self._runs:
                for stretch, (first, last) in zip(stretches, pairwise(self._samples), strict=True):
                    stretch.moments = moved_runs(self._prices, changes, equity[first - 1 : last], first, self._runs)
            yield {"event": "trial", "variant": number, "stretches": stretches}
            yield {"event": "totals", "variant": number, **self._source.counts([counted]), "alerts": self._alerts[at]}
