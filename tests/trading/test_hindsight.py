import math
from functools import cache

import pytest
from hypothesis import given
from hypothesis import strategies as st
from omslr_connectors import Tick

from ..helpers import cli
from .test_trader import FREE, series, trade


def best_by_search(prices, trades, kept, allow_short):
    @cache
    def best(first, left):
        moves = ((math.log(prices[end] / prices[first]), end) for end in range(first + 1, len(prices)) if left)
        taken = [(abs(move) if allow_short else move) + math.log(kept) + best(end, left - 1) for move, end in moves]
        return max([*taken, best(first + 1, left)]) if taken else 0.0

    return best(0, trades)


@given(
    st.lists(st.integers(90, 110), min_size=2, max_size=30), st.integers(0, 6), st.booleans(), st.sampled_from([0, 90])
)
def test_it_is_the_best_that_so_many_trades_can_make(prices, trades, allow_short, fee):
    trader, _ = trade(series(*prices), [1, 0] * trades, allow_short=allow_short, fee_bps=fee, slippage_bps=0)
    found = trader.report()["hindsight"]
    expected = best_by_search(prices, found["trades"], (1e4 - fee) / (1e4 + fee), allow_short)
    assert found["trades"] == max(min(trades, len(prices) // 2), 1)
    assert math.log1p(found["return"]) == pytest.approx(expected, abs=1e-12)


def test_the_share_is_of_the_log_return():
    trader, _ = trade(series(*(100 + abs(at - 50) for at in range(101))), [0] * 74 + [1], **FREE)
    found = trader.report()["hindsight"]
    assert (found["return"], found["share_taken"]) == pytest.approx((0.5, math.log(1.2) / math.log(1.5)))


def test_a_perfect_trade_through_the_broker_takes_all_of_it():
    ticks = [Tick("A", mid, bid=mid * 0.99, ask=mid * 1.01) for mid in (120.0, 100.0, 130.0, 150.0, 140.0)]
    report = trade(ticks, [1, 1, 0], fee_bps=100, slippage_bps=50)[0].report()
    assert (report["hindsight"]["return"], report["hindsight"]["share_taken"]) == pytest.approx((report["return"], 1))


def test_it_does_not_depend_on_the_window(tmp_path):
    (bot := tmp_path / "clock.py").write_text(
        "class Clock:\n  def decide(self, market): return market.index // 500 % 2"
    )
    runs = (cli("backtest", "sample:wti", "--strategy", bot, "--window", size, "--json") for size in (50, 1000, 0))
    first, *others = (run.summary["hindsight"] for run in runs)
    assert others == [first] * 2 and first["trades"] == 8


def test_an_open_trade_is_charged_for_its_exit():
    trader, _ = trade(series(100, 100, 150, 200), [1], fee_bps=100, slippage_bps=0)
    assert trader.report()["hindsight"]["share_taken"] == pytest.approx(1.0)
