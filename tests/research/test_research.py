import inspect
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from omslr_connectors import Tick
from omslr_connectors.source import Delivery

from stream_omslr import TrendDetector, UsageError, backtest, features, segment
from stream_omslr.trading.strategy import StrategyError

from ..helpers import cli, messages, waves
from ..state.folders import live_run, query

INDEX = pd.date_range("2024-03-01", periods=700, freq="h", tz="America/New_York", name="Date")
A, B = (pd.Series(waves(700, seed, leg), INDEX) for seed, leg in ((1, 150), (2, 110)))
WIDE = pd.DataFrame({"AAA": A, "LOW": B})
BARS = {
    name: pd.DataFrame({"Open": s - 0.1, "High": s + 1, "Low": s - 1, "Close": s, "Volume": 9})
    for name, s in WIDE.items()
}
LONG = pd.concat(BARS, names=["Ticker"])


class Every:
    def __init__(self, n=50):
        self.n = n

    def decide(self, market):
        return market.index // self.n % 2


def test_features_are_what_the_detector_knew():
    detector, rows = TrendDetector(5.0), []
    for at, price in enumerate(A):
        detector.update(price)
        trend = detector.trend
        sign = trend and {"up": 1, "down": -1, "flat": 0}[trend.direction]
        rows.append(
            (sign, at - trend.pivot_index, trend.pivot_index, trend.slope, trend.strength)
            if trend
            else (0, *[np.nan] * 4)
        )
    expected = pd.DataFrame(rows, INDEX, ["trend", "age", "pivot_index", "slope", "strength"])
    pd.testing.assert_frame_equal(features(A, false_alarms=5.0), expected)
    assert set(expected.trend) == {-1, 0, 1}


@pytest.mark.filterwarnings("ignore:.*missing value")
@settings(max_examples=30)
@given(st.integers(0, 99), st.integers(30, 699), st.sampled_from(["close", "open"]), st.booleans())
def test_a_prefix_gives_a_prefix(seed, cut, fill, is_timed):
    holes = np.random.default_rng(seed).random((2, 700)) < 0.05
    holes[1, : 4 * seed] = True
    frame = pd.concat(
        {
            name: bars.mask(pd.Series(hole, INDEX), axis=0)
            for (name, bars), hole in zip(BARS.items(), holes, strict=True)
        },
        axis=1,
    )
    frame = frame if is_timed else frame.reset_index(drop=True)
    pd.testing.assert_frame_equal(features(frame[:cut], 20), features(frame, 20)[:cut])
    options = {"false_alarms": 20, "fill": fill, "stop_loss": 1.2, "allow_short": True}
    part, whole = backtest(frame[:cut], **options), backtest(frame, **options)
    assert part.fills.id.tolist() == whole.fills.id[whole.fills.time <= frame.index[cut - 1]].tolist()
    assert part.fills.quantity.tolist() == whole.fills.quantity[: len(part.fills)].tolist() and len(whole.fills) > 4
    if is_timed:
        pd.testing.assert_series_equal(part.equity, whole.equity[:cut])


@pytest.mark.parametrize(
    "data",
    [
        WIDE,
        WIDE[::-1],
        WIDE.reset_index(),
        WIDE.astype("Float64"),
        LONG,
        LONG.reset_index(),
        LONG.reset_index("Ticker").sort_index(kind="stable"),
        pd.concat(BARS, axis=1),
        pd.concat(BARS, axis=1).swaplevel(axis=1).sort_index(axis=1),
        WIDE.add_prefix("Close_"),
    ],
)
def test_every_shape_gives_the_commands_result(tmp_path, data):
    LONG.to_csv(path := tmp_path / "long.csv")
    expected, result = cli("backtest", path, "--json"), backtest(data)
    assert [result.report] == expected.of("report") == [backtest(path).report]
    assert result.fills.price.tolist() == [fill["price"] for fill in expected.of("fill")] != []
    assert result.equity.index.equals(INDEX) and result.fills.time.dtype == INDEX.dtype
    assert features(data).index.equals(data.index)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020", periods=700, unit="s"),
        pd.period_range("2020", periods=700, freq="D"),
        pd.Index(pd.date_range("2020", periods=700).date),
        pd.Index(pd.date_range("2020", periods=700).strftime("%Y-%m-%d")),
    ],
)
def test_the_users_kind_of_index_is_kept(index):
    result = backtest(A.set_axis(index))
    pd.testing.assert_index_equal(result.equity.index, index)
    assert list(result.report["by_year"]) == ["2020", "2021"]
    assert result.fills.time.tolist() == index[result.fills["index"]].tolist()


def test_missing_values_get_one_warning_and_keep_their_rows():
    holed = A.mask(np.arange(700) % 7 == 0)
    with pytest.warns(UserWarning, match="100 missing values") as warned:
        found, result = features(holed), backtest(holed)
    clean = features(holed.dropna())
    assert len(warned) == 2 and warned[0].filename == __file__
    pd.testing.assert_series_equal(found.age, clean.age.reindex(INDEX, method="ffill"))
    assert INDEX[int(found.pivot_index.iloc[-1])] == clean.index[int(clean.pivot_index.iloc[-1])]
    assert result.equity.equals(backtest(holed.dropna()).equity.reindex(INDEX).ffill().fillna(10_000))


def test_segment_and_the_detector_take_yfinances_frame():
    frame = pd.concat({"AAA": BARS["AAA"]}, axis=1).swaplevel(axis=1)
    assert segment(frame, 4).to_frame().equals(segment(A, 4).to_frame()) and segment(frame) == segment(A)
    events = TrendDetector().extend(frame)
    assert [event.time for event in events] == [INDEX[event.index] for event in events] != []
    with pytest.raises(UsageError, match="AAA, LOW; pick one"):
        segment(WIDE, 4)


def test_a_result_prints_and_plots(tmp_path):
    result = backtest(WIDE, plot=tmp_path / "a.png", trades=tmp_path / "t.csv")
    assert "Profit factor" in repr(result) and "LOW" in repr(result) and (tmp_path / "a.png").stat().st_size > 10_000
    assert result.plot(tmp_path / "b.svg").lines[1].get_ydata().tolist() == result.equity.tolist()
    assert len(pd.read_csv(tmp_path / "t.csv")) == len(result.fills)


@pytest.mark.parametrize(
    ("strategy", "param"),
    [(Every, {"n": 30}), (Every, ["n=30"]), (Every(30), None), (lambda m, n: m.index // n % 2, {"n": 30})],
)
def test_ways_to_give_a_strategy(strategy, param):
    assert backtest(A, strategy, param=param).fills.signal_index.tolist() == list(range(30, 699, 30))


def test_from_and_to_are_whole_days_in_the_users_zone_after_a_silent_warm_up():
    whole, part = backtest(A), backtest(A, from_="2024-03-10", to="2024-03-24")
    assert part.equity.index.equals(A["2024-03-10":"2024-03-24"].index) and part.equity.iloc[0] == 10_000
    inside = whole.fills.set_index("time")["2024-03-10":"2024-03-24"]
    assert part.fills.time.tolist() == inside.index[(inside.side == "buy").argmax() :].tolist() != []
    assert part.report["buy_and_hold"]["return"] == pytest.approx(
        A["2024-03-24"].iloc[-1] / A["2024-03-10"].iloc[0] / 1.0005 / 1.0001 - 1
    )


def test_history_goes_to_on_history_and_never_to_decide():
    seen = []

    class Learning:
        def on_history(self, market):
            seen.append(-market.index)

        def decide(self, market):
            seen.append(market.index)

    backtest(A[:6], Learning, from_=INDEX[3])
    assert seen == [0, -1, -2, 3, 4, 5]


def test_a_parameter_can_be_given_and_swept(tmp_path):
    (bot := tmp_path / "every.py").write_text(inspect.getsource(Every))
    arguments = "backtest", "sample:wti", "--strategy", bot, "--json", "--from", "2010", "--to", "2011"
    given = {n: cli(*arguments, "--param", f"n={n}").summary for n in (20, 70)}
    rows = cli(*arguments, "--sweep", "n=20,70").of("sweep")
    assert {row["settings"]["n"]: row["earlier"]["trades"] + row["later"]["trades"] for row in rows} == {
        n: summary["trades"] for n, summary in given.items()
    }
    assert given[20]["trades"] > given[70]["trades"] and given[20]["ticks"] == 504
    refused = cli(*arguments, "--param", "nn=3")
    assert refused.code == 2 and "every.py, line 2" in refused.err and "did you mean 'n'" in refused.err


def test_on_a_cut_journal_every_setting_starts_level(tmp_path):
    ticks = [Tick("A", row["price"], row["time"] * 10**9) for row in messages(3000)]
    for part in ticks[:1500], ticks[1500:]:
        with live_run(tmp_path / "s", retain=1e-9 if part[0] is ticks[0] else None) as run:
            run.take(Delivery.of(part))
            run.end_time()
            run.commit()
            run.finish_checkpoint()
    assert query(tmp_path / "s", "SELECT value FROM meta WHERE key = 'first_tick'") == [("1500",)]
    stored, other = cli("backtest", tmp_path / "s", "--sweep", "fee_bps=5,5.000001", "--json").of("sweep")
    assert stored["earlier"] == pytest.approx(other["earlier"], rel=1e-6) and stored["earlier"]["trades"]
    assert "goes on from the stored account" in cli("backtest", tmp_path / "s").err


def test_a_mistake_names_its_file_line_and_point():
    def dividing(market):
        return 0 / (market.index - 7)

    line = dividing.__code__.co_firstlineno
    with pytest.raises(
        StrategyError, match=rf"ZeroDivisionError in .*test_research.py, line {line + 1}, at point 7 of price"
    ):
        backtest(A, dividing)
    with pytest.raises(StrategyError, match=r"test_research.py, line \d+, returned 'buy' at point 0"):
        backtest(A, lambda _: "buy")


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (A, {"fees_bps": 1}, "did you mean 'fee_bps'"),
        (A, {"cash": "lots"}, "--cash must be"),
        (A, {"from_": "2031"}, "no rows between"),
        (A, {"to": "03/04/2024"}, "write it like"),
        (A.to_numpy(), {"to": "2024"}, "need times"),
        (A * np.nan, {}, "all are missing"),
        (A.astype(str), {}, "must be numbers"),
        (WIDE, {"symbols": "AAA,ZZZ"}, "has no ZZZ"),
        (5, {}, "must be a Series"),
    ],
)
def test_bad_input_is_explained(data, options, words):
    with pytest.raises(UsageError, match=words):
        backtest(data, **options)


def test_pandas_stays_optional():
    code = "import sys; sys.modules['pandas'] = None; from stream_omslr import *; segment([1, 2, 3]); features([1, 2])"
    assert (
        'needs the "pandas" extra'
        in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    )
