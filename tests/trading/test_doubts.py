import warnings

import pandas as pd
import pytest
from omslr_connectors.currencies import by_quote_currency

from stream_omslr import Target, backtest, sweep

from ..helpers import cli, messages, waves, write_messages
from ..state.folders import piped


@pytest.mark.parametrize("strategy", [lambda market: -1, lambda market: Target(-0.5), lambda markets: {"price": -0.5}])
def test_a_short_that_is_not_allowed_is_named(strategy):
    with pytest.warns(UserWarning, match="sell price short.*--allow-short"):
        backtest(waves(20), strategy)
    with pytest.warns(UserWarning, match="--allow-short"):
        sweep(waves(20), strategy, {"fee_bps": [0, 5]})


def test_no_warning_comes_of_an_allowed_short_or_of_the_default_strategy():
    with warnings.catch_warnings(action="error"):
        assert len(backtest(waves(20), lambda market: -1, allow_short=True).fills) == 1
        assert len(backtest(waves(600)).fills) > 1


@pytest.mark.parametrize(
    ("symbols", "currencies"),
    [
        ("BTC/USD ETH/BTC", "BTC USD"),
        ("BTCUSDT ETHBTC ETHEUR", "BTC EUR USD"),
        ("BTC-USDT-SWAP ETH/USDC:USDC SOL-USD BTCFDUSD", "USD"),
        ("EURUSD=X USDJPY=X", "JPY USD"),
        ("AAPL 7203.T", "JPY USD"),
        ("AAPL GBTC BRK-B BRK.B industry", ""),
    ],
)
def test_quote_currencies_are_read_from_names(symbols, currencies):
    assert sorted(by_quote_currency(symbols.split())) == currencies.split()


def test_an_account_in_two_currencies_names_both(tmp_path):
    path = write_messages(tmp_path / "ticks.jsonl", messages(20, ["BTC/USD", "ETH/BTC"]))
    assert "BTC (ETH/BTC) and USD (BTC/USD)" in cli("backtest", path).err
    with pytest.warns(UserWarning, match="one currency"):
        backtest(pd.DataFrame({"BTC/USD": waves(20), "ETH/BTC": waves(20)}), wide=True)


@pytest.mark.slow
async def test_a_live_run_says_each_doubt_once(tmp_path):
    (bot := tmp_path / "bot.py").write_text("class Bot:\n    def decide(self, market):\n        return -1\n")
    ran = await piped(tmp_path, messages(5000, ["BTC/USD", "ETH/BTC"]), "--paper", "--strategy", bot)
    assert ran.err.count("--allow-short") == ran.err.count("one currency") == 1
