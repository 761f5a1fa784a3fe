import pickle

import numpy as np
import pandas as pd
import pytest
from omslr_connectors import Tick
from omslr_connectors.batch import Batch

from stream_omslr import Monitor, UsageError
from stream_omslr.monitor.inputs import CloseBars, Origin, Ticks
from stream_omslr.monitor.pipeline import Pipeline
from stream_omslr.settings import Settings
from stream_omslr.state.tick_rows import decoded, encoded

from ..helpers import EPOCH, SECOND, cli, messages, write_messages

MINUTE, DAY, YEAR = 60, 86_400, 365 * 86_400


def late_among(seconds, ids=False, **options):
    monitor = Monitor(**options)
    for at, time in enumerate(seconds):
        monitor.update(Tick("A", float(at), round((EPOCH + time) * SECOND), at if ids else None))
        if at % 7 == 0:
            monitor = pickle.loads(pickle.dumps(monitor))
    return monitor.counts["late"]


def wrong(first, count, ahead, step=1, length=200):
    return [step * at + ahead * (first <= at < first + count) for at in range(length)]


@pytest.mark.parametrize("every", [None, "5s"])
@pytest.mark.parametrize("ahead", [MINUTE, 40 * MINUTE, YEAR])
@pytest.mark.parametrize(("first", "count"), [(0, 1), (0, 3), (1, 1), (50, 1), (50, 3), (50, 100)])
def test_wrong_stamps_cost_two_ticks_at_most(first, count, ahead, every):
    assert late_among(wrong(first, count, ahead), every=every) <= 2


@pytest.mark.parametrize("step", [0.01, MINUTE, DAY])
def test_whatever_the_pace(step):
    assert late_among(wrong(60, 3, 2000 * step, step)) <= 2


def test_stamps_that_run_ever_further_ahead_after_a_weekend():
    times = [*range(50), *range(3 * DAY, 3 * DAY + 50)]
    times[70:73] = [times[70] + 40 * MINUTE, times[71] + DAY, times[72] + YEAR]
    assert late_among(times) <= 2


def test_a_clock_that_is_set_back_is_believed_where_new_ids_vouch_for_it():
    times = [*range(500), *range(300, 600)]
    assert (late_among(times, ids=True), late_among(times)) == (7, 199)


def test_old_ticks_sent_again_without_ids_stay_late():
    times = [*range(100), *range(DAY, DAY + 100), *range(2 * DAY, 2 * DAY + 100)]
    assert late_among(times + times[:-1]) == 299
    days = [DAY * day for day in range(100) if day % 7 < 5]
    assert late_among(days + days[:-1]) == len(days) - 1


def test_two_stragglers_from_before_a_pause_are_late():
    assert late_among([*range(50), 600, 601, 50, 51, 602, 603]) == 2


@pytest.mark.parametrize("offset", [-20 * YEAR, 20 * YEAR])
def test_a_whole_clock_may_be_ahead_or_behind(offset):
    assert late_among([offset + at for at in range(100)]) == 0


def test_descending_days_are_late_and_said_to_be():
    monitor = Monitor()
    with pytest.warns(UserWarning, match="run backwards") as said:
        list(monitor.run(Tick("A", 1.0, (EPOCH - day * DAY) * SECOND) for day in range(50)))
    assert (len(said), monitor.counts["ticks"], monitor.counts["late"]) == (1, 1, 49)


@pytest.mark.parametrize("kind", [np.int64, np.uint64])
def test_numpy_integers_are_times_and_ids_like_any(kind):
    def outcome(make):
        rows, monitor = messages(900), Monitor(every="2s")
        ticks = [Tick("A", row["price"], make(row["time"] * SECOND), make(row["id"]), id_span=make(1)) for row in rows]
        return repr(list(monitor.run(ticks[:400] + ticks[410:] + ticks[:300]))), monitor.counts

    assert outcome(kind) == outcome(int) and "gap" in outcome(int)[0]


@pytest.mark.parametrize("time", [1.5e18, "2024", True, 2**63, np.datetime64("NaT"), np.datetime64("3000"), pd.NaT])
def test_any_other_time_is_refused(time):
    with pytest.raises(UsageError, match="whole nanoseconds"):
        Monitor().update(Tick("A", 1.0, time))


@pytest.mark.parametrize(
    "time",
    [
        np.datetime64("2024-03-01T14:30:00.000000007"),
        pd.Timestamp("2024-03-01T14:30:00.000000007"),
        pd.Timestamp("2024-03-01T09:30:00.000000007", tz="America/New_York"),
    ],
)
def test_datetimes_are_taken_to_the_nanosecond(time):
    ticks = [Tick("A", 100.0 + at, time + np.timedelta64(at, "s")) for at in range(60)]
    (event,) = Monitor().run(ticks)
    assert event.pivot_time == 1709303400 * SECOND + 7


def test_a_wrong_stamp_does_not_stretch_the_sharpe_ratios_year(tmp_path):
    rows = messages(3000)
    clean = cli("backtest", write_messages(tmp_path / "a.jsonl", rows), "--json").summary
    for row in rows[1500:1503]:
        row["time"] += YEAR
    result = cli("backtest", write_messages(tmp_path / "a.jsonl", rows), "--json").summary
    assert (result["late"], result["sharpe"]) == (2, pytest.approx(clean["sharpe"], rel=0.02))
    assert list(result["by_year"]) == ["2023"]


def bars_of(pipeline, *batches):
    """Each point's time in seconds, with its open, high, low and close."""
    tape = np.concatenate([outcome.tape for outcome in pipeline.play(map(Ticks.live, batches))])
    names = ["point_time", "point_open", "point_high", "point_low", "point_price"]
    return [(time // SECOND, *prices) for time, *prices in tape[tape["is_point"]][names].tolist()]


def test_a_late_print_after_a_weekend_finishes_no_bar_twice():
    monday = 3 * DAY
    seconds = [*range(0, 110, 10), monday + 1, 115, monday + 11, monday + 61]
    ticks = [Tick("A", float(at + 1), second * SECOND) for at, second in enumerate(seconds)]
    expected = [(60, 1, 6, 1, 6), (120, 7, 11, 7, 11), (monday + 60, 12, 14, 12, 14)]
    assert bars_of(Pipeline(Settings(every="1m")), Batch.of(ticks)) == expected


def test_a_clock_that_is_set_back_after_a_quiet_bar_is_believed_and_replays():
    before = Batch.of([Tick("A", 1.0, (EPOCH + at) * SECOND, at) for at in range(600)])
    close = CloseBars(["A"], np.array([(EPOCH + 600) * SECOND]))
    after = Batch.of([Tick("A", 2.0, (EPOCH + at) * SECOND, 600 + at) for at in range(300)])
    live, replay = Pipeline(Settings(every="5s")), Pipeline(Settings(every="5s"))
    outcomes = live.offer(Ticks.live(before), close, Ticks.live(after))
    assert (live.symbols.counts["ticks"], live.symbols.counts["late"]) == (893, 7)
    replay.offer(*decoded([encoded(outcomes, None)], Origin.AS_RUN))
    assert replay.symbols["A"].detector.times == live.symbols["A"].detector.times
    assert live.symbols["A"].clock.points == 120 + 58
