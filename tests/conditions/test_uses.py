"""The same text gives the same points in every use, and those of pandas."""

import pickle
from itertools import pairwise
from random import Random

import numpy as np
import pandas as pd
import pytest

from benchmarks.random_conditions import Drawer, Points, beginnings, holds, with_derived
from stream_omslr import Monitor, Tick, backtest, features, scan, sweep
from stream_omslr.monitor.pipeline import Pipeline
from stream_omslr.settings import RunSettings

from ..helpers import cli, events_of, waves

COUNT = 300
TIMES = pd.date_range("2024-01-01", periods=COUNT, freq="min", tz="UTC", name="time")


def bars_of(seed):
    dice = np.random.default_rng(seed)
    close = waves(COUNT, seed, leg=40)
    bars = pd.DataFrame({"open": np.round(close + dice.normal(0, 0.2, COUNT), 2), "close": close}, TIMES)
    bars["high"], bars["low"] = bars.max(axis=1) + 0.25, bars.min(axis=1) - 0.25
    return bars.assign(volume=dice.integers(1, 100, COUNT).astype(float))


def points_of(bars, options):
    frame = pd.concat([bars, features(bars, **options)], axis=1).assign(price=bars.close)
    return Points(with_derived(frame.reset_index(drop=True), options["span"], options["log"]))


def ticks_of(bars, symbol="A"):
    return [
        Tick(symbol, row.close, row.Index.value, volume=row.volume, open=row.open, high=row.high, low=row.low)
        for row in bars.itertuples()
    ]


def met(events, symbol="A"):
    return [each.index for each in events if each.event == "condition" and each.symbol == symbol]


@pytest.mark.parametrize("seed", range(24))
def test_a_random_condition_equals_pandas_in_every_use(seed):
    dice, bars = Random(seed), bars_of(seed)
    options = {"span": 12, "log": seed % 3 == 0, "false_alarms": 20.0}
    points = points_of(bars, options)
    twin = next(each for each in iter(Drawer(dice).condition, None) if len(beginnings(each, points)) > 2)
    expected, begun = holds(twin, points).tolist(), beginnings(twin, points)

    assert features(bars, add={"x": twin.text}, **options)["x"].tolist() == expected
    for at in begun[1], begun[1] - 1:
        assert len(scan(bars, where=twin.text, as_of=TIMES[at], **options)) == expected[at]

    ticks = [tick for pair in zip(ticks_of(bars), ticks_of(bars_of(99), "B"), strict=True) for tick in pair]
    pipeline = Pipeline.of(RunSettings.of(options | {"alert": [twin.text]}))
    cuts = [0, *sorted(dice.sample(range(1, len(ticks)), 25)), len(ticks)]
    assert met(event for first, stop in pairwise(cuts) for event in events_of(pipeline, ticks[first:stop])) == begun

    monitor = Monitor(alerts=[twin.text], **options)
    early = list(monitor.run(ticks[: cuts[9]]))
    assert met([*early, *pickle.loads(pickle.dumps(monitor)).run(ticks[cuts[9] :])]) == begun


@pytest.mark.parametrize("seed", range(10))
def test_a_bot_by_conditions_is_the_same_bot_in_python(seed):
    dice = Random(seed)
    drawer, options = Drawer(dice), {"span": 12, "log": False, "false_alarms": 20.0}
    bars = {symbol: bars_of(seed + at) for at, symbol in enumerate("BAC")}
    points = {symbol: points_of(own, options) for symbol, own in bars.items()}
    lively = (each for each in iter(drawer.condition, None) if 0.1 < holds(each, points["A"]).mean() < 0.5)
    enter, leave = next(lively), next(lively)
    wishes = {
        symbol: np.where(holds(leave, own), 0.0, np.where(holds(enter, own), 1.0, None))
        for symbol, own in points.items()
    }
    table = pd.concat(bars, names=["symbol"]).reset_index()
    options |= {"fill": dice.choice(["close", "open"]), "stop_loss": dice.choice([None, 0.4]), "luck": 20}
    options |= {"from_": dice.choice([None, TIMES[50]])}
    ours = backtest(table, enter=enter.text, exit=leave.text, **options)
    theirs = backtest(table, lambda market: wishes[market.symbol][market.index], **options)
    assert len(ours.fills) > 3 and ours.fills.equals(theirs.fills) and ours.report == theirs.report


def test_a_sweep_gives_each_setting_as_it_is_alone():
    rules = {"enter": "trend == up and price > mean(price, n)", "exit": "price < lowest(prev(low), n)"}
    grid, bars = {"n": [3, 9], "false_alarms": [2.0, 60.0]}, bars_of(1)
    table = sweep(bars, grid=grid, **rules).set_index(list(grid)).sort_index()
    for (n, rate), row in table.iterrows():
        alone = sweep(bars, grid={"n": [n], "false_alarms": [rate]}, **rules).iloc[0]
        assert row["earlier_return"] == alone["earlier_return"]
    assert table["earlier_return"].nunique() == 4


def test_the_command_sweeps_and_walks_forward():
    rules = "--enter", "price > mean(price, n)", "--exit", "price < mean(price, n)", "--json"
    result = cli("backtest", "sample:wti", *rules, "--sweep", "n=20,100", "--folds", 3)
    assert len(result.of("fold")) == 3 and {each["settings"]["n"] for each in result.of("fold")} <= {20, 100}


def test_another_timeframe_counts_as_of_its_last_finished_bar():
    prices, text = bars_of(2)["close"], 'price > on("10m", highest(high, 2))'
    highs = prices.resample("10min", label="right").max().rolling(2).max().reindex(TIMES, method="ffill")
    expected = prices > highs
    assert features(prices, every=["tick", "10m"], add={"x": text})["x"].equals(expected.rename("x"))
    events = Monitor(every=["tick", "10m"], alerts=[text]).run(Tick("A", p, t.value) for t, p in prices.items())
    assert met(events) == np.flatnonzero(expected & ~expected.shift(fill_value=False)).tolist() != []


def test_a_bar_does_not_see_the_tick_that_finished_it():
    added = features(bars_of(2)["close"], every=["10m", "tick"], add={"x": 'on("tick", price) - close'})["x"]
    assert set(added.dropna()) == {0.0}


def test_a_condition_on_the_line_brings_no_bends_and_added_columns_come_last():
    events = list(Monitor(alerts="line_slope > 0").run(ticks_of(bars_of(0))))
    assert met(events) and "bend" not in {event.event for event in events}
    wide = pd.DataFrame({"A": waves(COUNT), "B": waves(COUNT, 1)}, TIMES)
    table = features(wide, span=50, add={"rise": "line_slope > 0", "r2": "line_r2"})
    assert list(table.columns.get_level_values(0).unique())[-2:] == ["rise", "r2"]
    assert table["rise"].equals(table["line_slope"] > 0) and table["r2"].max().max() <= 1
