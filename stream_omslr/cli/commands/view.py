"""stream-omslr view"""

from contextlib import closing

import click

from ...options.chosen import Options
from ..options.declaring import command, page_options
from ..output.browser import open_browser
from ..output.messages import say


@command(*page_options())
@click.argument("state", metavar="DIR")
def view(state: str, options: Options) -> None:
    """Look at a state folder in the browser, with no feed. Nothing in it is run or changed."""
    from ..running.signals import run

    run(_view(state, options.dashboard or "", options.no_browser))


async def _view(state: str, dashboard: str, no_browser: bool) -> None:
    from ...dashboard.data_sources import Stored
    from ...dashboard.server import parse_address, serve_dashboard
    from ...state.journal import Journal
    from ..running.signals import stop_on_signals

    parse_address(dashboard)
    with closing(Journal(state, is_checked=False)) as journal:
        with journal.explained():
            stored = Stored(journal)
        async with serve_dashboard(stored, dashboard) as address:
            journal.end_snapshot()
            stop = stop_on_signals()
            say(f"Dashboard: {address}\nIt shows {state} as it is now. Ctrl-C stops.")
            if not no_browser:
                open_browser(address)
            await stop.wait()
