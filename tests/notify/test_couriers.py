"""Delivery, to a destination in this process that fails when it is told to."""

import pytest
from aiohttp import web
from apprise.plugins.discord import NotifyDiscord
from omslr_connectors.targets import Destination, open_targets

from benchmarks.watchlist import served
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


async def discord_after(notes, refuses, monkeypatch):
    """The messages that a server like Discord's took, and the notifier."""
    taken = []

    async def answer(request):
        content = (await request.json())["content"]
        if refuses(content):
            return web.Response(status=400)
        taken.append(content)
        return web.Response(status=204)

    async with served(answer) as host:
        monkeypatch.setattr(NotifyDiscord, "notify_url", f"http://{host}")
        monkeypatch.setattr(NotifyDiscord, "throttle", lambda *_, **__: None)
        (discord,) = open_targets(f"discord://{'1' * 24}/{'t' * 64}", "discord")
        discord.limits = ()
        notifier = Notifier([discord], Policy(Rules(frozenset(["note", "status"]))), WallClock())
        sending = Couriers(notifier)
        for note in notes:
            notifier.gate.pass_on(note)
        notifier.store()
        await eventually(lambda: not notifier.waiting, seconds=30)
        await sending.finish(None, 1.0)
    return taken, notifier


def stale(symbol):
    return {"event": "status", "state": "stale", "symbol": symbol, "detail": "", "time": None}


async def test_a_burst_fits_discord_with_its_title(monkeypatch):
    lengths = []
    burst = [stale(f"COIN{number}USDT") for number in range(400)]
    _, notifier = await discord_after(burst, lambda content: lengths.append(len(content)), monkeypatch)
    assert 1800 < max(lengths) <= 2000 and notifier.tally["delivered"] == 400


async def test_a_message_that_is_refused_blocks_no_other(monkeypatch):
    burst = [stale(f"COIN{number}") for number in range(20)] + [stale("BAD"), NOTE]
    taken, notifier = await discord_after(burst, lambda content: "BAD" in content or len(content) > 150, monkeypatch)
    assert (notifier.tally["delivered"], notifier.tally["dropped"]) == (21, 1)
    assert "COIN19" in "".join(taken) and "hi" in taken[-1]
