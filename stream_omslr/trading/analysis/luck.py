"""What the same trades would have made at other times, and what a plain rule would have made.

A run moves every position on by the same part of its symbol's life, and what passes the end comes round to the start.
So holding periods, sizes, costs and their order stay, and only their timing against the prices is lost.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from omslr_connectors.model import NO_TIME

from ...compiler.loading import Kernels
from ...compiler.records import Floats, Grid, Indices
from ...report import Record
from ...tape import WARM_UP, Tape
from ...trends.scanner import Scanner
from .performance import Curve

_MOST_STEPS = 20_000  # A longer history is taken in steps of several times.
_CELLS_AT_ONCE = 2**17
_SEED = 1
_AVERAGE_LENGTH = 200

Change = tuple[int, str, float, float]  # A sample, a symbol, its unsplit position from then on, and what that cost.

kernels = Kernels("trading.kernels.luck")


class Prices:
    """Each symbol's price at each sample at which it had one."""

    def __init__(self) -> None:
        self._parts: list[tuple[Indices, Indices, Floats]] = []
        self._numbers: dict[str | None, int] = {}
        self._by_symbol: dict[str, tuple[Indices, Floats]] = {}
        self._last_tape: Tape | None = None
        self._last_rows = 0

    def follow(self, whole: Tape, valued: int, scanners: Sequence[Scanner], factors: Mapping[int, float]) -> None:
        """A trader's own tape, of which so many rows were valued. Several traders may show the same one.

        `factors` undo the splits of some symbols, by number.
        """
        first = self._last_rows if whole is self._last_tape else 0
        if valued <= first:
            return
        self._last_tape = whole
        self._last_rows = valued
        tape = whole[first:valued]
        is_traded = tape["is_trade"] & (tape["mark"] != WARM_UP)
        numbers = np.array([self._numbers.setdefault(each.symbol, len(self._numbers)) for each in scanners], np.int64)
        own = tape["number"][is_traded]
        unsplit = np.ones(len(scanners))
        unsplit[list(factors)] = list(factors.values())
        self._parts.append((numbers[own], tape["sample"][is_traded], tape["price"][is_traded] * unsplit[own]))

    def by_symbol(self) -> dict[str, tuple[Indices, Floats]]:
        if self._parts:
            (numbers, samples, prices), self._parts = map(np.concatenate, zip(*self._parts, strict=True)), []
            order = np.argsort(numbers.astype(np.uint16) if len(self._numbers) < 2**16 else numbers, kind="stable")
            rows = np.split(order, np.cumsum(np.bincount(numbers, minlength=len(self._numbers)))[:-1])
            named = sorted(zip(map(str, self._numbers), rows, strict=True), key=lambda pair: pair[0])
            self._by_symbol = {symbol: (samples[own], prices[own]) for symbol, own in named if len(own)}
        return self._by_symbol

    def on(self, grid: Indices) -> Iterator[tuple[str, int, Floats]]:
        """Of each symbol: its first place in this grid of samples, and its prices from there to its end."""
        for symbol, (samples, prices) in self.by_symbol().items():
            first, last = np.searchsorted(grid, samples[[0, -1]]).tolist()
            if len(own := grid[first : last + 1]) > 1:
                yield symbol, first, prices[np.searchsorted(samples, own, "right") - 1]


class Moments(NamedTuple):
    """Of the returns of each step. The first of `totals` and of `squares` is the strategy's, and the rest the runs'."""

    steps: int
    totals: Floats
    squares: Floats

    def __add__(self, other: Any) -> "Moments":
        return Moments(*(ours + theirs for ours, theirs in zip(self, other, strict=True)))

    @property
    def sharpes(self) -> Floats:
        """For one step. Returns that never vary give NaN."""
        with np.errstate(all="ignore"):
            means = self.totals / self.steps
            return np.where(self.squares > 0, means / np.sqrt(self.squares / self.steps - means**2), np.nan)


def luck_of(sharpe: float, runs: Floats) -> float | None:
    """The share of them that are as high. Rounding must not part a strategy from itself."""
    return None if math.isnan(sharpe) else float(np.mean(np.nan_to_num(runs) >= sharpe - 1e-9 * abs(sharpe)))


def _grid(first: int, last: int) -> Indices:
    step = -((first - last) // _MOST_STEPS) or 1
    return np.append(np.arange(first, last, step), last)


def _moves(prices: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.where(prices[:-1] > 0, prices[1:] / prices[:-1] - 1, 0.0)


def moved_runs(prices: Prices, changes: Sequence[Change], equity: Floats, first: int, runs: int) -> Moments:
    """`equity` is that of each sample from number `first` on."""
    grid = _grid(first, first + len(equity) - 1)
    own = defaultdict(list)
    equity = np.where(np.minimum.accumulate(equity) > 0, equity, np.nan)[grid - first]
    for sample, symbol, position, cost in changes:
        own[symbol].append((sample, position, cost))
    held = []
    for symbol, at, values in prices.on(grid):
        if symbol in own:
            life = slice(at, at + len(values))
            held.append((at, _moves(values), *_holdings(np.array(own[symbol]), grid[life], values, equity[life])))
    turns = np.random.default_rng([_SEED, first]).random(runs)
    steps = len(grid) - 1
    gains = np.diff(equity) / equity[:-1]
    totals = [gains.sum(keepdims=True)]
    squares = [(gains**2).sum(keepdims=True)]
    for part in np.array_split(turns, runs * steps // _CELLS_AT_ONCE + 1):
        returns = np.zeros((len(part), steps))
        for at, moves, shares, spells in held:
            kernels.add_moved(returns, at, moves, spells, shares, (part * len(moves)).astype(np.int64))
        totals.append(returns.sum(axis=1))
        squares.append(np.einsum("ij,ij->i", returns, returns))
    return Moments(steps, np.concatenate(totals), np.concatenate(squares))


def _holdings(changes: Grid, grid: Indices, prices: Floats, equity: Floats) -> tuple[Floats, Grid]:
    """The share of the equity that is held through each step, and the spells of `add_moved`.

    Over a step of several times it is the root mean square, which gives the risk that was run.
    """
    samples, positions, costs = changes.T
    places = np.concatenate([[min(samples[0], grid[0])], samples, [max(samples[-1], grid[-1])]])
    lengths, positions = np.diff(places), np.append(0.0, positions)
    sums = (
        np.diff(np.interp(grid, places, np.append(0.0, np.cumsum(lengths * each))))
        for each in (positions, positions**2)
    )
    signed, squared = sums
    is_held = squared > 1e-12 * (positions**2).max()
    shares = np.nan_to_num(np.sign(signed) * np.sqrt(squared * is_held / np.diff(grid)) * (prices / equity)[:-1])
    starts, stops = np.flatnonzero(np.diff(is_held, prepend=False, append=False)).reshape(-1, 2).T
    is_inside = (samples > grid[0]) & (samples <= grid[-1])
    paid = np.bincount(np.searchsorted(grid, samples[is_inside]) - 1, costs[is_inside], len(shares))
    steps = np.flatnonzero(paid)
    spells = [(starts, stops - starts, 0 * starts), (steps, 0 * steps, np.nan_to_num(paid[steps] / equity[steps]))]
    return shares, np.ascontiguousarray(np.concatenate([np.array(each, float).T for each in spells]))


def moving_average(prices: Prices, first: int, times: Indices, cost: float, years: float) -> Record | None:
    """The figures of holding an equal share of each symbol while it is above its mean, traded one step later."""
    grid = _grid(first, first + len(times) - 1)
    if (length := min(_AVERAGE_LENGTH, len(grid) // 50 * 10)) < 10:
        return None
    gains: Any = np.zeros(len(grid))
    counts = np.zeros(len(grid))
    for _, at, values in prices.on(grid):
        sums = np.cumsum(np.append(0.0, values))
        is_held = np.zeros(len(values) + length + 1)
        is_held[length : len(values) + 1] = values[length - 1 :] > (sums[length:] - sums[:-length]) / length
        is_held, own = is_held[: len(values)], slice(at + 1, at + len(values))
        gains[own] += is_held[:-1] * _moves(values) - cost * np.abs(np.diff(is_held))
        counts[own] += 1
    curve = Curve(1.0, 1.0, 1.0)
    moments = times[grid - first]
    days = (grid - first).astype(float) if moments[0] == NO_TIME else moments / 86_400e9
    curve.add(np.cumprod(1 + gains / np.maximum(counts, 1)), days)
    return curve.figures(years) | {"length": length * int(grid[1] - grid[0])}
