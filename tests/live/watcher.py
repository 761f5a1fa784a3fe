"""`watch --state` in this process, on a fake clock, as the simulation runs it."""

from dataclasses import replace

from omslr_connectors import Tick

from benchmarks.simulation.process import PERSON, PROGRAM, Process, World
from benchmarks.simulation.scenario import KINDS, Edit, Setup
from stream_omslr.notify.policy import Rules
from stream_omslr.settings import Settings, TradingSettings

from ..helpers import SECOND, FakeClock

MINUTE = 60 * SECOND
START = 1_700_006_400 * SECOND  # A midnight.


def setup_of(lengths=(None,), symbols=(), strategy=None, trading=None, rules=None, **settings):
    timeframes = tuple(Settings(every=every, **{"window": 200} | settings) for every in lengths)
    return Setup(timeframes, tuple(symbols), Rules(KINDS, **rules or {}), strategy, TradingSettings(**trading or {}))


def by_minute(series, first=0, stop=None):
    """Ticks of these prices by symbol, each a second into its minute."""
    stop = stop or len(next(iter(series.values())))
    return [
        Tick(symbol, float(prices[at]), START + at * MINUTE + SECOND)
        for at in range(first, stop)
        for symbol, prices in series.items()
    ]


class Watcher:
    """The clock lies long after the ticks, so it closes no bar."""

    def __init__(self, folder, setup):
        self.world = World(folder, FakeClock(1_800_000_000), None)
        self.setup = setup
        self.process = Process(self.world, setup)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.close()

    @property
    def pipeline(self):
        return self.process.pipeline

    @property
    def core(self):
        return self.process.run.core

    def send(self, updates):
        self.process.take(updates)
        self.process.run.end_time()
        self.process.commit()

    def restart(self, **changes):
        """After a kill."""
        self.process.close()
        self.setup = replace(self.setup, **changes)
        self.process = Process(self.world, self.setup)

    def edit(self, kind, **changes):
        self.setup = replace(self.setup, **changes)
        self.process.apply(Edit(kind, self.setup))
        self.process.commit()

    def shown(self, kind):
        return [record for record in self.world.shown if record["event"] == kind]

    @property
    def told_people(self):
        return list(self.world.told[PERSON.key].values())

    @property
    def told_programs(self):
        return list(self.world.told[PROGRAM.key].values())
