"""What an order may do: keep to its limit, and wait for the sale that pays for it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from omslr_connectors import Tick

from stream_omslr import Target, backtest
from stream_omslr.monitor.pipeline import Pipeline
from stream_omslr.settings import Settings, TradingSettings
from stream_omslr.trading.symbol_trader import SymbolTrader

from ..helpers import events_of
from .test_bars import FREE

pytestmark = pytest.mark.filterwarnings("ignore:.*missing value")


def test_a_limit_to_sell_more_buys_nothing_once_the_short_has_grown_past_its_share():
    wishes = {0: Target(-0.4), 2: Target(-0.41, limit=110)}
    result = backtest([100, 100, 100, 120, 120], lambda market: wishes.get(market.index), allow_short=True, **FREE)
    assert result.fills.side.tolist() == ["sell"]
    assert result.report["orders"] == {"cut": 0, "unfilled": 0, "waiting": 0}


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from([None, "3s"]), st.booleans())
def test_no_fill_is_worse_than_its_limit(seed, every, has_quotes):
    dice = np.random.default_rng(seed)

    class Nudging:
        def decide(self, market):
            held = market.position * market.price / market.equity
            share = dice.choice([held + dice.normal(0, 0.01), dice.uniform(-0.5, 0.5), 0.0])
            limit = round(market.price * np.exp(dice.normal(0, 0.1)), 2)
            return Target(float(np.clip(share, -1, 1)), limit) if dice.random() < 0.4 else None

    ticks = []
    for second, prices in enumerate(100 * np.exp(dice.normal(0, 0.08, (150, 2)).cumsum(axis=0))):
        for symbol, price in zip("AB", prices.tolist(), strict=True):
            quotes = (price * 0.997, price * 1.003) if has_quotes else ()
            ticks.append(Tick(symbol, price, second * 10**9, None, *quotes, open=price * 1.01, low=price * 0.97))
    trading = TradingSettings(allow_short=True, fill="open" if every else "close")
    events = events_of(Pipeline(Settings(every=every), SymbolTrader(Nudging, trading)), ticks)
    fills = [event for event in events if event.event == "fill"]
    for fill in fills:
        orders = [each for each in events if each.event == "order" and each.symbol == fill.symbol]
        limit = [order.limit for order in orders if order.index < fill.index][-1]
        assert fill.price <= limit if fill.side == "buy" else fill.price >= limit
    assert fills


def rotation(home, first):
    """From HOME into AWAY on the third day, which gains 20% on the last."""
    calls = iter([first, None, {"AWAY": 1}])
    away = [50.0] * (len(home) - 1) + [60.0]
    frame = pd.DataFrame({"HOME": home, "AWAY": away}, pd.bdate_range("2024-05-01", periods=len(home)))
    return backtest(frame, lambda markets: next(calls, None), wide=True, **FREE)


def test_a_purchase_waits_for_the_sale_that_pays_for_it():
    result = rotation([100, 100, 100, None, None, 100, 100], {"HOME": 1})
    assert result.report["return"] == pytest.approx(0.2)
    assert result.fills.time.dt.day.tolist() == [2, 8, 8]
    assert result.unfilled.empty


def test_it_takes_what_cash_there_is_meanwhile_and_stands_if_the_sale_never_comes():
    result = rotation([100, 100, 100, None, None, None, None], {"HOME": 0.6})
    assert result.fills.quantity.tolist() == pytest.approx([60, 80])
    assert result.report["orders"]["waiting"] == 2
