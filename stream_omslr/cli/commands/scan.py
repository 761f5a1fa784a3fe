"""stream-omslr scan"""

import os
from typing import Any

import click

from ...errors import RunError, UsageError
from ..options import shared as options
from ..options.shared import option

_FIELDS = ["symbol", "every", "time", "price", "trend", "line_start", "line_age", "line_slope", "line_distance"]
_FIELDS += ["off_peak", "is_new", "line_start_time", "line_rate"]
_NOTIFY_SECONDS = 30.0


@click.command()
@click.argument("sources", nargs=-1, required=True, metavar="FILE...|VENUE")
@options.engine
@option(
    "--sort", type=click.Choice(_FIELDS), metavar="FIELD", help="Largest first. Default: the fastest line, up or down."
)
@option("--reverse", is_flag=True, help="Sort the other way.")
@option("--top", type=click.IntRange(1), metavar="N", help="Keep the first N rows.")
@option("--csv", metavar="OUT", help="Write the rows as CSV; - is standard output.")
@option("--notify", multiple=True, metavar="URL", help="Send the table to a person, or its rows to a program.")
@options.venue
@options.ca_file
@options.reading
@options.workers
@options.as_json
def scan(sources: tuple[str, ...], **values: Any) -> None:
    """Say where each symbol stands: its trend, its current line, and its fall from the peak.

    The span is 50 points unless --span says otherwise. A venue gives its candles with no live feed, daily unless
    --every says otherwise, so this can run from cron.
    """
    from ...monitor.symbol_row import by_pace
    from ...report.spreadsheet import csv_rows
    from ..options.addresses import is_venue, targets_of
    from ..output.printing import Output
    from ..running.signals import run

    given, output, jobs = options.given(values), Output(values["as_json"], values["timezone"]), None
    targets, records = targets_of(values["notify"], values["ca_file"]), list[dict[str, Any]]()
    with csv_rows(values["csv"], _FIELDS) as write_row:
        if len(sources) == 1 and is_venue(sources[0]) and not os.path.exists(sources[0]):
            options.refuse_idle(given, dict.fromkeys((*options.FILE_ONLY, "jobs", "scheduler"), "a price file"))
            records = run(_scan_venue(sources[0], values, given))
        else:
            from ...research.scanning import scan_file
            from .file_jobs import FileJobs

            options.refuse_idle(given, dict.fromkeys(("url", "history", "history_url"), "a venue's name"))
            (jobs := FileJobs(scan_file, sources, values, by_symbol=False)).run(records.append)
        records = _sorted(by_pace(records), values["sort"], values["reverse"])[: values["top"]]
        for record in records:
            write_row(record)
    if values["csv"] != "-":
        output.write(records) if output.as_json else output.standings(records)
    if targets and records:
        run(_send(targets, records, output.zone))
    if jobs:
        jobs.finish(with_summary=output.as_json and values["csv"] != "-")


def _sorted(records: list[dict[str, Any]], field: str | None, is_reversed: bool) -> list[dict[str, Any]]:
    """Names go from A to Z. Rows that lack the field come last."""
    if field is None:
        return records[::-1] if is_reversed else records
    known = [row for row in records if row[field] is not None]
    known.sort(key=lambda row: row[field], reverse=is_reversed == (field in ("symbol", "every")))
    return known + [row for row in records if row[field] is None]


async def _scan_venue(name: str, values: dict[str, Any], given: dict[str, Any]) -> list[dict[str, Any]]:
    from ...live.venue_history import WarmStart
    from ...monitor.pipeline import Pipeline
    from ...research.scanning import standings
    from ...settings import DEFAULT_SPAN, DEFAULT_WINDOW, RunSettings
    from ..options.addresses import source_named, symbols_of

    pipeline = Pipeline.of(RunSettings.of({"every": "1d", "span": DEFAULT_SPAN} | given), None, values["max_symbols"])
    source = source_named(name, values | {"symbols": await symbols_of(name, values, {})})
    if source.history is None or values["history"] == 0:
        raise UsageError("a scan needs history; with --url, add --history-url, and keep --history above 0")
    timeframes = [each.symbols for each in pipeline.timeframes.values()]
    bars = values["history"] or max(DEFAULT_WINDOW, 5 * pipeline.settings.span)
    loader = WarmStart(source.history, timeframes, bars, pipeline.offer)
    loader.is_live = False
    try:
        await loader.load(source.listed, True)
    finally:
        await source.history.close()
    if not pipeline.symbols:
        raise RunError(f"{name} gave no candles; see the reasons above")
    return standings(pipeline)


async def _send(targets: Any, records: list[dict[str, Any]], zone: Any) -> None:
    from ...clock import WallClock
    from ...notify.couriers import Couriers
    from ...notify.notifier import Notifier
    from ...notify.policy import Policy, Rules

    notifier = Notifier(targets, Policy(Rules(frozenset(["scan"]))), WallClock(), None, zone)
    for record in {"event": "digest", "rows": records}, *records:
        notifier.gate.pass_on(record)
    notifier.store()
    await Couriers(notifier).finish(None, 2 * _NOTIFY_SECONDS, _NOTIFY_SECONDS)
    if notifier.waiting or notifier.tally["dropped"]:
        raise RunError("the scan was not delivered; try the address with the notify command")
