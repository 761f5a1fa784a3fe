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
        self._numbers: dict[str, int] = {}
        self._counts = np.zeros(0, np.int64)
        self._times = np.zeros(0, np.int64)
        self._recent = np.zeros((0, NEIGHBOURS))  # A symbol's price n is in column n % NEIGHBOURS.
        self._steps: dict[str, list[_Step]] = defaultdict(list)
        self._unfinished: set[str] = set()  # Symbols with a step that lacks later neighbours.

    def follow(self, batch: Batch) -> Batch:
        if batch.times[0] == NO_TIME:
            return batch
        order: Any = np.argsort(batch.codes, kind="stable") if len(batch.symbols) > 1 else slice(None)
        times = batch.times[order]
        prices = batch.prices[order]
        numbers = self._numbers_of(batch.symbols)
        counts = np.bincount(batch.codes)
        stops = counts.cumsum()
        firsts = stops - counts
        for symbol in self._unfinished.intersection(batch.symbols):
            code = batch.symbols.index(symbol)
            self._finish(symbol, prices[firsts[code] : stops[code]])
        times_before = np.roll(times, 1)
        times_before[firsts] = np.where(self._counts[numbers], self._times[numbers], times[firsts])
        before = np.roll(prices, 1)
        before[firsts] = self._recent[numbers, (self._counts[numbers] - 1) % NEIGHBOURS]
        is_noted = _is_jump(before, prices) & (times - times_before >= NIGHT)
        for symbol in self._listed.keys() & batch.symbols:
            code = batch.symbols.index(symbol)
            own = slice(firsts[code], stops[code])
            for split in self._listed[symbol]:
                is_noted[own] |= (times_before[own] < split.time) & (split.time <= times[own])
        for row in np.flatnonzero(is_noted & (prices > 0) & (before > 0)).tolist():
            code = int(stops.searchsorted(row, "right"))
            moments = int(times_before[row]), int(times[row])
            self._note(batch.symbols[code], moments, prices[firsts[code] : stops[code]], row - firsts[code])
        self._remember(numbers, stops, counts, prices)
        self._times[numbers] = times[stops - 1]
        return batch

    def _numbers_of(self, symbols: list[str]) -> Any:
        numbers = [self._numbers.setdefault(symbol, len(self._numbers)) for symbol in symbols]
        if len(self._numbers) > len(self._counts):
            more = len(self._numbers)
            self._counts = np.pad(self._counts, (0, more))
            self._times = np.pad(self._times, (0, more))
            self._recent = np.pad(self._recent, ((0, more), (0, 0)))
        return np.array(numbers)

    def _remember(self, numbers: Any, stops: Any, counts: Any, prices: Any) -> None:
        self._counts[numbers] += counts
        codes, back = np.nonzero(np.arange(NEIGHBOURS) < counts[:, None])
        columns = (self._counts[numbers[codes]] - 1 - back) % NEIGHBOURS
        self._recent[numbers[codes], columns] = prices[stops[codes] - 1 - back]

    def _note(self, symbol: str, moments: tuple[int, int], own: Any, row: int) -> None:
        if len(self._steps[symbol]) >= _MOST_JUMPS:
            return
        number = self._numbers[symbol]
        count = self._counts[number]
        remembered = self._recent[number].take(np.arange(max(count - NEIGHBOURS, 0), count), mode="wrap")
        earlier = [*remembered.tolist(), *own[max(row - NEIGHBOURS, 0) : row].tolist()][-NEIGHBOURS:]
        step = _Step(symbol, *moments, earlier + own[row : row + 1 + NEIGHBOURS].tolist(), len(earlier))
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
                ratios = ((step, ratio_of_jump(step.prices, step.place)) for step in self._steps[symbol])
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
