from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from omslr_connectors import Tick
from omslr_connectors.batch import Batch

from stream_omslr import Monitor
from stream_omslr.monitor.inputs import Ticks
from stream_omslr.monitor.pipeline import Pipeline
from stream_omslr.monitor.variant import Variant
from stream_omslr.settings import Settings, TradingSettings
from stream_omslr.trading.strategy import TrendFollower
from stream_omslr.trading.symbol_trader import SymbolTrader

from ..helpers import live, outcome_of, rough_feed


def events_of(pipeline, ticks, cuts=()):
    parts = pairwise([0, *sorted(cuts), len(ticks)])
    return [event for outcome in pipeline.play(live(ticks[a:b]) for a, b in parts) for _, event in outcome.events]


class AskedOnEveryPoint(TrendFollower):
    def decide(self, market):
        self.calls = getattr(self, "calls", 0) + 1
        return super().decide(market)


options = st.fixed_dictionaries({"every": st.sampled_from([None, "2s"]), "log": st.booleans(), "window": st.just(120)})
cuts = st.lists(st.integers(0, 3400), max_size=8)


@settings(max_examples=12)
@given(st.integers(0, 99), options, cuts)
def test_batches_of_any_size_give_the_events_of_one_tick_at_a_time(seed, options, cuts):
    ticks, monitor = rough_feed(seed), Monitor(**options, max_symbols=6)
    pipeline = Pipeline(Settings(**options), max_symbols=6)
    assert events_of(pipeline, ticks, cuts) == list(monitor.run(ticks)) != []
    assert pipeline.symbols.counts == monitor.counts and min(monitor.counts.values()) > 0


@settings(max_examples=8)
@given(st.integers(0, 99), options, cuts)
def test_a_strategy_asked_only_on_events_trades_as_if_asked_on_every_point(seed, options, cuts):
    account, ticks = TradingSettings(allow_short=True, stop_loss=0.1), rough_feed(seed)
    quick, slow = SymbolTrader(TrendFollower, account), SymbolTrader(AskedOnEveryPoint, account)
    pipelines = [Pipeline(Settings(**options), trader) for trader in (quick, slow)]
    events = events_of(pipelines[0], ticks, cuts)
    assert events == events_of(pipelines[1], ticks) and quick.report() == slow.report()
    assert {"signal", "stop-loss"} == {event.reason for event in events if event.event == "fill"}
    assert slow.account.bots["A"].strategy.calls == pipelines[1].symbols["A"].clock.points


def test_a_strategy_that_declares_it_is_asked_only_on_events():
    asked = []

    class Quiet:
        only_on_events = True

        def decide(self, market):
            asked.extend(market.events or [None])

    events = events_of(Pipeline(Settings(window=100), SymbolTrader(Quiet, TradingSettings())), rough_feed(1))
    assert asked == [event for event in events if event.event != "status"] != []


def test_lanes_share_a_table_and_nothing_else():
    def variants():
        kinds = [(0.5, TrendFollower, None), (20, TrendFollower, 0.5), (20, AskedOnEveryPoint, None)]
        return [Variant(rate, SymbolTrader(kind, TradingSettings(stop_loss=stop))) for rate, kind, stop in kinds]

    def events_by_variant(chosen):
        found = [set() for _ in chosen]
        for _ in Pipeline(Settings(window=200), variants=chosen).play([live(rough_feed(2))]):
            for own, variant in zip(found, chosen, strict=True):
                own.update(variant.events)
        return found

    together = variants()
    events = events_by_variant(together)
    for shared, own, variant in zip(together, events, variants(), strict=True):
        assert [own] == events_by_variant([variant]) and shared.trader.balance() == variant.trader.balance()
    assert len(set(map(len, events))) == 3


@pytest.mark.parametrize("trader", [None, SymbolTrader(TrendFollower, TradingSettings())])
def test_history_brings_no_event_and_no_trade(trader):
    pipeline = Pipeline(Settings(), trader)
    (outcome,) = pipeline.offer(Ticks.history(Batch.of(rough_feed(3))))
    assert outcome.events == [] and pipeline.symbols["A"].detector.trend and not (trader and trader.account.bots)


@pytest.mark.parametrize(("broken", "accepted"), [("__init__", 41), ("decide", 46)])
def test_nothing_is_accepted_after_the_strategy_fails(broken, accepted):
    made = []

    class Fragile:
        only_on_events = broken == "__init__"

        def __init__(self):
            made.append(self)
            assert broken != "__init__" or len(made) == 1

        def decide(self, market):
            assert (market.symbol, market.index) != ("B", 5)

    ticks = [Tick("A" if at < 40 else "B", 100.0 + at) for at in range(100)]
    pipeline = Pipeline(Settings(), SymbolTrader(Fragile, TradingSettings()))
    (outcome,) = pipeline.offer(live(ticks))
    assert list(pipeline.sequencer.waiting) == ticks[accepted:]
    assert list(outcome.accepted) == ticks[:accepted] and pipeline.symbols.counts["ticks"] == accepted
    assert "AssertionError" in str(outcome.failure) and [event.symbol for _, event in outcome.events] == ["A"]


def test_a_stale_symbol_is_marked_on_its_next_accepted_tick():
    pipeline = Pipeline(Settings(log=True))
    pipeline.stale |= {"B", "C"}
    outcome = outcome_of(pipeline, [Tick("A", 1.0), Tick("C", 0.0), Tick("B", 0.0), Tick("B", 1.0), Tick("B", 1.0)])
    assert (outcome.tape["mark"].tolist(), pipeline.stale) == ([0, 1, 0], {"C"})


def test_new_ids_vouch_for_a_clock_that_is_set_back():
    ticks = [Tick("A", 1.0, time * 10**9, at, id_span=1) for at, time in enumerate([*range(500), *range(300, 600)])]
    outcome = outcome_of(Pipeline(Settings()), ticks[:-2] + ticks[-1:])
    assert len(outcome.kept) == 799 - 7 and [gap.time for _, gap in outcome.events] == [599 * 10**9]


def test_a_log_segments_move_is_in_prices():
    pipeline = Pipeline(Settings(log=True))
    pipeline.offer(live([Tick("A", 100 * 2 ** (at / 9)) for at in range(10)]))
    assert pipeline.symbols["A"].segments(1)[0]["segments"][0]["move"] == pytest.approx(1.0)


def test_a_final_log_segment_shows_prices():
    prices = [100 * 1.01 ** (at % 50) for at in range(200)]
    events = events_of(Pipeline(Settings(log=True, penalty=0.01)), [Tick("A", price) for price in prices])
    first = next(event for event in events if event.event == "segment")
    assert (first.start_price, first.end_price) == pytest.approx((prices[0], prices[49]))
