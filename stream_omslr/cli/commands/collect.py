"""stream-omslr collect"""

from typing import Any

import click

from ..options import shared as options
from ..options.config import config_option
from ..options.shared import option


@click.command()
@click.argument("source", metavar="kafka://HOST:PORT/GROUP")
@config_option
@options.notifying
@option("--dashboard", metavar="[HOST:]PORT", help="Serve the group's page.")
@option("--name", help="Collectors with different names each keep their own place. Default: notifying, or printing.")
@options.stale_after
@option("--timezone", metavar="ZONE", help="Show times, and send the digest, in this zone.")
@options.ca_file
@options.as_json
def collect(**_: Any) -> None:
    """Print the events of a group of workers, notify people, and serve the group's page.

    The workers are `watch kafka://... --group GROUP`. After a restart, anywhere, it goes on from where it was.
    """
    from ..options.run_options import RunOptions
    from ..running.collecting import collect_group
    from ..running.signals import run

    run(collect_group(RunOptions.of(click.get_current_context())))
