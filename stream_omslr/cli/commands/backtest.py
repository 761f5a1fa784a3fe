"""stream-omslr backtest"""

import math

import click

from ...errors import UsageError
from ...options.chosen import Options, names_in
from ...options.table import (
    BacktestOptions,
    SweepOptions,
    TradingOptions,
)
from ...report import Record
from ..options.declaring import DETECTING, READING, WORKERS, command, declared
from ..output.messages import say

_FIGURES = ["file", "equity", "return", "max_drawdown", "sharpe", "trades", "win_rate", "exposure", "fees"]
_FIGURES += ["annual_return", "volatility", "profit_factor", "under_water_days"]


@command(
    [name for name in names_in(TradingOptions) if name != "paper"],
    names_in(BacktestOptions, SweepOptions),
    DETECTING,
    READING,
    WORKERS,
    ["params", "trades", "plot", "html", "as_json"],
    declared("csv", help="Write a sweep's table, or each file's report, as CSV."),
)
@click.argument("files", nargs=-1, required=True, metavar="FILE_OR_STATE...")
def backtest(files: tuple[str, ...], options: Options) -> None:
    """Paper-trade history. Each file is an account of its own, unless --one-account is given."""
    if options.sweep:
        from .sweep import run_sweep

        return run_sweep(files, options)
    from ...report.spreadsheet import FILL_COLUMNS, csv_rows
    from ...report.standalone import check_page_target, write_report_page
    from ...research.backtest import backtest as work
    from .file_jobs import FileJobs
    from .trust import confirm_strategies

    options.refuse_idle(dict.fromkeys(("split", "folds", "rank"), "--sweep"))
    jobs = FileJobs(work, files, options, by_symbol=False)
    if options.html:
        check_page_target(options.html)
        if len(jobs.names) > 1:
            raise UsageError("--html shows one account; give one file, or drop it")
    confirm_strategies(jobs.names, options)
    reports: list[Record] = []
    figures = [*_FIGURES, "luck"] if options.luck else _FIGURES
    with csv_rows(options.trades, FILL_COLUMNS) as write_fill, csv_rows(options.csv, figures) as write_report:

        def take(record: Record) -> None:
            if record["event"] == "page" and options.html:
                write_report_page(record, options.html)
                say(f"Wrote {options.html}")
            elif record["event"] == "fill":
                write_fill(record)
            elif record["event"] == "report":
                write_report(dict.fromkeys(figures) | {"file": record["file"]} if "cut_short" in record else record)
                reports.append(record)
            if _is_printed(record["event"], options.as_json, len(jobs.names)):
                jobs.output.write([record])

        jobs.run(take)
        summary: Record = {}
        if len(reports) == 1:
            summary = {name: value for name, value in reports[0].items() if name not in ("event", "file")}
        for name in "equity", "fees", "starting_cash":
            summary[name] = math.fsum(report[name] for report in reports)
        return jobs.finish(summary)


def _is_printed(kind: str, as_json: bool, file_count: int) -> bool:
    if as_json:
        return kind != "page"
    return kind == "report" or (kind in ("fill", "unfilled", "note") and file_count == 1)
