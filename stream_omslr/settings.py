"""The settings that decide a run's events. Light to import, since the command line's help uses it."""

import json
import numbers
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from .errors import UsageError

DEFAULT_WINDOW = 1000
DEFAULT_MAX_SYMBOLS = 10_000
MAX_TIMEFRAMES = 12
ANY_SYMBOLS = 10**9
LEAST_RATE, MOST_RATE = 0.001, 100.0  # False alarms per 1,000 points.
DEFAULT_STRATEGY = "stream_omslr.trading.strategy:TrendFollower"
FILLS = ("close", "open")

_UNITS = {"ms": 10**6, "s": 10**9, "m": 60 * 10**9, "min": 60 * 10**9, "h": 3600 * 10**9, "d": 86_400 * 10**9}
_DAYS = {"day": 1, "w": 7, "week": 7, "month": 365.25 / 12, "y": 365.25, "year": 365.25}
_PERIODS = {"second": _UNITS["s"], "minute": _UNITS["m"], "hour": _UNITS["h"], **_UNITS}
_PERIODS |= {name: round(days * _UNITS["d"]) for name, days in _DAYS.items()}


def nanoseconds(duration: str | float) -> int:
    """`250ms`, `1s`, `5m`, `1h`, `1d`, or a number of seconds.

    >>> nanoseconds("1.5s")
    1500000000
    """
    match = re.fullmatch(r"(\d{1,9}(?:\.\d*)?)\s*(ms|s|m|min|h|d)?", str(duration).strip())
    if not match:
        raise UsageError(f"{duration!r} is not a duration; write it like 250ms, 1s, 5m, 1h or 1d")
    return round(float(match[1]) * _UNITS[match[2] or "s"])


def per_thousand_points(rate: str, interval: int) -> float:
    """A rate like `1/week` or `2/4h`, for bars of `interval` nanoseconds.

    >>> per_thousand_points("3/day", nanoseconds("1m"))
    2.0833333333333335
    """
    count, period = read_rate(rate)
    if not interval:
        raise UsageError(
            f"false_alarms={rate} needs bars of a known length; add --every, or give the alerts per 1,000 points"
        )
    if not LEAST_RATE <= (scaled := 1000 * count * interval / period) <= MOST_RATE:
        fix = "shorter bars or fewer alerts" if scaled > MOST_RATE else "longer bars or more alerts"
        raise UsageError(
            f"false_alarms={rate} on bars of {spell_duration(interval)} is {scaled:.3g} per 1,000 points, and must be "
            f"from {LEAST_RATE:g} to {MOST_RATE:g}; choose {fix}"
        )
    return scaled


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


@dataclass(frozen=True)
class Settings:
    """What decides the alerts and segments. A `false_alarms` like "1/week" becomes a number."""

    false_alarms: Any = 2.0
    max_segments: int = 10
    min_length: int = 2
    window: int | None = DEFAULT_WINDOW
    every: str | None = None
    log: bool = False
    penalty: Any = None  # With a number or "auto", a pipeline reports final segments.

    def __post_init__(self) -> None:
        object.__setattr__(self, "every", spell_duration(self.interval) if self.interval else None)
        if isinstance(self.false_alarms, str):
            object.__setattr__(self, "false_alarms", per_thousand_points(self.false_alarms, self.interval))

    @property
    def interval(self) -> int:
        """Nanoseconds in a bar, or 0 without bars."""
        return 0 if self.every is None else nanoseconds(self.every)

    @property
    def timeframe(self) -> str:
        return self.every or "tick"


def several_timeframes(lengths: Sequence[Any]) -> dict[str, Any]:
    first, *others = [None if each in ("tick", "none") else each for each in lengths or [None]]
    return {"every": first, "also": [{"every": each} for each in others]}


def timeframes_of(values: dict[str, Any]) -> list[Settings]:
    """The first, and one for each of `also`, which lists what is different about it."""
    found = [pick(Settings, values), *(pick(Settings, values | changes) for changes in values.get("also", ()))]
    if len({each.every for each in found}) < len(found) or len(found) > MAX_TIMEFRAMES:
        raise UsageError(f"give --every up to {MAX_TIMEFRAMES} times, with a different length each")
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
    params: dict[str, Any] = field(default_factory=dict)  # Keywords for the strategy's class.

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
        if self.fill not in FILLS:
            raise UsageError(f"--fill must be {' or '.join(FILLS)}, not {self.fill!r}")
        for name, (least, most) in ranges.items():
            value = getattr(self, name)
            is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
            if not (least <= value <= most if is_number else value is None and getattr(type(self), name) is None):
                shown = f"{value:g}" if is_number else f"{value!r:.40}"
                raise UsageError(f"--{name.replace('_', '-')} must be from {least:g} to {most:g}, not {shown}")


def check_k(k: int | None, settings: Settings) -> None:
    if k and k > settings.max_segments:
        raise UsageError(f"-k {k} is above --max-segments {settings.max_segments}; raise that, or lower -k")


def read_value(text: str) -> Any:
    """As JSON if it can be, else as text."""
    try:
        return json.loads(text, parse_constant=str)
    except (ValueError, RecursionError):
        return text


def read_params(texts: Iterable[str]) -> dict[str, Any]:
    """
    >>> read_params(["fast=5", "kind=ema", "levels=[1, 2]"])
    {'fast': 5, 'kind': 'ema', 'levels': [1, 2]}
    """
    params: dict[str, Any] = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals or not (name := name.strip().replace("-", "_")).isidentifier() or name in params:
            raise UsageError(f"cannot use --param {text!r:.80}; write NAME=VALUE, once for each name")
        params[name] = read_value(value)
    return params


def overridden(values: dict[str, Any], by: dict[str, Any]) -> dict[str, Any]:
    """The strategy's parameters are overridden one by one, and the alert rate for all timeframes."""
    if "false_alarms" in by:
        values = values | {"also": [{"every": each["every"]} for each in values.get("also", ())]}
    return values | by | {"params": values.get("params", {}) | by.get("params", {})}


def pick(kind: Any, values: dict[str, Any]) -> Any:
    """A dataclass of this kind, from those of the values that it has fields for."""
    return kind(**{each.name: values[each.name] for each in fields(kind) if each.name in values})
