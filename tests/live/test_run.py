"""What goes wrong for people who run feeds, over real sockets. The MQTT kill is in test_mqtt.py."""

import asyncio
import json
import signal
import socket
import ssl
import struct
import time
from itertools import count, pairwise

import pytest
from omslr_connectors import FeedError, WebSocketSource
from omslr_connectors.source import INBOX_LIMIT
from omslr_connectors.venues import VENUES

from ..helpers import EPOCH, eventually, feed, messages, new_authority, running, sending, take, watch, write_messages


def binance(number, price="63000.5", second=0, symbol="BTCUSDT"):
    return {"e": "trade", "s": symbol, "t": number, "p": price, "q": "1", "T": 1000 * (EPOCH + second)}


def on_binance(url, *more):
    return watch("binance", "--symbols", "BTCUSDT", "--url", url, *more)


def states(result):
    return [(record["state"], record["symbol"]) for record in result.of("status")]


async def test_a_burst_while_a_notification_target_stalls():
    with socket.create_server(("127.0.0.1", 0)) as never_answers:
        async with feed(sending(*messages(5000))) as url:
            hook = f"http://127.0.0.1:{never_answers.getsockname()[1]}/"
            result = await watch(url, "--max-ticks", 5000, "--notify", hook)
    assert (result.code, result.summary["ticks"]) == (0, 5000)
    assert result.summary["notifications"]["waiting"] == result.summary["alerts"] > 20


async def test_a_slow_reader_pushes_back_and_loses_nothing():
    async with feed(sending(*messages(12_000))) as url:
        sizes, ids = [], []
        async for delivery in WebSocketSource(url).deliveries():
            sizes.append(len(delivery.ticks))
            ids += [tick.id for tick in delivery.ticks]
            if len(ids) == 12_000:
                break
            await asyncio.sleep(0.02 if INBOX_LIMIT in sizes else 0.5 * len(sizes))
    assert ids == list(range(1, 12_001)) and max(sizes) == INBOX_LIMIT


async def test_heartbeats_without_trades():
    def beating(trades):
        async def script(client):
            await client.send(json.dumps(binance(1, symbol="ETHUSDT")))
            for number in count():
                await client.send(json.dumps(binance(number) if number < trades else {"e": "heartbeat"}))
                await asyncio.sleep(0.05)

        return script

    async with feed(beating(30), beating(1000)) as url:
        result = await on_binance(url, "--symbols", "ETHUSDT", "--stale-after", "0.6s", "--max-ticks", 32)
    assert states(result)[:5] == [
        ("connected", None),
        ("stale", "ETHUSDT"),
        ("stale", "BTCUSDT"),
        ("disconnected", None),
        ("connected", None),
    ]


async def test_a_reset_and_a_callback_that_raises(caplog):
    async def reset(client):
        await sending(*messages(2), close=True, pause=0.1)(client)
        client.transport.get_extra_info("socket").setsockopt(
            socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)
        )
        client.transport.abort()

    async with feed(reset, sending(*messages(4)[2:])) as url:
        ticks = await take(WebSocketSource(url, on_status=lambda _: 1 / 0), 4)
    assert [tick.id for tick in ticks] == [1, 2, 3, 4] and "ZeroDivisionError" in caplog.text


async def test_repeats_after_a_reconnect_go_by_id():
    subscriptions = []

    def playing(*numbers, close):
        async def script(client):
            subscriptions.append(json.loads(await client.recv())["params"])
            await sending({"result": None, "id": 1}, *map(binance, numbers), close=close)(client)

        return script

    async with feed(playing(1, 2, 3, close=True), playing(2, 3, 4, 7, close=False)) as url:
        result = await on_binance(url, "--max-ticks", 5, "--every", "tick")
    assert (result.summary["duplicates"], result.of("segmentation")[0]["points"]) == (2, 5)
    assert [state for state, _ in states(result)] == ["connected", "disconnected", "connected", "gap"]
    assert subscriptions == [["btcusdt@trade"]] * 2


async def test_no_ids_repeated_frames_and_time_stepping_back():
    frames = [{"type": "trade", "data": [{"s": "A", "p": 5, "t": 1000 * (EPOCH + second)}]} for second in (5, 5, 3, 6)]
    async with feed(sending(*frames)) as url:
        result = await watch(
            "finnhub", "--symbols", "A", "--url", url, "--max-ticks", 3, env={"FINNHUB_API_KEY": "none"}
        )
    assert [result.summary[name] for name in ("ticks", "duplicates", "late")] == [3, 0, 1]


async def test_a_trade_at_price_zero():
    async with feed(sending(*(binance(at, "0" if at == 50 else str(63000 + at % 2), at) for at in range(101)))) as url:
        result = await on_binance(url, "--max-ticks", 100)
    assert (result.summary["rejected"], result.summary["alerts"]) == (1, 0) and "cannot have traded" in result.err


async def test_unknown_values_and_events_and_a_bare_pong():
    def trades(*rows):
        return {
            "arg": {"channel": "trades"},
            "data": [{"instId": "A", "px": "5", "ts": "1700000000000"} | row for row in rows],
        }

    frames = [
        trades({"tradeId": "1", "side": "sideways"}),
        "pong",
        {"event": "new"},
        trades({"px": None}, {"tradeId": "2"}),
    ]
    async with feed(sending(*frames)) as url:
        result = await watch("okx", "--symbols", "A", "--url", url, "--max-ticks", 2)
    assert (result.summary["ticks"], result.summary["rejected"]) == (2, 1)


async def test_accept_then_close_and_429_back_off_and_recover():
    attempts = []

    def sometimes_refuse(client, _request):
        attempts.append(time.monotonic())
        return client.respond(429, "slow down") if len(attempts) in (3, 4) else None

    async with feed(
        sending(close=True), sending(close=True), sending(*messages(1)), process_request=sometimes_refuse
    ) as url:
        assert len(await take(WebSocketSource(url), 1)) == 1
    assert len(attempts) == 5
    assert all(after - before >= 0.15 * 2**at for at, (before, after) in enumerate(pairwise(attempts)))


async def test_a_bad_key_ends_the_run():
    async with feed(sending(), process_request=lambda client, _: client.respond(401, "no")) as url:
        result = await watch(url)
    assert result.code == 1 and "HTTP 401; check the key" in result.err and "Traceback" not in result.err


async def test_an_unfinished_candle_never_becomes_a_point():
    candle = {"e": "kline", "s": "BTCUSDT", "k": {"t": 0, "T": 59_999, "c": "1", "x": False}}
    first, second = [binance(1, "10", 0), binance(2, "20", 1), candle], [binance(3, "30", 1), binance(4, "99", 2)]
    async with feed(sending(*first, close=True), sending(*second)) as url:
        (line,) = (await on_binance(url, "--max-ticks", 4)).of("segmentation")[0]["segments"]
    assert (line["stop"], line["intercept"], line["slope"]) == (2, 10, 20)


async def test_a_request_cap_and_a_large_frame():
    async def answer(client):
        asked = []
        while len(asked) < 2000:
            asked += json.loads(await client.recv())["args"]
        row = {"instId": asked[-1]["instId"], "px": "5", "ts": "1700000000000", "tradeId": "1", "pad": "x" * 2**21}
        await sending({"arg": {"channel": "trades"}, "data": [row]})(client)

    async with feed(answer, max_size=2**16) as url:
        (tick,) = await take(WebSocketSource(url, VENUES["okx"]([f"C{number}-USDT" for number in range(2000)])), 1)
    assert tick.symbol == "C1999-USDT"


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
async def test_a_signal_while_the_server_floods(number, tmp_path):
    async def flood(client):
        frame = json.dumps([{"symbol": "A", "price": row["price"]} for row in messages(300)])
        for _ in range(100_000):
            await sending(frame, close=True)(client)

    async with feed(flood) as url, running("watch", url, "--json", "--state", tmp_path) as command:
        await command.until('"trend"', 20)
        result = await asyncio.wait_for(command.ended(number), 20)
    assert (result.code, result.summary["event"], result.err.splitlines()[1:]) == (0, "summary", [])


async def test_junk_is_counted_and_logged_sparingly_and_costs_no_tick():
    junk = [
        "{oops",
        b"\xff\xfe\0",
        "[" * 100_000,
        "null",
        '"x"',
        {"symbol": 5, "price": 1},
        {"symbol": "A\x1b[2J", "price": 1},
    ]
    junk += [{"symbol": "A", "price": price} for price in (None, True, "abc", "NaN", 1e300, [1], 10**400)]
    junk += [
        {"symbol": "A", "price": 1} | more
        for more in ({"time": "soon"}, {"time": 1e300}, {"id": []}, {"pad": "x" * 9 * 2**20})
    ]
    good = {"symbol": "A", "price": 1}
    mixed = [good | {"price": float("nan")}, good]
    async with feed(sending(*(frame for bad in junk for frame in (bad, good)), mixed)) as url:
        result = await watch(url, "--max-ticks", len(junk) + 1)
    assert (result.summary["rejected"], len(result.of("status"))) == (len(junk) + 1, 1)
    assert result.err.count("Rejected") == 5 and "not JSON" in result.err


async def test_keep_alives_are_sent():
    heard, venue = [], VENUES["okx"](["A"])
    venue.keep_alive_seconds = 0.05
    venue.per_connection = lambda *_: [venue]

    async def listen(client):
        async for message in client:
            heard.append(message)

    async with feed(listen) as url:
        reading = asyncio.create_task(take(WebSocketSource(url, venue), 1))
        await eventually(lambda: heard.count("ping") > 1)
        reading.cancel()
    assert "subscribe" in heard[0]


async def test_tls_needs_the_right_authority(tmp_path):
    authority, context = new_authority(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    async with feed(sending(*messages(1)), ssl=context) as url:
        assert await take(WebSocketSource(url, ca_file=tmp_path / "ca.pem"), 1)
        with pytest.raises(FeedError, match="--ca-file"):
            await take(WebSocketSource(url), 1)


async def test_a_custom_feed_from_a_toml_file_with_a_secret(tmp_path):
    heard = []

    async def script(client):
        heard.extend([client.request.headers["X-Key"], await client.recv(), await client.recv()])
        await sending({"d": {"s": "C", "p": 1}}, {"d": {"s": "A", "p": 1}})(client)

    async with feed(script) as url:
        (tmp_path / "watch.toml").write_text(f"""
            source = "{url}"
            symbols = ["A", 'B"']
            header = ["X-Key: ${{FEED_KEY}}"]
            subscribe = '{{"join": "{{symbol}}"}}'
            symbol-path = "d.s"
            price_path = "d.p"
            max-ticks = 1
        """)
        result = await watch("--config", tmp_path / "watch.toml", env={"FEED_KEY": "hush"})
    assert heard == ["hush", '{"join": "A"}', '{"join": "B\\""}']
    assert (result.summary["ticks"], result.summary["ignored"]) == (1, 1)


async def test_standard_input(tmp_path):
    with write_messages(tmp_path / "in", [*messages(400), 1.5, "junk"]).open() as file:
        result = await watch("-", stdin=file)
    assert (result.code, result.summary["ticks"], result.summary["rejected"], result.summary["alerts"]) == (
        0,
        401,
        1,
        3,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("prices.csv", "use replay"),
        ("ws://", "ws://HOST"),
        ("mqtt://127.0.0.1", "TOPIC"),
        ("- --header ${OMSLR_UNSET}", "OMSLR_UNSET is not set"),
        ("- --retain 1d", "without --state"),
        ("- --notify nowhere", "--notify takes"),
        ("- --price-path a --price-path b", "takes one value"),
        ("- --history 5", "--history has no effect"),
        ("- --ca-file ca.pem", "--ca-file has no effect"),
        ("- --wide", "--wide has no effect"),
        ("- --every 1m --every 60s", "a different length each"),
        ("- --dashboard dashboard.invalid:1", "OMSLR_DASHBOARD_TOKEN"),
        ("binance --url ws://127.0.0.1:1", "--symbols BTCUSDT"),
    ],
)
async def test_bad_options(arguments, cause):
    result = await watch(*arguments.split(), stdin=asyncio.subprocess.DEVNULL)
    assert result.code == 2 and cause in result.err


async def test_fragments_and_pings_in_a_burst_keep_their_order():
    async def script(client):
        for row in messages(600):
            text = json.dumps(row)
            await client.send([text[:9], text[9:]] if row["id"] % 7 == 0 else text)
            if row["id"] % 50 == 0:
                await client.ping()
        await client.wait_closed()

    async with feed(script) as url:
        assert [tick.id for tick in await take(WebSocketSource(url), 600)] == list(range(1, 601))
