"""backtest --sweep: a grid of settings, ranked on the earlier part of the data only."""

import math
from dataclasses import fields
from itertools import product
from statistics import fmean
from typing import Any

import click

from ..errors import UsageError
from ..history.backtest import trial
from ..monitor.pipeline import Pipeline
from ..report.spreadsheet import csv_rows
from ..report.wording import percent
from ..settings import Settings, TradingSettings, pick
from .batch import Batch
from .options import settle
from .output import Record, make_table, ratio

MAX_SETTINGS = 10_000
_SWEPT = [field.name for kind in (Settings, TradingSettings) for field in fields(kind)]
_FIGURES = ("return", "sharpe", "max_drawdown", "trades", "buy_and_hold")


def _grid(sweeps: tuple[str, ...]) -> list[dict[str, Any]]:
    context, axes = click.get_current_context(), {}
    for sweep in sweeps:
        name, _, listed = sweep.partition("=")
        name = name.strip().lstrip("-").replace("-", "_")
        if name not in _SWEPT or not listed or name in axes:
            raise UsageError(f"cannot sweep {sweep!r}; write NAME=A,B,C once for each of any of {', '.join(_SWEPT)}")
        option = next(option for option in context.command.params if option.name == name)
        axes[name] = list(
            dict.fromkeys(option.type.convert(value.strip(), option, context) for value in listed.split(","))
        )
    if (size := math.prod(map(len, axes.values()))) > MAX_SETTINGS:
        raise UsageError(f"the grid has {size:,} settings, and the limit is {MAX_SETTINGS:,}; sweep fewer values")
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def _average(parts: list[Record]) -> Record:
    """Trades add up over files; the other figures are means."""
    flat = [part | {"buy_and_hold": part["buy_and_hold"]["return"]} for part in parts]
    known = {name: [part[name] for part in flat if part[name] is not None] for name in _FIGURES}
    return {name: fmean(values) if values else None for name, values in known.items()} | {
        "trades": sum(known["trades"])
    }


def run_sweep(files: tuple[str, ...], values: dict[str, Any]) -> None:
    if values["plot"] or values["trades"]:
        raise UsageError("--plot and --trades show one setting; drop them, or drop --sweep")
    grid = _grid(values["sweep"])
    variants = [settle(setting) | {"split": values["split"]} for setting in grid]
    batch = Batch(trial, files, values, variants, by_symbol=False)
    for variant in variants:  # A bad value should fail now, not hours in.
        Pipeline(pick(Settings, batch.options | variant), pick(TradingSettings, batch.options | variant))
    trials: list[list[Record]] = [[] for _ in grid]
    columns = ["rank", *grid[0], "files", *(f"{part}_{name}" for part in ("earlier", "later") for name in _FIGURES)]
    with csv_rows(values["csv"], columns) as write_row:
        batch.run(lambda record, variant: trials[variant].append(record))
        rows: list[Record] = [
            {"settings": setting, "files": len(done)}
            | {part: _average([each[part] for each in done]) for part in ("earlier", "later")}
            for setting, done in zip(grid, trials, strict=True)
            if done
        ]
        rows.sort(key=lambda row: -row["earlier"]["return"])
        rows = [{"event": "sweep", "rank": rank, **row} for rank, row in enumerate(rows, 1)]
        for row in rows:
            write_row(
                row
                | row["settings"]
                | {f"{part}_{name}": row[part][name] for part in ("earlier", "later") for name in _FIGURES}
            )
    if values["as_json"]:
        batch.output.write(rows)
    elif rows and values["csv"] != "-":
        batch.output.line(
            f"Ranked by return on the earlier {values['split']:.0%} of the ticks. Judge by the later part.", "bold"
        )
        header = ["Rank", *grid[0], "Earlier\nreturn", "Sharpe", "Later\nreturn", "Sharpe", "Trades", "Later\nhold"]
        batch.output.console.print(make_table("", header, map(_cells, rows)))
    batch.finish(with_summary=values["as_json"])


def _cells(row: Record) -> list[Any]:
    earlier, later = row["earlier"], row["later"]
    figures = percent(earlier["return"]), ratio(earlier["sharpe"]), percent(later["return"]), ratio(later["sharpe"])
    return [row["rank"], *row["settings"].values(), *figures, later["trades"], percent(later["buy_and_hold"])]
