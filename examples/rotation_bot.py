"""Holds the symbols whose lines rise fastest, and looks again each month.

stream-omslr backtest sample:wti sample:ecb --one-account --strategy examples/rotation_bot.py --span 100 --luck 1000
"""

from datetime import UTC, datetime

from stream_omslr import Market


class Rotation:
    def __init__(self, top: int = 2) -> None:
        self.top = top
        self.month = 0

    def rebalance(self, markets: dict[str, Market]) -> dict[str, float] | None:
        now = max(market.time or 0 for market in markets.values())
        month = datetime.fromtimestamp(now / 1e9, UTC).month
        if month == self.month:
            return None
        self.month = month
        recent = (market for market in markets.values() if (market.time or 0) > now - 7 * 86_400e9)  # Not ended.
        rates = {market.symbol: market.line.slope / market.price for market in recent if market.line}
        best = sorted(rates, key=rates.__getitem__, reverse=True)[: self.top]
        return {symbol: 1 / self.top for symbol in best if rates[symbol] > 0}
