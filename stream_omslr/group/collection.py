"""All that a collector decides. It does no I/O: a group's events and status go in, and it shows and notifies them."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Protocol

from omslr_connectors.model import NO_TIME, Status
from omslr_connectors.times import parse_time

from ..clock import WallClock
from ..live.audience import Audience
from ..live.greeting import chance_alerts, startup_record
from ..monitor.calendar import Calendar
from ..monitor.symbol_row import NewestPoint, SymbolRow
from ..notify.gate import TURNS, Gate, Key
from ..notify.outages import Health, OutageWatch
from ..notify.watchlist import Standing, Standings, Watchlist
from ..report import Record
from ..report.ranking import by_pace
from ..report.records import to_record
from ..report.wording import listed
from ..settings import RunSettings
from .group_status import SILENT_SECONDS, GroupStatus


class Pictures(Protocol):
    async def prepare(self, symbols: Iterable[str]) -> None: ...

    def picture(self, symbol: str, every: str | None) -> Record | None: ...


class GroupWatchlist(Watchlist):
    """Events and rows come by different topics, so either may be ahead. A trend goes by the events, where one came."""

    def __init__(
        self, status: GroupStatus, settings: RunSettings, symbols: Sequence[str], clock: WallClock, stale_after: float
    ) -> None:
        self.pictures: Pictures = Watchlist()
        self._status = status
        self.broker_trouble: str | None = None
        self.partitions: list[str] = []  # Those that the group is known to have.
        self._lengths = [each.every for each in settings.timeframes]
        self._calendar = Calendar(settings.first) if settings.first.session else None
        self.listed = symbols
        self._clock = clock
        self._began = clock.seconds()
        self._stale_after = stale_after
        self._turns: dict[Key, Record] = {}  # The last trend or retraction.

    def __len__(self) -> int:
        return len(self._status.homes)

    def note(self, turn: Record) -> None:
        self._turns[turn["symbol"], turn.get("every")] = turn

    def standings(self, symbol: str, turns: Sequence[Record] = ()) -> Standings:
        """As of now, or of the tick that brought these turns."""
        found = {every: self._standing(symbol, every, turns) for every in self._lengths}
        return {every: standing for every, standing in found.items() if standing}

    def _standing(self, symbol: str, every: str | None, turns: Sequence[Record]) -> Standing | None:
        turn = self._turns.get((symbol, every))
        row = self._status.rows[every or "tick"].get(symbol)
        if turn is None:
            return Standing(_trend_in(row, turns[0]["time"] if turns else None), row.point) if row else None
        point = NewestPoint(turn["index"], turn["time"] and parse_time(turn["time"]), turn["price"])
        if row and row.point.index > point.index and not turns:
            point = row.point
        return Standing(turn if turn["event"] == "trend" else None, point)

    def holding(self, symbol: str) -> list[str]:
        row = self._status.rows[self._lengths[0] or "tick"].get(symbol)
        return row.holding if row else []

    def rows(self) -> list[SymbolRow]:
        return [row for own in self._status.rows.values() for row in own.values()]

    def orphans(self) -> list[str]:
        """The partitions that have no worker."""
        return [name for each in self._status.workers(self.partitions) if not each.worker for name in each.partitions]

    def of_feed(self) -> str:
        if self.broker_trouble or self.orphans() or not self._status.partitions:
            return "down"
        return "stale" if self._is_silent() and self._expects_ticks() else "live"

    def _is_silent(self) -> bool:
        return self._clock.seconds() - max(self._status.ticked_at.values(), default=self._began) > self._stale_after

    def _expects_ticks(self) -> bool:
        if self._calendar is None:
            return True
        newest = max(filter(None, self.last_prices().values()), default=NO_TIME)
        return self._calendar.expects_ticks(self._clock.stamp(), newest)

    def health(self) -> Health:
        trouble = None
        if self.broker_trouble:
            trouble = f"the broker does not answer ({self.broker_trouble})"
        elif self.of_feed() == "down":
            trouble = f"no worker has {listed(self.orphans()) or 'the ticks'}"
        elif self._is_silent():
            trouble = "every symbol is silent, though the workers run"
        return Health(trouble, trouble is None or self._expects_ticks())

    def last_prices(self) -> dict[str, int | None]:
        times: dict[str, int | None] = dict.fromkeys(self.listed)
        for symbol, row in self._status.rows[self._lengths[0] or "tick"].items():
            times[symbol] = parse_time(row.time or self._status.ticked_at[symbol])
        return times

    async def prepare(self, symbols: Iterable[str]) -> None:
        await self.pictures.prepare(symbols)

    def picture(self, symbol: str, every: str | None) -> Record | None:
        return self.pictures.picture(symbol, every)


def _trend_in(row: SymbolRow, as_of: str | None) -> Record | None:
    """Unless it began after this time. A worker of an earlier release gives only the pivot's time."""
    began = row.trend_time or row.pivot_time
    if row.trend is None or (as_of and began and parse_time(began) > parse_time(as_of)):
        return None
    return {"direction": row.trend}


class Collection:
    def __init__(
        self,
        settings: RunSettings,
        clock: WallClock,
        gate: Gate | None,
        stale_after: float,
        symbols: Sequence[str] = (),
    ) -> None:
        self.status = GroupStatus([each.timeframe for each in settings.timeframes], clock)
        self.watchlist = GroupWatchlist(self.status, settings, symbols, clock, stale_after)
        self.outages: OutageWatch | None = None
        self.audience = Audience()
        self._settings = settings
        self._clock = clock
        self._gate = gate
        self._stale_after = stale_after
        self._began = clock.steady()
        self._has_orphans = False  # Whether people were told of partitions with no worker.
        self._quiet: set[str] = set()
        if gate:
            gate.watchlist = self.watchlist

    def take_status(self, key: str, value: bytes, written: float) -> None:
        rows = self.status.take(key, value, written)
        if self._gate:
            for symbol in sorted(self._gate.waiting.intersection(row.symbol for row in rows)):
                self._gate.judge(symbol, self.watchlist.standings(symbol))

    def recall(self, records: Iterable[Record]) -> None:
        """Events from before the start. They are told to nobody, but show where the trends stand."""
        for record in records:
            if record["event"] in TURNS:
                self.watchlist.note(record)

    def take_events(self, records: list[Record]) -> None:
        self.audience.show(records)
        if self._gate is None:
            return
        for tick, group in groupby(records, _tick_of_turn):
            together = list(group)
            if tick is None:
                for record in together:
                    self._gate.pass_on(record)
                continue
            for turns in _one_of_each_timeframe(together):
                self.recall(turns)
                symbol = turns[0]["symbol"]
                self._gate.judge(symbol, self.watchlist.standings(symbol, turns), turns)

    def greeting(self, source: str) -> Record:
        is_filtered = self._gate is not None and self._gate.policy.holds_back
        chance = chance_alerts(self._settings, list(self.status.homes), is_filtered)
        scans = by_pace(row.for_scan() for row in self.watchlist.rows() if row.points)
        trends = [self.status.rows[each["every"] or "tick"][each["symbol"]].for_startup() for each in scans]
        now = self._clock.stamp()
        return startup_record(source, now, chance, trends) | self.watchlist.caveats(now)

    def health_of(self, symbol: str) -> str:
        status = self.status
        if status.worker_of(status.homes[symbol]) is None:
            return "down"
        return "stale" if self._clock.seconds() - status.ticked_at[symbol] > self._stale_after else "live"

    def look_at_health(self, partitions: list[str]) -> None:
        """Only here does the clock bring events, so the group's own never depend on it."""
        now = self._clock.stamp()
        age = self._clock.steady() - self._began
        statuses = []
        self.watchlist.partitions = partitions
        orphans = self.watchlist.orphans()
        if bool(orphans) != self._has_orphans and age > SILENT_SECONDS:
            self._has_orphans = bool(orphans)
            if orphans:
                statuses.append(Status("disconnected", None, f"no worker has {listed(orphans)}", now))
            else:
                statuses.append(Status("connected", None, "every partition has a worker", now))
        quiet = {symbol for symbol in self.status.homes if self.health_of(symbol) == "stale"}
        if age > self._stale_after:
            detail = f"no tick for {self._stale_after:g} s"
            statuses += [Status("stale", symbol, detail, now) for symbol in sorted(quiet - self._quiet)]
        self._quiet = quiet
        if self.outages:
            statuses += self.outages.look(self.watchlist.health())
        self.take_events(list(map(to_record, statuses)))


def _tick_of_turn(record: Record) -> tuple[str, str | None] | None:
    return (record["symbol"], record["time"]) if record["event"] in TURNS else None


def _one_of_each_timeframe(turns: list[Record]) -> list[list[Record]]:
    """Turns of one symbol and one time, cut where a timeframe comes again, since that shows a later tick."""
    ticks: list[list[Record]] = [[]]
    for turn in turns:
        if any(each.get("every") == turn.get("every") for each in ticks[-1]):
            ticks.append([])
        ticks[-1].append(turn)
    return ticks
