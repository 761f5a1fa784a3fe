"""Noticing that most of a symbol's ticks are being dropped."""

from collections import deque

import numpy as np
from omslr_connectors.model import NO_TIME, Status

from ..clock import WallClock
from ..monitor.pipeline import Outcome
from ..monitor.symbols import Symbols, describe_drops

RECENT = 50
HIGH = 0.8
LOW = 0.5
_REPEATS_SECONDS = 5.0  # Feeds send recent trades again when a connection is made.


class DropWatch:
    """`dropping` has the symbols that lose a high share, and None if the feed's own messages are mostly junk."""

    def __init__(self, states: Symbols, clock: WallClock) -> None:
        self._clock = clock
        self._states = states
        self.dropping: set[str | None] = set()
        self._recent: dict[str | None, deque[bool]] = {}  # Only where some were dropped.
        self._counts = states.counts
        self._junk = 0
        self._connected_at = 0.0

    def connected(self) -> None:
        self._connected_at = self._clock.steady()

    def forget(self, symbol: str) -> None:
        self.dropping.discard(symbol)
        self._recent.pop(symbol, None)

    def note(self, outcome: Outcome) -> list[Status]:
        batch = outcome.offered
        has_drops = len(outcome.kept) < len(batch) and not outcome.failure
        if not (has_drops or self._recent):
            return []
        before = self._counts
        self._counts = self._states.counts
        is_dropped = np.full(len(batch), has_drops)
        is_dropped[outcome.kept] = False
        if self._states.calendar:
            is_dropped &= self._states.calendar.ends(batch.times) != NO_TIME
        if (
            self._counts["rejected"] == before["rejected"]
            and self._clock.steady() - self._connected_at < _REPEATS_SECONDS
        ):
            is_dropped[:] = False
        names = [symbol if symbol in self._states else None for symbol in batch.symbols]
        for code, dropped in zip(batch.codes.tolist(), is_dropped.tolist(), strict=True):
            if (name := names[code]) is not None and (dropped or name in self._recent):
                self._add(name, [dropped])
        if None in self._recent:
            self._add(None, [False] * min(len(outcome.kept), RECENT))
        return self._judge([*filter(None, names), None])

    def note_junk(self, total: int) -> list[Status]:
        """`total` messages and rows have been rejected by the source."""
        new, self._junk = total - self._junk, total
        if not new:
            return []
        self._add(None, [True] * min(new, RECENT))
        return self._judge([None])

    def _add(self, name: str | None, outcomes: list[bool]) -> None:
        if name not in self._recent:
            self._recent[name] = deque(maxlen=RECENT)
        self._recent[name].extend(outcomes)

    def _judge(self, names: list[str | None]) -> list[Status]:
        statuses = []
        for name in self._recent.keys() & names:
            dropped = sum(self._recent[name])
            if dropped >= HIGH * RECENT and name not in self.dropping:
                self.dropping.add(name)
                why = "; ".join(describe_drops(self._states.dropped).values()) or "They are repeats"
                if name is None:
                    why = "They are junk"
                detail = f"{dropped} of the last {len(self._recent[name])} were dropped. {why}"
                statuses.append(Status("dropping", name, detail, self._clock.stamp()))
            elif dropped < LOW * RECENT:
                self.dropping.discard(name)
            if not dropped:
                del self._recent[name]
        return statuses
