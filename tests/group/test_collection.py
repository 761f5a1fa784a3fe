"""A collector's decisions, with no broker."""

import msgspec
import pytest

from stream_omslr.group.collection import Collection, GroupWatchlist
from stream_omslr.group.group_status import SILENT_SECONDS
from stream_omslr.group.mirror import Mirror
from stream_omslr.notify.gate import Gate
from stream_omslr.notify.outbox import Outbox

from ..helpers import FakeClock, messages, waves
from ..live.watcher import Watcher, by_minute, setup_of
from .test_partition_owner import SETTINGS, TOPIC, owner_of, topic_of

PARTITIONS = ["ticks/2"]


class Group:
    """One worker and the collector."""

    def __init__(self, setup=None):
        setup = setup or setup_of()
        self.clock = FakeClock()
        self.gate = Gate(setup.policy, self.clock)
        self.owner = owner_of(self.clock, settings=msgspec.structs.replace(SETTINGS, pipeline=setup.detectors.stored()))
        self.collection = Collection(setup.detectors, self.clock, self.gate, 60.0)
        self.shown = []
        self.collection.audience.listeners.append(self.shown.extend)

    def work(self, taken, seconds=2, is_heard=True):
        self.clock.pass_time(seconds)
        self.owner.take(taken)
        parcel = self.owner.parcel("w", 900)
        (self.collection.take_events if is_heard else self.collection.recall)(parcel.events)
        for key, value in parcel.status.items():
            self.collection.take_status(key, value, self.clock.seconds())

    def news_of_health(self):
        self.shown.clear()
        self.collection.look_at_health(PARTITIONS)
        return [(status["state"], status["symbol"]) for status in self.shown]

    @property
    def trends_told(self):
        return [due.record["id"] for due in self.gate.due if due.record["event"] == "trend"]


def test_its_digest_has_the_slopes_of_one_process_with_no_span(tmp_path):
    group = Group()
    group.work(TOPIC)
    with Watcher(tmp_path, setup_of()) as alone:
        alone.send(by_minute({"A": waves(400, 0), "B": waves(400, 1)}))
        expected = [row["line_slope"] for row in alone.core.watchlist.scan()]
    assert [row["line_slope"] for row in group.collection.watchlist.scan()] == expected
    assert None not in expected


def test_one_that_starts_at_the_latest_confirms_by_a_trend_from_before():
    prices = 3 * waves(900, leg=40) + [0.15 * at for at in range(900)]
    topic = topic_of(row | {"price": price} for row, price in zip(messages(900), prices.tolist(), strict=True))
    groups = {
        is_heard: Group(setup_of((None, "10s"), rules={"confirm": "10s"}, false_alarms=20.0))
        for is_heard in (True, False)
    }
    for is_heard, group in groups.items():
        group.work(topic[:500], is_heard=is_heard)
        group.gate.due.clear()
        group.work(topic[500:])
    assert groups[False].trends_told == groups[True].trends_told != []


def test_a_trend_that_waits_is_told_with_the_row_that_has_moved_enough():
    group = Group(setup_of(rules={"min_move": 0.08}))
    topic = topic_of(messages(150))
    group.work(topic[:60])
    assert group.shown and not group.gate.due
    group.work(topic[60:])
    (due,) = group.gate.due
    assert (due.for_people["index"], due.for_people["price"]) == (149, waves(150)[149])


def test_partitions_with_no_worker_are_told_once_and_so_is_their_return():
    group = Group()
    assert group.news_of_health() == []
    group.clock.pass_time(SILENT_SECONDS + 1)
    assert [group.news_of_health(), group.news_of_health()] == [[("disconnected", None)], []]
    group.work(TOPIC[:10])
    assert [group.news_of_health(), group.news_of_health()] == [[("connected", None)], []]
    assert [due.record["state"] for due in group.gate.due] == ["disconnected", "connected"]


def test_a_symbol_is_live_then_stale_then_down():
    group = Group()
    group.work(TOPIC[:10])
    group.work(TOPIC[10:11], 59)
    assert group.collection.health_of("B") == "live"
    group.work(TOPIC[12:13], 2)
    assert [group.collection.health_of(symbol) for symbol in "AB"] == ["live", "stale"]
    assert [group.news_of_health(), group.news_of_health()] == [[("stale", "B")], []]
    group.clock.pass_time(SILENT_SECONDS)
    assert group.collection.health_of("A") == "down"


def test_workers_are_listed_with_their_partitions_and_lag():
    group = Group()
    group.work(TOPIC[:100])
    rows = group.collection.status.workers(["ticks/1"])
    assert [(row.worker, row.partitions, row.lag) for row in rows] == [(None, ["ticks/1"], 0), ("w", PARTITIONS, 800)]


@pytest.mark.parametrize("rules", [{}, {"cooldown": 60}])
def test_the_greeting_has_the_standing_trends(rules):
    group = Group(setup_of(rules=rules))
    group.work(TOPIC[:500])
    greeting = group.collection.greeting("kafka")
    assert sorted((each["symbol"], each["direction"]) for each in greeting["trends"]) == [("A", "up"), ("B", "up")]
    assert len(group.collection.watchlist) == 2
    assert ("before your filters" in greeting["chance"]) == bool(rules)


def test_a_trend_that_only_a_row_shows_does_not_confirm_an_earlier_turn():
    setup = setup_of((None, "10s"), false_alarms=50.0)
    group = Group(setup)
    group.work(topic_of(messages(500)))
    watchlist = GroupWatchlist(group.collection.status, setup.detectors, (), FakeClock(), 60.0)
    assert watchlist.standings("ABC")["10s"].trend
    assert watchlist.standings("ABC", [{"time": "2020-01-01T00:00:00Z"}])["10s"].trend is None


def test_a_large_row_of_the_outbox_is_stored_in_parts_that_go_with_it():
    outbox = Outbox(None)
    mirror = Mirror(outbox, {})
    outbox.add("phone", [{"event": "digest", "rows": ["x" * 999] * 2000}])
    stored = {key: value for key, value in mirror.changes().items() if value}
    assert len(stored) == 5 and max(map(len, stored.values())) <= 500_000
    restarted = Outbox(None)
    mirror = Mirror(restarted, stored)
    assert restarted.rows("phone") == outbox.rows("phone")
    restarted.settle("phone", [1])
    restarted.clear_delivered()
    assert mirror.changes() == dict.fromkeys([*stored, "outbox/1"])
