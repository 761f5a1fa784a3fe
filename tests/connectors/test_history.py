import numpy as np
from omslr_connectors.history import History

MINUTE = 60_000


async def closes_kept(rows):
    """A row is open, high, low, close and volume."""

    class Venue(History):
        has_one_page = True

        async def page(self, symbol, duration, end, count):
            return np.array([[at * MINUTE, *row] for at, row in enumerate(rows)], float)

    pages = [page async for page in Venue().candles("A", MINUTE, 0, len(rows) * MINUTE, len(rows))]
    return np.concatenate(pages)[:, 4].tolist()


async def test_a_candle_with_no_usable_close_is_left_out():
    rows = [[5, 6, 4, close, 1] for close in (5, 0, -1, np.nan, np.inf, 6)]
    assert await closes_kept(rows) == [5, 6]


async def test_a_flat_candle_with_no_trades_is_left_out():
    rows = [[5, 6, 4, 5, 1], [5, 5, 5, 5, 0], [7, 7, 7, 7, 2], [7, 9, 7, 8, 0]]
    assert await closes_kept(rows) == [5, 7, 8]
