"""Fetching the trades that were made while a feed was away."""

import asyncio
import logging
from typing import Any

import numpy as np
from msgspec.structs import replace
from omslr_connectors.batch import Batch
from omslr_connectors.history import History, HistoryError
from omslr_connectors.model import Tick
from omslr_connectors.source import Delivery
from omslr_connectors.times import SECOND

from ..monitor.symbols import Symbols

log = logging.getLogger("stream_omslr")

MOST_TRADES = 50_000  # In one gap.
MOST_SECONDS = 60.0


class GapFiller:
    """Looks at each symbol's first new trade after a connection is made. What stays missing is reported as ever."""

    def __init__(self, history: History, states: Symbols) -> None:
        self._history = history
        self._states = states
        self._unchecked: set[str] = set()

    async def filled(self, delivery: Delivery) -> Delivery:
        if any(status.state == "connected" for _, status in delivery.statuses):
            self._unchecked = set(self._states)
        ticks = delivery.ticks
        symbols = self._unchecked.intersection(ticks.symbols) if self._unchecked and ticks.id_spans is not None else ()
        gaps = [gap for symbol in sorted(symbols) if (gap := self._gap_in(ticks, symbol))]
        if not gaps:
            return delivery
        found = [tick for part in await asyncio.gather(*(self._fetch(*gap) for gap in gaps)) for tick in part]
        found.sort(key=lambda tick: tick.time or 0)
        statuses = [(before and before + len(found), status) for before, status in delivery.statuses]
        return Delivery(Batch.join([Batch.of(found), ticks]), statuses, delivery.receipts)

    def _gap_in(self, ticks: Batch, symbol: str) -> tuple[Tick, Tick] | None:
        """The trades on either side of it."""
        state = self._states[symbol]
        own: Any = ticks[np.flatnonzero(ticks.codes == ticks.symbols.index(symbol))]
        first = next((t for t in own if state.last_id is None or type(t.id) is not int or t.id > state.last_id), None)
        if first is not None:
            self._unchecked.remove(symbol)
        if (
            first is None
            or state.last_id is None
            or state.time is None
            or not first.id_span
            or type(first.id) is not int
        ):
            return None
        calendar = self._states.calendar if self._states.settings.session else None
        if calendar and len(set(calendar.sessions(np.array([state.time, first.time])).days)) > 1:
            return None  # Closed hours are no gap.
        before = replace(first, id=first.id - first.id_span + 1)
        return (Tick(symbol, 0.0, state.time, state.last_id), before) if before.id > state.last_id + 1 else None

    async def _fetch(self, after: Any, before: Any) -> list[Tick]:
        missing = before.id - after.id - 1
        found = dict[Any, Any]()
        try:
            if missing > MOST_TRADES:
                raise HistoryError(f"more than {MOST_TRADES:,} are missing")
            async with asyncio.timeout(MOST_SECONDS):
                pages = self._history.trades(after, before)
                async for page in pages:
                    count = len(found)
                    found |= {tick.id: tick for tick in page if _is_between(tick, after, before)}
                    if len(found) == count or any(type(tick.id) is not int for tick in page):
                        raise HistoryError("the venue has no more of them")
        except (HistoryError, TimeoutError) as error:
            log.warning("Cannot fill the gap of %s: %s.", after.symbol, str(error) or "it takes too long")
        if found:
            log.warning(
                "Fetched %s of the %s trades of %s that the feed missed.",
                f"{len(found):,}",
                f"{missing:,}",
                after.symbol,
            )
        # REST may round times otherwise than the stream does.
        return [replace(found[at], time=min(max(found[at].time, after.time), before.time)) for at in sorted(found)]


def _is_between(tick: Any, after: Any, before: Any) -> bool:
    is_timely = after.time - SECOND <= tick.time <= before.time + SECOND
    return bool(type(tick.id) is int and after.id < tick.id < before.id and is_timely)
