"""A group's workers and its collector, with lists in place of Kafka's topics."""

import json
from collections import Counter
from dataclasses import dataclass, field, replace
from random import Random
from typing import NamedTuple

from omslr_connectors.batch import Batch
from omslr_connectors.source import Delivery

from stream_omslr.group.collection import Collection
from stream_omslr.group.group_settings import GroupSettings
from stream_omslr.group.mirror import Mirror
from stream_omslr.group.partition_owner import Parcel, PartitionOwner
from stream_omslr.group.shard import Shard
from stream_omslr.live.core import LiveCore
from stream_omslr.monitor.events import OF_PRICES
from stream_omslr.monitor.pipeline import Pipeline
from stream_omslr.notify.gate import TURNS, Gate
from stream_omslr.notify.notifier import Notifier
from stream_omslr.report import Record

from ..fake_clock import FakeClock
from .checks import by_series, same
from .process import PROGRAM, deliver
from .scenario import Scenario


class Message(NamedTuple):
    """What is read of one of Kafka's."""

    number: int
    text: bytes

    def offset(self) -> int:
        return self.number

    def value(self) -> bytes:
        return self.text

    def key(self) -> None:
        return None

    def topic(self) -> str:
        return "ticks"


@dataclass
class Partition:
    """Its messages, and what its owners have committed."""

    number: int
    messages: list[Message] = field(default_factory=list)
    offset: int = 0
    checkpoint: tuple[int, list[bytes]] = (0, [])


class Group:
    def __init__(self, scenario: Scenario) -> None:
        self.dice = Random(f"group {scenario.seed}")
        self.clock = FakeClock()
        self.settings = GroupSettings(scenario.setup.detectors.stored(), "ticks", {}, [], None, 100)
        self.partitions = [Partition(number) for number in range(self.dice.randint(1, 3))]
        self.parcels: list[Parcel] = []  # Those that were committed.
        self.happened: Counter[str] = Counter()
        for tick in scenario.ticks:
            messages = self.partitions[ord(tick.symbol) % len(self.partitions)].messages
            row = {"symbol": tick.symbol, "price": tick.price, "time": tick.time // 10**6, "id": tick.id}
            texts = [json.dumps(row).encode()]
            if self.dice.random() < 0.05:
                texts.append(texts[0] if tick.id else b"junk")
            messages += [Message(len(messages) + place, text) for place, text in enumerate(texts)]

    def owner_of(self, partition: Partition) -> PartitionOwner:
        shard = Shard(self.settings, "ticks", partition.number)
        shard.restore(*partition.checkpoint)
        return PartitionOwner(shard, partition.offset, self.clock, lambda *_: {})

    def commit(self, partition: Partition, parcel: Parcel | None) -> None:
        if parcel:
            self.parcels.append(parcel)
            partition.offset = parcel.offset
            if parcel.chunks:
                partition.checkpoint = parcel.offset, parcel.chunks

    def work(self, partition: Partition) -> None:
        """Owners die or hand it on, until all is committed."""
        end = len(partition.messages)
        owner = self.owner_of(partition)
        while owner.shard.following < end:
            first = owner.shard.following
            owner.take(partition.messages[first : first + self.dice.randint(1, 30)])
            self.clock.pass_time(self.dice.choice([0.01, 0.2, 2, 2, 130]))
            fate = self.dice.choices(["works", "dies", "dies after a commit", "hands on"], [12, 1, 2, 1])[0]
            parcel = owner.parcel("a worker", end, is_last=fate == "hands on")
            if fate != "dies":
                self.commit(partition, parcel)
            if fate != "works":
                self.happened["takeovers"] += 1
                owner = self.owner_of(partition)
        self.commit(partition, owner.parcel("a worker", end, is_last=True))

    def unbroken_counts(self) -> Counter[str]:
        counts: Counter[str] = Counter()
        for partition in self.partitions:
            shard = Shard(self.settings, "ticks", partition.number)
            shard.offer(shard.ticks_of(partition.messages), 0)
            counts += Counter(shard.counts)
        return counts


class Collector:
    """It is killed between two parcels now and then. It begins after `start` of them, as with `?start=latest`."""

    def __init__(self, group: Group, scenario: Scenario, start: int) -> None:
        self._group = group
        # The other conditions go by prices, which a collector has only as often as its workers send rows.
        self.policy = replace(scenario.setup, rules=replace(scenario.setup.rules, cooldown=0, min_move=0)).policy
        self.told: dict[str, dict[int, Record]] = {PROGRAM.key: {}}
        self._stored: dict[str, bytes | None] = {}
        self._told_before: list[Record] = []
        self._begin(start)
        for place in range(start, len(group.parcels)):
            self._take(group.parcels[place])
            if group.dice.random() < 0.1:
                group.happened["collector kills"] += 1
                self._begin(place + 1)

    def _begin(self, place: int) -> None:
        group = self._group
        self._told_before += self.told[PROGRAM.key].values()
        self.told = {PROGRAM.key: {}}
        self.notifier = Notifier([PROGRAM], self.policy, group.clock)
        self.collection = Collection(group.settings.run, group.clock, self.notifier.gate, 60.0)
        for parcel in group.parcels[:place]:
            self._take_status(parcel)
        self._mirror = Mirror(self.notifier.outbox, {key: value for key, value in self._stored.items() if value})
        self.notifier.take_over()
        self.collection.recall(record for parcel in group.parcels[:place] for record in parcel.events)

    def _take_status(self, parcel: Parcel) -> None:
        for key, value in parcel.status.items():
            self.collection.take_status(key, value, self._group.clock.seconds())

    def _take(self, parcel: Parcel) -> None:
        self.collection.take_events(parcel.events)
        self._take_status(parcel)
        self.notifier.store()
        deliver(self.notifier, self.told)
        self.notifier.store()
        self._stored |= self._mirror.changes()

    @property
    def trends_told(self) -> list[Record]:
        return [each for each in [*self._told_before, *self.told[PROGRAM.key].values()] if each["event"] == "trend"]


def check_group(scenario: Scenario) -> Counter[str]:
    """Its events, its counts, its digest and what it tells are those of one process. Returns the faults."""
    group = Group(scenario)
    for partition in group.partitions:
        group.work(partition)
    start = group.dice.choice([0, group.dice.randrange(len(group.parcels))])
    collector = Collector(group, scenario, start)

    gate = Gate(collector.policy, group.clock)
    alone = LiveCore(Pipeline.of(scenario.setup.detectors), group.clock, gate)
    alone.take(Delivery(Batch.of(scenario.ticks), [], []))
    events = [record for parcel in group.parcels for record in parcel.events]
    same("a group's events", by_series(events, OF_PRICES), by_series((r for _, r in alone.pending.events), OF_PRICES))
    same("a group's counts", collector.collection.status.counts(), group.unbroken_counts())
    found, expected = (by_series(each.scan(), ["scan"]) for each in (collector.collection.watchlist, alone.watchlist))
    same("a collector's digest", found, expected)

    later = {record.get("id") for parcel in group.parcels[start:] for record in parcel.events}
    unclear = _turned_twice_on_a_tick(alone)
    wanted = [due.record for due in gate.due if due.record["event"] == "trend" and due.record["id"] in later]
    found, expected = (
        [each for each in own if each["symbol"] not in unclear] for own in (collector.trends_told, wanted)
    )
    same("what a collector told", by_series(found, ["trend"]), by_series(expected, ["trend"]))
    return group.happened


def _turned_twice_on_a_tick(core: LiveCore) -> set[str]:
    """The symbols of which one tick turned two timeframes at different times. A collector takes those for two ticks."""
    times: dict[tuple[int, str], set[str]] = {}
    for row, record in core.pending.events:
        if record["event"] in TURNS:
            times.setdefault((row, record["symbol"]), set()).add(record["time"])
    return {symbol for (_, symbol), found in times.items() if len(found) > 1}
