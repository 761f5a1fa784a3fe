from itertools import pairwise

import pytest
from omslr_connectors import Tick
from omslr_connectors.source import Delivery

from stream_omslr import Monitor
from stream_omslr.settings import Settings, TradingSettings

from ..helpers import EPOCH, SECOND, flat, rough_feed
from .folders import FROZEN, live_run, query, thawed
from .test_formats import KILLED, ROWS


def play(run, ticks, stop=False):
    run.take(Delivery.of(ticks))
    run.end_time()
    run.commit()
    if stop:
        run.finish_checkpoint()
    return run.shown


def state_of(run):
    """As text, in which NaN equals itself."""
    trader = run.pipeline.trader
    bots = {symbol: bot.saved() | {"strategy": None} for symbol, bot in trader.account.bots.items()}
    return repr([[state.saved() for state in run.pipeline.symbols.values()], bots, trader.balance()])


@pytest.mark.parametrize("settings", [Settings(window=90), Settings(window=60, every="2s", log=True)])
def test_stopping_every_few_ticks_changes_nothing(tmp_path, settings):
    ticks, trading = rough_feed(5), TradingSettings(allow_short=True, stop_loss=0.3)
    with live_run(tmp_path / "unbroken", settings, trading) as run:
        expected, state, report = play(run, ticks), state_of(run), run.pipeline.trader.report()
    shown = []
    new_times = [
        at for at in range(1, len(ticks) - 1) if ticks[at - 2].time == ticks[at - 1].time == ticks[at].time - SECOND
    ]
    for first, last in pairwise([0, *new_times[::19], len(ticks)]):  # The ticks of one time are traded together.
        with live_run(tmp_path / "state", settings, trading) as run:
            shown += play(run, ticks[first:last], stop=True)
    assert (shown, state_of(run)) == (expected, state) and {"fill", "trend", "status"} <= {e["event"] for e in shown}
    assert flat(run.pipeline.trader.report()) == pytest.approx(flat(report), rel=1e-9)
    assert query(tmp_path / "state", "SELECT * FROM ticks") == query(tmp_path / "unbroken", "SELECT * FROM ticks")


def test_folders_of_each_format_hold_the_same_state(tmp_path, monkeypatch):
    monkeypatch.chdir(FROZEN)
    trading, outcomes = TradingSettings("counting_bot.py", allow_short=True, stop_loss=3.0), []
    ticks = [Tick(row["symbol"], row["price"], row["time"] * SECOND, row["id"]) for row in ROWS]
    ticks += [Tick("C", 50.0, (EPOCH + at) * SECOND) for at in range(400, 410)]
    for name in KILLED[:2]:  # Later ones trimmed C to make room for A and B.
        with live_run(thawed(tmp_path / name, name), Settings(window=100), trading) as run:
            shown, trader = play(run, ticks), run.pipeline.trader
            slow = trader.account.bots["A"].strategy.slow
            assert type(slow) is Monitor and run.pipeline.symbols.counts["duplicates"] == 700
            outcomes.append([shown, trader.report(), run.pipeline.symbols.counts, slow.counts, slow.segmentation("A")])
    assert outcomes[1:] == outcomes[:-1]
