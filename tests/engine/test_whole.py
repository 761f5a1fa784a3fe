import pickle
import tracemalloc
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np
import pandas
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from stream_omslr import StreamingOMSLR, UsageError, batch_omslr, segment
from stream_omslr.engine.solver import series as solver_series
from stream_omslr.engine.solver.one_shot import Solver

from ..helpers import cli, exact_sse, extra, walk
from .series import awkward, best_over, error_over


def by_table(prices, k, min_length=2):
    engine = StreamingOMSLR(k, min_length)
    engine.extend(prices)
    return engine.segmentation(k)


@settings(max_examples=400)
@given(awkward(), st.integers(1, 9), st.sampled_from([2, 3, 7]), st.booleans())
def test_the_solver_equals_the_batch_twin(prices, k, min_length, has_tree):
    assume(k * min_length <= len(prices))
    solver, expected = Solver(prices, min_length), batch_omslr(prices, k, min_length)
    if has_tree or solver.best_cuts(k) is None:
        solver.sharpen()
    cuts = solver.best_cuts(k)
    if cuts[1:-1].tolist() != expected.pivots:  # Only where rounding blurs a tie.
        assert expected.sse > 1e5
        assert float(exact_sse(prices, cuts[1:-1].tolist())) == pytest.approx(expected.sse, rel=1e-9)
    assert sum(part.sse for part in solver.segments(cuts)) == pytest.approx(expected.sse, rel=1e-8, abs=1e-11)


@pytest.mark.parametrize("kind", ["walk", "high", "spike", "noise", "constant", "sawtooth", "steps", "steep"])
@pytest.mark.parametrize(("k", "min_length"), [(4, 2), (10, 30)])
def test_long_series_give_what_the_table_gives(kind, k, min_length):
    prices, steps = walk(9000), np.arange(9000)
    prices = {
        "walk": prices,
        "high": prices + 1e9,
        "spike": prices + 1e12 * (steps == 4000),
        "noise": np.diff(walk(9001)),
        "constant": steps * 0 + 7.3,
        "sawtooth": steps % 50,
        "steps": steps // 3000,
        "steep": prices + 1e4 * steps,
    }[kind]
    fit, expected = segment(prices, k, min_length=min_length), by_table(prices, k, min_length)
    assert (fit.pivots, fit.sse) == (expected.pivots, pytest.approx(expected.sse, rel=1e-10, abs=0))
    assert fit.fitted == pytest.approx(expected.fitted, rel=1e-12, abs=1e-9)


def test_real_trades_need_no_table(monkeypatch):
    prices = (
        pandas.read_csv(extra("long/btcusd_mtgox_trades_2013.csv.gz"), usecols=[1], nrows=150_000).iloc[:, 0].to_numpy()
    )
    expected = by_table(prices, 10)
    monkeypatch.delattr(solver_series, "Window")
    assert segment(prices, 10).pivots == expected.pivots
    assert segment(prices, max_gmse=expected.gmse * (1 + 1e-9)).pivots == expected.pivots
    assert segment(prices).k > 1


def test_a_million_points_take_little_memory():
    prices = walk(10**6)
    segment(prices[:10_000], 3)
    tracemalloc.start()
    segment(prices, 10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * len(prices)


@given(awkward(24), st.integers(1, 4), st.integers(2, 4), st.sampled_from([0, 1_700_000_000 * 10**9]), st.data())
def test_lines_over_x_equal_the_best_in_fractions(prices, k, min_length, origin, data):
    assume(k * min_length <= len(prices))
    steps = data.draw(st.lists(st.sampled_from([0, 1, 1, 3, 10**17]), min_size=len(prices), max_size=len(prices)))
    x = (origin + np.cumsum(steps)).tolist()
    least, pivots = best_over(x, prices, k, min_length)
    if least == np.inf:
        with pytest.raises(UsageError, match="equal x"):
            segment(prices, k, x=x, min_length=min_length)
        return
    fit = segment(prices, k, x=x, min_length=min_length)
    assert float(error_over(x, prices, fit.pivots)) == pytest.approx(float(least), rel=1e-9, abs=1e-11)
    assert fit.sse == pytest.approx(float(least), rel=1e-8, abs=1e-11)
    assert fit.pivots == list(pivots) or 10**17 in steps or least > 1e5


def test_a_hole_in_the_data_is_no_break():
    x = np.delete(np.arange(300), slice(100, 180))
    prices = 50 + 0.5 * x + np.random.default_rng(0).normal(0, 0.1, len(x))
    assert (segment(prices).pivots, segment(prices, x=x).pivots, segment(prices, penalty=5, x=x).k) == ([100], [], 1)


def test_datetimes_of_any_kind_give_slopes_a_second():
    seconds = np.array([0, 1, 3, 3, 10, 11, 15, 30])
    prices = np.where(seconds < 10, 2.0 * seconds, 100.0 - seconds)
    moments = [datetime(2024, 1, 1, tzinfo=UTC) + timedelta(seconds=int(each)) for each in seconds]
    index = pandas.DatetimeIndex(moments).tz_convert("Asia/Tokyo")
    for x in seconds, seconds + 0.5, moments, index, index.to_series(), seconds.astype("M8[s]"), list(index):
        fit = segment(prices, 2, x=x)
        assert [end for part in fit.segments for end in (part.slope, part.intercept)] == pytest.approx([2, 0, -1, 90])
        assert fit.fitted == pytest.approx(prices)
    assert segment([0.0, 1, 2], 1, x=[0, 5, 10]).segments[0].slope == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"x": [1, 3, 2, 4]}, "falls from 3 to 2 at point 2; sort"),
        ({"x": [1, 2, 3]}, "one value for each"),
        ({"x": [1, 2, np.nan, 4]}, "not finite"),
        ({"x": list("abcd")}, "numbers or all datetimes"),
        ({"x": "time"}, "prices.index"),
        ({"x": pandas.to_datetime(["2020", None, "2021", "2022"])}, "missing"),
        ({"penalty": -1}, "penalty must be"),
        ({"penalty": float("nan")}, "penalty must be"),
        ({"penalty": 1, "k": 2}, "drop k"),
        ({"penalty": 1, "max_segments": 2}, "drop k"),
    ],
)
def test_what_cannot_be_honoured_is_refused(arguments, said):
    with pytest.raises(UsageError, match=said):
        segment([1.0, 2, 4, 3], **arguments)


@given(awkward(60), st.integers(1, 5), st.booleans())
def test_joined_lines_are_the_least_squares_broken_line(prices, k, has_x):
    assume(2 * k <= len(prices))
    x = np.random.default_rng(k).integers(0, 3, len(prices)).cumsum() if has_x else np.arange(len(prices))
    fit = segment(prices, k, x=x if has_x else None)
    joined, rises = fit.joined(), prices - prices[0]
    hinges = np.column_stack([np.ones(len(x)), *(np.maximum(x - x[at], 0) for at in [0, *fit.pivots])])
    expected, size = hinges @ np.linalg.lstsq(hinges, rises, rcond=1e-12)[0], np.abs(rises).max()
    assert joined.pivots == fit.pivots and joined.sse >= fit.sse * (1 - 1e-9)
    assert joined.fitted - prices[0] == pytest.approx(expected, abs=1e-6 + 1e-10 * size)
    assert joined.sse == pytest.approx(((rises - expected) ** 2).sum(), rel=1e-6, abs=1e-9)
    for a, b in pairwise(joined.segments):
        assert a.intercept + a.slope * (x[b.start] - x[a.start]) == pytest.approx(b.intercept, abs=1e-6 + 1e-12 * size)


def test_a_segmentation_pickled_before_x_existed_still_works():
    fit = segment([1.0, 2, 3, 9, 8, 7], 2)
    old = pickle.loads(pickle.dumps(fit))
    object.__delattr__(old, "_axis")
    old.__setstate__(fit.__getstate__()[:-1])
    assert old.fitted.tolist() == [1, 2, 3, 9, 8, 7]


def test_the_command_fits_over_time_and_joins(tmp_path):
    days = np.delete(np.arange(90), slice(20, 40))
    rows = [f"{np.datetime64('2024-01-01') + day},{100 + min(day, 120 - day)}" for day in days]
    (path := tmp_path / "holed.csv").write_text("\n".join(["date,close", *rows]))
    assert cli("segment", path, "--penalty", 1, "--json").records[0]["k"] == 3
    timed = cli("segment", path, "--penalty", 1, "--x", "time", "--joined", "--json", "--plot", tmp_path / "a.png")
    rise, fall = timed.records[0]["segments"]
    assert (rise["slope"] * 86_400, fall["slope"] * 86_400, rise["move"]) == pytest.approx((1, -1, 0.59))
    assert "drop -k" in cli("segment", path, "--penalty", 1, "-k", 2).err
    assert "needs times" in cli("segment", path, "--x", "time", "--time-column", "none").err
