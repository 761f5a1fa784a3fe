"""Layouts that invite a wrong reading."""

import json
import random
from collections import defaultdict
from datetime import date, timedelta
from unittest.mock import ANY

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from omslr_connectors.errors import UsageError
from omslr_connectors.files.layout import ReadOptions
from omslr_connectors.files.reader import PriceFile
from omslr_connectors.times import format_time

from ..helpers import cli, extra


def by_symbol(file):
    found = defaultdict(list)
    for tick in file:
        found[tick.symbol].append((format_time(tick.time), tick.price))
    return found


@pytest.mark.parametrize("folder", ["misreads", "misreads_2", "misreads_3"])
def test_known_misreads(subtests, folder):
    for name, facts in json.loads(extra(f"{folder}/expected.json").read_text()).items():
        with subtests.test(name):
            if facts.get("or_refuses_naming") == "fixed":
                with pytest.raises(UsageError, match="fixed widths"):
                    PriceFile(extra(folder) / name)
                continue
            file = PriceFile(extra(folder) / name, ReadOptions(**facts.get("options", {})), bars=True)
            found, wanted = by_symbol(file), facts.get("symbols", {name.rpartition(".")[0]: facts})
            found = {symbol.removesuffix(" M"): own for symbol, own in found.items() if not symbol.endswith(" Q")}
            assert found.keys() == wanted.keys()
            for symbol, own in wanted.items():
                ends = [(own[end]["time"], pytest.approx(own[end]["price"], rel=1e-12)) for end in ("first", "last")]
                assert (len(found[symbol]), [found[symbol][0], found[symbol][-1]]) == (own["valid_rows"], ends)
                assert not file.has_times or len({time for time, _ in found[symbol]}) == own["valid_rows"]
            assert next(iter(file)).volume == facts.get("first_volume", ANY)
            assert [facts["warns_naming"] in doubt for doubt in file.doubts()] == [True] * ("warns_naming" in facts)


@pytest.fixture
def opened(tmp_path):
    def opened(content, encoding="utf-8", **options):
        path = tmp_path / "prices.csv"
        content(path) if callable(content) else path.write_bytes(
            content if isinstance(content, bytes) else content.encode(encoding)
        )
        return PriceFile(path, ReadOptions(**options), bars=True)

    return opened


DAYS = [day for day in (date(2024, 1, 15) + timedelta(days) for days in range(16)) if day.weekday() < 5]
CLOSES = [1210.5, 1215.25, 1208.75, 1211.5, 1219.25, 1224.5, 1222.75, 1230.25, 1228.5, 1235.75, 1233.25, 1240.5]
KNOWN = [(f"{day}T00:00:00Z", close) for day, close in zip(DAYS, CLOSES, strict=True)]


def lines(header, row, step=1, scales=(("", 1),)):
    """A row may name the day `d`, its epoch `t`, its number `n`, the bar `o h l c` and the symbol `s`."""
    rows = [
        row.format(
            d=d,
            t=(d - date(1970, 1, 1)).days * 86400,
            x=(d - date(1899, 12, 30)).days,
            n=n,
            s=s,
            c=c * scale,
            o=c * scale - 1,
            h=c * scale + 2,
            l=c * scale - 3,
            v=(n * 7919 % 13 + 1) ** 3,
            r=(-1) ** n * (n % 3 + 1) / 7,
        )
        for s, scale in scales
        for n, (d, c) in list(enumerate(zip(DAYS, CLOSES, strict=True), 1))[::step]
    ]
    return "\n".join([header, *rows])


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("DATE,CLOSE", "{d:%y%m%d},{c}"),
        ("DATE,CLOSE", "{d:%d%m%y},{c}"),
        ("stamp,close", "{d:%Y%m%d}.0,{c}"),
        ("when,close", "{d:%Y%m%d}00,{c}"),
        ("Time,Close", "{x},{c}"),
        ("Year,Month,Day,Close", "{d.year},{d.month},{d.day},{c}"),
        ("일자,시가,종가", "{d.year}년 {d.month}월 {d.day}일,{o},{c}"),
        ("Date,Growth,Gold", "{d},{r},{c}"),
        ("time,serial,vwap,volume", "{d},{n},{c},{v}"),
        ("date,close,volume,", "r{n},{d},{c},{v}"),
        ("Date,Note,Close", '{d},"one,\ntwo ""2""\nthree",{c}'),
        ("Date,Price", "{d},{c}p"),
        ("Security,ABC LN Equity\nPeriod,D\n\nDate,PX_LAST,PX_VOLUME", "{d},{c},{v}"),
        # Polygon, Databento, Sierra Chart, CoinMarketCap, Tushare, TWSE, Barchart, TradeStation, Finam and IBKR:
        ("ticker,volume,open,close,high,low,window_start,transactions", "A,{v},{o},{c},{h},{l},{t}000000000,{v}"),
        (
            "ts_event,rtype,publisher_id,instrument_id,open,high,low,close,volume,symbol",
            "{d}T00:00:00.000000000Z,35,1,420,{o},{h},{l},{c},{v},A",
        ),
        (
            "Date, Time, Open, High, Low, Last, Volume, # of Trades, OHLC Avg, Bid Volume",
            "{d.year}/{d.month}/{d.day}, 00:00:00.000, {o}, {h}, {l}, {c}, {v}, {v}, {o}, 1",
        ),
        (
            "timeOpen;timeClose;timeHigh;name;open;high;low;close;volume;marketCap;timestamp",
            '"{d}T00:00:00.000Z";"{d}T23:59:59.999Z";"{d}T03:00:00.000Z";"2781";{o};{h};{l};{c};{v};{v};"{d}T23:59:59.999Z"',
        ),
        (
            "ts_code,trade_date,open,high,low,close,pre_close,change,pct_chg,vol",
            "000001.SZ,{d:%Y%m%d},{o},{h},{l},{c},{o},{r},{r},{v}",
        ),
        (
            '"113年01月 2330"\n"日期","成交股數","開盤價","最高價","最低價","收盤價","漲跌價差",',
            '"113/{d:%m/%d}","{v:,}","{o:,}","{h:,}","{l:,}","{c:,}","{r:+.2f}",',
        ),
        ("Time,Open,High,Low,Latest,Change,%Change,Volume", "{d:%m/%d/%Y},{o},{h},{l},{c},{r},{r:+.2f}%,{v}"),
        ('"Date","Time","Open","High","Low","Close","Up","Down"', "{d:%m/%d/%Y},00:00,{o},{h},{l},{c},{v},{n}"),
        ("<TICKER>;<PER>;<DATE>;<TIME>;<LAST>;<VOL>", "NYMEX.CL H19;0;{d:%d/%m/%y};00:00:00;{c:.9f};{v}"),
        (",date,open,high,low,close,volume,average,barCount", "{n},{d:%Y%m%d}  00:00:00,{o},{h},{l},{c},-1.0,{o},-1"),
    ],
)
def test_one_series(opened, header, row, step):
    file = opened(lines(header, row, step))
    assert (list(by_symbol(file).values()), file.doubts()) == ([KNOWN], [])


@pytest.mark.parametrize(
    ("cells", "second"),
    [
        ("201011 201012 201101", "2010-12"),
        ("1998 1999 2000", "1999-01"),
        ("2020Q1 2020Q2 2020Q3", "2020-04"),
        ("1991 1991.083 1991.167", "1991-02"),
    ],
)
def test_longer_periods(opened, cells, second):
    ticks = list(opened("Date,Price\n" + "".join(f"{cell},1.5\n" for cell in cells.split())))
    assert format_time(ticks[1].time) == f"{second}-01T00:00:00Z"


@pytest.mark.parametrize("row", ["{n},{c}", "09:{n:02}:00,{c}", "342{n:02}.004241176,{c}"])
def test_a_counter_or_a_clock_gives_only_the_order(opened, row):
    assert by_symbol(opened(lines("time,price", row, -1)))["prices"] == [(None, close) for close in CLOSES]


@pytest.mark.parametrize("symbols", [("Alfa Mills", "Bravo"), ("000001", "600036")])
@pytest.mark.parametrize("header", ["day,what,close", ""])
def test_symbols_under_any_name(opened, header, symbols):
    found = by_symbol(opened(lines(header, "{d},{s},{c}", scales=zip(symbols, (1, 1.01), strict=True))))
    assert list(found) == list(symbols) and found[symbols[0]] == KNOWN


def test_a_symbol_that_fills_the_sample_and_thousands_newest_first(opened):
    rows = [f"{1_700_000_000 + at},{name},{at / 7 + 500}" for name in "AB" for at in range(3000)]
    assert list(by_symbol(opened("\n".join(["time,what,price", *rows])))) == ["A", "B"]
    rows = [f"{day},S{number},{close}" for day, close in KNOWN[::-1] for number in range(3000)]
    assert by_symbol(opened("\n".join(["date,symbol,close", *rows])))["S7"] == KNOWN


def test_the_venue_or_side_of_a_trade_is_no_symbol(opened):
    rows = [
        f"{1_700_000_000 + at // 2},{'NP'[at % 2]},{('bid', 'ask')[at % 3 % 2]},{500 + at % 7 / 100}"
        for at in range(99)
    ]
    assert [tick.symbol for tick in opened("\n".join(["time,venue,side,price", *rows]))] == ["prices"] * 99


def test_series_with_no_label_are_refused(opened):
    with pytest.raises(ValueError, match=r"several series.*--symbol-column"):
        opened(lines("date,close", "{d},{c}", scales=[("", 1), ("", 2)]))


def frame(*symbols):
    fields = {
        (field, symbol): [close * (1 + at) + (field == "High") for close in CLOSES]
        for field in ("Close", "High")
        for at, symbol in enumerate(symbols)
    }
    return pandas.DataFrame(fields, pandas.DatetimeIndex(DAYS, name="Date"))


def sheets(path):
    with pandas.ExcelWriter(path, engine="openpyxl") as book:
        for symbol in "LOW", "PX":
            frame("LOW", "PX").xs(symbol, axis=1, level=1).to_excel(book, sheet_name=symbol)
        pandas.DataFrame({"Read me": ["Closes"]}).to_excel(book, sheet_name="About", index=False)


@pytest.mark.parametrize(
    "content",
    [
        frame("LOW", "PX").to_parquet,
        frame("LOW", "PX").to_csv(),
        frame("LOW", "PX").swaplevel(axis=1).to_csv(),
        lambda path: frame("LOW", "PX").to_excel(path, engine="openpyxl"),
        frame("LOW", "PX", "A", "B", "C")["Close"].to_csv(),
        frame("LOW", "PX", "A", "B", "C")["Close"].reset_index().to_feather,
        sheets,
        lines("LOW,,,PX,\nDates,PX_LAST,,Dates,PX_LAST", "{d},{c},,{d:%Y-%m-%d} 00:00,{o}") + "\n2024-02-09,#N/A N/A",
        json.dumps({"bars": {symbol: [{"t": day, "c": close} for day, close in KNOWN] for symbol in ("LOW", "PX")}}),
    ],
    ids=range(9),
)
def test_several_series(opened, content):
    found = by_symbol(file := opened(content))
    assert found["LOW"] == KNOWN and len(found["PX"]) == len(KNOWN)
    assert ["'About' was left out" in doubt for doubt in file.doubts()] == [True] * (content is sheets)


CANDLES = frame("A").xs("A", axis=1, level=1)


@pytest.mark.parametrize(
    "text",
    [
        *(CANDLES.to_json(orient=way, date_format="iso") for way in ("columns", "index", "split", "table")),
        CANDLES["Close"].to_json(date_format="iso"),
        CANDLES.reset_index().to_json(orient="records", date_format="iso", indent=2),
        CANDLES.reset_index().to_json(date_format="iso"),
        json.dumps({"s": "ok", "t": [day for day, _ in KNOWN], "c": CLOSES, "o": CLOSES[::-1]}),
        json.dumps(
            {"candles": [{"time": day, "mid": {"o": "1", "c": str(close)}, "volume": 3} for day, close in KNOWN]}
        ),
        json.dumps({"padding": "x" * 3_000_000, "total_volumes": [[day, 5] for day, _ in KNOWN], "prices": KNOWN}),
    ],
    ids=range(10),
)
def test_nested_json(opened, text):
    assert by_symbol(opened(text)) == {"prices": KNOWN}


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("日期,开盘,收盘", "gbk"),
        ("日期,開盤價,收盤價", "big5"),
        ("日付,始値,終値", "cp932"),
        ("日付,始値,終値", "euc_jp"),
        ("일자,시가,종가", "cp949"),
    ],
)
def test_east_asian_encodings(opened, header, encoding):
    assert by_symbol(opened(lines(header, "{d},{o},{c}"), encoding)) == {"prices": KNOWN}


def test_a_stray_byte(opened):
    assert by_symbol(opened(lines("date,name,close", "{d},Nestlé,{c}").encode() + b"\n\xff")) == {"Nestlé": KNOWN}


@pytest.mark.parametrize(
    "text", ["time,bid,ask\n{0},10,\n{1},,12\n{2},11,", "time,type,price\n{0},Bid,10\n{1},Ask,12\n{2},Bid,11"]
)
def test_one_side_a_row(opened, text):
    assert [(tick.price, tick.bid, tick.ask) for tick in opened(text.format(*DAYS))] == [(11, 10, 12), (11.5, 11, 12)]


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("frequency", ["h", "20min"])
def test_the_hour_that_comes_twice(opened, step, frequency):
    times = pandas.date_range("2024-11-03 03:00Z", periods=15, freq=frequency)
    rows = [f"{time.tz_convert('America/New_York'):%F %H:%M},{symbol},1.5" for time in times[::step] for symbol in "AB"]
    text = "\n".join(["time,symbol,close", *rows])
    assert [tick.time for tick in opened(text, timezone="America/New_York")] == [time.value for time in times.repeat(2)]
    list(file := opened(text))
    assert "pass --timezone" in file.doubts()[0]


def test_a_split_is_named_with_what_was_read(tmp_path):
    rows = [f"{day},{close / (1 + 2 * (day >= DAYS[6]))},{close / 3}" for day, close in zip(DAYS, CLOSES, strict=True)]
    (path := tmp_path / "A.csv").write_text("\n".join(["Date,Close,Adj Close", *rows]))
    said = cli("segment", path).err
    assert "A: 12 prices, from 1210.5 (2024-01-15) to 413.5 (2024-01-30)" in said
    assert "on 2024-01-23, like a 3-for-1 split" in said and '--column "Adj Close"' in said
    assert "split" not in cli("segment", path, "--column", "Adj Close").err.replace(str(path), "")


def test_limits_of_what_is_loaded_whole(opened, monkeypatch):
    monkeypatch.setattr("omslr_connectors.files.documents.MAX_DOCUMENT", 100)
    monkeypatch.setattr("omslr_connectors.files.reader.MAX_SORTED", 5)
    for text, cause in (
        (json.dumps(KNOWN).replace('[["', '{"a":[["') + "}", "JSON Lines"),
        (lines("", "{d},{c}", -1), "sort or split"),
    ):
        with pytest.raises(ValueError, match=cause):
            list(opened(text))


HEADERS = {
    "ascii": [
        "Date,Ticker,Open,High,Low,Close,Volume",
        "TRADEDAY,SECURITY_NO,OPEN,HIGH,LOW,LAST,QTY",
        "a,b,e,f,g,i,j",
        "",
    ],
    "utf-16": ["Datum,Papier,Erster,Hoch,Tief,Schluss,Stück"],
    "gbk": ["日期,品种,开盘,最高,最低,收盘,成交量"],
    "cp932": ["日付,銘柄,始値,高値,安値,終値,出来高"],
    "cp949": ["일자,종목,시가,고가,저가,종가,거래량"],
}
FORMS = [
    "{d}",
    "{d:%Y%m%d}",
    "{d:%y%m%d}",
    "{d:%Y%m%d}.0",
    "{d:%d/%m/%Y}",
    "{d:%m/%d/%y}",
    "{d:%d %b %Y}",
    "{t}",
    "{t}000",
    "{x}",
]


@pytest.mark.slow
@given(st.integers(0, 2**32))
@settings(max_examples=600)
def test_any_layout_reads_back_the_same_or_is_refused(tmp_path_factory, seed):
    pick = (chance := random.Random(seed)).choice
    start, count = date(1999, 1, 1) + timedelta(chance.randrange(9000)), pick([15, 40, 120])
    days = [day for day in (start + timedelta(at) for at in range(count)) if day.weekday() < 5]
    symbols = pick([["A"], ["LOW", "PX", "T"], ["000001", "600036"], ["Alfa Mills", "Bravo Foods"]])
    series = {
        s: np.round(pick([3, 80, 2000]) * np.exp(np.cumsum([chance.gauss(0, 0.015) for _ in days])), 2).tolist()
        for s in symbols
    }
    places = pick(
        [[(s, at) for s in symbols for at in range(len(days))], [(s, at) for at in range(len(days)) for s in symbols]]
    )
    places = pick([places, places[::-1], chance.sample(places, len(places))])
    encoding, form, mark = pick(list(HEADERS)), pick(FORMS), pick(",;\t")
    header = pick(HEADERS[encoding]).split(",")
    order = pick([[0, 1, 2, 3, 4, 5, 6], [1, 0, 2, 3, 4, 5, 6], [0, 1, 5], [0, 5, 6, 1]])
    order = order if len(symbols) > 1 else [at for at in order if at != 1]
    rows = [header] * (len(header) > 1)
    for s, at in places:
        d, c = days[at], series[s][at]
        time = form.format(d=d, t=(d - date(1970, 1, 1)).days * 86400, x=(d - date(1899, 12, 30)).days)
        rows.append(
            [time, s, *(f"{c * share:.2f}" for share in (0.99, 1.02, 0.97, 1)), str(chance.randrange(1, 10**6))]
        )
    text = "\n".join(mark.join(row[at] for at in order) for row in rows)
    (path := tmp_path_factory.getbasetemp() / "A.csv").write_bytes(text.encode(encoding))
    try:
        found = by_symbol(PriceFile(path))
    except UsageError as error:
        assert "--" in str(error), text[:300]
    else:
        assert found == {s: [(f"{d}T00:00:00Z", c) for d, c in zip(days, series[s], strict=True)] for s in symbols}, (
            text[:300]
        )


@pytest.mark.parametrize(("name", "volume"), [("dayVolume", None), ("cum_volume", None), ("size", 100.0)])
def test_a_running_total_is_not_a_ticks_volume(tmp_path, name, volume):
    rows = [f"2024-01-02T10:00:{second:02},{50 + second % 3 / 10},{100 * (second + 1)}" for second in range(40)]
    (path := tmp_path / "ticks.csv").write_text("\n".join([f"time,price,{name}", *rows]))
    assert next(iter(next(PriceFile(str(path), ReadOptions(), bars=True).batches()))).volume == volume
