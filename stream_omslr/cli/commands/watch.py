"""stream-omslr watch"""

from typing import Any

import click

from ..options import shared as options
from ..options.config import config_option
from ..options.shared import DURATION, option


@click.command()
@click.argument("source")
@config_option
@options.venue
@option("--group", metavar="NAME", help="Be one of this group's workers, which share a Kafka topic.")
@option("--state", metavar="DIR", help="Keep a journal here, and continue from it.")
@option("--retain", type=DURATION, help="Delete journal history older than this, as in 30d.")
@option("--warm-up", multiple=True, metavar="FILE", help="Load this history first.")
@options.notifying
@option("--dashboard", metavar="[HOST:]PORT", help="Serve the live page.")
@option("--paper", is_flag=True, help="Paper-trade the feed.")
@option("--max-ticks", type=click.IntRange(1), help="Stop after this many ticks.")
@options.stale_after
@option("--segments-every", type=DURATION, default="60s", help="Without the live table, print segments this often.")
@options.shown_k
@options.engine
@options.penalty
@options.trading
@options.messages
@options.ca_file
@options.reading
@options.as_json
def watch(**_: Any) -> None:
    """Follow a live feed: segments, alerts and, if asked, paper trades.

    SOURCE is ws://..., wss://..., mqtt://HOST:PORT/TOPIC, mqtts://..., kafka://HOST:PORT/TOPIC, kafkas://..., - for
    standard input, or a venue: binance, coinbase, coinbase-advanced, kraken, bybit, okx, alpaca, finnhub, yahoo,
    or ccxt:NAME. Venues make 1 s bars, and
    yahoo 1 m, unless --every says otherwise. ${NAME} in an address, header or subscribe message is taken from the
    environment. Edits of --config and of a --symbols @FILE take effect while it runs.
    """
    from ..options.run_options import RunOptions
    from ..running.signals import run

    wishes = RunOptions.of(click.get_current_context())
    if wishes.values["group"] is None:
        from ..running.watching import watch_feed

        run(watch_feed(wishes))
    else:
        from ..running.working import work

        run(work(wishes))
