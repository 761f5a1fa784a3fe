"""What notifications read of a run. They keep no copy of it."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ..monitor.symbol_row import NewestPoint, SymbolRow
from ..report import Record
from ..report.ranking import by_pace


class Standing(NamedTuple):
    """Where a symbol stands in one timeframe."""

    trend: Record | None
    point: NewestPoint


Standings = Mapping[str | None, Standing]  # Of one symbol, by the length of the bars.


class Watchlist:
    """This one is empty."""

    def __len__(self) -> int:
        return 0

    def standings(self, symbol: str) -> Standings:
        """As of now. There are none of a symbol that is not watched."""
        return {}

    def holding(self, symbol: str) -> list[str]:
        """The names of its alerts whose conditions hold now."""
        return []

    def rows(self) -> list[SymbolRow]:
        """Each with a line."""
        return []

    async def prepare(self, symbols: Iterable[str]) -> None:
        """Their pictures will be asked for next."""

    def picture(self, symbol: str, every: str | None) -> Record | None:
        """What `report.card` draws."""
        return None

    def scan(self) -> list[Record]:
        return by_pace(row.for_people() for row in self.rows() if row.points)
