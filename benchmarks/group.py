"""A group of workers on a real Kafka broker: under faults, against one process, and flat out."""

import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace

import numpy as np
import psutil
from omslr_connectors import Tick
from omslr_connectors.batch import Batch
from omslr_connectors.kafka.cluster import Cluster, KafkaException, TopicPartition
from omslr_connectors.kafka.reading import messages_between

from stream_omslr.monitor.inputs import Ticks
from stream_omslr.monitor.pipeline import Pipeline
from stream_omslr.report.records import to_record
from stream_omslr.settings import Settings

from .common import COMMAND, table
from .feeds import websocket_feed
from .kafka_broker import MISSING, Broker
from .live import watch

EPOCH = 1_700_000_000
SETTINGS = Settings(false_alarms=10.0, span=30, window=200)
OPTIONS = ["--false-alarms", "10", "--every", "tick", "--every", "5s", "--span", "30", "--window", "200"]
# A worker that skips its checkpoint, to show that the check can fail.
FORGETFUL = [
    sys.executable,
    "-c",
    "from stream_omslr.group.shard import Shard; from stream_omslr.cli import main\n"
    "Shard.restore = lambda self, offset, *_: setattr(self, 'following', offset); main()",
]


def rounds(symbols: int) -> Iterator[list[dict]]:
    generator, levels, names = np.random.default_rng(0), np.full(symbols, 1000.0), [f"S{n}" for n in range(symbols)]
    for turn in range(10**9):
        levels += generator.normal(size=symbols)
        prices = zip(names, levels.round(2).tolist(), strict=True)
        yield [{"symbol": name, "price": price, "time": (EPOCH + turn) * 1000, "id": turn} for name, price in prices]


def produce(producer, topic: str, rows: list[dict]) -> None:
    for row in rows:
        producer.produce(topic, json.dumps(row), row["symbol"])
    producer.poll(0)
    while len(producer) > 50_000:
        producer.poll(0.01)


def one_process(rows: list[dict]) -> list[dict]:
    ticks = Batch.of([Tick(row["symbol"], row["price"], row["time"] * 10**6, row["id"]) for row in rows])
    outcomes = Pipeline(SETTINGS, others=[replace(SETTINGS, every="5s")]).offer(Ticks.live(ticks))
    return json.loads(json.dumps([to_record(event) for outcome in outcomes for _, event in outcome.events]))


def committed(cluster: Cluster, topic: str) -> list:
    with closing(cluster.consumer(enable_partition_eof=True, fetch_wait_max_ms=5)) as reader:
        partitions = range(cluster.partitions(topic)[topic])
        return [message for number in partitions for message in messages_between(reader, topic, number, -2)]


def committed_events(cluster: Cluster, group: str) -> list[dict]:
    return [json.loads(message.value()) for message in committed(cluster, f"{group}.events")]


def by_symbol(events: list[dict]) -> list[dict]:
    """Each symbol's events stay in their order."""
    return sorted(events, key=lambda event: event["symbol"])


def until_read(cluster: Cluster, group: str, count: int, workers=(), seconds: float = 90) -> None:
    """Until the group has committed so many messages."""
    deadline, done, found = time.monotonic() + seconds, 0, None
    with closing(cluster.consumer(group_id=group)) as consumer:
        while done < count:
            if time.monotonic() > deadline or any(worker.poll() is not None for worker in workers):
                raise RuntimeError(f"the group has read {done:,} of {count:,} messages, and reads no more: {found}")
            time.sleep(0.05)
            try:
                places = [TopicPartition(t, p) for t, n in cluster.partitions(seconds=60).items() for p in range(n)]
                found = [each.offset for each in consumer.committed(places, 5)] if places else []
                done = sum(max(offset, 0) for offset in found)
            except KafkaException as error:
                found = error


def until_working(cluster: Cluster, group: str, workers: list[subprocess.Popen]) -> None:
    for _ in range(300):
        said = b"".join(each.value() for each in committed(cluster, f"{group}.status") if b"partition/" in each.key())
        if all(f':{each.pid}"'.encode() in said for each in workers):
            return
        time.sleep(0.2)
    raise RuntimeError("a worker has got no partition")


@contextmanager
def worker(url: str, group: str, *options, command=COMMAND, errors=subprocess.DEVNULL) -> Iterator[subprocess.Popen]:
    arguments = [*command, "watch", url, "--group", group, "--json", *map(str, options)]
    with subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=errors) as process:
        try:
            yield process
        finally:
            process.kill()


def under_faults(broker: Broker, name: str, faults: list[str], command=COMMAND) -> tuple[Counter, bool]:
    """Returns counts, and whether the committed events are one process's."""
    cluster, chance = Cluster(f"{broker.url}/{name}"), random.Random(0)
    cluster.create(name, 6)
    producer, rows, feed, is_over = cluster.producer(), [], rounds(40), threading.Event()

    def publish() -> None:
        while not is_over.wait(0.02):
            rows.extend(some := next(feed))
            produce(producer, name, some)

    with tempfile.TemporaryFile("a+") as errors, ExitStack() as stack:

        def start() -> subprocess.Popen:
            return stack.enter_context(
                worker(f"{broker.url}/{name}?timeout=2", name, *OPTIONS, command=command, errors=errors)
            )

        @stack.push
        def explain(_kind, error, _trace) -> None:
            if error:
                errors.seek(0)
                error.add_note(f"The workers said:\n{errors.read()[-3000:]}")

        workers, publisher = [start() for _ in range(3)], threading.Thread(target=publish)
        publisher.start()
        stack.callback(is_over.set)
        until_read(cluster, name, 4000, workers)
        for fault in faults:
            time.sleep(chance.uniform(0.3, 2.5))
            victim = workers[at := chance.randrange(3)]
            if any(each.poll() is not None for each in workers):
                raise RuntimeError("a worker ended by itself")
            if fault == "broker":
                until_working(cluster, name, workers)  # One that finds no broker when it starts says so, and ends.
                broker.stop()
                broker.start()
            elif fault == "freeze":
                victim.send_signal(signal.SIGSTOP)
                time.sleep(chance.uniform(1.5, 5))
                victim.send_signal(signal.SIGCONT)
            else:
                workers[at] = start()
                time.sleep(1.5 * (fault == "join"))
                victim.send_signal(signal.SIGKILL if fault == "kill" else signal.SIGTERM)
            if chance.random() < 0.3:  # So that faults meet a group at work, and not only one that is regrouping.
                until_read(cluster, name, len(rows), workers)
        is_over.set()
        publisher.join()
        assert not producer.flush(60)
        until_read(cluster, name, len(rows), workers)
        errors.seek(0)
        takeovers = errors.read().count("Took ")
    found, expected = committed_events(cluster, name), one_process(rows)
    ids, wanted = Counter(event["id"] for event in found), {event["id"] for event in expected}
    counts = Counter(ticks=len(rows), events=len(found), takeovers=takeovers)
    counts.update(lost=len(wanted - ids.keys()), twice=ids.total() - len(ids))
    return counts, by_symbol(found) == by_symbol(expected)


def fault_rows(broker: Broker) -> Iterator[list]:
    faults = ["kill"] * 50 + ["freeze"] * 25 + ["join"] * 23 + ["broker"] * 2
    random.Random(0).shuffle(faults)
    for name, some, command in ("restoring", faults, COMMAND), ("forgetful", ["join", "kill"], FORGETFUL):
        counts, is_same = under_faults(broker, name, some, command)
        figures = (f"{counts[each]:,}" for each in ("takeovers", "ticks", "events", "lost", "twice"))
        yield [name, len(some), *figures, "yes" if is_same else "no"]


def cpu_seconds() -> float:
    return os.times().children_user + os.times().children_system


def rate_rows(broker: Broker) -> Iterator[list]:
    """CPU seconds are those of whole processes, start-up included."""
    for symbols, turns in (100, 15_000), (10_000, 200):
        name, count, feed = f"flat{symbols}", symbols * turns, rounds(symbols)
        cluster, url = Cluster(f"{broker.url}/{name}"), f"{broker.url}/{name}?timeout=6"
        cluster.create(name, 4)
        producer, rates = cluster.producer(), []
        for _ in range(turns):
            produce(producer, name, next(feed))
        producer.flush()
        with websocket_feed(symbols, count) as address, tempfile.TemporaryDirectory() as state:
            before = cpu_seconds()
            watch(address, count, "--state", state, "--threads", 1)
            alone = count / (cpu_seconds() - before)
        for size in 1, 2:
            with ExitStack() as stack:
                began, group = time.monotonic(), f"{name}-{size}"
                workers = [stack.enter_context(worker(url, group, "--threads", 1)) for _ in range(size)]
                until_read(cluster, group, count, workers, 600)
                rates.append(count / (time.monotonic() - began))
                if size == 1:
                    ours = count / sum(psutil.Process(workers[0].pid).cpu_times()[:2])
                    workers[0].terminate()
                    workers[0].wait()
                    continue
                workers[0].kill()
                began = time.monotonic()
                produce(producer, name, next(feed))
                until_read(cluster, group, count + symbols, workers[1:])
                takeover = time.monotonic() - began
        parts = {message.key(): len(message.value()) for message in committed(cluster, f"{name}-1.checkpoints")}
        written = sum(len(message.value()) for message in committed(cluster, f"{name}-1.checkpoints"))
        stored = sum(path.stat().st_size for path in broker.folder.glob(f"logs/{name}-1.checkpoints-*/*.log"))
        size = sum(parts.values()) / 1e6
        figures = f"{ours:,.0f}", f"{ours / alone:.2f}", f"{rates[1] / rates[0]:.2f}x", f"{takeover:.1f}"
        yield [f"{symbols:,}", f"{turns:,}", *figures, f"{size:.1f} / {size * stored / written:.1f}"]


def main() -> None:
    if MISSING:
        return print(f"Skipped: {MISSING}")
    with Broker() as broker:
        header = ["Symbols", "Ticks each", "Ticks a CPU-second", "Over `watch --state`", "Two workers over one"]
        table("Flat out", [*header, "Takeover, s", "Checkpoints, MB: whole / compressed"], rate_rows(broker))
        header = ["Workers", "Faults", "Takeovers", "Ticks", "Events", "Lost", "Twice", "One process's events"]
        table("Three workers under faults", header, fault_rows(broker))
