"""`--hold`"""

from dataclasses import replace
from itertools import pairwise
from random import Random

import numpy as np
import pandas as pd
import pytest
from omslr_connectors import Tick

from stream_omslr import features
from stream_omslr.loading import load_trader
from stream_omslr.monitor.pipeline import Pipeline
from stream_omslr.settings import Settings, TradingSettings

from ..helpers import SECOND, cli, extra, live
from ..live.watcher import MINUTE, START, Watcher, setup_of


def points(pipeline, parts):
    """By timeframe and symbol, each point's time and price."""
    found = {}
    for outcome in pipeline.play(map(live, parts)):
        for name, tape in zip(pipeline.timeframes, outcome.tapes, strict=True):
            for row in tape[tape["is_point"]]:
                symbol = pipeline.symbols.numbered[row["number"]].symbol
                found.setdefault((name, symbol), []).append((int(row["point_time"]), float(row["point_price"])))
    return found


@pytest.mark.parametrize("seed", range(12))
def test_the_points_are_those_of_pandas_however_the_ticks_are_cut(seed):
    dice = Random(seed)
    seconds = np.cumsum([dice.choice([0, 1, 20, 70, 400]) for _ in range(300)]).tolist()
    ticks = [Tick(dice.choice("ABC"), float(at + 1), START + second * SECOND) for at, second in enumerate(seconds)]
    cuts = [0, *sorted(dice.sample(range(1, 300), dice.choice([0, 40]))), 300]
    settings = Settings(every="1m", hold=True)
    trader = load_trader(TradingSettings()) if seed % 2 else None
    pipeline = Pipeline(settings, trader, others=[replace(settings, every="5m")])
    found = points(pipeline, [ticks[first:stop] for first, stop in pairwise(cuts)])
    assert len(found) == 6
    for (name, symbol), own in found.items():
        prices = pd.Series({pd.Timestamp(tick.time): tick.price for tick in ticks if tick.symbol == symbol})
        bars = prices.resample(f"{name}in", label="right").last().ffill()[:-1]
        assert own == [(time.value, price) for time, price in bars.items()]


def test_closed_hours_and_weekends_are_not_held():
    times = pd.to_datetime(["2024-03-08 14:10", "2024-03-11 11:45"]).tz_localize("America/New_York")
    settings = Settings(every="1h", hold=True, session="09:30-16:00", timezone="America/New_York")
    (found,) = points(Pipeline(settings), [[Tick("A", 1.0, time.value) for time in times]]).values()
    shown = [f"{pd.Timestamp(time, tz='America/New_York'):%a %H:%M}" for time, _ in found]
    assert shown == ["Fri 14:30", "Fri 15:30", "Fri 16:00", "Mon 10:30", "Mon 11:30"]


def test_a_silence_is_held_for_a_thousand_bars_of_each_timeframe_at_most():
    settings = Settings(every="1s", hold=True)
    ticks = [Tick("A", 1.0, START), Tick("A", 2.0, START + 3000 * SECOND), Tick("A", 3.0, START + 3003 * SECOND)]
    found = points(Pipeline(settings, others=[replace(settings, every="1m")]), [ticks])
    assert [price for _, price in found["1s", "A"]] == [1.0] * 1001 + [2.0] * 3 and len(found["1m", "A"]) == 50


def test_a_held_bar_has_no_range_and_no_volume_and_is_known_with_the_next_row():
    times = pd.to_datetime(["2024-01-01 00:00:10", "2024-01-01 00:00:20", "2024-01-01 00:03:10"])
    ticks = pd.DataFrame({"price": [1.0, 2.0, 5.0], "volume": [3.0, 4.0, 1.0]}, times)
    added = features(ticks, every="1m", hold=True, add={"low": "low", "traded": "3 * mean(volume, 3)"})
    assert added[["low", "traded"]].iloc[-1].tolist() == [2.0, 7.0] and added["low"][:2].isna().all()


def test_the_clock_holds_a_silent_feed_as_a_replay_does(tmp_path):
    ticks = [Tick("A", 1.0, START + SECOND), Tick("A", 2.0, START + 6 * MINUTE + 30 * SECOND)]
    with Watcher(tmp_path, setup_of(["1m"], hold=True)) as watcher:
        clock = watcher.world.clock
        clock.now = START + SECOND
        watcher.send(ticks[:1])
        for second in range(2, 390):
            clock.now = START + second * SECOND
            watcher.process.run.look(is_idle=True)
            if second == 200:
                watcher.process.commit()
                watcher.restart()
        assert watcher.pipeline.symbols["A"].clock.points >= 5
        watcher.send(ticks[1:])
        scanner = watcher.pipeline.symbols["A"].scanner
        held = list(zip(scanner.times(), scanner.window.prices, strict=True))
    assert held == points(Pipeline(Settings(every="1m", hold=True)), [ticks])["1m", "A"] and len(held) == 6
    assert cli("replay", tmp_path).code == 0


def test_a_leak_is_told_in_litres_an_hour_and_a_steady_drain_is_not():
    def bends(name):
        out = cli("replay", extra(f"sensors/{name}.csv"), "--every", "5m", "--hold", "--span", 50).out
        assert "a point" not in out
        return [line for line in out.splitlines() if " an hour" in line]

    (leak,), (tank,) = bends("leak"), bends("tank")
    assert "20:30:00  leak 5m  the fall has quickened, from -2 to -6.01 an hour" in leak and "-1.99 to -2.02" in tank
