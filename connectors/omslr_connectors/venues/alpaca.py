"""Alpaca market data v2. The IEX feed by default; a --url ending in /sip gives the full tape."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..history import MILLISECOND, NO_CANDLES, CandleRows
from ..model import Dropped, FeedError, Parsed, Reconnect, Reply, Subscribed, UnknownError
from ..protocol import each, encode, quote, trade
from ..secrets import require
from ..times import format_time, parse_time
from .base import NO_LAST_PRICE, Venue
from .rest import Api, table

_PASSING_ERRORS = (404, 406, 407, 500)  # 406: our own dead connection may hold the only slot for 90 s.
_LASTING_ERRORS = (401, 402, 405, 409)  # The key, and the plan's limits.
_NO_LAST_PRICE = frozenset("CGHIMNPQRUVWZ479")  # What Alpaca leaves out of its own minute bars.


class Alpaca(Venue):
    name = "alpaca"
    has_closed_hours = True
    example = "AAPL"
    url = "wss://stream.data.alpaca.markets/v2/iex"
    symbols_per_request = 1000
    forbidden = "check APCA_API_KEY_ID and APCA_API_SECRET_KEY"

    def __init__(self, symbols: Sequence[str], quotes: bool = False) -> None:
        super().__init__(symbols, quotes)
        self._login = {"action": "auth", "key": require("APCA_API_KEY_ID"), "secret": require("APCA_API_SECRET_KEY")}

    def greeting(self) -> list[str]:
        return []  # It speaks first.

    def request(self, verb: str, symbols: list[str]) -> list[str]:
        return [encode({"action": verb, "quotes" if self.quotes else "trades": symbols})]

    def read(self, message: Any, topic: str | None) -> list[Parsed]:
        return each(message, self._row)

    def _row(self, row: Any) -> Parsed:
        kind = row["T"]
        if kind == "t" and not self.quotes:
            conditions = set(row.get("c") or ())
            if conditions & _NO_LAST_PRICE or ("B" in conditions and row.get("z") != "C"):  # An average price.
                return NO_LAST_PRICE
            # Nothing says that `i` is unique across exchanges or days.
            trade_id = None if row.get("i") is None else f"{row['t'][:10]}/{row.get('x')}/{row['i']}"
            return trade(row["S"], row["p"], row.get("s"), row["t"], trade_id)
        if kind == "q" and self.quotes:
            return quote(row["S"], row["bp"], row["ap"], row["t"])
        if kind == "success" and row["msg"] == "connected":
            return Reply([encode(self._login)])
        if kind == "success" and row["msg"] == "authenticated":
            return Reply(super().greeting())
        if kind == "error":
            cause = f"{row.get('msg')!r:.200} (code {row.get('code')!r:.20})"
            if row.get("code") in _PASSING_ERRORS:
                raise Reconnect(cause)
            raise (FeedError if row.get("code") in _LASTING_ERRORS else UnknownError)(
                f"alpaca refused: {cause}; check APCA_API_KEY_ID, APCA_API_SECRET_KEY and the plan's limits"
            )
        return Subscribed() if kind == "subscription" else Dropped("not a trade or quote", "ignored")


def trading_range(duration: int, count: int) -> int:
    """Long enough for so many candles of a market that closes at night, at weekends and on holidays."""
    return 6 * count * duration + 5 * 86_400_000


class AlpacaApi(Api):
    name = "alpaca"
    url = "https://data.alpaca.markets"
    page_size = 5000
    # Its days are New York's, so ours are built from hours.
    is_split_adjusted = True
    durations = {60 * n: f"{n}Min" for n in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)} | {3600: "1Hour"}
    limits = {"": (180, 60.0)}

    @property
    def forbidden(self) -> str:
        return f"{self._feed.forbidden}; the free plan has no SIP data of the last 15 minutes"

    async def page(self, symbol: str, duration: int, end: int, count: int) -> CandleRows:
        def read(answer: Any) -> tuple[CandleRows, Any]:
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
            "sort": "desc",
        }
        query |= {"adjustment": "split", "feed": "sip" if self._channel == "sip" else "iex"}
        pages = [NO_CANDLES]
        while True:  # A page may be far shorter than its limit.
            rows, query["page_token"] = await self.get("/v2/stocks/bars", read, **query)
            times = np.concatenate(pages)[:, 0]
            pages.append(rows)
            has_enough = len(rows) > 1 and rows[0, 0] > rows[-1, 0] and len(times) + len(rows) >= count
            if has_enough or not query["page_token"] or np.isin(rows[:, 0], times).all():
                break
        return np.concatenate(pages)
