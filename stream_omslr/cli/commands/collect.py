"""stream-omslr collect"""

import click

from ...options.chosen import Options, names_in
from ...options.table import NotifyOptions
from ..options.declaring import command, declared


@command(
    names_in(NotifyOptions),
    ["config", "name", "stale_after", "heartbeat", "ca_file", "kafka_option", "as_json"],
    declared("dashboard", help="Serve the group's page."),
    declared("timezone", help="Show times, and send the digest, in this zone."),
)
@click.argument("source", metavar="kafka://HOST:PORT/GROUP")
def collect(source: str, options: Options) -> None:
    """Print the events of a group of workers, notify people, and serve the group's page.

    The workers are `watch kafka://... --group GROUP`. After a restart, anywhere, it goes on from where it was.
    """
    from ..options.run_options import RunOptions
    from ..running.collecting import collect_group
    from ..running.signals import run

    run(collect_group(RunOptions.of(click.get_current_context())))
