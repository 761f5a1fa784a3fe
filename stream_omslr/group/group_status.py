"""What the workers have said of their partitions and symbols."""

import asyncio
import time
from collections import Counter, OrderedDict
from collections.abc import Iterable
from itertools import islice
from typing import Any

import msgspec
from omslr_connectors.kafka.reading import messages_between

from ..monitor.standing import LINE_FIELDS, by_pace, picture_of
from ..notify.notifier import Watchlist
from ..report import Record
from ..state.charting import Charts
from .group_config import GroupConfig
from .shard import Checkpoint, Shard

SILENT_SECONDS = 15.0  # After this long with no word, a partition counts as having no worker.
_AT_THE_START = {"symbol", "every", "price", "direction", "pivot_index", "pivot_time", "pivot_price", *LINE_FIELDS}
_FOLLOWED, _BATCH_MESSAGES = 16, 20_000


class GroupStatus(Watchlist):
    """A symbol's chart is worked out here when it is asked for, from its checkpoint and the ticks since."""

    def __init__(self, charter: GroupConfig) -> None:
        self._charter, self.timeframes = charter, list(charter.pipeline().timeframes)
        self.rows: dict[str, dict[str, Record]] = {name: {} for name in self.timeframes}
        self.partitions: dict[str, Record] = {}
        self.homes: dict[str, str] = {}  # Each symbol's partition.
        self.ticked_at: dict[str, float] = {}
        self._followed: OrderedDict[str, tuple[Shard, Charts]] = OrderedDict()
        self._lock = asyncio.Lock()

    def __len__(self) -> int:
        return len(self.homes)

    def take(self, key: str, value: bytes, written: float) -> list[Record]:
        """Returns any rows."""
        kind, _, name = key.partition("/")
        if kind == "partition":
            self.partitions[name] = msgspec.json.decode(value)
        rows = msgspec.json.decode(value) if kind == "rows" else []
        for row in rows:
            own, symbol = self.rows[row["every"] or "tick"], row["symbol"]
            if own.get(symbol, {}).get("offered") != row["offered"]:
                self.ticked_at[symbol] = written
            own[symbol], self.homes[symbol] = row, name.rpartition("/")[0]
        return rows

    def worker_of(self, partition: str) -> str | None:
        said = self.partitions.get(partition)
        return said["worker"] if said and time.time() - said["time"] < SILENT_SECONDS else None

    def workers(self) -> list[Record]:
        """The partitions that no worker has are under the name None."""
        topics = {key[6:]: count for key, count in dict(self._charter.words).items() if key.startswith("topic ")}
        names = {f"{topic}/{number}" for topic, count in topics.items() for number in range(count)}
        found: dict[str | None, Record] = {}
        for name in sorted(names | self.partitions.keys()):
            row = found.setdefault(worker := self.worker_of(name), {"worker": worker, "partitions": [], "lag": 0})
            row["partitions"].append(name)
            row["lag"] += self.partitions.get(name, {}).get("lag", 0)
        return list(found.values())

    def counts(self) -> Counter[str]:
        return sum((Counter(each["counts"]) for each in self.partitions.values()), Counter())

    def scan(self) -> list[Record]:
        rows = (row for own in self.rows.values() for row in own.values() if row["points"])
        return by_pace({"event": "scan", "is_new": False, **dict.fromkeys(LINE_FIELDS)} | row for row in rows)

    def trends(self) -> list[Record]:
        """For a start-up message."""
        rows = (self.rows[each["every"] or "tick"][each["symbol"]] for each in self.scan())
        return [{"direction": None} | {k: v for k, v in row.items() if k in _AT_THE_START} for row in rows]

    async def prepare(self, symbols: Iterable[str]) -> None:
        for symbol in symbols:
            if symbol in self.homes:
                await self.chart_of(symbol)

    def picture(self, symbol: str, every: str | None) -> Record | None:
        shard, _ = self._followed.get(symbol, (None, None))
        state = shard and shard.pipeline.timeframes.get(every or "tick", shard.pipeline).symbols.get(symbol)
        return picture_of(state) if state else None

    async def chart_of(self, symbol: str) -> tuple[Shard, Charts]:
        """As far as the symbol's worker has committed. Only reading is done off the loop, so no state is shared."""
        async with self._lock:
            topic, _, number = self.homes[symbol].rpartition("/")
            end = self.partitions.get(self.homes[symbol], {}).get("offset", 0)
            shard, charts = self._followed.pop(symbol, (None, None))
            with self._charter.cluster.explained():
                if shard is None or charts is None or end - shard.following > 10 * _BATCH_MESSAGES:
                    shard = await asyncio.to_thread(self._restored, symbol, topic, int(number))
                    charts = Charts.in_memory(shard.pipeline)
                if shard.following < end:
                    await self._catch_up(shard, charts, symbol, end)
            self._followed[symbol] = shard, charts
            if len(self._followed) > _FOLLOWED:
                self._followed.popitem(last=False)
            return shard, charts

    def _restored(self, symbol: str, topic: str, partition: int) -> Shard:
        shard = Shard(self._charter, topic, partition)
        stored, *_ = self._charter.cluster.progress(self._charter.name, topic, partition)
        shard.restore(msgspec.json.decode(stored.metadata or '{"offset": 0}', type=Checkpoint), symbol)
        return shard

    async def _catch_up(self, shard: Shard, charts: Charts, symbol: str, end: int) -> None:
        reader = self._charter.cluster.consumer(enable_partition_eof=True)
        messages: Any = messages_between(reader, shard.topic, shard.partition, shard.following, end)
        while some := await asyncio.to_thread(lambda: list(islice(messages, _BATCH_MESSAGES))):
            charts.follow(shard.offer(shard.ticks_of(some).only(frozenset([symbol])), some[-1].offset() + 1))
        shard.following = end
        await asyncio.to_thread(reader.close)
