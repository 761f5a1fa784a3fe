"""Yahoo Finance. It needs no key, and is unofficial: all that is known of it is what yfinance does."""

import asyncio
import base64
import logging
from typing import Any
from urllib.parse import quote as escape

import numpy as np

from ..extras import require_extra
from ..history import NO_CANDLES, CandleRows, HistoryError
from ..model import Dropped, Parsed
from ..protocol import encode, trade
from .base import Venue
from .rest import Api, Busy

_DAY = 86_400
_REACH = {60: 29 * _DAY, _DAY: 200 * 365 * _DAY}  # How far back its candles go; those between, 60 days.
_MINUTES_A_REQUEST = 7 * _DAY


def _yfinance(module: str) -> Any:
    logging.getLogger("yfinance").disabled = True  # Its failures reach us as exceptions.
    return require_extra(f"yfinance.{module}", "yahoo", "yahoo")


class Yahoo(Venue):
    name = "yahoo"
    has_closed_hours = True
    example = "AAPL"
    url = "wss://streamer.finance.yahoo.com/?version=2"
    acknowledges = has_quotes = False
    keep_alive_seconds = 15.0
    symbols_per_request = 10**6
    usual_bars = "1m"

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._decode = _yfinance("pricing_pb2").PricingData.FromString
        self._last: dict[str, tuple[int, float, int]] = {}  # The time, the price, and the day's volume so far.

    @property
    def keep_alive(self) -> str:  # type: ignore[override]
        return encode({"subscribe": self.symbols})

    def request(self, verb: str, symbols: list[str]) -> list[str]:
        return [encode({verb: symbols})]

    def read(self, message: Any, topic: str | None) -> list[Parsed]:
        try:
            row = self._decode(base64.b64decode(message["message"], validate=True))
        except Exception:
            return [Dropped("a message is not what yfinance expects")]
        price = float(str(np.float32(row.price)))  # It has seven digits, and the rest would be noise.
        last = self._last.get(row.id)
        now = (row.time, price, row.day_volume)
        if now == last:
            return [Dropped("a quote sent again", "duplicates")]
        size = row.day_volume - last[2] if last and 0 < last[2] <= row.day_volume else None
        tick = trade(row.id, price, size, row.time or None)
        if row.id in self.symbols:
            self._last[row.id] = now
        return [tick]


def _read(answer: Any, seconds: int) -> CandleRows:
    if error := answer["chart"].get("error"):
        raise HistoryError(f"{error.get('description')!r:.200}")
    (result,) = answer["chart"]["result"]
    if not result.get("timestamp"):
        return NO_CANDLES
    (prices,) = result["indicators"]["quote"]
    times = np.array(result["timestamp"], np.int64)
    if seconds == _DAY:  # The exchange's day stands for that date in UTC. Its offset may have been an hour less.
        times = (times + result["meta"].get("gmtoffset", 0) + 3600) // _DAY * _DAY
    columns = (prices[name] for name in ("open", "high", "low", "close", "volume"))
    rows = np.array([1000 * times, *columns], np.float64).T
    rows[:, 1:5] = rows[:, 1:5].astype(np.float32).astype(str).astype(np.float64)
    rows[:, 5] = np.where(rows[:, 5] > 0, rows[:, 5], np.nan)  # Currencies and indices have none.
    return rows[(times % seconds == 0) & (rows[:, 4] > 0)][::-1]  # A last row between two candles is a live quote.


class YahooApi(Api):
    name = "yahoo"
    url = "https://query2.finance.yahoo.com"
    page_size = 5000
    is_split_adjusted = True
    empty_pages = 1
    # Its candles count from the exchange's open, which may be at a quarter past. Only these lengths fit all of those.
    durations = {60 * n: f"{n}m" for n in (1, 5, 15)} | {_DAY: "1d"}
    limits = {"": (4, 1.0)}

    async def page(self, symbol: str, duration: int, end: int, count: int) -> CandleRows:
        seconds = duration // 1000
        last = end // 1000
        length = _MINUTES_A_REQUEST if seconds == 60 else (2 if seconds == _DAY else 6) * count * seconds + 5 * _DAY
        first = max(last - length, await self.now() // 1000 - _REACH.get(seconds, 59 * _DAY), 0)
        if first >= last:
            return NO_CANDLES
        query = {"period1": first, "period2": last, "interval": self.durations[seconds], "includePrePost": "true"}
        return await self.get(f"/v8/finance/chart/{escape(symbol, safe='')}", lambda got: _read(got, seconds), **query)

    async def _request(self, path: str, query: dict[str, Any]) -> bytes:
        """Yahoo turns a plain client away, so its own host is asked through yfinance."""
        if self._url != self.url:
            return await super()._request(path, query)
        try:
            response = await asyncio.to_thread(_yfinance("data").YfData().get, self._url + path, query, 10)
        except Exception as error:
            if isinstance(error, _yfinance("exceptions").YFRateLimitError):
                raise Busy("HTTP 429") from None
            self._give_up(f"Yahoo does not answer ({type(error).__name__})")
        return self._judged(response.status_code, response.content, 0.0)
