"""The three ways in which a tape's points reach the tables and the strategies. Symbols share the cash in all."""

from collections.abc import Sequence
from functools import partial
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple, cast

import numpy as np

from ..compiler.records import Floats, Indices
from ..conditions.book import Findings
from ..tape import AFTER_STALE, NEW_TIME, WARM_UP, Point, Points, Tape
from ..trading.portfolio_trader import PortfolioTrader
from ..trading.rounds import Rounds
from ..trading.rule_trader import RuleTrader
from ..trading.strategy import StrategyError
from ..trading.symbol_trader import SymbolTrader
from ..trends.events import News
from .script import Script
from .timeframe import Follower, Timeframe
from .variant import Variant

Seen = tuple[int, Point, dict[int, list[News]]]  # A row, its point, and its events by rule. A tuple is the fastest.


class Drive(NamedTuple):
    """One tape, and those who take it. With a `script` the strategies are asked as ever, but its orders count."""

    tape: Tape
    rounds: Rounds
    traded: Timeframe
    others: Sequence[Follower]
    variants: Sequence[Variant]
    script: Script | None


class SymbolDriver:
    """Takes the points in the tape's order, a round at a time, and asks each symbol's strategy about its own."""

    def __init__(self, drive: Drive) -> None:
        self._drive = drive
        self._traded = drive.traded
        self._script = drive.script
        self._traders = [(variant, cast(SymbolTrader, variant.trader)) for variant in drive.variants if variant.trader]

    def _sees_every_point(self) -> bool:
        if self._script is not None or any(trader.wants_every_point for _, trader in self._traders):
            return True
        return any(trader.wants_history for _, trader in self._traders) and WARM_UP in self._drive.tape["mark"]

    def run(self) -> None:
        tape, rounds, traded, others, variants, _ = self._drive
        sees_all = self._sees_every_point()
        is_observed = traded.observer is not None
        every = traded.observer.every if traded.observer else 0
        if sees_all:
            every = 1
        asks_all = sees_all or len(variants) == 1
        points = Points(tape, sees_all)
        row = -1
        while (row := traded.next_point(tape, row + 1, len(tape), every, is_observed)) < len(tape):
            seen = [self._announce(row, points.at(row))]
            if rounds.lasts is not None and (last := rounds.lasts.item(row)) > row:
                while row < last and (row := traded.next_point(tape, row + 1, last + 1, every, is_observed)) <= last:
                    seen.append(self._announce(row, points.at(row)))
                row = last
                seen.sort(key=self._symbol_of)
            for other in others:
                other.advance(row + 1)
            for variant, trader in self._traders:
                if variant.failure is None and (asks_all or any(variant.rule in brought for _, _, brought in seen)):
                    self._ask(variant, trader, row, seen)
            if variants[0].failure and all(variant.failure for variant in variants):
                return

    def _symbol_of(self, seen: Seen) -> str:
        _, point, _ = seen
        return self._traded.symbols.numbered[point.number].symbol

    def _announce(self, row: int, point: Point) -> Seen:
        state = self._traded.symbols.numbered[point.number]
        if self._script and self._script.has_alerts:
            brought = {0: self._script.overrule(row, state.scanner, point.price)}
        else:
            brought = state.scanner.announce_all(point.price)
        if self._traded.observer:
            self._traded.observer.look(state)
        return row, point, brought

    def _ask(self, variant: Variant, trader: SymbolTrader, last: int, seen: Sequence[Seen]) -> None:
        """About the round that ends at row `last`. A point of history is always a round of its own."""
        points = []
        for row, point, brought in seen:
            events = brought.get(variant.rule, ())
            points.append((point, events))
            if events and point.mark != WARM_UP:
                variant.events += [(row, event) for event in events]
        try:
            if point.mark == WARM_UP:
                trader.pass_by(last, point, events)
            else:
                trader.decide(last, points, self._script.orders_at(last) if self._script else None)
        except StrategyError as error:
            variant.fail(error, last)


class RuleDriver:
    """Conditions depend on no account. So the tables take the whole tape first, and only signals reach the traders."""

    def __init__(self, drive: Drive) -> None:
        self._drive = drive

    def scan(self) -> None:
        for row, brought in self._drive.traded.scan(self._drive.tape):
            for variant in self._drive.variants:
                variant.events += [(row, event) for event in brought.get(variant.rule, ())]

    def trade(self, findings: Findings) -> None:
        tape = self._drive.tape
        live_points = np.flatnonzero(tape["is_point"] & (tape["mark"] != WARM_UP))
        by_symbol = live_points[np.argsort(tape["number"][live_points], kind="stable")]
        for variant in self._drive.variants:
            trader = cast(RuleTrader, variant.trader)
            signals = findings.trace_of(trader.signal)
            self._ask(trader, self._changes(by_symbol, signals), signals)

    def _changes(self, by_symbol: Indices, signals: Floats) -> list[int]:
        """The rows whose signal is not that of their symbol's last one on this tape."""
        rows = by_symbol[~np.isnan(signals[by_symbol])]
        if AFTER_STALE in self._drive.tape["mark"]:
            return np.sort(rows).tolist()  # An order may lapse there, and the same signal then makes a new one.
        numbers = self._drive.tape["number"][rows]
        is_new = np.ones(len(rows), bool)
        is_new[1:] = (np.diff(numbers) != 0) | (np.diff(signals[rows]) != 0)
        return np.sort(rows[is_new]).tolist()

    def _ask(self, trader: RuleTrader, rows: list[int], signals: Floats) -> None:
        points = Points(self._drive.tape[rows], all_are_read=True)
        states = self._drive.traded.symbols.numbered
        for last, places in groupby(range(len(rows)), lambda place: trader.account.last_of_round(rows[place])):
            asked = [(points.at(place), signals.item(rows[place])) for place in places]
            asked.sort(key=lambda pair: states[pair[0].number].symbol)
            trader.targets = {point.number: target for point, target in asked}
            trader.decide(last, [(point, ()) for point, _ in asked], None)


class PortfolioDriver:
    """Asks once for each time. The tables take their points only when a strategy reads them, and at the end."""

    def __init__(self, drive: Drive) -> None:
        self._drive = drive
        self._traders = [(variant, cast(PortfolioTrader, variant.trader)) for variant in drive.variants]
        self._first = 0  # The rows of the time that is being asked about.
        self._stop = 0
        self._scanned = 0  # The rows that the tables have taken.
        self._fresh: dict[int, dict[int, list[News]]] = {}  # This time's events, by rule and by the symbol's number.

    def run(self) -> None:
        tape = self._drive.tape
        for variant, trader in self._traders:
            trader.portfolio.catch_up = partial(self._catch_up, variant.rule)
        is_history = tape["mark"] == WARM_UP
        is_asked = (tape["follows"] == NEW_TIME) & tape["is_point"]
        if not any(trader.wants_history for _, trader in self._traders):
            is_asked &= ~is_history
        for last in np.flatnonzero(is_asked).tolist():
            self._first = self._stop
            self._stop = last + 1
            for variant, trader in self._traders:
                if variant.failure is None:
                    self._ask(variant, trader, bool(is_history[last]))
            if all(variant.failure for variant in self._drive.variants):
                break
        else:
            for _, trader in self._traders:
                trader.portfolio.show(tape[self._stop :])
            self._stop = len(tape)
        self._catch_up(0)

    def _ask(self, variant: Variant, trader: PortfolioTrader, is_history: bool) -> None:
        last = self._stop - 1
        script = self._drive.script
        try:
            if not is_history:
                trader.rebalance(self._first, last, script.orders_at(last) if script else None)
            elif trader.wants_history:
                trader.pass_by(last)
        except StrategyError as error:
            variant.fail(error, last)

    def _catch_up(self, rule: int) -> dict[int, list[News]]:
        """Bring the tables up to this time, and give its events by the symbol's number."""
        if self._scanned < self._stop:
            tape = self._drive.tape
            self._fresh = {}
            found = self._drive.traded.scan(tape[self._scanned : self._stop])
            for place, brought in sorted(found, key=itemgetter(0)):
                self._note(self._scanned + place, brought)
            for other in self._drive.others:
                other.advance(self._stop)
            self._scanned = self._stop
        return self._fresh.get(rule, {})

    def _note(self, row: int, brought: dict[int, list[News]]) -> None:
        for variant in self._drive.variants:
            variant.events += [(row, event) for event in brought.get(variant.rule, ())]
        if row >= self._first:
            number = int(self._drive.tape["number"][row])
            for rule, events in brought.items():
                self._fresh.setdefault(rule, {}).setdefault(number, []).extend(events)
