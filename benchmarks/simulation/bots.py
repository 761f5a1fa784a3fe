"""Strategies whose orders depend on all that they were ever shown, so that any slip of a restart moves a fill."""

import zlib

from stream_omslr import Market, Target


class Trap:
    """While it is set, the next strategy that is asked raises."""

    is_set = False

    @classmethod
    def spring(cls) -> None:
        if cls.is_set:
            cls.is_set = False
            raise RuntimeError("the trap was set")


def _digest(before: int, market: Market) -> int:
    seen = market.index, market.time, market.price, market.high, market.position, [each.id for each in market.events]
    return zlib.crc32(repr(seen).encode(), before)


class Turning:
    """It turns by its own count, and looks at the other timeframes through a market that it keeps."""

    def __init__(self) -> None:
        self.calls = 0
        self.digest = 0
        self.kept: Market | None = None

    def decide(self, market: Market) -> float:
        self.calls += 1
        self.kept = self.kept or market
        self.digest = _digest(self.digest, self.kept)
        Trap.spring()
        rising = sum(bool(each.trend and each.trend.direction == "up") for each in self.kept.timeframes.values())
        if self.digest % 11 == 0:
            market.alert(f"call {self.calls}")
        return (1.0, -0.5, 0.0)[(self.calls // 5 + rising) % 3]


class Bracketing:
    """It enters with limits, and leaves by stops and take-profits."""

    def __init__(self) -> None:
        self.calls = 0
        self.digest = 0

    def on_history(self, market: Market) -> None:
        self.calls += 1

    def decide(self, market: Market) -> Target | None:
        self.calls += 1
        self.digest = _digest(self.digest, market)
        Trap.spring()
        if self.calls % 4:
            return None
        side = (1, 0, -1)[self.digest % 3]
        reach = side * (0.3 + float(market.bars(5).high.max() - market.bars(5).low.min()))
        limit = market.price - reach / 4 if self.digest % 2 else None
        return Target(0.4 * side, limit, market.price - reach, market.price + reach)


class Rotating:
    """A portfolio, which now and then holds the symbol that lies lowest under its mean."""

    def __init__(self) -> None:
        self.calls = 0
        self.digest = 0

    def rebalance(self, markets: dict[str, Market]) -> dict[str, float] | None:
        self.calls += 1
        for market in markets.values():
            self.digest = _digest(self.digest, market)
        Trap.spring()
        if self.calls % 5 or not markets:
            return None
        lowest = min(markets.values(), key=lambda market: market.price - market.bars(4).close.mean())
        lowest.alert(f"call {self.calls}")
        return {lowest.symbol: 0.8}
