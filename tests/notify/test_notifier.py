import asyncio
import socket
from contextlib import asynccontextmanager
from zoneinfo import ZoneInfo

import pytest
from aiohttp import web

from benchmarks.exchange import Exchange
from stream_omslr.report.phone import message_for
from stream_omslr.state.database import FILE_NAME

from ..helpers import free_port, messages, running, watch, webhook
from ..state.folders import piped

pytestmark = pytest.mark.slow


async def test_notifications_are_retried_and_survive_a_restart(tmp_path):
    port = free_port()
    options = "--state", tmp_path / "state", "--notify", f"http://127.0.0.1:{port}/${{HOOK}}"
    first = await piped(tmp_path, messages(400), *options, env={"HOOK": "hush-hush"})
    async with webhook(port, 503) as received:
        await piped(tmp_path, [], *options, env={"HOOK": "hush-hush"})
        await piped(tmp_path, [], *options, env={"HOOK": "hush-hush"})
    assert received == first.of("trend") != []
    assert "Cannot notify" in first.err and "hush" not in first.err + str((tmp_path / "state" / FILE_NAME).read_bytes())


async def notify(*arguments, **options):
    async with running("notify", *arguments, **options) as command:
        return await command.ended()


def test_a_message_says_what_a_person_needs():
    trend = {"event": "trend", "symbol": "BTC", "every": "15m", "direction": "up", "index": 9, "pivot_index": 2}
    trend |= {
        "price": 103.0,
        "pivot_price": 100.0,
        "time": "2026-01-05T16:00:00Z",
        "pivot_time": "2026-01-05T14:15:00Z",
    }
    title, text = message_for(trend, ZoneInfo("Asia/Tokyo"))
    assert all(part in text for part in ("BTC 15m", "UP +3.0", "since 2026-01-05 23:15 JST")) and "BTC 15m UP" in title


async def test_the_standing_trends_go_to_people_and_to_programs_that_ask():
    exchange = Exchange("binance", ["ABC"])
    async with exchange.serving() as source, webhook(a := free_port()) as phone, webhook(b := free_port()) as program:
        options = "--symbols", "ABC", "--every", "1m", "--max-ticks", 1, "--notify", f"http://127.0.0.1:{b}"
        exchange.scripts = [(0, 1)]
        await watch(*source, *options, "--notify", f"json://127.0.0.1:{a}", "--timezone", "Asia/Tokyo")
        assert program == [] and all(part in phone[0]["message"] for part in ("ABC 1m: ", "% since", "JST"))
        exchange.scripts = [(0, 1)]
        await watch(*source, *options, "--notify-on", "startup")
    assert program[0]["event"] == "startup" and program[0]["trends"][0]["direction"] in ("up", "down")


async def test_the_notify_command_reports_each_target():
    async with webhook(port := free_port()) as received:
        result = await notify(f"json://127.0.0.1:{port}", f"http://127.0.0.1:{free_port()}/hush")
    assert result.code == 1 and "This is a test" in received[0]["message"] and "hush" not in result.out + result.err
    assert ["delivered" in line for line in result.out.splitlines()] == [True, False]


async def test_one_failing_service_repeats_nothing_to_the_others(tmp_path):
    async with webhook(port := free_port()) as received:
        result = await piped(
            tmp_path, messages(400), "--notify", f"json://127.0.0.1:{port},json://127.0.0.1:{free_port()}"
        )
    assert len(received) == 2 and "Cannot notify" in result.err


async def test_redirects_and_retry_after(tmp_path):
    answers = [
        web.Response(status=429, headers={"Retry-After": "2"}),
        web.Response(status=302, headers={"Location": "/moved"}),
        None,
        web.Response(status=307, headers={"Location": f"http://localhost:{free_port()}/"}),
    ]
    async with webhook(port := free_port(), *answers) as received:
        result = await piped(tmp_path, messages(400), "--notify", f"http://127.0.0.1:{port}")
    first, _, *rest = result.of("trend")
    assert received == [first, *rest] and "again in 2.0 s" in result.err and "redirects it elsewhere" in result.err


@asynccontextmanager
async def socks_proxy(port):
    """Leads every request to this loopback port."""

    async def pipe(reader, writer):
        while data := await reader.read(65536):
            writer.write(data)
        writer.close()

    async def relay(reader, writer):
        await reader.read(100)
        writer.write(b"\x05\x00")
        await reader.read(300)
        writer.write(b"\x05\x00\x00\x01" + socket.inet_aton("127.0.0.1") + bytes(2))
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
        await asyncio.gather(pipe(reader, far_writer), pipe(far_reader, writer), return_exceptions=True)

    async with await asyncio.start_server(relay, "127.0.0.1", 0) as server:
        yield server.sockets[0].getsockname()[1]


@pytest.mark.parametrize("scheme", ["http", "socks5"])
async def test_a_proxy_is_used(scheme):
    """Nothing listens at the address itself."""
    async with webhook(port := free_port()) as received, socks_proxy(port) as socks:
        proxy = f"{scheme}://127.0.0.1:{port if scheme == 'http' else socks}"
        result = await notify(
            f"http://127.0.0.2:{free_port()}/", env={"http_proxy": proxy, "no_proxy": "", "NO_PROXY": ""}
        )
    assert result.code == 0 and received[0]["event"] == "test"


async def test_a_corrected_address_gets_what_waited_and_the_cooldown_is_kept(tmp_path):
    rows, options = messages(400), ["--state", tmp_path / "state", "--cooldown", "1h", "--notify"]
    first = await piped(tmp_path, rows[:100], *options, f"http://127.0.0.1:{free_port()}")
    async with webhook(port := free_port()) as received:
        second = await piped(tmp_path, rows, *options, f"http://127.0.0.1:{port}")
    assert received == first.of("trend") != [] and second.summary["notifications"]["held_back"] == 2
    assert second.of("trend")[-1]["direction"] == received[0]["direction"]


async def test_ntfys_limit_is_named_and_waited_out(tmp_path):
    async with webhook(port := free_port(), web.Response(status=429, headers={"Retry-After": "2"})) as received:
        result = await piped(tmp_path, messages(100), "--notify", f"ntfy://127.0.0.1:{port}/a-topic?mode=private")
    assert "limit of messages is reached); trying again in 2.0 s" in result.err and "token" not in result.err
    assert [message["topic"] for message in received] == ["a-topic"] * 2


@pytest.mark.parametrize("topic", ["a.b", "x" * 65, "größe"])
async def test_a_topic_that_ntfy_would_refuse_is_refused(topic):
    result = await notify(f"ntfy://127.0.0.1:{free_port()}/{topic}?mode=private")
    assert result.code == 2 and "1 to 64 letters" in result.err
