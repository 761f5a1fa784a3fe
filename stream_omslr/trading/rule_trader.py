"""A strategy with no code: long from a point where one condition holds, until a point where another does."""

from collections.abc import Mapping
from hashlib import sha256
from typing import Any

from ..conditions.formula import Formula
from ..conditions.language import read_condition
from ..conditions.nodes import Node, Operation
from ..settings import TradingSettings
from ..tape import Point
from .execution.bot import SymbolBot
from .strategy import Market, Wish
from .symbol_trader import Events, SymbolTrader
from .trader import Surroundings


class Rules:
    """Stands where a strategy would. It needs no state, since the account keeps each target."""

    only_on_events = True

    def __init__(self, **_params: Any) -> None:
        pass

    def decide(self, market: Market) -> None:
        return None


def rules_of(settings: TradingSettings, timeframes: list[str] | None = None) -> list[Formula]:
    """The condition to enter, and the one to exit."""
    return [
        read_condition(settings.enter, "--enter", settings.params, timeframes),
        read_condition(settings.exit, "--exit", settings.params, timeframes),
    ]


def fingerprint_of(rules: list[Formula]) -> str:
    return sha256(" ".join(each.root.key for each in rules).encode()).hexdigest()[:16]


class RuleTrader(SymbolTrader):
    """Its `signal` is 1 on a point to enter on, 0 on one to exit on, and else NaN.

    The pipeline works that out for a whole tape, and sets `targets` before each `decide`.
    """

    def attach(self, surroundings: Surroundings) -> None:
        super().attach(surroundings)
        enter, leave = rules_of(self.settings, list(surroundings.timeframes))
        self.signal = Node(Operation.SIGNAL, (enter.root, leave.root))
        self.targets: Mapping[int, float] = {}  # By the symbol's number.

    @property
    def wants_bars(self) -> bool:
        return False

    def _ask(self, row: int, bot: SymbolBot, point: Point, events: Events) -> Wish | None:
        bot.set_unseen([])
        return self.targets.get(point.number)
