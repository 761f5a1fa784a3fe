"""A symbol's chart at the collector, worked out when it is asked for, from its checkpoint and the ticks since."""

import asyncio
from collections import OrderedDict
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

import msgspec
from omslr_connectors.kafka.reading import messages_between

from ..monitor.pictures import picture_of
from ..monitor.symbol_state import SymbolState
from ..report import Record
from ..state.charting import Charts
from .group_config import GroupConfig
from .group_status import GroupStatus
from .partition_log import restore
from .shard import Checkpoint, Shard

_MOST_FOLLOWED = 16
_BATCH_MESSAGES = 20_000
_FURTHEST_BEHIND = 10 * _BATCH_MESSAGES  # Past that, a newer checkpoint is the shorter way.


class Followed(NamedTuple):
    shard: Shard  # It has only the one symbol.
    charts: Charts

    def state(self, timeframe: str, symbol: str) -> SymbolState | None:
        pipeline = self.shard.pipeline
        return pipeline.timeframes.get(timeframe, pipeline).symbols.get(symbol)


class GroupCharts:
    def __init__(self, config: GroupConfig, status: GroupStatus) -> None:
        self._config = config
        self._status = status
        self._followed: OrderedDict[str, Followed] = OrderedDict()
        self._lock = asyncio.Lock()

    async def prepare(self, symbols: Iterable[str]) -> None:
        for symbol in symbols:
            if symbol in self._status.homes:
                await self.follow(symbol)

    def picture(self, symbol: str, every: str | None) -> Record | None:
        followed = self._followed.get(symbol)
        state = followed.state(every or "tick", symbol) if followed else None
        return picture_of(state) if state else None

    async def follow(self, symbol: str) -> Followed:
        """As far as the symbol's worker has committed. Only reading is done off the loop, so no state is shared."""
        async with self._lock:
            home = self._status.homes[symbol]
            said = self._status.partitions.get(home)
            end = said.offset if said else 0
            followed = self._followed.pop(symbol, None)
            with self._config.cluster.explained():
                if followed is None or end - followed.shard.following > _FURTHEST_BEHIND:
                    shard = await asyncio.to_thread(self._restored, symbol, home)
                    followed = Followed(shard, Charts.in_memory(shard.pipeline))
                if followed.shard.following < end:
                    await self._catch_up(followed, symbol, end)
            self._followed[symbol] = followed
            if len(self._followed) > _MOST_FOLLOWED:
                self._followed.popitem(last=False)
            return followed

    def _restored(self, symbol: str, home: str) -> Shard:
        topic, _, number = home.rpartition("/")
        shard = Shard(self._config.settings, topic, int(number))
        stored, _, _ = self._config.cluster.progress(topic, shard.partition)
        checkpoint = msgspec.json.decode(stored.metadata, type=Checkpoint) if stored.metadata else Checkpoint(0)
        restore(shard, self._config, checkpoint, symbol)
        return shard

    async def _catch_up(self, followed: Followed, symbol: str, end: int) -> None:
        shard = followed.shard
        reader = self._config.cluster.consumer(enable_partition_eof=True)
        try:
            messages = messages_between(reader, shard.topic, shard.partition, shard.following, end)
            while some := await asyncio.to_thread(lambda: list(islice(messages, _BATCH_MESSAGES))):
                ticks = shard.ticks_of(some).only(frozenset([symbol]))
                for outcome in shard.offer(ticks, some[-1].offset() + 1):
                    followed.charts.follow(outcome)
            shard.following = end
        finally:
            await asyncio.to_thread(reader.close)
