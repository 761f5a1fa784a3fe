"""Finding the splits of a file or a frame, by its column of them or by the jumps of its prices."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np

from ..batch import Batch
from ..model import NO_TIME
from ..splits import LEAST_JUMP, NEIGHBOURS, NIGHT, Split, Splits, ratio_of_jump, ratio_text, split_text
from ..times import day_of
from . import names
from .recent import Grouped, Recent

_SHOWN = 12
_MOST_JUMPS = 200  # Of one symbol. What jumps more often is no share.


@dataclass
class _Step:
    """From one price of a symbol to the next, at `time`. That one is `prices[place]`."""

    symbol: str
    time_before: int
    time: int
    prices: list[float]
    place: int
    opening: float  # Of its bar, or NaN.

    @property
    def fall(self) -> float:
        return math.log(self.prices[self.place - 1] / self.prices[self.place])

    @property
    def lacking(self) -> int:
        return self.place + 1 + NEIGHBOURS - len(self.prices)

    def spans(self, split: Split) -> bool:
        return self.time_before < split.time <= self.time


class Found(NamedTuple):
    step: _Step
    ratio: float
    is_listed: bool


def listed_splits(batches: Iterable[Batch]) -> Splits:
    """From a column of splits that was read as prices. A day with none has 0 or 1."""
    splits = defaultdict(list)
    for batch in batches:
        for tick in batch[(batch.prices > 0) & (batch.prices != 1) & (batch.times != NO_TIME)]:
            splits[tick.symbol].append(Split(tick.time or 0, tick.price))
    return splits


def _is_jump(before: Any, after: Any) -> Any:
    return np.maximum(before, after) >= LEAST_JUMP * np.minimum(before, after)


def has_jump(prices: Any) -> bool:
    return bool(_is_jump(prices[:-1], prices[1:]).any())


class SplitFinder:
    """Follows each symbol, oldest first, in memory that does not grow with its length. Batches may be cut anywhere.

    `listed` are those of a column. `taken` are those that the user has had applied, which need no warning.
    """

    def __init__(self, listed: Splits, taken: Splits, may_jump: bool = True) -> None:
        self._listed = listed
        self._taken = taken
        self._may_jump = may_jump
        self._times = Recent(1, np.int64)
        self._prices = Recent(NEIGHBOURS)
        self._steps: dict[str, list[_Step]] = defaultdict(list)
        self._unfinished: set[str] = set()  # Symbols with a step that lacks later neighbours.

    def follow(self, batch: Batch) -> Batch:
        if batch.times[0] == NO_TIME:
            return batch
        grouped = Grouped.of(batch)
        times = batch.times[grouped.order]
        prices = batch.prices[grouped.order]
        for symbol in self._unfinished.intersection(batch.symbols):
            self._finish(symbol, prices[grouped.places_of(symbol)])
        times_before = self._times.before(grouped, times)
        before = self._prices.before(grouped, prices)
        is_noted = _is_jump(before, prices) & (times - times_before >= NIGHT)
        for symbol in self._listed.keys() & batch.symbols:
            own = grouped.places_of(symbol)
            for split in self._listed[symbol]:
                is_noted[own] |= (times_before[own] < split.time) & (split.time <= times[own])
        for place in np.flatnonzero(is_noted & (prices > 0) & (before > 0)).tolist():
            code = int(grouped.stops.searchsorted(place, "right"))
            first = grouped.firsts[code]
            moments = int(times_before[place]), int(times[place])
            opening = math.nan if batch.bars is None else float(batch.bars[grouped.order, 1][place])
            self._note(batch.symbols[code], moments, prices[first : grouped.stops[code]], place - first, opening)
        self._times.add(grouped, times)
        self._prices.add(grouped, prices)
        return batch

    def _note(self, symbol: str, moments: tuple[int, int], own: Any, row: int, opening: float) -> None:
        if len(self._steps[symbol]) >= _MOST_JUMPS:
            return
        earlier = [*self._prices.of(symbol).tolist(), *own[max(row - NEIGHBOURS, 0) : row].tolist()][-NEIGHBOURS:]
        step = _Step(symbol, *moments, earlier + own[row : row + 1 + NEIGHBOURS].tolist(), len(earlier), opening)
        self._steps[symbol].append(step)
        if step.lacking:
            self._unfinished.add(symbol)

    def _finish(self, symbol: str, later: Any) -> None:
        for step in self._steps[symbol]:
            step.prices += later[: step.lacking].tolist()
        if not self._steps[symbol][-1].lacking:
            self._unfinished.remove(symbol)

    def _found(self) -> Iterator[Found]:
        for symbol in sorted(self._steps):
            if self._listed.get(symbol):
                yield from self._borne_out(symbol)
            elif self._may_jump and not names.is_rate(symbol):
                ratios = ((step, ratio_of_jump(step.prices, step.place, step.opening)) for step in self._steps[symbol])
                yield from (Found(step, ratio, False) for step, ratio in ratios if ratio)

    def _borne_out(self, symbol: str) -> list[Found]:
        """The prices show whether a column counts new shares or old ones, or whether they are adjusted already."""
        pairs = [(step, split) for step in self._steps[symbol] for split in self._listed[symbol] if step.spans(split)]

        def misfit(power: int) -> float:
            return sum((step.fall - power * math.log(split.ratio)) ** 2 for step, split in pairs)

        power = min(0, 1, -1, key=misfit)
        return [Found(step, split.ratio**power, True) for step, split in pairs if power]

    def _untaken(self) -> list[Found]:
        return [each for each in self._found() if not any(map(each.step.spans, self._taken.get(each.step.symbol, ())))]

    def with_found(self) -> Splits:
        """Those that are taken, and those that would be warned of."""
        splits = defaultdict(list, {symbol: list(own) for symbol, own in self._taken.items()})
        for step, ratio, _ in self._untaken():
            splits[step.symbol].append(Split(step.time, ratio))
        return {symbol: sorted(own) for symbol, own in splits.items()}

    def doubts(self, zone: tzinfo, adjusted_column: str | None = None) -> Iterator[str]:
        other_fix = f', or read the adjusted prices with --column "{adjusted_column}"' if adjusted_column else ""
        untaken = self._untaken()
        for step, ratio, is_listed in untaken[:_SHOWN]:
            day = day_of(step.time, zone)
            jump = f"goes from {step.prices[step.place - 1]:g} to {step.prices[step.place]:g} on {day}"
            option = f"--splits auto, or --splits {step.symbol}={day}:{ratio_text(ratio)}{other_fix}"
            if is_listed:
                yield f"{step.symbol} {jump}, where its column of splits has a {split_text(ratio)}; pass {option}"
            else:
                yield f"{step.symbol} {jump}, like a {split_text(ratio)}. If it was one, pass {option}"
        if len(untaken) > _SHOWN:
            yield f"{len(untaken) - _SHOWN:,} more jumps are like splits, and --splits auto applies them too"
