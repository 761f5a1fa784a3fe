"""Eight ticks at a time give the table of single ticks, bit for bit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_omslr import StreamingOMSLR, TrendDetector, backtest
from stream_omslr.engine.window import kernels

from ..helpers import walk, waves
from .series import awkward


def table_of(engine):
    window = engine._held
    arrays = window.table.arrays
    return [column[: window.cursor.count + 1].tobytes() for column in (arrays.best, arrays.last_start)]


def one_by_one(prices, *shape):
    engine = StreamingOMSLR(*shape)
    for price in prices.tolist():
        engine.append(price)
    return engine


@given(awkward(900), st.sampled_from([2, 5, 10, 17, 18, 40]), st.sampled_from([2, 2, 3, 7, 20]), st.data())
def test_any_cut_into_batches(prices, max_segments, min_length, data):
    shape = max_segments, min_length, data.draw(st.none() | st.integers(min_length, 600))
    engine = StreamingOMSLR(*shape)
    for part in np.split(prices, sorted(data.draw(st.lists(st.integers(0, len(prices)), max_size=4)))):
        engine.extend(part)
    assert table_of(engine) == table_of(one_by_one(prices, *shape))


@pytest.mark.parametrize("spike", 10.0 ** np.arange(3, 7.1, 0.5))
def test_totals_that_nearly_tie(spike):
    """Beside a spike's error, the others differ by about as much as counts as a tie."""
    prices = np.round(walk(1200, seed=int(np.log(spike))))
    prices[[5, 40, 90]] += spike
    engine = StreamingOMSLR(4)
    engine.extend(prices)
    assert table_of(engine) == table_of(one_by_one(prices, 4))


@pytest.mark.parametrize("max_segments", [10, 40])
def test_white_noise_and_whole_numbers(max_segments):
    for prices in np.random.default_rng(0).normal(size=5000), np.round(walk(3000) / 3):
        engine = StreamingOMSLR(max_segments)
        engine.extend(prices)
        assert table_of(engine) == table_of(one_by_one(prices, max_segments))


@pytest.mark.parametrize("seed", range(10))
def test_prices_that_were_expected_and_did_not_come_leave_no_trace(seed):
    prices = walk(700, seed)
    engine = one_by_one(prices[:500], 10)
    window = engine._held
    window.reserve(100)
    window.table.prices[500:532] = [prices[500], *prices[501:532] + 30]
    kernels.solve_ahead(window.address, 32)
    assert window.cursor.ahead == 32
    for price in prices[500:].tolist():
        engine.append(price)
    assert table_of(engine) == table_of(one_by_one(prices, 10))


def test_a_strategy_sees_only_the_points_so_far():
    prices = waves(700)
    twin = TrendDetector(window=200)
    seen_ahead = []

    def strategy(market):
        detector = market.timeframes["tick"]
        seen_ahead.append(detector._scanner.window.cursor.ahead)
        assert [event.index for event in twin.update(market.price)] == [event.index for event in market.events]
        if market.index > 10:
            assert market.segmentation(3) == twin.segmentation(3)
        if market.index % 50 == 49:
            assert len(detector.peek(market.price + 9)) == len(twin.peek(market.price + 9))

    backtest(prices, strategy, window=200)
    assert len(seen_ahead) == 700 and np.count_nonzero(seen_ahead) > 500
