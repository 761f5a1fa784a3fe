"""When people are told that a run cannot watch, and that it can again. Silence must never pass for calm."""

from collections.abc import Callable
from typing import NamedTuple

import msgspec
from omslr_connectors.model import Status

from ..clock import WallClock
from ..report.wording import duration_text

STATES = ("outage", "recovered", "stopped")  # Of the statuses that people always get.
_FIRST_TRIAL = 20.0
_TRIAL_GROWTH = 4
_LONGEST_TRIAL = 6 * 3600.0
_FORGOTTEN_AFTER = 24 * 3600.0


class Health(NamedTuple):
    trouble: str | None  # Why it cannot watch.
    is_open: bool = True  # Whether ticks are expected.

    @property
    def is_well(self) -> bool:
        return self.trouble is None or not self.is_open


class Told(msgspec.Struct):
    """What people last heard of the run's health. It outlives the process. Times are in seconds since 1970."""

    version: int = 1
    is_down: bool = False
    since: float = 0.0  # When that trouble began.
    error: str | None = None  # That which ended the run, with its digits left out.
    trial: float = 0.0  # How long the run must be well before it counts as back.
    at: float = 0.0


class OutageWatch:
    """Time in trouble adds to a debt, and time that is well pays it off. So a feed that is mostly down is an outage.

    One that soon fails again must be well for longer each time, so a flapping feed is no flood.
    """

    def __init__(self, after: float, clock: WallClock, told: Told, keep: Callable[[Told], None]) -> None:
        self._after = after
        self._clock = clock
        self._told = told if clock.seconds() - told.at < _FORGOTTEN_AFTER or told.is_down else Told()
        self._keep = keep
        self._debt = self._told.trial if self._told.is_down else 0.0
        self._troubled_since = clock.seconds()
        self._looked_at = clock.steady()
        self._was_well = True
        self._greet: Callable[[], None] | None = None  # Sends the start-up message.

    def start(self, greet: Callable[[], None]) -> None:
        """After an error that people were told of, the start-up message waits until the run has lasted."""
        self._greet = greet
        if self._told.error is None:
            greet()

    def look(self, health: Health) -> list[Status]:
        """Call every few seconds at least. Nothing is told before the start."""
        now = self._clock.steady()
        # Only what held at both looks has lasted, which matters after a computer has slept.
        lasted = now - self._looked_at if health.is_well == self._was_well else 0.0
        self._looked_at = now
        self._was_well = health.is_well
        if self._greet is None:
            return []
        if health.is_open and health.trouble:
            return self._fail_for(lasted, health.trouble)
        return self._be_well_for(lasted) if health.trouble is None else []

    def _fail_for(self, seconds: float, trouble: str) -> list[Status]:
        if not self._debt:
            self._troubled_since = self._clock.seconds() - seconds
        self._debt += seconds
        if self._told.is_down:
            self._debt = min(self._debt, self._told.trial)
            return []
        if self._debt < self._after:
            return []
        self._note_down(self._troubled_since, None)
        detail = f"{trouble}. That began {duration_text(self._clock.seconds() - self._troubled_since)} ago"
        return [Status("outage", None, detail, self._clock.stamp())]

    def _be_well_for(self, seconds: float) -> list[Status]:
        self._debt = max(self._debt - seconds, 0.0)
        told = self._told
        if self._debt or not told.is_down:
            return []
        self._note(Told(trial=told.trial))
        if told.error is not None and self._greet:
            self._greet()
            return []
        lost = duration_text(max(self._clock.seconds() - told.trial - told.since, 1.0))
        return [Status("recovered", None, f"watching again, after about {lost}", self._clock.stamp())]

    def is_news(self, error: str) -> bool:
        """False for the one that people know of, as in a loop of restarts."""
        return _gist(error) != self._told.error

    def note_told(self, error: str) -> None:
        self._note_down(self._clock.seconds(), _gist(error))

    def _note_down(self, since: float, error: str | None) -> None:
        is_again = self._clock.seconds() - self._told.at < _FORGOTTEN_AFTER
        trial = min(_TRIAL_GROWTH * self._told.trial, _LONGEST_TRIAL) if is_again else 0.0
        self._debt = max(trial, min(self._after, _FIRST_TRIAL))
        self._note(Told(is_down=True, since=since, error=error, trial=self._debt))

    def _note(self, told: Told) -> None:
        told.at = self._clock.seconds()
        self._told = told
        self._keep(told)


def _gist(error: str) -> str:
    """The same error names another tick, time or price each time."""
    return "".join(char for char in error.partition("\n")[0] if not char.isdigit())
