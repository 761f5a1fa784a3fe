"""The yardstick: the most that a number of trades could have made. No one can make it, since it looks ahead.

A dip inside a rise, or a rally inside a fall, is worth its own size to one more trade, whatever else is traded. So
each is taken out of the path as soon as the price has passed both of its ends, and the best n trades are the n largest
of those and of the legs that are left. This needs no window, and little memory.
"""

import math

import numpy as np

from ...compiler.records import Floats, Shared, shared
from ...saving import Saved

KEPT_SWINGS = 4096  # Or four for each trade made, if that is more.


@shared
class Path(Shared):
    turns: int  # Addresses.
    swings: int
    turn_room: int  # 0 where no yardstick is wanted.
    swing_room: int
    turn_count: int
    swing_count: int
    least: float  # Smaller swings are not kept.


class Hindsight:
    """The memory behind one symbol's `Path`. A swing is its high over its low."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._hold(np.zeros(0), np.zeros(0))

    def _hold(self, turns: Floats, swings: Floats) -> None:
        path = self._path
        self._turns = np.concatenate([turns, np.zeros(len(turns) + 32)])
        self._swings = np.concatenate([swings, np.zeros(len(swings) + 2 * len(self._turns))])
        path.turns = self._turns.ctypes.data
        path.turn_room = len(self._turns)
        path.turn_count = len(turns)
        path.swings = self._swings.ctypes.data
        path.swing_room = len(self._swings)
        path.swing_count = len(swings)

    def _held(self) -> tuple[Floats, Floats]:
        return self._turns[: self._path.turn_count], self._swings[: self._path.swing_count]

    def make_room(self, trades: int) -> None:
        turns, swings = self._held()
        kept = max(KEPT_SWINGS, 4 * trades)
        if len(swings) > kept:
            swings = np.sort(swings)[-kept:]
            self._path.least = swings[0]
        self._hold(turns, swings)

    def rescale(self, ratio: float) -> None:
        self._turns /= ratio

    def log_return(self, trades: int, round_trip: float, allow_short: bool) -> float:
        """Of the best so many trades at most, each of which keeps the share `round_trip` after its costs."""
        turns, swings = map(np.log, self._held())
        legs = np.diff(turns)
        moves = np.concatenate([swings, swings, np.abs(legs)] if allow_short else [swings, legs])
        gains = np.sort(moves)[::-1][:trades] + (math.log(round_trip) if round_trip > 0 else -math.inf)
        return math.fsum(gains[gains > 0])

    def saved(self) -> Saved:
        turns, swings = (values.astype("<f8").tobytes() for values in self._held())
        return {"turns": turns, "swings": swings, "least": self._path.least}

    def load(self, saved: Saved) -> None:
        self._hold(*(np.frombuffer(saved[name], "<f8") for name in ("turns", "swings")))
        self._path.least = saved["least"]
