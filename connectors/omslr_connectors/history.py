"""A venue's past: its candles, and the trades that a feed missed."""

import time
from collections.abc import AsyncIterator, Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from .batch import Batch
from .model import LATEST, MAX_PRICE, Tick

CandleRows = NDArray[np.float64]  # A row each: the time of its open in ms, open, high, low, close, volume.
NO_CANDLES: CandleRows = np.zeros((0, 6))
MILLISECOND = 10**6


class HistoryError(Exception):
    """This cannot be had now."""


class History:
    """Times and lengths are in milliseconds, but for those of ticks."""

    name = ""
    durations: Mapping[int, Any] = {}  # What the venue calls each length of candle, by its seconds.
    page_size = 1000
    has_one_page = False
    empty_pages: ClassVar[int] = 0  # In a row, that do not yet prove the end, where a page is a range of time.
    fills_gaps = False
    is_split_adjusted = False
    usual_quote = "USDT"
    served = LATEST  # The venue's time at its last answer, where `now` cannot ask for it.

    async def now(self) -> int:
        return time.time_ns() // MILLISECOND

    async def page(self, symbol: str, duration: int, end: int, count: int) -> CandleRows:
        """About `count` of the newest candles that open before `end`, in any order.

        One that the venue calls unfinished is given only if `end` lies inside it.
        """
        raise NotImplementedError

    def trades(self, after: Tick, before: Tick) -> AsyncIterator[list[Tick]]:
        """Pages that cover the ids between these two, and perhaps more."""
        raise NotImplementedError

    async def volumes(self, quote: str) -> dict[str, float]:
        """The day's turnover of each pair that is traded against this currency, by its name on the feed."""
        raise HistoryError("it lists no volumes")

    async def close(self) -> None:
        pass

    def duration_for(self, grain: int) -> int | None:
        """The longest candle that divides so many nanoseconds."""
        return max((1000 * each for each in self.durations if grain and grain % (each * 10**9) == 0), default=None)

    async def candles(self, symbol: str, duration: int, since: int, end: int, count: int) -> AsyncIterator[CandleRows]:
        """Pages of the last `count` that open between these times, newest page first. The newest may be unfinished.

        A flat one with no volume had no trade, and is left out as an empty live bar is.
        """
        empty = 0
        while count > 0 and end > since and empty <= self.empty_pages:
            size = min(count, self.page_size, -(-(end - since) // duration))
            rows = await self.page(symbol, duration, end, size)
            rows = rows[(rows[:, 0] >= since) & (rows[:, 0] < end)]
            if (rows[:, 0] % duration).any():
                raise HistoryError("its candles do not begin where our bars do")
            if len(rows := rows[np.unique(rows[:, 0], return_index=True)[1]][-count:]):
                end, count, empty = int(rows[0, 0]), count - len(rows), 0
                has_trades = (rows[:, 5] != 0) | (rows[:, 2] != rows[:, 3])
                yield rows[(rows[:, 4] > 0) & (rows[:, 4] <= MAX_PRICE) & has_trades]
            else:
                end, empty = (end - 1) // duration * duration - (size - 1) * duration, empty + 1
            if self.has_one_page:
                return


def as_batch(symbol: str, rows: CandleRows, times: NDArray[np.int64]) -> Batch:
    """A row for each candle, at its close and with this stamp."""
    bars = np.where(np.abs(rows) <= MAX_PRICE, rows, np.nan)[:, [5, 1, 2, 3]]
    return Batch([symbol], np.zeros(len(rows), np.int64), rows[:, 4], times, bars=bars)
