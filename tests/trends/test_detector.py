import dataclasses
import pickle
from itertools import count

import numpy as np
import pandas
import pytest

from benchmarks.alerts import driftless_moves
from stream_omslr import Retraction, Trend, TrendDetector, UsageError

from ..helpers import walk, waves
from ..interrupts import interrupted_at


def events_of(prices, *arguments, **options):
    detector = TrendDetector(*arguments, **options)
    return [event for price in prices for event in detector.update(price)]


def noisy(line, seed, noise=0.5):
    return 100 + line + np.random.default_rng(seed).normal(0, noise, len(line))


def outline(events):
    return [(event.id, getattr(event, "pivot_index", None)) for event in events]


def test_a_prefix_gives_a_prefix_of_the_events():
    prices = walk(4000)
    whole = events_of(prices, 10)
    assert len(whole) > 20
    for length in 1, 500, 1001, 2777:
        assert events_of(prices[:length], 10) == [event for event in whole if event.index < length]


@pytest.mark.parametrize("factor", [1e-8, 0.37, 1000, 1e9])
@pytest.mark.parametrize(
    "prices", [walk(6000), np.round(walk(6000, 1) / 4), waves(3000)], ids=["walk", "ticks", "waves"]
)
def test_scaling_changes_no_event(prices, factor):
    assert outline(events_of(prices * factor, 5)) == outline(events_of(prices, 5)) != []


@pytest.mark.parametrize(("rate", "window"), [(0.5, 1000), (2, 1000), (10, 1000), (2, 200), (2, None)])
def test_a_noisy_line_gives_one_alert_across_window_steps(rate, window):
    for seed in range(20):
        events = events_of(noisy(0.05 * np.arange(3000), seed), rate, window=window)
        assert [event.direction for event in events] == ["up"]


def test_a_constant_gives_none():
    assert events_of([5.0] * 3000) == []


def test_a_v_gives_one_prompt_alert_at_its_turn():
    runs = [events_of(noisy(0.05 * np.abs(np.arange(800) - 400), seed)) for seed in range(40)]
    assert all([event.direction for event in events] == ["down", "up"] for events in runs)
    assert np.median([events[1].index - 400 for events in runs]) <= 40
    assert np.median([abs(events[1].pivot_index - 400) for events in runs]) <= 8
    assert np.median([events[1].slope for events in runs]) == pytest.approx(0.05, rel=0.3)


@pytest.mark.parametrize("size", [-1e6, -100, -4, 3, 10, 1e12])
@pytest.mark.parametrize("place", [0, 3, 300, 874, 1000])
def test_a_single_bad_print_raises_no_alert(size, place):
    for prices in np.full(1300, 100.0), noisy(np.zeros(1300), 1), noisy(0.05 * np.arange(1300), 2):
        expected = [event.direction for event in events_of(prices)]
        prices[place] += size
        assert [event.direction for event in events_of(prices)] == expected


def test_a_crash_is_alerted_within_a_few_points():
    steps = np.arange(700)
    prices = walk(700) + 0.3 * steps - 30 * np.clip(steps - 600, 0, 20)
    assert next(event.index for event in events_of(prices) if event.index > 600 and event.slope < 0) <= 608


def test_a_rise_that_levels_off_turns_flat():
    up, flat = events_of(noisy(0.1 * np.minimum(np.arange(800), 400), 0))
    assert (up.direction, flat.direction) == ("up", "flat")
    assert abs(flat.pivot_index - 400) < 20


def test_a_retraction_follows_its_trend_once_the_move_is_gone():
    events = events_of(walk(50_000))
    pairs = [(events[at - 1], event) for at, event in enumerate(events) if isinstance(event, Retraction)]
    assert len(pairs) > 3 and len({event.id for event in events}) == len(events)
    for trend, retraction in pairs:
        assert retraction.retracts == trend.id
        assert (retraction.price - trend.pivot_price) * trend.slope < 0


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.5, 2, 10])
def test_the_false_alarm_rate_is_as_set(rate):
    for name, moves in list(driftless_moves(100_000))[:4]:
        events = events_of(moves.cumsum().tolist(), rate)
        alarms = sum(isinstance(event, Trend) and event.direction != "flat" for event in events)
        assert rate / 2 <= alarms / 100 <= 2 * rate, name


def test_times_pass_through_and_events_are_immutable():
    detector = TrendDetector()
    event = [event for at, price in enumerate(waves(2000)) for event in detector.update(price, time=f"t{at}")][-1]
    assert (event.time, event.pivot_time) == (f"t{event.index}", f"t{event.pivot_index}")
    with pytest.raises(dataclasses.FrozenInstanceError):
        event.index = 0


def test_a_bad_price_or_a_copy_changes_no_later_event():
    prices, detector, events = walk(3000), TrendDetector(10), []
    for at, price in enumerate(prices):
        if at % 89 == 0:
            with pytest.raises(ValueError, match="finite"):
                detector.update(float("nan"))
            detector = pickle.loads(pickle.dumps(detector))
        events += detector.update(price)
    assert events == events_of(prices, 10)


@pytest.mark.parametrize("rate", [0, -1, float("nan"), "2", 1000])
def test_a_bad_rate_is_refused(rate):
    with pytest.raises(ValueError, match="false_alarms"):
        TrendDetector(rate)


@pytest.mark.parametrize("window", [None, 50, 1000, 2500])
@pytest.mark.parametrize("kind", [list, np.array, pandas.Index, pandas.Series, iter])
def test_extend_gives_the_events_of_update(window, kind):
    prices, times = walk(9000), list(pandas.date_range("2024", periods=9000, freq="min", tz="Asia/Tokyo"))
    one, many = TrendDetector(10, window=window), TrendDetector(10, window=window)
    expected = [event for price, time in zip(prices, times, strict=True) for event in one.update(price, time)]
    events = many.extend(prices[:777], kind(times[:777])) + many.update(prices[777], times[777])
    events += many.extend([]) + many.extend(prices[778:], kind(times[778:]))
    assert (events, many.times, many.trend) == (expected, one.times, one.trend) and expected


@pytest.mark.parametrize(("prices", "times"), [([1.0, np.nan], None), ([1.0, 2.0], [1]), ([1.0], "t"), ([1.0], 5)])
def test_a_bad_extend_adds_nothing(prices, times):
    detector = TrendDetector()
    with pytest.raises(UsageError):
        detector.extend(prices, times)
    assert len(detector.engine) == 0


def test_an_update_interrupted_anywhere_is_all_or_nothing():
    prices, detector, unbroken = walk(1200).tolist(), TrendDetector(20, window=150), TrendDetector(20, window=150)
    for at, price in enumerate(prices):
        # Each event is cut at another moment, and is then known by `trend` alone.
        for moment in count(at % 40 if unbroken.update(price, f"t{at}") else 0):
            interrupted_at(moment, lambda price=price, at=at: detector.update(price, f"t{at}"))
            if detector.engine.start + len(detector.engine) > at:
                break
        assert (detector.trend, detector.times) == (unbroken.trend, unbroken.times)


def test_an_extend_interrupted_anywhere_is_all_or_nothing():
    prices, times = waves(900), [f"t{at}" for at in range(900)]
    expected = TrendDetector(window=200).extend(prices, times)
    for moment in count(0, 3):
        detector = TrendDetector(window=200)
        events = detector.extend(prices[:200], times[:200])
        if not interrupted_at(moment, lambda detector=detector: detector.extend(prices[200:700], times[200:700])):
            break
        taken = detector.engine.start + len(detector.engine)
        events += detector.extend(prices[taken:], times[taken:])
        assert taken in (200, 700) and events == [e for e in expected if not 200 <= e.index < taken]
    assert moment > 100


def test_its_engine_is_for_reading():
    with pytest.raises(UsageError, match="detector's update"):
        TrendDetector().engine.append(1.0)
