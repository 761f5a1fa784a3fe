"""Every symbol's state, and the admitting of ticks to them."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import islice, takewhile
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from omslr_connectors.batch import Batch, encode_symbols
from omslr_connectors.model import BAR_FIELDS, LATEST, NO_TIME, Status

from ..compiler.loading import Kernels
from ..conditions.book import ConditionBook
from ..conditions.tracker import Tracker
from ..engine.checks import whole_number
from ..engine.window import Window
from ..errors import UsageError
from ..saving import Saved
from ..settings import Settings, Tags
from ..tape import ROW, UNKNOWN_TREND, Tape
from ..trends.scanner import Scanner
from .admission import (
    ADMITTED,
    CANDLE,
    CLOSE,
    CLOSE_OR_HOLD,
    DROPPED,
    MOST_HELD_BARS,
    NEW_ID,
    NOTICE,
    OPEN_CANDLE,
    TICK,
    UNKNOWN,
    Clock,
    Tally,
)
from .calendar import Calendar
from .finals import Finals
from .id_gaps import GapFinder
from .inputs import Candles, CloseBars, Command, Origin, Step, Ticks
from .repeats import SeenIds
from .symbol_state import Parts, SymbolState, converted

_NO_ENDS = np.zeros(0, np.int64)
_NO_BARS = np.zeros((0, len(BAR_FIELDS)))
_DROP_ADVICE = {
    "late": "older than their symbol's newest; sort the input by time to keep them",
    "not positive": "not positive, which --log cannot take",
    "too many symbols": "past the limit of symbols; raise --max-symbols",
}


kernels = Kernels("monitor.kernels.admission")


class Admitted(NamedTuple):
    offered: Batch  # A command's rows have their symbols' last prices.
    kept: NDArray[np.int64]  # The rows that are on the tape.
    tape: Tape
    gaps: list[tuple[int, Status]]


class Symbols(dict[str, SymbolState]):
    """By symbol, up to `limit` of them. Each is judged at every one of `rates`."""

    def __init__(self, settings: Settings, limit: int, rates: Sequence[float], tags: Tags | None = None) -> None:
        tags, name = tags or Tags(settings.timeframe), settings.timeframe
        self._tag = tags.of(name, tags.edition)
        self._segment_tag = tags.of(name, tags.segment_edition)
        self.limit = whole_number("max_symbols", limit, 1)
        self.interval = settings.interval
        self.calendar = Calendar(settings) if settings.has_calendar else None
        self.grain = self.calendar.grain if self.calendar else self.interval
        self.holds = settings.hold and bool(self.interval)
        self.needs_times = bool(self.interval or self.calendar)
        self.numbered: list[SymbolState] = []  # With those that are put away.
        self._away: dict[str, SymbolState] = {}
        self.scanners: list[Scanner] = []
        self.tally = Tally()
        self.refused: Counter[str] = Counter()
        self.keeps_bars = False
        self._conditions: ConditionBook | None = None
        self.choose(settings, rates)

    def choose(self, settings: Settings, rates: Sequence[float]) -> None:
        """For the symbols that are opened or retuned from now on. Bad settings fail here, not on a first tick."""
        self.settings = settings
        self._rates = rates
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
        duplicates = self.refused["duplicates"] + self.tally.covered
        late = self.tally.late
        rejected = self.refused.total() - self.refused["duplicates"] - self.refused["ignored"] + late
        counts = {"ticks": self.tally.ticks, "duplicates": duplicates, "rejected": rejected, "late": late}
        return counts | {"ignored": self.refused["ignored"]} if self.settings.session else counts

    def reset_counts(self) -> None:
        self.tally.ticks = self.tally.late = self.tally.covered = 0
        self.refused.clear()

    def _new_parts(self, symbol: str) -> Parts:
        chosen = self.settings.of(symbol)
        rates = self._rates
        if "false_alarms" in self.settings.own.get(symbol, ()):
            rates = [chosen.false_alarms] * len(rates)
        window = Window(chosen.max_segments, chosen.min_length, chosen.window)
        scanner = Scanner(rates, window, symbol, chosen.log, chosen.every, self._tag, chosen.span)
        if self.keeps_bars:
            scanner.keep_bars()
        finals = None if chosen.penalty is None else Finals(symbol, self._segment_tag, chosen)
        return Parts(scanner, finals, self._new_tracker(symbol))

    def _new_tracker(self, symbol: str) -> Tracker | None:
        return self._conditions.new_tracker(self.settings, symbol) if self._conditions else None

    def track(self, conditions: ConditionBook) -> None:
        """These from now on. What they share with the earlier ones goes on as it stood."""
        self._conditions = conditions
        for state in self.values():
            state.track(self._new_tracker(state.symbol), state.saved_conditions())

    def _blank(self, symbol: str, number: int) -> SymbolState:
        clock = Clock(tally=self.tally.address, number=number, interval=self.interval, grain=self.grain)
        return SymbolState(symbol, clock, self._new_parts(symbol))

    def retune(self, symbol: str, before: Settings) -> None:
        """Work its detector out again from the points that it holds, under the settings that it now has."""
        state = self[symbol]
        saved = converted(state.saved(), before, self.settings.of(symbol))
        self._renew(state)
        state.load(saved)

    def open(self, symbol: str) -> SymbolState:
        state = self._blank(symbol, number := len(self.numbered))
        # These replace what an opening that Ctrl-C cut short has left.
        self.numbered[number:] = [state]
        self.scanners[number:] = [state.scanner]
        self[symbol] = state
        return state

    def restart(self, symbol: str) -> None:
        """Forget its points. The objects stay, since a strategy may hold them."""
        if state := self.get(symbol):
            state.load(self._blank(symbol, 0).saved() | {"ids": state.ids.saved()})

    def put_away(self, symbol: str) -> None:
        """Free its place and its memory. The objects stay, empty, since a strategy may hold them."""
        state = self._away[symbol] = self.pop(symbol)
        state.ids = SeenIds()
        self._renew(state)

    def bring_back(self, saved: Saved) -> None:
        """From what its state saved before it was put away."""
        state = self._away.pop(saved["symbol"])
        self._renew(state)
        state.load(saved)
        self[state.symbol] = state

    def known(self, symbol: str) -> SymbolState | None:
        """Even if it is put away."""
        return self.get(symbol) or self._away.get(symbol)

    def _renew(self, state: SymbolState) -> None:
        state.use(self._new_parts(state.symbol))
        self.scanners[state.clock.number] = state.scanner

    def admit(self, step: Step) -> Admitted:
        """Drop repeats and late ticks, and finish bars."""
        batch = self._rows_of(step) if isinstance(step, Command) else step.batch
        is_stored = isinstance(step, Ticks) and step.origin is not Origin.FEED
        known = np.full(len(batch), ADMITTED if is_stored else UNKNOWN, np.int8)
        ends = self.calendar.ends(batch.times) if self.calendar else _NO_ENDS
        if self.settings.session and isinstance(step, Ticks):
            self._refuse("ignored", ends == NO_TIME, known)
        if self._has_logs and not isinstance(step, Command):
            self._refuse("not positive", self._lacks_logarithm(batch) & (known != DROPPED), known)
        states = self._states_of(batch, known)
        gaps = GapFinder(batch, states, self.calendar if self.settings.session else None)
        if batch.ids is not None:
            self._drop_repeats(batch, states, known)
        kept, tape = self._write_tape(step, batch, states, ends, known)
        if isinstance(step, Candles) and step.is_finished:
            for code in np.unique(batch.codes[kept]).tolist():
                states[code].last_id = None  # Candles stand for the ids before.
        return Admitted(batch, kept, tape, gaps.find(known, kept))

    def _rows_of(self, command: Command) -> Batch:
        prices = [self[symbol].clock.price if symbol in self else 0.0 for symbol in command.symbols]
        return Batch(*encode_symbols(command.symbols), np.array(prices, np.float64), command.times)

    def _write_tape(
        self, step: Step, batch: Batch, states: list[Any], ends: NDArray[np.int64], known: NDArray[np.int8]
    ) -> tuple[NDArray[np.int64], Tape]:
        clocks = np.array([state.address if state else 0 for state in states], np.int64)[batch.codes]
        prices = np.ascontiguousarray(batch.prices, np.float64)
        times = np.ascontiguousarray(batch.times, np.int64)
        bars = _NO_BARS if batch.bars is None else np.ascontiguousarray(batch.bars, np.float64)
        tape = np.empty(len(batch), ROW)
        kept = np.empty(len(batch), np.int64)
        length = step.length if isinstance(step, Candles) else 0
        kind = _kind_of(step)
        if kind == CLOSE and self.holds:
            kind = CLOSE_OR_HOLD
            ends = self._held_since(times)
        count = kernels.admit_many(clocks, prices, times, bars, ends, known, tape, kept, kind, length)
        tape = tape[:count]
        kept = kept[:count]
        tape["mark"] = step.marks[kept]
        if self._conditions:
            tape["trend"] = UNKNOWN_TREND  # It stays so on the rows after a strategy's error.
        tape["bid"] = math.nan if batch.bids is None else batch.bids[kept]
        tape["ask"] = math.nan if batch.asks is None else batch.asks[kept]
        return kept, tape

    def bar_ends(self, times: NDArray[np.int64]) -> NDArray[np.int64]:
        """NO_TIME for a time outside the session."""
        return self.calendar.ends(times) if self.calendar else (times // self.interval + 1) * self.interval

    def _held_since(self, times: NDArray[np.int64]) -> NDArray[np.int64]:
        """LATEST for a time at which no bar of this timeframe ends, so that nothing is held there."""
        since = self.calendar.held_since(times) if self.calendar else NO_TIME
        return np.where(self.bar_ends(times - 1) == times, since, LATEST)

    def ends_between(self, after: int, until: int, last_tick: int, most: int) -> list[int]:
        """Of the first bars that end after one time, and by another."""
        if self.calendar:
            ends = self.calendar.ends_after(after, last_tick, most)
            return list(islice(takewhile(lambda end: end <= until, ends), most))
        first = (after // self.interval + 1) * self.interval
        return list(range(first, min(until + 1, first + most * self.interval), self.interval))

    def ends_due(self, symbol: str, until: int, most: int = MOST_HELD_BARS + 1) -> list[int]:
        """Of its open bar, and of those that would be held, if no tick came by this time."""
        state = self.get(symbol)
        if state is None or not (state.clock.bar.is_open or state.clock.points):
            return []
        clock = state.clock
        room = clock.bar.is_open + (MOST_HELD_BARS - clock.held if self.holds else 0)
        after = clock.bar_end - 1 if clock.bar.is_open else clock.point_time
        return self.ends_between(after, until, clock.time, min(room, most))

    def _states_of(self, batch: Batch, known: NDArray[np.int8]) -> list[Any]:
        """By the batch's codes; None for a symbol with no tick to take."""
        usable = batch[known != DROPPED] if DROPPED in known else batch
        for symbol in usable.symbols:
            if symbol not in self and len(self) < self.limit:
                self.open(symbol)
        states = list(map(self.get, batch.symbols))
        if None in states:
            is_surplus = np.array([state is None for state in states])[batch.codes]
            self._refuse("too many symbols", is_surplus & (known != DROPPED), known)
        return states

    def _lacks_logarithm(self, batch: Batch) -> NDArray[np.bool_]:
        lacks = batch.prices <= 0
        if lacks.any():
            lacks &= np.array([self.settings.of(symbol).log for symbol in batch.symbols], bool)[batch.codes]
        return lacks

    def would_refuse(self, batch: Batch) -> NDArray[np.bool_]:
        """For each tick, whether it would be dropped whenever it came."""
        refused = self._lacks_logarithm(batch)
        if self.settings.session:
            refused |= self.bar_ends(batch.times) == NO_TIME
        if len(self) >= self.limit:
            refused |= np.array([symbol not in self for symbol in batch.symbols], bool)[batch.codes]
        return refused

    def _refuse(self, reason: str, rows: NDArray[np.bool_], known: NDArray[np.int8]) -> None:
        self.refused[reason] += int(rows.sum())
        known[rows] = DROPPED

    def _drop_repeats(self, batch: Batch, states: list[Any], known: NDArray[np.int8]) -> None:
        seen = [state and state.ids for state in states]
        verdicts = known.tolist()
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


def _kind_of(step: Step) -> int:
    if isinstance(step, Ticks):
        return TICK
    if isinstance(step, Candles):
        return CANDLE if step.is_finished else OPEN_CANDLE
    return CLOSE if isinstance(step, CloseBars) else NOTICE


def describe_drops(counts: Mapping[str, int]) -> dict[str, str]:
    """A line for each reason that ticks were dropped for."""
    return {why: f"Ticks dropped: {counts[why]:,} {advice}" for why, advice in _DROP_ADVICE.items() if counts.get(why)}
