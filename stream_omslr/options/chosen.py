"""The options of one command or call, with their values."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

from ..errors import UsageError
from ..settings import Settings, TradingSettings, Values, several_timeframes
from .table import (
    BacktestOptions,
    BarOptions,
    ConditionOptions,
    DetectorOptions,
    FeedOptions,
    FileOptions,
    FitOptions,
    MachineOptions,
    MessageOptions,
    NotifyOptions,
    OutputOptions,
    PlayingOptions,
    Spec,
    StateOptions,
    SweepOptions,
    TradingOptions,
)

if TYPE_CHECKING:
    from omslr_connectors.files.layout import ReadOptions


def names_in(*groups: Any) -> list[str]:
    return [each.name for group in groups for each in fields(group)]


@dataclass(frozen=True)
class Options(
    FeedOptions,
    PlayingOptions,
    BarOptions,
    DetectorOptions,
    ConditionOptions,
    FitOptions,
    NotifyOptions,
    StateOptions,
    TradingOptions,
    BacktestOptions,
    SweepOptions,
    OutputOptions,
    MessageOptions,
    FileOptions,
    MachineOptions,
):
    """`--help` lists the groups in this order."""

    given: frozenset[str] = frozenset()  # The names of those that the user set.

    def with_given(self, values: Values) -> "Options":
        """These too, in whatever form the user wrote them."""
        meant: Values = {name: meaning_of(name, value) for name, value in values.items()}
        return replace(self, **meant, given=self.given.union(values))

    def given_among(self, names: Any) -> list[str]:
        """A switch that is set to off counts as not given."""
        return [name for name in names if name in self.given and getattr(self, name) is not False]

    def refuse_idle(self, needs: Mapping[str, str]) -> None:
        """`needs` says what is lacking for each option that would do nothing."""
        for name in self.given_among(needs):
            raise UsageError(f"{flag_of(name)} has no effect without {needs[name]}; add that, or drop it")

    def settings(self) -> Values:
        """Those that were given and decide events or fills. They override the defaults, or a journal's own."""
        values = {name: getattr(self, name) for name in _SETTINGS if name in self.given}
        if "every" in values:
            values |= several_timeframes(self.every)
        return values

    def reading(self) -> "ReadOptions":
        from omslr_connectors.files.layout import ReadOptions

        return ReadOptions(**{name: getattr(self, name) for name in names_in(ReadOptions)})

    def paths(self) -> dict[str, str]:
        """Where a feed's messages have each field, as far as that was given."""
        paths = {name.removesuffix("_path"): getattr(self, name) for name in PATHS}
        return {name: path for name, path in paths.items() if path is not None}


GROUPS = Options.__bases__
SPECS: dict[str, Spec] = {each.name: each.metadata["spec"] for group in GROUPS for each in fields(group)}
PATHS = [name for name in names_in(MessageOptions) if name.endswith("_path")]
LIVE = [name for name, spec in SPECS.items() if spec.scope != "fixed"]
BY_SYMBOL = [name for name, spec in SPECS.items() if spec.scope == "symbol"]
_SETTINGS = [name for name in names_in(Settings, TradingSettings) if name in SPECS] + ["alert"]


def flag_of(name: str) -> str:
    flags = SPECS[name].flags
    return flags[0] if flags else f"--{name.replace('_', '-')}"


def meaning_of(name: str, value: Any) -> Any:
    meaning = SPECS[name].meaning
    return meaning(value) if meaning else value
