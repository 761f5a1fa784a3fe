"""Hours of a `watch` whose feed fails, flaps and falls silent, and whose process crashes in loops."""

import asyncio
import json
from collections import Counter
from datetime import UTC
from itertools import pairwise
from pathlib import Path
from random import Random

from omslr_connectors import Tick
from omslr_connectors.model import Status
from omslr_connectors.targets import Destination

from stream_omslr.live.greeting import greeting_of
from stream_omslr.live.heartbeat import BEAT_SECONDS, Pulse
from stream_omslr.notify.last_word import ToldFile, send_last_word
from stream_omslr.notify.outages import OutageWatch

from ..fake_clock import FakeClock
from .checks import same
from .process import PERSON, PROGRAM, Process, World
from .scenario import FIRST_MINUTE, MINUTE, Scenario

_STEP = 60.0
_AFTER = 300.0
_SPELLS = ("well", "well", "down", "silent", "flapping", "blip", "crashing")


class _Phone(Destination):
    def __init__(self, heard: list[str]) -> None:
        super().__init__("ntfy://phone", "phone")
        self._heard = heard

    async def send(self, event_json: str, title: str, words: str, picture: bytes | None = None) -> None:
        self._heard.append(json.loads(event_json)["state"])


class _Hours:
    """`heard` has what people were told of the run's health, in order."""

    def __init__(self, scenario: Scenario, folder: Path) -> None:
        self.dice = Random(f"outages {scenario.seed}")
        self.setup = scenario.setup
        self.world = World(folder, FakeClock(FIRST_MINUTE / 1e9), None)
        self.symbols = self.setup.listed or ("A",)
        self.heard: list[str] = []
        self.happened: Counter[str] = Counter()
        self._file = ToldFile(folder / "told")
        self._read = 0
        self.start()

    def start(self) -> None:
        self.process = Process(self.world, self.setup)
        core = self.process.run.core
        core.outages = OutageWatch(_AFTER, self.world.clock, self._file.read(), self._file.write)
        core.outages.start(lambda: core.notify([greeting_of(core, "feed")]))
        self.pulse = Pulse(self.world.clock)
        self._commit()

    def _commit(self) -> None:
        self.process.commit()
        records = list(self.world.told[PERSON.key].values())
        kinds = (each.get("state", each["event"]) for each in records[self._read :])
        self.heard += [kind for kind in kinds if kind in ("startup", "outage", "recovered")]
        self._read = len(records)

    def step(self, state: str) -> bool:
        """A minute in which the feed is `well`, `down` or `silent`. Returns whether the market was open."""
        clock = self.world.clock
        core = self.process.run.core
        clock.pass_time(_STEP)
        if state != "well" or not core.health.is_connected:
            self.process.take([Status("disconnected" if state == "down" else "connected", detail="x", link="feed")])
        if state == "silent":
            self.process.take([Status("stale", symbol) for symbol in self.symbols])
        if state == "well" and (core.pipeline.stale or not core.health.has_ticked):
            self.process.take([Tick(symbol, 100.0, clock.stamp()) for symbol in self.symbols])
            self.process.run.end_time()
        self.process.run.look(is_idle=True)
        is_open = core.health.expects_ticks()
        if self.pulse.is_due(core.health.now().is_well):
            same("a heartbeat while the feed is not well", state if is_open else "well", "well")
        elif state == "well" or not is_open:
            raise AssertionError(f"no heartbeat for {BEAT_SECONDS} s, though all is well")
        if self.process.run.has_news:
            self._commit()
        return is_open

    def crash(self) -> None:
        """As the command does, with another number in the error each time."""
        outages = self.process.run.core.outages
        error = f"the strategy raised at point {self.dice.randrange(1000)}"
        if outages.is_news(error) and asyncio.run(
            send_last_word(error, [_Phone(self.heard)], self.world.clock, UTC, 1)
        ):
            outages.note_told(error)
        self.process.close()
        self.start()

    def spell(self, kind: str) -> None:
        before = len(self.heard)
        was_told = self.heard[-1] in ("outage", "stopped")
        if kind in ("down", "silent"):
            open_steps = sum(self.step(kind) for _ in range(self.dice.randint(8, 14)))
            if open_steps * _STEP > _AFTER + 2 * _STEP and not was_told:
                same("what a long outage brings", self.heard[before:], ["outage"])
            if not open_steps:
                same("what closed hours bring", [each for each in self.heard[before:] if each == "outage"], [])
        elif kind == "flapping":
            for _ in range(4):
                for state in ["down"] * 8 + ["well"] * 2:
                    self.step(state)
            outages = self.heard[before:].count("outage")
            same("outages that four flaps bring, beyond two", max(outages - 2, 0), 0)
        elif kind == "crashing":
            for _ in range(4):
                self.crash()
            same(
                "what a loop of restarts brings",
                self.heard[before:],
                [] if self.heard[before - 1] == "stopped" else ["stopped"],
            )
        else:
            for state in ["well"] * 7 + ["down"] * 2 * (kind == "blip") + ["well"] * 3:
                self.step(state)
            same("what a feed that is well brings", [each for each in self.heard[before:] if each == "outage"], [])
        self.happened["outages"] += self.heard[before:].count("outage")


def check_outages(scenario: Scenario, folder: Path) -> Counter[str]:
    """People hear of each outage once and of its end, and programs hear of neither."""
    hours = _Hours(scenario, folder)
    try:
        for kind in hours.dice.choices(_SPELLS, k=3):
            hours.spell(kind)
        hours.world.clock.now = FIRST_MINUTE + (24 * 60 + 5) * MINUTE  # In the next day's session.
        for _ in range(10):
            hours.step("well")
            hours.world.clock.pass_time(3600)
    finally:
        hours.process.close()
    same("the last word is that it watches", hours.heard[-1] in ("startup", "recovered"), True)
    same("words that came twice in a row", [word for word, after in pairwise(hours.heard) if word == after], [])
    same("what programs heard of it", [each for each in hours.world.told[PROGRAM.key].values() if "state" in each], [])
    return hours.happened
