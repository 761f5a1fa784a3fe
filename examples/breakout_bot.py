"""A complete paper-trading bot. Run it on history, then on a live feed:

stream-omslr backtest sample:wti --strategy examples/breakout_bot.py
stream-omslr watch kraken --symbols BTC/USD --paper --strategy examples/breakout_bot.py
"""

from stream_omslr import Market, Trend

REVIEW_POINTS = 20


class Breakout:
    """Buys half on an up alert and the rest once the picture agrees; sells when either turns."""

    def __init__(self) -> None:
        self.target = 0.0

    def decide(self, market: Market) -> float:
        for event in market.events:
            is_up = isinstance(event, Trend) and event.direction == "up"
            self.target = 0.5 if is_up else 0.0

        # Choosing k takes some time, so the picture is looked at only now and then.
        if self.target and market.index % REVIEW_POINTS == 0:
            last = market.segmentation().segments[-1]
            if last.stop - last.start >= REVIEW_POINTS:
                self.target = 1.0 if last.slope > 0 else 0.0
        return self.target
