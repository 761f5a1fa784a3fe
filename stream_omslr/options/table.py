"""The table of options. Each class is a heading of `--help`, and each field an option with its type and default.

Only their union, `Options`, is ever made. So they get no methods, which would slow every start.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import click

from ..settings import (
    DEFAULT_MAX_SYMBOLS,
    FILLS,
    MOST_FOLDS,
    MOST_LUCK_RUNS,
    RANKS,
    Settings,
    TradingSettings,
    Values,
    read_params,
    window_of,
)
from .kinds import Duration, Penalty, Percentage, Rate, Span, TimeOfDay

# What may change an option: only a restart; an edit while `watch` runs; or that and a symbol's own table too.
Scope = Literal["fixed", "live", "symbol"]


@dataclass(frozen=True)
class Spec:
    help: str
    kind: Any = None  # A click type. Without one it is text, or a switch if the default is False.
    metavar: str | None = None
    flags: tuple[str, ...] = ()  # Where they are not simply the field's name.
    is_repeatable: bool = False
    scope: Scope = "fixed"
    meaning: Callable[[Any], Any] | None = None  # Gives one form to all the ways of writing a value.


def option(default: Any, help: str, kind: Any = None, **more: Any) -> Any:
    """One with an empty tuple or dict for its default can be repeated."""
    spec = Spec(help, kind, is_repeatable=default in ((), {}), **more)
    if default == {}:
        return field(default_factory=dict, metadata={"spec": spec})
    return field(default=default, metadata={"spec": spec})


def _one_or_more(given: Any) -> tuple[Any, ...]:
    return tuple(given) if isinstance(given, list | tuple) else (given,)


def _names(given: Any) -> tuple[str, ...]:
    return tuple(name.strip() for name in given.split(",")) if isinstance(given, str) else tuple(given)


def _keywords(given: Any) -> Values:
    if isinstance(given, Mapping):
        return dict(given)
    return read_params([given] if isinstance(given, str) else given)


def _decimal_mark(given: str) -> str:
    return {"point": ".", "comma": ","}.get(given, given)


def _path_of(name: str) -> Any:
    return option(None, f"Where a message has its {name}.", metavar="PATH")


@dataclass(frozen=True, init=False, repr=False, eq=False)
class FeedOptions:
    """The feed"""

    symbols: tuple[str, ...] = option(
        (),
        "Take only these symbols. @FILE lists them; on a venue, top:100 or top:100:EUR are the most traded.",
        metavar="A,B",
        scope="live",
        meaning=_names,
    )
    url: str | None = option(None, "Use this address for the venue.")
    history: int | None = option(
        None, "Load the venue's last N bars first. Default: the window.", click.IntRange(0, 100_000), metavar="N"
    )
    history_url: str | None = option(None, "Use this host for the venue's candles and missed trades.", metavar="URL")
    ca_file: str | None = option(None, "Trust this certificate authority for TLS.", metavar="PEM")
    kafka_option: tuple[str, ...] = option(
        (), "A setting for librdkafka, as in compression.type=gzip; ${NAME} works.", metavar="NAME=VALUE"
    )
    stale_after: str = option("60s", "Report a symbol that is silent this long.", Duration())
    heartbeat: str | None = option(None, "GET this each minute while the run is healthy.", metavar="URL")
    max_ticks: int | None = option(None, "Stop after this many ticks.", click.IntRange(1))
    group: str | None = option(None, "Be one of this group's workers, which share a Kafka topic.", metavar="NAME")


@dataclass(frozen=True, init=False, repr=False, eq=False)
class MessageOptions:
    """The feed's messages"""

    quotes: bool = option(False, "Follow the venue's bid/ask mid in place of trades.")
    subscribe: tuple[str, ...] = option((), "Send this on connecting; {symbol} repeats it for each.", metavar="TEXT")
    header: tuple[str, ...] = option((), "Add this to the websocket's request.", metavar="'NAME: VALUE'")
    rows_path: str | None = _path_of("rows")
    symbol_path: str | None = _path_of("symbol")
    price_path: str | None = _path_of("price")
    bid_path: str | None = _path_of("bid")
    ask_path: str | None = _path_of("ask")
    time_path: str | None = _path_of("time")
    id_path: str | None = _path_of("id")
    volume_path: str | None = _path_of("volume")


@dataclass(frozen=True, init=False, repr=False, eq=False)
class BarOptions:
    """Bars and hours"""

    every: tuple[str | None, ...] = option(
        (),
        "One point an interval (1s, 5m, 1w, ...), or `tick`. Repeat it for more timeframes; the first is traded.",
        Duration(),
        meaning=_one_or_more,
    )
    hold: bool = option(False, "An interval with no tick repeats the last value, so that a point is a fixed time.")
    session: str | None = option(None, "Take only these hours of --timezone, as in 09:30-16:00.", metavar="OPEN-CLOSE")
    splits: tuple[str, ...] = option(
        (),
        "Adjust for a stock split from that day on, as in AAPL=2020-08-31:4; auto finds those of a file.",
        metavar="SYMBOL=DATE:RATIO|auto",
        meaning=_one_or_more,
    )
    timezone: str | None = option(
        None, "For sessions, weeks, times shown, and those read that name none: Europe/Berlin, -05:00.", metavar="ZONE"
    )


@dataclass(frozen=True, init=False, repr=False, eq=False)
class DetectorOptions:
    """Trends and lines"""

    false_alarms: float | str = option(
        Settings.false_alarms,
        "Alerts that a random walk would raise: per 1,000 points, or with bars as in 1/week.",
        Rate(),
        scope="symbol",
    )
    span: int | str | None = option(
        None, "Keep the current line, about this long: so many points, or with bars as in 3d.", Span(), scope="symbol"
    )
    log: bool = option(False, "Fit log prices.", scope="symbol")
    max_segments: int = option(Settings.max_segments, "The largest k kept.", click.IntRange(1), scope="symbol")
    min_length: int = option(Settings.min_length, "Fewest points in a segment.", click.IntRange(2), scope="symbol")
    window: int | None = option(
        Settings.window, "Most points held; 0 holds all.", click.IntRange(0), scope="symbol", meaning=window_of
    )
    penalty: float | str | None = option(
        None,
        "Report final segments, each of which saves this much squared error.",
        Penalty(),
        metavar="P|auto",
        scope="symbol",
    )


@dataclass(frozen=True, init=False, repr=False, eq=False)
class ConditionOptions:
    """Conditions"""

    where: str | None = option(
        None, "Keep the symbols for which this holds, as in 'price > mean(price, 200)'.", metavar="CONDITION"
    )
    as_of: Any = option(None, "As of the end of this date, or of this time.", metavar="DATE")
    alert: tuple[str, ...] = option(
        (),
        "Raise an event where this begins to hold, as in 'warm: price > -12'.",
        metavar="'[NAME:] CONDITION'",
        scope="symbol",
    )
    params: Values = option(
        {},
        "A number for conditions, or a keyword for the strategy's class; VALUE is JSON or text.",
        metavar="NAME=VALUE",
        flags=("--param",),
        meaning=_keywords,
    )


@dataclass(frozen=True, init=False, repr=False, eq=False)
class FitOptions:
    """The fit"""

    max_gmse: float | None = option(
        None, "Use the fewest segments with at most this mean squared error.", click.FloatRange(0)
    )
    x: str = option(
        "index", "Fit lines over the rows, their times, or any numeric column.", metavar="index|time|COLUMN"
    )
    continuous: bool = option(False, "Find the best lines that meet.")
    corners: str = option(
        "points", "With --continuous, where the lines may meet.", click.Choice(["points", "anywhere"])
    )
    intervals: bool = option(False, "Give each corner its 95% interval, and each slope its standard error.")
    effort: float | None = option(None, "With --continuous, search so many times as long as usual for a proof.", float)
    joined: bool = option(False, "Keep the pivots of separate lines, and make each line meet the next.")
    weights: str | None = option(
        None, "Weigh each point by this column, such as volume; 0 leaves it out.", metavar="COLUMN"
    )
    ignore_spikes: bool = option(False, "Leave out one or two points that leave the series and return.")


@dataclass(frozen=True, init=False, repr=False, eq=False)
class NotifyOptions:
    """Notifications"""

    notify: tuple[str, ...] = option(
        (), "Send events to a webhook, an MQTT topic or an Apprise URL.", metavar="URL", scope="symbol"
    )
    notify_on: str = option(
        "trend,retraction,condition,fill,note",
        "Which events; also bend, segment, unfilled, status, startup.",
        metavar="KINDS",
        scope="symbol",
    )
    cooldown: str = option(
        "0s", "Least time between messages on one trend or alert of a symbol.", Duration(), scope="symbol"
    )
    confirm: str | None = option(None, "Notify a trend only while this timeframe agrees.", Duration(), scope="symbol")
    min_move: float | None = option(
        None, "Notify a trend only once it is this far from its pivot, as in 3%.", Percentage(), scope="symbol"
    )
    digest: str | None = option(
        None, "Send people a scan every day at this time, in --timezone.", TimeOfDay(), scope="live"
    )
    outage_after: str = option("10m", "Tell people once the run has been unhealthy for so long.", Duration())
    notify_chart: bool = option(False, "Attach a picture to each message, where the service takes one.", scope="live")


@dataclass(frozen=True, init=False, repr=False, eq=False)
class StateOptions:
    """State and settings"""

    config: str | None = option(None, "Options from a TOML file.", metavar="FILE")
    state: str | None = option(None, "Keep a journal here, and continue from it.", metavar="DIR")
    retain: str | None = option(None, "Delete journal history older than this, as in 30d.", Duration())
    warm_up: tuple[str, ...] = option((), "Load this history first.", metavar="FILE")
    name: str | None = option(
        None, "Collectors with different names each keep their own place. Default: notifying, or printing."
    )


@dataclass(frozen=True, init=False, repr=False, eq=False)
class TradingOptions:
    """Paper trading"""

    paper: bool = option(False, "Paper-trade the feed.")
    strategy: Any = option(None, "Your own strategy, in place of the trend follower.", metavar="MODULE:CLASS|FILE.py")
    enter: str | None = option(None, "In place of a strategy: buy where this holds.", metavar="CONDITION")
    exit: str | None = option(None, "With --enter: sell where this holds.", metavar="CONDITION")
    cash: float = option(TradingSettings.cash, "Starting cash.", float)
    fee_bps: float = option(TradingSettings.fee_bps, "Fee on each fill, in 0.01%.", float)
    slippage_bps: float = option(TradingSettings.slippage_bps, "Fills move this far against us.", float)
    allow_short: bool = option(False, "Let negative targets sell short.")
    size: float | None = option(None, "Share of equity for one symbol, up to 1. Default: equal shares.", float)
    lot: float = option(TradingSettings.lot, "Quantities are multiples of this.", float)
    stop_loss: float | None = option(None, "Close a position that has lost this much.", float, metavar="PERCENT")
    take_profit: float | None = option(None, "Close a position that has gained this much.", float, metavar="PERCENT")


@dataclass(frozen=True, init=False, repr=False, eq=False)
class BacktestOptions:
    """The backtest"""

    fill: str = option(FILLS[0], "Fill at the next bar's close, or at its open.", click.Choice(FILLS))
    from_: Any = option(
        None, "Trade from this date or time; earlier rows are silent warm-up.", metavar="TIME", flags=("--from",)
    )
    to: Any = option(None, "Stop after this date or time.", metavar="TIME")
    one_account: bool = option(False, "Trade all the files together, on one account.")
    dividends: bool = option(False, "Reinvest those of the file's Dividends column.")
    luck: int | None = option(
        None, "Compare with N runs at random times.", click.IntRange(1, MOST_LUCK_RUNS), metavar="N"
    )


@dataclass(frozen=True, init=False, repr=False, eq=False)
class SweepOptions:
    """Sweeps"""

    sweep: tuple[str, ...] = option(
        (), "Try these values of an option or parameter; repeat it for a grid.", metavar="NAME=A,B,C"
    )
    split: float = option(0.7, "Share of the ticks that a sweep ranks on.", click.FloatRange(0.05, 0.95))
    folds: int | None = option(
        None, "Walk a sweep forward over N stretches.", click.IntRange(1, MOST_FOLDS), metavar="N"
    )
    rank: str = option(RANKS[0], "The figure that a sweep ranks by.", click.Choice(RANKS))


@dataclass(frozen=True, init=False, repr=False, eq=False)
class FileOptions:
    """Reading price files"""

    column: str | None = option(None, "The price column, by name or by number from 1.", metavar="NAME")
    time_column: str | None = option(None, "The time column, or none.", metavar="NAME")
    symbol_column: str | None = option(None, "The symbol column.", metavar="NAME")
    wide: bool = option(False, "Each numeric column is a symbol.")
    date_order: str | None = option(None, "For dates like 01/02/2024.", click.Choice(["dmy", "mdy", "ymd"]))
    decimal: str | None = option(
        None, "For numbers like 1,234.", click.Choice(["point", "comma", ".", ","]), meaning=_decimal_mark
    )
    keep_zeros: bool = option(False, "Take a 0 among prices far from it, which would count as missing.")


@dataclass(frozen=True, init=False, repr=False, eq=False)
class PlayingOptions:
    """Playing"""

    destination: str = option(
        "", "ws://HOST:PORT to listen on, or an mqtt:// or kafka:// topic.", metavar="URL", flags=("--to",)
    )
    partitions: int | None = option(
        None, "Of a Kafka topic that does not exist yet. Default: 12.", click.IntRange(1, 10_000)
    )
    speed: float | None = option(
        0.0, "Times real time (without times: ticks a second); 0 is flat out.", click.FloatRange(0)
    )
    keep_open: bool = option(False, "Go on serving websocket clients until stopped.")


@dataclass(frozen=True, init=False, repr=False, eq=False)
class OutputOptions:
    """What is shown"""

    dashboard: str | None = option(None, "Serve the live page.", metavar="[HOST:]PORT")
    no_browser: bool = option(False, "Only print the page's address.")
    k: int | None = option(
        None, "Segments to show; chosen automatically if not given.", click.IntRange(1), flags=("-k",)
    )
    segments_every: str = option("60s", "Without the live table, print segments this often.", Duration())
    no_check: bool = option(False, "Skip the comparison with batch OMSLR.")
    sort: str | None = option(
        None, "By a heading or a field, largest first. Default: the fastest line.", metavar="NAME"
    )
    reverse: bool = option(False, "Sort the other way.")
    top: int | None = option(None, "Keep the first N rows.", click.IntRange(1), metavar="N")
    events: bool = option(False, "Export the events in place of the ticks.")
    bound: tuple[float, ...] = option((), "A GMSE bound to count segments for; repeatable.", click.FloatRange(0))
    figures: str | None = option(None, "Draw both figures into this folder.", metavar="DIR")
    plot: str | None = option(None, "Draw the result into a .png or .svg file.", metavar="OUT")
    html: str | None = option(None, "Write a report with charts, as one file that opens in any browser.", metavar="OUT")
    trades: str | None = option(None, "Write the fills as CSV.", metavar="OUT")
    csv: str | None = option(None, "Write the rows as CSV; - is standard output.", metavar="OUT")
    as_json: bool = option(False, "Print JSON Lines.", flags=("--json",))


@dataclass(frozen=True, init=False, repr=False, eq=False)
class MachineOptions:
    """Limits and cores"""

    max_symbols: int = option(DEFAULT_MAX_SYMBOLS, "Ticks of further ones are dropped.", click.IntRange(1))
    threads: int | None = option(
        None, "Threads for many symbols or segments; 0, the default, is one a core, up to 8.", click.IntRange(0, 256)
    )
    jobs: int = option(1, "Local processes; 0 is one a core.", click.IntRange(0, 512))
    scheduler: str | None = option(None, "Run on this Dask cluster.", metavar="ADDRESS")
