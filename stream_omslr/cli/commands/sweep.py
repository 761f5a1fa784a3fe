"""backtest --sweep: a grid of settings, ranked on the earlier part of the data only."""

import sys
from contextlib import redirect_stdout

import click

from ...errors import UsageError
from ...loading import as_class
from ...options.chosen import Options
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
from ...settings import DEFAULT_STRATEGY, RANKS, Values, overridden, read_value
from ...trading.mistakes import keywords_of
from ..output.messages import say
from ..output.printing import Output
from ..output.tables import make_table
from .file_jobs import FileJobs
from .trust import confirm_strategies

_TITLES = {"return": "Return", "sharpe": "Sharpe", "max_drawdown": "Drawdown", "luck": "Luck"}


def _grid(sweeps: tuple[str, ...], settings: Values) -> list[Values]:
    context = click.get_current_context()
    axes = {}
    params = None if settings.get("enter") else keywords_of(as_class(settings.get("strategy", DEFAULT_STRATEGY)))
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


def run_sweep(files: tuple[str, ...], options: Options) -> None:
    if options.plot or options.trades or options.html:
        raise UsageError("--plot, --html and --trades show one setting; drop them, or drop --sweep")
    jobs = FileJobs(trials, files, options, by_symbol=False)
    if options.folds and "split" in options.given:
        raise UsageError("--folds cuts the data itself, so --split has no effect; drop one")
    stored = {} if options.given & {"strategy", "enter"} or options.one_account else stored_options(jobs.names[0])
    settings = overridden(stored, options.settings())
    confirm_strategies(jobs.names, options)
    with redirect_stdout(sys.stderr):
        grid = _grid(options.sweep, settings)
        variants = [variant_of(setting) for setting in grid]
        check_variants(settings, variants)
    done: list[Record] = []
    rank = options.rank
    names = list(figures_for(rank))
    if options.luck and not options.folds:
        names.append("luck")
    lead = ["fold", "from", "to"] if options.folds else ["rank"]
    columns = [*lead, *grid[0], "files", *(f"{part}_{name}" for part in ("earlier", "later") for name in names)]
    with csv_rows(options.csv, columns) as write_row:
        jobs.run(done.append, lambda least: group_variants(variants, least))
        rows = (walked if options.folds else ranked)(grid, done, rank)
        for row in (each for each in rows if "settings" in each):
            write_row(flattened(row))
    if options.as_json:
        jobs.output.write(rows)
    elif rows and options.csv != "-":
        (_show_folds if options.folds else _show_ranks)(jobs.output, rows, options)
    jobs.finish(with_summary=options.as_json)


def _figure(part: Record, name: str, whose: str | None = None) -> str:
    value = part[whose or name]
    return ratio(value) if name == "sharpe" else percent(value, name == "return")


def _held(part: Record, rank: str) -> str:
    return _figure(part, rank, figures_for(rank)[-1])


def _show_ranks(output: Output, rows: list[Record], options: Options) -> None:
    rank = options.rank
    has_luck = bool(options.luck)
    names = ["return", "max_drawdown" if rank == "max_drawdown" else "sharpe"]
    if has_luck:
        names.append("luck")
    output.line(
        f"Ranked by {rank} on the earlier {options.split:.0%} of the ticks. Judge by the later part.",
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


def _show_folds(output: Output, rows: list[Record], options: Options) -> None:
    (*folds, total) = rows
    rank = options.rank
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
    if options.luck and total.get("luck") is not None:
        output.line(f"Luck: {luck_text(total['luck'], options.luck)}")
