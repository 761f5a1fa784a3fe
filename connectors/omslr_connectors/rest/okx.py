"""OKX v5."""

from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any

from ..history import Candles, HistoryError
from ..model import Tick
from ..protocol import trade
from .client import Api, Busy, table

_RECENT, _OLDER, _TRADES = (f"/api/v5/market/{name}" for name in ("candles", "history-candles", "history-trades"))
_RECENT_CANDLES = 1400
_PASSING_ERRORS = ("50001", "50004", "50011", "50013")


def _finished(rows: Any) -> Candles:
    return table([row for row in rows if row[-1] != "0"])


class OkxApi(Api):
    name, url, page_size, fills_gaps = "okx", "https://openapi.okx.com", 300, True
    durations = {1: "1s", 86_400: "1Dutc"} | {60 * n: f"{n}m" for n in (1, 3, 5, 15, 30)}
    durations |= {3600 * n: f"{n}H" + "utc" * (n > 4) for n in (1, 2, 4, 6, 12)}
    limits = {"": (8, 2.0), _RECENT: (36, 2.0), _OLDER: (18, 2.0), _TRADES: (18, 2.0)}
    _newest = 0

    def check(self, answer: Any) -> Any:
        if (code := str(answer["code"])) != "0":
            cause = f"{answer.get('msg')!r:.200} (code {code:.20})"
            raise Busy(cause, 2.0) if code in _PASSING_ERRORS else HistoryError(cause)
        return answer["data"]

    async def now(self) -> int:
        with suppress(HistoryError):
            return await self.get("/api/v5/public/time", lambda rows: int(rows[0]["ts"]))
        return await super().now()

    async def page(self, symbol: str, duration: int, end: int, count: int) -> Candles:
        query = {"instId": symbol, "bar": self.durations[duration // 1000], "after": end, "limit": count}
        self._newest = max(self._newest, end)
        is_recent = duration > 1000 and end > self._newest - _RECENT_CANDLES * duration
        if is_recent and len(rows := await self.get(_RECENT, _finished, **query)):
            return rows
        return await self.get(_OLDER, _finished, **query)

    async def trades(self, after: Any, before: Any) -> AsyncIterator[list[Tick]]:
        def read(rows: Any) -> list[Tick]:
            return [trade(after.symbol, row["px"], row.get("sz"), int(row["ts"]), row["tradeId"], 1) for row in rows]

        first = before.id
        while first > after.id + 1:
            yield (ticks := await self.get(_TRADES, read, instId=after.symbol, after=first, limit=100))
            first = min(tick.id for tick in ticks)
