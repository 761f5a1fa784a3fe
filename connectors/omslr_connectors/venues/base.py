"""What all venues share."""

from collections.abc import Sequence
from typing import Any

from ..errors import UsageError
from ..model import FeedError
from ..protocol import Protocol, chunks


class Venue(Protocol):
    name = ""
    example = ""  # A symbol as this venue spells it.
    acknowledges = True
    has_quotes = True
    symbols_per_connection: int | None = None

    def __init__(self, symbols: Sequence[str], quotes: bool = False) -> None:
        if not symbols:
            raise UsageError(f"{self.name} needs symbols, as in --symbols {self.example}")
        if quotes and not self.has_quotes:
            raise UsageError(f"{self.name} sends no quotes; drop --quotes")
        super().__init__(list(dict.fromkeys(symbol.upper() for symbol in symbols)))
        self.quotes = quotes

    def per_connection(self) -> list[Protocol]:
        size = self.symbols_per_connection or len(self.symbols)
        return [type(self)(share, self.quotes) for share in chunks(self.symbols, size)]

    def refusal(self, cause: Any) -> FeedError:
        return FeedError(f"{self.name} refused the request: {cause!r:.300}; its symbols look like {self.example}")
