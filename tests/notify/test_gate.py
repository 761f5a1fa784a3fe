import random

import pytest
from omslr_connectors.times import format_time

from stream_omslr.notify.gate import Gate, Policy, Rules

from ..helpers import EPOCH, SECOND


def gate(timeframes=("1m",), **rules):
    return Gate(Policy(Rules(frozenset(), **rules), timeframes=timeframes))


def event(minute, direction, price=100.0, every="1m", retracts=None):
    place = {"symbol": "A", "every": every, "index": minute, "time": format_time((EPOCH + 60 * minute) * SECOND)}
    if retracts:
        return place | {"event": "retraction", "id": f"{minute}:x", "retracts": retracts, "price": price}
    named = {"event": "trend", "id": f"{minute}:{direction}", "direction": direction}
    return place | named | {"price": price, "pivot_price": 100.0}


def point(minute, price=100.0):
    place = {"event": "point", "symbol": "A", "every": "1m", "index": minute}
    return place | {"stamp": (EPOCH + 60 * minute) * SECOND, "price": price}


def told(gate, *records):
    gate.take(records)
    due, gate.due = gate.due, []
    return [record.get("id") for record in due]


def test_a_reversal_is_told_when_the_cooldown_ends_with_the_price_by_then():
    cooling = gate(cooldown=600)
    assert told(cooling, event(1, "up"), event(3, "down", 95.0), point(10, 60.0)) == ["1:up"]
    cooling.take([point(11, 54.0)])
    (late,) = cooling.due
    assert (late["id"], late["price"], late["for_people"]["price"], cooling.held_back) == ("3:down", 95.0, 54.0, 1)


def test_nothing_is_told_if_the_trend_is_back_where_it_was_and_its_end_still_is():
    cooling = gate(cooldown=600)
    assert told(cooling, event(1, "up"), event(3, "down"), event(5, "up"), point(12)) == ["1:up"]
    assert told(cooling, event(13, None, retracts="5:up")) == ["5:up", "13:x"]


def test_our_own_clock_ends_a_cooldown_when_the_feed_is_silent(monkeypatch):
    monkeypatch.setattr("time.time", lambda: 0.0)
    cooling = gate(cooldown=600)
    told(cooling, event(1, "up"), event(3, "down"))
    for now, due in (479.0, []), (480.0, ["3:down"]):
        monkeypatch.setattr("time.time", lambda now=now: now)
        cooling.look()
        assert told(cooling) == due


def test_a_small_move_is_told_once_it_is_large_and_never_if_it_ends_first():
    patient = gate(min_move=0.03)
    assert told(patient, event(1, "down", 99.0), point(2, 104.0), point(3, 97.1)) == []
    assert told(patient, point(4, 96.9), point(5, 90.0)) == ["1:down"]
    assert told(patient, event(6, "up", 101.0), event(7, None, retracts="6:up"), point(8, 110.0)) == []
    patient.look(is_last=True)
    assert [(each["event"], each["was"], each["direction"]) for each in patient.due] == [("standing", "down", None)]


def test_a_trend_waits_for_the_other_timeframe_and_sees_its_turn_on_the_same_tick():
    both = gate(("1m", "5m"), confirm="5m")
    assert told(both, event(1, "up")) == []
    both.take([event(5, "up", every="5m")])
    assert [each["for_people"]["others"] for each in both.due] == [{"5m": "up"}, {"1m": "up"}]
    assert told(both, event(7, "down")) == ["1:up", "5:up"]
    assert told(both, event(10, "up"), event(10, "down", every="5m")) == ["10:down"]


def test_a_turn_in_silent_history_is_news_only_after_the_first():
    plain = gate()
    plain.seed([point(1) | {"trend": event(0, "up")}])
    plain.seed([point(9) | {"trend": event(8, "up")}])
    assert plain.due == []
    plain.seed([point(20, 80.0) | {"trend": event(15, "down")}])
    assert [(each["event"], each["direction"]) for each in plain.due] == [("standing", "down")]


@pytest.mark.parametrize("rules", [{"cooldown": 900}, {"min_move": 0.02}, {"cooldown": 600, "min_move": 0.02}])
@pytest.mark.parametrize("seed", range(30))
def test_the_last_word_is_never_untrue_and_trends_keep_their_distance(rules, seed):
    dice, chosen, standing = random.Random(seed), gate(**rules), {}
    for minute in range(1, dice.randrange(2, 200)):
        price, kind = dice.uniform(96, 104), dice.choice(["up", "down", "flat", "over", *[None] * 8])
        if kind and kind != standing.get("direction") and (standing or kind != "over"):
            record = event(minute, kind, price, retracts=standing["id"] if kind == "over" else None)
            standing = {} if kind == "over" else record
            chosen.take([record])
        chosen.take([point(minute, price)])
    sent = [each for each in chosen.due if each["event"] == "trend" and each["for_people"]]
    minutes = [each["for_people"].get("index", each["index"]) for each in sent]
    assert all(60 * (b - a) >= rules.get("cooldown", 0) for a, b in zip(minutes, minutes[1:], strict=False))  # noqa: RUF007
    chosen.look(is_last=True)
    last = chosen.due[-1].get("direction") if chosen.due else None
    assert last == standing.get("direction") or (last is None and "min_move" in rules)
