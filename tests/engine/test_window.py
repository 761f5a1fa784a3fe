import copy
import signal
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import numpy as np
import pytest

from stream_omslr import StreamingOMSLR

from ..helpers import unix_only, walk
from ..interrupts import interrupted_at


def answer(engine):
    return engine.start, engine.prices.tolist(), engine.sse_curve().tolist()


def engine_of(prices, window):
    engine = StreamingOMSLR(4, window=window)
    engine.extend(prices)
    return engine


@pytest.mark.parametrize("window", [None, 40])
def test_an_append_interrupted_anywhere_is_all_or_nothing(window):
    prices, engine = walk(600).tolist(), StreamingOMSLR(4, window=window)
    for at, price in enumerate(prices):
        for moment in count():
            interrupted_at(moment, lambda price=price: engine.append(price))
            if engine.start + len(engine) > at:
                break
    assert answer(engine) == answer(engine_of(prices, window))


@pytest.mark.parametrize("window", [None, 300])
def test_an_extend_interrupted_anywhere_is_all_or_nothing(window):
    prices = walk(9500)
    before, whole = answer(engine_of(prices[:500], window)), answer(engine_of(prices, window))
    for moment in count():
        engine = engine_of(prices[:500], window)
        if not interrupted_at(moment, lambda engine=engine: engine.extend(prices[500:])):
            break
        if answer(engine) == before:
            engine.extend(prices[500:])
        assert answer(engine) == whole
    assert moment > 20


@unix_only
def test_a_real_signal_stops_a_long_extend_and_undoes_it():
    engine, prices = engine_of(walk(700), 1000), walk(5_000_000)
    before = answer(engine)
    handler = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.2)
        with pytest.raises(KeyboardInterrupt):
            engine.extend(prices)
    finally:
        signal.signal(signal.SIGALRM, handler)
    assert answer(engine) == before


@pytest.mark.parametrize("window", [None, 200])
def test_threads_take_turns(window):
    engine = engine_of([0.0, 1.0], window)

    def work(seed):
        for part in np.split(walk(6000, seed), 60):
            engine.extend(part[:50])
            for price in part[50:].tolist():
                engine.append(price)
            copy.copy(engine).segmentation(2) if window else engine.segmentation(2)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(4)))
    assert engine.start + len(engine) == 24_002
    assert answer(engine)[2] == answer(engine_of(engine.prices, None))[2]
