"""A venue's history, made of a scenario's own ticks."""

from collections import defaultdict

import numpy as np
from omslr_connectors.history import MILLISECOND, CandleRows, History

from .scenario import Scenario


class Venue(History):
    """It has the candles of the minutes before `until`."""

    name = "the venue"

    def __init__(self, scenario: Scenario) -> None:
        self.durations = {60: "1m"}
        self.until = 0
        self.is_split_adjusted = scenario.seed % 2 == 0
        self._splits = scenario.setup.splits if self.is_split_adjusted else {}
        self._candles: dict[str, list[list[float]]] = defaultdict(list)
        for minute in scenario.minutes:
            for symbol in {tick.symbol for tick in minute.ticks}:
                prices = [tick.price for tick in minute.ticks if tick.symbol == symbol]
                self._candles[symbol].append(
                    [minute.start // MILLISECOND, prices[0], max(prices), min(prices), prices[-1], len(prices)]
                )

    async def now(self) -> int:
        return self.until // MILLISECOND

    async def page(self, symbol: str, duration: int, end: int, count: int) -> CandleRows:
        rows = np.array(self._candles[symbol], np.float64).reshape(-1, 6)
        for split in self._splits.get(symbol, ()):
            if split.time <= self.until:
                is_earlier = rows[:, 0] < split.time // MILLISECOND
                rows[is_earlier, 1:5] /= split.ratio
                rows[is_earlier, 5] *= split.ratio
        return rows[rows[:, 0] < end][-count:]
