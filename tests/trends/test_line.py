import pickle

import numpy as np
import pandas as pd
import pytest

from stream_omslr import Monitor, Tick, TrendDetector, UsageError, backtest, features, scan, segment
from stream_omslr.monitor.pipeline import Pipeline
from stream_omslr.research.harness.tables import PipelineCheck
from stream_omslr.settings import Settings
from stream_omslr.trends.line import COLUMNS, LEASE, MIN_LENGTH, LineFitter

from ..helpers import EPOCH, SECOND, events_of, live, walk, waves

STEPS, NOISE = np.arange(3000.0), np.random.default_rng(0).normal(size=3000)
SERIES = {
    "a walk": walk(3000),
    "near 1e9": 1e9 + walk(3000),
    "fat tails": np.random.default_rng(1).standard_t(1.5, 3000).cumsum(),
    "noise": NOISE,
    "steep": 1e4 * STEPS + NOISE,
    "constant": np.full(3000, 0.1),
    "straight": np.cumsum(np.full(3000, 0.1)),
    "a zigzag": np.abs(STEPS % 200 - 100),
    "pegged": 1 + 1e-4 * (NOISE > 1.5),
    "a huge excursion": walk(3000) + 1e12 * (np.abs(STEPS - 1000) < 2),
}


def lines_of(prices, span=50, **options):
    return features(prices, span=span, keep_zeros=True, **options).filter(like="line_")


def bends_of(prices, span=50):
    return [event for event in TrendDetector(span=span).extend(prices) if event.event == "bend"]


def test_it_is_the_last_segment_of_the_cheapest_cut():
    """By the plain recurrence over all starts, on a series too short for a lease to end."""
    fitter = LineFitter(span := 40)
    log, prices = fitter.start_log(), walk(LEASE * span, seed=3)
    starts, _, values, slopes, spreads, _ = fitter.trace(prices)
    costs = {0: 0.0}
    for stop in range(MIN_LENGTH, len(prices) + 1):
        fits = {
            at: np.polyfit(np.arange(at - stop, 0) + 1, prices[at:stop], 1, full=True) for at in costs if at <= stop - 3
        }
        best = min(fits, key=lambda at: costs[at] + fits[at][1][0])
        (slope, value), (error,), *_ = fits[best]
        costs[stop] = costs[best] + error + log[stop - 1, 1]
        if stop >= 12:
            ours = starts[stop - 1], values[stop - 1], slopes[stop - 1], spreads[stop - 1]
            assert ours == pytest.approx((best, value, slope, (error / (stop - best)) ** 0.5), rel=1e-9)
    assert len(set(starts[11:])) > 3


@pytest.mark.slow
@pytest.mark.parametrize("span", [5, 50])
@pytest.mark.parametrize("prices", SERIES.values(), ids=SERIES)
def test_the_twin_agrees_from_the_start_and_from_a_saved_state(prices, span):
    ticks, before = [Tick("A", price) for price in prices.tolist()], None
    for part in ticks[:7], ticks[7:1001], ticks[1001:]:
        pipeline = Pipeline(Settings(max_segments=1, span=span))
        if before:
            pipeline.symbols.open("A").load(before.saved())
        check = PipelineCheck(pipeline)
        pipeline.offer(live(part))
        assert check.take_found() + check.finish("A") == []
        before = pipeline.symbols["A"]
    assert check.counts()["checks"] > 2 * 1990


@pytest.mark.parametrize(("column", "change"), [("total", -200.0), ("above_slope", 1e-3), ("error", 0.1)])
def test_the_twin_notices_a_wrong_line(column, change):
    check = PipelineCheck(pipeline := Pipeline(Settings(span=50)))
    pipeline.offer(live([Tick("A", price) for price in walk(500)]))
    fitter = pipeline.symbols["A"].scanner.fitter
    getattr(fitter.starts, column)[fitter.state.leader + 5 * (column == "total")] += change
    pipeline.offer(live([Tick("A", price) for price in walk(600)[500:]]))
    assert ["line_start" in found["stream"] for found in check.take_found() + check.finish("A")] == [True]


def test_every_way_in_gives_the_same_line():
    prices, detector, monitor, seen = walk(700), TrendDetector(span=20), Monitor(span=20, window=50), []
    lines = [(detector.update(price), detector.line)[1] for price in prices]
    assert lines[10] is None and TrendDetector().line is None
    assert [(monitor.update(Tick("A", price)), monitor.line("A"))[1] for price in prices] == lines
    backtest(prices, lambda market: seen.append(market.line), span=20)
    assert seen == lines and scan(prices, span=20)["line_slope"].item() == lines[-1].slope
    assert lines_of(prices, 20).values[11:].tolist() == [
        [getattr(line, name) for name in COLUMNS] for line in lines[11:]
    ]
    both = lines_of(prices, [20, 100])
    assert both.filter(like="_20").values[11:].tolist() == lines_of(prices, 20).values[11:].tolist()
    assert both.shape[1] == 12 and list(features(prices)) == ["trend", "age", "pivot_index", "slope", "strength"]


def test_rows_with_no_price_repeat_the_line_and_starts_are_row_numbers():
    holed = pd.Series(np.repeat(walk(300), 2)).mask(np.arange(600) % 2 == 0)
    with pytest.warns(UserWarning, match="missing"):
        lines = lines_of(holed)
    expected = lines_of(walk(300)).eval("line_start = 2 * line_start + 1").values
    assert np.array_equal(lines.values[1::2], expected, equal_nan=True)
    assert np.array_equal(lines.values[2::2], expected[:-1], equal_nan=True) and lines.iloc[0].isna().all()


@pytest.mark.parametrize(("scale", "shift"), [(1e-8, 0), (1e6, 0), (1, 1e9), (-1, 0)])
def test_it_needs_no_tuning_to_a_unit(scale, shift):
    assert lines_of(scale * walk(3000) + shift)["line_start"].equals(lines_of(walk(3000))["line_start"])


def test_it_forgets_where_the_history_began():
    whole, late = lines_of(walk(6000))["line_start"][4000:], lines_of(walk(6000)[3000:])["line_start"][1000:]
    assert np.mean(whole.values == late.values + 3000) > 0.99


@pytest.mark.parametrize("at", [0, 5, 400])
@pytest.mark.parametrize("spikes", [[500], [1e9, 1e9], [-60, 300]])
@pytest.mark.parametrize("noise", [0, 1])
def test_bad_prints_neither_move_its_start_nor_tilt_it(at, spikes, noise):
    spiked = (clean := 0.1 * STEPS[:600] + noise * NOISE[:600]).copy()
    spiked[at : at + len(spikes)] += spikes
    ours, theirs = lines_of(spiked)[60:], lines_of(clean)[60:]
    assert ours["line_start"].equals(theirs["line_start"]) and not bends_of(spiked)
    assert ours["line_slope"].values == pytest.approx(theirs["line_slope"].values, abs=0.004)


@pytest.mark.parametrize("name", ["noise", "steep", "constant", "straight"])
def test_a_straight_line_never_bends_and_keeps_its_size(name):
    (detector := TrendDetector(span=25, window=100)).extend(SERIES[name][:1000])
    detector.extend(SERIES[name][1000:])
    assert not bends_of(SERIES[name], 25) and detector.line.start == 0 and len(pickle.dumps(detector)) < 16_000


@pytest.mark.parametrize("seen", [lambda level: level, lambda level: level + 0.02 * NOISE[:600]])
def test_a_tank_that_drains_faster_bends_once_and_soon(seen):
    (bend,) = bends_of(seen(100 - 0.01 * STEPS[:600] - 0.1 * np.maximum(STEPS[:600] - 300, 0)))
    assert abs(bend.pivot_index - 300) <= 1 and bend.index <= 305
    assert (bend.previous_slope, bend.slope) == pytest.approx((-0.01, -0.11), rel=0.15)


def test_pivots_keep_their_times_long_after_the_window_has_lost_them():
    days = pd.Series(walk(3000), pd.date_range("2020", periods=3000))
    at_once, one_by_one = (TrendDetector(span=200, window=20) for _ in range(2))
    events = [event for day, price in days.items() for event in one_by_one.update(price, day)]
    assert at_once.extend(days[:1500]) + at_once.extend(days[1500:]) == events
    bends = [event for event in events if event.event == "bend"]
    assert [bend.pivot_time for bend in bends] == [days.index[bend.pivot_index] for bend in bends] != []
    assert at_once.line == one_by_one.line and at_once.line.start_time == days.index[at_once.line.start]


@pytest.mark.parametrize("window", [40, None])
def test_a_peek_tells_what_an_update_would_and_changes_nothing(window):
    prices, (peeking, plain) = waves(700, leg=60), (TrendDetector(10, span=20, window=window) for _ in range(2))
    for at, price in enumerate(prices.tolist()):
        peeking.peek(1e6 * (-1) ** at, f"day {at}")
        seen = peeking.peek(price, f"day {at}")
        assert seen.events == peeking.update(price, f"day {at}") == plain.update(price, f"day {at}")
        assert seen.line == peeking.line == plain.line
        assert peeking.engine.sse_curve().tolist() == plain.engine.sse_curve().tolist()
    assert pickle.dumps(peeking) == pickle.dumps(plain)


def test_a_strategy_can_peek_under_log():
    def decide(market):
        seen.append((market.line, market.timeframes["tick"].peek(next(upcoming, 1.0)).line))

    seen, upcoming = [], iter(walk(100)[1:])
    backtest(walk(100), decide, span=20, log=True)
    assert [now for now, _ in seen[1:]] == [next_one for _, next_one in seen[:-1]]
    assert seen[-1][0].value == pytest.approx(lines_of(walk(100), 20, log=True)["line_value"].iloc[-1], rel=1e-12)


def gapped_bars(low_after):
    closes = 100 + 0.02 * STEPS[:400] + walk(400) / 10 - 10 * (STEPS[:400] >= 300)
    bars = pd.DataFrame({"open": closes, "high": closes + 0.1, "low": closes - 0.1, "close": closes})
    bars.loc[300, "high"] += low_after
    return bars


@pytest.mark.parametrize(("reach", "told_at"), [(0, 300), (10, 302)])
def test_a_gap_is_told_on_its_own_bar_if_the_whole_bar_lies_beyond_it(reach, told_at):
    bars, detector = gapped_bars(reach), TrendDetector()
    rows = list(bars.itertuples())
    ways = [
        TrendDetector().extend(bars),
        [event for row in rows for event in detector.update(row.close, high=row.high, low=row.low)],
        list(Monitor().run(Tick("A", row.close, open=row.open, high=row.high, low=row.low) for row in rows)),
    ]
    for events in ways:
        assert [(e.index, e.pivot_index) for e in events if e.reason == "gap"] == [(told_at, 299)]
    assert features(bars)["trend"][told_at - 1 : told_at + 1].tolist() == [1, -1]
    assert [e.index for e in TrendDetector().extend(bars["close"]) if e.reason == "gap"] == [302]


def test_a_monitor_has_several_timeframes():
    ticks = [Tick("A", price, (EPOCH + at) * SECOND, at) for at, price in enumerate(waves(3000).tolist())]
    monitor, pipeline = (
        Monitor(every=["2s", "5s"], span="100s"),
        Pipeline(Settings(every="2s", span="100s"), others=[Settings(every="5s", span="100s")]),
    )
    events = list(monitor.run(ticks[:1000] * 2))
    events += (monitor := pickle.loads(pickle.dumps(monitor))).run(ticks[1000:])
    assert sorted(events, key=lambda e: e.id) == sorted(events_of(pipeline, ticks), key=lambda e: e.id)
    assert monitor.line("A", every="5s") == pipeline.timeframes["5s"].symbols["A"].detector.line != monitor.line("A")
    with pytest.raises(UsageError, match="it has 2s, 5s"):
        monitor.trend("A", every="1m")


def test_polars_in_gives_polars_out():
    import polars  # Under wine, loading it hangs.

    frame = polars.DataFrame({"A": walk(200), "B": walk(200, 1)})
    ours, theirs = features(frame, span=20), features(frame.to_pandas(), span=20)
    assert ours["line_slope_B"].to_list()[11:] == theirs["line_slope"]["B"].tolist()[11:]
    assert set(scan(frame)["symbol"]) == {"A", "B"} and isinstance(backtest(frame).fills, polars.DataFrame)


def test_the_smaller_additions():
    (detector := TrendDetector()).extend(walk(300))
    assert detector.segmentation(4) == segment(walk(300), 4) and segment(walk(300), 4, log=True) == segment(
        np.log(walk(300)), 4
    )
    for bad, cause in (lambda: TrendDetector(span=2), "from 5"), (lambda: Monitor(span="3d"), "add --every"):
        with pytest.raises(UsageError, match=cause):
            bad()


@pytest.mark.parametrize(("last", "distance"), [(88.0, -100), (112.0, 100)])
def test_a_move_after_a_price_has_stood_still_is_at_most_100_spreads_away(last, distance):
    row = features([100.0] * 60 + [last], span=20, add={"breakout": "line_breakout"}).iloc[-1]
    assert (row.line_distance, row.breakout) == (distance, distance)


def test_features_take_a_two_dimensional_array_and_a_lazy_frame():
    import polars

    prices = np.transpose([walk(200), walk(200, 1)])
    assert features(prices, span=20)["line_slope"]["1"].equals(features(prices[:, 1], span=20)["line_slope"])
    frame = polars.DataFrame({"A": prices[:, 0], "B": prices[:, 1]})
    assert features(frame.lazy(), span=20).equals(features(frame, span=20))
