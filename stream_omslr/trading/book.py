"""One symbol's strategy and orders."""

import math
import pickle
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from ..trends.detector import DetectorView
from ..trends.events import Retraction
from ..trends.scanner import Scanner
from .events import Order
from .hindsight import Hindsight
from .strategy import Market, Strategy, StrategyError
from .valuing import Holding


class Book:
    """`unseen` are retractions that came between two points, which the strategy hears of on the next."""

    def __init__(self, strategy: Strategy, scanner: Scanner, rule: int, points: int) -> None:
        detector = DetectorView(scanner, rule)
        self.symbol, self.scanner, self.engine = scanner.symbol or "", scanner, detector.engine
        self.cursor = scanner.window.cursor
        self.strategy, self.market = strategy, Market(self.symbol, detector)
        self.hindsight = Hindsight(max(points - 1, 0), scanner.is_log)
        self.holding = Holding(stop_price=math.nan)
        self.order: Order | None = None
        self.unseen: list[Retraction] = []
        self.target = 0.0
        self.fills = 0

    @property
    def quotes(self) -> tuple[float | None, float | None]:
        bid, ask = self.holding.bid, self.holding.ask
        return None if math.isnan(bid) else bid, None if math.isnan(ask) else ask

    @property
    def half_spread(self) -> float:
        spread = self.holding.ask - self.holding.bid
        return 0.0 if math.isnan(spread) else spread / 2

    def set_order(self, order: Order | None) -> None:
        self.order, self.holding.has_order = order, order is not None

    def set_position(self, quantity: float) -> None:
        self.market.position = self.holding.position = quantity

    def set_unseen(self, retractions: list[Retraction]) -> None:
        self.unseen, self.scanner.scan.is_awaited = retractions, bool(retractions)

    def saved(self) -> dict[str, Any]:
        return {
            "target": self.target,
            "fills": self.fills,
            "holding": self.holding.saved(),
            "order": self.order and asdict(self.order),
            "unseen": list(map(asdict, self.unseen)),
            "hindsight": asdict(self.hindsight),
            "strategy": _pickled(self.strategy),
        }

    def load(self, saved: dict[str, Any], unpickle: Callable[[bytes], Any]) -> None:
        self.target, self.fills, self.hindsight = saved["target"], saved["fills"], Hindsight(**saved["hindsight"])
        self.holding.load(saved["holding"])
        self.set_order(saved["order"] and Order(**saved["order"]))
        self.set_unseen([Retraction(**event) for event in saved["unseen"]])
        if saved["strategy"] is not None:
            self.strategy = unpickle(saved["strategy"])


def _pickled(strategy: Strategy) -> bytes | None:
    """A strategy with no state of its own stores nothing, not even its class's name."""
    try:
        return None if strategy.__getstate__() is None else pickle.dumps(strategy)
    except Exception as error:
        raise StrategyError(f"with --state, a strategy's attributes must be picklable: {error}") from None
