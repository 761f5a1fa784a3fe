"""Comparing a replay's events with those that its journal stored."""

from collections.abc import Iterator

from ...monitor.events import OF_PRICES
from ...report import Record
from ...report.records import remark
from ...state.stages import Stage
from ...trends import rule

_FACTS = ("id", "time", "pivot_index", "retracts")
_OF_A_CHANGE = ("rule", "settings")


class StoredEvents:
    """Of one stage, if today's rule made them. After a first difference the two lists are out of step."""

    def __init__(self, stage: Stage) -> None:
        self._stage = stage
        self._is_compared = stage.range.rule == rule.VERSION
        self._stored = (record for record in self._read(stage.first) if record.get("reason") not in _OF_A_CHANGE)
        self.mismatches = 0

    def _read(self, after: int) -> Iterator[Record]:
        stage = self._stage
        return (record for _, record in stage.journal.numbered_events(OF_PRICES, after, stage.last))

    def finish(self, name: str) -> Iterator[Record]:
        """With the retractions that the next stage's settings brought."""
        stage = self._stage
        yield from self.compare(None)
        if not self._is_compared and stage.last > stage.first:
            yield remark(
                f"{name}: the events stored for ticks {stage.first + 1:,} to {stage.last:,} are not compared, since "
                "they go back to another version of the alert rule. Those shown are today's."
            )
        else:
            yield from (
                record
                for record in self._read(stage.last - 1)
                if record.get("reason") == "settings" and stage.last > stage.first
            )

    def compare(self, replayed: Record | None) -> list[Record]:
        """None stands for the end of the replay."""
        if self.mismatches or not self._is_compared:
            return []
        stored = next(self._stored, None)
        either = replayed or stored
        if either is None or (replayed and stored and all(replayed.get(fact) == stored.get(fact) for fact in _FACTS)):
            return []
        self.mismatches += 1
        place = {"symbol": either["symbol"], "index": either["index"]}
        return [{"event": "mismatch", **place, "replayed": replayed, "stored": stored}]
