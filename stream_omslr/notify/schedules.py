"""What the clock allows and asks for: a service's limits, and the daily digest. Both outlive a restart."""

from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo

import msgspec
from omslr_connectors.targets import Limit

RESERVE = 4  # Messages beyond a limit, for the last word at the end of a run. The limits leave room for them.


class Schedules(msgspec.Struct):
    """Times are in seconds since 1970."""

    spent: dict[str, list[float]] = {}  # By pool: for each limit, when its bucket would be full again.
    digest_for: str | None = None  # The time of day and the zone that the next digest was planned for.
    digest_due: float = 0.0
    is_changed: bool = False  # Since they were stored.

    def take_turn(self, pool: str, limits: Sequence[Limit], now: float, may_use_reserve: bool) -> float:
        """Count one message and return 0, or return how long it must wait."""
        extra = RESERVE if may_use_reserve else 0
        stored = self.spent.get(pool) or [now] * len(limits)
        wait = 0.0
        full_at = []
        for stored_time, limit in zip(stored, limits, strict=False):
            latest = now + (limit.burst + RESERVE) * limit.seconds  # In case the clock was set back.
            full_at.append(min(max(stored_time, now), latest))
            wait = max(wait, full_at[-1] - now - (limit.burst + extra - 1) * limit.seconds)
        if not wait:
            full_at = [moment + limit.seconds for moment, limit in zip(full_at, limits, strict=False)]
            self.is_changed = True
        self.spent[pool] = full_at
        return wait

    def is_digest_due(self, time_of_day: str, zone: tzinfo, now: float) -> bool:
        """True once for each day's, even if its time came while nothing ran."""
        wanted = f"{time_of_day} {zone}"
        is_planned = self.digest_for == wanted
        if is_planned and now < self.digest_due:
            return False
        today = datetime.fromtimestamp(now, zone).date()
        due = datetime.fromisoformat(f"{today}T{time_of_day}").replace(tzinfo=zone)
        if due.timestamp() <= now:
            due += timedelta(days=1)
        self.digest_for = wanted
        self.digest_due = due.timestamp()
        self.is_changed = True
        return is_planned
