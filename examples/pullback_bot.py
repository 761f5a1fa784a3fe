"""Buys a dip under a rising line, and follows the price up with a stop.

stream-omslr backtest sample:wti --strategy examples/pullback_bot.py --span 100 --luck 1000
"""

from stream_omslr import Market, Target


class Pullback:
    def __init__(self, share: float = 1.0, dip: float = 1.0, trail: float = 3.0) -> None:
        # The last two are in spreads of the line.
        self.share = share
        self.dip = dip
        self.trail = trail
        self.stop = 0.0
        self.split_factor = 1.0

    def decide(self, market: Market) -> Target | None:
        self.stop *= self.split_factor / market.split_factor  # The same level, after any split.
        self.split_factor = market.split_factor
        line = market.line
        if line is None:
            return None
        if market.position:
            self.stop = max(self.stop, market.bars(10).high.max() - self.trail * line.spread)
            return Target(self.share, stop=self.stop)
        if self.stop or line.slope <= 0 or line.distance > -self.dip:
            self.stop = 0.0
            return Target(0)  # After a stop, only a changed share enters again.
        self.stop = market.price - self.trail * line.spread
        return Target(self.share, stop=self.stop)
