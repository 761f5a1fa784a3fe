"""From the gate to the outbox: who gets what. Sending is the couriers' job."""

from collections import Counter
from collections.abc import Callable, Sequence
from datetime import UTC, tzinfo

from omslr_connectors.targets import Destination

from ..clock import WallClock
from ..report import Record
from ..report.phone import ALONE
from ..state.database import Database
from .due import Due
from .gate import STANDING, Gate
from .outages import STATES
from .outbox import Outbox
from .policy import Policy
from .schedules import Schedules


class Notifier:
    """`store` queues what the gate has made due, inside the run's transaction."""

    def __init__(
        self,
        destinations: Sequence[Destination],
        policy: Policy,
        clock: WallClock,
        journal: Database | None = None,
        zone: tzinfo = UTC,
    ) -> None:
        self.destinations = {each.key: each for each in destinations}
        self.clock = clock
        self.zone = zone
        self.gate = Gate(policy, clock)
        self.outbox = Outbox(journal)
        self.schedules = Schedules()
        self.tally: Counter[str] = Counter()  # Of the events delivered and dropped.
        self.on_queued: Callable[[str], None] = lambda _: None  # It is given the destination's key.

    def take_over(self) -> None:
        """From the run before. Call inside a transaction, before the gate gets anything."""
        outbox = self.outbox
        people = [key for key, each in self.destinations.items() if each.is_human]
        outbox.take_over(people, [key for key in self.destinations if key not in people])
        outbox.convert_cooldowns(self.gate.policy.timeframes)
        self.gate.load(outbox.notified())
        self.gate.repeats.load(outbox.notified_alerts())
        digest = outbox.get("digest") or {}
        self.schedules = Schedules(outbox.get("spent") or {}, digest.get("at"), digest.get("due", 0.0))

    @property
    def waiting(self) -> int:
        return sum(self.outbox.waiting[key] for key in self.destinations)

    def summary(self) -> dict[str, int]:
        counts = self.tally + Counter(held_back=self.gate.held_back + self.gate.repeats.held_back)
        return {"delivered": 0, **counts, "waiting": self.waiting}

    @property
    def has_news(self) -> bool:
        gate = self.gate
        has_changed = gate.changed or gate.repeats.changed or self.schedules.is_changed
        return bool(self.outbox.delivered or gate.due or has_changed)

    def look(self) -> None:
        """Do what the clock has made due."""
        gate = self.gate
        gate.look()
        time_of_day = gate.policy.digest_at
        if time_of_day and self.schedules.is_digest_due(time_of_day, self.zone, self.clock.seconds()):
            gate.pass_on(
                {"event": "digest", "rows": gate.watchlist.scan()} | gate.watchlist.caveats(self.clock.stamp())
            )

    def store(self, timed: Callable[[Record], Record] = dict) -> None:
        """Queue what is due, and forget what has been delivered. `timed` adds times for people."""
        gate = self.gate
        self.outbox.clear_delivered()
        self.outbox.keep(gate.changed.values())
        gate.changed = {}
        self.outbox.keep_alerts(gate.repeats.changed.values())
        gate.repeats.changed = {}
        self._store_schedules()
        if gate.due:
            for destination in self.destinations.values():
                self._queue(destination, timed)
            gate.due = []

    def _store_schedules(self) -> None:
        schedules = self.schedules
        if schedules.is_changed:
            self.outbox.put("spent", schedules.spent)
            self.outbox.put("digest", {"at": schedules.digest_for, "due": schedules.digest_due})
            schedules.is_changed = False

    def _queue(self, destination: Destination, timed: Callable[[Record], Record]) -> None:
        own = [due for due in self.gate.due if self._is_for(destination, due)]
        if not own:
            return
        records = [due.record for due in own]
        if destination.is_human:
            among = {"of": len(self.gate.watchlist)}
            records = [timed(due.record | (due.for_people or {}) | among) for due in own]
        self.outbox.add(destination.key, records)
        self.tally["dropped"] += self.outbox.trim(destination.key, destination.is_human)
        self.on_queued(destination.key)

    def _is_for(self, destination: Destination, due: Due) -> bool:
        kind = due.record["event"]
        rules = self.gate.policy.of(due.record.get("symbol"))
        if kind == "status" and due.record["state"] in STATES:
            return destination.is_human or kind in rules.kinds
        if rules.destinations is not None and destination.key not in rules.destinations:
            return False
        if not destination.is_human:
            return kind in rules.kinds and due.is_for_programs
        if kind == "scan" or due.for_people is None:
            return False
        return kind in ALONE or ("trend" if kind == STANDING else kind) in rules.kinds
