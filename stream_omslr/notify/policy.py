"""What the options about notifications ask for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Rules:
    kinds: frozenset[str]
    cooldown: float = 0.0  # In seconds.
    confirm: str | None = None  # The name of a timeframe.
    min_move: float = 0.0  # As a share of the pivot's price.
    destinations: frozenset[str] | None = None  # Their keys, or None for all.


@dataclass(frozen=True)
class Policy:
    usual: Rules
    own: Mapping[str, Rules] = field(default_factory=dict)  # By symbol.
    timeframes: Sequence[str | None] = (None,)
    digest_at: str | None = None  # As 08:00.
    has_pictures: bool = False

    def of(self, symbol: str | None) -> Rules:
        return self.own.get(symbol or "", self.usual)

    @property
    def holds_back(self) -> bool:
        return any(each.cooldown or each.confirm or each.min_move for each in (self.usual, *self.own.values()))
