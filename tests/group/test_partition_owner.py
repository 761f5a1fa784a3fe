"""A worker's decisions, with no broker."""

import json

import msgspec
import pytest

from benchmarks.simulation.group import Message
from stream_omslr.errors import RunError, UsageError
from stream_omslr.group import partition_owner, shard
from stream_omslr.group.group_settings import VERSIONS, GroupSettings
from stream_omslr.group.partition_owner import HEARTBEAT_SECONDS, PartitionOwner, PartitionStatus
from stream_omslr.group.shard import Shard
from stream_omslr.trends import rule

from ..helpers import FakeClock, messages
from ..live.watcher import setup_of

SETTINGS = GroupSettings(setup_of().detectors.stored(), "ticks", {}, [], None, 100)


def topic_of(rows):
    return [Message(at, row if type(row) is bytes else json.dumps(row).encode()) for at, row in enumerate(rows)]


TOPIC = topic_of(messages(400, "AB"))


def owner_of(clock=None, told=0, checkpoint=(0, []), settings=SETTINGS, strays=None, skips=False):
    restored = Shard(settings, "ticks", 2)
    restored.restore(*checkpoint)

    def find_strays(symbols, _):
        return {symbol: home for symbol, home in (strays or {}).items() if symbol in symbols}

    return PartitionOwner(restored, told, clock or FakeClock(), find_strays, skips)


def last_parcel(owner, taken):
    owner.take(taken)
    return owner.parcel("w", len(TOPIC), is_last=True)


def status_in(parcel):
    return msgspec.json.decode(parcel.status["partition/ticks/2"], type=PartitionStatus)


def test_a_takeover_beside_an_event_neither_repeats_nor_loses_it():
    whole = last_parcel(owner_of(), TOPIC).events
    place = 2 * whole[2]["index"] + (whole[2]["symbol"] == "B")
    for told in place - 1, place, place + 1, place + 2:
        first = last_parcel(owner_of(), TOPIC[:told])
        assert first.events + last_parcel(owner_of(told=first.offset), TOPIC).events == whole


def test_counts_go_on_from_a_checkpoint_and_only_new_messages_are_counted_as_taken():
    topic = topic_of([*messages(50), b"junk", *messages(100)])
    first = last_parcel(owner_of(), topic[:60])
    heir = owner_of(told=70, checkpoint=(first.offset, first.chunks))
    assert heir.take(topic[60:]) == {"ticks": 50, "duplicates": 31}
    counts = status_in(heir.parcel("w", 200)).counts
    assert (counts["ticks"], counts["duplicates"], counts["rejected"]) == (100, 50, 1)


def test_nothing_is_committed_while_old_messages_are_taken_again():
    owner = owner_of(told=100)
    owner.take(TOPIC[:99])
    assert owner.parcel("w", 800, is_last=True) is None
    owner.take(TOPIC[99:100])
    assert owner.parcel("w", 800).offset == 100


def test_the_status_has_the_worker_and_the_lag_until_it_gives_up():
    owner = owner_of(clock := FakeClock())
    owner.take(TOPIC[:10])
    status = status_in(owner.parcel("w", 25))
    assert (status.worker, status.time, status.offset, status.lag) == ("w", clock.seconds(), 10, 15)
    status = status_in(owner.parcel("w", 5, is_last=True))
    assert (status.worker, status.lag) == (None, 0)


@pytest.mark.parametrize(("stop", "pause"), [(2, HEARTBEAT_SECONDS), (4, HEARTBEAT_SECONDS / 2), (400, 0.1)])
def test_events_go_soonest_then_rows_then_a_heartbeat(stop, pause):
    owner = owner_of(clock := FakeClock())
    owner.take(TOPIC[:2])
    assert owner.parcel("w", 800)
    owner.take(TOPIC[2:stop])
    clock.pass_time(pause - 0.01)
    assert owner.parcel("w", 800) is None
    clock.pass_time(0.02)
    assert owner.parcel("w", 800)


def test_rows_are_sent_when_they_have_changed_and_once_a_second_at_most(monkeypatch):
    def rows_after(seconds, taken):
        clock.pass_time(seconds)
        owner.take(taken)
        return sorted(key for key in owner.parcel("w", 800).status if key.startswith("rows"))

    monkeypatch.setattr(partition_owner, "_ROWS_A_MESSAGE", 1)
    owner = owner_of(clock := FakeClock())
    assert rows_after(0, TOPIC[:2]) == ["rows/ticks/2/0", "rows/ticks/2/1"]
    assert rows_after(0.5, TOPIC[2:399]) == []
    assert rows_after(1, []) == ["rows/ticks/2/0", "rows/ticks/2/1"]
    assert rows_after(1, TOPIC[399:400]) == ["rows/ticks/2/1"]
    assert rows_after(5, []) == []


def test_a_checkpoint_comes_after_many_ticks_or_minutes_and_never_twice(monkeypatch):
    def has_checkpoint(seconds, taken):
        clock.pass_time(seconds)
        owner.take(taken)
        return bool(owner.parcel("w", 800).chunks)

    monkeypatch.setattr(partition_owner, "_CHECKPOINT_TICKS", 10)
    owner = owner_of(clock := FakeClock())
    assert [has_checkpoint(5, part) for part in (TOPIC[:599], TOPIC[599:600], TOPIC[600:601])] == [False, True, False]
    assert [has_checkpoint(seconds, []) for seconds in (110, 10, 500)] == [False, True, False]


def test_a_checkpoint_is_cut_into_messages_and_one_symbol_can_be_read_from_it(monkeypatch):
    monkeypatch.setattr(shard, "_CHUNK_BYTES", 1000)
    parcel = last_parcel(owner_of(), TOPIC[:100])
    assert len(parcel.chunks) > 1 and max(map(len, parcel.chunks)) == 1000
    alone = Shard(SETTINGS, "ticks", 2)
    alone.restore(parcel.offset, parcel.chunks, only="B")
    assert {symbol: state.scanner.points for symbol, state in alone.pipeline.symbols.items()} == {"B": 50}


def test_deleted_ticks_are_named_and_passed_over_for_good():
    owner = owner_of()
    owner.pass_over(40)
    parcel = owner.parcel("w", 800)
    assert (parcel.offset, [event["state"] for event in parcel.events], bool(parcel.chunks)) == (40, ["gap"], True)


def test_a_symbol_of_another_partition_is_refused_or_skipped():
    strays = {"B": "ticks/0"}
    with pytest.raises(RunError, match="'B' is in ticks/0 and in ticks/2"):
        owner_of(strays=strays).take(TOPIC[:10])
    assert owner_of(strays=strays, skips=True).take(TOPIC[:10]) == {"ticks": 5, "rejected": 5}
    assert owner_of(strays=strays, told=10).take(TOPIC[:10]) == {}


def test_other_symbols_are_ignored_and_junk_is_explained():
    owner = owner_of(settings=msgspec.structs.replace(SETTINGS, symbols=["A"]))
    assert owner.take(topic_of([*messages(5, "AB"), b"junk"])) == {"ticks": 5, "ignored": 5, "rejected": 1}
    assert "JSON" in owner.shard.junk


def test_a_group_of_another_alert_rule_is_refused(monkeypatch):
    SETTINGS.check_versions("g")
    monkeypatch.setitem(VERSIONS, "alert rule", 99)
    with pytest.raises(UsageError, match=f"version {rule.VERSION} of the alert rule, and this has 99"):
        SETTINGS.check_versions("g")


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"symbols": ["A"]}, "the --symbols differ"),
        ({"zone": "Asia/Tokyo"}, "the --timezone options differ"),
        ({"pipeline": setup_of(window=300).detectors.stored()}, "--window"),
    ],
)
def test_other_settings_are_refused_by_name(change, said):
    SETTINGS.check_same(SETTINGS, "g")
    with pytest.raises(UsageError, match=said):
        SETTINGS.check_same(msgspec.structs.replace(SETTINGS, **change), "g")
