"""On a real broker, which these tests share."""

import asyncio
import json
import re
import signal
import subprocess
import uuid
from contextlib import AsyncExitStack
from itertools import islice

import pytest
from omslr_connectors.kafka.cluster import Cluster, TopicPartition, admin

from benchmarks.group import (
    FORGETFUL,
    OPTIONS,
    by_symbol,
    committed,
    committed_events,
    one_process,
    produce,
    rounds,
    under_faults,
    until_read,
)
from benchmarks.kafka_broker import MISSING, Broker
from stream_omslr.group.transactions import Writer

from ..dashboard.serving import get
from ..helpers import ROOT, cli, eventually, feed, free_port, running, sending, watch, webhook
from ..state.folders import query

pytestmark = [
    pytest.mark.skipif(bool(MISSING), reason=MISSING or ""),
    pytest.mark.xdist_group("kafka"),
    pytest.mark.slow,
]
ROWS = [row for some in islice(rounds(6), 700) for row in some]
KINDS = "trend", "retraction", "bend"


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kafka")
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=127.0.0.1 -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        ["openssl", *request.split(), "-keyout", "key", "-out", "ca"], cwd=folder, check=True, capture_output=True
    )
    (pem := folder / "both").write_text((folder / "key").read_text() + (folder / "ca").read_text())
    with Broker(pem=pem, is_brief=True) as broker:
        broker.ca_file = folder / "ca"
        yield broker


class Topic:
    def __init__(self, broker, name=None, partitions=3):
        self.name = name or f"t{uuid.uuid4().hex[:8]}"
        self.url, self.group_url = f"{broker.url}/{self.name}", f"{broker.url}/g{self.name}"
        self.cluster, self.group, self.count = Cluster(self.url), f"g{self.name}", 0
        self.cluster.create(self.name, partitions)
        self.producer = self.cluster.producer()

    def send(self, rows=(), *raw, **how):
        produce(self.producer, self.name, rows)
        for value in raw:
            self.producer.produce(self.name, value, **how)
        self.count += len(rows) + len(raw)
        assert not self.producer.flush(30)

    def delete_all(self, name=None):
        places = [TopicPartition(name or self.name, number, -1) for number in range(3)]
        for done in self.cluster.admin.delete_records(places).values():
            done.result()

    def worker(self, *options, query=""):
        return running("watch", f"{self.url}?timeout=3{query}", "--group", self.group, "--json", *options)

    async def worked(self, *options, query=""):
        """One worker takes all there is, and stops."""
        async with self.worker(*options, query=query) as worker:
            await self.read()
            return await worker.ended(signal.SIGTERM)

    async def read(self):
        await asyncio.to_thread(until_read, self.cluster, self.group, self.count)

    async def refusal(self, *options):
        async with self.worker(*options) as worker:
            result = await worker.ended()
        assert result.code and "Traceback" not in result.err
        return result.err


@pytest.fixture
def topic(broker):
    return Topic(broker)


async def test_one_process_with_state_loses_and_repeats_nothing_through_a_kill(topic, tmp_path):
    rows, options = [row | {"id": None} for row in ROWS], [topic.url, *OPTIONS, "--state", tmp_path]
    topic.send(rows[:3000], b"junk", b"\xff")
    assert (await watch(*options, "--max-ticks", 777)).summary["ticks"] == 777
    async with running("watch", *options) as killed:
        await eventually(lambda: query(tmp_path, "SELECT count(*) FROM ticks")[0][0] > 777, lambda: killed.err)
    topic.send(rows[3000:])
    await watch(*options, "--max-ticks", len(rows) - query(tmp_path, "SELECT count(*) FROM ticks")[0][0])
    assert by_symbol(cli("replay", tmp_path, "--json").of(*KINDS)) == by_symbol(one_process(rows))
    assert cli("info", tmp_path, "--json").records[0]["ticks"] == len(rows)

    topic.send(rows[:12])
    topic.delete_all()
    assert "were deleted before they were read" in (await watch(*options)).err
    topic.send([ROWS[-1] | {"time": ROWS[-1]["time"] + 1000}])
    result = await watch(f"{topic.url}?skip=deleted", *options[1:], "--max-ticks", 1)
    assert result.code == 0 and "gap" in [status["state"] for status in result.of("status")]


async def test_patterns_paths_and_keys(broker):
    first = Topic(broker, "quotes.A", 1)
    first.send([], '{"last": {"p": 1.5}}', key="BTC/USD")
    async with running("watch", f"{broker.url}/quotes.*", "--price-path", "last.p", "--max-ticks", 4, "--json") as run:
        await run.until("connected")
        first.send([], '{"last": {"p": 2.5}}', key="BTC/USD")
        Topic(broker, "quotes.B", 1).send([], '{"last": {"p": 7}}', '{"last": {"p": 8}}')
        assert [each["symbol"] for each in (await run.ended()).of("segmentation")] == ["BTC/USD", "quotes.B"]


def allow(broker, *rights):
    """Each is a kind of resource, the start of its name, and an operation."""
    bindings = [
        admin.AclBinding(kind, start, "PREFIXED", "User:alice", "*", operation, "ALLOW")
        for kind, start, operation in rights
    ]
    cluster = Cluster(f"{broker.url}/any")
    for done in cluster.admin.create_acls(bindings).values():
        done.result()


def rights_of_a_worker(topic):
    own = [("TOPIC", f"{topic.group}.", operation) for operation in ("READ", "CREATE", "WRITE")]
    return [
        ("TOPIC", topic.name, "READ"),
        *own,
        ("GROUP", topic.group, "READ"),
        ("TRANSACTIONAL_ID", f"{topic.group}/", "WRITE"),
    ]


async def as_alice(broker, command, name, *options, until=None):
    login = {"OMSLR_KAFKA_USERNAME": "alice", "OMSLR_KAFKA_PASSWORD": broker.password}
    url = f"kafkas://127.0.0.1:{broker.secure_port}/{name}"
    async with running(command, url, "--ca-file", broker.ca_file, "--json", *options, env=login) as run:
        if until:
            await run.until(until)
        return await run.ended(signal.SIGTERM) if until else await run.ended()


async def test_the_listed_rights_are_enough_and_each_that_is_lacking_is_named(broker, topic):
    topic.send(ROWS[:1800])
    work = "watch", topic.name, "--group", topic.group, "--max-ticks", 1800, *OPTIONS
    named = [
        f"use the topic {topic.name}",
        f"use the topic {topic.group}.events",
        "create it by hand, with partitions=3",
    ]
    named += [
        "write to ",
        f"the group {topic.group}",
        f"ids that begin with {topic.group}/",
    ]
    for right, words in zip(rights_of_a_worker(topic), named, strict=True):
        refused = await as_alice(broker, *work)
        assert (refused.code, words in refused.err) == (1, True), refused.err
        allow(broker, right)
        if right[1] == topic.name:
            assert (await as_alice(broker, "watch", topic.name, "--max-ticks", 1800)).summary["ticks"] == 1800
    assert (await as_alice(broker, *work)).summary["ticks"] == 1800
    assert (await as_alice(broker, "collect", topic.group, until='"trend"')).code == 0


async def test_settings_for_librdkafka_reach_it_or_are_refused(broker, topic):
    url = f"kafkas://127.0.0.1:{broker.certified_port}/{topic.name}"
    settings = [f"ssl.certificate.location={broker.ca_file}", "ssl.key.location=${KEY}", "compression.codec=gzip"]
    options = ["--ca-file", broker.ca_file, *(word for each in settings for word in ("--kafka-option", each))]
    key = {"KEY": str(broker.ca_file.with_name("key"))}
    async with running("serve", "sample:wti", "--to", url, *options, env=key) as served:
        assert (await served.ended()).code == 0
    segments = (broker.folder / "logs").glob(f"{topic.name}-*/*.log")
    assert {data[22] & 7 for path in segments if (data := path.read_bytes())} == {1}  # The first batch's codec.
    assert (await watch(url, *options, "--max-ticks", 50, "--group", topic.group, env=key)).summary["ticks"] == 50
    assert (await watch(url, *options[:2], "--max-ticks", 50)).code == 1
    for setting, words in (
        ("no.such=1", "no.such"),
        ("isolation.level=x", "depends on"),
        ("ssl.key.pem=hush-1", "on TLS"),
    ):
        refused = await watch(topic.url, "--kafka-option", setting)
        assert (refused.code, words in refused.err, "hush" in refused.err) == (2, True, False)


async def test_a_stamp_in_microseconds_is_junk(broker):
    Cluster(f"{broker.url}/stamped").create("stamped", 1, {"message.timestamp.after.max.ms": str(2**63 - 1)})
    topic = Topic(broker, "stamped")
    topic.send([], '{"price": 1.5}', key="A", timestamp=1_700_000_000 * 10**6)
    topic.send([], '{"price": 1.6}', key="A", timestamp=1_700_000_000 * 10**3)
    summary = (await watch(topic.url, "--every", "1m", "--max-ticks", 1)).summary
    assert (summary["ticks"], summary["rejected"]) == (1, 1)


async def test_a_worker_that_cannot_start_a_transaction_says_why_and_is_unhealthy():
    with await asyncio.to_thread(Broker, is_brief=True, more={"transaction.state.log.replication.factor": 3}) as lone:
        async with Topic(lone).worker("--dashboard", port := free_port()) as worker:
            await worker.until("transaction.state.log.replication.factor")
            assert await get(port, "/healthz") == (503, {"feed": "down"})


async def test_a_worker_that_cannot_commit_its_last_ticks_does_not_end_well(topic):
    async with topic.worker() as worker:
        topic.send(ROWS[:6])
        await topic.read()
        worker.process.send_signal(signal.SIGSTOP)
        usurpers = [Writer(topic.cluster, f"{topic.group}/{topic.name}/{number}") for number in range(3)]
        topic.send(ROWS[6:600])
        worker.process.send_signal(signal.SIGCONT)
        await topic.read()
        assert (await worker.ended(signal.SIGTERM)).summary["ticks"] == 600 and usurpers  # None is counted twice.
    async with topic.worker("--max-ticks", 6) as worker:
        await worker.until("Took")
        worker.process.send_signal(signal.SIGSTOP)
        usurpers = [Writer(topic.cluster, f"{topic.group}/{topic.name}/{number}") for number in range(3)]
        topic.send(ROWS[600:606])
        worker.process.send_signal(signal.SIGCONT)
        result = await worker.ended()
    is_committed = result.code == 0 and result.summary["ticks"] == 6
    assert is_committed or (result.code == 1 and "could not be committed" in result.err)


async def test_a_partition_that_was_read_and_then_emptied_has_lost_nothing(topic, tmp_path):
    writer = Writer(topic.cluster, topic.name)
    with writer.transaction():
        produce(writer.producer, topic.name, ROWS[:2400])
    async with topic.worker(*OPTIONS) as worker, running("collect", topic.group_url, "--json") as collector:
        await collector.until('"id"', len(one_process(ROWS[:2400])))
        await eventually(lambda: all(offset == end for offset, end in places_of(topic)))
        await collector.ended(signal.SIGTERM)
        await worker.ended(signal.SIGTERM)
    topic.delete_all()
    topic.delete_all(f"{topic.group}.events")
    topic.send(ROWS[2400:])
    async with topic.worker(*OPTIONS), running("collect", topic.group_url, "--json") as collector:
        await collector.until('"id"', len(one_process(ROWS)) - len(one_process(ROWS[:2400])))


def places_of(topic):
    topic.cluster.group = topic.group
    found = (topic.cluster.progress(topic.name, number) for number in range(3))
    return [(stored.offset, end) for stored, _, end in found]


async def test_a_collector_that_is_replaced_sends_nothing_more(topic):
    collect = "collect", topic.group_url, "--notify", f"http://127.0.0.1:{(hook := free_port())}/"
    trends = sorted(event["id"] for event in one_process(ROWS) if event["event"] != "bend")
    async with topic.worker(*OPTIONS), webhook(hook) as posted, running(*collect) as first:
        await first.until("Collecting")
        await asyncio.sleep(1)
        async with running(*collect) as second:
            await second.until("Collecting")
            topic.send(ROWS)
            assert "has taken over" in (await first.ended()).err
            await eventually(lambda: len(posted) >= len(trends))
    assert sorted(each["id"] for each in posted) == trends


async def test_a_collector_that_meets_a_newer_format_passes_over_no_event(topic):
    topic.send(ROWS)
    await topic.worked(*OPTIONS)
    events = committed(topic.cluster, f"{topic.group}.events")
    for partition in range(3):
        topic.producer.produce(f"{topic.group}.events", b"{}", partition=partition, headers={"format": b"999"})
    assert not topic.producer.flush(30)
    async with running("collect", topic.group_url, "--json") as collector:
        result = await collector.ended()
    assert result.code == 2 and "upgrade stream-omslr" in result.err
    offsets = {}
    for status in committed(topic.cluster, f"{topic.group}.status"):
        if status.key().endswith(b"/offsets"):
            offsets = json.loads(status.value())
    passed = [json.loads(each.value()) for each in events if each.offset() < offsets.get(str(each.partition()), 0)]
    assert [event for event in passed if event["event"] == "trend" and event not in result.of("trend")] == []


async def test_a_start_up_message_too_large_for_one_of_kafkas_waits_through_a_restart(topic):
    topic.send([row for some in islice(rounds(2500), 2) for row in some])
    await topic.worked(*OPTIONS)
    collect = "collect", topic.group_url, "--notify", f"json://127.0.0.1:{(phone := free_port())}"
    collect += "--kafka-option", "compression.type=none"
    async with running(*collect) as first:
        await first.until("Cannot notify")
    async with webhook(phone) as told, running(*collect) as second:
        await eventually(lambda: told, lambda: second.err)
        assert (await second.ended(signal.SIGTERM)).code == 0
    assert any(b"/parts/" in each.key() for each in committed(topic.cluster, f"{topic.group}.status"))


async def test_the_collector_tells_of_a_broker_that_is_away_and_of_its_return(broker, topic):
    topic.send(ROWS[:6])
    options = "--notify", f"json://127.0.0.1:{(phone := free_port())}", "--outage-after", "1s", "--stale-after", "1h"
    async with topic.worker(), webhook(phone) as told:
        await topic.read()
        async with running("collect", topic.group_url, *options) as collector:
            await eventually(lambda: told, lambda: collector.err)
            broker.stop()
            try:
                await eventually(lambda: len(told) == 2, lambda: collector.err)
            finally:
                await asyncio.to_thread(broker.start)
            await eventually(lambda: len(told) == 3, lambda: collector.err, seconds=120)
            await collector.ended(signal.SIGTERM)
    words = "(last price 2023-", "the broker does not answer", "is back", "SIGTERM"
    assert [each in message["message"] for each, message in zip(words, told, strict=True)] == [True] * 4


async def test_a_restarted_collector_counts_and_orders_the_alerts_and_sees_what_waits(topic):
    topic.send(ROWS)
    alerts = (await topic.worked()).summary["alerts"]
    async with running("collect", topic.group_url, "--json") as first:
        await first.until('"trend"', alerts)
        await first.ended(signal.SIGTERM)
    topic.send(ROWS[:500])
    async with running("collect", topic.group_url, "--dashboard", port := free_port()) as second:
        await second.until("http://")
        about = {"workers": []}
        async with asyncio.timeout(40):
            while sum(each["lag"] for each in about["workers"]) != 500:
                await asyncio.sleep(0.2)
                _, about = await get(port, "/api/symbols")
        times = [event["time"] for event in (await get(port, "/api/events?kinds=trend&limit=5000"))[1]["events"]]
        lags = re.findall(r"^omslr_lag_messages\S+ (\S+)", (await get(port, "/metrics"))[1], re.MULTILINE)
    assert about["counts"]["alerts"] == alerts == len(times) and times == sorted(times)
    assert sum(map(float, lags)) == 500


async def test_tls_and_a_login(broker, topic):
    topic.send(ROWS[:6])
    allow(broker, *rights_of_a_worker(topic))
    url, trusting = f"kafkas://127.0.0.1:{broker.secure_port}/{topic.name}", ["--ca-file", broker.ca_file]
    login = {"OMSLR_KAFKA_USERNAME": "alice", "OMSLR_KAFKA_PASSWORD": broker.password}
    right, wrong, untrusted, absent = await asyncio.gather(
        watch(url, *trusting, "--max-ticks", 6, "--group", topic.group, env=login),
        watch(url, *trusting, env=login | {"OMSLR_KAFKA_PASSWORD": "hush-wrong"}),
        watch(url, env=login),
        watch(f"kafka://127.0.0.1:{free_port()}/ticks", "--group", "g"),
    )
    assert right.summary["ticks"] == 6 and "refused the login" in wrong.err and "pass --ca-file" in untrusted.err
    assert "no Kafka broker answers" in absent.err and (wrong.code, untrusted.code, absent.code) == (1, 1, 1)
    assert "hush" not in right.out + right.err + wrong.out + wrong.err


async def test_serve_relays_a_live_source_keyed_as_java_would(broker):
    rows = [{"symbol": name, "price": 1.0} for name in ("21", "foobar", "abc")]
    async with (
        feed(sending(rows)) as url,
        running("serve", url, "--to", f"{broker.url}/relayed", "--partitions", 7) as relay,
    ):
        await relay.until("connected")
        await eventually(lambda: len(committed(Cluster(f"{broker.url}/relayed"), "relayed")) == 3)
        assert (await relay.ended(signal.SIGTERM)).code == 0
    murmur2 = {"21": -973932308, "foobar": -790332482, "abc": 479470107}  # As Java's client hashes them.
    found = {each.key().decode(): each.partition() for each in committed(Cluster(f"{broker.url}/relayed"), "relayed")}
    assert found == {key: (hashed & 0x7FFFFFFF) % 7 for key, hashed in murmur2.items()}
    assert "exists with 7 partitions" in (await serve(broker, "--partitions", 2)).err


async def serve(broker, *options):
    async with running("serve", "sample:wti", "--to", f"{broker.url}/relayed", *options) as command:
        return await command.ended()


def test_three_workers_under_faults_give_one_processs_events(broker):
    counts, is_same = under_faults(broker, "faults", ["kill", "freeze", "join", "broker", "kill"])
    assert is_same and counts["events"] > 500 and counts["takeovers"] > 5


def test_that_check_fails_with_no_restoring(broker):
    counts, is_same = under_faults(broker, "forgetful", ["join"], FORGETFUL)
    assert not is_same and counts["lost"]


async def test_ticks_with_no_time_get_kafkas_and_own_settings_hold(topic, tmp_path):
    for row in ROWS:
        topic.producer.produce(topic.name, json.dumps(row | {"time": None}), row["symbol"], timestamp=row["time"])
    topic.count += len(ROWS)
    topic.send([], b"junk")
    (config := tmp_path / "a.toml").write_text('[symbol."S1"]\nfalse_alarms = 40\npenalty = 30\n')
    result = await topic.worked(*OPTIONS, "--config", config)
    alone = await watch(topic.url, *OPTIONS, "--config", config, "--max-ticks", len(ROWS))
    events = committed_events(topic.cluster, topic.group)
    assert by_symbol(events) == by_symbol(alone.of(*KINDS, "segment")) and alone.of("segment")
    assert [e for e in events if e["symbol"] == "S0"] == [e for e in one_process(ROWS) if e["symbol"] == "S0"]
    assert (result.code, result.summary["ticks"], result.summary["rejected"]) == (0, len(ROWS), 1)


async def test_disagreements_are_refused_with_nothing_lost(topic):
    topic.send(ROWS[:2100])
    await topic.worked(*OPTIONS)
    topic.send(ROWS[2100:])
    said = await topic.refusal(*OPTIONS[2:])
    assert "--false-alarms was 10 and is now 2" in said and "new --group" in said
    assert "the --symbols differ" in await topic.refusal(*OPTIONS, "--symbols", "S1")

    home = next(message.partition() for message in committed(topic.cluster, topic.name) if message.key() == b"S0")
    topic.send([], json.dumps(ROWS[0]), partition=(home + 1) % 3)
    assert re.search(r"'S0' is in \S+ and in .*skip=strays", await topic.refusal(*OPTIONS))
    await topic.worked(*OPTIONS, query="&skip=strays")
    assert by_symbol(committed_events(topic.cluster, topic.group)) == by_symbol(one_process(ROWS))

    topic.cluster.admin.create_partitions([admin.NewPartitions(topic.name, 5)])[topic.name].result()
    assert "had 3 partitions and now has 5" in await topic.refusal(*OPTIONS)


async def test_what_retention_has_deleted_is_named(topic):
    topic.send(ROWS[:600])
    await topic.worked()
    topic.send(ROWS[600:1200])
    topic.delete_all()
    assert "were deleted before they were read" in await topic.refusal()
    await topic.worked(query="&skip=deleted")
    assert "gap" in [event.get("state") for event in committed_events(topic.cluster, topic.group)]

    policy = admin.ConfigEntry("cleanup.policy", "delete", incremental_operation=admin.AlterConfigOpType.SET)
    resource = admin.ConfigResource("topic", name := f"{topic.group}.checkpoints", incremental_configs=[policy])
    topic.cluster.admin.incremental_alter_configs([resource])[resource].result()
    await asyncio.sleep(0.5)
    topic.delete_all(name)
    assert "has been deleted from" in await topic.refusal()
    topic.cluster.admin.delete_consumer_groups([topic.group])[topic.group].result()
    assert "has forgotten how far" in await topic.refusal()


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--paper"], "trade in one process"),
        (["--state", "s"], "keeps its state in Kafka"),
        (["--notify", "json://127.0.0.1"], "stream-omslr collect"),
        (["-k", 3], "-k does not go with --group"),
    ],
)
async def test_options_that_a_worker_cannot_honour(topic, options, said):
    assert said in await topic.refusal(*options)


async def listing(port, is_ready):
    async with asyncio.timeout(60):
        while not is_ready(found := (await get(port, "/api/symbols"))[1]):
            await asyncio.sleep(0.1)
    return found


async def test_collect_tells_and_shows_everything_through_a_kill(topic):
    page, probes, hook, phone = (free_port() for _ in range(4))
    targets = "--notify", f"http://127.0.0.1:{hook}/", "--notify", f"json://127.0.0.1:{phone}"
    collect, expected = ["collect", topic.group_url, "--json", "--dashboard", page, *targets], one_process(ROWS)
    trends = {event["id"] for event in expected if event["event"] != "bend"}
    async with topic.worker(*OPTIONS, "--dashboard", probes), webhook(phone) as told:
        async with running(*collect) as first:  # The webhook is down, so all its events wait.
            topic.send(ROWS[:3000])
            await first.until('"id"', len(one_process(ROWS[:3000])))
            await eventually(lambda: len(told) > 1)
            await asyncio.sleep(1)
        topic.send(ROWS[3000:])
        async with running(*collect) as second, webhook(hook) as posted:
            await eventually(lambda: {each["id"] for each in posted} == trends, lambda: second.err)
            await topic.read()
            listed = await listing(page, lambda found: [row["points"] for row in found["symbols"]] == [700] * 6)
            assert [(each["lag"], len(each["partitions"])) for each in listed["workers"]] == [(0, 3)]
            chart = (await get(page, "/api/chart?symbol=S2"))[1]
            assert chart["close"] == [row["price"] for row in ROWS[2::6]][chart["start"] :] and chart["line"]
            assert len((await get(page, "/api/events?limit=5000"))[1]["events"]) == len(expected)
            assert (await get(probes, "/healthz"), (await get(probes, "/"))[0]) == ((200, {"feed": "live"}), 404)
            assert f"omslr_ticks_total {len(ROWS)}.0" in (await get(probes, "/metrics"))[1]
            async with running(*collect[:3], *targets) as third:
                await third.until("Collecting")
                topic.send(
                    next(islice(rounds(6), 700, None)),
                    *(json.dumps(row | {"symbol": "N"}) for row in ROWS[::6]),
                    key="N",
                )
                assert "has taken over" in (await second.ended()).err
    printed = [json.loads(line) for line in (first.out + second.out).splitlines()]
    assert {each["id"] for each in expected} <= {each.get("id") for each in printed} and len(told) < 12


async def test_the_how_to(broker, tmp_path):
    text = (
        (ROOT / "docs/kafka.md")
        .read_text()
        .replace("kafka://127.0.0.1:9092", broker.url)
        .replace("8080", str(port := free_port()))
    )
    start, serving, *workers, collecting = re.findall(r"(?s)```sh\n(.*?)```", text)[0].splitlines()[1:]
    assert start.startswith("python3 tasks.py kafka") and len(workers) == 2
    async with AsyncExitStack() as stack:
        commands = [line.partition("#")[0].split()[1:] for line in (serving, *workers, collecting)]
        served, *_, collector = [await stack.enter_async_context(running(*each)) for each in commands]
        assert (await served.ended()).code == 0
        await collector.until("▲ UP", cli("replay", commands[0][1], "--no-check").out.count("▲ UP"))
        await listing(port, lambda found: sum(bool(each["worker"]) for each in found["workers"]) == 2)
