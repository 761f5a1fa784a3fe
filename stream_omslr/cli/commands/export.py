"""stream-omslr export"""

from contextlib import closing
from pathlib import Path

import click

from ..options import shared as options

_TICK_COLUMNS = ["time", "symbol", "price", "bid", "ask", "id", "volume", "open", "high", "low"]
_EVENT_COLUMNS = ["event", "time", "symbol", "id", "index", "price", "direction", "pivot_index", "pivot_time", "slope"]
_EVENT_COLUMNS += ["strength", "retracts", "target", "side", "quantity", "fee", "profit", "state", "detail", "reason"]
_EVENT_COLUMNS += ["wanted", "filled", "every", "previous_slope"]


@click.command()
@click.argument("state", metavar="DIR")
@options.option("--events", is_flag=True, help="Export the events in place of the ticks.")
@options.option("-o", "--csv", "out", default="-", metavar="OUT", help="Write here; - is standard output.")
@options.symbols
@options.as_json
def export(state: str, events: bool, out: str, symbols: tuple[str, ...], as_json: bool) -> None:
    """Write a journal's history as CSV. It is safe while a watch is running."""
    from omslr_connectors.times import format_time

    from ...monitor.events import KINDS
    from ...monitor.inputs import Candles, Ticks
    from ...report.spreadsheet import csv_rows, refuse_overwriting
    from ...state.database import FILE_NAME
    from ...state.journal import Journal
    from ..output.printing import Output

    refuse_overwriting(out, [str(Path(state, FILE_NAME))])
    if as_json and out != "-":
        raise click.UsageError("--json prints in place of the CSV; drop -o, and redirect the output")
    with (
        closing(Journal(state)) as journal,
        csv_rows(None if as_json else out, _EVENT_COLUMNS if events else _TICK_COLUMNS) as write,
    ):
        first = journal.first_tick
        if events:
            records = journal.events(tuple(KINDS), first or -1)
        else:
            records = (
                {
                    "event": "tick",
                    **{name: getattr(tick, name) for name in _TICK_COLUMNS},
                    "time": format_time(tick.time),
                }
                for step in journal.inputs(first)
                if isinstance(step, Ticks) or (isinstance(step, Candles) and step.is_finished)
                for tick in step.batch
            )
        output = Output(as_json)
        for record in records:
            if not symbols or record["symbol"] in symbols:
                write(record)
                if as_json:
                    output.write([record])
