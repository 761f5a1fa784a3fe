import asyncio
import json
import random
import signal
import subprocess
from contextlib import closing

import aiomqtt
import pytest
from omslr_connectors import FeedError, MqttSource

from stream_omslr.state.journal import Journal

from ..helpers import KILL, cli, eventually, messages, new_authority, running, stored_ticks, take, watch


async def publish(broker, topic, payloads, pause=0.0, **options):
    async with aiomqtt.Client("127.0.0.1", broker.port) as client:
        for payload in payloads:
            await client.publish(topic, payload, qos=1, **options)
            await asyncio.sleep(pause)


def stored_prices(state):
    with closing(Journal(state)) as journal:
        return [tick.price for tick in stored_ticks(journal)]


@pytest.mark.slow
async def test_serve_into_watch_equals_replay(broker):
    url = f"{broker.start().url}/quotes"
    async with running("watch", url, "--json", "--max-ticks", 6000) as watcher:
        await watcher.until("connected")
        async with running("serve", "sample:synthetic_ticks", "--to", url) as server:
            assert (await server.ended()).code == 0
        live = await watcher.ended()
    assert live.of("trend", "segmentation") == cli("replay", "sample:synthetic_ticks", "--json").of(
        "trend", "segmentation"
    )


@pytest.mark.parametrize(
    ("pattern", "topic", "symbol"),
    [("q/+/last", "q/BTC/last", "BTC"), ("q/#", "q/BTC/USD", "BTC/USD"), ("q/BTC", "q/BTC", "BTC")],
)
async def test_a_bare_number_takes_its_symbol_from_the_topic(broker, pattern, topic, symbol):
    await publish(broker.start(), topic, ["101.5"], retain=True)
    (tick,) = await take(MqttSource(f"{broker.url}/{pattern}"), 1)
    assert (tick.symbol, tick.price) == (symbol, 101.5)


def persistent(broker):
    return "persistence true", f"persistence_location {broker.folder}/"


async def test_a_retained_message_is_no_quote_on_a_reconnect(broker):
    await publish(broker.start(*persistent(broker)), "q/A", ["1"], retain=True)
    seen = []
    source = MqttSource(f"{broker.url}/q/A", on_status=lambda status: seen.append(status.state))
    reading = asyncio.create_task(take(source, 2))
    await eventually(lambda: seen)
    await asyncio.sleep(0.2)
    broker.stop()
    broker.start(*persistent(broker))
    await eventually(lambda: seen == ["connected", "disconnected", "connected"])
    await publish(broker, "q/A", ["2"])
    assert [tick.price for tick in await reading] == [1, 2] and source.dropped["duplicates"] == 1


async def test_a_slow_reader_loses_nothing(broker):
    broker.start("max_inflight_messages 20")
    prices, publishing = [], None
    async with asyncio.timeout(60):
        async for batch in MqttSource(f"{broker.url}/q").updates():
            prices += [item.price for item in batch if hasattr(item, "price")]
            assert len(batch) < 2500
            if publishing is None:
                publishing = await publish(broker, "q", range(7000)) or True
            if len(prices) == 7000:
                break
    assert prices == list(range(7000))


async def test_every_tick_counts_once_across_kills_and_a_broker_restart(broker, tmp_path):
    broker.start(*persistent(broker))
    arguments, chance = ("watch", f"{broker.url}/q/+", "--json", "--state", tmp_path / "state"), random.Random(3)
    for turn in range(6):
        async with running(*arguments) as watcher:
            await watcher.until("connected")
            # Bare numbers have no id, so only the receipts can tell a second delivery.
            publishing = asyncio.create_task(publish(broker, "q/A", range(500 * turn, 500 * turn + 500)))
            await asyncio.sleep(chance.uniform(0.01, 0.08))
            if turn == 3:
                await publishing
                broker.stop()
                broker.start(*persistent(broker))
                await watcher.until('"connected"', 2)
            await watcher.ended(KILL)
            await publishing
    async with running(*arguments) as watcher:
        await eventually(lambda: 2999 in stored_prices(tmp_path / "state"))
        await watcher.ended(signal.SIGTERM)
    assert stored_prices(tmp_path / "state") == list(range(3000))


async def test_a_message_stored_but_never_acknowledged_is_known_again(broker):
    broker.start("max_inflight_messages 20")

    async def listen(stored, count):
        source, got = MqttSource(f"{broker.url}/q"), []
        source.keep_session("fixed", stored, bool(stored))
        async for batch in (batches := source.updates()):
            got += [item for item in batch if not hasattr(item, "state")]
            if any(hasattr(item, "state") for item in batch):
                await publish(broker, "q", ["5"])
            if len(got) >= count:
                await batches.aclose()
        return got

    _, receipt = await listen([], 2)
    again, _, fresh, _ = await listen([(receipt.packet_id, receipt.checksum)], 4)
    assert (again.kind, fresh.price) == ("duplicates", 5)


async def test_tls_and_password(broker, tmp_path, monkeypatch):
    broker.start("max_inflight_messages 20").stop()
    authority = new_authority()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem := tmp_path / "server.pem")
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "users", "trader", "hush-hush"], check=True)
    broker.start(f"certfile {pem}", f"keyfile {pem}", "allow_anonymous false", f"password_file {tmp_path}/users")
    url, trust = f"mqtts://trader@127.0.0.1:{broker.port}/q", ("--ca-file", tmp_path / "ca.pem")
    refused = await watch(url, *trust, env={"OMSLR_MQTT_PASSWORD": "wrong-one"})
    assert refused.code == 1 and "refused the login" in refused.err and "wrong-one" not in refused.err
    monkeypatch.setenv("OMSLR_MQTT_PASSWORD", "hush-hush")
    with pytest.raises(FeedError, match="--ca-file"):
        await take(MqttSource(url), 1)
    async with running("watch", url, *trust, "--json", "--max-ticks", 42) as watcher:
        await watcher.until("connected")
        async with running("serve", "sample:sp500", "--to", url, *trust) as server:
            await server.ended()
        assert (await watcher.ended()).summary["ticks"] == 42


async def test_alerts_are_published(broker):
    async with aiomqtt.Client("127.0.0.1", broker.start().port) as listener:
        await listener.subscribe("alerts")
        await publish(broker, "q", [json.dumps(messages(100))], retain=True)
        result = await watch(f"{broker.url}/q", "--max-ticks", 100, "--notify", f"{broker.url}/alerts")
        message = await asyncio.wait_for(anext(listener.messages), 10)
    assert [json.loads(message.payload)] == result.of("trend")


@pytest.mark.parametrize(("settings", "cause"), [((), "kept no session"), (("max_qos 0",), "grants only QoS 0")])
async def test_a_broker_that_cannot_keep_our_promise_is_named(broker, tmp_path, settings, cause):
    broker.start("persistence false", *settings)
    async with running("watch", f"{broker.url}/q", "--json", "--state", tmp_path / "state") as command:
        await command.until('"connected"')
        if not settings:
            broker.stop()
            broker.start("persistence false")
        await command.until(cause, 2)
        assert "gap" in [status["state"] for status in (await command.ended(signal.SIGTERM)).of("status")]
