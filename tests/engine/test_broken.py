import json
import signal
import subprocess
import sys
import time
from itertools import combinations, pairwise

import numpy as np
import pandas
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from stream_omslr import StreamingOMSLR, UsageError, segment
from stream_omslr.engine.reference import reference_penalised
from stream_omslr.engine.solver.one_shot import Solver

from ..helpers import cli, extra, unix_only, walk
from .series import awkward, plain_broken_line


def error_with(corners, x, prices, weights):
    rises, roots = prices - np.median(prices), np.sqrt(weights)
    rises = rises - np.polyfit(x, rises, 1)[0] * x if np.ptp(x) else rises
    hinges = np.column_stack([np.ones(len(x)), *(np.maximum(x - x[at], 0) for at in [0, *corners])]) * roots[:, None]
    return ((hinges @ np.linalg.lstsq(hinges, rises * roots, rcond=1e-12)[0] - rises * roots) ** 2).sum()


def by_brute_force(x, prices, weights, k, min_length):
    n = len(prices)
    allowed = (c for c in combinations(range(1, n - 1), k - 1) if np.diff([0, *c, n]).min() >= min_length)
    return min((error_with(corners, x, prices, weights) for corners in allowed), default=np.inf)


def over(n, seed, has_x, has_weights):
    random = np.random.default_rng(seed)
    x = random.choice([0, 1, 1, 2, 9], n).cumsum() if has_x else np.arange(n)
    return x, random.choice([0.01, 1, 3, 50], n) if has_weights else np.ones(n)


@settings(max_examples=250)
@given(awkward(19), st.integers(1, 4), st.integers(1, 3), st.booleans(), st.booleans())
def test_the_line_equals_brute_force(prices, k, min_length, has_x, has_weights):
    assume(k * min_length <= len(prices) and k < len(prices))
    x, weights = over(len(prices), k, has_x, has_weights)
    fit = segment(prices, k, continuous=True, min_length=min_length, x=x, weights=weights)
    least = pytest.approx(by_brute_force(x, prices, weights, k, min_length), rel=1e-7, abs=1e-9)
    assert fit.is_exact and fit.k == k and fit.lower_bound == fit.sse == least
    assert error_with(fit.pivots, x, prices, weights) == least
    assert all(part.stop - part.start >= min_length for part in fit.segments)


@pytest.mark.slow
@settings(max_examples=120)
@given(awkward(11), st.sampled_from([0.0, 0.05, 1.0, 20.0]), st.integers(1, 3), st.booleans())
def test_a_penalty_equals_brute_force(prices, penalty, min_length, has_x):
    assume(min_length <= len(prices))
    x, weights = over(len(prices), 0, has_x, False)
    fit = segment(prices, penalty=penalty, continuous=True, min_length=min_length, x=x)
    least = min(by_brute_force(x, prices, weights, k, min_length) + k * penalty for k in range(1, len(prices)))
    assert fit.is_exact and fit.sse + penalty * fit.k == pytest.approx(least, rel=1e-7, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_wide_cells_drop_nothing_that_the_plain_recurrence_finds(seed, monkeypatch):
    """With no search for a good line first, the bounds alone must lead to the best."""
    monkeypatch.setattr("stream_omslr.engine.solver.corners.CornerSearch._search_grid", lambda *_: None)
    random, n, min_length = np.random.default_rng(seed), 130, 1 + seed % 3
    prices = random.standard_t(2, n).cumsum() + random.normal(size=n) * (seed % 2) + 9 * (np.arange(n) > 70)
    x, weights = np.sort(random.choice(400, n, replace=False)), random.choice([0.2, 1, 4], n)
    errors = plain_broken_line(x, prices, weights, 7, min_length)
    given = {"continuous": True, "min_length": min_length, "x": x, "weights": weights}
    fits = [segment(prices + 1e9 * (seed == 0), k, **given) for k in range(2, 8)]
    assert [fit.sse for fit in fits] == pytest.approx(errors[1:], rel=1e-7) and all(fit.is_exact for fit in fits)
    totals = np.array(errors) + (penalty := errors[3] / 2) * np.arange(1, 8)
    fit = segment(prices, penalty=penalty, **given)
    assert fit.sse + penalty * fit.k == pytest.approx(totals.min(), rel=1e-7)


def test_past_the_budget_the_bound_is_true_and_the_answer_repeats():
    prices = walk(3000)
    best, hasty = segment(prices, 12, continuous=True), segment(prices, 12, continuous=True, effort=0.004)
    assert best.is_exact and not hasty.is_exact and "lower_bound=" in repr(hasty)
    assert 0.9 * segment(prices, 12).sse < hasty.lower_bound < best.sse <= hasty.sse * (1 + 1e-12) < 1.01 * best.sse
    again = segment(prices, 12, continuous=True, effort=0.004)
    assert (again, again.lower_bound) == (hasty, hasty.lower_bound)
    assert not segment(prices, 12).joined().is_exact and best.joined() is best


@pytest.mark.parametrize("noise", [0, 0.3])
def test_k_is_chosen_for_lines_that_meet(noise):
    corners = [0, 130, 401, 555, 800, 999]
    prices = np.interp(np.arange(1000), corners, [0, 30, 5, 40, 38, 0]) + noise * np.diff(walk(1001))
    for asked in {}, {"max_gmse": 1.5 * noise**2 + 1e-12}, {"penalty": 10}:
        assert segment(prices, continuous=True, **asked).pivots == pytest.approx(corners[1:-1], abs=9 * noise)


def test_predict_evaluates_any_fit():
    prices, days = [0.0, 1, 2, 3, 9, 7, 5], pandas.date_range("2024-01-01", periods=7, tz="Asia/Tokyo")
    assert segment(prices, 2).predict([-1, 3.5, 4, 8]).tolist() == pytest.approx([-1, 3.5, 9, 1])
    assert segment(prices, 2, x=days).predict(days[1] + pandas.Timedelta("12h")) == pytest.approx(1.5)
    assert segment(prices, 2, x=2**62 + np.arange(7)).predict(2**62 + 5) == pytest.approx(7)
    line = segment(prices, 3, continuous=True, x=[0, 1, 3, 4, 8, 9, 11])
    assert line.predict([0, 1, 3, 4, 8, 9, 11]) == pytest.approx(line.fitted)
    engine = StreamingOMSLR(2, window=30)
    engine.extend(np.arange(100.0))
    assert engine.segmentation(1).predict(200) == pytest.approx(200)
    with pytest.raises(UsageError, match="over the index; give it a sequence of numbers"):
        segment(prices, 2).predict(days)


@given(awkward(16), st.integers(1, 3), st.integers(0, 99), st.booleans())
def test_weights_equal_brute_force_and_zero_keeps_its_place(prices, k, seed, continuous):
    weights = np.random.default_rng(seed).choice([0, 0.5, 2, 7], len(prices))
    rows = np.flatnonzero(weights)
    assume(2 * k <= len(rows))
    fit = segment(prices, k, weights=weights, continuous=continuous, min_length=2)

    def separate(cuts):
        return sum(error_with([], *(a[rows[i:j]] for a in (np.arange(99), prices, weights))) for i, j in pairwise(cuts))

    every = ([0, *c, len(rows)] for c in combinations(range(1, len(rows)), k - 1))
    least = min(separate(cuts) for cuts in every if np.diff(cuts).min() >= 2)
    least = by_brute_force(np.arange(len(prices)), prices, weights, k, 2) if continuous else least
    assert fit.sse == pytest.approx(least, rel=1e-7, abs=1e-9) and fit.gmse == pytest.approx(fit.sse / weights.sum())
    assert weights @ (prices - fit.fitted) ** 2 == pytest.approx(least, rel=1e-5, abs=1e-5)
    assert (fit.segments[0].start, fit.segments[-1].stop) == (0, len(prices))
    assert continuous or set(fit.pivots) <= set(rows)


def test_the_unit_of_weights_changes_no_pivot():
    prices, weights = walk(600), np.random.default_rng(0).random(600)
    for asked in {}, {"penalty": "auto"}, {"max_gmse": 4.0}:
        assert (
            segment(prices, weights=weights, **asked).pivots == segment(prices, weights=1e6 * weights, **asked).pivots
        )
    assert segment(prices, penalty=500, weights=np.full(600, 10)).pivots == segment(prices, penalty=50).pivots


@pytest.mark.parametrize("continuous", [False, True])
def test_spikes_get_no_segment_and_no_pull(continuous):
    clean, spikes = walk(500), [1, 40, 41, 200, 202, 498]
    prices, weights = clean.copy(), np.ones(500)
    prices[spikes], weights[spikes] = [1e15, 9e3, -9e3, 0, 0, 1e4], 0
    prices[300:303] += 500  # Three points are a move.
    clean[300:303] += 500
    fit, expected = (
        segment(prices, 5, ignore_spikes=True, continuous=continuous),
        segment(clean, 5, weights=weights, continuous=continuous),
    )
    assert (fit.spikes, fit.pivots, fit.sse) == (spikes, expected.pivots, pytest.approx(expected.sse))


def test_corners_steps_and_bounces_are_no_spikes():
    steps, flips = np.arange(3000), np.random.default_rng(0).random(3000) < 0.05
    for prices in abs(steps % 40 - 20) * 0.1, steps % 50, steps // 100, 1 + 1e-4 * flips, walk(3000):
        assert segment(prices, 2, ignore_spikes=True).spikes == []


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"weights": [1, -1, 1, 1]}, "weight 1 is -1"),
        ({"weights": [1, np.nan, 1, 1]}, "weight 1 must be finite"),
        ({"weights": [1, 1]}, "one weight for each"),
        ({"weights": [0, 0, 0, 1]}, "needs 2 points"),
        ({"effort": 2}, "add continuous"),
        ({"effort": 0, "continuous": True}, "effort must be"),
        ({"min_length": 1}, "min_length must be"),
    ],
)
def test_what_cannot_be_honoured_is_refused(arguments, said):
    with pytest.raises(UsageError, match=said):
        segment([1.0, 2, 4, 3], **arguments)


def test_the_command(tmp_path):
    prices, sizes = walk(2000), np.arange(2000) % 5
    pandas.DataFrame({"close": prices, "trust": sizes}).to_csv(path := tmp_path / "a.csv", index=False)
    record = cli("segment", path, "-k", 6, "--continuous", "--weights", "trust", "--json").records[0]
    fit = segment(prices, 6, continuous=True, weights=sizes)
    assert (record["pivots"], record["is_exact"], record["lower_bound"]) == (fit.pivots, True, pytest.approx(fit.sse))
    hasty = cli("segment", path, "-k", 12, "--continuous", "--effort", 0.005, "--plot", tmp_path / "a.png")
    assert "% above the least" in hasty.out
    assert "give --weights one of" in cli("segment", path, "--weights", "volume").err
    assert "not both" in cli("segment", path, "--continuous", "--joined").err


def test_steps_with_two_spikes():
    path = extra("backtests/steps_with_two_spikes.csv")
    record = cli("segment", path, "--ignore-spikes", "--json").records[0]
    assert (record["pivots"], [each["index"] for each in record["spikes"]]) == ([30, 39, 48], [8, 19])
    assert "Spikes left out: 525.8" in cli("segment", path, "--ignore-spikes").out


def pegged(points, spike=0.0):
    prices = 1 + 1e-4 * np.random.default_rng(0).integers(0, 2, points)
    prices[points // 3] += spike
    return prices


@pytest.mark.parametrize("spike", [0, 0.5, 1e6])
@pytest.mark.parametrize("min_length", [2, 5])
@pytest.mark.parametrize("has_x", [False, True])
def test_a_pegged_price_takes_work_in_step_with_its_length(spike, min_length, has_x, monkeypatch):
    relax, work = Solver._relax, []
    monkeypatch.setattr(Solver, "_relax", lambda *given: (result := relax(*given), work.append(result[1]))[0])
    totals = []
    for points in 8000, 64_000:
        x = np.arange(points) + np.arange(points) % 2 / 2 if has_x else None
        segment(pegged(points, spike), penalty="auto", min_length=min_length, x=x)
        totals.append(sum(work) - sum(totals))
    assert totals[1] < 20 * totals[0]


@pytest.mark.parametrize("penalty", [2e-8, 4e-8, 8e-8])
def test_tight_bounds_on_noise_change_no_answer(penalty):
    prices = pegged(6000) + 2e-5 * (np.arange(6000) // 1500 % 2)
    assert segment(prices, penalty=penalty).pivots == reference_penalised(prices, penalty, 2)


@pytest.mark.slow
@pytest.mark.parametrize("asked", [{"k": 10}, {"k": 40, "continuous": True, "effort": 1000}, {"k": 5, "x": True}])
@unix_only
def test_a_long_search_says_so_and_stops_at_ctrl_c(asked):
    script = f"""
import json, numpy as np, stream_omslr.engine.progress as progress
from stream_omslr import segment
asked, noise = json.loads({json.dumps(asked)!r}), np.random.default_rng(0).normal(size=400_000)
segment(noise[:6000], 2, continuous=True, effort=0.001)
progress.QUIET_SECONDS = 1.0
segment(noise, **asked | ({{"x": np.arange(len(noise)) ** 1.1}} if "x" in asked else {{}}))
"""
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any("Ctrl-C stops it" in line for line in process.stderr)
            time.sleep(0.3)
            process.send_signal(signal.SIGINT)
            assert process.wait(20) == -signal.SIGINT
        finally:
            process.kill()
