"""stream-omslr collect"""

from typing import Any

import click

from . import options
from .config import load_config
from .options import DURATION, option


@click.command()
@click.argument("source", metavar="kafka://HOST:PORT/GROUP")
@option(
    "--config",
    metavar="FILE",
    is_eager=True,
    expose_value=False,
    callback=load_config,
    help="Options from a TOML file.",
)
@options.notifying
@option("--dashboard", metavar="[HOST:]PORT", help="Serve the group's page.")
@option("--name", help="Collectors with different names each keep their own place. Default: notifying, or printing.")
@option("--stale-after", type=DURATION, default="60s", help="Report a symbol that is silent this long.")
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
