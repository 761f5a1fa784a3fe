"""Where a time ends. Each tick is written as its symbol and its second, as `A1`."""

import pytest
from omslr_connectors import Tick
from omslr_connectors.batch import Batch

from benchmarks.simulation.bots import Rotating
from stream_omslr.monitor import sequencer
from stream_omslr.monitor.inputs import Bookmark, CloseBars, EndOfTime, Ticks
from stream_omslr.trading.strategy import TrendFollower

from ..helpers import SECOND
from ..live.watcher import START, setup_of


def batch_of(text):
    return Batch.of([Tick(word[0], 100.0, START + int(word[1:]) * SECOND) for word in text.split()])


def written(outcome):
    words = [f"{tick.symbol}{(tick.time - START) // SECOND}" for tick in outcome.accepted]
    return ("close " if isinstance(outcome.step, CloseBars) else "") + " ".join(words)


def steps(pipeline, given):
    given = Ticks.live(batch_of(given)) if isinstance(given, str) else given
    return [written(outcome) for outcome in pipeline.offer(given)]


@pytest.fixture
def trading():
    return setup_of(strategy=TrendFollower).pipeline()


def test_with_no_account_nothing_waits():
    assert steps(setup_of().pipeline(), "A1 B1 A2") == ["A1 B1 A2"]


def test_the_newest_time_waits_for_a_later_one_or_its_end(trading):
    assert [steps(trading, text) for text in ("A1", "B1", "A2 B2 B3")] == [[], [], ["A1 B1 A2 B2"]]
    assert trading.sequencer.waiting_count == 1
    assert [steps(trading, EndOfTime()) for _ in range(2)] == [["B3"], []]


def test_every_symbols_first_tick_of_a_time_comes_before_any_second(trading):
    assert steps(trading, "A1 A1 B1 B1 C1 A2") == ["A1 B1 C1 A1 B1"]


def test_a_late_tick_ends_no_time(trading):
    steps(trading, "A1 B1 A2 B2 A3")
    assert [steps(trading, text) for text in ("A1", "B3", "A4")] == [[], [], ["A3 B3"]]


def test_a_time_that_never_ends_is_cut(trading, monkeypatch):
    monkeypatch.setattr(sequencer, "MOST_HELD", 2)
    assert [steps(trading, text) for text in ("A1", "B1", "C1")] == [[], [], ["A1 B1"]]


def test_the_history_of_a_newcomer_cuts_no_time_and_that_of_a_waiting_symbol_does(trading):
    steps(trading, "A5")
    assert steps(trading, Ticks.history(batch_of("C1 C2"))) == ["C1 C2"]
    assert steps(trading, Ticks.history(batch_of("A6"))) == ["A5", "A6"]


def test_a_bookmark_is_reached_once_the_time_before_it_is_whole(trading):
    def note():
        reached.append(trading.symbols.tally.ticks)

    reached = []
    trading.offer(Bookmark(note))
    steps(trading, "A1 A2")
    trading.offer(Bookmark(note))
    assert steps(trading, "B2 A3 A4") == ["A2 B2", "A3"]
    assert reached == [0, 3]


def test_for_a_portfolio_the_first_tick_of_a_bar_closes_every_symbols_last():
    pipeline = setup_of(["10s"], strategy=Rotating).pipeline()
    taken = steps(pipeline, "B1 A2 A11 B12 A35 A36")
    assert taken == ["B1 A2", "close A10 B10", "A11 B12", "close A20 B20", "A35"]
