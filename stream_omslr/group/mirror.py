"""A notifier's outbox, row by row in a compacted topic, so that a collector needs no disk."""

import json

from ..notify.outbox import Outbox

_TABLES = ("outbox", "stories", "meta")


class Mirror:
    """Keys are a table's name and a row's number."""

    def __init__(self, outbox: Outbox, stored: dict[str, bytes]) -> None:
        self._db = outbox.db
        self._changed = dict[tuple[str, int], None]()
        for key, value in stored.items():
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

    def changes(self) -> dict[str, bytes | None]:
        """Since the last call. None is for a row that is gone."""
        found = {}
        for table, number in self._changed:
            row = self._db.execute(f"SELECT * FROM {table} WHERE rowid = ?", (number,)).fetchone()
            found[f"{table}/{number}"] = row and json.dumps(row).encode()
        self._changed.clear()
        return found
