"""backtest --sweep: a grid of settings, ranked on the earlier part of the data only."""

import sys
from contextlib import redirect_stdout
from typing import Any

import click

from ..errors import UsageError
from ..history.sweep import (
    FIGURES,
    SWEPT,
    check_variants,
    grid_of,
    group_variants,
    ranked,
    stored_options,
    trials,
    variant_of,
)
from ..loading import as_class
from ..report import Record
from ..report.spreadsheet import csv_rows
from ..report.wording import percent, ratio
from ..settings import DEFAULT_STRATEGY, overridden, read_value
from ..trading.mistakes import keywords_of
from .file_jobs import FileJobs
from .messages import say
from .options import as_settings
from .output import make_table
from .trust import confirm_strategies


def _grid(sweeps: tuple[str, ...], options: dict[str, Any]) -> list[dict[str, Any]]:
    context, axes = click.get_current_context(), {}
    params = keywords_of(as_class(options.get("strategy", DEFAULT_STRATEGY)))
    for sweep in sweeps:
        name, _, listed = sweep.partition("=")
        name = name.strip().lstrip("-").replace("-", "_")
        is_param = name.startswith("param.") or params is None or name in params or "strategy" in axes
        if not (name in SWEPT or is_param) or not listed or name in axes:
            known = ", ".join([*SWEPT, *(params or ())])
            raise UsageError(f"cannot sweep {sweep!r}; write NAME=A,B,C once for each of any of {known}")
        if name not in SWEPT:
            whole = read_value(f"[{listed}]")
            axes[name] = whole if isinstance(whole, list) else [read_value(text.strip()) for text in listed.split(",")]
            continue
        if name in (params or ()):
            say(f"Sweeping the option --{name.replace('_', '-')}; the strategy's own is param.{name}.")
        option = next(option for option in context.command.params if option.name == name)
        axes[name] = list(
            dict.fromkeys(option.type.convert(value.strip(), option, context) for value in listed.split(","))
        )
    return grid_of(axes)


def run_sweep(files: tuple[str, ...], values: dict[str, Any]) -> None:
    if values["plot"] or values["trades"] or values["html"]:
        raise UsageError("--plot, --html and --trades show one setting; drop them, or drop --sweep")
    jobs = FileJobs(trials, files, values, by_symbol=False)
    jobs.options["split"] = values["split"]
    options = overridden({} if "strategy" in jobs.options else stored_options(jobs.names[0]), jobs.options)
    confirm_strategies(jobs.names, jobs.options)
    with redirect_stdout(sys.stderr):
        grid = _grid(values["sweep"], options)
        variants = [variant_of(as_settings(setting)) for setting in grid]
        check_variants(options, variants)
    done: list[Record] = []
    columns = ["rank", *grid[0], "files", *(f"{part}_{name}" for part in ("earlier", "later") for name in FIGURES)]
    with csv_rows(values["csv"], columns) as write_row:
        jobs.run(done.append, lambda least: group_variants(variants, least))
        rows = ranked(grid, done)
        for row in rows:
            write_row(
                row
                | row["settings"]
                | {f"{part}_{name}": row[part][name] for part in ("earlier", "later") for name in FIGURES}
            )
    if values["as_json"]:
        jobs.output.write(rows)
    elif rows and values["csv"] != "-":
        jobs.output.line(
            f"Ranked by return on the earlier {values['split']:.0%} of the ticks. Judge by the later part.", "bold"
        )
        header = ["Rank", *grid[0], "Earlier\nreturn", "Sharpe", "Later\nreturn", "Sharpe", "Trades", "Later\nhold"]
        jobs.output.console.print(make_table("", header, map(_cells, rows)))
    jobs.finish(with_summary=values["as_json"])


def _cells(row: Record) -> list[Any]:
    earlier, later = row["earlier"], row["later"]
    figures = percent(earlier["return"]), ratio(earlier["sharpe"]), percent(later["return"]), ratio(later["sharpe"])
    return [row["rank"], *row["settings"].values(), *figures, later["trades"], percent(later["buy_and_hold"])]
