"""What a live core does by its clock."""

import pytest
from omslr_connectors import Tick
from omslr_connectors.times import format_time

from ..helpers import SECOND, waves
from .watcher import START, Watcher, setup_of


@pytest.mark.parametrize("lag", [0, 20])
def test_a_quiet_bar_closes_five_seconds_after_its_end_and_later_on_a_feed_that_lags(tmp_path, lag):
    with Watcher(tmp_path, setup_of(["1m"])) as watcher:
        clock = watcher.world.clock
        clock.now = START + (10 + lag) * SECOND
        watcher.send([Tick("A", 1.0, START + 10 * SECOND)])
        while not watcher.pipeline.symbols["A"].clock.points:
            watcher.process.run.look(is_idle=True)
            clock.now += SECOND
    assert clock.now == START + (66 + lag) * SECOND


def test_people_are_told_when_points_with_no_time_came(tmp_path):
    with Watcher(tmp_path, setup_of()) as watcher:
        watcher.world.clock.now = START
        watcher.send([Tick("A", price) for price in waves(100)])
    assert watcher.told_people[0]["time"] == format_time(START) and watcher.told_programs[0]["time"] is None


def test_no_tick_is_expected_outside_the_session(tmp_path):
    with Watcher(tmp_path, setup_of(["1m"], session="09:00-17:00")) as watcher:
        expected = []
        for hour in 8, 10:
            watcher.world.clock.now = START + hour * 3600 * SECOND
            expected.append(watcher.core.health.expects_ticks())
    assert expected == [False, True]
