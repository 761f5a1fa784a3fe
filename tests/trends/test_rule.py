"""What a trader may hold the alerts to, in the prices on the chart."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from omslr_connectors import Tick, read_ticks
from omslr_connectors.times import format_time, parse_time

from stream_omslr import Monitor, Trend, TrendDetector
from stream_omslr.trends.kernels.swing import typical_move

from ..helpers import ROOT, extra, walk, waves

SIDES = {"up": 1, "down": -1}


def stretches(prices, events):
    """Each up or down trend's side, and the prices while it stood."""
    ends = [*(event.index for event in events[1:]), len(prices)]
    for event, end in zip(events, ends, strict=False):
        if side := SIDES.get(getattr(event, "direction", "")):
            yield side, prices[event.index : end]


@st.composite
def markets(draw):
    """Moves of size 1, with drifts slow and fast, gaps and bad prints. The first 1,000 points are a plain walk."""
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    drifts = draw(st.lists(st.sampled_from([0, 0.01, -0.01, 0.05, -0.05, 0.3, -0.3]), min_size=4, max_size=12))
    drift = np.concatenate([np.zeros(1000), np.repeat(drifts, 500)])
    moves = drift + random.normal(size=len(drift))
    moves[random.integers(1000, len(moves), 4)] += draw(st.sampled_from([0, 6, -15, 40]))
    prices = moves.cumsum()
    prices[random.integers(0, len(prices), 5)] += draw(st.sampled_from([0, 30, -1000]))
    return prices


@settings(max_examples=60)
@given(
    markets(),
    st.sampled_from([(0.5, 53.7), (2, 25.74), (10, 10.3)]),
    st.sampled_from([(10, 1000), (1, 30), (4, None)]),
)
def test_the_price_cannot_go_far_against_a_standing_trend(prices, rate_and_bound, shape):
    (rate, bound), (max_segments, window) = rate_and_bound, shape
    detector, last_three, best = TrendDetector(rate, max_segments=max_segments, window=window), [], -math.inf
    scan = detector._scanner.scan
    for at, price in enumerate(prices.tolist()):
        if detector.update(price):
            last_three, best = [], -math.inf
        if side := SIDES.get(getattr(detector.trend, "direction", "")):
            last_three = [*last_three[-2:], side * price]
            if len(last_three) == 3:
                best, single = max(best, min(last_three)), scan.noise.typical_square**0.5
                typical = typical_move.py_func(scan.swing, single)
                assert best - max(last_three) <= max(bound * typical, 4 * single)
                assert at < 1000 or typical < 1.3


@settings(max_examples=80)
@given(markets(), st.sampled_from([0.5, 2, 20]), st.sampled_from([8, 100, 1000]), st.booleans())
def test_every_event_agrees_with_the_prices(prices, rate, window, is_rounded):
    prices, standing = np.round(prices / 3) if is_rounded else prices, None
    for event in TrendDetector(rate, window=window).extend(prices, range(len(prices))):
        assert event.price == prices[event.index]
        if isinstance(event, Trend):
            assert (event.pivot_price, event.pivot_time) == (prices[event.pivot_index], event.pivot_index)
            side, move = SIDES.get(event.direction), event.price - event.pivot_price
            assert side * move > 0 < side * event.slope if side else abs(move) <= 3
            assert event.direction != getattr(standing, "direction", None) and math.isfinite(event.strength)
        else:
            assert SIDES[standing.direction] * (event.price - standing.pivot_price) < 0
        standing = event


@pytest.mark.parametrize("width", [1, 2])
def test_bad_prints_that_revert_raise_nothing_even_beside_an_alert(width):
    prices = walk(6000)
    events = TrendDetector().extend(prices)
    for event in events:
        for size in 500, -500:
            spoilt = prices[: event.index + 12].copy()
            spoilt[event.index : event.index + width] += size
            late = [e for e in TrendDetector().extend(spoilt) if e.index >= event.index]
            assert len(late) <= 1 and all(abs(getattr(e, "pivot_price", 1000) - 1000) < 300 for e in late)
            assert [getattr(e, "direction", None) for e in late] in ([], [getattr(event, "direction", None)])


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("noise", [lambda moves: moves.cumsum(), lambda moves: moves / 2**0.5, np.zeros_like])
def test_a_lasting_step_of_ten_moves_is_a_move(side, noise):
    seen = 0
    for seed in range(40):
        prices = 100 + noise(np.random.default_rng(seed).normal(size=510)) + side * 10 * (np.arange(510) >= 500)
        (detector := TrendDetector()).extend(prices)
        seen += detector.trend is not None and SIDES.get(detector.trend.direction) == side
    assert seen >= 37


def test_a_fall_made_of_overnight_gaps():
    prices = 100 + 0.02 * walk(3900) - np.arange(3900) // 390
    events = [event for event in TrendDetector().extend(prices) if event.index >= 390]
    assert all(prices[event.index] < prices[0] for event in events)
    for morning in range(390, 3900, 390):
        (detector := TrendDetector()).extend(prices[: morning + 3])
        assert detector.trend.direction == "down"


def test_each_event_says_why():
    noise = np.random.default_rng(0).normal(0, 0.1, 1200)
    prices = noise + 0.05 * np.minimum(np.arange(1200), 400) - 5 * (np.arange(1200) >= 900)
    events = TrendDetector().extend(prices)
    assert [(e.direction, e.reason) for e in events[:3]] == [("up", "slope"), ("flat", "level"), ("down", "gap")]
    assert (events[2].index, events[2].pivot_index) == (902, 899)
    assert {event.reason for event in TrendDetector().extend(walk(100_000))} >= {"slope", "reversal", "pivot"}


def test_a_reversal_begins_at_the_extreme_even_once_that_has_left_the_window():
    prices, last = walk(50_000), 0
    for event in TrendDetector(window=30, max_segments=1).extend(prices):
        if event.reason == "reversal" and isinstance(last, Trend):
            since = SIDES[event.direction] * prices[last.index : event.index]
            assert event.pivot_index == last.index + since.argmin()
        last = event


def test_after_a_double_top_the_fall_begins_at_the_second():
    ticks = [tick for tick in read_ticks(ROOT / "replay_data/wti.csv") if tick.time >= parse_time("2006-01-01")]
    fall = next(event for event in Monitor().run(ticks) if event.time > parse_time("2014-07-01"))
    assert (fall.direction, fall.reason, format_time(fall.pivot_time)[:7]) == ("down", "reversal", "2014-06")


def test_no_large_stock_falls_by_half_under_an_up_trend():
    ticks = list(read_ticks(extra("long/nasdaq_9_symbols_daily.csv")))
    events = list(Monitor().run(ticks))
    for symbol in "META", "AMZN", "GOOGL":
        prices = np.array([tick.price for tick in ticks if tick.symbol == symbol])
        ups = [run for side, run in stretches(prices, [e for e in events if e.symbol == symbol]) if side == 1]
        assert max((1 - run / np.maximum.accumulate(run)).max() for run in ups) < 0.4


def test_a_rate_in_time_is_a_rate_in_bars():
    ticks = [Tick("A", price, at * 3600 * 10**9) for at, price in enumerate(waves(3000) + walk(3000))]
    assert list(Monitor("1/week", every="1h").run(ticks)) == list(Monitor(1000 / 168, every="1h").run(ticks)) != []
