import pickle
from itertools import combinations, pairwise, product

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from stream_omslr import FinalSegments, UsageError, segment
from stream_omslr.engine.reference import exact_segments, reference_penalised

from ..helpers import exact_cost, exact_sse, walk
from .series import awkward


def pivots_of(parts):
    return [part.start for part in parts[1:]]


@pytest.mark.parametrize("min_length", [2, 3])
def test_the_twin_equals_brute_force_with_the_tie_rule(min_length):
    for prices in product(range(3), repeat=6):
        cuts = ([0, *pivots, 6] for k in range(3) for pivots in combinations(range(1, 6), k))
        allowed = (cut for cut in cuts if min(np.diff(cut)) >= min_length)
        _, backwards = min((sum(2 * exact_cost(prices[a:b]) + 1 for a, b in pairwise(c)), c[::-1]) for c in allowed)
        assert reference_penalised(np.array(prices, float), 0.5, min_length) == backwards[-2:0:-1]


@settings(max_examples=400)
@given(awkward(300), st.sampled_from([0.25, 2.0, 50.0]), st.sampled_from([2, 3, 7]), st.data())
def test_stream_and_solver_equal_the_twin(prices, penalty, min_length, data):
    assume(len(prices) >= min_length)
    stream, cut = FinalSegments(penalty, min_length), data.draw(st.integers(0, len(prices)))
    final = [part for price in prices[:cut] for part in stream.append(price)]
    stream = pickle.loads(pickle.dumps(stream))
    final += stream.extend(prices[cut:])
    assert final == FinalSegments(penalty, min_length).extend(prices)
    expected = reference_penalised(prices, penalty, min_length)
    least = exact_sse(prices, expected) + penalty * len(expected)
    for parts in final + stream.pending(), segment(prices, penalty=penalty, min_length=min_length).segments:
        pivots = pivots_of(parts)
        assert pivots == expected or (
            least > 1e5 and exact_sse(prices, pivots) + penalty * len(pivots) <= least * (1 + 1e-9)
        )
        for part, exact in zip(parts, exact_segments(prices, pivots), strict=True):
            assert (part.slope, part.intercept, part.sse) == pytest.approx(
                (exact.slope, exact.intercept, exact.sse), rel=1e-12, abs=1e-8
            )


@pytest.mark.parametrize("min_length", [2, 5])
def test_no_later_point_changes_a_final_segment(min_length):
    prices, stream, final = walk(400), FinalSegments(5.0, min_length), []
    for count, price in enumerate(prices, 1):
        if parts := stream.append(price):
            final += parts
            for future in [], [price + 1e4], np.full(30, price), price - 3 * np.arange(30):
                pivots = reference_penalised(np.append(prices[:count], future), 5.0, min_length)
                assert pivots[: len(final)] == [part.stop for part in final]
    assert len(final) > 15 and len(stream.pending()) < 6


def test_memory_does_not_grow_with_the_stream():
    stream = FinalSegments(250.0)
    assert len(stream.extend(walk(200_000))) == pytest.approx(2000, rel=0.15)
    assert len(stream) < 1000 and len(pickle.dumps(stream)) < 40_000


@pytest.mark.parametrize("penalty", [1.0, "auto"])
def test_a_series_that_never_settles_is_cut_at_the_limit(penalty):
    stream = FinalSegments(penalty, max_pending=500)
    parts = stream.extend(np.arange(1200) * 0.1)
    assert ([(part.start, part.stop) for part in parts], stream.forced) == ([(0, 500), (500, 1000)], 2)
    assert stream.extend(walk(2000))[0].start == 1000


def test_auto_follows_the_noise_and_not_the_units_or_a_bad_print():
    prices = walk(20_000)
    fit, stream = segment(prices, penalty="auto"), FinalSegments("auto")
    assert fit.k == pytest.approx(200, rel=0.2) and segment(prices / 1024, penalty="auto").pivots == fit.pivots
    assert segment(prices + 1e9 * (np.arange(20_000) == 77), penalty="auto", min_length=5).k == pytest.approx(
        fit.k, rel=0.05
    )
    assert stream.extend(prices[:199]) == [] and stream.penalty is None
    assert stream.extend(prices[199:]) == FinalSegments(stream.penalty).extend(prices)
    assert segment([3.0] * 50, penalty="auto").k == 1


def test_a_bad_price_adds_nothing():
    stream = FinalSegments(1.0)
    for bad in lambda: stream.append(float("nan")), lambda: stream.extend([1.0, None]):
        with pytest.raises(UsageError):
            bad()
    assert len(stream) == 0
