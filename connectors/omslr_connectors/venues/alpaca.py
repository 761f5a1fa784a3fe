"""Alpaca market data v2. The IEX feed by default; a --url ending in /sip gives the full tape."""

from collections.abc import Sequence
from typing import Any

from ..model import Dropped, FeedError, Parsed, Reconnect, Reply, Subscribed
from ..protocol import chunks, each, encode, quote, trade
from ..secrets import require
from .base import NO_LAST_PRICE, Venue

_PASSING_ERRORS = (404, 406, 407, 500)  # 406: our own dead connection may hold the only slot for 90 s.
_NO_LAST_PRICE = frozenset("CGHIMNPQRUVWZ479")  # What Alpaca leaves out of its own minute bars.


class Alpaca(Venue):
    name, example = "alpaca", "AAPL"
    url = "wss://stream.data.alpaca.markets/v2/iex"
    forbidden = "check APCA_API_KEY_ID and APCA_API_SECRET_KEY"

    def __init__(self, symbols: Sequence[str], quotes: bool = False) -> None:
        super().__init__(symbols, quotes)
        self._login = {"action": "auth", "key": require("APCA_API_KEY_ID"), "secret": require("APCA_API_SECRET_KEY")}

    def greeting(self) -> list[str]:
        return []  # It speaks first.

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
            channel = "quotes" if self.quotes else "trades"
            return Reply([encode({"action": "subscribe", channel: share}) for share in chunks(self.symbols, 1000)])
        if kind == "error":
            cause = f"{row.get('msg')!r:.200} (code {row.get('code')!r:.20})"
            if row.get("code") in _PASSING_ERRORS:
                raise Reconnect(cause)
            raise FeedError(
                f"alpaca refused: {cause}; check APCA_API_KEY_ID, APCA_API_SECRET_KEY and the plan's limits"
            )
        return Subscribed() if kind == "subscription" else Dropped("not a trade or quote", "ignored")
