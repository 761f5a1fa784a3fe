"""What a notifier is shown of a pipeline."""

from collections.abc import Collection, Iterable, Iterator

import numpy as np
from omslr_connectors.model import NO_TIME
from omslr_connectors.source import Source

from ..monitor.pipeline import Outcome, Pipeline
from ..monitor.standing import by_pace, picture_of, scan_record
from ..monitor.symbol_state import SymbolState
from ..notify.gate import POINT
from ..notify.notifier import Watchlist
from ..report import Record
from ..report.records import to_record


class PipelineWatchlist(Watchlist):
    """The symbols that the source lists, or all that have come."""

    def __init__(self, pipeline: Pipeline, source: Source) -> None:
        self._pipeline, self._source = pipeline, source

    def __len__(self) -> int:
        return len(self._source.listed or self._pipeline.symbols)

    def states(self, symbols: Iterable[str] | None = None) -> Iterator[SymbolState]:
        timeframes = [each.symbols for each in self._pipeline.timeframes.values()]
        symbols = (self._source.listed or timeframes[0]) if symbols is None else symbols
        return (states[symbol] for symbol in symbols for states in timeframes if symbol in states)

    def scan(self) -> list[Record]:
        return by_pace(scan_record(state) for state in self.states() if state.clock.points)

    def picture(self, symbol: str, every: str | None) -> Record | None:
        states = self._pipeline.timeframes.get(every or "tick", self._pipeline).symbols
        return picture_of(states[symbol]) if symbol in states else None

    def seeds(self, symbols: Iterable[str]) -> Iterator[Record]:
        for state in self.states(symbols):
            clock, trend = state.clock, state.scanner.trends[0]
            point = _point(state, clock.points, clock.point_time, clock.point.close)
            yield point | {"trend": trend and to_record(trend)}

    def points(self, outcome: Outcome, symbols: Collection[str]) -> Iterator[tuple[int, Record]]:
        """Those that these symbols made, each with its row."""
        tapes = outcome.tape, *outcome.other_tapes
        for timeframe, tape in zip(self._pipeline.timeframes.values(), tapes, strict=True):
            states = timeframe.symbols
            rows = np.flatnonzero(tape["is_point"][: len(outcome.tape)])
            columns = (tape[name][rows].tolist() for name in ("number", "points", "point_time", "point_price"))
            for row, number, *point in zip(rows.tolist(), *columns, strict=True):
                if (state := states.numbered[number]).symbol in symbols:
                    yield row, _point(state, *point)


def _point(state: SymbolState, count: int, stamp: int, price: float) -> Record:
    place = {"event": POINT, "symbol": state.symbol, "every": state.scanner.every, "index": count - 1}
    return place | {"stamp": None if stamp == NO_TIME else stamp, "price": price}
