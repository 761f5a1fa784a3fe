"""Options that several commands share."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from typing import Any

import click
from click.core import ParameterSource
from omslr_connectors.text import is_text

from ...errors import UsageError
from ...settings import (
    DEFAULT_MAX_SYMBOLS,
    LEAST_SPAN,
    MOST_SPAN,
    Settings,
    TradingSettings,
    nanoseconds,
    pick,
    read_params,
    read_rate,
    several_timeframes,
)

Decorator = Callable[[Any], Any]
PATHS = ("rows", "symbol", "price", "bid", "ask", "time", "id", "volume")  # Each has an option of `watch`.
NOTIFIED_BY_SYMBOL = ("notify", "notify_on", "cooldown", "confirm", "min_move")
_LARGEST_LIST = 4 * 2**20
FILE_ONLY = ("column", "time_column", "symbol_column", "wide", "date_order", "decimal", "keep_zeros")


class Duration(click.ParamType):
    name = "duration"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        try:
            nanoseconds("0" if value in ("tick", "none") else value)
        except UsageError as error:
            self.fail(str(error), param, ctx)
        return "0" if value in ("tick", "none") else str(value)


class Rate(click.ParamType):
    name = "rate"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float | str:
        with suppress(ValueError):
            return float(value)
        try:
            read_rate(value)
        except UsageError as error:
            self.fail(str(error), param, ctx)
        return str(value)


class Penalty(click.ParamType):
    name = "penalty"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float | str:
        with suppress(ValueError):
            if value == "auto" or 0 <= float(value) <= 1e200:
                return "auto" if value == "auto" else float(value)
        self.fail(f"{value!r:.40} is neither a number from 0 to 1e200 nor auto", param, ctx)


class Span(click.ParamType):
    name = "span"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int | str:
        if str(value).isdecimal():
            return click.IntRange(LEAST_SPAN, MOST_SPAN).convert(value, param, ctx)
        return DURATION.convert(value, param, ctx)


class Percentage(click.ParamType):
    name = "percent"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        with suppress(ValueError):
            if 0 <= (percent := float(str(value).strip().removesuffix("%"))) <= 1e6:
                return percent
        self.fail(f"{value!r:.40} is not a percentage; write it like 3%", param, ctx)


class TimeOfDay(click.ParamType):
    name = "hh:mm"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        if not (match := re.fullmatch(r"([01]?\d|2[0-3])((?::[0-5]\d){1,2})", str(value).strip())):
            self.fail(f"{value!r:.40} is not a time of day; write it like 08:00", param, ctx)
        return match[1].zfill(2) + match[2]


DURATION, RATE, PENALTY, SPAN = Duration(), Rate(), Penalty(), Span()


def seconds(duration: str) -> float:
    return nanoseconds(duration) / 1e9


def option(*names: str, **more: Any) -> Decorator:
    return click.option(*names, show_default=not more.get("is_flag"), **more)


def together(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def note_file(context: click.Context, path: str) -> None:
    """Call before reading it. `watch` follows its edits."""
    context.meta.setdefault("files", {})[path] = stamp_of(path)


def stamp_of(path: str) -> tuple[int, ...] | None:
    with suppress(OSError):
        status = os.stat(path)
        return (status.st_mtime_ns, status.st_size, status.st_ino) if os.path.isfile(path) else ()
    return None


def _listed_in(context: click.Context, path: str) -> list[str]:
    note_file(context, path)
    try:
        with open(path, encoding="utf-8-sig") as file:
            text = file.read(_LARGEST_LIST + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", "it is not UTF-8 text")
        raise click.BadParameter(f"cannot read {path}: {cause}. A symbol that begins with @ is written @@") from None
    lines = (re.sub(r"(^|\s)#.*", "", line) for line in text.splitlines())
    symbols = [part.strip() for line in lines for part in line.split(",") if part.strip()]
    if not symbols or len(text) > _LARGEST_LIST or not all(len(each) <= 200 and is_text(each) for each in symbols):
        raise click.BadParameter(f"{path} must list symbols, one a line or with commas, in up to 4 MiB")
    return symbols


def _split_symbols(context: click.Context, _option: Any, values: tuple[str, ...]) -> tuple[str, ...]:
    symbols: list[str] = []
    for part in filter(None, (part.strip() for value in values for part in value.split(","))):
        is_file = part.startswith("@") and not part.startswith("@@")
        symbols += _listed_in(context, part[1:]) if is_file else [part.removeprefix("@")]
    return tuple(dict.fromkeys(symbols))


as_json = option("--json", "as_json", is_flag=True, help="Print JSON Lines.")
plot = option("--plot", metavar="OUT", help="Draw the result into a .png or .svg file.")
symbols = option(
    "--symbols",
    multiple=True,
    metavar="A,B",
    callback=_split_symbols,
    help="Take only these symbols. @FILE lists them; on a venue, top:100 or top:100:EUR are the most traded.",
)
min_length = option("--min-length", type=click.IntRange(2), default=2, help="Fewest points in a segment.")
log = option("--log", is_flag=True, help="Fit log prices.")
shown_k = option("-k", type=click.IntRange(1), help="Segments to show; chosen automatically if not given.")
penalty = option(
    "--penalty",
    type=PENALTY,
    metavar="P|auto",
    help="Report final segments, each of which saves this much squared error.",
)
ca_file = option("--ca-file", metavar="PEM", help="Trust this certificate authority for TLS.")

page = together(
    option("--dashboard", metavar="[HOST:]PORT", default="0", help="Where to serve the page; 0 is any free port."),
    option("--no-browser", is_flag=True, help="Only print the page's address."),
)

venue = together(
    option("--url", help="Use this address for the venue."),
    option(
        "--history",
        type=click.IntRange(0, 100_000),
        metavar="N",
        help="Load the venue's last N bars first. Default: the window.",
    ),
    option("--history-url", metavar="URL", help="Use this host for the venue's candles and missed trades."),
)

stale_after = option("--stale-after", type=DURATION, default="60s", help="Report a symbol that is silent this long.")
messages = together(
    option("--quotes", is_flag=True, help="Follow the venue's bid/ask mid in place of trades."),
    option("--subscribe", multiple=True, metavar="TEXT", help="Send this on connecting; {symbol} repeats it for each."),
    option("--header", multiple=True, metavar="'NAME: VALUE'", help="Add this to the websocket's request."),
    *(option(f"--{name}-path", metavar="PATH", help=f"Where a message has its {name}.") for name in PATHS),
)

notifying = together(
    option("--notify", multiple=True, metavar="URL", help="Send events to a webhook, an MQTT topic or an Apprise URL."),
    option(
        "--notify-on",
        default="trend,retraction,fill,note",
        metavar="KINDS",
        help="Which events; also bend, segment, unfilled, status, startup.",
    ),
    option("--cooldown", type=DURATION, default="0s", help="Least time between notified trends of one symbol."),
    option("--confirm", type=DURATION, help="Notify a trend only while this timeframe agrees."),
    option("--min-move", type=Percentage(), help="Notify a trend only once it is this far from its pivot, as in 3%."),
    option("--digest", type=TimeOfDay(), help="Send people a scan every day at this time, in --timezone."),
    option("--notify-chart", is_flag=True, help="Attach a picture to each message, where the service takes one."),
)

reading = together(
    option("--column", metavar="NAME", help="The price column, by name or by number from 1."),
    option("--time-column", metavar="NAME", help="The time column, or none."),
    option("--symbol-column", metavar="NAME", help="The symbol column."),
    option("--wide", is_flag=True, help="Each numeric column is a symbol."),
    option("--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="For dates like 01/02/2024."),
    option("--decimal", type=click.Choice(["point", "comma", ".", ","]), help="For numbers like 1,234."),
    option("--keep-zeros", is_flag=True, help="Take a 0 among prices far from it, which would count as missing."),
    option(
        "--timezone",
        metavar="ZONE",
        help="For sessions, weeks, times shown, and those read that name none: Europe/Berlin, -05:00.",
    ),
    symbols,
)


def _set_threads(_context: click.Context, _option: click.Parameter, count: int | None) -> None:
    if count is not None:
        os.environ["OMSLR_THREADS"] = str(count)


threads = option(
    "--threads",
    type=click.IntRange(0, 256),
    callback=_set_threads,
    expose_value=False,
    help="Threads for many symbols or segments; 0, the default, is one a core, up to 8.",
)
engine = together(
    option(
        "--false-alarms",
        type=RATE,
        default=Settings.false_alarms,
        help="Alerts that a random walk would raise: per 1,000 points, or with bars as in 1/week.",
    ),
    option("--span", type=SPAN, help="Keep the current line, about this long: so many points, or with bars as in 3d."),
    option("--max-segments", type=click.IntRange(1), default=Settings.max_segments, help="The largest k kept."),
    min_length,
    option("--window", type=click.IntRange(0), default=Settings.window, help="Most points held; 0 holds all."),
    option(
        "--every",
        type=DURATION,
        multiple=True,
        help="One point an interval (1s, 5m, 1w, ...), or `tick`. Repeat it for more timeframes; the first is traded.",
    ),
    option("--session", metavar="OPEN-CLOSE", help="Take only these hours of --timezone, as in 09:30-16:00."),
    log,
    option(
        "--max-symbols", type=click.IntRange(1), default=DEFAULT_MAX_SYMBOLS, help="Ticks of further ones are dropped."
    ),
    threads,
)

trading = together(
    option("--strategy", metavar="MODULE:CLASS|FILE.py", help="Your own strategy, in place of the trend follower."),
    option(
        "--param",
        "params",
        multiple=True,
        metavar="NAME=VALUE",
        callback=lambda _context, _option, texts: read_params(texts),
        help="A keyword for the strategy's class; VALUE is JSON or text.",
    ),
    option("--cash", type=float, default=TradingSettings.cash, help="Starting cash."),
    option("--fee-bps", type=float, default=TradingSettings.fee_bps, help="Fee on each fill, in 0.01%."),
    option("--slippage-bps", type=float, default=TradingSettings.slippage_bps, help="Fills move this far against us."),
    option("--allow-short", is_flag=True, help="Let negative targets sell short."),
    option("--size", type=float, help="Share of equity for one symbol, up to 1. Default: equal shares."),
    option("--lot", type=float, default=TradingSettings.lot, help="Quantities are multiples of this."),
    option("--stop-loss", type=float, metavar="PERCENT", help="Close a position that has lost this much."),
    option("--take-profit", type=float, metavar="PERCENT", help="Close a position that has gained this much."),
)

workers = together(
    option("--jobs", type=click.IntRange(0, 512), default=1, help="Local processes; 0 is one a core."),
    option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
)


def given(values: dict[str, Any]) -> dict[str, Any]:
    """The options that the user set, as the settings take them."""
    context = click.get_current_context()
    chosen = {
        name: value for name, value in values.items() if context.get_parameter_source(name) != ParameterSource.DEFAULT
    }
    return as_settings(chosen) | (several_timeframes(chosen["every"]) if "every" in chosen else {})


def refuse_idle(chosen: dict[str, Any], needs: dict[str, str]) -> None:
    """`needs` says what is lacking for each option that would do nothing."""
    for param in click.get_current_context().command.params:
        if param.name in chosen and param.name in needs:
            raise UsageError(f"{param.opts[0]} has no effect without {needs[param.name]}; add that, or drop it")


def refuse_repeats(command: click.Command, arguments: list[str]) -> None:
    """Of an option with one value, click would keep the last in silence."""
    single = {p.name: copy(p) for p in command.params if isinstance(p, click.Option) and not (p.multiple or p.is_flag)}
    for param in single.values():
        param.multiple = True
    lenient = click.Command(command.name, params=[single.get(param.name, param) for param in command.params])
    with suppress(click.UsageError):  # The real parser explains it.
        for name, values in lenient.make_parser(click.Context(lenient)).parse_args(list(arguments))[0].items():
            if name in single and len(set(values)) > 1:
                raise UsageError(f"{single[name].opts[0]} takes one value, but was given {len(values)}; keep one")


def as_settings(chosen: dict[str, Any]) -> dict[str, Any]:
    return chosen | ({"window": None} if chosen.get("window") == 0 else {})


def read_options(values: dict[str, Any]) -> Any:
    from omslr_connectors.files.layout import ReadOptions

    decimal = {"point": ".", "comma": ","}.get(values["decimal"], values["decimal"])
    return pick(ReadOptions, values | {"decimal": decimal})
