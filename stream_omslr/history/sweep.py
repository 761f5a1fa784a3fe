"""A grid of settings on the same history, ranked on its earlier part only."""

import math
import os
import pickle
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import fields, replace
from itertools import product
from statistics import fmean
from typing import Any

import numpy as np
from omslr_connectors.batch import Batch

from ..errors import UsageError
from ..loading import load_trader
from ..monitor.pipeline import Pipeline
from ..monitor.variant import Variant
from ..report import Record
from ..report.records import remark
from ..settings import BY_TIMEFRAME, Settings, TradingSettings, overridden, pick
from ..state.journal import Journal
from ..trading.tape import WARM_UP
from .inputs import Counted, Input
from .jobs import END, Job, Placed, Progress

MAX_SETTINGS = 10_000
SWEPT = [
    field.name
    for kind in (Settings, TradingSettings)
    for field in fields(kind)
    if field.name not in ("params", "penalty", "timezone", "own")
]
FIGURES = ("return", "sharpe", "max_drawdown", "trades", "buy_and_hold")
_SIDE_BY_SIDE = 64  # Accounts in one job, which bounds its memory.


def stored_options(path: str) -> dict[str, Any]:
    if not os.path.isdir(path):
        return {}
    with closing(Journal(path)) as journal:
        return journal.settings


def variant_of(setting: dict[str, Any]) -> dict[str, Any]:
    """Names that are no options are the strategy's parameters, and so is any written as param.NAME."""
    params = {name.removeprefix("param."): value for name, value in setting.items() if name not in SWEPT}
    return {name: value for name, value in setting.items() if name in SWEPT} | {"params": params}


def grid_of(axes: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    if (size := math.prod(map(len, axes.values()))) > MAX_SETTINGS:
        raise UsageError(f"the grid has {size:,} settings, and the limit is {MAX_SETTINGS:,}; sweep fewer values")
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def check_variants(options: dict[str, Any], variants: Iterable[dict[str, Any]]) -> None:
    """A bad value should fail now, not hours in."""
    for variant in variants:
        # What a rate or a span in time comes to may depend on each file's bars.
        values = {k: v for k, v in overridden(options, variant).items() if not (k in BY_TIMEFRAME and type(v) is str)}
        Pipeline(pick(Settings, values), load_trader(pick(TradingSettings, values)))


def _table_of(settings: Settings) -> Settings:
    """The table depends on neither the alert rate nor any trading option."""
    return replace(settings, false_alarms=Settings.false_alarms)


def group_variants(variants: Sequence[dict[str, Any]], least: int) -> list[tuple[dict[str, Any], ...]]:
    """Numbered, and cut into at least this many jobs, so that those which can share a table mostly do."""
    tables: dict[Settings, list[dict[str, Any]]] = defaultdict(list)
    for number, variant in enumerate(variants):
        tables[pick(Settings, variant | {"false_alarms": Settings.false_alarms, "span": None})].append(
            variant | {"variant": number}
        )
    ordered = [variant for table in tables.values() for variant in table]
    size = min(-(-len(ordered) // least), _SIDE_BY_SIDE)
    return [tuple(ordered[first : first + size]) for first in range(0, len(ordered), size)]


def trials(job: Job, progress: Progress) -> Iterator[Placed]:
    """The job's variants on one file. Each is a single run, measured before and after the split."""
    with closing(Input(job)) as source, tempfile.TemporaryFile() as spool:
        tables: dict[tuple[Settings, ...], list[dict[str, Any]]] = defaultdict(list)
        for variant in job.variants:
            first, *others = source.timeframes(variant)
            tables[_table_of(first), *others].append(variant)
        # The split needs the count first. Spooling the columns saves reading the file again, in flat memory.
        batches = ticks = 0
        for batch, marks in source.batches(by_time=True):
            pickle.dump((batch, marks), spool)
            batches, ticks = batches + 1, ticks + len(_traded_rows(batch, marks))
        if not ticks:
            raise UsageError(f"{job.name} has no ticks to trade")
        if source.file:
            yield (END, 0), remark(f"{source.file.describe()}\n{source.describe_read()}")
        for settings, variants in tables.items():
            spool.seek(0)
            spooled = (pickle.load(spool) for _ in range(batches))
            for record in _side_by_side(job, source, settings, variants, spooled, ticks, progress):
                yield (END, 0), record


def _traded_rows(batch: Batch, marks: Any) -> Any:
    return np.flatnonzero(np.broadcast_to(marks != WARM_UP, len(batch)))


def _side_by_side(
    job: Job,
    source: Input,
    timeframes: Sequence[Settings],
    chosen: list[dict[str, Any]],
    batches: Iterator[tuple[Batch, Any]],
    ticks: int,
    progress: Progress,
) -> Iterator[Record]:
    traders = [source.trader(options) for options in chosen]
    for trader in traders:
        trader.keeps_hindsight = False
    variants = [
        Variant(source.timeframes(each)[0].false_alarms, trader) for each, trader in zip(chosen, traders, strict=True)
    ]
    pipeline, alerts = Pipeline(timeframes[0], None, source.max_symbols, variants, timeframes[1:]), [0] * len(variants)

    def offer(batch: Batch, marks: Any, rows: slice) -> None:
        pipeline.offer(batch[rows], marks[rows] if isinstance(marks, np.ndarray) else marks)
        for at, variant in enumerate(variants):
            alerts[at] += sum(event.event == "trend" for _, event in variant.events)

    def figures() -> list[Record]:
        return [trader.performance.figures() | {"trades": trader.broker.ledger.trades} for trader in traders]

    split, seen = max(int(ticks * job.options["split"]), 1), 0
    for batch, marks in batches:
        traded, cut = _traded_rows(batch, marks), 0
        if seen < split <= seen + len(traded):
            cut = int(traded[split - seen - 1]) + 1
            offer(batch, marks, slice(cut))
            earlier = figures()
            for trader in traders:
                trader.meter.restart()
        offer(batch, marks, slice(cut, None))
        seen += len(traded)
        if all(variant.failure for variant in variants):
            break
        progress(f"{job.name}: {seen:,} of {ticks:,} ticks")
    counted = Counted(pipeline.symbols.counts, pipeline.symbols.dropped)
    for at, (options, variant, later) in enumerate(zip(chosen, variants, figures(), strict=True)):
        if variant.failure:
            yield job.failure(str(variant.failure), 1)
            continue
        later["trades"] -= earlier[at]["trades"]
        yield {"event": "trial", "variant": options["variant"], "earlier": earlier[at], "later": later}
        yield {"event": "totals", "variant": options["variant"], **source.counts([counted]), "alerts": alerts[at]}


def ranked(grid: list[dict[str, Any]], done: Iterable[Record]) -> list[Record]:
    """A `sweep` record for each setting with a trial, best first."""
    by_variant = defaultdict(list)
    for trial in done:
        by_variant[trial["variant"]].append(trial)
    rows: list[Record] = [
        {"settings": grid[variant], "files": len(files)}
        | {part: _average([each[part] for each in files]) for part in ("earlier", "later")}
        for variant, files in sorted(by_variant.items())
    ]
    rows.sort(key=lambda row: -row["earlier"]["return"])
    return [{"event": "sweep", "rank": rank, **row} for rank, row in enumerate(rows, 1)]


def _average(parts: list[Record]) -> Record:
    """Trades add up over files; the other figures are means."""
    flat = [part | {"buy_and_hold": part["buy_and_hold"]["return"]} for part in parts]
    known = {name: [part[name] for part in flat if part[name] is not None] for name in FIGURES}
    means = {name: fmean(values) if values else None for name, values in known.items()}
    return means | {"trades": sum(known["trades"])}
