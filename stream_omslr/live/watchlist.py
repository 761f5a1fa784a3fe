"""The symbols that a run watches, and where each stands in its pipeline."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from omslr_connectors.model import NO_TIME

from ..monitor.pictures import picture_of
from ..monitor.pipeline import Outcome, Pipeline
from ..monitor.symbol_row import NewestPoint, SymbolRow, newest_point, row_of
from ..monitor.symbol_state import SymbolState
from ..notify.gate import TURNS, Gate
from ..notify.outages import Health
from ..notify.watchlist import Standing, Standings, Watchlist
from ..report import Record
from ..report.records import to_record
from ..trends.events import Trend
from .arrivals import Arrivals
from .health import FeedHealth


class PipelineWatchlist(Watchlist):
    """Those that are `listed`, or if none are, all that have come."""

    def __init__(self, pipeline: Pipeline, health: FeedHealth, arrivals: Arrivals) -> None:
        self._pipeline = pipeline
        self._health = health
        self._arrivals = arrivals
        self.list_only([])

    def list_only(self, symbols: Sequence[str]) -> None:
        self.listed = list(symbols)
        self.wanted = frozenset(symbols)

    def __contains__(self, symbol: str) -> bool:
        return not self.wanted or symbol in self.wanted

    def __len__(self) -> int:
        return len(self.symbols)

    @property
    def symbols(self) -> Sequence[str] | dict[str, SymbolState]:
        return self.listed or self._pipeline.symbols

    def states(self, symbols: Iterable[str] | None = None) -> Iterator[SymbolState]:
        """Of each symbol in turn, in every timeframe."""
        for symbol in self.symbols if symbols is None else symbols:
            for timeframe in self._pipeline.timeframes.values():
                if symbol in timeframe.symbols:
                    yield timeframe.symbols[symbol]

    def standings(self, symbol: str) -> Standings:
        return {
            state.scanner.every: Standing(_record_of(state.scanner.trends[0]), newest_point(state))
            for state in self.states([symbol])
        }

    def holding(self, symbol: str) -> list[str]:
        state = self._pipeline.symbols.get(symbol)
        return state.tracker.holding() if state and state.tracker else []

    def rows(self) -> list[SymbolRow]:
        return [row_of(state, fits_line=True) for state in self.states()]

    def health(self) -> Health:
        return self._health.now()

    def last_prices(self) -> dict[str, int | None]:
        times: dict[str, int | None] = dict.fromkeys(self.symbols)
        for state in self.states():
            if state.time is not None:
                times[state.symbol] = max(state.time, times[state.symbol] or state.time)
            elif state.clock.points:
                times[state.symbol] = self._arrivals.last_of(state.symbol)
        return times

    def picture(self, symbol: str, every: str | None) -> Record | None:
        states = self._pipeline.timeframes.get(every or "tick", self._pipeline).symbols
        return picture_of(states[symbol]) if symbol in states else None


def _record_of(trend: Trend | None) -> Record | None:
    return to_record(trend) if trend else None


class StepJudge:
    """Shows a gate one step, row by row, with each symbol as it stood on that row.

    So what is told does not depend on how the ticks were cut into steps.
    """

    def __init__(self, gate: Gate, pipeline: Pipeline, outcome: Outcome) -> None:
        self._gate = gate
        self._pipeline = pipeline
        self._outcome = outcome
        self._lengths = [each.settings.every for each in pipeline.timeframes.values()]
        self._trends: dict[tuple[str, str | None], Record | None] = {}  # As of the row reached.

    def run(self, records: Sequence[tuple[int, Record]]) -> None:
        """`records` are the step's events, each with its row."""
        by_row = defaultdict(list)
        for row, record in records:
            by_row[row].append(record)
        points = self._points_to_judge(record["symbol"] for _, record in records if record["event"] in TURNS)
        for row in sorted(by_row.keys() | points):
            self._judge_row(row, by_row.get(row, []), row in points)

    def _points_to_judge(self, turning: Iterable[str]) -> set[int]:
        """The rows that made a point of a symbol for which a trend is, or may come to be, held back."""
        if not self._gate.policy.holds_back:
            return set()
        outcome = self._outcome
        states = self._pipeline.symbols
        symbols = self._gate.waiting.union(turning).intersection(outcome.offered.symbols)
        numbers = [states[symbol].clock.number for symbol in symbols if symbol in states]
        if not numbers:
            return set()
        is_point = np.logical_or.reduce([tape["is_point"] for tape in outcome.tapes])
        return set(np.flatnonzero(is_point & np.isin(outcome.tape["number"], numbers)).tolist())

    def _judge_row(self, row: int, records: list[Record], is_point: bool) -> None:
        gate = self._gate
        symbol = self._pipeline.symbols.numbered[self._outcome.tape["number"][row]].symbol
        turns = [record for record in records if record["event"] in TURNS]
        for turn in turns:
            self._trends[symbol, turn["every"]] = turn if turn["event"] == "trend" else None
        for record in records:
            if record["event"] not in TURNS:
                gate.pass_on(record)
            elif record is turns[0]:
                gate.judge(symbol, self._standings(symbol, row), turns)
        if is_point and not turns and gate.is_waiting(symbol):
            gate.judge(symbol, self._standings(symbol, row))

    def _standings(self, symbol: str, row: int) -> Standings:
        outcome = self._outcome
        standings = {}
        for every, tape, before in zip(self._lengths, outcome.tapes, outcome.trends_before, strict=True):
            if (symbol, every) not in self._trends:
                self._trends[symbol, every] = _record_of(before.get(symbol))
            stamp = tape["point_time"].item(row)
            index = tape["points"].item(row) - 1
            point = NewestPoint(index, None if stamp == NO_TIME else stamp, tape["point_price"].item(row))
            standings[every] = Standing(self._trends[symbol, every], point)
        return standings
