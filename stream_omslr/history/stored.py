"""Comparing a replay's events with those that its journal stored."""

import math
from collections.abc import Iterator

from ..report import Record
from ..report.records import note
from ..state.journal import Journal
from ..trends import rule

_FACTS = ("id", "time", "pivot_index", "retracts")


class StoredEvents:
    """Only the first difference is reported: after it, the two lists are out of step.

    Events can be reproduced where today's rule made them, from ticks that are all still there.
    """

    def __init__(self, journal: Journal) -> None:
        first, ranges = journal.first_tick, journal.ranges()
        last = ranges[-1]
        is_whole = first >= last.after_tick or first == last.built_from
        self._first, self._changed_at = first, last.after_tick
        self._after = max(first, last.after_tick) if last.rule == rule.VERSION and is_whole else math.inf
        self._stored = journal.events(("trend", "retraction"), min(self._after, 2**62))  # type: ignore[arg-type]
        self._compared: set[str] = set()
        self.mismatches = 0

    def notes(self, name: str, last_tick: int) -> Iterator[Record]:
        if (until := min(self._after, last_tick)) > self._first:
            yield note(
                f"{name}: the events stored for ticks {self._first + 1:,} to {until:,} are not compared, since they go "
                "back to another version of the alert rule. Those shown are today's."
            )

    def compare(self, tick: float, replayed: Record | None) -> list[Record]:
        """None stands for the end of the replay."""
        if self.mismatches or tick <= self._after:
            return []
        stored = next(self._stored, None)
        either = replayed or stored
        if either is None:
            return []
        # A trend that stood through a change of rule kept its id.
        facts = _FACTS[:-1] if self._changed_at and either["symbol"] not in self._compared else _FACTS
        self._compared.add(either["symbol"])
        if replayed and stored and all(replayed.get(fact) == stored.get(fact) for fact in facts):
            return []
        self.mismatches += 1
        place = {"symbol": either["symbol"], "index": either["index"]}
        return [{"event": "mismatch", **place, "replayed": replayed, "stored": stored}]
