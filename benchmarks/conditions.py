"""The ready-made conditions on real and random prices, and what conditions cost a backtest and `watch`."""

import importlib.util
import tempfile
import warnings
from collections import Counter
from functools import partial

import pandas as pd

from stream_omslr import backtest, features

from .common import EXTRA, prices, seconds, table
from .feeds import websocket_feed
from .live import watch
from .trading import walks

_DAYS_A_YEAR = 252
_EXIT = "price < lowest(prev(low), 10)"
_ALERTS = {
    "The three ready-made": ["breakout_up", "breakout_down", "pullback"],
    "Three that seldom fire": ["price > 2 * mean(price, 200)", "change(price, 20) < -30%", "line_breakout > 6"],
}
_CROSSING = {"enter": "mean(price, 50) > mean(price, 200)", "exit": "mean(price, 50) < mean(price, 200)"}


def daily_series() -> dict[str, pd.DataFrame]:
    """Each with a column for each of its symbols."""
    found = {"Random walks": walks(2500, 100)}
    if EXTRA:
        shares = pd.read_csv(EXTRA / "long/nasdaq_9_symbols_daily.csv").rename(columns=str.lower)
        shares.index = pd.to_datetime(shares.filter(regex="date|time").iloc[:, 0])
        found["Nine shares"] = shares.pivot(columns="ticker", values="close")
        for name in "Brent", "WTI":
            oil = pd.read_csv(EXTRA / f"long/{name.lower()}_daily_eia.csv", index_col=0, parse_dates=True)
            found[name] = oil[oil.iloc[:, 0] > 0].set_axis([name], axis=1)
    return found


def frequency_rows():
    names = ["breakout_up", "breakout_down", "pullback"]
    for title, frame in daily_series().items():
        added = features(frame, log=True, add={name: name for name in names})
        begun = ((added[name] & ~added[name].shift(fill_value=False)).to_numpy().sum() for name in names)
        yield [title, *(f"{_DAYS_A_YEAR * count / frame.count().sum():.1f}" for count in begun)]


def backtest_rows():
    for title, frame in list(daily_series().items())[1:]:
        for enter, leave in ("breakout_up", _EXIT), ("pullback", "breakout_down"), ("breakout_down", "breakout_up"):
            report = backtest(frame, enter=enter, exit=leave, log=True, luck=1000).report
            sharpes = f"{report['sharpe']:.2f}", f"{report['buy_and_hold']['sharpe']:.2f}"
            yield [title, enter, report["trades"], f"{report['return']:+.0%}", *sharpes, f"{report['luck']:.0%}"]


def _in_backtesting_py(bars: pd.DataFrame) -> int:
    """Its averages are worked out beforehand, over arrays, as its manual advises."""
    from backtesting import Backtest, Strategy

    class Crossing(Strategy):
        def init(self):
            closes = pd.Series(self.data.Close)
            self.gap = self.I(lambda: closes.rolling(50).mean() - closes.rolling(200).mean())

        def next(self):
            if self.gap[-1] > 0 and not self.position:
                self.buy()
            elif self.gap[-1] < 0 and self.position:
                self.position.close()

    return len(Backtest(bars, Crossing, cash=1e9).run()._trades)


def speed_rows():
    for name, count in ("Brent days", 10_000), ("BTC minutes", 44_000):
        title, closes = prices(name, count)
        index = pd.date_range("2000", periods=len(closes), freq="D" if "days" in name else "min")
        bars = pd.DataFrame(dict.fromkeys(["Open", "High", "Low", "Close"], closes), index)
        with_trends = _CROSSING | {"enter": f"{_CROSSING['enter']} and abs(trend) <= 1"}
        jobs = [partial(backtest, bars, **rules) for rules in (_CROSSING, with_trends, {})]
        if importlib.util.find_spec("backtesting"):
            jobs.append(partial(_in_backtesting_py, bars))
        alone, followed, default, *theirs = seconds(*jobs)
        for label, ours in (title, alone), (f"{title}, following trends too", followed):
            peer = f"{theirs[0] / ours:.1f}x" if theirs else "not installed"
            yield [label, f"{1e3 * ours:.0f}", f"{ours / default:.2f}", peer]


def watch_rows(count: int = 600_000):
    """The best of three runs of each, in turns."""
    runs = {"": [], **_ALERTS}
    rates: dict[str, list[float]] = {name: [] for name in runs}
    kinds: dict[str, Counter[str]] = {}
    with websocket_feed(1000, count) as url:
        for name, texts in [*runs.items()] * 3:
            options = [word for text in texts for word in ("--alert", text)]
            seen = kinds[name] = Counter()
            with tempfile.TemporaryDirectory() as state:
                note = partial(_count, seen)
                rates[name].append(watch(url, count, "--state", state, *options, on_record=note))
    for name in _ALERTS:
        cost = 1 - max(rates[name]) / max(rates[""])
        yield [name, f"{max(rates[name]):,.0f}", f"{cost:.0%}", f"{kinds[name]['condition']:,}"]


def _count(kinds: Counter[str], record: dict, _process: object) -> None:
    kinds[record["event"]] += 1


def main() -> None:
    warnings.simplefilter("ignore")
    table("Alerts a year for each symbol", ["", "breakout_up", "breakout_down", "pullback"], frequency_rows())
    header = ["On", "Enter", "Trades", "Return", "Sharpe", "Buy and hold's", "Luck"]
    table("Backtests", header, backtest_rows())
    table("Two averages by --enter", ["", "ms", "Over the default backtest", "Speed over backtesting.py"], speed_rows())
    header = ["Alerts", "Ticks a second", "Cost", "Events"]
    table("watch --state on 1,000 symbols", header, watch_rows())
