"""One symbol's strategy and orders."""

import math
from dataclasses import asdict
from typing import Any

from omslr_connectors.model import NO_TIME

from ..settings import TradingSettings
from ..trends.detector import DetectorView
from ..trends.events import Retraction, Trend
from ..trends.scanner import Scanner
from .broker import Quotes
from .events import Order, Reason
from .hindsight import Hindsight
from .ledger import Position
from .strategy import Market, Strategy
from .valuation import Holding

_PLAIN_FIELDS = ("target", "fills", "first_cost", "sized_among", "lacks_cash", "expects_silence")


class SymbolBot:
    """One symbol's instance of the strategy, with its target, its position and its waiting order.

    `unseen` are events that came while the strategy was not asked, which it hears of on the next point.
    """

    def __init__(self, strategy: Strategy, scanner: Scanner, rule: int, keeps_hindsight: bool) -> None:
        self.symbol, self.scanner = scanner.symbol or "", scanner
        self.detector = DetectorView(scanner, rule)
        self.strategy, self.market = strategy, Market(self.symbol, self.detector)
        self.holding = Holding(stop_price=math.nan, profit_price=math.nan, order_after=NO_TIME)
        self.hindsight = Hindsight(self.holding.path) if keeps_hindsight else None
        self.order: Order | None = None
        self.unseen: list[Trend | Retraction] = []
        self.target = 0.0
        self.fills = 0
        self.first_cost: float | None = None  # Of one unit, at the first tick traded.
        self.sized_among = 0  # How many symbols shared the account at the last order.
        self.lacks_cash = False  # Whether the last order is to be made whole when others have made room.
        self.expects_silence = False  # Whether the order outlasts a stale spell, as some did under an older desk.

    def quotes(self, shift: float = 0.0) -> Quotes:
        bid, ask = self.holding.bid + shift, self.holding.ask + shift
        return None if math.isnan(bid) else bid, None if math.isnan(ask) else ask

    def set_order(self, order: Order | None, after: int = NO_TIME) -> None:
        self.order, self.holding.has_order, self.holding.order_after = order, order is not None, after

    def set_position(self, held: Position | None, settings: TradingSettings) -> None:
        self.market.position = self.holding.position = float(held.quantity) if held else 0.0
        self.market.entry_price = held.entry_price if held else None
        self.holding.stop_price = _level(held, -(settings.stop_loss or math.nan))
        self.holding.profit_price = _level(held, settings.take_profit or math.nan)

    def exit_reached(self, low: float, high: float) -> tuple[Reason, float] | None:
        """With its level. A bar does not show which came first, so the stop does."""
        held = self.holding
        side, worst, best = (1, low, high) if held.position > 0 else (-1, high, low)
        if side * (worst - held.stop_price) <= 0:
            return "stop-loss", held.stop_price
        return ("take-profit", held.profit_price) if side * (best - held.profit_price) >= 0 else None

    def set_unseen(self, events: list[Trend | Retraction]) -> None:
        self.unseen, self.scanner.scan.is_awaited = events, bool(events)

    def saved(self) -> dict[str, Any]:
        """All but the strategy."""
        return {name: getattr(self, name) for name in _PLAIN_FIELDS} | {
            "holding": {name: value for name, value in self.holding.saved().items() if name != "path"},
            "order": self.order and asdict(self.order),
            "unseen": list(map(asdict, self.unseen)),
            "hindsight": self.hindsight and self.hindsight.saved(),
        }

    def load(self, saved: dict[str, Any]) -> None:
        for name in saved.keys() & _PLAIN_FIELDS:
            setattr(self, name, saved[name])
        self.set_order(saved["order"] and Order(**saved["order"]))
        self.holding.load(saved["holding"])
        self.set_unseen([(Retraction if "retracts" in event else Trend)(**event) for event in saved["unseen"]])
        if self.hindsight:
            self.hindsight.load(saved["hindsight"])


def _level(held: Position | None, percent: float) -> float:
    """The price at which a position has gained this much."""
    return held.entry_price * (1 + (1 if held.quantity > 0 else -1) * percent / 100) if held else math.nan
