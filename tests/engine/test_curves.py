"""Curves over a plain x: corners between points, their intervals, and rows of equal x."""

import warnings
from itertools import combinations, pairwise

import numpy as np
import pandas
import pytest

from benchmarks.curves import coverage, planted
from stream_omslr import UsageError, segment
from stream_omslr.engine.solver import corners

from ..helpers import cli, extra, walk
from .series import error_over

ANYWHERE = {"continuous": True, "corners": "anywhere"}


def error_with(x, y, places, weights=1.0):
    """Of the least-squares broken line with these corners."""
    roots = np.sqrt(weights) * np.ones(len(x))
    terms = np.transpose([np.ones(len(x)), x, *(np.maximum(x - place, 0) for place in places)]) * roots[:, None]
    return float(np.sum((terms @ np.linalg.lstsq(terms, y * roots, rcond=None)[0] - y * roots) ** 2))


def best_of_every_gap(x, y):
    places = list(x[1:-1])
    for cut in range(2, len(x) - 1):
        slope, level = np.polyfit(x[:cut], y[:cut], 1) - np.polyfit(x[cut:], y[cut:], 1)
        places.append(np.clip(-level / slope, x[cut - 1], x[cut]))
    return min(error_with(x, y, [place]) for place in places)


@pytest.mark.parametrize("seed", range(30))
def test_one_corner_is_the_best_of_every_gap(seed):
    x, y, _ = planted(seed)
    fit = segment(y, 2, x=x, **ANYWHERE)
    assert fit.is_exact and fit.sse == pytest.approx(best_of_every_gap(x, y), rel=1e-9)
    assert fit.sse == pytest.approx(error_with(x, y, fit.corners), rel=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_no_corners_on_a_fine_grid_beat_a_proof(seed):
    random = np.random.default_rng(seed)
    x = np.sort(random.integers(0, 12, 11)).astype(float)
    y = random.normal(size=11)
    weights = random.choice([0.0, 1.0, 1.0, 2.0, 5.0], 11) if seed % 2 else np.ones(11)
    fit = segment(y, 3, x=x, weights=weights, **ANYWHERE)
    on_grid = min(error_with(x, y, pair, weights) for pair in combinations(np.arange(0, 11.1, 0.25), 2))
    assert fit.is_exact and fit.sse <= on_grid * (1 + 1e-9) + 1e-12
    assert fit.sse == pytest.approx(weights @ (y - fit.predict(x)) ** 2, abs=1e-9)


@pytest.mark.parametrize("asked", [{"k": 6}, {"k": 25}, {"k": 4, "min_length": 40}, {"k": 5, "log": True}])
@pytest.mark.parametrize("points", [300, 3000])
def test_it_is_never_worse_than_on_points_and_its_bound_is_true(asked, points):
    prices = walk(points)
    fit, on_points = (
        segment(prices, continuous=True, corners=each, effort=0.05, **asked) for each in ("anywhere", "points")
    )
    assert fit.lower_bound <= fit.sse <= on_points.sse * (1 + 1e-12)
    assert min(part.stop - part.start for part in fit.segments) >= asked.get("min_length", 1)
    if points == 3000:
        assert not fit.is_exact and fit.lower_bound <= segment(prices, **asked | {"min_length": 2}).sse * (1 + 1e-9)


@pytest.mark.parametrize("asked", [{"k": 2}, {"penalty": 1.0}, {"max_gmse": 1e-9}, {}])
def test_a_corner_between_points_however_k_is_asked_for(asked):
    x = np.array([0, 1, 2, 4, 8, 16, 24, 32, 40, 50.0])
    fit = segment(np.minimum(3 * x, 30 + 0.5 * x), x=x, **asked, **ANYWHERE)
    assert (fit.corners, fit.pivots, fit.sse) == ([pytest.approx(12)], [5], pytest.approx(0, abs=1e-20))
    assert fit.is_exact and fit.predict([11, 12, 13]) == pytest.approx([33, 36, 36.5])


def test_a_penalty_gives_the_best_count():
    x, y, _ = planted(3)
    totals = [segment(y, k, x=x, **ANYWHERE).sse + 0.3 * k for k in range(1, 7)]
    assert segment(y, penalty=0.3, x=x, **ANYWHERE).k == 1 + np.argmin(totals)


def test_a_corner_in_time():
    times = pandas.date_range("2024-01-01", periods=12, freq="2h")
    fit = segment(np.abs(np.arange(12) - 5.5) + np.resize([0.01, -0.01], 12), 2, x=times, **ANYWHERE)
    row = fit.to_frame(intervals=True).iloc[1]
    assert row["start_low"] < pandas.Timestamp("2024-01-01 11:00") < row["start_high"] < times[6]


@pytest.mark.parametrize("how", [{"ignore_spikes": True}, {"weights": np.arange(21) != 10}])
def test_a_corner_can_lie_on_a_point_that_is_left_out(how):
    prices = np.abs(np.arange(21) - 10.0)
    prices[10] = 500
    fit = segment(prices, 2, continuous=True, **how)
    assert (fit.pivots, fit.is_exact, fit.sse) == ([10], True, pytest.approx(0, abs=1e-15))


@pytest.mark.parametrize("seed", range(12))
def test_separate_lines_keep_rows_of_equal_x_together(seed):
    random = np.random.default_rng(seed)
    x = np.repeat(np.arange(9.0), random.integers(1, 5, 9))
    y = np.round(x + 2 * random.normal(size=len(x)), 1)
    shuffled = y[np.lexsort((random.random(len(x)), x))]
    for asked in {"k": 3}, {"penalty": 3.0}, {"penalty": "auto"}, {"max_gmse": 5.0}, {}:
        fit = segment(y, x=x, **asked)
        assert fit == segment(shuffled, x=x, **asked) and all(x[pivot - 1] < x[pivot] for pivot in fit.pivots)
    allowed = combinations(np.flatnonzero(np.diff(x)) + 1, 2)
    errors = [error_over(x, y, cuts) for cuts in allowed if min(np.diff([0, *cuts, len(x)])) >= 2]
    assert segment(y, 3, x=x).sse == pytest.approx(float(min(errors)))


def test_too_few_values_of_x_are_refused():
    with pytest.raises(UsageError, match="room for 2"):
        segment(walk(12), 3, x=[0] * 6 + [1] * 6)


@pytest.mark.parametrize("how", [{}, {"continuous": True}, ANYWHERE])
def test_rounding_gets_no_segments(how):
    for seed in range(40):
        random = np.random.default_rng(seed)
        points = np.arange(random.integers(12, 60))
        line = np.interp(points, [0, len(points) // 2, points[-1]], [0, *random.uniform(5, 30, 2) * [1, -1]])
        assert segment(np.round(line, seed % 3 + 1), **how).k == 2
    assert segment([0] * 50 + [1] * 50).k == 2


def test_a_bound_on_the_error_keeps_to_the_budget(monkeypatch):
    spent = []
    spend = corners.CornerSearch._spend
    monkeypatch.setattr(
        corners.CornerSearch, "_spend", lambda search, work: (spent.append(work), spend(search, work))[1]
    )
    fit = segment(walk(3000), max_gmse=1.0, continuous=True, effort=0.1)
    assert fit.gmse <= 1.0 and fit.k < 300 and not fit.is_exact
    assert sum(spent) < 2 * corners.BUDGET  # Nearly all of it goes on finding a first line.


@pytest.mark.parametrize("k", [2, 3])
def test_a_corners_interval_ends_where_the_error_reaches_its_bound(k):
    random = np.random.default_rng(k)
    x = np.linspace(0, 9, 40)
    y = np.interp(x, [0, 3, 6, 9], [0, 3, 1, 4 if k == 3 else -1]) + 0.2 * random.normal(size=40)
    fit = segment(y, k, x=x, **ANYWHERE)
    student = {2: 2.02809, 3: 2.03224}[k]  # From tables, for 36 and 34 degrees of freedom.
    for end in fit.intervals()[0]:
        others = [[place] for place in np.arange(5, 7, 0.002)] if k == 3 else [[]]
        least = min(error_with(x, y, [end, *other]) for other in others)
        assert least == pytest.approx(fit.sse * (1 + student**2 / (40 - 2 * k)), rel=1e-4)
    assert all(low < corner < high for corner, (low, high) in zip(fit.corners, fit.intervals(0.5), strict=True))


@pytest.mark.parametrize("jump", [0.0, 0.4])
def test_intervals_cover(jump):
    assert coverage(100, 0.2, jump, trials=150) == pytest.approx((0.95, 0.95), abs=0.04)


def test_slope_errors_are_those_of_least_squares():
    x, y, _ = planted(1)
    fit = segment(y, 1, x=x)
    with warnings.catch_warnings(action="ignore"):
        assert fit.slope_errors == [pytest.approx(np.polyfit(x, y, 1, cov=True)[1][0, 0] ** 0.5)]


@pytest.mark.parametrize("continuous", [False, True])
def test_prices_bring_a_warning(continuous):
    fit = segment(walk(300), 3, continuous=continuous)
    for read in fit.intervals, lambda: fit.slope_errors:
        with pytest.warns(UserWarning, match="independent noise"):
            read()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: segment(walk(20), 2, corners="anywhere"), "add continuous"),
        (lambda: segment(walk(20), 2, continuous=True, corners="between"), "anywhere"),
        (lambda: segment(walk(20), 2).intervals(95), "between 0 and 1"),
        (lambda: segment(walk(5), 2).intervals(), "too few"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(UsageError, match=words):
        call()


def test_an_uneven_index_brings_a_hint():
    with pytest.warns(UserWarning, match="x=series.index"):
        segment(pandas.Series(walk(5), [0.5, 1, 2, 4, 8]), 1)
    with warnings.catch_warnings(action="error"):
        segment(pandas.Series(walk(5), [0.1, 0.2, 0.3, 0.4, 0.5]), 1)


def test_the_pictures_lines_and_dotted_line_meet_at_the_corner(tmp_path):
    x, y, _ = planted(1)
    for corners_are in "points", "anywhere":
        fit = segment(y, 3, x=x, continuous=True, corners=corners_are)
        drawn = fit.plot(tmp_path / "fit.png").lines[1:]
        assert [line.get_xdata()[0] for line in drawn if line.get_linestyle() != "-"] == pytest.approx(fit.corners)
        for before, after in pairwise(line.get_xydata() for line in drawn if line.get_linestyle() == "-"):
            assert before[-1] == pytest.approx(after[0])


def test_the_command_takes_any_column_in_any_order(tmp_path):
    rows = [f"{x};a;{min(3 * x, 30 + x / 2) + x % 3 / 100}".replace(".", ",") for x in (40, 0, 8, 1, 32, 2, 16, 4, 24)]
    (path := tmp_path / "lab.csv").write_text("\n".join(["dose;note;signal", *rows, "7;lost;"]))
    options = path, "--x", "dose", "-k", 2, "--continuous", "--corners", "anywhere", "--intervals"
    (record,) = cli("segment", *options, "--json").of("segmentation")
    ((low, high),) = record["intervals"]
    assert record["points"] == 9 and 11.9 < low < record["corners"][0] < high < 12.1
    result = cli("segment", *options)
    assert "Corner at 1" in result.out and "1970" not in result.out and "skipped 1 row" in result.err
    assert cli("segment", *options, "--csv", "-").out.splitlines()[0].endswith("start_low,start_high,slope_error")
    for wrong, words in (
        (["--x", "note"], "no numbers"),
        (["--x", "mass"], "no column"),
        ([*options[1:], "--wide"], "--wide"),
    ):
        result = cli("segment", path, *wrong)
        assert result.code == 2 and words in result.err


def test_known_curves():
    def read(name):
        return pandas.read_csv(extra(f"curves/{name}.csv")).to_numpy().T

    x, y = read("conductivity")
    fit = segment(y, 2, x=x, **ANYWHERE)
    assert [*fit.corners, *fit.intervals()[0], fit.sse] == pytest.approx([8.05, 7.77, 8.33, 0.772], abs=0.015)
    x, y = read("corner_between_points")
    assert segment(y, 2, x=x, **ANYWHERE).corners == [pytest.approx(12)]
    x, y = read("replicates_at_each_x")
    assert segment(y, x=x).k == 1
    (y,) = read("two_lines_rounded")
    assert segment(y).k == segment(y, continuous=True).k == 2
