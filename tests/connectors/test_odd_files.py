"""Books, notes, eras, XML, zeros and rates."""

import numpy as np
import pandas as pd
import pytest
from omslr_connectors.errors import UsageError
from omslr_connectors.files.layout import ReadOptions
from omslr_connectors.files.reader import PriceFile, read_ticks
from omslr_connectors.frames import PriceFrame

from stream_omslr import features, segment

from ..helpers import cli, extra, walk, waves
from .test_misreads import CLOSES, KNOWN, by_symbol, lines
from .test_misreads import opened as opened

DAYS = pd.date_range("2020-01-01", periods=3000)


@pytest.mark.parametrize("form", ["{side}s[{n}].price", "{side}_px_0{n}", "{Side}Price{n}", "{side}{n}"])
def test_the_price_of_a_book_is_the_mid_of_its_first_level(opened, form):
    levels = {
        form.format(side=side, Side=side.title(), n=n): np.add(CLOSES, sign * (1 + n * (2 + sign)))
        for n in (1, 0, 2)
        for side, sign in (("ask", 1), ("bid", -1))
    }
    frame = pd.DataFrame(levels, DAYS[:12].rename("date")).assign(symbol="A")
    assert [tick.price for tick in opened(frame.to_csv)] == PriceFrame(frame).series["A"].prices.tolist() == CLOSES


def test_several_prices_are_never_poured_into_one_symbol(opened):
    with pytest.raises(UsageError, match="--column"):
        opened(lines("date,symbol,a,b", "{d},{s},{c},{o}", scales=(("X", 1), ("Y", 2))), wide=True)
    assert list(by_symbol(opened(lines("date,rate,rate", "{d},{c},{o}"), wide=True))) == ["rate 2", "rate 3"]


@pytest.mark.parametrize("day", ["R6.{d.month}.{d.day}", "令和6年{d.month}月{d.day}日", "H36/{d.month}/{d.day}"])
def test_era_dates_under_a_title(opened, day):
    text = "金利情報,,,(単位 : %)\n" + lines("基準日,1年,5年,10年", day + ",{o},{h},{c}")
    assert by_symbol(opened(text, "cp932", column="10年")) == {"prices": KNOWN}


def test_dates_in_an_unknown_spelling_are_refused(opened):
    with pytest.raises(UsageError, match="no known spelling"):
        opened(lines("when,close", "X6.{d.month}.{d.day},{c}"))


def test_a_column_goes_by_any_note_above_it():
    for name in "X$1=JPY", "SJPY":
        file = PriceFile(extra("misreads_2/notes_between_header_and_data.csv"), ReadOptions(column=name))
        assert next(iter(file)).price == 91.3514


@pytest.mark.parametrize("row", ['<Obs TIME="{d}" VALUE="{c}"/>', "<row><date>{d}</date><close>{c}</close></row>"])
def test_xml(opened, row):
    assert by_symbol(opened(lines('<?xml version="1.0"?><all><title>T</title>', row) + "</all>")) == {"prices": KNOWN}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "DOCTYPE"),
        ('<?xml version="1.0"?><Error><Code>Denied</Code></Error>', "saved error"),
        ('<?xml version="1.0"?><a><b c="1">', "cut short"),
        ('<?xml version="1.0"?>' + "<a>" * 5000 + "</a>" * 5000, "no rows"),
    ],
    ids=["entities", "error", "cut", "deep"],
)
def test_other_xml_is_refused(opened, text, cause):
    with pytest.raises(UsageError, match=cause):
        opened(text)


def zeroed(*rows):
    prices = walk(3000).round(2)
    prices[np.r_[rows]] = 0
    return prices


@pytest.mark.parametrize(
    ("prices", "missing"),
    [
        (zeroed(40, 41, 2999), 3),
        (zeroed(slice(0, 30), slice(900, 2900)), 2030),
        (np.round(8 * np.sin(np.arange(3000) / 30)), 0),  # A temperature.
        (np.random.default_rng(0).integers(0, 4, 3000) / 100, 0),  # A spread.
        (np.r_[np.linspace(50, 0, 2000), np.zeros(1000)], 0),  # A tank that runs dry.
        (np.repeat([1.0, 0.75, 0.25, 0.0, 0.25, 0.5], 500), 0),  # A policy rate.
        (np.r_[walk(2997) / 50, -37.63, 0, 10], 0),
    ],
)
def test_only_zeros_far_from_their_series_are_missing(opened, prices, missing):
    series = pd.Series(prices, DAYS, name="close")
    assert len(list(file := opened(series.to_csv))) == 3000 - missing
    assert ("--keep-zeros" in file.describe_read()) == bool(missing)
    assert PriceFrame(series).skipped.total() == missing and len(list(opened(series.to_csv, keep_zeros=True))) == 3000
    assert segment(series.to_frame(), 1).segments[0].stop == 3000


def test_missing_zeros_raise_no_alert_and_sell_nothing():
    path, plan = extra("backtests/zero_prices.csv"), extra("backtests/plan.py")
    result = cli("backtest", path, "--strategy", plan, "--stop-loss", 10, "--json")
    assert ([fill["side"] for fill in result.of("fill")], result.summary["rejected"]) == (["buy"], 4)
    with pytest.warns(UserWarning, match="4 of them written as 0"):
        assert features(pd.read_csv(path, index_col=0))["trend"].min() == 0


@pytest.mark.parametrize(
    ("name", "level", "is_steady", "is_split"),
    [("close", 100, False, True), ("yield", 8, False, False), ("USDARS", 100, False, False), ("close", 8, True, False)],
)
def test_rates_do_not_split(opened, name, level, is_steady, is_split):
    prices = level * (1 if is_steady else walk(100) / 1000) * np.repeat([1, 0.5], 50)
    list(file := opened(pd.Series(prices, DAYS[:100], name=name).to_csv))
    assert any("split" in doubt for doubt in file.doubts()) == is_split


def test_a_symbol_with_a_joined_emoji(opened):
    name = "\N{WOMAN}\N{ZERO WIDTH JOINER}\N{ROCKET}"
    found = by_symbol(opened(lines("date,symbol,close", "{d},{s},{c}", scales=((name, 1), ("B", 2)))))
    assert found[name] == KNOWN


@pytest.mark.parametrize(
    "header",
    ["AAPL,OPEN,LOW,MSFT", "gold,silver", "AAPL,PX,LOW,MSFT", "Gold,Silver,Crude Oil", "AAPL,LOW", "gold,SPY,low"],
)
def test_symbols_side_by_side_are_the_same_in_a_file_and_in_a_frame(tmp_path, header):
    symbols = header.split(",")
    prices = {symbol: waves(60, seed) * (1 + seed) for seed, symbol in enumerate(symbols)}
    frame = pd.DataFrame(prices, pd.date_range("2024", periods=60, name="date"))
    frame.to_csv(tmp_path / "wide.csv")
    assert list(dict.fromkeys(tick.symbol for tick in read_ticks(tmp_path / "wide.csv"))) == symbols
    assert list(PriceFrame(frame).series) == symbols


@pytest.mark.parametrize(
    ("header", "hour", "is_doubted"),
    [
        ('"Date Time, GMT-05:00"', 13, False),
        ("time (Asia/Tokyo)", 23, False),
        ("Time (ET)", 8, True),
        ("time", 8, False),
    ],
)
def test_a_zone_in_the_header_of_the_times_is_taken_or_named(opened, header, hour, is_doubted):
    file = opened(f"{header},price\n2023-03-14 08:30,1.5\n2023-03-14 09:30,1.6\n")
    assert pd.Timestamp(next(iter(file)).time).hour == hour
    assert any("--timezone" in doubt for doubt in file.doubts()) == is_doubted


def test_months_with_no_leading_zero(opened):
    assert [time[:7] for time, _ in by_symbol(opened("month;index\n2019-9;1.5\n2019-10;1.6\n"))["prices"]] == [
        "2019-09",
        "2019-10",
    ]


def test_daily_bars_with_no_header_and_a_time_of_0(opened):
    (first, *_) = opened("".join(f"2023-02-{day},0,239.9,242.3,239.4,241.{day},59301{day}\n" for day in (16, 17, 13)))
    assert (first.price, first.high, first.volume) == (241.13, 242.3, 5930113)


def test_the_volume_is_what_was_traded_and_not_what_was_delivered(opened):
    (tick,) = opened("Date,Close Price,Deliverable Quantity,No.of Shares\n2023-03-10,225.5,29,64\n")
    assert tick.volume == 64


@pytest.mark.parametrize("header", ["date,symbol,price", "date,what,price"])
def test_symbols_that_end_in_digits(opened, header):
    rows = [
        f"2023-01-0{day},{name},{day + 90 * at}.5" for day in (2, 3, 4) for at, name in enumerate(("SPX500", "GER40"))
    ]
    assert list(by_symbol(opened("\n".join([header, *rows])))) == ["SPX500", "GER40"]


def test_series_are_named_by_a_tag_before_a_number(opened):
    rows = [
        f"{at},2024-04-0{day},{19 + 5 * at}.{day},{name}"
        for at, name in enumerate(("attic", "porch"))
        for day in range(1, 8)
    ]
    assert list(by_symbol(opened("\n".join(["table,_time,_value,place", *rows])))) == ["attic", "porch"]


@pytest.mark.parametrize("wide", [True, False])
def test_the_ticker_coin_is_no_column_of_symbols(opened, wide):
    table = pd.DataFrame({"SHARE": [20.5, 21, 20, 20.5], "COIN": [400, 400, 440, 440]}, DAYS[:4])
    assert list(by_symbol(opened(table.to_csv, wide=wide))) == ["SHARE", "COIN"]
    assert list(PriceFrame(table, ReadOptions(wide=wide)).series) == ["SHARE", "COIN"]
