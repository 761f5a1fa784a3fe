"""Delivery, to a destination in this process that fails when it is told to."""

import pytest
from omslr_connectors.targets import Destination

from stream_omslr.clock import WallClock
from stream_omslr.notify import couriers
from stream_omslr.notify.couriers import Couriers
from stream_omslr.notify.notifier import Notifier
from stream_omslr.notify.outbox import Outbox
from stream_omslr.notify.policy import Policy, Rules

from ..helpers import eventually

NOTE = {
    "event": "note",
    "id": "A:1",
    "symbol": "A",
    "every": None,
    "index": 1,
    "time": None,
    "price": 1.0,
    "text": "hi",
}


class Flaky(Destination):
    def __init__(self, failures):
        super().__init__("ntfy://phone", "phone")
        self.is_human = self.takes_pictures = True
        self.failures, self.pictures = failures, []

    async def send(self, _record, _title, _text, picture=None):
        self.pictures.append(picture)
        if len(self.pictures) <= self.failures:
            raise OSError("down")


@pytest.fixture(autouse=True)
def in_a_hurry(monkeypatch):
    async def picture(*_):
        return b"png"

    monkeypatch.setattr(couriers, "backoff", lambda *_: 0.0)
    monkeypatch.setattr(couriers, "_WAIT_FOR_FEW", (0.01, 0.01))
    monkeypatch.setattr(Couriers, "_picture", picture)


def notifier_for(destination):
    return Notifier([destination], Policy(Rules(frozenset(["note"])), has_pictures=True), WallClock())


async def test_a_message_is_tried_again_on_one_turn_and_at_last_without_its_picture(monkeypatch):
    notifier, turns = notifier_for(phone := Flaky(failures=3)), []
    monkeypatch.setattr(type(notifier.schedules), "take_turn", lambda *arguments: turns.append(arguments))
    sending = Couriers(notifier)
    notifier.gate.pass_on(NOTE)
    notifier.store()
    await eventually(lambda: notifier.tally["delivered"], seconds=10)
    await sending.finish(None, 1.0)
    assert (phone.pictures, len(turns)) == ([b"png", b"png", None, None], 1)


async def test_the_end_stores_and_sends_the_last_word_and_leaves_no_news():
    notifier = notifier_for(phone := Flaky(failures=0))

    async def store():
        notifier.store()

    notifier.gate.pass_on(NOTE)
    await Couriers(notifier).finish(store, 10.0)
    assert len(phone.pictures) == 1 and notifier.schedules.spent and not notifier.has_news


def test_a_row_that_was_delivered_is_not_offered_again_before_it_is_deleted():
    outbox = Outbox(None)
    outbox.add("phone", [NOTE] * 5)
    first, *others = outbox.rows("phone")
    outbox.settle("phone", [first[0]])
    assert (outbox.rows("phone"), outbox.waiting["phone"]) == (others, 4)
