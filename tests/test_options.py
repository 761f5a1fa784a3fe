"""One table of options serves the command line, the TOML file and Python."""

import inspect
import re

import numpy as np
import pandas as pd
import pytest

from stream_omslr import Monitor, Tick, TrendDetector, UsageError, backtest, features, scan, sweep
from stream_omslr.cli import main
from stream_omslr.options.chosen import SPECS

from .helpers import cli, waves

MINUTES = pd.Series(waves(1500), pd.date_range("2024-01-01", periods=1500, freq="min"), name="A")


def test_the_help_of_watch_has_each_option_once_under_a_heading():
    text = cli("watch", "--help").out
    headings = re.findall(r"(?m)^(\S.*):$", text)
    listed = re.findall(r"(?m)^  (-[\w-]+)", text.partition(f"{headings[0]}:")[2])
    flags = [param.opts[0] for param in main.commands["watch"].params if param.name != "source"]
    assert sorted(listed) == sorted([*flags, "-h"]) and len(flags) > 60
    assert {"Notifications", "Paper trading", "Bars and hours"} < set(headings)


def test_every_option_of_the_table_belongs_to_a_command():
    assert {param.name for command in main.commands.values() for param in command.params} >= SPECS.keys()


def test_backtest_and_sweep_name_the_commands_options():
    only_command = {"files", "sweep", "csv", "as_json", "jobs", "scheduler", "threads", "params"}
    options = {param.name for param in main.commands["backtest"].params} - only_command | {"param", "weights", "data"}
    assert inspect.signature(backtest).parameters.keys() == options - {"rank", "folds", "split"}
    assert inspect.signature(sweep).parameters.keys() == options - {"plot", "html", "trades"} | {"grid"}


def test_other_spellings_of_a_keyword_and_a_misspelt_one():
    usual = backtest(MINUTES, from_="2024-01-01T10:00").report
    assert backtest(MINUTES, **{"from": "2024-01-01T10:00"}, params={}).report == usual != backtest(MINUTES).report
    with pytest.raises(UsageError, match="did you mean 'fee_bps'"):
        sweep(MINUTES, None, {"cash": [1]}, fee_bp=1)


def test_a_window_of_0_holds_all_points_everywhere():
    assert features(MINUTES, window=0).equals(features(MINUTES, window=None))
    assert scan(MINUTES, window=0).equals(scan(MINUTES, window=None))
    monitor = Monitor(window=0)
    list(monitor.run(Tick("A", price) for price in MINUTES))
    detector = TrendDetector(window=0)
    detector.extend(MINUTES.to_numpy())
    assert monitor.segmentation("A", 1).segments[0].start == detector.segmentation(1).segments[0].start == 0


def test_a_list_of_timeframes_gives_each_as_it_would_be_alone():
    both = scan(MINUTES, every=["tick", "5m"])
    for every in None, "5m":
        (own,) = (row for _, row in both.iterrows() if (row["every"] == "5m") == (every == "5m"))
        assert own.drop("every").equals(scan(MINUTES, every=every).iloc[0].drop("every"))
    both = features(MINUTES, span=20, every=["tick", "5m"])
    alone = features(MINUTES, span=20).add_suffix("_tick"), features(MINUTES, span=20, every="5m").add_suffix("_5m")
    assert both.equals(pd.concat(alone, axis=1))


@pytest.mark.filterwarnings("ignore:.*missing value")
def test_the_features_of_bars_are_those_of_the_last_finished_bar():
    prices = MINUTES.mask(np.arange(len(MINUTES)) % 5 == 2)
    bars = prices.resample("5min", label="right").agg(["max", "min", "last"]).set_axis(["high", "low", "close"], axis=1)
    expected = features(bars, span=20).reindex(prices.index, method="ffill")
    found = features(prices, span=20, every="5m")
    for name in "age", "slope", "line_slope", "line_distance":
        assert found[name].equals(expected[name])
    assert found["pivot_index"].equals(expected["pivot_index"] * 5 + 4) and set(found["trend"]) == {-1, 0, 1}


def test_wide_settles_a_doubt_in_every_function():
    frame = pd.DataFrame({"close": MINUTES, "gold": MINUTES * 2})
    assert list(features(frame, wide=True)["trend"]) == ["close", "gold"]
    assert set(scan(frame, wide=True).index) == set(backtest(frame, wide=True).report["by_symbol"]) == {"close", "gold"}


@pytest.mark.parametrize("line", ['symbols = "@a\\u0000b"', 'state = "a\\u0000b"', 'symbols = "@list"'])
def test_a_nul_in_a_file_is_refused(tmp_path, monkeypatch, line):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "list").write_text("A\0B")
    (tmp_path / "watch.toml").write_text(line)
    result = cli("watch", "-", "--config", "watch.toml")
    assert result.code == 2 and re.search("has a NUL|must list symbols", result.err)
    assert "has a NUL" in cli("scan", "sample:ecb", "--symbols", "@a\0b").err
