from omslr_connectors import Tick

from stream_omslr.live.drops import DropWatch
from stream_omslr.monitor.pipeline import Pipeline
from stream_omslr.settings import Settings

from ..helpers import SECOND, FakeClock, outcome_of


def test_a_symbol_is_dropping_until_fewer_than_half_are_dropped():
    pipeline = Pipeline(Settings())
    watch = DropWatch(pipeline.symbols, FakeClock())

    def is_dropping_after(seconds):
        watch.note(outcome_of(pipeline, [Tick("A", 1.0, second * SECOND) for second in seconds]))
        return "A" in watch.dropping

    stretches = [range(100), range(45), range(100, 120), range(120, 130)]
    assert [is_dropping_after(seconds) for seconds in stretches] == [False, True, True, False]
