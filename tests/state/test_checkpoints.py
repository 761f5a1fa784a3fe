import pytest
from omslr_connectors import Tick
from omslr_connectors.source import Delivery

from stream_omslr.state import checkpoints

from ..helpers import SECOND, FakeClock, messages
from .folders import live_run, query

TICKS = [Tick(row["symbol"], row["price"], row["time"] * SECOND, row["id"]) for row in messages(300, "ABCDEFG")]


def play(run, ticks):
    for first in range(0, len(ticks), 10):
        run.take(Delivery.of(ticks[first : first + 10]))
        run.end_time()
        run.commit()
        run.advance_checkpoint()


def state_of(run):
    """As text, in which a missing volume equals itself."""
    return [repr(state.saved()) for state in run.pipeline.symbols.values()], run.pipeline.trader.balance()


@pytest.mark.parametrize(("cut", "newest"), [(1000, 0), (1020, 0), (1030, 1000), (2010, 1000), (2030, 2000)])
def test_a_checkpoint_written_in_slices_may_be_cut_anywhere(tmp_path, monkeypatch, cut, newest):
    monkeypatch.setattr(checkpoints, "_PARTS_PER_SLICE", 2)
    monkeypatch.setattr(checkpoints, "_CHECKPOINT_TICKS", 1000)
    monkeypatch.setattr(checkpoints, "_CHECKPOINT_TICKS_PER_SYMBOL", 1)
    with live_run(tmp_path) as run:
        play(run, TICKS[:cut])
        expected = state_of(run)
    with live_run(tmp_path) as run:
        assert (run.recorder.checkpoints.seq, state_of(run)) == (newest, expected)
        play(run, TICKS[cut:] + TICKS[:100])  # The repeats give it commits in which to tidy up.
        ticks = [tick for (tick,) in run.recorder.journal.db.execute("SELECT tick FROM checkpoint_parts")]
        assert ticks == [run.recorder.checkpoints.seq] * 8


def test_retention_deletes_exactly_what_is_before_its_checkpoint(tmp_path):
    clock = FakeClock()
    with live_run(tmp_path, retain=100, clock=clock) as run:
        for first in range(0, 2100, 70):
            clock.pass_time(10)
            play(run, TICKS[first : first + 70])
        play(run, TICKS[:10])
        first_tick = run.recorder.journal.first_tick
    assert 2100 - 70 * 16 <= first_tick <= 2100 - 70 * 10
    assert query(tmp_path, "SELECT min(seq), max(seq) FROM ticks") == [(first_tick + 1, 2100)]
    assert query(tmp_path, "SELECT min(tick) FROM events")[0][0] > first_tick
    assert query(tmp_path, "SELECT min(tick) FROM checkpoints") == [(first_tick,)]


@pytest.mark.parametrize(("downtime", "stale"), [(59, 0), (61, 7)])
def test_a_long_downtime_makes_every_symbol_stale(tmp_path, downtime, stale):
    with live_run(tmp_path, clock=FakeClock(1000)) as run:
        play(run, TICKS[:70])
    with live_run(tmp_path, clock=FakeClock(1000 + downtime)) as run:
        play(run, TICKS[70:140])
    assert query(tmp_path, "SELECT seq FROM ticks WHERE mark = 1") == [(71 + at,) for at in range(stale)]
