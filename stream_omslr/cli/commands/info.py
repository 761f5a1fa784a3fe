"""stream-omslr info"""

from contextlib import closing

import click

from ...options.chosen import Options
from ...report import Record
from ..options.declaring import command
from ..output.messages import printable

_SYMBOLS_SHOWN = 30


@command("as_json")
@click.argument("state", metavar="DIR")
def info(state: str, options: Options) -> None:
    """Say what a state folder holds. Nothing in it is run, so it is safe on anyone's folder."""
    from ...state.folder import summarise
    from ...state.journal import Journal
    from ..output.printing import Output

    with closing(Journal(state)) as journal:
        summary = summarise(journal)
    if options.as_json:
        Output(True).write([summary])
    else:
        click.echo(printable("\n".join(_lines(summary))))


def _extent(row: Record) -> str:
    from ...report.wording import time_text

    times = f", {time_text(row['first_time'], 0)} to {time_text(row['last_time'], 0)} UTC" if row["first_time"] else ""
    return f"{row['ticks']:,} ticks{times}"


def _lines(summary: Record) -> list[str]:
    from ...report.wording import money, time_text
    from ...settings import RunSettings
    from ...state.differences import options_of

    symbols = list(summary["symbols"].items())
    (first, *later) = summary["ranges"]
    account = summary["account"]
    lines = [f"{summary['folder']}: format {summary['format']}, {summary['bytes'] / 1e6:,.1f} MB, {_extent(summary)}"]
    lines += ["Symbols:", *(f"  {symbol}: {_extent(row)}" for symbol, row in symbols[:_SYMBOLS_SHOWN])]
    if len(symbols) > _SYMBOLS_SHOWN:
        lines.append(f"  and {len(symbols) - _SYMBOLS_SHOWN:,} more; --json lists all")
    settings = ", ".join(f"{name} {value}" for name, value in options_of(RunSettings.of(first["settings"])).items())
    lines += ["Settings:", f"  At first: alert rule {first['rule']}, {settings}"]
    for each in later:
        when = f"tick {each['after_tick'] + 1:,}" + (f" ({time_text(each['time'], 0)})" if each["time"] else "")
        lines.append(f"  From {when}: {'; '.join(each['changes']) or 'alert rule ' + str(each['rule'])}")
    lines.append("Events: " + (", ".join(f"{count:,} {kind}" for kind, count in summary["events"].items()) or "none"))
    if account:
        held = ", ".join(f"{quantity:,.8g} {symbol}" for symbol, quantity in account["positions"].items()) or "none"
        equity = money(account["equity"])
        cash = money(account["cash"])
        lines.append(f"Paper account: equity {equity}, cash {cash}, positions: {held}")
    return [*lines, f"Notifications waiting: {summary['notifications_waiting']:,}"]
