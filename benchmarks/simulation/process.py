"""One life of `watch --state`: the real core, journal and outbox, with this in place of the sockets and the timers."""

import asyncio
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from omslr_connectors.history import History
from omslr_connectors.model import Offset, Status, Update
from omslr_connectors.source import Delivery, Source
from omslr_connectors.targets import Destination

from stream_omslr.live.run import LiveRun
from stream_omslr.live.venue_history import WarmStart
from stream_omslr.notify.notifier import Notifier
from stream_omslr.report import Record
from stream_omslr.state.journal import Journal
from stream_omslr.state.recorder import Recorder

from ..fake_clock import FakeClock
from .bots import Trap
from .scenario import Edit, Setup

PERSON = Destination("ntfy://phone", "person")
PERSON.is_human = True
PROGRAM = Destination("https://hook", "program")


class Killed(Exception):
    """The process is gone, with whatever it had not committed."""


@dataclass
class World:
    """What outlives a process."""

    folder: Path
    clock: FakeClock
    history: History | None
    shown: list[Record] = field(default_factory=list)
    # By the destination's key, and then by the outbox's number, so that one which is sent twice counts once.
    told: dict[str, dict[int, Record]] = field(default_factory=lambda: {PERSON.key: {}, PROGRAM.key: {}})
    dies_before_showing: bool = False

    def show(self, records: list[Record]) -> None:
        if self.dies_before_showing:
            self.dies_before_showing = False
            raise Killed
        self.shown += records


def deliver(notifier: Notifier, told: dict[str, dict[int, Record]]) -> None:
    """What the couriers do, at once."""
    for key, own in told.items():
        if notifier.outbox.waiting[key]:
            rows = notifier.outbox.rows(key)
            own.update((seq, json.loads(text)) for seq, text in rows)
            notifier.outbox.settle(key, [seq for seq, _ in rows])


class Process:
    def __init__(self, world: World, setup: Setup) -> None:
        self._world = world
        wanted = setup.pipeline()
        self.journal = Journal(world.folder, wanted.run_settings, is_checked=False)
        self.recorder = Recorder(self.journal, wanted, world.clock)
        Trap.is_set = False  # It may have been set for the recovery.
        self.pipeline = self.recorder.pipeline
        self.notifier = Notifier([PERSON, PROGRAM], setup.policy, world.clock, self.journal)
        # Only a venue's run is ever down. Elsewhere a restart must not take a spell of refused ticks for downtime.
        stale_after = 600.0 if world.history else 7200.0
        source = Source(setup.listed, stale_after)
        source.history = world.history
        self.run = LiveRun(source, self.pipeline, world.clock, recorder=self.recorder, notifier=self.notifier)
        self.run.audience.listeners.append(world.show)
        self.run.begin(stale_after)
        self._load_history(setup.listed)
        self.take([Status("connected", link="feed")])
        self.commit()

    def _load_history(self, symbols: Sequence[str]) -> None:
        if self._world.history and symbols:
            timeframes = [each.symbols for each in self.pipeline.timeframes.values()]
            splits = self.pipeline.splitter.splits
            loader = WarmStart(self._world.history, timeframes, 200, self.run.take_history, self._world.clock, splits)
            asyncio.run(loader.load(symbols, True))
        self.run.core.review()

    @property
    def offset(self) -> int:
        """Where a log would be read from."""
        return (self.journal.get("offsets") or {}).get("ticks/0", 0)

    def take(self, updates: Sequence[Update]) -> None:
        source = self.run.source
        passed = [
            each
            for each in updates
            if isinstance(each, Status | Offset) or each.symbol in (source.symbols or [each.symbol])
        ]
        self.run.take(Delivery.of(passed))

    def commit(self) -> None:
        self.run.commit()
        self.run.advance_checkpoint()
        deliver(self.notifier, self._world.told)

    def apply(self, edit: Edit) -> None:
        """As an edit of the files does."""
        if edit.kind == "detectors":
            self.run.retune(edit.setup.detectors)
        elif edit.kind == "rules":
            self.notifier.gate.change(edit.setup.policy)
        else:
            self.run.watch(edit.setup.listed)
            added, _ = self.run.subscribe()
            self._load_history(added)

    def stop(self) -> None:
        """In good order, as on a signal."""
        self.run.end_time()
        self.notifier.gate.finish()
        self.commit()
        self.commit()
        self.run.finish_checkpoint()

    def close(self) -> None:
        self.recorder.close()
        self.journal.close()
