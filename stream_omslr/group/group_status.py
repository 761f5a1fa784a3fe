"""What the workers have said of their partitions and symbols."""

from collections import Counter

import msgspec

from ..clock import WallClock
from ..monitor.symbol_row import SymbolRow
from .partition_owner import PartitionStatus

SILENT_SECONDS = 15.0  # After this long with no word, a partition counts as having no worker.


class WorkerRow(msgspec.Struct):
    worker: str | None  # None for the partitions that no worker has.
    partitions: list[str] = []
    lag: int = 0


class GroupStatus:
    def __init__(self, timeframes: list[str], clock: WallClock) -> None:
        self.rows: dict[str, dict[str, SymbolRow]] = {name: {} for name in timeframes}  # By timeframe and symbol.
        self.partitions: dict[str, PartitionStatus] = {}
        self.homes: dict[str, str] = {}  # Each symbol's partition.
        self.extents: dict[str, tuple[int, int]] = {}  # The first offset and the end of those with no worker.
        self.ticked_at: dict[str, float] = {}
        self._clock = clock

    def take(self, key: str, value: bytes, written: float) -> list[SymbolRow]:
        """A message of the status topic. Returns any rows that it has."""
        kind, _, name = key.partition("/")
        if kind == "partition":
            self.partitions[name] = msgspec.json.decode(value, type=PartitionStatus)
        if kind != "rows":
            return []
        rows = msgspec.json.decode(value, type=list[SymbolRow])
        for row in rows:
            own = self.rows[row.every or "tick"]
            if row.symbol not in own or own[row.symbol].offered != row.offered:
                self.ticked_at[row.symbol] = written
            own[row.symbol] = row
            self.homes[row.symbol] = name.rpartition("/")[0]
        return rows

    def worker_of(self, partition: str) -> str | None:
        said = self.partitions.get(partition)
        return said.worker if said and self._clock.seconds() - said.time < SILENT_SECONDS else None

    def workers(self, partitions: list[str]) -> list[WorkerRow]:
        """`partitions` are those that the group is known to have."""
        found: dict[str | None, WorkerRow] = {}
        for name in sorted(self.partitions.keys() | partitions):
            worker = self.worker_of(name)
            row = found.setdefault(worker, WorkerRow(worker))
            row.partitions.append(name)
            row.lag += self.lag_of(name)
        return list(found.values())

    def lag_of(self, partition: str) -> int:
        """As its worker says, or with none, by where the partition now ends."""
        said = self.partitions.get(partition)
        if partition in self.extents and not self.worker_of(partition):
            oldest, end = self.extents[partition]
            return max(end - (said.offset if said else oldest), 0)
        return said.lag if said else 0

    def counts(self) -> Counter[str]:
        return sum((Counter(each.counts) for each in self.partitions.values()), Counter())
