"""What must hold of a run with faults, beside one without. Each check says where the docs allow a difference."""

import math
from collections import defaultdict
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import structs
from omslr_connectors.batch import Batch
from omslr_connectors.times import parse_time

from stream_omslr.monitor.events import KINDS, OF_PRICES
from stream_omslr.monitor.inputs import Ticks
from stream_omslr.monitor.pipeline import Pipeline
from stream_omslr.report import Record
from stream_omslr.report.records import to_record
from stream_omslr.settings import nanoseconds
from stream_omslr.state.journal import Journal
from stream_omslr.state.stages import stages
from stream_omslr.trading.strategy import is_portfolio

from .playing import Calm, Rough
from .process import PROGRAM
from .scenario import MINUTE, Scenario, factor_of

OF_TRADING = ("fill", "unfilled", "note")


def same(what: str, found: Any, expected: Any) -> None:
    """Raises with the first difference."""
    if isinstance(found, dict) and isinstance(expected, dict):
        for key in {**expected, **found}:
            same(f"{what}, {key}", found.get(key), expected.get(key))
    elif isinstance(found, list) and isinstance(expected, list):
        for place, pair in enumerate(zip(found, expected, strict=False)):
            if pair[0] != pair[1]:
                raise AssertionError(f"{what}, number {place}:\n  found    {pair[0]}\n  expected {pair[1]}")
        common = min(len(found), len(expected))
        if len(found) != len(expected):
            raise AssertionError(f"{what}: too many {found[common:][:1]}, missing {expected[common:][:1]}")
    elif found != expected:
        raise AssertionError(f"{what}:\n  found    {found}\n  expected {expected}")


def by_series(records: Iterable[Record], kinds: Iterable[str]) -> dict[tuple, list[Record]]:
    """The order of events is promised within a symbol, a timeframe and a kind. Trends and retractions are one kind."""
    series = defaultdict(list)
    for record in records:
        if record["event"] in kinds:
            kind = record["event"].replace("retraction", "trend").replace("standing", "trend")
            series[record["symbol"], record.get("every"), kind].append(record)
    return dict(series)


def stored_events(run: Calm) -> list[Record]:
    with closing(Journal(run.world.folder, is_checked=False)) as journal:
        return list(journal.events(tuple(KINDS), -1))


def strategy_states(pipeline: Pipeline) -> dict[str, tuple]:
    bots = pipeline.trader.account.bots if pipeline.trader else {}
    return {
        symbol: (getattr(bot.strategy, "calls", 0), getattr(bot.strategy, "digest", 0)) for symbol, bot in bots.items()
    }


def check_shown(run: Calm, stored: list[Record]) -> None:
    """Every stored event was shown and has an id of its own, and programs were told only of stored events."""
    named = [record for record in stored if "id" in record]
    by_id = {record["id"]: record for record in named}
    same("the events with distinct ids", list(by_id.values()), named)
    same("the events shown", {record["id"]: record for record in run.world.shown if "id" in record}, by_id)
    told = list(run.world.told[PROGRAM.key].values())
    same("what a program was told", told, [by_id.get(record["id"]) for record in told])
    same("the events that a program was told once", len(told), len({record["id"] for record in told}))


def check_replay(run: Calm, stored: list[Record]) -> None:
    """The journal gives its own events, fills and account again."""
    replayed = []
    with closing(Journal(run.world.folder, is_checked=False)) as journal:
        for stage in stages(journal, 0, True, run.setup.pipeline(), is_live=True):
            replayed += [to_record(event) for outcome in stage.play() for _, event in outcome.events]
    kinds = (*OF_PRICES, "fill", "unfilled")
    of_ticks = (record for record in stored if record.get("reason") != "settings")
    same("the journal's replay", by_series(replayed, kinds), by_series(of_ticks, kinds))
    if trader := run.process.pipeline.trader:
        same("the replay's account", stage.pipeline.trader.balance(), trader.balance())
        same("the replay's strategies", strategy_states(stage.pipeline), strategy_states(run.process.pipeline))


def check_prices(rough: Rough, found: list[Record], expected: list[Record]) -> None:
    """Alerts, bends and segments are the unbroken run's, but for those that a venue's history brought in silence."""
    if rough.venue:
        known = {record.get("id") for record in found}
        expected = [each for each in expected if each.get("id") in known or not _is_in_silence(rough, each)]
        # History comes a timeframe at a time, so what a window remembers of `on()` there can differ.
        found, expected = (
            [each for each in own if "on(" not in each.get("condition", "")] for own in (found, expected)
        )
    if rough.scenario.is_current:
        known = {record.get("id") for record in found}
        expected = [each for each in expected if each.get("id") in known or not _is_left_open(rough, each)]
    if rough.scenario.is_current and rough.setup.timeframes[0].hold:  # After a restart, the clock holds a bar later.
        expected = _on_points_of(rough.process.pipeline, expected)
        found = _on_points_of(rough.process.pipeline, found)
        early = {each["symbol"] for each in found if _is_before_its_alert(rough, each)}
        found, expected = (
            [each for each in own if not (each["event"] == "condition" and each["symbol"] in early)]
            for own in (found, expected)
        )
    if rough.scenario.is_current and rough.setup.splits:
        by_id = {record.get("id"): record for record in expected}
        found = [_across_a_split(rough, each, by_id.get(each.get("id"), each)) for each in found]
    same("the events of prices", by_series(found, OF_PRICES), by_series(expected, OF_PRICES))


def _is_left_open(rough: Rough, record: Record) -> bool:
    """After a restart the clock finishes a quiet bar up to a bar later, and its symbol may be removed before that."""
    if record["event"] not in OF_PRICES or not record.get("every"):
        return False
    ended = parse_time(record["time"])
    length = nanoseconds(record["every"])
    edits = (each for each in rough.scenario.minutes if each.edit and ended <= each.start <= ended + length)
    is_removed = any(each.edit.setup.listed and record["symbol"] not in each.edit.setup.listed for each in edits)
    return is_removed and any(ended - length <= last <= ended + length for _, last in rough.silences)


def _is_before_its_alert(rough: Rough, record: Record) -> bool:
    """On a bar that was held so late that an alert had been edited in meanwhile."""
    if record["event"] != "condition" or any(each.text == record["condition"] for each in rough.scenario.setup.alerts):
        return False
    edited = (minute for minute in rough.scenario.minutes if minute.edit)
    added = (each.start for each in edited if any(twin.text == record["condition"] for twin in each.edit.setup.alerts))
    return parse_time(record["time"]) < next(added, 0)


def _across_a_split(rough: Rough, found: Record, expected: Record) -> Record:
    """A bar that is open at a split is finished in the new prices, and one that the clock has finished is not.

    So its own events may be in either. With logarithms, the last digits of later ones can differ too.
    """
    if found["event"] not in OF_PRICES:
        return found
    ended = parse_time(found["time"])
    own = [tick for tick in rough.scenario.ticks if tick.symbol == found["symbol"]]
    beside = [tick for tick in own if tick.time < ended][-1:] + [tick for tick in own if tick.time >= ended][:1]
    if len({factor_of(tick, rough.setup.splits) for tick in beside}) > 1:
        return expected
    if not rough.setup.timeframes[0].log:
        return found
    numbers = [name for name, value in found.items() if isinstance(value, float) and expected.get(name) is not None]
    return found | {name: expected[name] for name in numbers if math.isclose(found[name], expected[name], rel_tol=1e-9)}


def _is_in_silence(rough: Rough, record: Record) -> bool:
    """A bar may wait for its symbol's next tick, so one that ended before a silence can be finished in it."""
    if record["event"] not in OF_PRICES:
        return False
    ended = parse_time(record["time"])
    ticks = (tick for tick in rough.scenario.ticks if tick.symbol == record["symbol"])
    finished_by = next((tick.time for tick in ticks if tick.time >= ended), ended + 20 * MINUTE)
    return any(ended <= last and first <= finished_by for first, last in rough.silences)


def check_trading(rough: Rough, calm: Calm, found: list[Record], expected: list[Record]) -> None:
    same("the fills and notes", by_series(found, OF_TRADING), by_series(expected, OF_TRADING))
    ours = rough.process.pipeline
    theirs = calm.process.pipeline
    same("the strategies", strategy_states(ours), strategy_states(theirs))
    if ours.trader:
        same("the account", ours.trader.balance(), theirs.trader.balance())


def check_told(rough: Rough, calm: Calm) -> None:
    """When a repeated alert is told goes by our own clock, so `check_alerts_told` has those."""
    kinds = (*(KINDS.keys() - {"condition"}), "standing")
    for key, told in rough.world.told.items():
        # The size of the watchlist is that of the moment of a commit.
        found, expected = ([each | {"of": 0} for each in own.values()] for own in (told, calm.world.told[key]))
        same("what was told", by_series(found, kinds), by_series(expected, kinds))


def check_alerts_told(run: Calm, stored: list[Record]) -> None:
    """People and programs were each told the last event of every alert, and none twice."""
    lasts = {(each["symbol"], each["name"]): each["id"] for each in stored if each["event"] == "condition"}
    for told in run.world.told.values():
        met = [each for each in told.values() if each["event"] == "condition"]
        same("the last of each alert told", {(each["symbol"], each["name"]): each["id"] for each in met}, lasts)
        same("the alerts told once", len(met), len({each["id"] for each in met}))


def check_last_words(run: Calm) -> None:
    """People believe in no trend that has ended, and know of each that stands and meets their conditions."""
    beliefs = dict(run.first_words)
    for record in run.words_for_people():
        if record["event"] in ("trend", "retraction", "standing"):
            beliefs[record["symbol"], record["every"]] = record.get("direction")
    rules = run.setup.rules
    pipeline = run.process.pipeline
    for state in run.process.run.core.watchlist.states():
        trend = state.scanner.trends[0]
        allowed = {None}
        if trend:
            allowed = {trend.direction}
            other = (
                pipeline.timeframes[rules.confirm].symbols[state.symbol].scanner.trends[0] if rules.confirm else trend
            )
            move = {"up": 1, "down": -1, "flat": 0}[trend.direction] * (state.clock.point.close - trend.pivot_price)
            is_small = rules.min_move and (move <= 0 or move < rules.min_move * abs(trend.pivot_price))
            if is_small or other is None or other.direction != trend.direction:
                allowed.add(None)
        belief = beliefs.get((state.symbol, state.scanner.every))
        if belief not in allowed:
            raise AssertionError(f"people believe {belief} of {state.symbol} {state.scanner.every}, and {trend} stands")


def _on_points_of(pipeline: Pipeline, records: list[Record]) -> list[Record]:
    """The events of prices that fall on points which this pipeline has too."""

    def point_count(record: Record) -> int:
        return pipeline.timeframes[record.get("every") or "tick"].symbols.known(record["symbol"]).clock.points

    return [record for record in records if record["event"] in OF_PRICES and record["index"] < point_count(record)]


def check_against_a_backtest(calm: Calm, stored: list[Record]) -> None:
    """With no edits, a live run is a backtest of its ticks. A portfolio that came later has been asked as often."""
    scenario = calm.scenario
    only_strategies_change = all(
        replace(edit.setup, strategy=None, trading=None) == replace(scenario.setup, strategy=None, trading=None)
        for edit in scenario.edits
    )
    if not only_strategies_change:
        return
    pipeline = calm.setup.pipeline()
    outcomes = pipeline.play([Ticks.live(Batch.of(scenario.ticks))])
    events = [to_record(event) for outcome in outcomes for _, event in outcome.events]
    if scenario.edits:  # Only a portfolio closes the last bar of a symbol that has no later tick.
        stored = _on_points_of(pipeline, stored)
        events = _on_points_of(calm.process.pipeline, events)
    same("the events beside a backtest's", by_series(stored, OF_PRICES), by_series(events, OF_PRICES))
    if not scenario.edits and not any(minute.stale for minute in scenario.minutes):
        same("the fills beside a backtest's", by_series(stored, OF_TRADING), by_series(events, OF_TRADING))
    if is_portfolio(calm.setup.strategy):
        found, expected = (
            {calls for calls, _ in strategy_states(each).values()} for each in (calm.process.pipeline, pipeline)
        )
        if found and not (min(found) > max(expected) and _owes_held_bars(scenario)):
            same("a portfolio's calls beside a backtest's", found, expected)


def _owes_held_bars(scenario: Scenario) -> bool:
    """A symbol was silent for over two bars at an edit. A portfolio that takes over is asked on those as well."""
    first = scenario.setup.timeframes[0]
    if not (first.hold and first.every):
        return False
    for edited in (minute.start for minute in scenario.minutes if minute.edit):
        lasts = {tick.symbol: tick.time for tick in scenario.ticks if tick.time < edited}
        if edited - min(lasts.values(), default=edited) > 2 * nanoseconds(first.every):
            return True
    return False


def check_points_of_a_venue(calm: Calm) -> None:
    """Whether or not it has adjusted its candles, each split counts once. The walk itself has no such step."""
    for state in calm.process.pipeline.symbols.values():
        points = state.scanner.window.prices
        prices = np.exp(points) if state.scanner.is_log else points
        steps = prices[1:] / prices[:-1]
        same(f"the steps of {state.symbol} that are like a split", steps[abs(np.log(steps)) > 0.4].tolist(), [])


def check_against_no_split(calm: Calm, stored: list[Record]) -> None:
    """The ratios are powers of two, so without logarithms a split changes no digit of any decision."""
    setup = calm.setup
    if not setup.splits or calm.scenario.edits or setup.timeframes[0].log:
        return
    ticks = [structs.replace(each, price=each.price * factor_of(each, setup.splits)) for each in calm.scenario.ticks]
    outcomes = replace(setup, splits={}).pipeline().play([Ticks.live(Batch.of(ticks))])
    events = [to_record(event) for outcome in outcomes for _, event in outcome.events]
    kinds = "trend", "retraction", "bend"  # A penalty goes by the first prices, which may come after a split.
    found, expected = (sorted(each["id"] for each in own if each["event"] in kinds) for own in (stored, events))
    same("the events beside those of prices that never split", found, expected)
