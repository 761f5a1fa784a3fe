"""Checking a reading as a whole: what rules it out, and what the user should know."""

import time
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import numpy as np

from ..batch import Batch
from ..errors import UsageError
from ..model import NO_TIME
from ..times import SECOND, format_time
from . import names
from .dates import zone_initials_in
from .layout import Layout

HOUR = 3600 * SECOND
_SHOWN = 12


def _by_symbol(batch: Batch) -> tuple[Any, Any, Any]:
    order: Any = np.argsort(batch.codes, kind="stable") if len(batch.symbols) > 1 else slice(None)
    return batch.codes[order], batch.times[order], batch.prices[order]


def steps_of(batch: Batch) -> Any:
    """In time, from each tick to the next of its symbol."""
    codes, times, _ = _by_symbol(batch)
    return np.diff(times)[codes[1:] == codes[:-1]]


def _moment(nanoseconds: int) -> str:
    return (format_time(nanoseconds) or "").removesuffix("Z").removesuffix("T00:00:00").replace("T", " ")


def refuse_if_run_together(sample: Batch) -> None:
    """Times that come again with quite other prices belong to several series."""
    order = np.lexsort((sample.times, sample.codes))
    codes = sample.codes[order]
    times = sample.times[order]
    prices = sample.prices[order]
    is_again = (codes[1:] == codes[:-1]) & (times[1:] == times[:-1]) & (times[1:] != NO_TIME)
    is_apart = np.abs(np.diff(prices)) > 0.05 * np.abs(prices[1:])
    clashes = np.flatnonzero(is_again & is_apart)
    if len(np.unique(times[clashes])) >= 3 and len(clashes) >= len(sample) / 4:
        at = clashes[0]
        raise UsageError(
            f"it seems to hold several series: {_moment(int(times[at]))} has both {prices[at]:g} and "
            f"{prices[at + 1]:g}, and so on; name their column with --symbol-column, or pass --time-column none to "
            "take the rows as one"
        )


def doubts_about(layout: Layout) -> Iterator[str]:
    """Of a choice of columns that the user did not make."""
    chosen = [column for series in layout.series for column in series.columns]
    first = chosen[0]
    used = {column.position for column in chosen}
    if (
        len(chosen) == 1
        and first.is_unlike_a_price
        and (len(layout.numeric) > 1 or names.price_rank(first.name) is None)
    ):
        yield f"{first.title} moves like a return, a volume or a counter, not like a price; see --column"
    if names.price_rank(first.name) != 0:
        others = [c for c in layout.numeric if c.position not in used and c.name and not names.is_known(c.name)]
        if others := [c for c in others if len(c.name) > 1 and c.is_like_a_price]:
            yield f"{others[0].title} moves like a price too, and was not read; see --column and --wide"


def zone_doubts(layout: Layout) -> Iterator[str]:
    if layout.zone or not (layout.time and layout.time.has_local_clock):
        return
    if initials := zone_initials_in(layout.time_labels):
        yield f"its header has times in {initials}, and they were read as UTC; pass --timezone"


class Audit:
    """Follows each symbol through the file, in memory that does not grow with its length."""

    def __init__(self, has_bars: bool) -> None:
        self._has_bars = has_bars
        self._ends: dict[str, list[Any]] = {}  # How many; the first time and price; the last time and price.
        self._backwards = 0
        self._first_backward = 0
        self._is_autumn = False

    def follow(self, batch: Batch) -> Batch:
        codes, times, prices = _by_symbol(batch)
        lasts = np.append(np.flatnonzero(codes[1:] != codes[:-1]), len(codes) - 1)
        firsts = np.append(0, lasts[:-1] + 1)
        before_times = np.roll(times, 1)
        ends = (lasts - firsts + 1, times[firsts], prices[firsts], times[lasts], prices[lasts])
        befores = []
        for symbol, (count, *own) in zip(
            batch.symbols, zip(*(each.tolist() for each in ends), strict=True), strict=True
        ):
            known = self._ends.setdefault(symbol, [0, *own[:2], own[0] - 1, own[1]])
            befores.append(known[3])
            known[0], known[3:] = known[0] + count, own[2:]
        if times[0] != NO_TIME:
            before_times[firsts] = befores
            steps = times - before_times
            if steps.min() <= 0:
                self._note_backwards(times, steps)
        return batch

    def _note_backwards(self, times: Any, steps: Any) -> None:
        if len(rows := np.flatnonzero(steps <= 0 if self._has_bars else steps < 0)) and not self._backwards:
            self._first_backward = int(times[rows[0]])
            moment = datetime.fromtimestamp(max(self._first_backward, 0) // SECOND, UTC)
            is_night = moment.weekday() == 6 and moment.hour < 4 and moment.month in (3, 4, 10, 11)
            self._is_autumn = is_night and steps[rows[0]] >= -HOUR
        self._backwards += len(rows)

    def lines(self) -> list[str]:
        def end(at: int, price: float) -> str:
            return f"{price:.10g}" if at == NO_TIME else f"{price:.10g} ({_moment(at)})"

        ends = list(self._ends.items())[:_SHOWN]
        more = len(self._ends) - _SHOWN
        lines = [f"{name}: {each[0]:,} prices, from {end(*each[1:3])} to {end(*each[3:])}" for name, each in ends]
        return [*lines, f"and {more:,} more symbols"] if more > 0 else lines

    def doubts(self) -> Iterator[str]:
        if self._backwards:
            cause = (
                "clocks went back that night, so pass --timezone"
                if self._is_autumn
                else "if it holds several series, pass --symbol-column"
            )
            first = _moment(self._first_backward)
            yield f"time steps back or repeats in {self._backwards:,} of its rows, first at {first}; {cause}"
        if (latest := max((each[3] for each in self._ends.values()), default=0)) > time.time_ns() + 366 * 24 * HOUR:
            yield f"its times reach {_moment(latest)}, in the future; see --time-column and --date-order"
