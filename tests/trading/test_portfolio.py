"""Ticks of one time, `Target`, `market.bars` and `rebalance`."""

import asyncio
import json
import random
import signal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_omslr import Target, TrendDetector, UsageError, backtest, features
from stream_omslr.trading.strategy import StrategyError

from ..helpers import EPOCH, KILL, ROOT, cli, eventually, extra, feed, messages, running, sending, watch, write_messages
from ..state.folders import piped, query
from .test_bars import FREE, bars

pytestmark = pytest.mark.filterwarnings("ignore:.*(missing value|reached --stop)")


def market_of(seed, days=60, holes=0.1):
    dice, index, frames = np.random.default_rng(seed), pd.bdate_range("2024", periods=days), {}
    for at, symbol in enumerate("ABCDE"):
        first, close = 50 * np.exp(dice.normal(0, 0.02, 2 * days).cumsum()).reshape(-1, 2).T
        prices = {"Open": first, "High": np.fmax(first, close) * 1.01, "Low": np.fmin(first, close) * 0.99}
        is_listed = (dice.random(days) >= holes) & (np.arange(days) >= 40 * holes * at)
        frames[symbol] = pd.DataFrame(prices | {"Close": close}, index)[is_listed]
    return frames


def whim(market):
    """It reads the equity too, which the other symbols move."""
    dice = random.Random(f"{market.symbol}{market.index // 3}{market.equity > 10_000}")
    share, near = dice.choice([0, 0.3, 0.7, 1, -0.5]), [dice.choice([None, 0.01, 0.03]) for _ in range(3)]
    levels = [
        gap and market.price * (1 + side * np.sign(share) * gap) for gap, side in zip(near, (-1, -1, 1), strict=True)
    ]
    return dice.choice([share, None, Target(share, *levels)])


def whims(markets):
    if max(market.index for market in markets.values()) % 4 == 0:
        return {symbol: whim(market) or 0 for symbol, market in markets.items() if market.index % 3}


ACCOUNTS = st.fixed_dictionaries(
    {
        "strategy": st.sampled_from([whim, whims]),
        "fill": st.sampled_from(["close", "open"]),
        "allow_short": st.booleans(),
        "size": st.sampled_from([None, 1.0]),
        "stop_loss": st.sampled_from([None, 2]),
        "every": st.sampled_from([None, None, "2d"]),
    }
)


@pytest.mark.slow
@settings(max_examples=60)
@given(st.integers(0, 999), st.permutations("ABCDE"), st.integers(20, 59), ACCOUNTS)
def test_shuffling_changes_nothing_a_prefix_gives_a_prefix_and_cash_is_spent_once(seed, order, days, account):
    frames = market_of(seed)
    frame = pd.concat(frames, axis=1, sort=True)
    whole, shuffled = (backtest(each, **account) for each in (frame, frame[list(order)]))
    assert whole.fills.equals(shuffled.fills) and whole.equity.equals(shuffled.equity)
    assert whole.report == shuffled.report and len(whole.fills) > 5
    cut = backtest(frame[:days], **account).fills
    assert cut.id.tolist() == whole.fills.id[: len(cut)].tolist() and cut.quantity.equals(
        whole.fills.quantity[: len(cut)]
    )
    assert (whole.fills.time[len(cut) :] >= frame.index[days]).all()
    cash = Fraction(10_000)
    for fill in whole.fills.itertuples():
        value = Fraction(str(fill.quantity)) * Fraction(str(fill.price))
        cash += (value if fill.side == "sell" else -value) - Fraction(str(fill.fee))
        assert cash >= 0 or account["allow_short"]


def test_several_ticks_of_one_time_may_come_in_any_order_of_symbols(tmp_path):
    rows = [row | {"time": EPOCH + (row["id"] - 1) // 3} for row in messages(600, "ABC")]
    by_symbol = sorted(rows, key=lambda row: (row["time"], -ord(row["symbol"])))
    (tmp_path / "s.py").write_text("class S:\n def decide(self, m): return (m.index + ord(m.symbol)) // 7 % 2")
    one, other = (
        cli(
            "backtest",
            write_messages(tmp_path / "in.jsonl", each),
            "--strategy",
            tmp_path / "s.py",
            "--size",
            0.6,
            "--json",
        )
        for each in (rows, by_symbol)
    )
    assert one.of("fill", "report") == other.of("fill", "report") and one.of("unfilled")


@pytest.mark.parametrize(
    ("target", "third", "fills"),
    [
        (Target(1, stop=95), (99, 100, 90, 99), [(1, 100), (2, 95)]),
        (Target(1, stop=95), (92, 100, 90, 99), [(1, 100), (2, 92)]),
        (Target(1, stop=95, take_profit=110), (100, 120, 90, 115), [(1, 100), (2, 95)]),
        (Target(-1, stop=105, take_profit=90), (100, 101, 80, 99), [(1, 100), (2, 90)]),
        (Target(1, limit=97), (99, 100, 96, 99), [(2, 97)]),
        (Target(1, limit=97), (94, 100, 90, 99), [(2, 94)]),
        (Target(1, limit=97), (99, 100, 98, 99), []),
        (Target(-1, limit=104), (100, 105, 99, 99), [(2, 104)]),
        (Target(1, limit=97, stop=95), (99, 100, 90, 99), [(2, 97), (2, 95)]),
        (Target(1, limit=97, take_profit=110), (99, 120, 96, 99), [(2, 97)]),
    ],
)
@pytest.mark.parametrize("fill", ["open", "close"])
def test_levels_go_by_the_bars_range_and_a_stop_does_not_enter_again(target, third, fills, fill):
    frame = bars((100,) * 4, (100, 101, 99, 100), third, (100,) * 4, (100,) * 4)
    result = backtest(frame, lambda _: target, fill=fill, allow_short=True, **FREE)
    assert list(zip(result.fills["index"], result.fills.price, strict=True)) == fills
    assert result.equity.iloc[-1] == pytest.approx(result.report["equity"])


def test_on_ticks_a_trailing_stop_triggers_on_the_tick_and_a_limit_is_never_passed():
    prices = [100, 100, 110, 120, 116, 113, 130]
    fills = backtest(prices, lambda m: Target(0.5, stop=0.95 * m.bars(99).high.max()), **FREE).fills
    assert fills[["index", "price", "reason"]].values.tolist() == [[1, 100, "signal"], [5, 113, "stop-loss"]]
    assert fills.quantity[0] == pytest.approx(50)
    quotes = pd.DataFrame({"bid": [99.0, 94, 92, 90], "ask": [101.0, 96, 94, 92]})
    assert backtest(quotes, lambda m: Target(1, limit=95), slippage_bps=500).fills.price.tolist() == [94]
    moving = backtest([100, 99, 98, 97, 97], lambda m: Target(1, limit=95 + m.index), **FREE)
    assert moving.fills["index"].tolist() == [3]


@pytest.mark.parametrize(
    ("strategy", "cause"),
    [
        (lambda m: Target(2), "share must be"),
        (lambda m: Target(1, stop=float("nan")), "stop must be a price"),
        (lambda m: Target(1, stop=110, take_profit=90), "swap them"),
        (lambda m: m.bars(5, "1h"), "add --every 1h"),
        (lambda m: m.bars(5000), "raise --window"),
        (lambda markets: {"Z": 1}, "for 'Z'"),
        (lambda markets: [1], "must return None, or a dict"),
    ],
)
def test_mistakes_are_named(strategy, cause):
    with pytest.raises(StrategyError, match=cause):
        backtest([1, 2, 3], strategy)


def test_bars_are_the_finished_ones_of_each_timeframe():
    frame, seen = market_of(1, 1200, 0)["A"], {}
    backtest(frame, lambda m: seen.update({m.index: (m.bars(30), m.bars(3, "1w"))}), every=["tick", "1w"])
    weeks = frame.resample("W").agg({"Open": "first", "High": "max", "Low": "min", "Close": "last"})
    for index in 2, 9, 10, 1199:
        days, weekly = seen[index]
        for name in weeks:
            assert days[name.lower()].tolist() == frame[name][: index + 1][-30:].tolist()
            assert weekly[name.lower()].tolist() == weeks[name][: index // 5][-3:].tolist()


@pytest.mark.parametrize("fill", ["close", "open"])
def test_a_rotation_has_the_equity_of_a_few_lines_of_pandas(fill):
    frame = pd.concat(market_of(3, 500, 0), axis=1)
    closes, trades = (frame.xs(name, axis=1, level=1) for name in ("Close", fill.title()))

    def rotation(markets):
        if (index := markets["A"].index) >= 20 and index % 21 == 0:
            gains = {symbol: market.price / market.bars(21).close[0] for symbol, market in markets.items()}
            return dict.fromkeys(sorted(gains, key=gains.get)[-2:], 0.5)

    weights = (closes.pct_change(20).rank(axis=1, ascending=False) <= 2)[21::21] / 2
    held, cash, equity = closes.iloc[0] * 0, 10_000, []
    for before, day in zip([None, *frame.index], frame.index, strict=False):
        if before in weights.index:
            held, cash = (cash + held @ trades.loc[day]) * weights.loc[before] / trades.loc[day], 0
        equity.append(cash + held @ closes.loc[day])
    result = backtest(frame, rotation, fill=fill, **FREE)
    assert result.equity.tolist() == pytest.approx(equity, rel=1e-8) and result.unfilled.empty


def test_a_portfolio_sees_each_time_once_with_the_detectors_as_they_then_stood():
    closes = pd.concat(market_of(5, 400), axis=1, sort=True).xs("Close", axis=1, level=1)
    known, times, kept = features(closes, 20, span=20), [], {}

    def looking(markets):
        times.append(day := pd.Timestamp(max(market.time for market in markets.values())))
        assert list(markets) == [symbol for symbol in closes if closes[symbol][:day].count()]
        for symbol, market in markets.items():
            kept.setdefault(symbol, market.timeframes["tick"])
            assert market.price == closes[symbol][:day].dropna().iloc[-1]
            if len(times) % 37 == 0:
                assert kept[symbol].line.slope == known["line_slope"][symbol][day]
                assert market.segmentation(1).segments[0].stop == market.index + 1
            if symbol == "A" and len(times) > 200:
                heard.extend(event.id for event in market.events)

    heard, first = [], closes.dropna(how="all").index[200]
    backtest(closes, looking, false_alarms=20, span=20)
    events = TrendDetector(20, span=20, symbol="A").extend(closes.A.dropna())
    assert times == closes.dropna(how="all").index.tolist()
    assert heard == [event.id for event in events if event.time >= first] != []


BOTS = {
    "stops": """
from stream_omslr import Target
class S:
    def decide(self, m):
        low = m.bars(20).low.min() - 0.3
        return Target(0.5, limit=m.price - 0.2, stop=low, take_profit=low + 5) if m.index % 40 > 3 else Target(0)
""",
    "rotation": """
class S:
    calls = 0
    def rebalance(self, markets):
        self.calls += 1
        if self.calls % 9 == 0:
            best = min(markets.values(), key=lambda m: m.price - m.bars(5).close.mean())
            best.alert(best.symbol)
            return {best.symbol: 1}
""",
}


@pytest.mark.slow
@pytest.mark.parametrize("every", ["tick", "3s"])
@pytest.mark.parametrize("kind", BOTS)
async def test_a_live_run_through_kills_gives_the_fills_of_its_journal_and_of_the_file(tmp_path, kind, every):
    (bot := tmp_path / "s.py").write_text(BOTS[kind])
    rows, state = (
        [row for row in messages(700, "CAB") if row["symbol"] != "B" or row["id"] % 100 > 30],
        tmp_path / "state",
    )
    options, printed, stored = ["--strategy", bot, "--every", every], [], 0
    for count, ending in (500, KILL), (1000, signal.SIGTERM), (1500, KILL), (len(rows), None):
        sent = [row for row in rows if row["id"] <= rows[count - 1]["id"]]
        more = [] if ending else ["--max-ticks", len(rows) - stored]
        async with (
            feed(sending(*sent)) as url,
            running("watch", url, "--paper", *options, *more, "--state", state, "--json") as run,
        ):
            await run.until("connected")
            stored = len(sent)
            await eventually(lambda n=stored: query(state, "SELECT count(id) FROM ticks") == [(n,)], lambda: run.err)
            printed += (await run.ended(ending)).of("fill", "note")
    printed = list({record["id"]: record for record in printed}.values())
    for source in [state], [write_messages(tmp_path / "all.jsonl", rows), *options]:
        assert cli("backtest", *source, "--json").of("fill", "note") == printed
    assert len(printed) > 10 and cli("replay", state).code == 0
    assert (
        cli("info", state, "--json").records[0]["account"]["equity"]
        == cli("backtest", state, "--json").summary["equity"]
    )


async def test_a_tick_that_comes_after_its_time_was_complete_is_traded_alone_by_the_journal_too(tmp_path):
    (bot := tmp_path / "s.py").write_text("class S:\n def decide(self, m): return 1")
    rows, options = messages(3, "AB"), ["--paper", "--strategy", bot, "--size", 1, "--state", tmp_path / "s"]

    async def straggling(client):
        await client.send(json.dumps(rows[:3]))
        await eventually(lambda: query(tmp_path / "s", "SELECT count(*) FROM ticks") == [(3,)])
        await sending(rows[3:])(client)

    async with feed(straggling) as url:
        live = await watch(url, *options, "--max-ticks", 6)
    assert [fill["symbol"] for fill in live.of("fill")] == ["A"]
    assert cli("backtest", tmp_path / "s", "--json").of("fill") == live.of("fill")


async def test_neither_a_repeat_nor_a_reconnect_splits_a_time(tmp_path):
    (bot := tmp_path / "s.py").write_text("class S:\n def decide(self, m): return 1")
    rows, options = messages(3, "AB"), ["--paper", "--strategy", bot, "--size", 1, "--max-ticks", 60]
    first = sending(rows[:3], rows[1:3], close=True, pause=0.05)
    second, delays = sending(rows[:1], messages(30, "AB")[1:], pause=0.05), [1.5, 0]
    async with feed(first, second, process_request=lambda *_: asyncio.sleep(delays.pop())) as url:
        live = await watch(url, *options)
    assert [(fill["symbol"], fill["index"]) for fill in live.of("fill")] == [("A", 1), ("B", 1)]


async def test_a_time_with_more_ticks_than_a_broker_sends_ahead_is_whole_and_outlives_a_kill(tmp_path, broker):
    import aiomqtt

    (bot := tmp_path / "s.py").write_text("class S:\n def decide(self, m): return 1")
    rows, state = messages(3, [f"S{n}" for n in range(60)]), tmp_path / "s"
    options = f"{broker.start().url}/t", "--paper", "--strategy", bot, "--size", 1, "--state", state, "--json"
    for part, ending in (rows[:100], KILL), (rows[100:], None):
        async with (
            running("watch", *options, "--max-ticks", 120) as run,
            aiomqtt.Client("127.0.0.1", broker.port) as client,
        ):
            await run.until("connected")
            await asyncio.gather(*(client.publish("t", json.dumps(row), qos=1) for row in part))
            await eventually(lambda: query(state, "SELECT count(*) >= 100 FROM receipts") == [(1,)])
            result = await run.ended(ending)
    assert [fill["quantity"] * fill["price"] for fill in result.of("fill")] == pytest.approx([1e4 / 60] * 60, rel=0.01)


async def test_a_strategy_that_begins_to_use_bars_has_those_from_before(tmp_path):
    (bot := tmp_path / "s.py").write_text(
        "class S:\n def decide(self, m): m.alert(str(m.bars(50, '4s').high.tolist()))"
    )
    rows, options = messages(300), ["--every", "2s", "--every", "4s", "--paper"]
    await piped(tmp_path, rows[:250], *options, "--state", tmp_path / "s")
    later = await piped(tmp_path, rows, *options, "--strategy", bot, "--state", tmp_path / "s")
    assert later.of("note") == (await piped(tmp_path, rows, *options, "--strategy", bot)).of("note")[-25:]


def test_a_folder_is_one_account_whatever_its_files_are_called(tmp_path):
    frames, bot = market_of(2, 400), ROOT / "examples/rotation_bot.py"
    for symbol, frame in frames.items():
        frame.rename_axis("Date").to_csv(tmp_path / f"{symbol}.csv")
    options, files = ["--strategy", bot, "--span", 20, "--json"], sorted(tmp_path.iterdir())
    merged = [cli("backtest", *names, "--one-account", *options) for names in ([tmp_path], files[::-1])]
    expected = backtest(pd.concat(frames, axis=1, sort=True), str(bot), span=20).report
    assert merged[0].of("fill", "report") == merged[1].of("fill", "report")
    assert merged[0].summary["equity"] == pytest.approx(expected["equity"]) and expected["trades"] > 5
    assert backtest(tmp_path, str(bot), span=20, one_account=True).report["equity"] == merged[0].summary["equity"]
    assert cli("backtest", tmp_path, *options).summary["starting_cash"] == 50_000
    (tmp_path / "old").mkdir()
    (tmp_path / "old/A.csv").write_text((tmp_path / "A.csv").read_text())
    with pytest.raises(UsageError, match="both have A"):
        backtest(tmp_path, one_account=True)


@pytest.mark.parametrize(
    ("file", "options", "figures", "words"),
    [
        (
            "rotation_buy_before_sell",
            ["--size", 1, "--param", 'at={"BRVO":{"0":1,"3":0},"ALFA":{"3":1}}'],
            {"return": 0.2},
            "",
        ),
        ("dividend_with_adj_close", [], {"return": -0.06}, '--column "Adj Close"'),
        ("dividend_with_adj_close", ["--column", "Adj Close"], {"return": 0}, ""),
        ("dividend_column", [], {"return": -0.06}, "pass --dividends"),
        ("dividend_column", ["--dividends"], {"return": 0}, ""),
        ("delisted", ["--param", 'at={"0":1,"5":0}'], {}, "BRVO ended"),
        ("short_below_zero", ["--allow-short", "--param", 'at={"0":-1}'], {"return": -1, "sharpe": None}, "Ruin"),
        ("two_sessions", [], {"volatility": 0.173}, ""),
        ("stop_touched_by_low", ["--stop-loss", 5], {"trades": 0}, "--fill open"),
    ],
)
def test_backtests_that_went_wrong(file, options, figures, words):
    options = [extra(f"backtests/{file}.csv"), "--strategy", extra("backtests/plan.py"), *options]
    shown, stored = (cli("backtest", *options, "--fee-bps", 0, "--slippage-bps", 0, *more) for more in ([], ["--json"]))
    assert {name: stored.summary[name] for name in figures} == pytest.approx(figures, abs=1e-3)
    assert words in shown.out + shown.err and (words or "Warning" not in shown.err)


def test_the_mean_share_invested():
    report = backtest([100.0] * 100, lambda m: Target(-0.4 if m.index < 49 else 0), allow_short=True, **FREE).report
    assert (report["exposure"], report["invested"]) == pytest.approx((0.49, 0.49 * 0.4))


def test_a_report_that_was_cut_short_says_so_everywhere(tmp_path):
    (bot := tmp_path / "s.py").write_text("class S:\n def decide(self, m): return 1 + 0 / (m.index - 99)")
    options = "sample:wti", "--strategy", bot, "--html", tmp_path / "r.html", "--csv", tmp_path / "r.csv"
    assert "CUT SHORT" in cli("backtest", *options).out and cli("backtest", *options, "--json").summary["cut_short"]
    assert "CUT SHORT" in (tmp_path / "r.html").read_text()
    assert (tmp_path / "r.csv").read_text().splitlines()[1].rstrip(",") == "sample:wti"
