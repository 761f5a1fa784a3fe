import copy
import json
import pickle
from functools import cache
from itertools import combinations, pairwise, product

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_omslr import StreamingOMSLR, batch_omslr, segment
from stream_omslr.engine import checks
from stream_omslr.engine.reference import ReferenceTable

from ..helpers import exact_cost, exact_sse, extra, walk


def streamed(prices, *arguments, **options):
    engine = StreamingOMSLR(*arguments, **options)
    for price in prices:
        engine.append(price)
    return engine


def test_known_answers():
    answers = json.loads(extra("paper/answers.json").read_text())
    assert len(answers) == 17
    for answer, method in product(answers, (segment, batch_omslr)):
        prices = pandas.read_csv(extra("paper") / answer["file"])[answer["column"]]
        fit = method(prices, answer["k"], min_length=answer["min_length"])
        assert (fit.pivots, fit.sse) == (answer["pivots"], pytest.approx(answer["sse"], rel=1e-10))


@pytest.mark.parametrize("min_length", [2, 3])
def test_brute_force_on_every_short_series_and_the_tie_rule(min_length):
    cost = cache(exact_cost)
    for n in range(min_length, 8):
        for prices in product(range(3), repeat=n):
            engine = streamed(prices, 3, min_length)
            for k in range(1, n // min_length + 1):
                cuts = ([0, *pivots, n] for pivots in combinations(range(1, n), k - 1))
                allowed = [cut for cut in cuts if min(np.diff(cut)) >= min_length]
                sse, backwards = min((sum(cost(prices[a:b]) for a, b in pairwise(cut)), cut[::-1]) for cut in allowed)
                for fit in engine.segmentation(k), batch_omslr(prices, k, min_length):
                    assert fit.pivots == backwards[-2:0:-1]
                    assert fit.sse == pytest.approx(float(sse), rel=1e-12, abs=0)


runs = st.lists(st.tuples(st.integers(-3, 3), st.integers(-1, 1), st.integers(1, 25)), min_size=1, max_size=30)
tied_series = runs.map(lambda parts: [level + slope * at for level, slope, length in parts for at in range(length)])
any_series = st.lists(st.integers(-(10**8), 10**8).map(lambda cents: cents / 100), min_size=1, max_size=200)


@given(tied_series | any_series, st.sampled_from([1, 2, 5, 17, 18, 40]), st.integers(2, 9), st.data())
def test_stream_equals_batch_however_it_is_fed(prices, max_segments, min_length, data):
    window = data.draw(st.none() | st.integers(min_length, 150))
    one_by_one = streamed(prices, max_segments, min_length, window)
    in_parts, cut = StreamingOMSLR(max_segments, min_length, window), data.draw(st.integers(0, len(prices)))
    in_parts.extend(prices[:cut])
    in_parts = pickle.loads(pickle.dumps(in_parts))
    in_parts.extend(prices[cut:])
    assert (in_parts.start, in_parts.sse_curve().tolist()) == (one_by_one.start, one_by_one.sse_curve().tolist())
    held = np.array(prices[one_by_one.start :], float)
    batch = ReferenceTable(held, max_segments, min_length)
    batch.solve(len(held))
    assert len(one_by_one.sse_curve()) == min(max_segments, len(held) // min_length)
    for k in range(1, len(one_by_one.sse_curve()) + 1):
        fit = one_by_one.segmentation(k)
        assert fit == in_parts.segmentation(k)
        assert fit.sse == pytest.approx(batch.rho2[k, -1], rel=1e-9, abs=1e-16)
        assert exact_sse(held, [pivot - one_by_one.start for pivot in fit.pivots]) == pytest.approx(
            fit.sse, 1e-9, 1e-16
        )


def hard_series(name, n):
    noise, moves, steps = np.random.default_rng(1).normal(size=n), walk(n) - 1000, np.arange(n)
    return {
        "tiny": 1e-8 + 1e-12 * moves,
        "huge": 1e9 + 1e-3 * moves,
        "bad first tick": np.where(steps == 0, 1e12, 100 + 0.01 * moves),
        "zero first tick": np.where(steps == 0, 0, 1e9 + 0.01 * moves),
        "level jump": 0.01 * moves + np.where(steps < n // 2, 100, 1e6),
        "level fall": 0.01 * moves + np.where(steps < n // 2, 1e6, 100),
        "spike": np.where(steps == n // 3, 1e18, 100 + 0.01 * moves),
        "steep line": 1e6 * steps + 1e-3 * noise,
        "negative": -37 + moves,
        "white noise": noise,
        "alternating": steps % 2.0,
    }[name]


HARD = ["tiny", "huge", "bad first tick", "zero first tick", "level jump", "level fall", "spike", "steep line"]
HARD += ["negative", "white noise", "alternating"]


@pytest.mark.parametrize("name", HARD)
def test_precision_against_exact_fractions(name):
    prices = hard_series(name, 48).tolist()
    costs = {(a, b): exact_cost(prices[a:b]) for a in range(48) for b in range(a + 2, 49)}
    best, engine = {0: 0}, streamed(prices, 6)
    for k in range(1, 7):
        best = {b: min(best[a] + costs[a, b] for a in best if a <= b - 2) for b in range(2 * k, 49)}
        for fit in engine.segmentation(k), batch_omslr(prices, k):
            for error in fit.sse, exact_sse(prices, fit.pivots), sum(part.sse for part in fit.segments):
                assert float(error) == pytest.approx(float(best[48]), rel=1e-7, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD)
def test_pruning_loses_nothing_at_any_tick_of_a_long_series(name):
    prices = hard_series(name, 5000)
    prices = prices[:600] if name == "steep line" else prices  # Past that its noise is under 1e-12 of its range.
    batch, engine = ReferenceTable(prices, 10, 2), StreamingOMSLR()
    batch.solve(len(prices))
    for count, price in enumerate(prices, 1):
        engine.append(price)
        if count >= 40:
            np.testing.assert_allclose(engine.sse_curve(), batch.rho2[1:, count], rtol=1e-7)


@pytest.mark.parametrize("prices", [[7.3] * 900, 1e9 + 3 * np.arange(900), np.linspace(100, -100.7, 900)])
def test_a_perfect_line_has_no_error(prices):
    assert streamed(prices, 5).sse_curve().tolist() == [0.0] * 5
    assert batch_omslr(prices, 3).sse == 0.0
    assert segment(prices, max_gmse=0).k == 1


def test_lines_are_the_least_squares_lines():
    prices = walk(700)
    fit = streamed(prices, 4, window=300).segmentation(4)
    for part in fit.segments:
        line = np.polyfit(np.arange(part.stop - part.start), prices[part.start : part.stop], 1)
        assert (part.slope, part.intercept) == pytest.approx(tuple(line))
    assert np.mean((fit.fitted - prices[fit.segments[0].start :]) ** 2) == pytest.approx(fit.gmse)


@pytest.mark.parametrize("window", [2, 3, 7, 10, 64, 301])
def test_the_window_keeps_its_bounds(window):
    engine = StreamingOMSLR(4, window=window)
    for count, price in enumerate(walk(1500), 1):
        engine.append(price)
        assert min(count, window / 3) <= len(engine) <= window
        assert engine.start + len(engine) == count


def test_no_tick_pays_for_a_whole_rebuild():
    engine, most = StreamingOMSLR(window=1000), 0
    cursor = engine._held.cursor
    for price in walk(4000):
        before = cursor.built if cursor.dropped else 0
        start = engine.start
        engine.append(price)
        if cursor.dropped or engine.start != start:
            most = max(most, 1 + cursor.built - before)
    assert engine.start > 2000 and 1 < most <= 50


@pytest.mark.parametrize("bad", [float("nan"), float("inf"), "1.5", None, True, 1j, 1e200, 10**400, [1.0]])
def test_a_bad_price_changes_nothing(bad):
    engine = streamed(walk(30))
    before = copy.deepcopy(engine)
    for attempt in (
        lambda: engine.append(bad),
        lambda: engine.extend([1.0, bad, 2.0]),
        lambda: batch_omslr([1, 2, bad], 1),
    ):
        with pytest.raises(ValueError, match="price"):
            attempt()
    assert engine.segmentation(3) == before.segmentation(3)


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: segment([1, 2, 3], 2), "needs 4 points"),
        (lambda: segment([], 1), "add points"),
        (lambda: segment([1, 2, 3], 1, max_gmse=1), "either k or max_gmse"),
        (lambda: segment([1, 2, 3], 1.5), "whole number"),
        (lambda: segment([1, 2, 3], max_gmse=float("nan")), "max_gmse must"),
        (lambda: segment(np.ones((4, 2)), 1), "one dimension"),
        (lambda: segment("1234", 1), "sequence of numbers"),
        (lambda: streamed(walk(50), 2).segmentation(3), "raise max_segments"),
        (lambda: streamed(walk(50), 2).segmentation(max_gmse=1e-9), "raise max_gmse or max_segments"),
        (lambda: StreamingOMSLR(min_length=1), "min_length"),
        (lambda: StreamingOMSLR(10_000, window=10**7), "size limit"),
        (lambda: segment(walk(10**6), 5000), "size limit"),
    ],
)
def test_errors_name_their_cause(attempt, cause):
    with pytest.raises(ValueError, match=cause):
        attempt()


def test_a_full_table_refuses_and_stays_whole(monkeypatch):
    monkeypatch.setattr(checks, "MAX_TABLE_BYTES", 40_000)
    engine = StreamingOMSLR()
    with pytest.raises(ValueError, match="size limit"):
        for price in walk(1000):
            engine.append(price)
    assert engine.segmentation(5).pivots == batch_omslr(walk(1000)[: len(engine)], 5).pivots


def test_a_bound_gives_the_least_k_even_past_the_first_table():
    prices = walk(600)
    curve = streamed(prices, 60).sse_curve() / 600
    assert segment(prices, max_gmse=(curve[48] + curve[49]) / 2).k == 50


def test_a_series_keeps_its_dates_in_the_frame_and_the_plot(tmp_path):
    series = pandas.Series([1, 2, 3, 9, 7, 5], pandas.date_range("2024-01-01", periods=6))
    fit = segment(series, 2)
    assert fit.to_frame()[["slope", "start_time"]].values.tolist() == [[1, series.index[0]], [-2, series.index[3]]]
    assert len(fit.plot(tmp_path / "fit.svg").lines) == 4
    assert (tmp_path / "fit.svg").read_text().startswith("<?xml")


@pytest.mark.parametrize(("turn", "start"), [(130, 130), (170, 170), (90, 150), (215, 150)])
def test_the_window_is_cut_at_a_pivot_in_its_middle_third_or_else_in_the_middle(turn, start):
    prices = np.where(np.arange(301) < turn, np.arange(301), 1000 - 3 * np.arange(301))
    assert streamed(prices, 2, window=300).start == start
