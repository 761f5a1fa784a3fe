"""Bybit v5."""

from typing import Any

from ..history import Candles, HistoryError
from .client import Api, Busy, table

_PASSING_ERRORS = (10000, 10006, 10016)


class BybitApi(Api):
    name, url = "bybit", "https://api.bybit.com"
    durations = {60 * n: str(n) for n in (1, 3, 5, 15, 30, 60, 120, 240, 360, 720)} | {86_400: "D"}
    limits = {"": (400, 5.0)}

    def check(self, answer: Any) -> Any:
        if code := answer["retCode"]:
            raise (Busy if code in _PASSING_ERRORS else HistoryError)(f"{answer.get('retMsg')!r:.200} (code {code:d})")
        self.served = int(answer.get("time") or self.served)
        return answer["result"]["list"]

    async def page(self, symbol: str, duration: int, end: int, count: int) -> Candles:
        category = self._channel if self._channel in ("linear", "inverse") else "spot"
        query = {"category": category, "symbol": symbol, "interval": self.durations[duration // 1000]}
        return await self.get("/v5/market/kline", table, end=end - 1, limit=count, **query)
