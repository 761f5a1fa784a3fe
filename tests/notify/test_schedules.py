from datetime import UTC
from zoneinfo import ZoneInfo

from omslr_connectors.targets import Limit, open_targets

from stream_omslr.notify.schedules import RESERVE, Schedules

from ..live.watcher import Watcher, setup_of

DAY = 86_400
MIDNIGHT = 1_700_006_400.0
SLOW = [Limit(2, 10.0)]


def turns(schedules, count, now=MIDNIGHT, may_use_reserve=False):
    return [schedules.take_turn("pool", SLOW, now, may_use_reserve) for _ in range(count)]


def test_a_burst_goes_at_once_and_the_next_waits_its_time():
    schedules = Schedules()
    assert turns(schedules, 3) == [0, 0, 10]
    assert turns(schedules, 1, MIDNIGHT + 4) == [6]
    assert turns(schedules, 2, MIDNIGHT + 10) == [0, 10]
    assert turns(schedules, 3, MIDNIGHT + DAY) == [0, 0, 10]


def test_the_last_word_may_use_the_reserve():
    assert turns(Schedules(), 3 + RESERVE, may_use_reserve=True) == [0] * (2 + RESERVE) + [10]


def test_a_clock_that_is_set_back_silences_nothing_for_long():
    schedules = Schedules()
    turns(schedules, 2)
    assert turns(schedules, 1, MIDNIGHT - DAY) == [10 * (RESERVE + 1)]


def test_a_sender_who_never_rests_stays_within_what_ntfy_allows():
    (ntfy,) = open_targets("ntfy://127.0.0.1:9/alerts", "a test")
    schedules = Schedules()
    now = 0.0
    sent = 0
    while now < DAY:
        wait = schedules.take_turn("ntfy", ntfy.limits, MIDNIGHT + now, False)
        sent += not wait
        assert sent + RESERVE < 60 + now / 5
        now += wait + 0.001
    assert 230 < sent <= 250 - RESERVE


def test_limits_and_the_digests_time_outlive_a_restart(tmp_path):
    with Watcher(tmp_path, setup_of()) as watcher:
        schedules = watcher.process.notifier.schedules
        assert not schedules.is_digest_due("08:00", UTC, MIDNIGHT)
        watcher.process.commit()
        turns(schedules, 2)
        watcher.process.commit()
        watcher.restart()
        schedules = watcher.process.notifier.schedules
    assert turns(schedules, 1) == [10]
    assert not schedules.is_digest_due("08:00", UTC, MIDNIGHT + 1)
    assert schedules.is_digest_due("08:00", UTC, MIDNIGHT + 2 * DAY)


def test_a_digest_is_due_once_a_day_in_its_zone():
    schedules = Schedules()
    hours = [
        hour for hour in range(72) if schedules.is_digest_due("09:00", ZoneInfo("Asia/Tokyo"), MIDNIGHT + 3600 * hour)
    ]
    assert hours == [24, 48]


def test_a_digest_that_is_moved_is_not_due_at_once():
    schedules = Schedules()
    schedules.is_digest_due("08:00", UTC, MIDNIGHT)
    assert not schedules.is_digest_due("07:00", UTC, MIDNIGHT + 9 * 3600)
