"""What all venues share."""

import re
from collections.abc import Sequence
from typing import Any

from ..errors import UsageError
from ..model import Dropped, Parsed, Reconnect, Refusal, Reply, UnknownError
from ..protocol import Protocol, chunks

NO_LAST_PRICE = Dropped("a print that sets no last price", "ignored")
_PASSING = re.compile(r"errslow|too slow|msg rate|rate limit|too many req|too frequent|internal error|try again", re.I)


def named_in(cause: Any, symbols: Sequence[str]) -> list[str]:
    """Those that an error's text names as whole words."""
    words = set(re.findall(r"[^\s,\[\]'\"]+", str(cause)))
    words |= {part for word in words for part in (*re.split("[:.]", word), word.rpartition("Trade.")[2])}
    return [symbol for symbol in symbols if symbol in words]


class Venue(Protocol):
    name = ""
    example = ""  # A symbol as this venue spells it.
    acknowledges = True
    usual_bars = "1s"
    has_quotes = True
    has_closed_hours = False
    symbols_per_request = 200
    voids_requests = False  # Whether one bad symbol costs the others in its request.
    forbidden = blocked = "it is likely blocked in your region"

    def __init__(self, symbols: Sequence[str], quotes: bool = False) -> None:
        if not symbols:
            raise UsageError(f"{self.name} needs symbols, as in --symbols {self.example}")
        if quotes and not self.has_quotes:
            raise UsageError(f"{self.name} sends no quotes; drop --quotes")
        super().__init__(list(dict.fromkeys(map(self.spell, symbols))))
        self.quotes = quotes
        self._refused: set[str] = set()
        self._requests: list[list[str]] = []

    def spell(self, symbol: str) -> str:
        return symbol.upper()

    def per_connection(self, symbols: list[str] | None = None) -> list[Protocol]:
        symbols = symbols or self.symbols
        return [
            type(self)(share, self.quotes) for share in chunks(symbols, self.symbols_per_connection or len(symbols))
        ]

    def greeting(self) -> list[str]:
        self._refused.clear()  # A symbol may be listed again.
        self._requests.clear()
        return self._ask_for(self.symbols)

    def _ask_for(self, symbols: list[str]) -> list[str]:
        self._requests += (shares := list(chunks(symbols, self.symbols_per_request)))
        return [message for share in shares for message in self.request("subscribe", share)]

    def add(self, symbols: list[str]) -> list[str]:
        return super().add(symbols) + self._ask_for(symbols)

    def drop(self, symbols: list[str]) -> list[str]:
        super().drop(symbols)
        # To give up a symbol that was refused would be an error that names none of ours.
        shares = chunks([symbol for symbol in symbols if symbol not in self._refused], self.symbols_per_request)
        self._refused.difference_update(symbols)
        self._requests = [kept for share in self._requests if (kept := [s for s in share if s not in symbols])]
        return [message for share in shares for message in self.request("unsubscribe", share)]

    def request(self, verb: str, symbols: list[str]) -> list[str]:
        """The messages that `subscribe` to these, or `unsubscribe`."""
        raise NotImplementedError

    def refuse(self, cause: Any) -> list[Parsed]:
        """Go on without the symbols that an error names. One that names none is about the whole request."""
        if _PASSING.search(str(cause)):
            raise Reconnect(f"{self.name} says {cause!r:.200}")
        named = named_in(cause, self.symbols)
        text = f"{self.name} refused the request: {cause!r:.300}; its symbols look like {self.example}"
        if not named:
            raise UnknownError(text)
        new = set(named) - self._refused
        parsed = list[Parsed](Refusal(symbol, text) for symbol in named)
        self._refused |= new
        if self.voids_requests:
            for share in self._requests or chunks(self.symbols, self.symbols_per_request):
                if new.intersection(share) and (rest := [symbol for symbol in share if symbol not in self._refused]):
                    parsed.append(Reply(self.request("subscribe", rest)))
        return parsed
