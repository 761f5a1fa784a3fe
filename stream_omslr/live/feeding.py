"""A source's ticks, with its venue's history before them and its gaps filled."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, aclosing, nullcontext
from typing import Any

import numpy as np
from omslr_connectors.batch import Batch
from omslr_connectors.model import Tick
from omslr_connectors.protocol import chunks
from omslr_connectors.source import Delivery, Source
from omslr_connectors.splits import Splits

from ..clock import WallClock
from ..errors import UsageError
from ..monitor.inputs import Step
from ..monitor.symbols import Symbols
from .gaps import GapFiller
from .venue_history import WarmStart

_NEWCOMERS_AT_ONCE = 10
_SUBSCRIBE_SECONDS = 3.0  # The start waits no longer for the feed.


class Feeder:
    """`take_history` gets the candles, for so many `bars` of each timeframe. The first timeframe admits ticks."""

    def __init__(
        self,
        source: Source,
        timeframes: Sequence[Symbols],
        bars: int,
        take_history: Callable[[Step], None],
        splits: Splits,
    ) -> None:
        self._source = source
        history = source.history
        self._warm = (
            WarmStart(history, timeframes, bars, take_history, WallClock(), splits) if history and bars else None
        )
        self._filler = GapFiller(history, timeframes[0]) if history and history.fills_gaps else None
        self._newcomers: asyncio.Queue[list[str]] = asyncio.Queue()
        self._held: dict[str, list[Batch]] = {}  # The ticks of those whose history is on its way.
        self._loaded: set[str] = set()

    async def start(self, deliveries: AsyncIterator[Delivery], on_loaded: Callable[[], None]) -> Delivery | None:
        """The first delivery. The feed is subscribed to first, and its ticks wait while history loads."""
        source = self._source
        first = asyncio.ensure_future(anext(deliveries, None))
        try:
            with source.holding() if self._warm else nullcontext():
                deadline = time.monotonic() + _SUBSCRIBE_SECONDS
                while not (source.subscribed.is_set() or time.monotonic() > deadline):
                    if first.done():
                        first.result()  # A refusal ends the run now.
                    await asyncio.sleep(0.005)
                if self._warm:
                    await self._warm.load(source.listed, source.subscribed.is_set())
            on_loaded()
            return await first
        finally:
            first.cancel()
            await asyncio.gather(first, return_exceptions=True)

    def parts_of(self, delivery: Delivery) -> list[Delivery]:
        """Complete and take each before the next."""
        return delivery.by_connection() if self._source.history else [delivery]

    async def completed(self, part: Delivery) -> Delivery:
        if self._held:
            part = self._without_held(part)
        if self._source.history:
            with self._source.holding():
                if self._warm:
                    await self._warm.top_up(part.ticks)
                return await self._filler.filled(part) if self._filler else part
        return part

    def change(self, added: list[str], removed: list[str], take: Callable[[Delivery], None]) -> None:
        """`take` gets the ticks that waited for their symbol's history."""
        self._take = take
        for symbol in removed:
            self._held.pop(symbol, None)
            self._loaded.discard(symbol)
        if self._warm:
            self._held |= {symbol: [] for symbol in added}
            for symbols in chunks(added, _NEWCOMERS_AT_ONCE):
                self._newcomers.put_nowait(symbols)

    def _without_held(self, part: Delivery) -> Delivery:
        ticks = part.ticks
        if not (symbols := frozenset(self._held.keys() & ticks.symbols)):
            return part
        for symbol in symbols:
            self._held[symbol].append(ticks.only(frozenset([symbol])))
        if symbols & self._loaded:
            self._newcomers.put_nowait([])
        kept = np.flatnonzero(~np.isin(ticks.codes, [ticks.symbols.index(symbol) for symbol in symbols]))
        return Delivery(ticks[kept], [(int(np.searchsorted(kept, at)), each) for at, each in part.statuses], [])

    async def admit_newcomers(self) -> None:
        """Beside the feed, which waits for none of this."""
        while True:
            symbols = [symbol for symbol in await self._newcomers.get() if symbol in self._held]
            assert self._warm is not None
            if symbols:
                await self._warm.load(symbols, False, is_gentle=True)
            self._loaded.update(self._held.keys() & symbols)
            if heard := [symbol for symbol in sorted(self._loaded) if self._held[symbol]]:
                await self._warm.top_up(Batch.join([part for each in heard for part in self._held[each]]), True)
                heard = [symbol for symbol in heard if symbol in self._loaded]  # An edit may have come meanwhile.
                self._loaded.difference_update(heard)
                self._take(Delivery(Batch.join([part for each in heard for part in self._held.pop(each)]), [], []))


async def with_history(
    source: Any, timeframes: Sequence[Symbols], bars: int, take_history: Callable[[Step], None]
) -> AsyncIterator[Tick]:
    """For a caller who takes each tick before asking for the next."""
    if not (isinstance(source, Source) and source.history):
        raise UsageError("history needs a venue's source, as open_source('kraken', symbols) gives; drop it")
    feeder = Feeder(source, timeframes, bars, take_history, {})
    async with aclosing(source.deliveries()) as deliveries, AsyncExitStack() as stack:
        stack.push_async_callback(source.history.close)
        delivery = await feeder.start(deliveries, lambda: None)
        while delivery is not None:
            for part in feeder.parts_of(delivery):
                for _, status in part.statuses:
                    source.tell(status)
                for tick in (await feeder.completed(part)).ticks:
                    yield tick
            delivery = await anext(deliveries, None)
