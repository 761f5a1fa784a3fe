"""Orders against backtesting.py, if that is installed; the speed of portfolios; and what luck costs and says."""

import importlib.util
import warnings

import numpy as np
import pandas as pd

from stream_omslr import Target, backtest, features

from .common import EXTRA, seconds, table

_KINDS = {  # A limit, a stop and a take-profit as shares of the price, and whether the stop trails.
    "Market order, long and short": (None, None, None, False),
    "Limit": (0.01, None, None, False),
    "Stop and take-profit": (None, 0.04, 0.06, False),
    "Trailing stop": (None, 0.05, None, True),
    "Limit, stop and take-profit": (0.01, 0.04, 0.06, False),
}


def _levels(kind, index, price):
    side = 1 if index // 30 % 2 else -1
    return side, *(gap and price * (1 + side * way * gap) for gap, way in zip(kind, (-1, -1, 1), strict=False))


def _ours(bars, kind):
    class Clock:
        plan = None

        def decide(self, market):
            side, limit, stop, profit = _levels(kind, market.index, market.price)
            if market.index % 30 == 1:
                self.plan = Target(0.9 * side, limit, stop, profit)
            elif market.index % 30 == 25:
                self.plan = Target(0)
            elif kind[3] and market.position:
                self.plan = Target(self.plan.share, stop=(max if side > 0 else min)(self.plan.stop, stop))
            return self.plan

    options = {"fill": "open", "lot": 1, "fee_bps": 0, "slippage_bps": 0, "allow_short": True, "cash": 1e6}
    fills = backtest(bars, Clock, **options).fills
    pairs = zip(fills[::2].itertuples(), fills[1::2].itertuples(), strict=False)
    return [(a.index, b.index, round(a.price, 8), round(b.price, 8), a.quantity) for a, b in pairs]


def _theirs(bars, kind):
    from backtesting import Backtest, Strategy

    class Clock(Strategy):
        def init(self):
            pass

        def next(self):
            index = len(self.data) - 1
            side, limit, stop, profit = _levels(kind, index, self.data.Close[-1])
            if index % 30 == 1:
                (self.buy if side > 0 else self.sell)(size=0.9, limit=limit, sl=stop, tp=profit)
            elif index % 30 == 25:
                for order in self.orders:
                    order.cancel()
                self.position.close()
            elif kind[3]:
                for trade in self.trades:
                    trade.sl = (max if side > 0 else min)(trade.sl, stop)

    trades = Backtest(bars, Clock, cash=1e6).run()._trades.itertuples()
    return [(t.EntryBar, t.ExitBar, round(t.EntryPrice, 8), round(t.ExitPrice, 8), abs(t.Size)) for t in trades]


def order_rows():
    days = pd.read_csv(EXTRA / "long/nasdaq_9_symbols_daily.csv").rename(columns=str.title)
    days = days.set_index(pd.to_datetime(days.filter(regex="Date|Time").iloc[:, 0]))
    symbols = [each[["Open", "High", "Low", "Close"]].sort_index() for _, each in days.groupby("Ticker")]
    for name, kind in _KINDS.items():
        pairs = [pair for bars in symbols for pair in zip(_ours(bars, kind), _theirs(bars, kind), strict=True)]
        unlike = [ours for ours, theirs in pairs if ours[:4] != theirs[:4]]
        same = len(pairs) - len(unlike), sum(a == b for a, b in pairs)
        yield [name, len(pairs), *same, sum(ours[0] == ours[1] for ours in unlike)]


def walks(days, count, seed=0):
    moves = np.random.default_rng(seed).normal(0.0003, 0.015, (days, count))
    index = pd.date_range("2000", periods=days, freq="B" if days < 20_000 else "min")
    return pd.DataFrame(
        100 * np.exp(moves.cumsum(axis=0) * min(1, 2500 / days) ** 0.5), index, [f"S{n}" for n in range(count)]
    )


def rotation(markets):
    if markets["S0"].index % 21 == 20:
        rates = {symbol: market.line.slope / market.price for symbol, market in markets.items()}
        return dict.fromkeys(sorted(rates, key=rates.get)[-20:], 0.05)


def speed_rows():
    wide = walks(2500, 500)
    times = seconds(lambda: features(wide, span=50), lambda: backtest(wide, rotation, span=50), repeats=2)
    yield ["A monthly rotation of 500 symbols over 2,500 days, over `features`", *times]
    for name, frame, strategy in [
        ("8,000 days", walks(8000, 1), None),
        ("a million minutes", walks(10**6, 1), None),
        ("a rotation of 100 symbols", walks(2500, 100), rotation),
    ]:
        jobs = (lambda n=n, f=frame, s=strategy: backtest(f, s, span=s and 50, luck=n) for n in (None, 1000))
        yield [f"With `luck=1000`, over without: {name}", *seconds(*jobs, repeats=3)]


def luck_rows(count=400):
    def dice(seed, _):
        wishes = np.random.default_rng([1, seed]).integers(2, size=200)
        return lambda market: float(wishes[market.index // 10])

    def seer(_, prices):
        rises = (prices.shift(-11) > prices.shift(-1)).to_numpy(float)[:, 0]
        return lambda market: None if market.index % 10 else rises[market.index]

    for name, make in {"Random entries": dice, "The trend follower": lambda *_: None, "Shown the future": seer}.items():
        frames = (walks(1500, 1, seed) for seed in range(count))
        lucks = [
            backtest(each, make(n, each), false_alarms=10, luck=200).report["luck"] for n, each in enumerate(frames)
        ]
        yield [name, *(f"{np.mean(np.array(lucks, float) <= level):.1%}" for level in (0.05, 0.25, 0.5, 0.75))]


def main() -> None:
    warnings.simplefilter("ignore")
    if EXTRA and importlib.util.find_spec("backtesting"):
        header = ["Orders", "Trades", "Same bars and prices", "And quantity", "Stopped on the bar of their limit"]
        table("Against backtesting.py", header, order_rows())
    rows = ([name, f"{base:.3g}", f"{ours:.3g}", f"{ours / base:.2f}"] for name, base, ours in speed_rows())
    table("Speed", ["", "Base, s", "Seconds", "Ratio"], rows)
    table("Luck on 400 random walks", ["Strategy", "At most 0.05", "0.25", "0.5", "0.75"], luck_rows())
