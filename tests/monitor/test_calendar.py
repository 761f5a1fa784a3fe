import asyncio
import pickle
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from omslr_connectors import Tick

from stream_omslr import Monitor, UsageError, backtest
from stream_omslr.monitor.calendar import Calendar
from stream_omslr.monitor.pipeline import Pipeline
from stream_omslr.settings import Settings

from ..helpers import SECOND, cli, extra, feed, live, outcome_of, running, sending, walk
from ..state.folders import piped

HOUR = pd.Timedelta(hours=1)
# Both zones change their clocks in these weeks.
TIMES = pd.date_range("2024-03-04", "2024-04-16", freq="10min", tz="UTC").as_unit("ns")
PRICES = pd.Series(walk(len(TIMES)), TIMES)
TICKS = [Tick("A", price, time.value) for time, price in PRICES.items()]


def closes_by_pandas(every, session, zone):
    """By the wall clock, with the last bar left unfinished."""
    start, end = (pd.Timedelta(f"{text}:00") for text in (session or "00:00-24:00").split("-"))
    wall = TIMES.tz_convert(zone).tz_localize(None)
    first_day = (wall - start).normalize()
    day = first_day + 24 * HOUR * int(end <= start)
    is_open = wall < day + end
    since_open = TIMES - (first_day + start).tz_localize(zone)
    keys = {"1w": [day.to_period("W")], "1d": [day]}.get(every) or [day, since_open // pd.Timedelta(every)]
    return PRICES[is_open].groupby([key[is_open] for key in keys]).last().tolist()[:-1]


@pytest.mark.slow
@pytest.mark.parametrize("zone", ["America/New_York", "Australia/Sydney", "Asia/Kolkata"])
@pytest.mark.parametrize(
    ("every", "session"),
    [("1w", None), *((every, hours) for every in ("1h", "1d", "1w") for hours in ("09:30-16:00", "18:00-17:00"))],
)
def test_bars_are_those_of_the_zones_wall_clock(every, session, zone):
    expected = closes_by_pandas(every, session, zone)
    pipeline = Pipeline(Settings(every=every, session=session, timezone=zone))
    tape = outcome_of(pipeline, TICKS).tape
    assert tape["point_price"][tape["is_point"]].tolist() == expected
    monitor = Monitor(every=every, session=session, timezone=zone)
    for part in TICKS[:3000], TICKS[3000:]:
        list(monitor.run(part))
        monitor = pickle.loads(pickle.dumps(monitor))
    assert monitor._states["A"].detector.times == pipeline.symbols["A"].detector.times
    assert monitor.counts == pipeline.symbols.counts and monitor.counts["rejected"] == 0


def test_seven_days_keep_their_meaning():
    ends = {}
    for every in "7d", "1w":
        (pipeline := Pipeline(Settings(every=every))).offer(live(TICKS))
        ends[every] = {pd.Timestamp(time).day_name() for time in pipeline.symbols["A"].detector.times}
    assert ends == {"7d": {"Thursday"}, "1w": {"Monday"}}


def test_a_frames_own_zone_places_the_session():
    class Bot:
        def decide(self, market):
            seen.append(market.close)

    seen = []
    backtest(PRICES.tz_convert("America/New_York"), Bot, every="1d", session="09:30-16:00")
    assert seen == closes_by_pandas("1d", "09:30-16:00", "America/New_York")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"session": "9-5"}, "like 09:30-16:00"),
        ({"session": "09:30-24:30"}, "like 09:30-16:00"),
        ({"every": "1.5w"}, "whole number of weeks"),
        ({"every": "36h", "session": "09:30-16:00"}, "whole days"),
        ({"every": "1d", "timezone": "Asia/Tokyo"}, "no effect"),
        ({"every": "1w", "timezone": "Mars"}, "unknown time zone"),
    ],
)
def test_a_calendar_that_makes_no_sense_is_refused(options, cause):
    with pytest.raises(UsageError, match=cause):
        Monitor(**options)


def shown_closes(name, *options):
    folder = extra("backtests")
    result = cli("backtest", folder / name, "--strategy", folder / "plan.py", "--param", "show=true", *options)
    return [float(line.split()[-1]) for line in result.err.splitlines() if line.startswith("BAR")], result.err


def test_the_reported_files():
    assert shown_closes("weekly_bars.csv", "--every", "1w")[0][:3] == [104, 109, 114]
    options = "sydney_daily_bars.csv", "--every", "1d", "--timezone", "Australia/Sydney"
    assert "--session 10:00-17:00" in shown_closes(*options)[1]
    closes, said = shown_closes(*options, "--session", "10:00-17:00")
    assert closes[:4] == [106, 113, 120, 127] and "--session" not in said


@pytest.mark.parametrize(("hours", "is_cut"), [(range(24), False), (range(14, 21), False), ([22, 23, 0, 1, 2], True)])
def test_daily_bars_are_doubted_only_where_they_cut_trading_hours(tmp_path, hours, is_cut):
    PRICES[TIMES.hour.isin(hours) & (TIMES.day_of_week < 5)].rename("close").to_csv(path := tmp_path / "a.csv")
    assert ("--session 22:00-03:00" in cli("replay", path, "--every", "1d").err) == is_cut


def test_a_session_that_no_row_lies_in_is_refused():
    result = cli("replay", "sample:wti", "--session", "09:30-16:00")
    assert result.code == 2 and "no row of sample:wti lies in --session" in result.err


async def test_closed_hours_are_ignored_and_are_no_gap(tmp_path):
    ticks = [Tick("A", tick.price, tick.time, at, id_span=1) for at, tick in enumerate(TICKS[:500]) if at != 70]
    outcome = outcome_of(Pipeline(Settings(session="09:30-16:00")), ticks)
    assert [event.detail for _, event in outcome.events if event.event == "status"] == ["1 trades missing after id 69"]
    rows = [{"symbol": "A", "price": tick.price, "time": tick.time} for tick in TICKS]
    options = "--state", tmp_path / "state", "--every", "30m", "--every", "1w", "--timezone", "Asia/Tokyo"
    first = await piped(tmp_path, rows[:3000], *options)
    second = await piped(tmp_path, rows[3000:], *options, "--session", "09:00-15:00")
    assert (second.summary["ticks"], second.summary["rejected"]) == (len(rows) - 3000 - second.summary["ignored"], 0)
    assert second.summary["ignored"] > 2000 and "dropping" not in second.out and "--session was off" in second.err
    replayed = cli("replay", tmp_path / "state", "--json")
    assert (replayed.code, replayed.of("trend")) == (0, first.of("trend") + second.of("trend"))


async def test_closed_hours_raise_no_stale_and_no_reconnect():
    later = [f"{datetime.now(UTC) + timedelta(hours=hours):%H:%M}" for hours in (2, 3)]
    async with feed(sending()) as url:
        options = "watch", url, "--symbols", "A", "--stale-after", "100ms", "--json"
        async with running(*options, "--session", "-".join(later)) as closed, running(*options) as always:
            await closed.until('"connected"')
            await always.until("every symbol is silent", 2)
            await asyncio.sleep(0.5)
    assert '"stale"' in always.out and "stale" not in closed.out and "silent" not in closed.out + closed.err


def test_a_weekend_session_counts_once_it_has_had_a_tick():
    calendar = Calendar(Settings(session="09:30-16:00"))
    friday, saturday, monday = (pd.Timestamp(f"2024-03-{day} 12:00").value for day in (15, 16, 18))
    cases = [(friday, 0), (saturday, friday), (saturday, saturday - SECOND), (monday, friday)]
    assert [calendar.expects_ticks(*case) for case in cases] == [True, False, True, True]
    assert calendar.open_for(friday, saturday) == 6.5 * 3600 * SECOND
    assert np.array_equal(calendar.ends(np.array([friday])), [friday + 4 * 3600 * SECOND])
