import math
import random
from concurrent.futures import ThreadPoolExecutor

import pytest
from omslr_connectors import Tick, WebSocketSource

from stream_omslr import Monitor, TrendDetector

from ..helpers import SECOND, feed, messages, sending, waves
from ..interrupts import interrupted_at


def points_after(ticks, **options):
    monitor = Monitor(**options)
    list(monitor.run(ticks))
    return monitor, monitor._states["A"].detector.engine.prices.tolist()


def test_symbols_do_not_disturb_each_other():
    events = list(Monitor().run(Tick(row["symbol"], row["price"]) for row in messages(900, "AB")))
    alone = TrendDetector(symbol="B")
    assert [e for e in events if e.symbol == "B"] == [e for price in waves(900, 1) for e in alone.update(price)] != []


async def test_async_for_over_a_source():
    async with feed(sending(*messages(400))) as url:
        events = Monitor().watch(WebSocketSource(url))
        assert [(await anext(events)).direction for _ in range(2)] == ["down", "up"]
        await events.aclose()


def test_bars_are_the_last_price_of_finished_intervals():
    rows = [(0.1, 1), (0.9, 2), (0.9, 3), (1.0, 4), (0.95, 99), (5.5, 5), (6.0, 6)]
    monitor, points = points_after([Tick("A", price, round(time * SECOND)) for time, price in rows], every="1s")
    assert points == [3, 4, 5]
    assert monitor._states["A"].detector.times == [SECOND, 2 * SECOND, 6 * SECOND]
    assert monitor.counts == {"ticks": 6, "duplicates": 0, "rejected": 1, "late": 1}


def test_one_stamp_from_the_future_does_not_silence_a_symbol():
    times = [1, 2, 10**9, 3, 4]
    assert points_after([Tick("A", float(at), time * SECOND) for at, time in enumerate(times)])[1] == [0, 1, 2, 3, 4]


def test_a_long_replay_of_rising_ids_is_all_repeats():
    ticks = [Tick("A", 1.0, None, 7 * number) for number in range(20_000)]
    assert points_after(ticks + ticks)[0].counts["duplicates"] == 20_000


def test_ids_in_no_order_are_never_mistaken_for_repeats():
    ids = random.Random(1).sample(range(10**9), 20_000)
    counts = points_after([Tick("A", 1.0, None, number) for number in ids + ids[-4000:]])[0].counts
    assert (counts["ticks"], counts["duplicates"]) == (20_000, 4000)


def test_a_publisher_may_begin_counting_again():
    assert points_after([Tick("A", 1.0, at, at % 3000) for at in range(6000)])[0].counts["ticks"] == 6000


def test_gaps_allow_for_merged_trades():
    ticks = [Tick("A", 1.0, 0, number, id_span=duration) for number, duration in [(10, 1), (13, 3), (17, 1)]]
    assert [(event.state, event.detail) for event in Monitor().run(ticks)] == [("gap", "3 trades missing after id 13")]


def test_log_fits_logs_and_reports_prices():
    monitor = Monitor(log=True)
    (event,) = monitor.run(Tick("A", price) for price in [-1.0, *(100 * 1.01**at for at in range(100))])
    assert (event.slope, event.price, event.pivot_price) == pytest.approx(
        (math.log(1.01), 100 * 1.01**event.index, 100)
    )
    assert monitor.counts["rejected"] == 1


def test_symbols_past_the_limit_are_counted():
    monitor, _ = points_after([Tick(symbol, 1.0) for symbol in "ABCAC"], max_symbols=2)
    assert (monitor.symbols, monitor.counts["rejected"]) == (["A", "B"], 2)


@pytest.mark.parametrize("behind", [1, 600, 7200, 10**6])
def test_a_tick_behind_an_unbroken_run_is_late(behind):
    times = [*range(10**7, 10**7 + 50), 10**7 + 49 - behind, 10**7 + 50]
    monitor, points = points_after([Tick("A", float(at), time * SECOND) for at, time in enumerate(times)])
    assert (points, monitor.counts["late"]) == ([*range(50), 51], 1)


@pytest.mark.parametrize("options", [{}, {"every": "2s", "log": True}])
def test_an_update_interrupted_anywhere_is_all_or_nothing(options):
    ticks = [
        Tick(row["symbol"], row["price"], row["time"] * SECOND, row["id"], id_span=1) for row in messages(500, "AB")
    ]
    monitor, unbroken = Monitor(window=60, **options), Monitor(window=60, **options)
    for at, tick in enumerate(ticks):
        unbroken.update(tick)
        interrupted_at(at * 7 % 53, lambda tick=tick: monitor.update(tick))
        monitor.update(tick)  # A repeat, if the first was taken.
        assert (monitor.counts["ticks"], monitor.trend(tick.symbol)) == (at + 1, unbroken.trend(tick.symbol))
    assert monitor.segmentation("A", 3) == unbroken.segmentation("A", 3) and 0 < monitor.counts["duplicates"] < 1000


def test_threads_take_turns():
    monitor = Monitor(window=100)
    with ThreadPoolExecutor(4) as pool:
        list(
            pool.map(lambda seed: list(monitor.run(Tick("A", price) for price in waves(5000, seed).tolist())), range(4))
        )
    assert monitor.counts["ticks"] == monitor.segmentation("A", 2).segments[-1].stop == 20_000
