"""stream-omslr scan"""

import os
import re
from datetime import tzinfo
from typing import Any

import click

from ...errors import RunError, UsageError
from ...options.chosen import Options, names_in
from ...options.table import (
    FileOptions,
)
from ...report import Record
from ..options.declaring import DETECTING, READING, VENUE, WORKERS, command, declared
from ..output.messages import say

_FIELDS = ["symbol", "every", "time", "price", "trend", "line_start", "line_age", "line_slope", "line_distance"]
_FIELDS += ["off_peak", "is_new", "line_start_time", "line_rate"]
# The table's headings, where they are not a field's name.
_HEADINGS = {
    "slope": "line_rate",
    "line_since": "line_start_time",
    "since": "line_start_time",
    "age": "line_age",
    "distance": "line_distance",
    "long_trend": "trend",
    "as_of": "time",
}
_NOTIFY_SECONDS = 30.0


@command(
    DETECTING,
    READING,
    VENUE,
    WORKERS,
    declared("plot", help="Draw a sheet of the rows, with their channels, into a .png, .svg or .pdf file."),
    ["where", "as_of", "params", "sort", "reverse", "top", "csv", "as_json"],
    declared("notify", help="Send the table to a person, or its rows to a program."),
)
@click.argument("sources", nargs=-1, required=True, metavar="FILE...|VENUE")
def scan(sources: tuple[str, ...], options: Options) -> None:
    """Say where each symbol stands: its trend, its current line, and its fall from the peak.

    --where keeps those for which a condition holds, such as pullback or 'price > mean(price, 200)'.

    The span is 50 points unless --span says otherwise. A venue gives its candles with no live feed, daily unless
    --every says otherwise, so this can run from cron.
    """
    from ...report import plots
    from ...report.spreadsheet import csv_rows
    from ...research.screening import hits_among, record_of
    from ..options.addresses import destinations_of, is_venue
    from ..output.printing import Output
    from ..output.scan_table import show_scan
    from ..running.signals import run

    output = Output(options.as_json, options.timezone)
    destinations = destinations_of(options.notify, options.ca_file)
    fields = _fields_with(options)
    field = None if options.sort is None else _field_named(options.sort, fields)
    if options.plot:
        plots.check_target(options.plot)
    rows: list[Record] = []
    jobs = None
    with csv_rows(options.csv, fields) as write_row:
        if len(sources) == 1 and is_venue(sources[0]) and not os.path.exists(sources[0]):
            options.refuse_idle(dict.fromkeys((*names_in(FileOptions), "jobs", "scheduler"), "a price file"))
            rows = run(_scan_venue(sources[0], options))
        else:
            from ...research.scanning import scan_file
            from .file_jobs import FileJobs

            options.refuse_idle(dict.fromkeys(("url", "history", "history_url"), "a venue's name"))
            jobs = FileJobs(scan_file, sources, options, by_symbol=False)
            jobs.run(rows.append)
        if options.as_of is not None and not rows and not (jobs and jobs.exit_code):
            raise UsageError(f"there are no prices by --as-of {options.as_of}; choose a later date")
        hits = hits_among(rows, options.reverse and field is None)
        screened = _screened(rows, hits, options)
        hits = (_sorted(hits, field, options.reverse) if field else hits)[: options.top]
        for row in hits:
            write_row(row)
    if screened:
        say(screened)
    if options.csv != "-" and output.as_json:
        output.write(map(record_of, hits))
    elif options.csv != "-" and hits:
        show_scan(output, hits)
    if options.plot and rows:
        _draw_sheet(hits, screened, options.plot, output.zone)
    if destinations and rows:
        run(_send(destinations, hits, screened, output.zone))
    if jobs:
        jobs.finish(with_summary=output.as_json and options.csv != "-")


def _fields_with(options: Options) -> list[str]:
    """And those of any condition, so that a mistake in it is refused before a file is read."""
    if options.where is None:
        return _FIELDS
    from ...conditions.language import read_condition

    terms = read_condition(options.where, "--where", options.params, None).terms
    return list(dict.fromkeys([*_FIELDS, *(term.text for term in terms)]))


def _field_named(name: str, fields: list[str]) -> str:
    """By its own name, or by its heading in the table."""
    plain = re.sub(r"[ -]+", "_", name.strip().lower())
    if name.strip().lower() == "line slope":  # That column shows the rate.
        return "line_rate"
    for field in name, plain, _HEADINGS.get(plain):
        if field in fields:
            return field
    raise UsageError(f"cannot sort by {name!r:.60}; give a heading of the table, or one of {', '.join(fields)}")


def _sorted(rows: list[Record], field: str, is_reversed: bool) -> list[Record]:
    """Names go from A to Z. Rows that lack the field come last."""
    if field == "line_rate" and all(row[field] is None for row in rows):
        field = "line_slope"  # The table then shows that.
    known = [row for row in rows if row[field] is not None]
    known.sort(key=lambda row: row[field], reverse=is_reversed == (field in ("symbol", "every")))
    return known + [row for row in rows if row[field] is None]


def _screened(rows: list[Record], hits: list[Record], options: Options) -> str:
    """What a screen found, in one sentence."""
    if options.where is None or not rows:
        return ""
    found, tried = (len({(row.get("file"), row["symbol"]) for row in each}) for each in (hits, rows))
    when = "" if options.as_of is None else f" as of {options.as_of}"
    return f"It holds for {found:,} of {tried:,}{when}: {' '.join(options.where.split())}"


def _draw_sheet(hits: list[Record], heading: str, path: str, zone: tzinfo) -> None:
    from ...report.plots import MOST_ON_A_SHEET, Panel, save_sheet
    from ...report.wording import name_of, price_text
    from ..output.scan_table import slope_with_arrow

    drawn = [row for row in hits if row["picture"]]
    panels = []
    for row in drawn[:MOST_ON_A_SHEET]:
        title = f"{name_of(row)[:20]}  {price_text(row['price'])}"
        if row["line_slope"] is not None and "line_breakout" not in row:  # Else the line drawn is the one before.
            title += f"  {slope_with_arrow(row).plain}  {row['mark']}"
        panels.append(Panel(**row["picture"] | {"title": title}, zone=zone))
    save_sheet(panels, heading or "Each symbol, with its current line", path)
    cut = f" (the first {MOST_ON_A_SHEET} of {len(drawn):,})" if len(drawn) > MOST_ON_A_SHEET else ""
    say(f"Wrote {path}{cut}")


async def _scan_venue(name: str, options: Options) -> list[Record]:
    from ...clock import WallClock
    from ...live.venue_history import WarmStart
    from ...monitor.pipeline import Pipeline
    from ...research.period import Period
    from ...research.scanning import finish_bars
    from ...research.screening import standings, track_screen
    from ...settings import DEFAULT_SPAN, DEFAULT_WINDOW, RunSettings
    from ..options.addresses import source_named, with_rankings
    from ..output.printing import zone_of

    options.refuse_idle({"splits": "a price file (a venue's candles are adjusted already)"})
    settings = RunSettings.of({"every": "1d", "span": DEFAULT_SPAN} | options.settings())
    pipeline = Pipeline.of(settings, None, options.max_symbols)
    screen = track_screen(pipeline, options)
    zone = zone_of(options.timezone)
    period = Period(None, None, zone) if options.as_of is None else Period.as_of(options.as_of, zone)
    source = source_named(name, await with_rankings(name, options, {}))
    if source.history is None or options.history == 0:
        raise UsageError("a scan needs history; with --url, add --history-url, and keep --history above 0")
    timeframes = [each.symbols for each in pipeline.timeframes.values()]
    bars = options.history or max(DEFAULT_WINDOW, 5 * pipeline.settings.span)
    loader = WarmStart(
        source.history, timeframes, bars, lambda step: pipeline.offer(*period.cut(step)), WallClock(), {}
    )
    loader.is_live = False
    try:
        await loader.load(source.listed, True)
    finally:
        await source.history.close()
    if not (pipeline.symbols or options.as_of):
        raise RunError(f"{name} gave no candles; see the reasons above")
    finish_bars(pipeline, period)
    return standings(pipeline, screen, bool(options.plot))


async def _send(destinations: Any, rows: list[Record], screened: str, zone: tzinfo) -> None:
    from ...clock import WallClock
    from ...notify.couriers import Couriers
    from ...notify.notifier import Notifier
    from ...notify.policy import Policy, Rules
    from ...research.screening import record_of

    notifier = Notifier(destinations, Policy(Rules(frozenset(["scan"]))), WallClock(), None, zone)
    told = [row | {"picture": None} for row in rows]
    for record in {"event": "digest", "rows": told, "screened": screened}, *map(record_of, rows):
        notifier.gate.pass_on(record)
    notifier.store()
    await Couriers(notifier).finish(None, 2 * _NOTIFY_SECONDS, _NOTIFY_SECONDS)
    if notifier.waiting or notifier.tally["dropped"]:
        raise RunError("the scan was not delivered; try the address with the notify command")
