"""How often each alert fires on a history."""

from collections import Counter

from ..monitor.pipeline import Pipeline
from ..report import Record
from ..settings import DAY

_SUMMED = ("count", "symbols", "points", "days")


class Frequencies:
    """Adds up `frequency` records, by the alert's name."""

    def __init__(self) -> None:
        self._by_name: dict[str, Record] = {}

    def add(self, record: Record) -> None:
        blank = {"event": "frequency", "name": record["name"], "condition": record["condition"]}
        total = self._by_name.setdefault(record["name"], blank | dict.fromkeys(_SUMMED, 0))
        for name in _SUMMED:
            total[name] += record[name]

    @property
    def records(self) -> list[Record]:
        return list(self._by_name.values())


def frequencies_of(pipeline: Pipeline, fired: Counter[tuple[str, str]]) -> list[Record]:
    """`fired` counts the events by symbol and name."""
    frequencies = Frequencies()
    for symbol, state in pipeline.symbols.items():
        days = 0.0 if state.time is None else (state.time - state.clock.first_time) / DAY
        for alert in pipeline.conditions.alerts_of(symbol):
            counts = {"count": fired[symbol, alert.name], "symbols": 1, "points": state.clock.points, "days": days}
            frequencies.add({"name": alert.name, "condition": alert.formula.text, **counts})
    return frequencies.records
