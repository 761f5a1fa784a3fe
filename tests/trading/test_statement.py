"""Every figure of the report, against plain pandas."""

import numpy as np
import pandas as pd
import pytest

from stream_omslr import backtest

from ..helpers import flat

pytestmark = pytest.mark.filterwarnings("ignore:.*missing value")
CASH, FEE, SLIPPAGE = 10_000, 8e-4, 3e-4
COSTS = {"fee_bps": 8, "slippage_bps": 3}


def prices_of(symbols, days):
    moves = np.random.default_rng(days).normal(0, 0.012, (days, len(symbols)))
    index = pd.bdate_range("2003-05-01", periods=days, tz="Asia/Tokyo")
    frame = pd.DataFrame(50 * np.exp(moves.cumsum(axis=0)), index, list(symbols))
    for symbol, missing in ("B", slice(200)), ("C", slice(300, 420)), ("D", slice(90)), ("D", slice(700, None)):
        if symbol in frame:
            frame.loc[index[missing], symbol] = np.nan
    return frame


def by_the_clock(market):
    return [1, 0, -1, 0.5, 1, -0.6][market.index // (17 + ord(market.symbol) % 9) % 6]


def curve_figures(equity):
    years, returns = (equity.index[-1] - equity.index[0]).days / 365.25, equity.pct_change().dropna()
    peaks, times = equity.cummax().clip(lower=CASH), equity.index.to_series()
    last_peak = times.where(equity >= peaks).ffill().shift().fillna(times.iloc[0])
    is_under = equity < peaks
    return {
        "return": equity.iloc[-1] / CASH - 1,
        "annual_return": (equity.iloc[-1] / CASH) ** (1 / years) - 1,
        "volatility": returns.std() * (len(returns) / years) ** 0.5,
        "sharpe": returns.mean() / returns.std() * (len(returns) / years) ** 0.5,
        "max_drawdown": (1 - equity / peaks).max(),
        "under_water_days": (times - last_peak)[is_under | is_under.shift(fill_value=False)].max().days,
    }


def buy_and_hold(prices):
    held, values = pd.Series(dtype=float), []
    for _, row in prices.iterrows():
        value, row = (held * row).sum() or CASH, row.dropna()
        joined = row[row.index.difference(held.index)]
        held = (held * len(held) / len(row)).add(value / len(row) / joined, fill_value=0)
        values.append(value)
    return pd.Series(values, prices.index) / (1 + FEE) / (1 + SLIPPAGE)


@pytest.mark.slow
@pytest.mark.parametrize(("symbols", "days"), [("A", 5000), ("ABCD", 900)])
@pytest.mark.parametrize("allow_short", [False, True])
def test_every_figure(symbols, days, allow_short):
    frame = prices_of(symbols, days)
    result = backtest(frame, by_the_clock, allow_short=allow_short, **COSTS)
    fills, prices = result.fills, frame.ffill()
    side = fills.side.map({"buy": 1, "sell": -1})
    assert fills.price.to_numpy() == pytest.approx(
        [frame.at[f.time, f.symbol] for f in fills.itertuples()] * (1 + side * SLIPPAGE)
    )
    fills = fills.assign(signed=side * fills.quantity, fee=FEE * fills.quantity * fills.price)
    fills["flow"] = -fills.signed * fills.price - fills.fee

    def running(name):
        return fills.pivot_table(name, "time", "symbol", "sum").reindex(frame.index).fillna(0).cumsum()

    positions, flows = running("signed").round(8), running("flow")
    profits = flows + (positions * prices).fillna(0)
    equity, hold = CASH + profits.sum(axis=1), buy_and_hold(prices)
    fills["trade"] = (fills.position == 0).groupby(fills.symbol).transform(lambda ends: ends.cumsum() - ends)
    trades = fills.groupby(["symbol", "trade"]).agg({"flow": "sum", "position": "last"}).query("position == 0").flow
    by_year = {}
    for year, part in equity.groupby(equity.index.year):
        first, hold_first = ([CASH, *curve[: str(year - 1)]][-1] for curve in (equity, hold))
        drawdown, held = (1 - part / part.cummax().clip(lower=first)).max(), hold[str(year)].iloc[-1] / hold_first - 1
        by_year[str(year)] = {"return": part.iloc[-1] / first - 1, "max_drawdown": drawdown, "buy_and_hold": held}
    expected = curve_figures(equity) | {
        "equity": equity.iloc[-1],
        "cash": CASH + fills.flow.sum(),
        "fees": fills.fee.sum(),
        "positions": {symbol: held for symbol, held in positions.iloc[-1].items() if held},
        "trades": len(trades),
        "win_rate": (trades > 0).mean(),
        "profit_factor": trades[trades > 0].sum() / -trades[trades < 0].sum(),
        "exposure": positions.any(axis=1).mean(),
        "invested": ((positions * prices).abs().sum(axis=1) / equity).mean(),
        "starting_cash": CASH,
        "buy_and_hold": curve_figures(hold),
        "by_year": by_year,
        "by_symbol": {
            symbol: {
                "profit": profits[symbol].iloc[-1],
                "trades": len(trades[symbol]),
                "win_rate": (trades[symbol] > 0).mean(),
                "fees": fills.fee[fills.symbol == symbol].sum(),
                "position": positions[symbol].iloc[-1],
                "buy_and_hold": prices[symbol].iloc[-1] / prices[symbol].dropna().iloc[0] / (1 + FEE) / (1 + SLIPPAGE)
                - 1,
            }
            for symbol in symbols
        },
    }
    report = {name: value for name, value in result.report.items() if name not in ("event", "hindsight", "orders")}
    assert list(report.pop("ended", ())) == ["D"] * ("D" in symbols)
    assert flat(report) == pytest.approx(flat(expected), rel=1e-9)
    pd.testing.assert_series_equal(result.equity, equity.rename("equity"), rtol=1e-9)
    is_cut = result.unfilled.filled > 0
    assert (result.report["orders"]["cut"], result.report["orders"]["unfilled"]) == (is_cut.sum(), (~is_cut).sum())


def test_two_copies_of_a_series_have_its_figures():
    one = prices_of("A", 900).A
    alone, both = (
        backtest(data, lambda _: 1, fee_bps=0, slippage_bps=0).report for data in (one, {"X": one, "Y": one})
    )
    for figure in "sharpe", "max_drawdown", "volatility":
        assert both[figure] == pytest.approx(alone[figure], rel=1e-6)
        assert both["buy_and_hold"][figure] == pytest.approx(alone["buy_and_hold"][figure])


def test_a_late_symbol_gets_its_share_and_makes_no_drawdown():
    frame = pd.DataFrame(
        {"A": np.linspace(10, 50, 200), "B": np.linspace(7, 8, 200)}, pd.date_range("2020", periods=200)
    )
    frame.iloc[:100, 1] = np.nan
    result = backtest(frame, lambda _: 1, fee_bps=0, slippage_bps=0)
    assert result.report["buy_and_hold"]["max_drawdown"] == 0
    last = result.fills.iloc[-1]
    assert result.fills.reason.tolist() == ["signal", "rebalance", "signal"]
    assert (last.symbol, last.position * last.price) == ("B", pytest.approx(result.equity[last.time] / 2))


@pytest.mark.parametrize(
    ("prices", "options", "reason", "counts"),
    [
        ({"A": [10.0] * 3, "B": [10.0] * 3}, {"size": 0.7}, "cash", (2, 0)),
        ({"A": [10.0] * 3, "B": [10.0] * 3}, {"size": 1, "lot": 600}, "cash", (0, 2)),
        ([20_000.0] * 3, {"lot": 1}, "lot", (0, 1)),
        ([5.0, -37.0, 5.0], {}, "price", (0, 1)),
    ],
)
def test_no_order_vanishes(prices, options, reason, counts):
    result = backtest(prices, lambda _: 1, **options)
    assert result.unfilled.reason.tolist() == [reason] * sum(counts)
    assert tuple(result.report["orders"].values()) == (*counts, 0) and "not filled" in repr(result)


def test_an_order_that_lacked_cash_is_made_whole_after_the_trim():
    """B's order comes before A has ticked again, so A is still too large when it fills."""
    rows = [("A", 10.0)] * 3 + [("B", 5.0)] * 2 + [("A", 10.0), ("B", 5.0)]
    frame = pd.DataFrame(rows, pd.date_range("2020", periods=7), ["symbol", "price"])
    result = backtest(frame, lambda _: 1, fee_bps=0, slippage_bps=0)
    assert result.unfilled.reason.tolist() == ["cash"]
    assert result.report["positions"] == pytest.approx({"A": 500, "B": 1000})
