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
    has_quotes = True
    symbols_per_connection: int | None = None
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

    def spell(self, symbol: str) -> str:
        return symbol.upper()

    def per_connection(self) -> list[Protocol]:
        size = self.symbols_per_connection or len(self.symbols)
        return [type(self)(share, self.quotes) for share in chunks(self.symbols, size)]

    def greeting(self) -> list[str]:
        self._refused.clear()  # A symbol may be listed again.
        return [
            message for share in chunks(self.symbols, self.symbols_per_request) for message in self.subscribe(share)
        ]

    def subscribe(self, symbols: list[str]) -> list[str]:
        raise NotImplementedError

    def refuse(self, cause: Any) -> list[Parsed]:
        """Go on without the symbols that an error names. One that names none is about the whole request."""
        if _PASSING.search(str(cause)):
            raise Reconnect(f"{self.name} says {cause!r:.200}")
        named = named_in(cause, self.symbols)
        text = f"{self.name} refused the request: {cause!r:.300}; its symbols look like {self.example}"
        if not named:
            raise UnknownError(text)
        new, parsed = set(named) - self._refused, list[Parsed](Refusal(symbol, text) for symbol in named)
        self._refused |= new
        if self.voids_requests:
            for share in chunks(self.symbols, self.symbols_per_request):
                if new.intersection(share) and (rest := [symbol for symbol in share if symbol not in self._refused]):
                    parsed.append(Reply(self.subscribe(rest)))
        return parsed
