"""Alpaca market data v2."""

from typing import Any

import numpy as np

from ..history import MILLISECOND, NO_CANDLES, Candles
from ..secrets import require
from ..times import format_time, parse_time
from .client import Api, table

_MOST_PAGES = 50


def trading_range(duration: int, count: int) -> int:
    """Long enough for so many candles of a market that closes at night, at weekends and on holidays."""
    return 6 * count * duration + 5 * 86_400_000


class AlpacaApi(Api):
    name, url, page_size = "alpaca", "https://data.alpaca.markets", 5000
    # Its days are New York's, so ours are built from hours.
    durations = {60 * n: f"{n}Min" for n in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)} | {3600: "1Hour"}
    limits = {"": (180, 60.0)}

    @property
    def forbidden(self) -> str:
        return f"{self._feed.forbidden}; the free plan has no SIP data of the last 15 minutes"

    async def page(self, symbol: str, duration: int, end: int, count: int) -> Candles:
        def read(answer: Any) -> tuple[Candles, Any]:
            rows = (answer["bars"] or {}).get(symbol) or ()
            candles = table([[parse_time(row["t"]) // MILLISECOND, *(row[key] for key in "ohlcv")] for row in rows])
            return candles, answer.get("next_page_token")

        self.headers = {
            "APCA-API-KEY-ID": require("APCA_API_KEY_ID"),
            "APCA-API-SECRET-KEY": require("APCA_API_SECRET_KEY"),
        }
        first, last = (
            format_time(MILLISECOND * max(time, 0)) for time in (end - trading_range(duration, count), end - 1000)
        )
        query = {
            "symbols": symbol,
            "timeframe": self.durations[duration // 1000],
            "start": first,
            "end": last,
            "limit": 10_000,
        }
        query |= {"adjustment": "split", "feed": "sip" if self._channel == "sip" else "iex"}
        pages = [NO_CANDLES]
        while len(pages) <= _MOST_PAGES:
            rows, query["page_token"] = await self.get("/v2/stocks/bars", read, **query)
            pages.append(rows)
            if not query["page_token"]:
                break
        return np.concatenate(pages)
