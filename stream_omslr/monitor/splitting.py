"""When a stock split is due: just before its symbol's first price of that day or a later one.

So no event depends on a later tick, and a live run and a replay take it at the same place.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from omslr_connectors.splits import Split, Splits

from ..compiler.records import Indices
from .inputs import Candles, Step, Ticks
from .symbols import Symbols


class Splitter:
    """The first of the `timeframes` admits the ticks."""

    def __init__(self, splits: Splits, timeframes: Sequence[Symbols]) -> None:
        self.splits = splits
        self._timeframes = timeframes

    def first_rows(self, step: Step) -> list[int]:
        """Each is the first of its symbol after a split, so the step must be cut before it."""
        rows = set()
        for symbol, own in self._rows_by_symbol(step):
            times = step.times[own]
            states = [each[symbol] for each in self._timeframes if symbol in each]
            for split in self.splits[symbol]:
                is_after = times >= split.time
                if is_after.any() and (not is_after.all() or any(state.awaits(split) for state in states)):
                    rows.add(int(own[is_after.argmax()]))
        return sorted(rows)

    def due(self, step: Step, states: Symbols) -> list[tuple[str, Split]]:
        """In one timeframe, before a step that has been cut."""
        if isinstance(step, Candles) and (not states.interval or states.grain % step.length):
            return []  # They are for another timeframe.
        due = []
        for symbol, own in self._rows_by_symbol(step):
            if state := states.get(symbol):
                newest = step.times[own].max()
                due += [(symbol, each) for each in self.splits[symbol] if each.time <= newest and state.awaits(each)]
        return due

    def _rows_by_symbol(self, step: Step) -> Iterator[tuple[str, Indices]]:
        """Of those that have a split, without the ticks that will be dropped, since a journal lacks those."""
        if not (self.splits and isinstance(step, Ticks | Candles)):
            return
        admitting = self._timeframes[0]
        for code, symbol in enumerate(step.symbols):
            if symbol in self.splits and not self._is_past_all(symbol):
                rows = np.flatnonzero(step.batch.codes == code)
                if isinstance(step, Ticks):
                    rows = rows[~admitting.would_refuse(step.batch[rows])]
                    if state := admitting.get(symbol):
                        rows = rows[step.times[rows] >= max(state.clock.closed_until, state.clock.covered_until)]
                if len(rows):
                    yield symbol, rows

    def _is_past_all(self, symbol: str) -> bool:
        last = self.splits[symbol][-1].time
        return all(symbol in each and each[symbol].clock.time >= last for each in self._timeframes)
