"""Finnhub."""

from typing import Any

from ..history import NO_CANDLES, Candles
from ..secrets import require
from .alpaca import trading_range
from .client import Api, table


def _read(answer: Any) -> Candles:
    if answer["s"] == "no_data":
        return NO_CANDLES
    return table(list(zip(*(answer[key] for key in "tohlcv"), strict=True))) * [1000, 1, 1, 1, 1, 1]


class FinnhubApi(Api):
    name, url = "finnhub", "https://finnhub.io"
    durations = {60 * minutes: minutes for minutes in (1, 5, 15, 30, 60)}
    limits = {"": (25, 25.0)}  # 30 a second, and 60 a minute on the smallest plan.

    @property
    def forbidden(self) -> str:
        return "its candles need a paid plan; --history 0 asks for none"

    async def page(self, symbol: str, duration: int, end: int, count: int) -> Candles:
        self.headers = {"X-Finnhub-Token": require("FINNHUB_API_KEY", "FINNHUB_TOKEN")}
        times = {"from": max(end - trading_range(duration, count), 0) // 1000, "to": end // 1000 - 1}
        return await self.get("/api/v1/stock/candle", _read, symbol=symbol, resolution=duration // 60_000, **times)
