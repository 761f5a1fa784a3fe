"""backtest --sweep: a grid of settings, ranked on the earlier part of the data only."""

from typing import Any

import click

from ..errors import UsageError
from ..history.sweep import FIGURES, SWEPT, check_variants, grid_of, group_variants, ranked, trials
from ..report import Record
from ..report.spreadsheet import csv_rows
from ..report.wording import percent
from .batch import Batch
from .options import settle
from .output import make_table, ratio


def _grid(sweeps: tuple[str, ...]) -> list[dict[str, Any]]:
    context, axes = click.get_current_context(), {}
    for sweep in sweeps:
        name, _, listed = sweep.partition("=")
        name = name.strip().lstrip("-").replace("-", "_")
        if name not in SWEPT or not listed or name in axes:
            raise UsageError(f"cannot sweep {sweep!r}; write NAME=A,B,C once for each of any of {', '.join(SWEPT)}")
        option = next(option for option in context.command.params if option.name == name)
        axes[name] = list(
            dict.fromkeys(option.type.convert(value.strip(), option, context) for value in listed.split(","))
        )
    return grid_of(axes)


def run_sweep(files: tuple[str, ...], values: dict[str, Any]) -> None:
    if values["plot"] or values["trades"]:
        raise UsageError("--plot and --trades show one setting; drop them, or drop --sweep")
    grid = _grid(values["sweep"])
    variants = [settle(setting) for setting in grid]
    batch = Batch(trials, files, values, by_symbol=False)
    batch.options["split"] = values["split"]
    check_variants(batch.options, variants)
    done: list[Record] = []
    columns = ["rank", *grid[0], "files", *(f"{part}_{name}" for part in ("earlier", "later") for name in FIGURES)]
    with csv_rows(values["csv"], columns) as write_row:
        batch.run(done.append, lambda least: group_variants(variants, least))
        rows = ranked(grid, done)
        for row in rows:
            write_row(
                row
                | row["settings"]
                | {f"{part}_{name}": row[part][name] for part in ("earlier", "later") for name in FIGURES}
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
