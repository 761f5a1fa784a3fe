"""Every symbol's state, and the admitting of ticks to them."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from omslr_connectors.batch import Batch
from omslr_connectors.model import BAR_FIELDS, LATEST, NO_TIME, Status

from ..compiler.loading import Kernels
from ..engine.checks import whole_number
from ..engine.window import Window
from ..errors import UsageError
from ..settings import Settings
from ..tape import ROW, Tape
from ..trends.scanner import Scanner
from .admission import ADMITTED, DROPPED, NEW_ID, UNKNOWN, Clock, Tally
from .calendar import Calendar
from .finals import Finals
from .symbol_state import SymbolState, converted

_WHOLE, _NO_BARS = np.zeros(2, np.int64), np.zeros((0, len(BAR_FIELDS)))
_DROP_ADVICE = {
    "late": "older than their symbol's newest; sort the input by time to keep them",
    "not positive": "not positive, which --log cannot take",
    "too many symbols": "past the limit of symbols; raise --max-symbols",
}


kernels = Kernels("monitor.kernels.admission")


class Admitted(NamedTuple):
    kept: NDArray[np.int64]  # The rows that are on the tape.
    tape: Tape
    gaps: list[tuple[int, Status]]


@dataclass(frozen=True)
class Tags:
    """What follows the symbol in ids: the timeframe, unless it is the `plain` one, and an edition.

    A folder starts a new edition where changed settings would give an old id again: of all ids if its points are
    numbered anew, and of segments' ids if they are cut anew.
    """

    plain: str
    edition: int = 0
    segment_edition: int = 0

    def of(self, timeframe: str, edition: int) -> str:
        return f"@{timeframe}" * (timeframe != self.plain) + f"~{edition}" * bool(edition)


class Symbols(dict[str, SymbolState]):
    """By symbol, up to `limit` of them. Each is judged at every one of `rates`."""

    def __init__(self, settings: Settings, limit: int, rates: Sequence[float], tags: Tags | None = None) -> None:
        tags, name = tags or Tags(settings.timeframe), settings.timeframe
        self._tag, self._segment_tag = tags.of(name, tags.edition), tags.of(name, tags.segment_edition)
        self.limit = whole_number("max_symbols", limit, 1)
        self.interval, self.calendar = settings.interval, Calendar(settings) if settings.has_calendar else None
        self.grain = self.calendar.grain if self.calendar else self.interval
        self.needs_times = bool(self.interval or self.calendar)
        self.numbered: list[SymbolState] = []
        self.scanners: list[Scanner] = []
        self.tally = Tally()
        self.refused: Counter[str] = Counter()
        self.keeps_bars = False
        self.choose(settings, rates)

    def choose(self, settings: Settings, rates: Sequence[float]) -> None:
        """For the symbols that are opened or retuned from now on. Bad settings fail here, not on a first tick."""
        self.settings, self._rates = settings, rates
        self._new_parts("")
        for symbol in {str(own): symbol for symbol, own in settings.own.items()}.values():
            try:
                self._new_parts(symbol)
            except UsageError as error:
                raise UsageError(f"in the settings of {symbol}, {error}") from None
        self.has_finals = any(each.get("penalty") is not None for each in (vars(settings), *settings.own.values()))
        self._has_logs = any(each.get("log") for each in (vars(settings), *settings.own.values()))

    @property
    def dropped(self) -> Counter[str]:
        """By reason."""
        return self.refused + Counter(late=self.tally.late)

    @property
    def counts(self) -> dict[str, int]:
        duplicates, late = self.refused["duplicates"] + self.tally.covered, self.tally.late
        rejected = self.refused.total() - self.refused["duplicates"] - self.refused["ignored"] + late
        counts = {"ticks": self.tally.ticks, "duplicates": duplicates, "rejected": rejected, "late": late}
        return counts | {"ignored": self.refused["ignored"]} if self.settings.session else counts

    def reset_counts(self) -> None:
        self.tally.ticks = self.tally.late = self.tally.covered = 0
        self.refused.clear()

    def _new_parts(self, symbol: str) -> tuple[Scanner, Finals | None]:
        chosen, rates = self.settings.of(symbol), self._rates
        if "false_alarms" in self.settings.own.get(symbol, ()):
            rates = [chosen.false_alarms] * len(rates)
        window = Window(chosen.max_segments, chosen.min_length, chosen.window)
        scanner = Scanner(rates, window, symbol, chosen.log, chosen.every, self._tag, chosen.span)
        if self.keeps_bars:
            scanner.keep_bars()
        return scanner, None if chosen.penalty is None else Finals(symbol, self._segment_tag, chosen)

    def _blank(self, symbol: str, number: int) -> SymbolState:
        clock = Clock(tally=self.tally.address, number=number, interval=self.interval, grain=self.grain)
        scanner, finals = self._new_parts(symbol)
        return SymbolState(symbol, scanner, clock, finals)

    def retune(self, symbol: str, before: Settings) -> None:
        """Work its detector out again from the points that it holds, under the settings that it now has."""
        state = self[symbol]
        saved = converted(state.saved(), before, self.settings.of(symbol))
        state.use(*self._new_parts(symbol))
        self.scanners[state.clock.number] = state.scanner
        state.load(saved)

    def open(self, symbol: str) -> SymbolState:
        state = self._blank(symbol, number := len(self))
        self.numbered[number:], self.scanners[number:], self[symbol] = [state], [state.scanner], state
        return state

    def restart(self, symbol: str) -> None:
        """Forget its points. The objects stay, since a strategy may hold them."""
        if state := self.get(symbol):
            state.load(self._blank(symbol, 0).saved() | {"ids": state.ids.saved()})

    def admit(self, batch: Batch, is_admitted: bool = False) -> Admitted:
        """Drop repeats and late ticks, and finish bars. Ticks from a journal were `is_admitted` once, and stay so."""
        known = np.full(len(batch), ADMITTED if is_admitted else UNKNOWN, np.int8)
        ends = self.calendar.ends(batch.times) if self.calendar else _WHOLE[:0]
        if self.settings.session:
            is_tick = True if batch.durations is None else batch.durations == 0
            self._refuse("ignored", (ends == NO_TIME) & is_tick, known)
        states = self._states_of(batch, known)
        before = [state.clock.time if state else NO_TIME for state in states] if self.settings.session else []
        if batch.ids is not None and not batch.restarts:
            self._drop_repeats(batch, states, known)
        clocks = np.array([state.address if state else 0 for state in states], np.int64)[batch.codes]
        tape, kept = np.empty(len(batch), ROW), np.empty(len(batch), np.int64)
        prices, times = np.ascontiguousarray(batch.prices, np.float64), np.ascontiguousarray(batch.times, np.int64)
        bars = _NO_BARS if batch.bars is None else np.ascontiguousarray(batch.bars, np.float64)
        durations = _WHOLE[:0] if batch.durations is None else np.ascontiguousarray(batch.durations, np.int64)
        count = kernels.admit_many(clocks, prices, times, bars, durations, ends, known, tape, kept)
        tape, kept = tape[:count], kept[:count]
        for name, quotes in ("bid", batch.bids), ("ask", batch.asks):
            tape[name] = math.nan if quotes is None else quotes[kept]
        opens = self.calendar.sessions(times).opens.tolist() if self.calendar and before and batch.ids else None
        return Admitted(kept, tape, _gaps(batch, states, known, kept, opens, before))

    def bar_ends(self, times: NDArray[np.int64]) -> NDArray[np.int64]:
        """NO_TIME for a time outside the session."""
        return self.calendar.ends(times) if self.calendar else (times // self.interval + 1) * self.interval

    def _states_of(self, batch: Batch, known: NDArray[np.int8]) -> list[Any]:
        """By the batch's codes; None for a symbol with no tick to take."""
        if self._has_logs and not (is_positive := batch.prices > 0).all():
            self._refuse("not positive", ~is_positive & self._are_logged(batch) & (known != DROPPED), known)
        usable = batch[known != DROPPED] if DROPPED in known else batch
        for symbol in usable.symbols:
            if symbol not in self and len(self) < self.limit:
                self.open(symbol)
        states = list(map(self.get, batch.symbols))
        if None in states:
            is_surplus = np.array([state is None for state in states])[batch.codes]
            self._refuse("too many symbols", is_surplus & (known != DROPPED), known)
        return states

    def _are_logged(self, batch: Batch) -> NDArray[np.bool_]:
        return np.array([self.settings.of(symbol).log for symbol in batch.symbols], bool)[batch.codes]

    def _refuse(self, reason: str, rows: NDArray[np.bool_], known: NDArray[np.int8]) -> None:
        self.refused[reason] += int(rows.sum())
        known[rows] = DROPPED

    def _drop_repeats(self, batch: Batch, states: list[Any], known: NDArray[np.int8]) -> None:
        seen, verdicts = [state and state.ids for state in states], known.tolist()
        columns = batch.codes.tolist(), batch.ids or (), batch.time_list(), batch.prices.tolist(), verdicts
        for row, (code, tick_id, time, price, verdict) in enumerate(zip(*columns, strict=True)):
            if tick_id is None or verdict == DROPPED:
                continue
            ids = seen[code]
            if ids.add_if_next(tick_id, time, price):
                verdicts[row] = verdict or NEW_ID
            elif ids.judge(tick_id, time, price) == DROPPED and verdict == UNKNOWN:
                verdicts[row] = DROPPED
                self.refused["duplicates"] += 1
        known[:] = verdicts


def _gaps(
    batch: Batch,
    states: list[Any],
    known: NDArray[np.int8],
    kept: NDArray[np.int64],
    opens: list[int] | None,
    before: list[int],
) -> list[tuple[int, Status]]:
    """A late tick's id counts as seen, but only an accepted tick reports a gap. Candles stand for the ids before.

    With a session, `opens` has each row's, and `before` each symbol's last time: closed hours are no gap.
    """
    if batch.id_spans is None:
        if batch.durations is not None:
            for code in np.unique(batch.codes[kept][batch.durations[kept] > 0]).tolist():
                states[code].last_id = None
        return []
    is_candle = np.zeros(len(batch), bool) if batch.durations is None else batch.durations > 0
    id_spans, codes, times, gaps = batch.id_spans.tolist(), batch.codes.tolist(), batch.time_list(), []
    covered = [state.clock.covered_until if state else NO_TIME for state in states]
    for row in np.flatnonzero(((batch.id_spans != 0) | is_candle) & (known != DROPPED)).tolist():
        state = states[codes[row]]
        if opens and before[codes[row]] < opens[row]:
            state.last_id, before[codes[row]] = None, opens[row]
        if not id_spans[row] or (covered[codes[row]] > (times[row] or LATEST) and known[row] != ADMITTED):
            state.last_id = None
        elif gap := batch.ids and state.gap_before(batch.ids[row], id_spans[row], times[row]):
            gaps += [(at, gap) for at in np.flatnonzero(kept == row).tolist()]
    return gaps


def describe_drops(counts: Mapping[str, int]) -> dict[str, str]:
    """A line for each reason that ticks were dropped for."""
    return {why: f"Ticks dropped: {counts[why]:,} {advice}" for why, advice in _DROP_ADVICE.items() if counts.get(why)}
