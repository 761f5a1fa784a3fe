"""One symbol's strategy and orders."""

import math
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any, TypeVar

from omslr_connectors.splits import Split

from ...saving import Saved
from ...settings import TradingSettings
from ...trends.detector import DetectorView
from ...trends.events import Retraction, Trend
from ...trends.rescaling import Rescaling, change
from ...trends.scanner import Scanner
from ..analysis.hindsight import Hindsight
from ..events import Order, Reason
from ..strategy import Market, Strategy, Target
from .broker import Quotes
from .ledger import Position
from .valuation import Holding

_PLAIN_FIELDS = ["target", "fills", "first_cost", "sized_among", "lacks_cash", "expects_silence"]
_PLAIN_FIELDS += ["limit_buys", "first_sample", "awaits_cash"]
_LEVELS = ("limit", "stop", "take_profit")

WithLevels = TypeVar("WithLevels", Order, Target)


class SymbolBot:
    """One symbol's instance of the strategy, with its target, its position and its waiting order.

    `plan` is the `Target` that stands, if one does. `unseen` are events that came while the strategy was not asked,
    which it hears of on the next point.
    """

    def __init__(
        self, strategy: Strategy, scanner: Scanner, rule: int, settings: TradingSettings, keeps_hindsight: bool
    ) -> None:
        self.symbol = scanner.symbol or ""
        self.scanner = scanner
        self._settings = settings
        self.detector = DetectorView(scanner, rule)
        self.strategy = strategy
        self.market = Market(self.symbol, self.detector)
        self.holding = Holding(stop_price=math.nan, profit_price=math.nan, floor=math.nan, ceiling=math.nan)
        self.hindsight = Hindsight(self.holding.path) if keeps_hindsight else None
        self.order: Order | None = None
        self.unseen: list[Trend | Retraction] = []
        self.target = 0.0
        self.plan: Target | None = None
        self.limit_buys = True
        self.fills = self.first_sample = 0
        self.first_cost: float | None = None  # Of one unit, at the first tick traded.
        self.sized_among = 0  # How many symbols shared the account at the last order.
        self.lacks_cash = False  # Whether the last order is to be made whole when others have made room.
        self.awaits_cash = False  # Whether the order stands until a sale has paid for it.
        self.splits: list[Split] = []  # Those that it has taken.
        self.split_levels: dict[float, float] = {}  # What those have made of the prices that the strategy gave.
        self.expects_silence = False  # Whether the order outlasts a stale spell, as some did under an older desk.

    def quotes(self, shift: float = 0.0) -> Quotes:
        bid = self.holding.bid + shift
        ask = self.holding.ask + shift
        return None if math.isnan(bid) else bid, None if math.isnan(ask) else ask

    def set_order(self, order: Order | None) -> None:
        self.order = order
        self.holding.has_order = order is not None and order.limit is None
        self._set_alarms()

    def set_position(self, held: Position | None) -> None:
        self.market.position = self.holding.position = float(held.quantity) if held else 0.0
        self.market.entry_price = held.entry_price if held else None
        self.holding.stop_price = _level(held, -(self._settings.stop_loss or math.nan))
        self.holding.profit_price = _level(held, self._settings.take_profit or math.nan)
        self._set_alarms()

    def levels(self) -> tuple[float, float]:
        """The nearest stop and take-profit that a bar's range triggers, or NaN. A plan for the other side has none."""
        held = self.holding
        stop = math.nan
        profit = math.nan
        if self._settings.fill == "open":
            stop = held.stop_price
            profit = held.profit_price
        plan = self.plan
        if plan and held.position and plan.share * held.position >= 0:
            is_long = held.position > 0
            stop = _nearer(stop, plan.stop, max if is_long else min)
            profit = _nearer(profit, plan.take_profit, min if is_long else max)
        return stop, profit

    def _set_alarms(self) -> None:
        held = self.holding
        stop, profit = self.levels()
        held.floor = stop if held.position > 0 else profit
        held.ceiling = profit if held.position > 0 else stop
        if self.order and (limit := self.order.limit) is not None:
            if self.limit_buys:
                held.floor = max(limit, held.floor)  # Both keep their first argument beside a NaN.
            else:
                held.ceiling = min(limit, held.ceiling)

    def exit_reached(self, low: float, high: float, levels: tuple[float, float]) -> tuple[Reason, float] | None:
        """With its level. A bar does not show which came first, so the stop does."""
        stop, profit = levels
        side, worst, best = (1, low, high) if self.holding.position > 0 else (-1, high, low)
        if side * (worst - stop) <= 0:
            return "stop-loss", stop
        return ("take-profit", profit) if side * (best - profit) >= 0 else None

    def rescale_prices(self, ratio: float) -> None:
        """Those that it has seen, after a split."""
        to = Rescaling(ratio, self.scanner.is_log)
        change(self.holding, to.price, "price", "bid", "ask", "open")
        self.unseen = [to.trend(each) if isinstance(each, Trend) else each for each in self.unseen]
        if self.hindsight:
            self.hindsight.rescale(ratio)

    def rescale_orders(self, ratio: float) -> None:
        if self.plan:
            given = {now: old for old, now in self.split_levels.items()}
            self.split_levels = {given.get(now, now): now / ratio for now in _levels_of(self.plan).values()}
            self.plan = _divided(self.plan, ratio)
        self.set_order(self.order and _divided(self.order, ratio))

    def with_split_levels(self, plan: Target) -> Target:
        """A strategy that repeats a price from before a split means the same level."""
        levels = _levels_of(plan)
        self.split_levels = {old: now for old, now in self.split_levels.items() if old in levels.values()}
        return replace(plan, **{name: self.split_levels.get(level, level) for name, level in levels.items()})

    def set_unseen(self, events: list[Trend | Retraction]) -> None:
        self.unseen = events
        self.scanner.scan.is_awaited = bool(events)

    def saved(self) -> Saved:
        """All but the strategy."""
        return {name: getattr(self, name) for name in _PLAIN_FIELDS} | {
            "holding": {name: value for name, value in self.holding.saved().items() if name != "path"},
            "order": self.order and asdict(self.order),
            "plan": self.plan and asdict(self.plan),
            "splits": list(map(list, self.splits)),
            "split_factor": self.market.split_factor,
            "split_levels": list(map(list, self.split_levels.items())),
            "unseen": list(map(asdict, self.unseen)),
            "hindsight": self.hindsight and self.hindsight.saved(),
        }

    def load(self, saved: Saved) -> None:
        for name in saved.keys() & _PLAIN_FIELDS:
            setattr(self, name, saved[name])
        self.plan = saved.get("plan") and Target(**saved["plan"])
        self.splits = [Split(*each) for each in saved.get("splits", ())]
        self.market.split_factor = saved.get("split_factor", 1.0)
        self.split_levels = dict(saved.get("split_levels", ()))
        self.holding.load(saved["holding"])
        self.set_order(saved["order"] and Order(**saved["order"]))
        self.set_unseen([(Retraction if "retracts" in event else Trend)(**event) for event in saved["unseen"]])
        if self.hindsight:
            self.hindsight.load(saved["hindsight"])


def _levels_of(holder: Order | Target) -> dict[str, Any]:
    return {name: getattr(holder, name) for name in _LEVELS if getattr(holder, name) is not None}


def _divided(holder: WithLevels, ratio: float) -> WithLevels:
    return replace(holder, **{name: level / ratio for name, level in _levels_of(holder).items()})


def _level(held: Position | None, percent: float) -> float:
    """The price at which a position has gained this much."""
    return held.entry_price * (1 + (1 if held.quantity > 0 else -1) * percent / 100) if held else math.nan


def _nearer(level: float, planned: float | None, pick: Callable[[float, float], float]) -> float:
    """The level may be NaN."""
    if planned is None:
        return level
    return planned if math.isnan(level) else pick(level, planned)
