"""stream-omslr notify"""

import sys
from typing import Any

import click

from ...errors import UsageError
from ..options import shared as options
from ..options.config import read_config
from ..options.shared import option


@click.command()
@click.argument("urls", nargs=-1, metavar="URL...")
@option("--notify", "more", multiple=True, metavar="URL", help="The same as naming it.")
@option("--config", metavar="FILE", help="Take the addresses of this TOML file of watch.")
@option("--timezone", metavar="ZONE", help="For the time in the message.")
@options.ca_file
@options.as_json
def notify(urls: tuple[str, ...], more: tuple[str, ...], config: str | None, **values: Any) -> None:
    """Send a test message to each notification address, and say how it went."""
    from ..output.printing import Output
    from ..running.signals import run
    from .watch import watch

    stored, own = read_config(config, watch) if config else ({}, {})
    listed = (url for table in (stored, *own.values()) for url in table.get("notify", ()))
    if not (addresses := list(dict.fromkeys([*urls, *more, *listed]))):
        raise UsageError("name an address to test, such as ntfy://my-topic, or give --config")
    output = Output(values["as_json"], values["timezone"] or stored.get("timezone"))
    results = run(_test(addresses, values["ca_file"] or stored.get("ca_file"), output.zone))
    for result in results:
        if output.as_json:
            output.write([result])
        else:
            outcome = f"FAILED: {result['error']}" if result["error"] else "delivered"
            output.line(f"{result['target']}  {outcome}", "red" if result["error"] else "green")
    sys.exit(any(result["error"] for result in results))


async def _test(addresses: list[str], ca_file: str | None, zone: Any) -> list[dict[str, Any]]:
    from ...notify.couriers import try_destinations
    from ..options.addresses import targets_of

    return await try_destinations(targets_of(addresses, ca_file), zone)
