"""stream-omslr scan"""

import os
from typing import Any

import click

from ...errors import RunError, UsageError
from ...options.chosen import Options, names_in
from ...options.table import (
    FileOptions,
)
from ...report import Record
from ..options.declaring import DETECTING, READING, VENUE, WORKERS, command, declared

_FIELDS = ["symbol", "every", "time", "price", "trend", "line_start", "line_age", "line_slope", "line_distance"]
_FIELDS += ["off_peak", "is_new", "line_start_time", "line_rate"]
_NOTIFY_SECONDS = 30.0


@command(
    DETECTING,
    READING,
    VENUE,
    WORKERS,
    declared("sort", type=click.Choice(_FIELDS)),
    ["reverse", "top", "csv", "as_json"],
    declared("notify", help="Send the table to a person, or its rows to a program."),
)
@click.argument("sources", nargs=-1, required=True, metavar="FILE...|VENUE")
def scan(sources: tuple[str, ...], options: Options) -> None:
    """Say where each symbol stands: its trend, its current line, and its fall from the peak.

    The span is 50 points unless --span says otherwise. A venue gives its candles with no live feed, daily unless
    --every says otherwise, so this can run from cron.
    """
    from ...monitor.symbol_row import by_pace
    from ...report.spreadsheet import csv_rows
    from ..options.addresses import destinations_of, is_venue
    from ..output.printing import Output
    from ..running.signals import run

    output = Output(options.as_json, options.timezone)
    destinations = destinations_of(options.notify, options.ca_file)
    records: list[Record] = []
    jobs = None
    with csv_rows(options.csv, _FIELDS) as write_row:
        if len(sources) == 1 and is_venue(sources[0]) and not os.path.exists(sources[0]):
            options.refuse_idle(dict.fromkeys((*names_in(FileOptions), "jobs", "scheduler"), "a price file"))
            records = run(_scan_venue(sources[0], options))
        else:
            from ...research.scanning import scan_file
            from .file_jobs import FileJobs

            options.refuse_idle(dict.fromkeys(("url", "history", "history_url"), "a venue's name"))
            jobs = FileJobs(scan_file, sources, options, by_symbol=False)
            jobs.run(records.append)
        records = _sorted(by_pace(records), options.sort, options.reverse)[: options.top]
        for record in records:
            write_row(record)
    if options.csv != "-":
        show = output.write if output.as_json else output.standings
        show(records)
    if destinations and records:
        run(_send(destinations, records, output.zone))
    if jobs:
        jobs.finish(with_summary=output.as_json and options.csv != "-")


def _sorted(records: list[Record], field: str | None, is_reversed: bool) -> list[Record]:
    """Names go from A to Z. Rows that lack the field come last."""
    if field is None:
        return records[::-1] if is_reversed else records
    known = [row for row in records if row[field] is not None]
    known.sort(key=lambda row: row[field], reverse=is_reversed == (field in ("symbol", "every")))
    return known + [row for row in records if row[field] is None]


async def _scan_venue(name: str, options: Options) -> list[Record]:
    from ...clock import WallClock
    from ...live.venue_history import WarmStart
    from ...monitor.pipeline import Pipeline
    from ...research.scanning import standings
    from ...settings import DEFAULT_SPAN, DEFAULT_WINDOW, RunSettings
    from ..options.addresses import source_named, with_rankings

    pipeline = Pipeline.of(
        RunSettings.of({"every": "1d", "span": DEFAULT_SPAN} | options.settings()), None, options.max_symbols
    )
    source = source_named(name, await with_rankings(name, options, {}))
    if source.history is None or options.history == 0:
        raise UsageError("a scan needs history; with --url, add --history-url, and keep --history above 0")
    timeframes = [each.symbols for each in pipeline.timeframes.values()]
    bars = options.history or max(DEFAULT_WINDOW, 5 * pipeline.settings.span)
    loader = WarmStart(source.history, timeframes, bars, pipeline.offer, WallClock())
    loader.is_live = False
    try:
        await loader.load(source.listed, True)
    finally:
        await source.history.close()
    if not pipeline.symbols:
        raise RunError(f"{name} gave no candles; see the reasons above")
    return standings(pipeline)


async def _send(destinations: Any, records: list[Record], zone: Any) -> None:
    from ...clock import WallClock
    from ...notify.couriers import Couriers
    from ...notify.notifier import Notifier
    from ...notify.policy import Policy, Rules

    notifier = Notifier(destinations, Policy(Rules(frozenset(["scan"]))), WallClock(), None, zone)
    for record in {"event": "digest", "rows": records}, *records:
        notifier.gate.pass_on(record)
    notifier.store()
    await Couriers(notifier).finish(None, 2 * _NOTIFY_SECONDS, _NOTIFY_SECONDS)
    if notifier.waiting or notifier.tally["dropped"]:
        raise RunError("the scan was not delivered; try the address with the notify command")
