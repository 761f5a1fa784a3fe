"""The paper's yardstick: what trading the optimal segments would have made. No one can, since it looks ahead."""

import math
from dataclasses import dataclass, replace

from ..engine.streaming import StreamingOMSLR
from ..settings import TradingSettings


@dataclass(slots=True)
class Hindsight:
    """One unit of cash in one symbol, long on each rising segment.

    Whenever the engine's window is full, its finest partition is traded over the points that are new: the very
    picture that the strategy gets, but seen in advance.
    """

    traded_until: int
    is_log: bool
    cash: float = 1.0
    quantity: float = 0.0
    side: int = 0

    def growth(self, engine: StreamingOMSLR, price: float, half_spread: float, costs: TradingSettings) -> float:
        """The return so far, the unfinished window included."""
        trial = replace(self)
        trial.trade(engine, half_spread, costs)
        return trial.cash + trial.quantity * price - 1

    def trade(self, engine: StreamingOMSLR, half_spread: float, costs: TradingSettings) -> None:
        k, held = len(engine.sse_curve()), engine.prices
        for part in engine.segmentation(k).segments if k else ():
            side = 1 if part.slope > 0 else -1 if part.slope < 0 and costs.allow_short else 0
            if part.stop > self.traded_until:
                first = max(part.start, self.traded_until) - engine.start
                before, after = (self._price(held[at]) for at in (max(first - 1, 0), first))
                round_trip = 2 * (half_spread + abs(before) * (costs.fee_bps + costs.slippage_bps) / 1e4)
                if side != self.side:
                    # Lines need not meet, so the jump between two may fall to either: take the better side of it.
                    self._turn(side, (min if side > self.side else max)(before, after), half_spread, costs)
                elif part.start >= self.traded_until and side * (before - after) > round_trip:
                    # Two rises may have a fall between them, which belongs to neither.
                    self._turn(0, before, half_spread, costs)
                    self._turn(side, after, half_spread, costs)
        self.traded_until = engine.start + len(engine)

    def _price(self, point: float) -> float:
        return math.exp(point) if self.is_log else float(point)

    def _turn(self, side: int, price: float, half_spread: float, costs: TradingSettings) -> None:
        """Close what is held, then put everything on `side`. Both trades go the same way, so at one price."""
        way, fee = (1 if side > self.side else -1), costs.fee_bps / 1e4
        paid = price + way * half_spread
        paid += way * abs(paid) * costs.slippage_bps / 1e4
        self.cash += self.quantity * paid - abs(self.quantity * paid) * fee
        self.side = side if min(price, paid, self.cash) > 0 else 0
        self.quantity = self.side and self.side * self.cash / (max(paid, price) * (1 + fee))
        self.cash -= self.quantity * paid + abs(self.quantity * paid) * fee
