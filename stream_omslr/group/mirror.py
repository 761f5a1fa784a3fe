"""A notifier's outbox, row by row in a compacted topic, so that a collector needs no disk."""

import json
from collections import Counter

from ..notify.outbox import Outbox

_TABLES = ("outbox", "stories", "meta")
_PART_BYTES = 500_000  # Brokers commonly take messages of up to a megabyte.
_PARTS = "parts"


class Mirror:
    """Keys are a table's name and a row's number. A large row is in parts, under `parts/` and that key, by number."""

    def __init__(self, outbox: Outbox, stored: dict[str, bytes]) -> None:
        self._db = outbox.db
        self._changed = dict[tuple[str, int], None]()
        self._part_counts: Counter[str] = Counter()
        for key, value in self._joined(stored).items():
            table, _, number = key.partition("/")
            if table in _TABLES:
                columns = [column[1] for column in self._db.execute(f"PRAGMA table_info({table})")]
                names = ", ".join(["rowid", *columns])
                marks = ", ".join("?" * (1 + len(columns)))
                self._db.execute(f"INSERT INTO {table} ({names}) VALUES ({marks})", [int(number), *json.loads(value)])
        self._db.create_function("changed", 2, lambda *place: self._changed.setdefault(place))
        self._db.execute("PRAGMA recursive_triggers = ON")  # So that a row that is replaced counts as deleted.
        for table in _TABLES:
            for verb, row in ("INSERT", "new"), ("DELETE", "old"):
                self._db.execute(
                    f"CREATE TEMP TRIGGER {table}_{verb} AFTER {verb} ON {table} "
                    f"BEGIN SELECT changed('{table}', {row}.rowid); END"
                )

    def _joined(self, stored: dict[str, bytes]) -> dict[str, bytes]:
        parts = (key.removeprefix(f"{_PARTS}/") for key in stored if key.startswith(f"{_PARTS}/"))
        self._part_counts.update(key.rpartition("/")[0] for key in parts)
        return stored | {
            key: b"".join(stored[f"{_PARTS}/{key}/{number}"] for number in range(count))
            for key, count in self._part_counts.items()
        }

    def _in_parts(self, key: str, value: bytes | None) -> dict[str, bytes | None]:
        """With None for the parts that this key had before."""
        found: dict[str, bytes | None] = {f"{_PARTS}/{key}/{at}": None for at in range(self._part_counts.pop(key, 0))}
        if value is None or len(value) <= _PART_BYTES:
            return found | {key: value}
        parts = [value[first : first + _PART_BYTES] for first in range(0, len(value), _PART_BYTES)]
        self._part_counts[key] = len(parts)
        return found | {key: None} | {f"{_PARTS}/{key}/{at}": part for at, part in enumerate(parts)}

    def changes(self) -> dict[str, bytes | None]:
        """Since the last call. None is for a row that is gone."""
        found: dict[str, bytes | None] = {}
        for table, number in self._changed:
            row = self._db.execute(f"SELECT * FROM {table} WHERE rowid = ?", (number,)).fetchone()
            found |= self._in_parts(f"{table}/{number}", row and json.dumps(row).encode())
        self._changed.clear()
        return found
