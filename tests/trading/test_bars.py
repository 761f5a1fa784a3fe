import pandas as pd
import pytest

from stream_omslr import Target, UsageError, backtest

from ..helpers import EPOCH, cli, feed, sending, watch, write_messages

FREE = {"fee_bps": 0, "slippage_bps": 0}
PRINTING = """import sys
class Bot:
    def decide(self, m):
        print("bar", m.open, m.high, m.low, m.close, m.volume, file=sys.stderr)
"""


def bars(*rows):
    return pd.DataFrame(rows, pd.date_range("2024", periods=len(rows)), ["Open", "High", "Low", "Close"], float)


def printed(result):
    return [line.removeprefix("bar ") for line in result.err.splitlines() if line.startswith("bar ")]


@pytest.mark.parametrize(
    ("target", "third", "reason", "price"),
    [
        (1, (99, 100, 90, 99), "stop-loss", 95),
        (1, (92, 100, 90, 99), "stop-loss", 92),
        (1, (101, 120, 100, 101), "take-profit", 110),
        (1, (115, 120, 100, 101), "take-profit", 115),
        (1, (100, 120, 90, 115), "stop-loss", 95),
        (-1, (100, 106, 80, 85), "stop-loss", 105),
        (-1, (108, 109, 100, 101), "stop-loss", 108),
        (-1, (100, 101, 80, 99), "take-profit", 90),
    ],
)
def test_exits_inside_a_bar(target, third, reason, price):
    frame = bars((50, 50, 50, 50), (100, 102, 98, 101), third, (100, 100, 100, 100))
    result = backtest(frame, lambda _: target, fill="open", stop_loss=5, take_profit=10, allow_short=True, **FREE)
    assert result.fills[["index", "reason"]].values.tolist() == [[1, "signal"], [2, reason]]
    assert result.fills.price.tolist() == pytest.approx([100, price])
    assert result.equity.tolist() == pytest.approx([1e4, 1e4 + target * 100, *[1e4 + target * 100 * (price - 100)] * 2])


def test_the_default_fills_at_the_next_close_and_opens_must_be_there():
    frame = bars((50, 50, 50, 50), (100, 102, 80, 101), (100, 100, 100, 100))
    assert backtest(frame, lambda _: 1, stop_loss=5, **FREE).fills.price.tolist() == [101]
    with pytest.raises(UsageError, match="no opening prices"):
        backtest(frame.Close, fill="open")


def test_an_order_at_the_open_is_not_sized_by_another_symbols_close():
    def quantity(close):
        first = bars(*[(10, 10, 10, 10)] * 2, (10, close, 10, close))
        both = pd.concat({"A": first, "B": bars(*[(10, 10, 10, 10)] * 3)}, axis=1)
        return backtest(both, lambda m: m.index >= (m.symbol == "B"), fill="open", **FREE).fills.quantity.iloc[-1]

    assert quantity(10) == quantity(30) == pytest.approx(500)


def test_a_strategy_sees_its_entry_and_the_equity():
    seen = []
    backtest(
        [10, 20, 30], lambda m: seen.append((m.entry_price, m.equity, m.high, m.volume)) or 1, lot=1, size=0.5, **FREE
    )
    assert seen == [(None, 1e4, 10, None), (20, 1e4, 20, None), (20, 1e4 + 249 * 10, 30, None)]


@pytest.mark.parametrize(
    "text",
    [
        "Date,Open,High,Low,Close,Volume\n2024-01-02,10,12,9,11,500\n2024-01-03,11,14,10,13,700\n",
        "Datum;Eröffnung;Hoch;Tief;Schluss;Volumen\n03.01.2024;11,0;14;10;13,0;700\n02.01.2024;10;12;9;11,0;500\n",
        "1704153600000,10,12,9,11,500\n1704240000000,11,14,10,13,700\n",
    ],
)
def test_a_files_bars_reach_the_strategy(tmp_path, text):
    (tmp_path / "bars.csv").write_text(text)
    (tmp_path / "printing.py").write_text(PRINTING)
    result = cli("backtest", tmp_path / "bars.csv", "--strategy", tmp_path / "printing.py")
    assert printed(result) == ["10.0 12.0 9.0 11.0 500.0", "11.0 14.0 10.0 13.0 700.0"]


async def test_bars_built_live_survive_a_restart_and_come_back_from_the_journal(tmp_path):
    (tmp_path / "printing.py").write_text(PRINTING)
    prices = [5, 7, 4, 6, 8, 9, 3, 4, 1]
    rows = [{"symbol": "A", "price": p, "time": EPOCH + at, "id": at, "volume": at} for at, p in enumerate(prices)]
    options, seen = ("--strategy", tmp_path / "printing.py", "--every", "4s"), []
    for count in 6, 3:
        async with feed(sending(*rows)) as url:
            seen += printed(await watch(url, "--paper", *options, "--state", tmp_path / "s", "--max-ticks", count))
    assert seen == ["5.0 7.0 4.0 6.0 6.0", "8.0 9.0 3.0 4.0 22.0"]
    assert printed(cli("backtest", tmp_path / "s")) == seen
    assert printed(cli("backtest", write_messages(tmp_path / "in.jsonl", rows), *options)) == seen


def test_a_stop_leaves_a_waiting_order_for_the_other_side():
    rows = [(100, 100, 100, 100)] * 2 + [(99, 99, 90, 92), (92, 125, 92, 121), (121, 121, 121, 121)]
    wishes = {0: 1.0, 1: Target(-1.0, limit=120)}
    result = backtest(bars(*rows), lambda m: wishes.get(m.index), fill="open", stop_loss=5, allow_short=True, **FREE)
    fills = result.fills[["side", "price", "reason"]].values.tolist()
    assert fills == [["buy", 100, "signal"], ["sell", 95, "stop-loss"], ["sell", 120, "signal"]]
