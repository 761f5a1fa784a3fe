"""A run that cannot watch says so, on real sockets."""

import signal
from datetime import UTC

import pytest
from aiohttp import web

from benchmarks.fake_clock import FakeClock
from benchmarks.watchlist import served
from stream_omslr.notify.outages import Health, OutageWatch, Told
from stream_omslr.report.phone import message_for

from ..helpers import cli, eventually, feed, free_port, messages, running, sending, unix_only, watch, webhook

RAISING = "class Bot:\n    def decide(self, market):\n        return 1 / 0\n"


def heard_in(spells, after=600):
    """From so many seconds of each health in turn."""
    clock = FakeClock()
    outages = OutageWatch(after, clock, Told(), lambda told: None)
    outages.start(greet=lambda: None)
    heard = []
    for seconds, health in spells:
        for _ in range(seconds // 5):
            clock.pass_time(5)
            heard += [status.state for status in outages.look(health)]
    return heard


WELL, DOWN, CLOSED = Health(None), Health("it is down"), Health("it is down", is_open=False)


@pytest.mark.parametrize(
    ("spells", "heard"),
    [
        ([(590, DOWN), (3600, WELL)], []),
        ([(620, DOWN)], ["outage"]),
        ([(86_400, DOWN), (30, WELL)], ["outage", "recovered"]),
        ([(50_000, CLOSED), (300, DOWN), (600, WELL)], []),
        ([(20, DOWN), (40, WELL)] * 500, []),
        ([(500, DOWN), (15, WELL)] * 100, ["outage"]),
        ([(900, DOWN), (120, WELL)] * 80, ["outage", "recovered"] * 2 + ["outage"]),
    ],
)
def test_what_people_hear(spells, heard):
    assert heard_in(spells) == heard


def test_a_digest_dates_old_prices_and_names_what_has_none():
    row = {"symbol": "A", "every": None, "price": 5.0, "trend": None, "off_peak": None, "is_new": False}
    caveats = {"trouble": "it is down", "old_prices": {"A": "2024-03-01T10:00:00Z"}, "no_price": ["B"]}
    _, text = message_for({"event": "digest", "rows": [row | {"line_slope": None}]} | caveats, UTC)
    assert text.splitlines()[1:] == [
        "⚠ Not watching now: it is down.",
        "No price yet: B.",
        "A 5: no line yet (last price 2024-03-01 10:00 UTC)",
    ]


def texts(told):
    return [each["message"] for each in told]


@pytest.mark.slow
@unix_only
async def test_a_broker_that_is_away_is_told_of_and_stops_the_heartbeat(broker):
    beats = []

    async def ping(request):
        beats.append(request.path)
        return web.Response(status=200 if len(beats) > 1 else 500)

    phone, hook = free_port(), free_port()
    async with webhook(phone) as told, webhook(hook) as posted, served(ping) as host:
        options = "--notify", f"json://127.0.0.1:{phone}", "--notify", f"http://127.0.0.1:{hook}/", "--symbols", "A"
        options += "--outage-after", "1s", "--heartbeat", "${PING}"
        async with running("watch", f"{broker.url}/ticks", *options, env={"PING": f"http://{host}/hush-key"}) as run:
            await eventually(lambda: len(told) == 2, lambda: run.err)
            assert "Not watching now" in texts(told)[0] and "No price yet: A" in texts(told)[0]
            assert "cannot watch" in texts(told)[1] and "the feed is down" in texts(told)[1] and not beats
            broker.start()
            await eventually(lambda: len(told) == 3 and beats, lambda: run.err)
            result = await run.ended(signal.SIGTERM)
    assert "is back" in texts(told)[2] and "SIGTERM" in texts(told)[3] and not posted
    assert beats[0] == "/hush-key" and "HTTP 500" in result.err and "hush" not in result.out + result.err


@pytest.mark.slow
async def test_a_silent_feed_is_an_outage_for_a_program_that_asks():
    async with feed(sending()) as url, webhook(hook := free_port()) as posted:
        options = "--notify", f"http://127.0.0.1:{hook}/", "--notify-on", "status", "--stale-after", "1s"
        async with running("watch", url, *options, "--outage-after", "1s") as run:
            await eventually(lambda: any(each["state"] == "outage" for each in posted), lambda: run.err)
            await run.ended(signal.SIGINT)
    assert "stopped" not in [each["state"] for each in posted]


@pytest.mark.slow
@pytest.mark.parametrize("has_state", [True, False])
async def test_an_error_is_the_last_message_and_a_loop_of_restarts_does_not_repeat_it(tmp_path, has_state):
    (bot := tmp_path / "bot.py").write_text(RAISING)
    async with feed(sending(messages(30))) as url, webhook(phone := free_port()) as told:
        options = [url, "--paper", "--strategy", bot, "--notify", f"json://127.0.0.1:{phone}", "--outage-after", "2s"]
        options += ["--state", tmp_path / "state"] * has_state
        assert [(await watch(*options)).code for _ in range(3)] == [1, 1, 1]
        assert len(told) == 2 and "stopped" in texts(told)[1] and "ZeroDivisionError" in texts(told)[1]
        bot.write_text(RAISING.replace("1 / 0", "0"))
        async with running("watch", *options):
            await eventually(lambda: len(told) == 3)
    assert texts(told)[2].startswith("Watching") and "(last price 2023-" in texts(told)[2]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--heartbeat", "ntfy://hush"], "--heartbeat takes"),
        (["--outage-after", "1m"], "no effect without --notify"),
        (["--notify", "json://127.0.0.1:1", "--outage-after", "0"], "longer than 0"),
    ],
)
def test_what_cannot_be_honoured_is_refused(options, said):
    assert said in cli("watch", "-", *options).err
