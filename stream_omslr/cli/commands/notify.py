"""stream-omslr notify"""

import sys
from typing import Any

import click

from ...errors import UsageError
from ...options.chosen import Options
from ...report import Record
from ..options.declaring import command, declared


@command(
    declared("notify", help="The same as naming it."),
    declared("config", callback=None, help="Take the addresses of this TOML file of watch."),
    declared("timezone", help="For the time in the message."),
    ["ca_file", "as_json"],
)
@click.argument("urls", nargs=-1, metavar="URL...")
def notify(urls: tuple[str, ...], options: Options) -> None:
    """Send a test message to each notification address, and say how it went."""
    from ..options.files import read_config
    from ..output.printing import Output
    from ..running.signals import run
    from .watch import watch

    stored, own = read_config(options.config, watch) if options.config else ({}, {})
    listed = (url for table in (stored, *own.values()) for url in table.get("notify", ()))
    addresses = list(dict.fromkeys([*urls, *options.notify, *listed]))
    if not addresses:
        raise UsageError("name an address to test, such as ntfy://my-topic, or give --config")
    options = options.with_given(
        {name: stored[name] for name in {"timezone", "ca_file"} - options.given if name in stored}
    )
    output = Output(options.as_json, options.timezone)
    results = run(_test(addresses, options.ca_file, output.zone))
    for result in results:
        if output.as_json:
            output.write([result])
        else:
            outcome = f"FAILED: {result['error']}" if result["error"] else "delivered"
            output.line(f"{result['target']}  {outcome}", "red" if result["error"] else "green")
    sys.exit(any(result["error"] for result in results))


async def _test(addresses: list[str], ca_file: str | None, zone: Any) -> list[Record]:
    from ...notify.couriers import try_destinations
    from ..options.addresses import destinations_of

    return await try_destinations(destinations_of(addresses, ca_file), zone)
