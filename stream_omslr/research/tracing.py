"""One symbol's rows through a pipeline, with all its points kept."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from omslr_connectors.batch import Batch
from omslr_connectors.frames import SymbolRows
from omslr_connectors.model import NO_TIME
from omslr_connectors.splits import Split

from ..compiler.records import Floats, Indices
from ..compiler.threads import leave_if_abandoned
from ..conditions.nodes import Node
from ..monitor.inputs import Ticks
from ..monitor.pipeline import Outcome, Pipeline
from ..monitor.symbol_state import TakenSplit
from ..settings import Alerts, Settings
from ..trends.events import Retraction, Trend

_BATCH_ROWS = 8192


class TracedPoints(NamedTuple):
    """Of one timeframe."""

    rows: Indices  # Of the frame, where each point had its last tick.
    prices: Floats
    known: Indices | None  # How many points there were after no tick, one tick, and so on. None if each tick is one.
    turns: list[Trend | Retraction]
    splits: Sequence[TakenSplit]
    values: list[Floats]  # Of each node that was traced, in the first timeframe.


class _Gathered:
    """The rows of one timeframe's tapes that made a point."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.making: list[Indices] = []  # The number of the tick with which each became known.
        self.prices: list[Floats] = []
        self.splits: Sequence[TakenSplit] = ()


def trace_points(
    ticks: SymbolRows,
    times: Indices | None,
    timeframes: Sequence[Settings],
    spans: Sequence[int | None],
    nodes: Sequence[Node],
    splits: Sequence[Split],
) -> list[TracedPoints]:
    """`spans` are for the conditions' lines."""
    if nodes:
        timeframes = [replace(each, span=span) for each, span in zip(timeframes, spans, strict=True)]
    pipeline = Pipeline(timeframes[0], others=timeframes[1:], splits={"": splits} if splits else {})
    pipeline.track(Alerts(), nodes)
    gathered = [_Gathered(each) for each in timeframes]
    accepted: list[Indices] = []
    values: list[list[Floats]] = [[] for _ in nodes]
    turns: list[Trend | Retraction] = []
    offered = 0
    for outcome in pipeline.play(_batches(ticks, times if pipeline.needs_times or splits else None)):
        numbers = _tick_numbers(outcome, offered)
        if isinstance(outcome.step, Ticks):
            offered += len(outcome.step)
            accepted.append(numbers)
        for own, tape in zip(gathered, outcome.tapes, strict=True):
            own.making.append(numbers[tape["is_point"]])
            own.prices.append(tape["point_price"][tape["is_point"]])
        if outcome.findings:
            for node, parts in zip(nodes, values, strict=True):
                parts.append(outcome.findings.trace_of(node)[outcome.tape["is_point"]])
        turns += [event for _, event in outcome.events if isinstance(event, Trend | Retraction)]
    for own, timeframe in zip(gathered, pipeline.timeframes.values(), strict=True):
        own.splits = timeframe.symbols[""].splits if timeframe.symbols else ()
    first, *others = (_traced(own, ticks, _joined(accepted, np.int64), turns) for own in gathered)
    return [first._replace(values=[_joined(parts, np.float64) for parts in values]), *others]


def _batches(ticks: SymbolRows, times: Indices | None) -> Iterator[Ticks]:
    for first in range(0, len(ticks.prices), _BATCH_ROWS):
        leave_if_abandoned()
        rows = slice(first, first + _BATCH_ROWS)
        part = ticks[rows]
        codes = np.zeros(len(part.prices), np.int64)
        stamps = np.full(len(codes), NO_TIME) if times is None else times[rows]
        yield Ticks.live(Batch([""], codes, part.prices, stamps, bars=part.bars))


def _tick_numbers(outcome: Outcome, offered: int) -> Indices:
    """For each row of its tape. A bar that is held becomes known with the tick that follows it."""
    if isinstance(outcome.step, Ticks):
        return offered + outcome.kept
    return np.full(len(outcome.kept), offered)


def _joined(parts: list[np.ndarray], kind: type) -> np.ndarray:
    return np.concatenate([np.zeros(0, kind), *parts])


def _traced(gathered: _Gathered, ticks: SymbolRows, accepted: Indices, turns: list[Trend | Retraction]) -> TracedPoints:
    settings = gathered.settings
    making = _joined(gathered.making, np.int64)
    last_ticks = accepted[np.searchsorted(accepted, making) - 1] if settings.interval else making
    known = None
    if settings.interval or settings.session:
        known = np.searchsorted(making, np.arange(len(ticks.prices) + 1))
    own_turns = [turn for turn in turns if turn.every == settings.every]
    return TracedPoints(
        ticks.rows[last_ticks], _joined(gathered.prices, np.float64), known, own_turns, gathered.splits, []
    )
