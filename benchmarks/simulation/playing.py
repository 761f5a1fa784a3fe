"""Playing a scenario to `watch`, a minute at a time: calmly, or with faults."""

from collections import Counter
from contextlib import suppress
from pathlib import Path
from random import Random

from omslr_connectors.model import Offset, Status, Update
from omslr_connectors.times import SECOND

from stream_omslr.trading.strategy import StrategyError

from ..fake_clock import FakeClock
from .bots import Trap
from .process import PERSON, Killed, Process, World
from .scenario import HISTORY_MINUTES, MINUTE, Minute, Scenario
from .venue import Venue

_BEHIND = 30 * 24 * 60 * MINUTE  # How far a feed that is not current lies behind the clock.
_ROWS_A_COMMIT = 20  # In a calm run.
FAULTS = ("kills", "repeats", "stalls", "errors", "stops", "damage", "downtime")


class Calm:
    """Each minute's ticks come at once, and nothing goes wrong."""

    def __init__(self, scenario: Scenario, folder: Path) -> None:
        self.scenario = scenario
        self.setup = scenario.setup
        self.venue = Venue(scenario) if scenario.feed == "venue" else None
        self.world = World(folder, FakeClock(0), self.venue)
        self.minutes = scenario.minutes[HISTORY_MINUTES:] if self.venue else scenario.minutes
        self.first_words: dict[
            tuple[str, str | None], str | None
        ] = {}  # Where each trend stood when it was first seen.
        self.sent = 0  # Ticks of the minutes before this one.

    def play(self) -> None:
        self.set_clock(self.minutes[0])
        self.start()
        try:
            for place, minute in enumerate(self.minutes):
                self.set_clock(minute)
                self.play_minute(place, minute)
                self.sent += len(minute.ticks)
            self.process.stop()
        finally:
            self.process.close()

    def set_clock(self, minute: Minute, second: float = 0.0) -> None:
        behind = 0 if self.scenario.is_current else _BEHIND
        self.world.clock.now = max(minute.start + behind + round(second * SECOND), self.world.clock.now)
        if self.venue:
            self.venue.until = minute.start

    def start(self) -> None:
        self.process = Process(self.world, self.setup)
        self.note_first_words()

    def note_first_words(self) -> None:
        """History is silent, so a trend that a symbol brings with it counts as known."""
        for state in self.process.run.core.watchlist.states():
            trend = state.scanner.trends[0] if self.venue else None
            self.first_words.setdefault((state.symbol, state.scanner.every), trend and trend.direction)

    def play_minute(self, place: int, minute: Minute) -> None:
        self.prepare(minute)
        self.set_clock(minute, 2)
        self.send(place, minute)
        self.wait_out(minute)

    def prepare(self, minute: Minute) -> None:
        if minute.edit:
            self.setup = minute.edit.setup
            if minute.edit.kind == "restart":
                self.process.stop()
                self.process.close()
                self.start()
            else:
                self.process.apply(minute.edit)
                self.note_first_words()
        if minute.stale:
            self.process.take([Status("stale", symbol) for symbol in minute.stale])
        if minute.edit or minute.stale:
            self.process.commit()

    def updates(self, minute: Minute, first: int, stop: int) -> list[Update]:
        """Of these among a minute's ticks."""
        updates: list[Update] = []
        for place in range(first, stop):
            updates.append(minute.ticks[place])
            if self.scenario.feed == "log":
                updates.append(Offset("ticks/0", self.sent + place + 1))
        return updates

    def send(self, place: int, minute: Minute) -> None:
        self.process.take(self.updates(minute, 0, len(minute.ticks)))

    def wait_out(self, minute: Minute) -> None:
        """The rest of the minute, in which the clock ends the newest time, quiet bars and cooldowns."""
        for second in (50, 52, 54, 56) if self.scenario.is_current else (56,):
            self.set_clock(minute, second)
            self.process.run.look(is_idle=True)
        self.process.notifier.look()
        self.end_minute()

    def end_minute(self) -> None:
        if self.process.run.core.pending.rows > _ROWS_A_COMMIT:
            self.process.commit()

    def words_for_people(self) -> list[dict]:
        return list(self.world.told[PERSON.key].values())


class Rough(Calm):
    """The ticks come in any parts, with some of `FAULTS`. `happened` counts those."""

    def __init__(self, scenario: Scenario, folder: Path) -> None:
        super().__init__(scenario, folder)
        self.dice = Random(f"faults {scenario.seed}")
        self.faults = {fault for fault in FAULTS if self.dice.random() < 0.6}
        self.happened: Counter[str] = Counter()
        self.silences: list[tuple[int, int]] = []  # The times at which a venue's history stood in for its ticks.
        self._back_at = 0  # The minute at which a downtime ends.
        self._settled = 0  # The minute before which no tick is sent again.

    def strikes(self, fault: str, chance: float) -> bool:
        has_struck = fault in self.faults and self.dice.random() < chance
        self.happened[fault] += has_struck
        return has_struck

    def play_minute(self, place: int, minute: Minute) -> None:
        if place < self._back_at:
            self.setup = minute.edit.setup if minute.edit else self.setup
            return
        if place and place == self._back_at:
            self._settled = place
            self.start()
        if minute.edit:
            self._settled = place  # A tick of a symbol that was not watched then would be new now.
        super().play_minute(place, minute)
        if self.strikes("stops", 0.005):
            self.process.stop()
            self.restart(minute)
        elif self.venue and place + 14 < len(self.minutes) and self.strikes("downtime", 0.07):
            self._back_at = place + self.dice.randint(2, 12)
            self.silences.append((minute.start, self.minutes[self._back_at].start))
            self.process.close()

    def end_minute(self) -> None:
        self.process.commit()

    def restart(self, minute: Minute) -> None:
        Trap.is_set = "errors" in self.faults and self.happened["errors"] % 2 == 1
        self.world.dies_before_showing = False
        journal = self.process.journal
        # The checkpoint of an edit that was made live has the points that were then held, and no tick gives those.
        if not journal.db.in_transaction and len(journal.ranges()) == 1 and self.strikes("damage", 0.2):
            journal.db.execute("UPDATE checkpoint_parts SET crc = 0 WHERE tick = (SELECT max(tick) FROM checkpoints)")
        self.process.close()
        self.silences.append((minute.start, minute.start))
        self.start()

    def send(self, place: int, minute: Minute) -> None:
        first = 0
        while True:
            try:
                self.send_from(first, place, minute)
                return
            except StrategyError:
                self.happened["errors"] += 1
                self.linger(minute)
            except Killed:
                pass
            self.restart(minute)
            if self.scenario.feed == "log":
                first = max(self.process.offset - self.sent, 0)

    def linger(self, minute: Minute) -> None:
        """After an error, each of the other tasks of `watch` may have one more turn."""
        run = self.process.run
        with suppress(StrategyError):
            run.end_time()
        with suppress(StrategyError):
            self.process.take(self.updates(minute, len(minute.ticks) - 1, len(minute.ticks)))
        run.commit()
        run.advance_checkpoint()

    def send_from(self, first: int, place: int, minute: Minute) -> None:
        while first < len(minute.ticks):
            stop = self.dice.choice([len(minute.ticks), self.dice.randint(first + 1, len(minute.ticks))])
            Trap.is_set = "errors" in self.faults and self.dice.random() < 0.01
            self.process.take(self.updates(minute, first, stop))
            first = stop
            self.disturb(place, minute, stop)
            Trap.is_set = False

    def disturb(self, place: int, minute: Minute, sent: int) -> None:
        """Between two parts of a minute."""
        process = self.process
        if self.scenario.feed != "log" and self.strikes("repeats", 0.1):
            earlier = self.minutes[max(place - self.dice.randint(0, 3), self._settled) : place]
            again = [tick for each in earlier for tick in each.ticks] + minute.ticks[:sent]
            reconnect = [Status("disconnected", link="feed"), Status("connected", link="feed")]
            process.take([*reconnect, *again[: self.dice.randint(0, len(again))]])
        if self.strikes("stalls", 0.05):
            self.world.clock.pass_time(2.0)
            process.run.look(is_idle=False)
        if self.strikes("kills", 0.025):
            self.die()
        if self.dice.random() < 0.3:
            process.commit()

    def die(self) -> None:
        """Before a commit, inside it, between it and showing its events, or after those were sent."""
        moment = self.dice.choice(["before", "inside", "unshown", "after"])
        if moment == "inside":
            self.process.run.commit(also=_kill)
        elif moment != "before":
            self.world.dies_before_showing = moment == "unshown"
            self.process.commit()
        raise Killed


def _kill() -> None:
    raise Killed
