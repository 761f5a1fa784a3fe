"""Ticks of one time, which an account trades together so that their order changes nothing."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from omslr_connectors.batch import Batch
from omslr_connectors.model import NO_TIME

from ..compiler.loading import Kernels
from ..compiler.records import Indices
from ..tape import NEW_TIME, SAME_ROUND, Tape
from ..trends.scanner import Scanner

_ROWS_A_SYMBOL, _MOST_ROWS = 256, 2**17

kernels = Kernels("trading.kernels.rounds")


class Rounds:
    """`tape` has each round's rows in the order of their symbols' names, and `lasts` the last row of each row's round.

    `lasts` is None where every row is alone.
    """

    def __init__(self, scanners: Sequence[Scanner]) -> None:
        self._scanners, self._ranks = scanners, np.zeros(0, np.int64)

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


def last_time_begins(batch: Batch) -> int:
    """The first of the rows that the next tick may yet share a round with."""
    if not batch or batch.times[-1] != NO_TIME:
        return int(np.flatnonzero(batch.times != batch.times[-1:]).max(initial=-1)) + 1
    first = int(np.flatnonzero(batch.times != NO_TIME).max(initial=-1)) + 1
    codes = np.ascontiguousarray(batch.codes[first:], np.int64)
    return first + kernels.last_round(codes, np.full(len(batch.symbols), -1, np.int64))


def whole_times(batches: Iterable[tuple[Batch, Any]]) -> Iterator[tuple[Batch, Any]]:
    """Cut anew, so that no time is split, and so that each symbol has enough rows to be worth fetching its table."""
    parts, count, held_mark = list[Batch](), 0, None
    for batch, mark in batches:
        if parts and mark != held_mark:
            yield Batch.join(parts), held_mark
            parts, count = [], 0
        parts, count, held_mark = [*parts, batch], count + len(batch), mark
        if count >= min(_ROWS_A_SYMBOL * max(len(each.symbols) for each in parts), _MOST_ROWS):
            cut = last_time_begins(whole := Batch.join(parts))
            if cut:
                yield whole[:cut], mark
            parts, count = [whole[cut:]], len(whole) - cut
    if parts:
        yield Batch.join(parts), held_mark


def in_rounds(batch: Batch) -> Any:
    """The order of rows in which, within each time, every symbol's first tick comes before any second."""
    if len(batch.symbols) < 2 or batch.times[0] == NO_TIME:
        return slice(None)
    codes, times = (np.ascontiguousarray(each, np.int64) for each in (batch.codes, batch.times))
    rounds = np.empty(len(batch), np.int64)
    is_in_order = kernels.number_rounds(codes, times, np.full(len(batch.symbols), -1, np.int64), rounds)
    return slice(None) if is_in_order else np.argsort(rounds, kind="stable")
