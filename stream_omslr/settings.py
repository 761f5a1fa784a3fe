"""The settings that decide a run's events. Light to import, since the command line's help uses it."""

import json
import numbers
import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from omslr_connectors.splits import Split, Splits

from .errors import UsageError

# Settings by name, where only some may be there: those that a user gave, a symbol's own, or a strategy's keywords.
Values = dict[str, Any]

DEFAULT_WINDOW = 1000
DEFAULT_MAX_SYMBOLS = 10_000
MAX_TIMEFRAMES = 12
ANY_SYMBOLS = 10**9
# False alarms per 1,000 points.
LEAST_RATE = 0.001
MOST_RATE = 100.0
DEFAULT_SPAN = 50
PEAK_SPANS = 5  # The fall from the peak looks back so far: at a span of 50 days, a year.
LEAST_SPAN = 5
MOST_SPAN = 20_000
DEFAULT_STRATEGY = "stream_omslr.trading.strategy:TrendFollower"
BY_TIMEFRAME = ("false_alarms", "span")  # Given in time, they come to another number at each length of bars.
FILLS = ("close", "open")
RANKS = ("return", "sharpe", "max_drawdown")
MOST_FOLDS = 100
MOST_LUCK_RUNS = 100_000

_UNITS = {"ms": 10**6, "s": 10**9, "m": 60 * 10**9, "min": 60 * 10**9, "h": 3600 * 10**9, "d": 86_400 * 10**9}
DAY = _UNITS["d"]
_UNITS["w"] = 7 * DAY
_DAYS = {"day": 1, "week": 7, "month": 365.25 / 12, "y": 365.25, "year": 365.25}
_PERIODS = {"second": _UNITS["s"], "minute": _UNITS["m"], "hour": _UNITS["h"], **_UNITS}
_PERIODS |= {name: round(days * _UNITS["d"]) for name, days in _DAYS.items()}


def nanoseconds(duration: str | float) -> int:
    """`250ms`, `1s`, `5m`, `1h`, `1d`, `1w`, or a number of seconds.

    >>> nanoseconds("1.5s")
    1500000000
    """
    match = re.fullmatch(r"(\d{1,9}(?:\.\d*)?)\s*(ms|s|m|min|h|d|w)?", str(duration).strip())
    if not match:
        raise UsageError(f"{duration!r} is not a duration; write it like 250ms, 1s, 5m, 1h, 1d or 1w")
    return round(float(match[1]) * _UNITS[match[2] or "s"])


def session_times(session: str) -> tuple[int, int]:
    """Its open and close on the clock, from the midnight that begins the day on which it closes.

    >>> [time / nanoseconds("1h") for time in session_times("18:00-17:00")]
    [-6.0, 17.0]
    """
    clock = r"([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)"
    if not (match := re.fullmatch(f"{clock} *- *{clock}", str(session).strip())):
        raise UsageError(f"{session!r:.60} is not a session; write its open and close like 09:30-16:00")
    start, end = ((60 * int(match[at]) + int(match[at + 1])) * _UNITS["m"] % DAY for at in (1, 3))
    return start - DAY * (start >= (end or DAY)), end or DAY


def _bars_in(period: int, interval: int, session: str) -> float:
    """A day is one session, and a week is five."""
    start, end = session_times(session)
    if period < DAY:
        return period / min(interval, (end - start) * max(interval // DAY, 1))
    sessions = period / DAY * (5 / 7 if period >= _UNITS["w"] else 1)
    return sessions * (DAY / interval if interval >= DAY else -((start - end) // interval))


def per_thousand_points(rate: str, interval: int, session: str | None = None, is_checked: bool = True) -> float:
    """A rate like `1/week` or `2/4h`, for bars of `interval` nanoseconds.

    >>> per_thousand_points("3/day", nanoseconds("1m"))
    2.0833333333333335
    >>> per_thousand_points("2/week", nanoseconds("1m"), "09:30-16:00") == 1000 * 2 / (5 * 390)
    True
    """
    count, period = read_rate(rate)
    if not interval:
        raise UsageError(
            f"false_alarms={rate} needs bars of a known length; add --every, or give the alerts per 1,000 points"
        )
    scaled = 1000 * count * interval / period
    if session is not None and interval < _UNITS["w"]:
        scaled = 1000 * count / _bars_in(period, interval, session)
    if is_checked and not LEAST_RATE <= scaled <= MOST_RATE:
        fix = "shorter bars or fewer alerts" if scaled > MOST_RATE else "longer bars or more alerts"
        raise UsageError(
            f"false_alarms={rate} on bars of {spell_duration(interval)} is {scaled:.3g} per 1,000 points, and must be "
            f"from {LEAST_RATE:g} to {MOST_RATE:g}; choose {fix}"
        )
    return scaled


def points_in(span: str, interval: int, session: str | None = None) -> int:
    """A span like `3d`, for bars of `interval` nanoseconds.

    >>> points_in("3d", nanoseconds("1h")), points_in("1w", nanoseconds("30m"), "09:30-16:00")
    (72, 65)
    """
    if not interval:
        raise UsageError(f"span={span} needs bars of a known length; add --every, or give a number of points")
    period = nanoseconds(span)
    has_hours = session is not None and interval < _UNITS["w"]
    points = round(_bars_in(period, interval, session) if session and has_hours else period / interval)
    if not LEAST_SPAN <= points <= MOST_SPAN:
        raise UsageError(
            f"span={span} on bars of {spell_duration(interval)} is {points:,} points, and must be from {LEAST_SPAN} to "
            f"{MOST_SPAN:,}; choose other bars or another span"
        )
    return points


def read_rate(rate: str) -> tuple[float, int]:
    """So many alerts in so many nanoseconds."""
    match = re.fullmatch(r"(\d{1,9}(?:\.\d*)?|\.\d+) */ *(\d{1,9}(?:\.\d*)?)? *([a-z]+)", rate.strip().lower())
    unit = match and (_PERIODS.get(match[3]) or _PERIODS.get(match[3].removesuffix("s")))
    if not (match and unit and (period := round(float(match[2] or 1) * unit))):
        raise UsageError(f"false_alarms must be a number per 1,000 points, or a rate like 1/week or 2/4h, not {rate!r}")
    return float(match[1]), period


def spell_duration(length: int) -> str:
    unit = next((unit for unit in ("d", "h", "m", "s") if length and length % _UNITS[unit] == 0), "ms")
    return f"{length / _UNITS[unit]:.12g}{unit}"


def window_of(given: Any) -> Any:
    """A window of 0 holds all points, as None does."""
    return None if isinstance(given, numbers.Integral) and given == 0 and given is not False else given


@dataclass(frozen=True)
class Settings:
    """What decides the alerts and segments. A `false_alarms` like "1/week", or a `span` like "3d", becomes a number."""

    false_alarms: Any = 2.0
    max_segments: int = 10
    min_length: int = 2
    window: int | None = DEFAULT_WINDOW
    every: str | None = None
    log: bool = False
    penalty: Any = None  # With a number or "auto", a pipeline reports final segments.
    session: str | None = None
    timezone: str | None = None  # It is kept only where it decides the bars.
    span: Any = None  # With a number of points, the current line is kept.
    own: dict[str, Values] = field(default_factory=dict, hash=False)  # What differs, by symbol.
    hold: bool = False  # Whether an interval with no tick repeats the last value.

    def __post_init__(self) -> None:
        if self.every in ("tick", "none"):
            object.__setattr__(self, "every", None)
        object.__setattr__(self, "window", window_of(self.window))
        interval = self.interval
        if self.is_weekly and interval % _UNITS["w"]:
            raise UsageError(f"--every {self.every} is no whole number of weeks; give it in days or hours")
        if self.session is not None and interval > DAY and interval % DAY:
            raise UsageError(f"with --session a day is one session, so --every {self.every} must be whole days")
        every = f"{interval // _UNITS['w']}w" if self.is_weekly else spell_duration(interval)
        object.__setattr__(self, "every", every if interval else None)
        object.__setattr__(self, "timezone", str(self.timezone) if self.timezone and self.has_calendar else None)
        if self.session is not None:
            session_times(self.session)
        if isinstance(self.false_alarms, str):
            object.__setattr__(self, "false_alarms", per_thousand_points(self.false_alarms, interval, self.session))
        if isinstance(self.span, str):
            object.__setattr__(self, "span", points_in(self.span, interval, self.session))

    def of(self, symbol: str) -> "Settings":
        return replace(self, **self.own.get(symbol, {}), own={}) if self.own else self

    @property
    def is_weekly(self) -> bool:
        return str(self.every).strip().endswith("w")

    @property
    def has_calendar(self) -> bool:
        return self.is_weekly or self.session is not None

    @property
    def interval(self) -> int:
        """Nanoseconds in a bar, or 0 without bars."""
        return 0 if self.every is None else nanoseconds(self.every)

    @property
    def timeframe(self) -> str:
        return self.every or "tick"


def several_timeframes(lengths: Any) -> Values:
    """From one length of bars, or a list of them."""
    listed = lengths if isinstance(lengths, list | tuple) else [lengths]
    first, *others = [None if each in ("tick", "none") else each for each in listed or [None]]
    return {"every": first, "also": [{"every": each} for each in others]}


def timeframes_of(values: Values) -> list[Settings]:
    """The first, and one for each of `also`, which lists what is different about it."""
    found = [pick(Settings, values), *(pick(Settings, values | changes) for changes in values.get("also", ()))]
    if len({each.every for each in found}) < len(found) or len(found) > MAX_TIMEFRAMES:
        raise UsageError(f"give --every up to {MAX_TIMEFRAMES} times, with a different length each")
    if found[0].hold and not any(each.interval for each in found):
        raise UsageError("--hold has no effect without --every; add that, as in --every 5m, or drop it")
    return found


@dataclass(frozen=True)
class TradingSettings:
    """`size` is the share of equity for one symbol; by default, an equal share for each symbol seen."""

    strategy: Any = DEFAULT_STRATEGY
    cash: float = 10_000.0
    fee_bps: float = 5.0
    slippage_bps: float = 1.0
    allow_short: bool = False
    size: float | None = None
    lot: float = 1e-8
    stop_loss: float | None = None
    take_profit: float | None = None
    fill: str = "close"
    params: Values = field(default_factory=dict)  # Keywords for the strategy's class, or numbers for the conditions.
    enter: str | None = None  # With `exit`, these conditions stand in for the strategy.
    exit: str | None = None

    def __post_init__(self) -> None:
        ranges = {
            "cash": (0.01, 1e15),
            "fee_bps": (0, 5000),
            "slippage_bps": (0, 5000),
            "size": (1e-6, 1),
            "lot": (1e-12, 1e12),
            "stop_loss": (1e-6, 100),
            "take_profit": (1e-6, 1e6),
        }
        if (self.enter is None) != (self.exit is None):
            raise UsageError("--enter needs --exit; give both, as in --enter breakout_up --exit breakout_down")
        if self.enter is not None and self.strategy != DEFAULT_STRATEGY:
            raise UsageError("--enter and --exit take the place of --strategy; give one or the other")
        if self.fill not in FILLS:
            raise UsageError(f"--fill must be {' or '.join(FILLS)}, not {self.fill!r}")
        for name, (least, most) in ranges.items():
            value = getattr(self, name)
            is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
            if not (least <= value <= most if is_number else value is None and getattr(type(self), name) is None):
                shown = f"{value:g}" if is_number else f"{value!r:.40}"
                raise UsageError(f"--{name.replace('_', '-')} must be from {least:g} to {most:g}, not {shown}")


@dataclass(frozen=True)
class Tags:
    """What follows the symbol in ids: the timeframe, unless it is the `plain` one, and an edition.

    A folder starts a new edition where changed settings would give an old id again: of all ids if its points are
    numbered anew, and of segments' ids if they are cut anew.
    """

    plain: str
    edition: int = 0
    segment_edition: int = 0

    def of(self, timeframe: str, edition: int) -> str:
        tag = "" if timeframe == self.plain else f"@{timeframe}"
        return f"{tag}~{edition}" if edition else tag


@dataclass(frozen=True)
class Alerts:
    """The texts of `--alert`: those of all symbols, each symbol's own, and the parameters that they name."""

    shared: tuple[str, ...] = ()
    own: dict[str, tuple[str, ...]] = field(default_factory=dict, hash=False)
    params: Values = field(default_factory=dict, hash=False)

    @classmethod
    def of(cls, values: Values) -> "Alerts":
        shared = tuple(values.get("alert", ()))
        own = {symbol: tuple(texts) for symbol, texts in values.get("own_alerts", {}).items() if texts}
        conditions = (str(text).rpartition(":")[2] for texts in (shared, *own.values()) for text in texts)
        named = {word for text in conditions for word in re.findall(r"\w+", text)}
        params = values.get("alert_params", {}) | values.get("params", {})
        return cls(shared, own, {name: value for name, value in params.items() if name in named})

    def __bool__(self) -> bool:
        return bool(self.shared or self.own)

    def stored(self) -> Values:
        own = {symbol: list(texts) for symbol, texts in self.own.items()}
        return {"alert": list(self.shared), "own_alerts": own, "alert_params": self.params}


@dataclass(frozen=True)
class RunSettings:
    """All that decides a run's events and fills. A journal keeps one for each of its ranges, and a group has one."""

    timeframes: tuple[Settings, ...]  # The first admits the ticks, and is traded.
    tags: Tags
    trading: TradingSettings | None = None
    code: str | None = None  # The fingerprint of the strategy's source.
    desk: int | None = None  # The version of the order desk.
    alerts: Alerts = Alerts()
    splits: Splits = field(default_factory=dict, hash=False)

    @classmethod
    def of(cls, values: Values) -> "RunSettings":
        """From what `stored` gave, or from options."""
        timeframes = tuple(timeframes_of(values))
        tags = pick(Tags, values | {"plain": values.get("plain") or timeframes[0].timeframe})
        untraded = cls(timeframes, tags, alerts=Alerts.of(values), splits=splits_in(values))
        if "broker" not in values or not values["paper"]:
            return untraded
        return replace(untraded, trading=pick(TradingSettings, values), code=values["code"], desk=values["broker"])

    @property
    def first(self) -> Settings:
        return self.timeframes[0]

    @property
    def names(self) -> set[str]:
        return {each.timeframe for each in self.timeframes}

    @property
    def timezone(self) -> str | None:
        """Only the timeframes that have a calendar keep it."""
        return max(each.timezone or "" for each in self.timeframes) or None

    def stored(self) -> Values:
        """As JSON, by the names of the options."""
        values = asdict(self.first)
        values["timezone"] = self.timezone
        differing = ("every", *BY_TIMEFRAME)
        values["also"] = [{name: getattr(each, name) for name in differing} for each in self.timeframes[1:]]
        values |= asdict(self.tags) | self.alerts.stored()
        values["splits"] = stored_splits(self.splits)
        values["paper"] = self.trading is not None
        if self.trading:
            values |= asdict(self.trading)
            values |= {"code": self.code, "broker": self.desk}
        return values


def splits_in(values: Values) -> Splits:
    return {symbol: [Split(*each) for each in own] for symbol, own in values.get("splits", {}).items()}


def stored_splits(splits: Splits) -> Values:
    return {symbol: list(map(list, own)) for symbol, own in splits.items()}


def check_k(k: int | None, settings: Settings) -> None:
    if k and k > settings.max_segments:
        raise UsageError(f"-k {k} is above --max-segments {settings.max_segments}; raise that, or lower -k")


def read_value(text: str) -> Any:
    """As JSON if it can be, else as text."""
    try:
        return json.loads(text, parse_constant=str)
    except (ValueError, RecursionError):
        return text


def read_params(texts: Iterable[str]) -> Values:
    """
    >>> read_params(["fast=5", "kind=ema", "levels=[1, 2]"])
    {'fast': 5, 'kind': 'ema', 'levels': [1, 2]}
    """
    params: Values = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals or not (name := name.strip().replace("-", "_")).isidentifier() or name in params:
            raise UsageError(f"cannot use --param {text!r:.80}; write NAME=VALUE, once for each name")
        params[name] = read_value(value)
    return params


def overridden(values: Values, by: Values) -> Values:
    """The strategy's parameters are overridden one by one, and a detector's option for all timeframes and symbols."""
    if own := values.get("own"):
        values = values | {"own": {name: {k: v for k, v in own[name].items() if k not in by} for name in own}}
    if "strategy" in by and "enter" not in by:
        values = values | {"enter": None, "exit": None}
    if "enter" in by and "strategy" not in by:
        values = values | {"strategy": DEFAULT_STRATEGY}
    if "alert" in by:
        values = values | {"own_alerts": {}}
    if given := by.keys() & BY_TIMEFRAME:
        values = values | {
            "also": [{k: v for k, v in each.items() if k not in given} for each in values.get("also", ())]
        }
    return values | by | {"params": values.get("params", {}) | by.get("params", {})}


def pick(kind: Any, values: Values) -> Any:
    """A dataclass of this kind, from those of the values that it has fields for."""
    return kind(**{each.name: values[each.name] for each in fields(kind) if each.name in values})
