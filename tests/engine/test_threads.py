import pickle

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from omslr_connectors import Tick

from stream_omslr import Monitor, StreamingOMSLR, TrendDetector, UsageError, features, scan
from stream_omslr.compiler.threads import on_threads
from stream_omslr.engine import window

from ..helpers import cli, walk
from .series import awkward


def table_of(engine):
    arrays, count = engine._held.table.arrays, len(engine) + 1
    return arrays.best[:count].tolist(), arrays.last_start[1:count].tolist()


@settings(max_examples=60)
@given(awkward(1500), st.sampled_from([18, 33, 70]), st.sampled_from([2, 5]), st.integers(1, 5))
def test_bands_on_threads_give_the_table_of_single_ticks(prices, k, min_length, threads):
    one_by_one, at_once = StreamingOMSLR(k, min_length), StreamingOMSLR(k, min_length)
    for price in prices.tolist():
        one_by_one.append(price)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OMSLR_THREADS", str(threads))
        patch.setattr(window, "POINTS_PER_CALL", 700)
        at_once.extend(prices[:7])
        at_once.extend(prices[7:])
    assert table_of(at_once) == table_of(one_by_one)


@pytest.mark.slow
def test_symbols_on_threads_give_what_one_thread_does(tmp_path, monkeypatch):
    frame = pandas.DataFrame({f"S{n}": walk(1500, seed=n) for n in range(9)}, pandas.date_range("2020", periods=1500))
    frame.to_csv(path := tmp_path / "wide.csv")
    results = []
    for threads in "1", "4":
        monkeypatch.setenv("OMSLR_THREADS", threads)
        replayed = cli("replay", path, "--wide", "--span", 30, "--window", 300, "--json", "--threads", threads)
        results.append((features(frame, span=30).to_csv(), scan(frame).to_csv(), replayed.out))
    assert results[0] == results[1] and replayed.records[-1]["alerts"] > 9
    monkeypatch.setenv("OMSLR_THREADS", "all")
    with pytest.raises(UsageError, match="OMSLR_THREADS must be a whole number"):
        features(frame)


def test_the_earliest_error_is_raised(monkeypatch):
    monkeypatch.setenv("OMSLR_THREADS", "3")
    with pytest.raises(ValueError, match="'x'"):
        on_threads(int, ["1", "x", "y", "z"])


@pytest.mark.parametrize("size", [2, 7, 60, 300])
def test_a_window_in_a_crowd_gives_the_same_and_keeps_no_spare(size, monkeypatch):
    prices, alone = walk(1500).tolist(), TrendDetector(10, window=size)
    monkeypatch.setattr(window, "_CROWD", 10**6)
    expected = [(alone.update(price), alone.engine.sse_curve().tolist()) for price in prices]
    monkeypatch.setattr(window, "_CROWD", 0)
    crowded, found, spares = TrendDetector(10, window=size), [], 0
    for price in prices:
        crowded.peek(price + 1)
        found.append((crowded.update(price), crowded.engine.sse_curve().tolist()))
        spares += bool(crowded._scanner.window.cursor.spare)
    assert found == expected
    assert size < 300 or 0 < spares < 700
    assert pickle.loads(pickle.dumps(crowded)).extend(prices) == crowded.extend(prices) == alone.extend(prices)


def test_many_symbols_in_a_monitor_give_each_ones_own_events():
    series = np.array([walk(1300, seed=number) for number in range(window._CROWD + 9)])
    events = list(Monitor().run(Tick(str(n), price) for row in series.T.tolist() for n, price in enumerate(row)))
    for number in 0, len(series) - 1:
        assert [e for e in events if e.symbol == str(number)] == TrendDetector(symbol=str(number)).extend(
            series[number]
        )
