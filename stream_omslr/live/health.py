"""How a run's feed is doing. Nothing here changes an event of a price."""

from omslr_connectors.model import Status

from ..clock import WallClock
from ..monitor.pipeline import Pipeline
from .drops import DropWatch


class FeedHealth:
    def __init__(self, pipeline: Pipeline, clock: WallClock) -> None:
        self.links: dict[str, bool] = {}  # Whether each connection is up.
        self.reconnects = 0
        self.lag: float | None = None  # Seconds from the last tick's own time to its handling.
        self.drops = DropWatch(pipeline.symbols, clock)
        self._pipeline = pipeline

    def note_link(self, link: str, status: Status) -> None:
        is_up = status.state == "connected"
        if is_up and self.links.get(link) is False:
            self.reconnects += 1
        self.links[link] = is_up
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
        return "stale" if stale and stale >= self._pipeline.symbols.keys() else "live"

    def of_symbol(self, symbol: str) -> str:
        if not self.has_a_link:
            return "down"
        if symbol in self.drops.dropping:
            return "dropping"
        return "stale" if symbol in self._pipeline.stale else "live"
