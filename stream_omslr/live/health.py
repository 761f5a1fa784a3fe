"""How a run's feed is doing. Nothing here changes an event of a price."""

from omslr_connectors.model import NO_TIME, Status

from ..clock import WallClock
from ..monitor.pipeline import Pipeline
from ..notify.outages import Health
from ..report.wording import listed
from .drops import DropWatch


class FeedHealth:
    def __init__(self, pipeline: Pipeline, clock: WallClock) -> None:
        self.links: dict[str, bool] = {}  # Whether each connection is up.
        self.reconnects = 0
        self.lag: float | None = None  # Seconds from the last tick's own time to its handling.
        self.drops = DropWatch(pipeline.symbols, clock)
        self.stale_after = 60.0
        self.has_unknown_hours = False  # Whether the market closes, and no session says when.
        self._pipeline = pipeline
        self._clock = clock
        self._why_down = "no connection has been made"
        self._began = clock.steady()
        self.has_ticked = False  # In this run.

    def expects_ticks(self) -> bool:
        """False while the market is closed."""
        states = self._pipeline.symbols
        if states.calendar is None or not self._pipeline.settings.session:
            return True
        newest = max((state.clock.time for state in states.values()), default=NO_TIME)
        return states.calendar.expects_ticks(self._clock.stamp(), newest)

    def note_link(self, link: str, status: Status) -> None:
        is_up = status.state == "connected"
        if is_up and self.links.get(link) is False:
            self.reconnects += 1
        self.links[link] = is_up
        if not is_up:
            self._why_down = status.detail
        self.drops.connected()

    @property
    def is_connected(self) -> bool:
        """Every link is."""
        return bool(self.links) and all(self.links.values())

    @property
    def has_a_link(self) -> bool:
        return any(self.links.values())

    def of_feed(self) -> str:
        stale = self._pipeline.stale
        if not self.is_connected:
            return "down"
        if self.drops.dropping:
            return "dropping"
        if stale and stale >= self._pipeline.symbols.keys():
            return "stale"
        # No symbol goes stale where none is listed, and none has come in this run.
        is_silent = self._clock.steady() - self._began > self.stale_after
        return "stale" if is_silent and not self.has_ticked and self.expects_ticks() else "live"

    def now(self) -> Health:
        state = self.of_feed()
        trouble = None
        if state == "down":
            trouble = f"the feed is down ({self._why_down})"
        elif state == "dropping":
            trouble = f"most ticks of {listed(sorted(name or 'the feed' for name in self.drops.dropping))} are dropped"
        elif state == "stale" and not self.has_unknown_hours:
            trouble = "every symbol is silent, though the feed is connected"
        return Health(trouble, trouble is None or self.expects_ticks())

    def of_symbol(self, symbol: str) -> str:
        if not self.has_a_link:
            return "down"
        if symbol in self.drops.dropping:
            return "dropping"
        return "stale" if symbol in self._pipeline.stale else "live"
