"""stream-omslr watch"""

from typing import Any

import click

from . import options
from .config import load_config
from .options import DURATION, PATHS, option


@click.command()
@click.argument("source")
@option(
    "--config",
    metavar="FILE",
    is_eager=True,
    expose_value=False,
    callback=load_config,
    help="Options from a TOML file.",
)
@options.venue
@option("--quotes", is_flag=True, help="Follow the venue's bid/ask mid in place of trades.")
@option("--state", metavar="DIR", help="Keep a journal here, and continue from it.")
@option("--retain", type=DURATION, help="Delete journal history older than this, as in 30d.")
@option("--warm-up", multiple=True, metavar="FILE", help="Load this history first.")
@options.notifying
@option("--dashboard", metavar="[HOST:]PORT", help="Serve the live page.")
@option("--paper", is_flag=True, help="Paper-trade the feed.")
@option("--max-ticks", type=click.IntRange(1), help="Stop after this many ticks.")
@option("--stale-after", type=DURATION, default="60s", help="Report a symbol that is silent this long.")
@option("--segments-every", type=DURATION, default="60s", help="Without the live table, print segments this often.")
@options.shown_k
@options.engine
@options.penalty
@options.trading
@option("--subscribe", multiple=True, metavar="TEXT", help="Send this on connecting; {symbol} repeats it for each.")
@option("--header", multiple=True, metavar="'NAME: VALUE'", help="Add this to the websocket's request.")
@options.together(
    *(option(f"--{name}-path", metavar="PATH", help=f"Where a message has its {name}.") for name in PATHS)
)
@options.ca_file
@options.reading
@options.as_json
def watch(**_: Any) -> None:
    """Follow a live feed: segments, alerts and, if asked, paper trades.

    SOURCE is ws://..., wss://..., mqtt://HOST:PORT/TOPIC, mqtts://..., - for standard input, or a venue: binance,
    coinbase, coinbase-advanced, kraken, bybit, okx, alpaca, finnhub, yahoo, or ccxt:NAME. Venues make 1 s bars, and
    yahoo 1 m, unless --every says otherwise. ${NAME} in an address, header or subscribe message is taken from the
    environment. Edits of --config and of a --symbols @FILE take effect while it runs.
    """
    from .signals import run
    from .watching import watch_feed
    from .wishes import Wishes

    run(watch_feed(Wishes.of(click.get_current_context())))
