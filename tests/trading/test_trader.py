import csv
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from omslr_connectors import Tick
from omslr_connectors.batch import Batch

from stream_omslr import backtest
from stream_omslr.monitor.inputs import CloseBars, EndOfTime, Ticks
from stream_omslr.monitor.pipeline import Pipeline
from stream_omslr.settings import Settings, TradingSettings
from stream_omslr.state.legacy.desks import DESKS
from stream_omslr.trading.symbol_trader import SymbolTrader

from ..helpers import (
    ROOT,
    SECOND,
    cli,
    events_of,
    feed,
    messages,
    running,
    sending,
    walk,
    watch,
    waves,
    write_messages,
)


def trade(ticks, targets, after_each=None, **settings):
    """Follow a list of targets, one a tick."""
    wishes, fills = iter(targets), []

    class Scripted:
        def decide(self, market):
            return next(wishes, None)

    trader = SymbolTrader(Scripted, TradingSettings(**settings))
    pipeline = Pipeline(Settings(), trader)
    for batch in [[tick] for tick in ticks] if after_each else [ticks]:
        fills += [event for event in events_of(pipeline, batch) if event.event == "fill"]
        if after_each:
            after_each(trader, fills)
    return trader, fills


def series(*prices):
    return [Tick("A", float(price)) for price in prices]


FREE = {"fee_bps": 0, "slippage_bps": 0, "cash": 1000}
steps = st.lists(
    st.tuples(st.sampled_from("ABC"), st.floats(-0.3, 0.3), st.none() | st.sampled_from([-1, 0, 1]) | st.floats(-1, 1)),
    max_size=60,
)
accounts = st.fixed_dictionaries(
    {
        "cash": st.sampled_from([0.5, 1000, 1e9]),
        "fee_bps": st.sampled_from([0, 7.5, 300]),
        "slippage_bps": st.sampled_from([0, 2]),
        "allow_short": st.booleans(),
        "size": st.sampled_from([None, 0.4, 1]),
        "lot": st.sampled_from([1e-8, 0.25, 1]),
        "stop_loss": st.sampled_from([None, 5]),
    }
)


@given(steps, accounts)
def test_the_books_balance_after_every_tick(steps, account):
    prices, ticks = {"A": 3e-7, "B": 41.3, "C": 63000.5}, []
    for symbol, move, _ in steps:
        prices[symbol] *= 1 + move
        ticks.append(Tick(symbol, prices[symbol]))

    def audit(trader, fills):
        cash, held = Fraction(str(account["cash"])), dict.fromkeys(prices, 0)
        for fill in fills:
            quantity = Fraction(str(fill.quantity)) * (1 if fill.side == "buy" else -1)
            cash -= quantity * Fraction(str(fill.price)) + Fraction(str(fill.fee))
            held[fill.symbol] += quantity
            assert fill.index == fill.signal_index + 1 and fill.quantity > 0
            assert fill.fee == pytest.approx(fill.quantity * fill.price * account["fee_bps"] / 1e4)
        bots = trader.balance()
        equity = cash + sum(
            quantity * Fraction(str(trader.account.bots[name].holding.price if quantity else 0))
            for name, quantity in held.items()
        )
        assert abs(bots["equity"] - equity) < 0.005 and abs(bots["cash"] - cash) < 0.005
        assert abs(trader.performance.curve.last - equity) < 0.005
        assert account["allow_short"] or (bots["cash"] >= 0 and min(bots["positions"].values(), default=0) >= 0)

    trade(ticks, [target for *_, target in steps], audit, **account)


def test_a_fill_is_at_the_next_ticks_quote_moved_against_us():
    ticks = [Tick("A", mid, bid=mid - 1, ask=mid + 1) for mid in (50.0, 99.0, 201.0)]
    trader, (buy, sell) = trade(ticks, [1, 0], cash=1000, fee_bps=100, slippage_bps=100, lot=1)
    assert (buy.price, buy.quantity, buy.fee) == pytest.approx((101, 9, 9.09))
    assert (sell.price, sell.profit) == pytest.approx((198, 9 * 97 - 9.09 - 17.82))
    assert trader.balance()["equity"] == pytest.approx(1000 + sell.profit)


def test_symbols_share_the_cash():
    together = [Tick(symbol, 10.0) for symbol in "ABAB"]
    assert [round(fill.quantity) for fill in trade(together, [1, 0.25], size=1, **FREE)[1]] == [80, 20]
    ticks = [Tick(symbol, 10.0, at) for at, symbol in enumerate("ABAB")]
    assert [round(fill.quantity) for fill in trade(ticks, [1, 1], size=0.7, **FREE)[1]] == [70, 30]
    assert [round(fill.quantity) for fill in trade(ticks, [1, 1], **FREE)[1]] == [50, 50]


def test_shorts_need_allowing_and_a_reversal_is_two_fills():
    assert not trade(series(10, 10, 5), [-1], **FREE)[1]
    _, fills = trade(series(10, 10, 5), [-1, 1], allow_short=True, **FREE)
    assert [(fill.side, round(fill.position)) for fill in fills] == [("sell", -100), ("buy", 0), ("buy", 300)]


def test_a_stop_loss_closes_and_stays_out():
    _, (_, stop) = trade(series(100, 100, 96, 94, 90, 100, 100), [1] * 7, stop_loss=5, **FREE)
    assert (stop.reason, stop.signal_index, stop.price) == ("stop-loss", 3, 90)


def test_a_negative_price_opens_nothing():
    assert not trade(series(5, -37, 5), [1], **FREE)[1]


def test_the_report_against_a_plain_calculation():
    prices = walk(20_000)
    ticks = [Tick("A", price, at * 86_400 * SECOND) for at, price in enumerate(prices.tolist())]
    report = trade(ticks, [1], **FREE)[0].report()
    equity = 1000 * np.concatenate([[1], prices[1:] / prices[1]])
    returns = np.diff(equity) / equity[:-1]
    assert report["return"] == pytest.approx(equity[-1] / 1000 - 1)
    assert report["max_drawdown"] == pytest.approx((1 - equity / np.maximum.accumulate(equity)).max())
    assert report["sharpe"] == pytest.approx(returns.mean() / returns.std(ddof=1) * 365.25**0.5)
    assert report["buy_and_hold"]["return"] == pytest.approx(prices[-1] / prices[0] - 1)
    assert report["exposure"] == pytest.approx(1 - 1 / 20_000)


@pytest.mark.parametrize("options", [[], ["--every", "3s", "--allow-short", "--stop-loss", 1]])
async def test_cutting_the_future_or_going_live_changes_no_fill(tmp_path, options):
    rows = messages(2000, "AB")
    whole = cli("backtest", write_messages(tmp_path / "all.jsonl", rows), *options, "--json")
    cut = cli("backtest", write_messages(tmp_path / "cut.jsonl", rows[:2222]), *options, "--json").of("fill")
    assert cut == whole.of("fill")[: len(cut)] and 4 < len(cut) < len(whole.of("fill"))
    assert all(fill["index"] > fill["signal_index"] for fill in cut)
    async with feed(sending(*rows)) as url:
        live = await watch(url, "--paper", *options, "--max-ticks", len(rows))
    assert live.of("fill", "report") == whole.of("fill", "report")


async def test_a_stale_feed_opens_no_position_and_the_journal_knows(tmp_path):
    rows = messages(300)
    (fill,) = cli("backtest", write_messages(tmp_path / "all.jsonl", rows), "--json").of("fill")

    async def fall_silent_after_the_signal(client):
        await sending(rows[: fill["index"]], close=True)(client)
        await client.wait_closed()

    async with feed(fall_silent_after_the_signal, sending(rows)) as url:
        live = await watch(url, "--paper", "--state", tmp_path / "s", "--stale-after", "0.4s", "--max-ticks", 300)
    assert live.of("trend")[-1]["direction"] == "up" and not live.of("fill")
    assert not cli("backtest", tmp_path / "s", "--json").of("fill")


def test_the_example_bot_and_the_csv_of_trades(tmp_path):
    result = cli(
        "backtest",
        "sample:wti",
        "--strategy",
        ROOT / "examples/breakout_bot.py",
        "--trades",
        tmp_path / "t.csv",
        "--json",
    )
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    assert [float(row["price"]) for row in rows] == [fill["price"] for fill in result.of("fill")]
    assert result.code == 0 and len(rows) > 2 * result.summary["trades"] > 0


async def test_a_strategy_that_raises_leaves_its_traceback_and_an_intact_ledger(tmp_path):
    bot = tmp_path / "bot.py"
    bot.write_text("class Bot:\n    def decide(self, market):\n        return 1 + 0 / (market.index - 1)\n")
    path = write_messages(tmp_path / "in.jsonl", messages(50))
    options = "--strategy", f"{bot}:Bot", "--json"
    with path.open() as file:
        live = await watch("-", "--paper", "--state", tmp_path / "s", *options, stdin=file)
    for result in cli("backtest", path, *options), live:
        (fill,) = result.of("fill")
        assert result.code == 1 and "ZeroDivisionError" in result.err and "bot.py" in result.err
        assert result.summary["positions"] == {"ABC": fill["quantity"]}
    bot.write_text("class Bot:\n    def decide(self, market):\n        return 1\n")
    with path.open() as file:
        async with running("watch", "-", "--paper", "--state", tmp_path / "s", *options, stdin=file) as mended:
            result = await mended.ended()
    assert (result.summary["ticks"], result.summary["positions"]) == (48, {"ABC": fill["quantity"]})
    assert not result.of("fill")


def test_the_win_rate_counts_only_trades_that_gained_after_fees():
    prices = series(100, 100, 110, 110, 110.1, 110.1, 90, 90, 99, 99, 99)
    trader, fills = trade(prices, [1, 0] * 4, cash=1000, fee_bps=10, slippage_bps=0)
    assert [fill.profit > 0 for fill in fills[1::2]] == [True, False, False, True]
    assert (trader.balance()["trades"], trader.balance()["win_rate"]) == (4, 0.5)
    assert trade(series(100, 100, 100), [1, 0], **FREE)[0].balance()["win_rate"] == 0
    assert trade(series(100, 100, 101), [1, 0], **FREE)[0].balance()["win_rate"] == 1


def test_a_shorts_stop_is_above_its_entry():
    prices = series(100, 100, 90, 104, 105, 107, 100)
    _, (_, stop) = trade(prices, [-1] * 7, stop_loss=5, allow_short=True, **FREE)
    assert (stop.reason, stop.side, stop.signal_index, stop.price) == ("stop-loss", "buy", 4, 107)


def test_a_short_ties_up_its_own_value():
    ticks = [Tick(symbol, 10.0, at) for at, symbol in enumerate("ABAB")]
    fills = trade(ticks, [-1, 1], size=0.7, allow_short=True, **FREE)[1]
    assert [round(fill.position) for fill in fills] == [-70, 30]


def test_buy_and_hold_pays_the_spread_the_slippage_and_the_fee():
    ticks = [Tick("A", mid, bid=mid - 1, ask=mid + 1) for mid in (99.0, 150.0)]
    report = trade(ticks, [], fee_bps=200, slippage_bps=100)[0].report()
    assert report["buy_and_hold"]["return"] == pytest.approx(150 / (100 * 1.01 * 1.02) - 1)


def test_a_stop_follows_the_average_entry():
    _, (first, second, stop) = trade(series(100, 100, 200, 127, 126, 126), [0.5] + [1] * 5, stop_loss=5, **FREE)
    entry = (first.quantity * 100 + second.quantity * 200) / second.position
    assert 126 < 0.95 * entry < 127 and stop.signal_index == 4


def test_the_outline_is_the_curve_at_even_steps():
    prices = walk(9000)
    outline = trade(series(*prices), [1], **FREE)[0].performance.curve.outline
    assert [tick for tick, *_ in outline] == list(range(0, 9000, 8))
    assert [equity for _, equity, _ in outline[1:]] == pytest.approx(1000 * prices[8::8] / prices[1])


def test_a_strategy_may_ask_for_any_k():
    seen = []

    class Asking:
        def decide(self, market):
            seen.extend([market.segmentation(3).k, market.segmentation().k] if market.index == 49 else [])

    events_of(Pipeline(Settings(), SymbolTrader(Asking, TradingSettings())), series(*range(1, 51)))
    assert seen == [3, 1]


@pytest.mark.parametrize(
    ("is_quiet", "version", "events"), [(True, 3, ["unfilled"]), (False, 3, ["unfilled"]), (True, 2, ["fill"])]
)
def test_no_order_opens_a_position_after_a_stale_spell_but_in_an_old_journal(is_quiet, version, events):
    class Long:
        def decide(self, market):
            return 1

    pipeline = Pipeline(Settings(every="1s"), SymbolTrader(Long, TradingSettings(), desk_kind=DESKS[version]))
    pipeline.offer(Ticks.live(Batch.of([Tick("A", 10.0, 0)])))
    pipeline.offer(
        CloseBars(["A"], np.array([SECOND])) if is_quiet else Ticks.live(Batch.of([Tick("A", 10.0, SECOND)])),
        EndOfTime(),
    )
    pipeline.stale.add("A")
    assert [event.event for event in events_of(pipeline, [Tick("A", 10.0, SECOND + 1)])] == events


def test_a_strategy_that_acts_only_on_events_is_asked_only_there_and_its_subclass_everywhere():
    asked = []

    class Lazy:
        only_on_events = True

        def decide(self, market):
            asked.append(bool(market.events))

    class Eager(Lazy):
        def decide(self, market):
            super().decide(market)

    ticks = [Tick("A", price) for price in waves(400)]
    events_of(Pipeline(Settings(), SymbolTrader(Lazy, TradingSettings())), ticks)
    assert asked and all(asked)
    events_of(Pipeline(Settings(), SymbolTrader(Eager, TradingSettings())), ticks)
    assert len(asked) == 400 + asked.count(True) // 2


def test_a_syntax_error_in_a_strategy_is_named_with_its_file_and_line(tmp_path):
    (file := tmp_path / "bot.py").write_text("x = 1\nclass Bot(:\n")
    assert f"SyntaxError in {file}, line 2," in cli("backtest", "sample:wti", "--strategy", file).err


@pytest.mark.filterwarnings("ignore:.*missing value")
@pytest.mark.parametrize(("missed", "ended"), [(5, []), (6, ["B"])])
def test_a_symbol_has_ended_once_it_has_missed_over_five_steps(missed, ended):
    prices = {"A": [10.0] * 30, "B": [10.0] * (30 - missed) + [np.nan] * missed}
    assert list(backtest(prices, lambda market: 1.0).report.get("ended", ())) == ended
