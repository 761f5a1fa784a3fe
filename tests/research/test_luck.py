"""Luck, the moving average beside a result, and walking forward."""

import numpy as np
import pandas as pd
import pytest

from stream_omslr import Target, UsageError, backtest, sweep
from stream_omslr.trading.analysis import luck

from ..helpers import ROOT, cli
from ..trading.test_bars import FREE


def prices_of(seed, days=600, symbols="A"):
    moves = np.random.default_rng(seed).normal(0.0005, 0.01, (days, len(symbols)))
    return pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), pd.bdate_range("2015", periods=days), list(symbols))


class Dice:
    def __init__(self, seed=0):
        self.wishes = np.random.default_rng([7, seed]).integers(2, size=400)

    def decide(self, market):
        return float(self.wishes[market.index // 9])


@pytest.mark.slow
def test_luck_is_about_uniform_for_those_who_know_nothing():
    lucks = np.sort([backtest(prices_of(n), Dice, param={"seed": n}, luck=200).report["luck"] for n in range(150)])
    assert np.abs(lucks - np.linspace(0, 1, 150)).max() < 0.12


@pytest.mark.parametrize("most_steps", [20_000, 300])
def test_luck_is_near_0_for_one_that_sees_the_future_and_is_the_same_each_time(most_steps, monkeypatch):
    monkeypatch.setattr(luck, "_MOST_STEPS", most_steps)
    prices = prices_of(1, symbols="AB")
    rises = (prices.shift(-6) > prices.shift(-1)).astype(float)

    def seer(market):
        return None if market.index % 5 else rises[market.symbol].iloc[market.index]

    one, again = (backtest(each, seer, luck=500).report["luck"] for each in (prices, prices[["B", "A"]]))
    assert one == again < 0.01


def test_a_run_that_is_moved_nowhere_is_the_strategy_with_its_costs(monkeypatch):
    class Still:
        def random(self, count):
            return np.zeros(count)

    prices, found = prices_of(2, symbols="ABC"), []
    prices.iloc[:100, 1] = prices.iloc[400:, 2] = np.nan
    plan = Dice().wishes
    monkeypatch.setattr("stream_omslr.research.backtest.luck_of", lambda own, runs: found.extend([own, *runs]))
    monkeypatch.setattr("numpy.random.default_rng", lambda _: Still())
    with pytest.warns(UserWarning, match="missing"):
        report = backtest(prices, lambda m: Target(0.6 * plan[m.index // 9] - 0.3), allow_short=True, luck=2).report
    assert found == pytest.approx([found[0]] * 3, rel=1e-6) and found[0] * 261**0.5 == pytest.approx(
        report["sharpe"], 0.01
    )


def test_the_moving_average_is_what_that_strategy_would_make():
    def above(market):
        closes = market.bars(200).close
        return float(len(closes) == 200 and market.price > closes.mean())

    report = backtest(prices_of(3, 2000), above, luck=1).report
    names = "return", "sharpe", "max_drawdown"
    assert [report["moving_average"][name] for name in names] == pytest.approx([report[name] for name in names], 2e-3)


def test_the_best_of_many_that_know_nothing_is_called_luck():
    table = sweep(prices_of(4), Dice, {"seed": range(100)}, rank="sharpe", luck=300)
    alone = sweep(prices_of(4), Dice, {"seed": [table.seed[0]]}, rank="sharpe", luck=300)
    assert alone.earlier_luck[0] < 0.05 < 0.15 < table.earlier_luck[0]
    assert table.earlier_sharpe.is_monotonic_decreasing and "later_buy_and_hold_sharpe" in table


@pytest.mark.parametrize("rank", ["return", "sharpe", "max_drawdown"])
def test_a_walk_forward_trades_what_was_best_before(rank):
    prices = prices_of(5, symbols="AB")
    table = sweep(prices, Dice, {"seed": range(6)}, rank=rank, folds=3, luck=50, **FREE)
    curves = pd.DataFrame({n: backtest(prices, Dice, param={"seed": n}, **FREE).equity for n in range(6)})
    gains, traded = curves.pct_change(), []
    for fold, first in enumerate((150, 300, 450)):
        before = curves[:first]
        figures = {"return": before.iloc[-1], "sharpe": gains[:first].mean() / gains[:first].std()}
        best = figures.get(rank, (before / before.cummax()).min()).idxmax()
        traded += gains[best][first : first + 150].tolist()
        assert (table.seed[fold], table.later_return[fold]) == (
            best,
            pytest.approx(np.prod(np.add(traded[-150:], 1)) - 1),
        )
    total, curve = table.attrs["walk_forward"], np.cumprod(np.add([0, *traded], 1))
    assert total["return"] == pytest.approx(curve[-1] - 1) and 0 <= total["luck"] <= 1
    assert total["max_drawdown"] == pytest.approx(1 - (curve / np.maximum.accumulate(curve)).min())
    assert total["sharpe"] == pytest.approx(np.mean(traded) / np.std(traded, ddof=1) * 261**0.5, 0.01)


@pytest.mark.slow
def test_the_command_shows_folds_and_luck():
    options = "sample:wti", "--strategy", ROOT / "examples/pullback_bot.py", "--span", 100, "--luck", 50
    assert all(words in cli("backtest", *options).out for words in ("Above the mean of 200", "of 50 runs"))
    swept = *options, "--sweep", "trail=2,4", "--rank", "sharpe"
    assert "Luck" in cli("backtest", *swept).out and "All" in cli("backtest", *swept, "--folds", 3, "--jobs", 2).out
    assert len(cli("backtest", *swept, "--folds", 3, "--json").of("fold", "walk_forward")) == 4
    assert (
        cli("backtest", "sample:wti", "--folds", 3).code
        == cli("backtest", *swept, "--folds", 3, "--split", 0.5).code
        == 2
    )


@pytest.mark.parametrize(
    "options", [{"rank": "best"}, {"folds": 0}, {"folds": 2, "split": 0.5}, {"html": "a"}, {"luck": 0}]
)
def test_a_sweep_refuses(options):
    with pytest.raises(UsageError):
        sweep(prices_of(1), Dice, {"seed": [1]}, **options)


def test_the_warm_up_is_no_part_of_luck_or_of_the_moving_average():
    prices = prices_of(3)
    wild = prices.copy()
    wild.iloc[:200] = 5 * prices_of(4).iloc[:200]

    def by_the_calendar(market):
        return float(market.index // 9 % 2)

    reports = [backtest(each, by_the_calendar, from_=prices.index[200], luck=300).report for each in (prices, wild)]
    alone = backtest(prices.iloc[200:], lambda m: float((m.index + 200) // 9 % 2), luck=300).report
    assert [(each["luck"], each["moving_average"]) for each in reports] == [
        (alone["luck"], alone["moving_average"])
    ] * 2
