"""What one seed draws: a feed, the features of a run, and the edits that a user makes along the way."""

import math
from dataclasses import dataclass, field, replace
from random import Random
from typing import Literal

from msgspec import structs
from omslr_connectors import Tick
from omslr_connectors.splits import Split, Splits
from omslr_connectors.times import SECOND

from stream_omslr.loading import load_trader
from stream_omslr.monitor.pipeline import Pipeline
from stream_omslr.notify.policy import Policy, Rules
from stream_omslr.settings import Alerts, RunSettings, Settings, Tags, TradingSettings
from stream_omslr.trading.portfolio_trader import PortfolioTrader
from stream_omslr.trading.strategy import TrendFollower, is_portfolio
from stream_omslr.trading.symbol_trader import SymbolTrader

from ..random_conditions import Drawer, Twin
from . import bots

MINUTE = 60 * SECOND
FIRST_MINUTE = 1_700_006_400 * SECOND + 9 * 60 * MINUTE  # 09:00 UTC on a Wednesday.
HISTORY_MINUTES = 15  # A venue has so many before the run begins.
KINDS = frozenset(["trend", "retraction", "condition", "fill", "note"])
STRATEGIES = (None, TrendFollower, bots.Turning, bots.Bracketing, bots.Rotating, bots.Rotating)


@dataclass(frozen=True)
class Setup:
    """The options of `watch`."""

    timeframes: tuple[Settings, ...]
    listed: tuple[str, ...]
    rules: Rules
    strategy: type | None
    trading: TradingSettings
    alerts: tuple[Twin, ...] = ()  # Each is named by its place.
    splits: Splits = field(default_factory=dict)

    @property
    def detectors(self) -> RunSettings:
        alerts = Alerts(tuple(f"{place}: {each.text}" for place, each in enumerate(self.alerts)))
        return RunSettings(self.timeframes, Tags(self.timeframes[0].timeframe), alerts=alerts, splits=self.splits)

    @property
    def policy(self) -> Policy:
        return Policy(self.rules, timeframes=[each.every for each in self.timeframes])

    def pipeline(self) -> Pipeline:
        trader = None
        if self.trading.enter:
            trader = load_trader(self.trading)
        elif self.strategy:
            kind = PortfolioTrader if is_portfolio(self.strategy) else SymbolTrader
            trader = kind(self.strategy, replace(self.trading, strategy=f"bots:{self.strategy.__name__}"))
            trader.code = self.strategy.__name__
        return Pipeline.of(self.detectors, trader)


@dataclass(frozen=True)
class Edit:
    kind: Literal["symbols", "rules", "detectors", "restart"]
    setup: Setup  # From then on.


@dataclass
class Minute:
    start: int
    ticks: list[Tick]
    edit: Edit | None = None  # It comes before the ticks, as do these.
    stale: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Scenario:
    """A `socket` numbers its ticks and sends some again. A `log` has offsets. A `venue` is a socket with history."""

    seed: int
    feed: Literal["socket", "log", "venue"]
    is_current: bool  # Whether its times are the clock's, so that the clock may close a quiet bar.
    setup: Setup
    minutes: list[Minute]

    @property
    def ticks(self) -> list[Tick]:
        return [tick for minute in self.minutes for tick in minute.ticks]

    @property
    def edits(self) -> list[Edit]:
        return [minute.edit for minute in self.minutes if minute.edit]


def draw(seed: int) -> Scenario:
    dice = Random(seed)
    feed = dice.choice(["socket", "socket", "log", "venue"])
    symbols = list("CABD"[: dice.choice([1, 2, 3, 3, 4])])
    timeframes = _timeframes(dice, feed)
    listed = tuple(symbols) if feed == "venue" or dice.random() < 0.7 else ()
    setup = Setup(timeframes, listed, _rules(dice, timeframes), dice.choice(STRATEGIES), _trading(dice, timeframes))
    has_negatives = feed != "venue" and dice.random() < 0.15
    minutes = _minutes(dice, symbols, has_ids=feed != "log", has_negatives=has_negatives)
    now = setup
    for place in sorted(dice.sample(range(HISTORY_MINUTES + 1, len(minutes) - 5), dice.choice([0, 0, 1, 2, 4]))):
        edit = minutes[place].edit = _edit(dice, now, symbols, feed)
        now = edit.setup
    scenario = Scenario(seed, feed, feed == "venue" or dice.random() < 0.2, setup, minutes)
    scenario = _with_conditions(scenario, Random(f"conditions {seed}"))
    return _with_splits(scenario, symbols, Random(f"splits {seed}"))


def _with_splits(scenario: Scenario, symbols: list[str], dice: Random) -> Scenario:
    """The user names them from the start, or only at a restart, and may drop them at another."""
    if dice.random() < 0.7:
        return scenario
    splits = {}
    for symbol in dice.sample(symbols, dice.randint(1, len(symbols))):
        minutes = sorted(dice.sample(range(1, len(scenario.minutes)), dice.choice([1, 1, 2])))
        splits[symbol] = [Split(FIRST_MINUTE + place * MINUTE, dice.choice([2.0, 4.0, 0.25])) for place in minutes]
    has_restart = any(edit.kind == "restart" for edit in scenario.edits)
    named = {} if has_restart and dice.random() < 0.5 else splits
    first = replace(scenario.setup, splits=named)
    for minute in scenario.minutes:
        minute.ticks = [structs.replace(tick, price=tick.price / factor_of(tick, splits)) for tick in minute.ticks]
        if minute.edit:
            if minute.edit.kind == "restart":
                named = {} if dice.random() < 0.2 else splits
            minute.edit = Edit(minute.edit.kind, replace(minute.edit.setup, splits=named))
    return replace(scenario, setup=first)


def factor_of(tick: Tick, splits: Splits) -> float:
    """How many shares one has become by then."""
    return math.prod(split.ratio for split in splits.get(tick.symbol, ()) if split.time <= tick.time)


def _with_conditions(scenario: Scenario, dice: Random) -> Scenario:
    """Alerts, which some edits change; rules in place of the default strategy or of none; and held bars."""
    timeframes = scenario.setup.timeframes
    # The venue here gives a volume with its candles only.
    drawer = Drawer(dice, [each.timeframe for each in timeframes[1:]], has_volume=scenario.feed != "venue")
    holds = any(each.every for each in timeframes) and dice.random() < 0.25
    has_rules = dice.random() < 0.5
    rules = {"enter": drawer.condition(1).text, "exit": drawer.condition(1).text, "allow_short": False}
    alerts = tuple(drawer.condition() for _ in range(dice.choice([0, 0, 1, 2])))

    def changed(setup: Setup) -> Setup:
        setup = replace(setup, alerts=alerts, timeframes=tuple(replace(each, hold=holds) for each in setup.timeframes))
        if has_rules and setup.strategy in (None, TrendFollower):
            return replace(setup, trading=replace(setup.trading, **rules))
        return setup

    first = changed(scenario.setup)
    for minute in scenario.minutes:
        if minute.edit:
            if minute.edit.kind in ("detectors", "restart") and dice.random() < 0.5:
                alerts = (*alerts[:1], drawer.condition())
            minute.edit = Edit(minute.edit.kind, changed(minute.edit.setup))
    return replace(scenario, setup=first)


def _timeframes(dice: Random, feed: str) -> tuple[Settings, ...]:
    choices = [["1m"], ["2m"], ["1m", "3m"], ["2m", "1m"]]
    if feed != "venue":
        choices += [[None], [None], [None, "2m"], ["2m", None]]
    shared = {
        "false_alarms": dice.choice([50.0, 100.0]),
        "max_segments": 4,
        "window": dice.choice([30, 200]),
        "log": dice.random() < 0.2,
        "span": dice.choice([None, 8]),
        "penalty": dice.choice([None, None, None, 3.0]),
        "session": dice.choice([None, None, None, "09:03-09:55"]),
    }
    return tuple(Settings(every=every, **shared) for every in dice.choice(choices))


def _rules(dice: Random, timeframes: tuple[Settings, ...]) -> Rules:
    confirm = dice.choice([None, timeframes[-1].timeframe]) if len(timeframes) > 1 else None
    # A cooldown ends in the middle of a minute, so that a stall of some seconds does not move it past a tick.
    return Rules(KINDS, dice.choice([0, 0, 630, 1830]), confirm, dice.choice([0, 0, 0.02, 0.06]))


def _trading(dice: Random, timeframes: tuple[Settings, ...]) -> TradingSettings:
    return TradingSettings(
        fee_bps=dice.choice([0.0, 5.0]),
        allow_short=dice.random() < 0.6,
        size=dice.choice([None, None, 0.5]),
        stop_loss=dice.choice([None, 1.0]),
        take_profit=dice.choice([None, None, 2.0]),
        fill=dice.choice(["close", "open"]) if timeframes[0].every else "close",
    )


def _minutes(dice: Random, symbols: list[str], has_ids: bool, has_negatives: bool) -> list[Minute]:
    """Rises and falls with pauses. The symbols tick at one or two shared times in a minute, in any order."""
    minutes = [Minute(FIRST_MINUTE + count * MINUTE, []) for count in range(dice.randrange(45, 70))]
    for symbol in symbols:
        level = 2.0 if has_negatives else 100.0
        slope = dice.choice([-0.4, 0.4])
        last_id = 0
        paused = dice.choice([0, 0, 10])
        for minute in minutes:
            slope = -slope if dice.random() < 0.1 else slope
            level += slope
            paused = dice.choice([1, 2, 6]) if dice.random() < 0.04 else max(paused - 1, 0)
            if paused:
                if paused == 5:
                    minute.stale.append(symbol)
                continue
            for second in dice.choice([[1], [1], [1], [1, 1], [1, 2]]):
                last_id += 1
                price = math.floor(100 * (level + dice.gauss(0, 0.08))) / 100
                minute.ticks.append(Tick(symbol, price, minute.start + second * SECOND, last_id if has_ids else None))
    for minute in minutes:
        ranks = {symbol: dice.random() for symbol in symbols}
        minute.ticks.sort(key=lambda tick, ranks=ranks: (tick.time, ranks[tick.symbol]))
    return minutes


def _edit(dice: Random, setup: Setup, symbols: list[str], feed: str) -> Edit:
    """On a venue a restart also closes bars in silence, so there new detectors would not start from the same points."""
    kind = dice.choice(
        ["symbols", "symbols", "rules"] + ([] if feed == "venue" else ["detectors", "restart", "restart"])
    )
    if kind == "symbols":
        return Edit(kind, replace(setup, listed=tuple(dice.sample(symbols, dice.randint(1, len(symbols))))))
    if kind == "rules":
        return Edit(kind, replace(setup, rules=_rules(dice, setup.timeframes)))
    if kind == "restart" and dice.random() < 0.6:
        return Edit(kind, replace(setup, strategy=dice.choice(STRATEGIES), trading=_trading(dice, setup.timeframes)))
    first = setup.timeframes[0]
    change = dice.choice(
        [
            {"false_alarms": 20.0},
            {"log": not first.log},
            {"span": None if first.span else 8},
            {"own": {symbols[0]: {"false_alarms": 5.0}}},
        ]
    )
    return Edit(kind, replace(setup, timeframes=tuple(replace(each, **change) for each in setup.timeframes)))
