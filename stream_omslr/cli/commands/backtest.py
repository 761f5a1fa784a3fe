"""stream-omslr backtest"""

import math
from typing import Any

import click

from ...errors import UsageError
from ...settings import FILLS, MOST_FOLDS, MOST_LUCK_RUNS, RANKS
from ..options import shared as options
from ..options.shared import option
from ..output.messages import say


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE_OR_STATE...")
@options.trading
@option("--fill", type=click.Choice(FILLS), default="close", help="Fill at the next bar's close, or at its open.")
@option("--from", "from_", metavar="TIME", help="Trade from this date or time; earlier rows are silent warm-up.")
@option("--to", metavar="TIME", help="Stop after this date or time.")
@option("--one-account", is_flag=True, help="Trade all the files together, on one account.")
@option("--dividends", is_flag=True, help="Reinvest those of the file's Dividends column.")
@option("--luck", type=click.IntRange(1, MOST_LUCK_RUNS), metavar="N", help="Compare with N runs at random times.")
@options.engine
@option("--trades", metavar="OUT", help="Write the fills as CSV.")
@options.plot
@option("--html", metavar="OUT", help="Write a report with charts, as one file that opens in any browser.")
@option(
    "--sweep",
    multiple=True,
    metavar="NAME=A,B,C",
    help="Try these values of an option or parameter; repeat it for a grid.",
)
@option("--split", type=click.FloatRange(0.05, 0.95), default=0.7, help="Share of the ticks that a sweep ranks on.")
@option("--folds", type=click.IntRange(1, MOST_FOLDS), metavar="N", help="Walk a sweep forward over N stretches.")
@option("--rank", type=click.Choice(RANKS), default=RANKS[0], help="The figure that a sweep ranks by.")
@option("--csv", metavar="OUT", help="Write a sweep's table, or each file's report, as CSV.")
@options.reading
@options.workers
@options.as_json
def backtest(files: tuple[str, ...], **values: Any) -> None:
    """Paper-trade history. Each file is an account of its own, unless --one-account is given."""
    if values["sweep"]:
        from .sweep import run_sweep

        return run_sweep(files, values)
    from ...report.spreadsheet import FILL_COLUMNS, csv_rows
    from ...report.standalone import check_page_target, write_report_page
    from ...research.backtest import backtest as work
    from .file_jobs import FileJobs
    from .trust import confirm_strategies

    options.refuse_idle(options.given(values), dict.fromkeys(("split", "folds", "rank"), "--sweep"))
    jobs = FileJobs(work, files, values, by_symbol=False)
    if values["html"]:
        check_page_target(values["html"])
        if len(jobs.names) > 1:
            raise UsageError("--html shows one account; give one file, or drop it")
    confirm_strategies(jobs.names, jobs.options)
    reports: list[dict[str, Any]] = []
    figures = ["file", "equity", "return", "max_drawdown", "sharpe", "trades", "win_rate", "exposure", "fees"]
    figures += ["annual_return", "volatility", "profit_factor", "under_water_days", *["luck"] * bool(values["luck"])]
    with csv_rows(values["trades"], FILL_COLUMNS) as write_fill, csv_rows(values["csv"], figures) as write_report:

        def take(record: dict[str, Any]) -> None:
            if record["event"] == "page":
                write_report_page(record, values["html"])
                say(f"Wrote {values['html']}")
            elif record["event"] == "fill":
                write_fill(record)
            elif record["event"] == "report":
                write_report(dict.fromkeys(figures) | {"file": record["file"]} if "cut_short" in record else record)
                reports.append(record)
            if (
                (values["as_json"] and record["event"] != "page")
                or record["event"] == "report"
                or (record["event"] in ("fill", "unfilled", "note") and len(jobs.names) == 1)
            ):
                jobs.output.write([record])

        jobs.run(take)
        alone = (
            {name: value for name, value in reports[0].items() if name not in ("event", "file")}
            if len(reports) == 1
            else {}
        )
        totals = {name: math.fsum(report[name] for report in reports) for name in ("equity", "fees", "starting_cash")}
        return jobs.finish(alone | totals)
