"""With its splits, a series that has them must give what its adjusted twin gives."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from omslr_connectors import Tick
from omslr_connectors.batch import Batch
from omslr_connectors.files.jumps import SplitFinder
from omslr_connectors.files.reader import PriceFile

from stream_omslr import Target, UsageError, backtest, features, scan, sweep

from .helpers import ROOT, cli, extra, flat

DAYS = pd.bdate_range("2020", periods=700)


def adjusted_bars(seed=0):
    dice = np.random.default_rng(seed)
    close = 50 * np.exp(0.004 * np.abs(np.arange(len(DAYS)) % 240 - 120) + dice.normal(0, 0.006, len(DAYS)).cumsum())
    bars = {"Open": close * dice.uniform(0.995, 1.005, len(DAYS)), "High": close * 1.01, "Low": close * 0.99}
    return pd.DataFrame(bars | {"Close": close, "Volume": dice.integers(1000, 2000, len(DAYS)) * 1.0}, DAYS)


def as_traded(bars, row=450, ratio=4.0):
    bars = bars.copy()
    bars.iloc[:row, :4] *= ratio
    bars.iloc[:row, 4] /= ratio
    return bars


def option(row=450, ratio=4.0, symbol="ABC"):
    return f"{symbol}={DAYS[row].date()}:{ratio}"


ADDED = {
    "mean": "mean(price, 30) - lowest(low, 20)",
    "turnover": "mean(price * volume, 10)",
    "busy": "volume / mean(volume, 40)",
    "channel": "highest(line_upper, 15) + prev(line_slope, 3) + line_spread",
    "breakout": "line_breakout",
    "peak": "off_peak",
}


@settings(max_examples=25)
@given(st.integers(0, 99), st.integers(1, 690), st.sampled_from([4, 1.5, 0.1]), st.booleans(), st.booleans())
def test_features_are_as_traded_before_a_split_and_as_adjusted_after(seed, row, ratio, log, has_bars):
    bars = adjusted_bars(seed)
    traded = as_traded(bars, row, ratio)
    options = {
        "span": 20,
        "log": log,
        "window": 200,
        "add": ADDED | {"channel": "highest(line_upper, 15)"} if log else ADDED,
    }
    if has_bars:
        options |= {"every": ["1d", "1w"], "add": {"week": 'mean(on("1w", high + mean(price, 3)), 9)'}}
    found = features(traded, splits=option(row, ratio), **options)
    later = row + 6 * has_bars  # Until its next point, a row repeats the one before.
    pd.testing.assert_frame_equal(found[later:], features(bars, **options)[later:], rtol=1e-7)
    pd.testing.assert_frame_equal(found[:row], features(traded[:row], **options), check_exact=True)


def resting(market):
    """Its prices are those of the first day, whatever splits."""
    return Target(0.5, limit=180, stop=100) if market.symbol == "ABC" else 0.3


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"stop_loss": 8, "take_profit": 30, "fill": "open", "allow_short": True},
        {"every": "1w", "false_alarms": 20},
        {"enter": "price > mean(price, 50)", "exit": "price < lowest(prev(low), 20)"},
        {"strategy": str(ROOT / "examples/pullback_bot.py"), "span": 40},
        {"strategy": str(ROOT / "examples/rotation_bot.py"), "span": 40},
        {"strategy": lambda market: 1},
    ],
)
@pytest.mark.parametrize("splits", ["auto", [option(), option(520, 0.125, "XYZ")]])
def test_a_backtest_equals_that_of_adjusted_prices(options, splits):
    twins = {"ABC": adjusted_bars(), "XYZ": adjusted_bars(1)}
    traded = {"ABC": as_traded(twins["ABC"]), "XYZ": as_traded(twins["XYZ"], 520, 0.125)}
    expected = backtest(pd.concat(twins, axis=1), luck=20, **options)
    with warnings.catch_warnings(action="error"):
        found = backtest(pd.concat(traded, axis=1), luck=20, splits=splits, **options)
    assert found.fills.id.tolist() == expected.fills.id.tolist() != []
    assert flat(found.report) == pytest.approx(flat(expected.report), rel=1e-6, abs=1e-6)


def test_an_order_that_waits_is_adjusted_even_if_the_strategy_repeats_its_old_prices():
    prices = pd.Series([400, 404, 100, 101, 95, 89, 85, 79, 78.0], DAYS[:9], name="ABC")
    result = backtest(prices, lambda market: Target(1, limit=360, stop=320), splits=option(2), slippage_bps=0)
    assert result.fills[["side", "price"]].values.tolist() == [["buy", 89], ["sell", 79]]


def test_a_sweep_and_a_scan_take_them():
    bars = adjusted_bars()
    grid = {"false_alarms": [2, 20]}
    pd.testing.assert_frame_equal(sweep(as_traded(bars), None, grid, splits="auto"), sweep(bars, None, grid), rtol=1e-6)
    pd.testing.assert_frame_equal(scan(as_traded(bars), splits="auto"), scan(bars))
    assert scan(as_traded(bars), splits="auto", as_of=DAYS[449]).price.item() == 4 * bars.Close.iloc[449]


def test_replay_proves_the_adjusted_table_and_segment_fits_adjusted_prices(tmp_path):
    adjusted_bars().to_csv(twin := tmp_path / "twin.csv")
    as_traded(adjusted_bars()).to_csv(path := tmp_path / "ABC.csv")
    options = "--span", 20, "--penalty", "auto", "--window", 200, "--json"
    found = cli("replay", path, "--splits", option(), *options, "--plot", tmp_path / "chart.png")
    expected = cli("replay", twin, *options)
    kinds = "trend", "retraction", "bend", "segment"
    assert [each["id"][3:] for each in found.of(*kinds)] == [each["id"][4:] for each in expected.of(*kinds)]
    assert (found.code, found.summary["mismatches"]) == (0, 0)
    assert [each["detail"] for each in found.of("status")] == ["adjusted for a 4-for-1 split"]
    assert "Warning" not in found.err and "Adjusted for ABC's 4-for-1 split on 2021-09-22" in found.err
    fits = cli("segment", path, "--splits", "auto", "--json"), cli("segment", twin, "--json")
    assert len({(*fit.of("segmentation")[0]["pivots"],) for fit in fits}) == 1


@pytest.mark.parametrize(("ratio", "words"), [(4, "4-for-1 split"), (0.1, "1-for-10 reverse split")])
@pytest.mark.parametrize("scale", [1, 0.001])
def test_without_the_option_each_way_in_warns_and_the_alert_says_so(tmp_path, ratio, words, scale):
    traded = as_traded(adjusted_bars(), 430 if ratio > 1 else 330, ratio) * scale
    traded.to_csv(path := tmp_path / "ABC.csv")
    for function in backtest, scan, features:
        with pytest.warns(UserWarning, match=f"like a {words}.*--splits auto"):
            function(traded)
    replayed = cli("replay", path)
    assert f"like a {words}. If it was one, pass --splits auto" in replayed.err
    assert replayed.out.count(f"The jump is like a {words}") == 1


@pytest.mark.parametrize("listed", [1.25, 0.8])
def test_a_column_of_splits_counts_only_where_the_prices_are_not_adjusted_already(tmp_path, listed):
    column = np.where(np.arange(len(DAYS)) == 450, listed, 0.0)
    bars = adjusted_bars().assign(**{"Stock Splits": column})
    traded = as_traded(bars, ratio=1.25)
    traded.to_csv(path := tmp_path / "ABC.csv")
    bars.to_csv(twin := tmp_path / "twin.csv")
    with warnings.catch_warnings(action="error"):
        held = backtest(bars, lambda market: 1).report["return"]
        for data in bars, traded, path, twin:
            assert backtest(data, lambda market: 1, splits="auto").report["return"] == pytest.approx(held)
    for data in traded, path:
        with pytest.warns(UserWarning, match="its column of splits has a 5-for-4 split; pass --splits auto"):
            scan(data)


@settings(max_examples=30)
@given(st.lists(st.integers(1, 1399), max_size=40))
def test_what_is_found_does_not_depend_on_the_batches(cuts):
    closes = {"A": as_traded(adjusted_bars()).Close, "B": as_traded(adjusted_bars(1), 3, 0.5).Close}
    closes["B"].iloc[300:320] *= 2  # It comes back too soon for a split.
    whole = Batch.of([Tick(name, own[day], day.value) for day in DAYS for name, own in closes.items()])
    finder = SplitFinder({}, {})
    for rows in np.split(np.arange(len(whole)), sorted(set(cuts))):
        finder.follow(whole[rows])
    assert finder.with_found() == {"A": [(DAYS[450].value, 4)], "B": [(DAYS[3].value, 0.5)]}


@pytest.mark.slow
def test_no_long_series_is_taken_for_split():
    for path in sorted(extra("long").iterdir()):
        assert PriceFile(path).take_splits({}, finds_more=True) == {}
        assert not any("like_split" in each for each in cli("replay", path, "--no-check", "--json").of("trend"))


@pytest.mark.parametrize("text", ["ABC", "ABC=2020-01-01", "=2020-01-01:2", "A=2020-13-01:2", "A=2020-01-01:1/0", 4])
def test_a_split_that_cannot_be_read_is_refused(text):
    with pytest.raises(UsageError, match="write auto, or AAPL=2020-08-31:4"):
        scan(adjusted_bars(), splits=text)


def test_a_split_that_can_have_no_effect_is_named(tmp_path):
    adjusted_bars().to_csv(path := tmp_path / "abc.csv")
    assert "--splits has no effect for ABC, since the symbols are abc" in cli("scan", path, "--splits", option()).err
    with pytest.raises(UsageError, match="needs times"):
        scan([1.0, 2.0, 3.0], splits="auto")
    assert "name each split" in cli("watch", "-", "--splits", "auto").err


def test_the_ratio_goes_by_the_open_where_the_day_moved_far():
    bars = adjusted_bars()
    bars.iloc[450:, 1:4] *= 1.126
    bars.iloc[451:, 0] *= 1.126
    with pytest.warns(UserWarning, match="like a 5-for-1 split"):
        scan(as_traded(bars, ratio=5))
