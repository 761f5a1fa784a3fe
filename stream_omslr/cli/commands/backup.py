"""stream-omslr backup"""

from contextlib import closing
from pathlib import Path

import click

from ...options.chosen import Options
from ..options.declaring import command


@command("as_json")
@click.argument("state", metavar="DIR")
@click.argument("to", metavar="NEW_DIR")
def backup(state: str, to: str, options: Options) -> None:
    """Copy a state folder as it is at one moment. It is safe while a watch is running."""
    from ...state.folder import back_up
    from ...state.journal import Journal
    from ..output.printing import Output

    output = Output(options.as_json)
    with closing(Journal(state)) as journal:
        size = back_up(journal, Path(to))
        ticks = journal.last_tick
    if options.as_json:
        output.write([{"event": "backup", "folder": to, "bytes": size, "last_tick": ticks}])
    else:
        output.line(f"Backed up to {to}: {size / 1e6:,.1f} MB, up to tick {ticks:,}. Use it as any state folder.")
