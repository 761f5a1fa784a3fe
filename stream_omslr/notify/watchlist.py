"""What notifications read of a run. They keep no copy of it."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from omslr_connectors.times import SECOND, format_time

from ..monitor.symbol_row import NewestPoint, SymbolRow
from ..report import Record
from ..report.ranking import by_pace
from .outages import Health

_OLD = 15 * 60 * SECOND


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

    def health(self) -> Health:
        return Health(None)

    def last_prices(self) -> dict[str, int | None]:
        """The time of each symbol's, or else when that came; None for a symbol that has had none."""
        return {}

    def caveats(self, now: int) -> Record:
        """The fields that keep a digest or a start-up message from passing old prices for new."""
        times = self.last_prices()
        health = self.health()
        return {
            "trouble": None if health.is_well else health.trouble,
            "old_prices": {name: format_time(at) for name, at in times.items() if at and now - at > _OLD},
            "no_price": [name for name, at in times.items() if at is None],
        }

    async def prepare(self, symbols: Iterable[str]) -> None:
        """Their pictures will be asked for next."""

    def picture(self, symbol: str, every: str | None) -> Record | None:
        """What `report.card` draws."""
        return None

    def scan(self) -> list[Record]:
        return by_pace(row.for_people() for row in self.rows() if row.points)
