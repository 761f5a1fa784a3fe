import json
import random

import msgspec
import pytest
from omslr_connectors.times import format_time

from stream_omslr.monitor.symbol_row import NewestPoint
from stream_omslr.notify.gate import Gate, NotifiedTrend
from stream_omslr.notify.policy import Policy, Rules
from stream_omslr.notify.watchlist import Standing, Watchlist
from stream_omslr.state.legacy.stories_4 import upgraded_story

from ..helpers import EPOCH, SECOND, FakeClock


def event(minute, direction, price=100.0, every="1m", retracts=None):
    place = {"symbol": "A", "every": every, "index": minute, "time": format_time((EPOCH + 60 * minute) * SECOND)}
    if retracts:
        return place | {"event": "retraction", "id": f"{minute}:x", "retracts": retracts, "price": price}
    named = {"event": "trend", "id": f"{minute}:{direction}", "direction": direction}
    return place | named | {"price": price, "pivot_price": 100.0}


class Scene(Watchlist):
    """One symbol before a gate. Each move returns the ids of what it made due."""

    def __init__(self, timeframes=("1m",), **rules):
        self.clock = FakeClock()
        self.policy = Policy(Rules(frozenset(), **rules), timeframes=timeframes)
        self.now = {every: Standing(None, NewestPoint(0, EPOCH * SECOND, 100.0)) for every in timeframes}
        self.sent = []
        self.stored = {}
        self.restart()

    def restart(self):
        self.gate = Gate(self.policy, self.clock)
        self.gate.watchlist = self
        self.gate.load(msgspec.json.decode(text, type=NotifiedTrend) for text in self.stored.values())

    def standings(self, symbol):
        return self.now

    def _move(self, minute, price, every="1m"):
        point = NewestPoint(minute, (EPOCH + 60 * minute) * SECOND, price)
        self.now[every] = self.now[every]._replace(point=point)

    def _stand(self, record):
        self._move(record["index"], record["price"], record["every"])
        trend = record if record["event"] == "trend" else None
        self.now[record["every"]] = self.now[record["every"]]._replace(trend=trend)

    def told(self):
        due = self.gate.due
        self.sent += due
        self.gate.due = []
        self.stored |= {key: msgspec.json.encode(each) for key, each in self.gate.changed.items()}
        self.gate.changed = {}
        return [each.record.get("id") for each in due]

    def turn(self, *records):
        for record in records:
            self._stand(record)
        self.gate.judge("A", self.now, records)
        return self.told()

    def point(self, minute, price=100.0):
        self._move(minute, price)
        if self.gate.is_waiting("A"):
            self.gate.judge("A", self.now)
        return self.told()

    def history(self, record):
        self._stand(record)
        self.gate.review("A")
        return self.told()

    def wait(self, seconds):
        self.clock.pass_time(seconds)
        self.gate.look()
        return self.told()

    def finish(self):
        self.gate.finish()
        return self.told()

    def last_word(self):
        record = self.sent[-1].record
        return record["event"], record.get("was"), record.get("direction")


def test_a_reversal_is_told_when_the_cooldown_ends_with_the_price_by_then():
    scene = Scene(cooldown=600)
    assert scene.turn(event(1, "up")) + scene.turn(event(3, "down", 95.0)) + scene.point(10, 60.0) == ["1:up"]
    assert scene.point(11, 54.0) == ["3:down"]
    first, late = scene.sent
    assert (late.record["price"], late.for_people["price"], late.for_people["index"]) == (95.0, 54.0, 11)
    assert scene.gate.held_back == 1 and "price" not in first.for_people and not scene.gate.waiting


def test_nothing_is_told_if_the_trend_is_back_where_it_was_and_its_end_still_is():
    scene = Scene(cooldown=600)
    for minute, direction in (1, "up"), (3, "down"), (5, "up"):
        scene.turn(event(minute, direction))
    assert scene.point(12) + scene.finish() == [] and len(scene.sent) == 1
    assert scene.turn(event(13, None, retracts="5:up")) == ["5:up", "13:x"]
    assert [each.for_people is None for each in scene.sent] == [False, True, False]
    assert scene.finish() == []


def test_a_trend_that_ends_inside_a_cooldown_is_told_to_have_ended_after_it():
    scene = Scene(cooldown=600)
    scene.turn(event(1, "up"))
    assert scene.turn(event(3, "down")) + scene.turn(event(4, None, retracts="3:down")) == []
    scene.restart()
    assert scene.point(11) == ["3:down", "4:x"] and scene.point(12) == []


def test_our_own_clock_ends_a_cooldown_when_the_feed_is_silent_and_a_restart_does_not_prolong_it():
    scene = Scene(cooldown=600)
    scene.turn(event(1, "up"))
    scene.turn(event(3, "down"))
    assert scene.wait(479) == []
    scene.restart()
    scene.gate.review("A")
    assert scene.wait(1) == ["3:down"]
    assert scene.turn(event(20, "up")) == [] and scene.point(21) == ["20:up"]


def test_a_cooldown_is_over_at_the_end_of_a_run_and_when_the_feeds_time_goes_back():
    scene = Scene(cooldown=600)
    scene.turn(event(5, "up"))
    assert scene.turn(event(2, "down")) == ["2:down"]
    assert scene.turn(event(2, "up")) == [] and scene.finish() == ["2:up"]


def test_a_small_move_is_told_once_it_is_large_and_never_if_it_ends_first():
    scene = Scene(min_move=0.03)
    assert scene.turn(event(1, "down", 99.0)) + scene.point(2, 104.0) + scene.point(3, 97.1) == []
    assert scene.point(4, 97.0) + scene.point(5, 90.0) == ["1:down"]
    assert scene.turn(event(6, "up", 101.0)) + scene.turn(event(7, None, retracts="6:up")) + scene.point(8, 110.0) == []
    assert scene.finish() == [None] and scene.last_word() == ("standing", "down", None)
    assert scene.finish() == []


def test_a_trend_waits_for_the_other_timeframe_and_sees_its_turn_on_the_same_tick():
    scene = Scene(("1m", "5m"), confirm="5m")
    assert scene.turn(event(1, "up")) == []
    assert scene.turn(event(5, "up", every="5m")) == ["1:up", "5:up"]
    assert [each.for_people["others"] for each in scene.sent] == [{"5m": "up"}, {"1m": "up"}]
    assert scene.turn(event(7, "down")) == []
    assert scene.turn(event(10, "up"), event(10, "down", every="5m")) == ["10:down"]


def test_a_trend_that_the_gate_never_heard_of_confirms_and_can_be_retracted():
    scene = Scene((None, "1m"), confirm="tick")
    scene.now[None] = scene.now[None]._replace(trend=event(0, "up", every=None))
    assert scene.turn(event(1, "up")) == ["1:up"]
    assert scene.turn(event(2, None, every=None, retracts="0:up")) == ["2:x"]


def test_a_turn_in_silent_history_is_news_only_after_the_first():
    scene = Scene()
    assert scene.history(event(0, "up")) + scene.history(event(8, "up")) == []
    scene.restart()
    assert scene.history(event(15, "down")) == ["15:down"] and scene.last_word() == ("standing", "up", "down")
    assert scene.history(event(15, "down")) == []
    assert scene.history(event(20, None, retracts="15:down")) == [None]


def test_a_trend_that_turned_in_silence_is_told_when_it_has_moved_enough():
    scene = Scene(min_move=0.03, cooldown=86_400)
    scene.turn(event(1, "up", 104.0))
    scene.restart()
    assert scene.history(event(30, "down", 99.0)) == [None] and scene.last_word() == ("standing", "up", None)
    scene.restart()
    assert scene.point(31, 98.0) == [] and scene.point(32, 81.0) == ["30:down"]
    assert scene.last_word() == ("standing", None, "down") and scene.sent[-1].for_people["price"] == 81.0


def test_a_trend_that_moved_enough_in_silence_is_told_as_its_event():
    scene = Scene(min_move=0.03)
    scene.turn(event(1, "up", 101.0))
    scene._move(9, 105.0)
    scene.gate.review("A")
    assert scene.told() == ["1:up"] and scene.last_word() == ("trend", None, "up")


def test_a_looser_policy_releases_what_waited_and_a_symbol_that_left_is_not_told_of():
    scene = Scene(min_move=0.03)
    scene.turn(event(1, "up", 104.0))
    scene.turn(event(2, "down", 99.0))
    standings = scene.now
    scene.now = {}
    scene.gate.change(Policy(Rules(frozenset()), timeframes=["1m"]))
    assert scene.finish() == []
    scene.now = standings
    scene.gate.change(scene.gate.policy)
    assert scene.told() == ["2:down"]


@pytest.mark.parametrize(
    ("told", "is_held", "kind"), [("up", True, "trend"), (None, False, "standing"), ("down", False, None)]
)
def test_what_format_4_stored_goes_on(told, is_held, kind):
    trend = event(5, "down", 99.0)
    old = {"symbol": "A", "every": "1m", "trend": trend, "is_seeded": True, "is_held": is_held, "has_cooled": False}
    old |= {"ended": [], "told_id": told and f"1:{told}", "told_direction": told, "told_at": None, "cools_at": None}
    scene = Scene(min_move=0.03)
    scene.stored = {"A": json.dumps(upgraded_story(old | {"price": 99.0, "index": 5, "stamp": None}))}
    scene.restart()
    assert scene.history(trend) == []
    scene.point(6, 90.0)
    assert [each.record["event"] for each in scene.sent] == ([kind] if kind else [])


@pytest.mark.parametrize("rules", [{"cooldown": 900}, {"min_move": 0.02}, {"cooldown": 600, "min_move": 0.02}])
@pytest.mark.parametrize("seed", range(30))
def test_the_last_word_is_never_untrue_and_trends_keep_their_distance(rules, seed):
    dice = random.Random(seed)
    scene = Scene(**rules)
    standing = {}
    for minute in range(1, dice.randrange(2, 200)):
        price = dice.uniform(96, 104)
        kind = dice.choice(["up", "down", "flat", "over", *[None] * 8])
        if kind and kind != standing.get("direction") and (standing or kind != "over"):
            record = event(minute, kind, price, retracts=standing["id"] if kind == "over" else None)
            standing = {} if kind == "over" else record
            scene.turn(record)
        scene.point(minute, price)
    sent = [each for each in scene.sent if each.record["event"] == "trend" and each.for_people]
    minutes = [each.for_people.get("index", each.record["index"]) for each in sent]
    assert all(60 * (b - a) >= rules.get("cooldown", 0) for a, b in zip(minutes, minutes[1:], strict=False))  # noqa: RUF007
    scene.finish()
    last = scene.sent[-1].record.get("direction") if scene.sent else None
    assert last == standing.get("direction") or (last is None and "min_move" in rules)
