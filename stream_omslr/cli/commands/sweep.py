"""backtest --sweep: a grid of settings, ranked on the earlier part of the data only."""

import sys
from contextlib import redirect_stdout
from typing import Any

import click

from ...errors import UsageError
from ...loading import as_class
from ...report import Record
from ...report.account import luck_text
from ...report.spreadsheet import csv_rows
from ...report.wording import percent, ratio, time_text
from ...research.ranking import figures_for, flattened, ranked, walked
from ...research.sweep import (
    SWEPT,
    check_variants,
    grid_of,
    group_variants,
    stored_options,
    trials,
    variant_of,
)
from ...settings import DEFAULT_STRATEGY, RANKS, overridden, read_value
from ...trading.mistakes import keywords_of
from ..options.shared import as_settings
from ..output.messages import say
from ..output.printing import Output, make_table
from .file_jobs import FileJobs
from .trust import confirm_strategies

_TITLES = {"return": "Return", "sharpe": "Sharpe", "max_drawdown": "Drawdown", "luck": "Luck"}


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
    if values["folds"] and "split" in jobs.options:
        raise UsageError("--folds cuts the data itself, so --split has no effect; drop one")
    jobs.options["split"] = values["split"]
    options = overridden(
        {} if "strategy" in jobs.options or values["one_account"] else stored_options(jobs.names[0]), jobs.options
    )
    confirm_strategies(jobs.names, jobs.options)
    with redirect_stdout(sys.stderr):
        grid = _grid(values["sweep"], options)
        variants = [variant_of(as_settings(setting)) for setting in grid]
        check_variants(options, variants)
    done: list[Record] = []
    rank, names = (
        values["rank"],
        [*figures_for(values["rank"]), *["luck"] * bool(values["luck"] and not values["folds"])],
    )
    lead = ["fold", "from", "to"] if values["folds"] else ["rank"]
    columns = [*lead, *grid[0], "files", *(f"{part}_{name}" for part in ("earlier", "later") for name in names)]
    with csv_rows(values["csv"], columns) as write_row:
        jobs.run(done.append, lambda least: group_variants(variants, least))
        rows = (walked if values["folds"] else ranked)(grid, done, rank)
        for row in (each for each in rows if "settings" in each):
            write_row(flattened(row))
    if values["as_json"]:
        jobs.output.write(rows)
    elif rows and values["csv"] != "-":
        (_show_folds if values["folds"] else _show_ranks)(jobs.output, rows, values)
    jobs.finish(with_summary=values["as_json"])


def _figure(part: Record, name: str, whose: str | None = None) -> str:
    value = part[whose or name]
    return ratio(value) if name == "sharpe" else percent(value, name == "return")


def _held(part: Record, rank: str) -> str:
    return _figure(part, rank, figures_for(rank)[-1])


def _show_ranks(output: Output, rows: list[Record], values: dict[str, Any]) -> None:
    rank, has_luck = values["rank"], bool(values["luck"])
    names = ["return", "max_drawdown" if rank == "max_drawdown" else "sharpe", *["luck"] * has_luck]
    output.line(
        f"Ranked by {rank} on the earlier {values['split']:.0%} of the ticks. Judge by the later part.",
        "bold",
    )
    titles = [_TITLES[name] for name in names[1:]]
    header = ["Rank", *rows[0]["settings"], "Earlier\nreturn", *titles, "Later\nreturn", *titles, "Trades"]
    header.append("Later\nhold" if rank == "return" else f"Hold's\n{_TITLES[rank]}")
    figures = ([_figure(row[part], name) for part in ("earlier", "later") for name in names] for row in rows)
    cells = (
        [row["rank"], *row["settings"].values(), *own, row["later"]["trades"], _held(row["later"], rank)]
        for row, own in zip(rows, figures, strict=True)
    )
    output.console.print(make_table("", header, cells))
    if has_luck:
        output.line(
            f"Luck is the share of runs at random times that did as well; earlier, the best of all {len(rows):,}."
        )


def _show_folds(output: Output, rows: list[Record], values: dict[str, Any]) -> None:
    (*folds, total), rank = rows, values["rank"]
    output.line(f"Each stretch is traded by the setting with the best {_TITLES[rank].lower()} before it.", "bold")
    header = [
        "From",
        "To",
        *folds[0]["settings"],
        *(_TITLES[name] for name in RANKS),
        "Trades",
        f"Hold's\n{_TITLES[rank]}",
    ]
    leads = [
        [*(time_text(r[end], 0, output.zone) if r[end] else "" for end in ("from", "to")), *r["settings"].values()]
        for r in folds
    ]
    leads.append(["All", *[""] * (len(leads[0]) - 1)])
    parts = zip(leads, [*(row["later"] for row in folds), total], strict=True)
    cells = (
        [*lead, *(_figure(part, name) for name in RANKS), part["trades"], _held(part, rank)] for lead, part in parts
    )
    output.console.print(make_table("", header, cells, left=2))
    if total.get("luck") is not None:
        output.line(f"Luck: {luck_text(total['luck'], values['luck'])}")
