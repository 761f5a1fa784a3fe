"""The strategy of the frozen state folders. Its attributes hold one of each thing that a pickle may name."""

from omslr_connectors import Tick

from stream_omslr import Monitor, StreamingOMSLR, TrendDetector


class CountingBot:
    """Turns round on every 40th point that it has seen itself, so its fills show whether its state survived."""

    def __init__(self):
        self.seen, self.market, self.last_event = 0, None, None
        self.engine, self.detector = StreamingOMSLR(2, window=20), TrendDetector(window=30)
        self.slow = Monitor(every="5s", window=20)

    def decide(self, market):
        self.seen += 1
        self.market, self.last_event = market, market.events[-1] if market.events else self.last_event
        self.engine.append(market.price)
        self.detector.update(market.price, market.time)
        self.slow.update(Tick(market.symbol, market.price, self.seen * 10**9, self.seen))
        held = [each.start + len(each) for each in (self.engine, self.detector.engine)]
        assert held == [self.seen] * 2 and self.slow.counts["ticks"] == self.seen
        return 1.0 if self.seen // 40 % 2 else -0.5
