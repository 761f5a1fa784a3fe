"""Ticks of one time, which an account trades together so that their order changes nothing."""

from collections.abc import Sequence

import numpy as np

from ..compiler.loading import Kernels
from ..compiler.records import Indices
from ..tape import NEW_TIME, SAME_ROUND, Tape
from ..trends.scanner import Scanner

kernels = Kernels("trading.kernels.rounds")


class Rounds:
    """`tape` has each round's rows in the order of their symbols' names, and `lasts` the last row of each row's round.

    `lasts` is None where every row is alone.
    """

    def __init__(self, scanners: Sequence[Scanner]) -> None:
        self._scanners = scanners
        self._ranks = np.zeros(0, np.int64)

    def find(self, tape: Tape, are_joined: bool) -> None:
        self.tape = tape
        self.lasts: Indices | None = None
        if not are_joined:
            tape["follows"] = NEW_TIME
        elif kernels.mark_rounds(tape, np.full(len(self._scanners), -1, np.int64)):
            if len(self._ranks) != len(self._scanners):
                by_name = sorted(range(len(self._scanners)), key=lambda at: self._scanners[at].symbol or "")
                self._ranks = np.argsort(by_name)
            ends = np.flatnonzero(tape["follows"] != SAME_ROUND)
            self.lasts = np.repeat(ends, np.diff(ends, prepend=-1))
            keys = self.lasts * len(self._ranks) + self._ranks[tape["number"]]
            if (keys[1:] < keys[:-1]).any():
                self.tape = tape.take(np.argsort(keys))
                self.tape["follows"] = tape["follows"]
