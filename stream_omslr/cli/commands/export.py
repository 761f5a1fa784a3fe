"""stream-omslr export"""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ...options.chosen import Options
from ...report import Record
from ..options.declaring import command, declared

if TYPE_CHECKING:
    from ...state.journal import Journal

_TICK_COLUMNS = ["time", "symbol", "price", "bid", "ask", "id", "volume", "open", "high", "low"]
_EVENT_COLUMNS = ["event", "time", "symbol", "id", "index", "price", "direction", "pivot_index", "pivot_time", "slope"]
_EVENT_COLUMNS += ["strength", "retracts", "target", "side", "quantity", "fee", "profit", "state", "detail", "reason"]
_EVENT_COLUMNS += ["wanted", "filled", "every", "previous_slope"]


@command(
    ["events", "symbols", "as_json"],
    declared("csv", flags=["-o", "--csv"], default="-", help="Write here; - is standard output."),
)
@click.argument("state", metavar="DIR")
def export(state: str, options: Options) -> None:
    """Write a journal's history as CSV. It is safe while a watch is running."""

    from ...monitor.events import KINDS
    from ...report.spreadsheet import csv_rows, refuse_overwriting
    from ...report.wording import condition_text
    from ...state.database import FILE_NAME
    from ...state.journal import Journal
    from ..output.printing import Output

    refuse_overwriting(options.csv, [str(Path(state, FILE_NAME))])
    if options.as_json and options.csv != "-":
        raise click.UsageError("--json prints in place of the CSV; drop -o, and redirect the output")
    columns = _EVENT_COLUMNS if options.events else _TICK_COLUMNS
    output = Output(options.as_json)
    with closing(Journal(state)) as journal, csv_rows(None if options.as_json else options.csv, columns) as write:
        records = journal.events(tuple(KINDS), journal.first_tick or -1) if options.events else _ticks_of(journal)
        for record in records:
            if not options.symbols or record["symbol"] in options.symbols:
                write(record | {"detail": condition_text(record)} if record["event"] == "condition" else record)
                if options.as_json:
                    output.write([record])


def _ticks_of(journal: "Journal") -> Iterator[Record]:
    """With the finished candles of its history."""
    from omslr_connectors.times import format_time

    from ...monitor.inputs import Candles, Ticks

    for step in journal.inputs(journal.first_tick):
        if isinstance(step, Ticks) or (isinstance(step, Candles) and step.is_finished):
            for tick in step.batch:
                record = {"event": "tick", **{name: getattr(tick, name) for name in _TICK_COLUMNS}}
                yield record | {"time": format_time(tick.time)}
