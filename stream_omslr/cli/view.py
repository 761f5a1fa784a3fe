"""stream-omslr view"""

from contextlib import closing

import click

from . import options
from .browser import open_browser
from .messages import say


@click.command()
@click.argument("state", metavar="DIR")
@options.page
def view(state: str, dashboard: str, no_browser: bool) -> None:
    """Look at a state folder in the browser, with no feed. Nothing in it is run or changed."""
    from .signals import run

    run(_view(state, dashboard, no_browser))


async def _view(state: str, dashboard: str, no_browser: bool) -> None:
    from omslr_connectors.source import Source

    from ..dashboard.server import parse_address, serve_dashboard
    from ..live.run import LiveRun
    from ..state.charting import Charts
    from ..state.folder import as_it_ended
    from ..state.journal import Journal
    from .signals import stop_on_signals

    parse_address(dashboard)
    with closing(Journal(state, is_checked=False)) as journal:
        with journal.explained():
            run = LiveRun(Source([], 60), as_it_ended(journal))
            run.charts = Charts.to_look_at(run.pipeline, journal)
            run.pipeline.symbols.tally.ticks = journal.last_tick - journal.first_tick
            run.tally["alerts"] = journal.count_events("trend")
        async with serve_dashboard(run, dashboard, journal) as address:
            journal.end_snapshot()
            stop = stop_on_signals()
            say(f"Dashboard: {address}\nIt shows {state} as it is now. Ctrl-C stops.")
            if not no_browser:
                open_browser(address)
            await stop.wait()
