"""stream-omslr watch"""

import click

from ...options.chosen import Options, names_in
from ...options.table import FeedOptions, MessageOptions, NotifyOptions, TradingOptions
from ..options.declaring import DETECTING, READING, command


@command(
    names_in(FeedOptions, MessageOptions, NotifyOptions, TradingOptions),
    DETECTING,
    READING,
    [
        "alert",
        "params",
        "penalty",
        "config",
        "state",
        "retain",
        "warm_up",
        "dashboard",
        "segments_every",
        "k",
        "as_json",
    ],
)
@click.argument("source")
def watch(source: str, options: Options) -> None:
    """Follow a live feed: segments, alerts and, if asked, paper trades.

    SOURCE is ws://..., wss://..., mqtt://HOST:PORT/TOPIC, mqtts://..., kafka://HOST:PORT/TOPIC, kafkas://..., - for
    standard input, or a venue: binance, coinbase, coinbase-advanced, kraken, bybit, okx, alpaca, finnhub, yahoo,
    or ccxt:NAME. Venues make 1 s bars, and yahoo 1 m, unless --every says otherwise.

    ${NAME} in an address, header or subscribe message is taken from the environment. Edits of --config and of a
    --symbols @FILE take effect while it runs.
    """
    from ..options.run_options import RunOptions
    from ..running.signals import run

    asked = RunOptions.of(click.get_current_context())
    if options.group is None:
        from ..running.watching import watch_feed

        run(watch_feed(asked))
    else:
        from ..running.working import work

        run(work(asked, options.group))
