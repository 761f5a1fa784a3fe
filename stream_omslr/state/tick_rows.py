"""A pipeline's inputs as rows of the journal's `ticks` table. Nothing else knows this encoding.

`span` says what a row is: nothing or 0 for a tick, a candle's length (negated if it was unfinished), or one of the
codes below. `mark` is the tape's, plus `_TIME_AGAIN` on the first row of a step that has the time of the row before.
Every other end of a step shows in the rows themselves.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from omslr_connectors.batch import Batch

from ..compiler.records import Indices
from ..monitor.inputs import Candles, CloseBars, Command, EndOfTime, Leave, Marks, Origin, Rejoin, Restart, Step, Ticks
from ..monitor.pipeline import Outcome
from ..tape import WARM_UP

_CODES: dict[type[Command], int] = {CloseBars: -1, Restart: -2, Leave: -3, Rejoin: -4}
_COMMANDS = {code: kind for kind, code in _CODES.items()}
_TIME_AGAIN = 4


class TickRows(NamedTuple):
    batch: Batch  # A restart has its timeframe in place of an id.
    marks: Marks
    spans: Indices

    def part(self, first: int, stop: int) -> "TickRows":
        return TickRows(self.batch[first:stop], self.marks[first:stop], self.spans[first:stop])

    @classmethod
    def join(cls, parts: Sequence["TickRows"]) -> "TickRows":
        batches, marks, spans = zip(*parts, strict=True)
        return cls(Batch.join(batches), np.concatenate(marks), np.concatenate(spans))


def encoded(outcomes: Sequence[Outcome], time_before: int | None) -> TickRows:
    """`time_before` is that of the last stored row, or None where the ends of steps need not be kept."""
    rows = TickRows.join([_rows_of(outcome) for outcome in outcomes])
    if time_before is not None:
        times = rows.batch.times
        firsts = np.cumsum([0, *(len(outcome.kept) for outcome in outcomes[:-1])])
        is_again = np.append(time_before, times)[firsts] == times[firsts]
        rows.marks[firsts[is_again & (rows.marks[firsts] != WARM_UP)]] += _TIME_AGAIN
    return rows


def _rows_of(outcome: Outcome) -> TickRows:
    step = outcome.step
    batch = outcome.accepted
    span = 0
    if isinstance(step, Candles):
        span = step.length if step.is_finished else -step.length
    elif isinstance(step, Command):
        span = _CODES[type(step)]
    if isinstance(step, Restart):
        batch = replace(batch, ids=[step.timeframe] * len(batch))
    return TickRows(batch, outcome.tape["mark"], np.full(len(batch), span, np.int64))


def decoded(blocks: Iterable[TickRows], origin: Origin) -> Iterator[Step | EndOfTime]:
    """Blocks may be cut anywhere."""
    unfinished: TickRows | None = None  # A command that may go on in the next block.
    for block in blocks:
        rows = TickRows.join([unfinished, block]) if unfinished else block
        parts = [rows.part(first, stop) for first, stop in pairwise(_cuts(rows))]
        unfinished = parts.pop() if rows.spans[-1] in _COMMANDS else None
        for part in parts:
            yield from _inputs_of(part, origin)
    if unfinished:
        yield from _inputs_of(unfinished, origin)


def _cuts(rows: TickRows) -> list[int]:
    """Where each input begins, and the end."""
    spans = rows.spans
    is_history = rows.marks == WARM_UP
    begins = (rows.marks >= _TIME_AGAIN) | (spans == _CODES[Restart])
    begins[0] = True
    begins[1:] |= spans[1:] != spans[:-1]
    begins[1:] |= (spans[1:] != 0) & (is_history[1:] != is_history[:-1])
    return [*np.flatnonzero(begins).tolist(), len(spans)]


def _inputs_of(rows: TickRows, origin: Origin) -> Iterator[Step | EndOfTime]:
    batch = rows.batch
    span = int(rows.spans[0])
    if span or rows.marks[0] >= _TIME_AGAIN:
        yield EndOfTime()
    if not span:
        yield Ticks(batch, rows.marks % _TIME_AGAIN, origin)
    elif span in _COMMANDS:
        yield _command(_COMMANDS[span], rows, origin)
    else:
        yield Candles(replace(batch, ids=None, id_spans=None), abs(span), is_finished=span > 0)


def _command(kind: type[Command], rows: TickRows, origin: Origin) -> Command:
    batch = rows.batch
    symbols = [batch.symbols[code] for code in batch.codes.tolist()]
    if kind is CloseBars:
        return CloseBars(symbols, batch.times, bool(rows.marks[0] == WARM_UP), origin)
    if kind is Restart:
        return Restart(symbols, batch.times, (batch.ids or [""])[0])
    return kind(symbols, batch.times)
