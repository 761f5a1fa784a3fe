"""stream-omslr collect"""

from typing import Any

import click

from . import options
from .config import config_option
from .options import option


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
    from .collecting import collect_group
    from .signals import run
    from .wishes import Wishes

    run(collect_group(Wishes.of(click.get_current_context())))
