"""Backtests from Python."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from omslr_connectors.extras import require_extra
from omslr_connectors.frames import PriceFrame
from omslr_connectors.model import NO_TIME

from ..engine.checks import whole_number
from ..errors import UsageError
from ..monitor.sequencer import time_starts
from ..options.chosen import Options
from ..report import Record, account, plots
from ..report.spreadsheet import FILL_COLUMNS, csv_rows, refuse_overwriting
from ..report.standalone import check_page_target, write_report_page
from ..samples import resolve
from ..settings import (
    MOST_FOLDS,
    MOST_LUCK_RUNS,
    RANKS,
)
from ..trading.events import Fill, Unfilled
from ..trading.strategy import StrategyError
from .backtest import Trial
from .backtest import backtest as work
from .finding import find_files
from .jobs import Job
from .keywords import UNSET, forgiving, options_from
from .price_history import PriceHistory
from .ranking import flattened, ranked, walked
from .sweep import check_variants, grid_of, group_variants, trials, variant_of
from .tables import like


@dataclass(frozen=True, repr=False, eq=False)
class BacktestResult:
    """`report` is the command's record, and `equity` a Series with a row for each distinct time.

    `fills` is a DataFrame, and `unfilled` one of the orders that were cut or not filled.
    """

    report: Record
    equity: Any
    fills: Any
    unfilled: Any
    _panels: list[plots.Panel | plots.EquityPanel] = field(default_factory=list)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the fills and the equity, save them to `path` if given, and return the equity's axes."""
        return plots.save_panels(self._panels, None if path is None else os.fspath(path)).axes[-1]

    def __repr__(self) -> str:
        return account.as_text(self.report)


@forgiving
def backtest(
    data: Any,
    strategy: Any = None,
    *,
    enter: str | None = None,
    exit: str | None = None,
    param: Mapping[str, Any] | Sequence[str] | str | None = None,
    cash: float | None = None,
    fee_bps: float | None = None,
    slippage_bps: float | None = None,
    allow_short: bool | None = None,
    size: float | None = None,
    lot: float | None = None,
    stop_loss: float | None = None,
    take_profit: float | None = None,
    fill: str | None = None,
    from_: Any = None,
    to: Any = None,
    one_account: bool = False,
    dividends: bool = False,
    luck: int | None = None,
    false_alarms: float | str | None = None,
    span: int | str | None = None,
    log: bool | None = None,
    max_segments: int | None = None,
    min_length: int | None = None,
    window: int | None = UNSET,
    every: str | Sequence[str | None] | None = UNSET,
    hold: bool | None = None,
    splits: str | Sequence[str] | None = None,
    session: str | None = None,
    timezone: str | None = None,
    symbols: str | Sequence[str] | None = None,
    max_symbols: int | None = None,
    column: str | None = None,
    time_column: str | None = None,
    symbol_column: str | None = None,
    wide: bool = False,
    date_order: str | None = None,
    decimal: str | None = None,
    keep_zeros: bool = False,
    weights: str | None = None,
    plot: Any = None,
    html: Any = None,
    trades: Any = None,
) -> BacktestResult:
    """Paper-trade a path, a Series or a DataFrame: bars, a long table, or a column a symbol.

    `strategy` is a class, an instance to copy for each symbol, a function of the `Market`, or what `--strategy` takes.
    In its place, `enter` and `exit` are conditions, as in `enter="breakout_up", exit="price < line_lower"`.
    The options are the command's, such as `fee_bps=5`, `fill="open"`, `param={"fast": 10}` and `from_="2020"`.
    One that is not given has the command's default, or a state folder's own setting. `window=None` holds all points.

    >>> result = backtest([100 + abs(point - 60) for point in range(120)], fee_bps=0, slippage_bps=0)
    >>> result.fills["side"].tolist(), len(result.equity), result.report["return"] > 0
    (['buy'], 120, True)
    """
    options = options_from(locals())
    pandas = require_extra("pandas", "pandas", "backtest()")
    job, frame = _job_for(data, options)
    name = job.name
    refuse_overwriting(trades, [name])
    if html:
        check_page_target(html)
    with closing(PriceHistory(job, frame)) as source:
        trial = Trial(source, name, is_drawn=True, has_page=bool(html))
        trial.tells_trends = bool(html)  # The result has none.
        records = list(trial.records())
        if trial.failure:
            raise trial.failure
        remarks = [record["text"].removeprefix("Warning: ") for record in records if record["event"] == "remark"]
        remarks += source.remarks(trial.counted)
    if remarks:
        warnings.warn("; ".join(remarks), stacklevel=3)
    with csv_rows(trades, FILL_COLUMNS) as write:
        for record in records:
            if record["event"] == "fill":
                write(record | {"file": name})
    result = BacktestResult(
        {"event": "report", **trial.report},
        like(data, pandas.Series(*_equity(pandas, trial, frame), name="equity"), keeps_index=True),
        like(data, _table(pandas, Fill, trial, frame)),
        like(data, _table(pandas, Unfilled, trial, frame)),
        trial.panels(),
    )
    if plot:
        result.plot(plot)
    if html:
        write_report_page(trial.page(), html)
    return result


def _job_for(data: Any, options: Options) -> tuple[Job, PriceFrame | None]:
    if options.luck is not None:
        whole_number("luck", options.luck, 1, MOST_LUCK_RUNS)
    if not isinstance(data, str | os.PathLike):
        if options.one_account:
            raise UsageError("one_account is for a folder or a glob; a frame is one account already")
        return Job(work, "the data", "the data", options), PriceFrame(data, options.reading())
    name = os.fspath(data)
    merged = tuple(map(resolve, find_files([name]))) if options.one_account else ()
    return Job(work, resolve(name), name, options, merged=merged), None


@forgiving
def sweep(
    data: Any,
    strategy: Any = None,
    grid: Mapping[str, Iterable[Any]] | None = None,
    *,
    rank: str = "return",
    folds: int | None = None,
    split: float | None = None,
    enter: str | None = None,
    exit: str | None = None,
    param: Mapping[str, Any] | Sequence[str] | str | None = None,
    cash: float | None = None,
    fee_bps: float | None = None,
    slippage_bps: float | None = None,
    allow_short: bool | None = None,
    size: float | None = None,
    lot: float | None = None,
    stop_loss: float | None = None,
    take_profit: float | None = None,
    fill: str | None = None,
    from_: Any = None,
    to: Any = None,
    one_account: bool = False,
    dividends: bool = False,
    luck: int | None = None,
    false_alarms: float | str | None = None,
    span: int | str | None = None,
    log: bool | None = None,
    max_segments: int | None = None,
    min_length: int | None = None,
    window: int | None = UNSET,
    every: str | Sequence[str | None] | None = UNSET,
    hold: bool | None = None,
    splits: str | Sequence[str] | None = None,
    session: str | None = None,
    timezone: str | None = None,
    symbols: str | Sequence[str] | None = None,
    max_symbols: int | None = None,
    column: str | None = None,
    time_column: str | None = None,
    symbol_column: str | None = None,
    wide: bool = False,
    date_order: str | None = None,
    decimal: str | None = None,
    keep_zeros: bool = False,
    weights: str | None = None,
) -> Any:
    """Backtest each setting of a `grid` of the strategy's parameters and of `backtest`'s options. Gives a DataFrame.

    It has a row for each setting, best first by `rank` on the earlier `split` (0.7) of the ticks. With `folds`, it has
    a row for each stretch, traded by the setting that was best before it, and `.attrs["walk_forward"]` has their total.

    >>> table = sweep([100 + abs(point - 60) for point in range(120)], None, {"fee_bps": [50, 0]})
    >>> table["fee_bps"].tolist()
    [0, 50]
    """
    options = options_from(locals())
    pandas = require_extra("pandas", "pandas", "sweep()")
    if rank not in RANKS:
        raise UsageError(f"rank must be one of {', '.join(RANKS)}, not {rank!r:.40}")
    if split is not None and (folds is not None or not (isinstance(split, float) and 0.05 <= split <= 0.95)):
        raise UsageError("split must be from 0.05 to 0.95, and has no effect with folds")
    if not (
        isinstance(grid, Mapping) and grid and all(np.iterable(v) and not isinstance(v, str) for v in grid.values())
    ):
        raise UsageError('grid must give a list of values for each name, as in {"fast": [5, 10]}')
    if folds is not None:
        whole_number("folds", folds, 1, MOST_FOLDS)
    if not (settings := grid_of({name: list(values) for name, values in grid.items()})):
        raise UsageError("grid has an empty list; give each name a value")
    variants = [variant_of(each) for each in settings]
    check_variants(options.settings(), variants)
    job, frame = _job_for(data, options)
    groups = group_variants(variants, 1)
    records = [record for group in groups for _, record in trials(replace(job, variants=group), len, frame)]
    for record in records:
        if record["event"] == "error":
            raise StrategyError(record["message"])
    lines = (line for record in records if record["event"] == "remark" for line in record["text"].splitlines())
    if doubts := dict.fromkeys(line.removeprefix("Warning: ") for line in lines if line.startswith("Warning")):
        warnings.warn("; ".join(doubts), stacklevel=3)
    rows = (walked if folds else ranked)(settings, (each for each in records if each["event"] == "trial"), rank)
    table = pandas.DataFrame([flattened(row) for row in rows if "settings" in row])
    if folds:
        table.attrs["walk_forward"] = rows[-1]
    return like(data, table)


def _labels(pandas: Any, times: Any, trial: Trial, frame: PriceFrame | None) -> Any:
    """Times as the user has them."""
    if frame and frame.times is not None:
        distinct, firsts = np.unique(frame.times, return_index=True)
        return frame.labels[firsts[np.searchsorted(distinct, times)]]
    return pandas.DatetimeIndex(np.array(times, "datetime64[ns]"), tz="UTC", name="time").tz_convert(trial.source.zone)


def _equity(pandas: Any, trial: Trial, frame: PriceFrame | None) -> tuple[Any, Any]:
    samples = trial.samples()
    period = trial.source.period
    equity = np.concatenate([[trial.trader.settings.cash], samples["equity"]])
    places = samples["time"]
    if frame is None and (places == NO_TIME).all():
        return equity[1:], None
    if frame is None:
        lasts = np.append(places[1:] != places[:-1], True)
        return equity[1:][lasts], _labels(pandas, places[lasts], trial, frame)
    if frame.times is None:
        wanted = np.arange(len(frame.index))
        places = _ends_of_rounds(frame)
        labels = frame.index
    else:
        wanted = np.unique(frame.times[(frame.times >= max(period.first, NO_TIME + 1)) & (frame.times <= period.last)])
        labels = frame.labels if np.array_equal(wanted, frame.times) else _labels(pandas, wanted, trial, frame)
    return equity[np.searchsorted(places, wanted, "right").clip(max=len(samples))], labels


def _ends_of_rounds(frame: PriceFrame) -> Any:
    """The frame's row at the end of each sample, where it has no times."""
    batch, rows = frame.merged()
    return rows[np.append(time_starts(batch)[1:], len(batch)) - 1]


def _table(pandas: Any, kind: Any, trial: Trial, frame: PriceFrame | None) -> Any:
    events = [event for event in trial.trades if isinstance(event, kind)]
    table = pandas.DataFrame({each.name: [getattr(event, each.name) for event in events] for each in fields(kind)})
    if frame and frame.times is None:
        rows = {symbol: series.present.rows for symbol, series in frame.series.items()}
        table["time"] = list(frame.index[[rows[event.symbol][event.index] for event in events]])
    else:
        table["time"] = _labels(pandas, [NO_TIME if e.time is None else e.time for e in events], trial, frame)
    return table.astype({"profit": float}) if kind is Fill else table
