"""The paper's yardstick: what trading the optimal segments would have made. No one can, since it looks ahead."""

import copy
from typing import Any

from ..engine.streaming import segment
from ..settings import Settings, TradingSettings
from .broker import Broker

_NAME = "hindsight"


class Hindsight:
    """One symbol with the whole of the cash, long on each rising segment.

    Points are cut, a window's worth at a time, into `max_segments` segments: the finest picture that the strategy
    itself can get, but seen in advance.
    """

    def __init__(self, trading: TradingSettings, settings: Settings) -> None:
        self.prices: list[float] = []
        self.spreads: list[float] = []  # Half of each.
        self.stretch = max(settings.window or 1000, 2 * settings.min_length)
        self._trading, self._settings = trading, settings
        self._broker = Broker(trading)
        self._target = 0.0

    def trade_stretch(self) -> None:
        prices, settings = self.prices, self._settings
        k = min(-(-settings.max_segments * len(prices) // self.stretch) + 2, settings.max_segments)
        k = min(k, len(prices) // settings.min_length)
        for part in segment(prices, k, min_length=settings.min_length).segments if k else ():
            target = 1.0 if part.slope > 0 else -1.0 if part.slope < 0 and self._trading.allow_short else 0.0
            if target != self._target:
                # Lines need not meet, so the jump between two may fall to either: take the better side of it.
                at = (min if target > self._target else max)(max(part.start - 1, 0), part.start, key=prices.__getitem__)
                self._broker.prices[_NAME] = prices[at]
                self._broker.move_to(_NAME, target, prices[at] - self.spreads[at], prices[at] + self.spreads[at])
                self._target = target
        if prices:
            self._broker.prices[_NAME] = prices[-1]
        self.prices, self.spreads = [], []

    def growth(self) -> float:
        """The return so far, the unfinished stretch included."""
        trial = copy.copy(self)
        trial._broker = copy.deepcopy(self._broker)
        trial.trade_stretch()
        return float(trial._broker.ledger.equity(trial._broker.prices)) / self._trading.cash - 1

    def saved(self) -> list[Any]:
        return [self.prices, self.spreads, self._target, self._broker.prices, self._broker.ledger.saved()]

    def restore(self, saved: list[Any]) -> None:
        self.prices, self.spreads, self._target, self._broker.prices, ledger = saved
        self._broker.ledger.restore(ledger)
