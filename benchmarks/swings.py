"""Alerts against the swings of real prices, beside rivals at the same false-alarm rate."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas

from stream_omslr import TrendDetector

from .common import EXTRA, table
from .rivals import RIVALS, Detector, alerts_per_thousand, cusum, forms_of
from .synthetic import switching_walk

LEAST_SWING = 15.0  # In typical moves.
CHANCE_POINTS = 150_000


def markets() -> dict[str, list[np.ndarray]]:
    """The rule's constants were chosen on the first three. The others were not scored until those were fixed."""
    if EXTRA is None:
        return {"Generated walks": [switching_walk(np.random.default_rng(seed), 20_000) for seed in range(3)]}

    def read(name: str, **options: object) -> pandas.DataFrame:
        return pandas.read_csv(EXTRA / "long" / name, low_memory=False, **options)

    days = read("nasdaq_9_symbols_daily.csv").sort_values("Timestamp")
    spy, euro = (
        read(name, header=None) for name in ("spy_trades_2013-10-07.csv.gz", "eurusd_fxcm_quotes_2014-05-08.csv.gz")
    )
    oil = [read(f"{name}_daily_eia.csv").query("Price > 0")["Price"] for name in ("wti", "brent")]
    groups = {
        "Days": [*(rows["AdjClose"] for _, rows in days.groupby("Ticker")), *oil],
        "Minutes": [read("btc_perp_1min_2022-01.csv")["close"], read("index_future_1min_2006.csv")["Close"]],
        "Ticks": [spy.loc[spy[5] == 0, 1], euro[[1, 2]].mean(axis=1)],
        "Held out: BTC trades": [read("btcusd_mtgox_trades_2013.csv.gz")["d.price_int"]],
        "Held out: stock ticks": [
            rows["price"] for _, rows in read("nasdaq_9_symbols_ticks_2023-09-05.csv").groupby("id") if len(rows) > 100
        ],
    }
    return {name: [series.to_numpy(float) for series in group] for name, group in groups.items()}


def whole_bars() -> dict[str, list[np.ndarray]]:
    """A column each for the close, the high and the low."""
    if EXTRA is None:
        return {}
    days = pandas.read_csv(EXTRA / "long/nasdaq_9_symbols_daily.csv").sort_values("Timestamp")
    minutes = (
        pandas.read_csv(EXTRA / "long" / name) for name in ("btc_perp_1min_2022-01.csv", "index_future_1min_2006.csv")
    )
    groups = {"Days: nine stocks": [rows for _, rows in days.groupby("Ticker")], "Minutes": minutes}
    return {
        name: [bars.rename(columns=str.lower)[["close", "high", "low"]].to_numpy(float) for bars in group]
        for name, group in groups.items()
    }


def in_typical_moves(prices: np.ndarray) -> np.ndarray:
    logs = np.log(prices / prices.flat[0]) + 1  # A bar's 0 would stand for no price.
    closes = logs.reshape(len(logs), -1)[:, 0]
    return logs * 20**0.5 / np.std(closes[20:] - closes[:-20])


def all_events(series: np.ndarray) -> list[tuple[int, int, int]]:
    """A flat trend or a retraction has the direction 0."""
    sides = {"up": 1, "down": -1}
    prices = (
        series
        if series.ndim == 1
        else pandas.DataFrame(series[:, [0, 0, 1, 2]], columns=["close", "open", "high", "low"])
    )
    return [(e.index, sides.get(getattr(e, "direction", ""), 0), 0) for e in TrendDetector().extend(prices)]


def swings_of(smooth: np.ndarray) -> list[tuple[int, int, int]]:
    """Start, end and side of each leg, as hindsight draws them."""
    legs = cusum(smooth, LEAST_SWING, 0.0)
    edges, sides = [0, *(index for index, _, _ in legs), len(smooth)], [side for _, side, _ in legs]
    sides = [-side for side in sides[:1]] + sides
    turns = [a + int(np.argmax(side * smooth[a:b])) for (a, b), side in zip(pairwise(edges), sides, strict=False)]
    return [(start, end, leg[1]) for (start, end), leg in zip(pairwise(turns), legs, strict=True)]


def figures(detector: Detector, group: list[np.ndarray]) -> tuple[float, float, float]:
    """The share of swings seen, the share of those that was gone by then, and the furthest move against a trend."""
    passed, count, furthest = [], 0, 0.0
    for series in group:
        smooth = (
            pandas.Series(series.reshape(len(series), -1)[:, 0])
            .rolling(5, center=True, min_periods=1)
            .median()
            .to_numpy()
        )
        standing = np.zeros(len(series), int)
        for (first, side, _), (end, *_) in pairwise([*detector(series), (len(series),)]):
            standing[first:end] = side
            gains = side * smooth[first:end]
            furthest = max(furthest, np.max(np.maximum.accumulate(gains) - gains))
        for start, end, side in swings_of(smooth):
            count += 1
            for known in start + np.flatnonzero(standing[start:end] == side)[:1]:
                passed.append((smooth[known] - smooth[start]) / (smooth[end] - smooth[start]))
    return 100 * len(passed) / count, 100 * float(np.mean(passed)), furthest


def rows() -> Iterator[list[str]]:
    for market, prices in markets().items():
        group, random = list(map(in_typical_moves, prices)), np.random.default_rng(1)
        copies = group * -(-CHANCE_POINTS // sum(map(len, group)))
        chance = [np.cumsum(np.diff(series) * random.choice([-1, 1], len(series) - 1)) for series in copies]
        rate = alerts_per_thousand(lambda series: [row for row in all_events(series) if row[1]], chance)
        scores = [figures(all_events, group)]
        scores += [max(figures(form, group) for form in forms_of(name, rate, chance)) for name in RIVALS]
        yield [market, f"{rate:.2f}", *(" / ".join(f"{figure:.1f}" for figure in score) for score in scores)]


def flipped(bars: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Each bar is turned upside down at random, about the close before it."""
    moves = (bars[1:] - bars[:-1, :1]) * random.choice([-1, 1], (len(bars) - 1, 1))
    moves[:, 1:] = -np.sort(-moves[:, 1:], axis=1)
    return moves + np.cumsum(moves[:, :1], axis=0) - moves[:, :1]


def bar_rows() -> Iterator[list[str]]:
    for market, prices in whole_bars().items():
        group, random = list(map(in_typical_moves, prices)), np.random.default_rng(1)
        chance = [flipped(bars, random) for bars in group * -(-CHANCE_POINTS // sum(map(len, group)))]
        for name, columns in ("closes", 0), ("whole bars", slice(None)):
            rate = alerts_per_thousand(
                lambda s: [row for row in all_events(s) if row[1]], [c[:, columns] for c in chance]
            )
            score = figures(all_events, [bars[:, columns] for bars in group])
            yield [f"{market}, {name}", f"{rate:.2f}", " / ".join(f"{figure:.1f}" for figure in score)]


def main() -> None:
    table("The gap rule: seen % / gone % / against", ["Market", "False alarms", "stream-omslr"], bar_rows())
    table("Swings: seen % / gone % / against", ["Market", "False alarms", "stream-omslr", *RIVALS], rows())
