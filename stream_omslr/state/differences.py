"""How two runs' settings differ, in a user's words."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from omslr_connectors.splits import ratio_text
from omslr_connectors.times import format_time

from ..report.wording import listed
from ..settings import DEFAULT_STRATEGY, RunSettings

_NO_OPTIONS = ("also", "plain", "edition", "segment_edition", "code", "broker", "own", "own_alerts", "alert_params")


def is_same_strategy(old: RunSettings, new: RunSettings) -> bool:
    if not (old.trading and new.trading and old.trading.params == new.trading.params):
        return False
    if (old.code and new.code) or old.trading.enter or new.trading.enter:
        return old.code == new.code
    return _module_of(old.trading.strategy) == _module_of(new.trading.strategy)  # Earlier formats have only the name.


def _module_of(strategy: str) -> str:
    place = strategy if strategy.endswith(".py") else strategy.rpartition(":")[0]
    return Path(place).name.removesuffix(".py")


def options_of(settings: RunSettings) -> dict[str, str]:
    """As a user would name them."""
    named = {name: value for name, value in settings.stored().items() if name not in _NO_OPTIONS}
    named["alert"] = "; ".join(settings.alerts.shared) or None
    if settings.alerts.params:
        named["params"] = settings.alerts.params | named.get("params", {})
    splits = ((symbol, split) for symbol, own in settings.splits.items() for split in own)
    named["splits"] = ", ".join(f"{symbol}={_moment(at)}:{ratio_text(ratio)}" for symbol, (at, ratio) in splits) or None
    named["every"] = " and ".join(each.timeframe for each in settings.timeframes)
    return {f"--{name.replace('_', '-').replace('params', 'param')}": _shown(value) for name, value in named.items()}


def _moment(time: int) -> str:
    return str(format_time(time)).removesuffix("T00:00:00Z")


def _shown(value: Any) -> str:
    if value is None or isinstance(value, bool) or value == {}:
        return "on" if value else "off"
    if isinstance(value, float):
        return f"{value:.12g}"
    return "the default" if value == DEFAULT_STRATEGY else str(value)


def _differing(before: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    return [symbol for symbol in {**before, **now} if before.get(symbol) != now.get(symbol)]


def describe_changes(old: RunSettings, new: RunSettings) -> list[str]:
    before = options_of(old)
    changes = [
        f"{name} was {before[name]} and is now {now}"
        for name, now in options_of(new).items()
        if before.get(name, now) != now
    ]
    own_before = old.first.own
    own_now = new.first.own
    differing = [*_differing(own_before, own_now), *_differing(old.alerts.own, new.alerts.own)]
    if differing:
        changes.append(f"the own settings of {listed(differing)} have changed")
    has_rules = any(each.trading and each.trading.enter for each in (old, new))
    if old.code and new.code and old.code != new.code and not has_rules:
        changes.append("the strategy's code has changed")
    return changes
