import gzip
import json
import subprocess
import tracemalloc
import zipfile
from datetime import datetime, timedelta

import pandas
import pytest
from omslr_connectors import read_ticks
from omslr_connectors.files import bulk
from omslr_connectors.files.reader import PriceFile
from omslr_connectors.times import format_time

from ..helpers import COMMAND, extra, outcome

DAYS = ["2024-01-12T00:00:00Z", "2024-01-15T00:00:00Z"]
PLAIN = "Date,Close\n2024-01-12,1234.5\n2024-01-15,1240.25\n"
EXPECTED = list(zip(DAYS, [1234.5, 1240.25], strict=True))


@pytest.fixture
def read(tmp_path):
    def read(content, encoding="utf-8", **options):
        path = tmp_path / "prices.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return list(read_ticks(path, **options))

    return read


def pairs(ticks):
    return [(format_time(tick.time), tick.price) for tick in ticks]


def test_real_exports():
    expected = json.loads(extra("exports/expected.json").read_text())
    assert len(expected) == 20
    for name, facts in expected.items():
        file = PriceFile(extra("exports") / name)
        rows = pairs(file)
        assert (len(rows), file.skipped.total()) == (facts["valid_rows"], facts["skipped_rows"]), name
        for row, end in (rows[0], facts["first"]), (rows[-1], facts["last"]):
            assert row == (end["time"], pytest.approx(end["price"], rel=1e-12)), name


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "\t").upper(),
        PLAIN.replace(",", " | "),
        PLAIN.replace(",", "   "),
        PLAIN.partition("\n")[2],
        "sep=;\n" + PLAIN.replace(",", ";"),
        "My broker, Inc.\nExported,2024-02-01\n\n" + PLAIN.replace("5\n2", "5\n\n,\n2") + "\nSource: us\n",
        ",Date,Close\n0,2024-01-12,1234.5\n1,2024-01-15,1240.25\n",
        "Date,Close\n1,2024-01-12,1234.5\n2,2024-01-15,1240.25\n",
        "Datum;Eröffnung;Schlusskurs\n15.01.2024;1,0;1.240,25 €\n12.01.2024;1,0;1.234,50 €\n",
        "Date;Ouverture;Clôture\n12 janv. 2024;1;1\u202f234,5\n15 janv. 2024;2;1\u202f240,25\n",
        "Data;Apertura;Chiusura\n12/01/24;1;1'234.5\n15/01/24;2;1'240.25\n",
        'Date,Adj Close,Close,Prev Close\n"Jan 12, 2024",1,"$1,234.50",3\n"Mon, January 15th, 2024",2,"$1,240.25",4\n',
        "date,price\n1/12/2024 12:00:00 AM,USD 1234.5\n1/15/2024 12:00:00 AM,USD 1240.25\n",
        "<DATE>,<TIME>,<CLOSE>\n20240112,000000,1234.5\n20240115,000000,1240.25\n",
        "date,close\n45303,1234.5\n45306,1240.25\n",
        "t,o,c\n1705017600,1,1234.5\n1705276800,2,1240.25\n",
        "ts,last\n1705017600000000000,1.2345e3\n1705276800000000000,+1240.25\n",
        "time,close\n2024-01-12T01:00:00+01:00,1234.5\n2024-01-14 19:00:00 EST,1240.25\n",
        "time,bid,ask\n2024-01-12,1234,1235\n2024-01-15,1240,1240.5\n",
        "Date,bidopen,bidclose,askclose\n2024-01-12,1,1234,1235\n2024-01-15,1,1240,1240.5\n",
        "Date,Close\n2024-01-11,about 5\n2024-01-12,１２３４．５\n2024-01-15,1240.25\n",
        "close_time,close,volume\n2024-01-12,1234.5,7\n2024-01-15,1240.25,9\n",
        '{"time": "2024-01-12", "price": 1234.5}\nnot json\n{"price": "1240.25", "time": "2024-01-15"}\n',
        '[\n{"date": "2024-01-12", "close": 1234.5},\n{"date": "2024-01-15", "close": 1240.25}\n]',
        "[[1705017600000, 1234.5], [1705276800000, 1240.25]]",
        "Date,Close\n2024-01-11,null\n2024-01-12,1234.5\n2024-01-13,.\n2024-01-14,N/A\n2024-01-15,1240.25\n",
    ],
)
def test_one_series_in_many_spellings(read, text):
    assert pairs(read(text)) == EXPECTED


@pytest.mark.parametrize(
    ("header", "encoding"),
    [("Дата;Объем;Закрытие", name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1251")]
    + [("Data;Obrót;Zamknięcie", "cp1250"), ("Fecha;Títulos;Último", "cp1252")],
)
def test_encodings(read, header, encoding):
    assert pairs(read(f"{header}\n2024-01-12;7;1234,5\n2024-01-15;8;1240,25\n", encoding)) == EXPECTED


@pytest.mark.parametrize(
    "text", ["1.5\n-2\n3.25\n", "Kurs\n1,5\n-2\n3,25\n", ",0\n0,1.5\n1,-2\n2,3.25\n", "[1.5, -2, 3.25]"]
)
def test_a_bare_column(read, text):
    assert pairs(read(text)) == [(None, 1.5), (None, -2), (None, 3.25)]


@pytest.mark.parametrize(
    "text",
    [
        "date,ticker,close\n2024-01-12,AA,1.5\n2024-01-12,BB,20\n2024-01-15,AA,2.5\n",
        "Date,AA,BB\n2024-01-12,1.5,20\n2024-01-15,2.5,\n",
        "Date,AA.Close,AA.Volume,BB.Close\n2024-01-12,1.5,7,20\n2024-01-15,2.5,7,\n",
        "Price,Close,Close,Open,Open\nTicker,AA,BB,AA,BB\nDate,,,,\n2024-01-12,1.5,20,1,1\n2024-01-15,2.5,,1,1\n",
    ],
)
def test_many_symbols(read, text):
    assert [(tick.symbol, tick.price) for tick in read(text)] == [("AA", 1.5), ("BB", 20), ("AA", 2.5)]


def test_containers(read, tmp_path):
    frame = pandas.DataFrame({"Date": pandas.to_datetime([day[:10] for day in DAYS]), "Close": [1234.5, 1240.25]})
    frame.to_excel(tmp_path / "a.xlsx")
    frame.set_index("Date").to_parquet(tmp_path / "a.parquet")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("folder/a.csv", PLAIN)
        archive.writestr("__MACOSX/._a.csv", "junk")
    for name in "a.xlsx", "a.parquet", "a.zip":
        assert pairs(read_ticks(tmp_path / name)) == EXPECTED
    assert pairs(read(gzip.compress(PLAIN.encode()))) == EXPECTED


def test_standard_input():
    done = subprocess.run([*COMMAND, "segment", "-", "-k1", "--json"], input=PLAIN, capture_output=True, text=True)
    assert outcome(0, done.stdout, "").records[0]["segments"][0]["slope"] == 5.75
    assert "price from 'Close', time from 'Date'" in done.stderr


@pytest.mark.parametrize(
    ("text", "flag", "options", "first"),
    [
        (
            "date,close\n01/02/2024,1\n01/03/2024,2\n",
            "--date-order",
            {"date_order": "dmy"},
            ("2024-02-01T00:00:00Z", 1),
        ),
        ('price\n"1,234"\n"1,240"\n', "--decimal", {"decimal": ","}, (None, 1.234)),
        ("Datum;Kurs\n2024-01-12;1.234\n2024-01-15;1.240\n", "--decimal", {"decimal": ","}, (DAYS[0], 1234)),
        ("date,foo,bar\n2024-01-12,1,5\n2024-01-15,2,6\n", "--column", {"column": "BAR"}, (DAYS[0], 5)),
        ("101,25\n102,5\n101,75\n", "--column", {"column": "1"}, (None, 101)),
    ],
)
def test_ambiguity_stops_and_names_the_option(read, text, flag, options, first):
    with pytest.raises(ValueError, match=flag):
        read(text)
    assert pairs(read(text, **options))[0] == first


def test_evidence_far_down_the_file_is_used(read):
    rows = ['01/02/2024,"1,234"'] * 3000 + ['13/02/2024,"1,5"']
    assert pairs(read("date,price\n" + "\n".join(rows)))[0] == ("2024-02-01T00:00:00Z", 1.234)


def test_a_time_zone_and_its_repeated_hour(read):
    text = "time,price\n" + "".join(
        f"2024-10-27 {clock},1\n" for clock in ("01:30", "02:10", "02:50", "02:10", "03:00")
    )
    times = [time[11:16] for time, _ in pairs(read(text, timezone="Europe/Berlin"))]
    assert times == ["23:30", "00:10", "00:50", "01:10", "02:00"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("Date,Close\n", "no rows of prices"),
        ("<!DOCTYPE html><html><body>429</body></html>", "web page"),
        ('{"error": "rate limit"}', "saved error"),
        ("Too Many Requests", "no rows of prices"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text"),
        (gzip.compress(PLAIN.encode() * 99)[:-20], "cut short"),
        (b"PAR1 and nothing else", "[Pp]arquet"),
        ("Date,Close\n2024-01-12,1234,5\n2024-01-15,1240,25\n", "commas in them"),
        ("Date;Close\n2024-01-12;12.5\n2024-01-15;12,75\n", "--decimal"),
        ("Date,Close\nQ2-b,2\nQ1-a,1\n", "--time-column none"),
        ("1" * 2_000_000, "line is longer"),
        (gzip.compress(b"1" * 10**8), "line is longer"),
        (gzip.compress(b"\n" * 10**8), "unpacks to more"),
    ],
    ids=range(14),
)
def test_files_that_cannot_be_read_say_why(read, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content)


def test_skipped_rows_are_counted_with_reasons(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text(
        "date,close,volume\n" + "2024-01-12,1,5\n" * 9 + 'x,2,5\n2024-01-13,inf,5\n2024-01-13,"3\n2024-01-14,4,5\n'
    )
    file = PriceFile(path)
    assert [tick.price for tick in file] == [1] * 9 + [4]
    assert file.skipped == {"no readable time": 1, "a price that is no number": 1, "the wrong number of fields": 1}


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape", ["{t:%Y-%m-%d %H:%M:%S}", "{t:%Y-%m-%dT%H:%M:%S.%f}+05:30", "{t:%Y-%m-%dT%H:%M}Z", "{ms}"]
)
def test_the_fast_paths_agree_with_the_careful_one(tmp_path, monkeypatch, shape):
    start = datetime(2024, 1, 1)
    times = [shape.format(t=start + timedelta(seconds=61.5 * at), ms=1_700_000_000_000 + at) for at in range(40_000)]
    rows = [f"{time},S{at % 3},{at / 7!r},{at / 7 + 1!r}" for at, time in enumerate(times)]
    rows[5000], rows[9000], rows[13_000] = f"{times[5000]},S0,oops,1", f"{times[9000]},S0,1,2,3", "NaT,S0,1,2"
    (path := tmp_path / "a.csv").write_text("Title\n\ntime,symbol,bid,ask\n" + "\n".join(rows))
    read, blocks, results = bulk.BulkReader.read, [], []
    for arrow_from in 0, 10**9:
        monkeypatch.setattr(bulk, "ARROW_FROM", arrow_from)
        monkeypatch.setattr(bulk.BulkReader, "read", lambda *both: blocks.append(read(*both)) or blocks[-1])
        results.append(list(read_ticks(path)))
        assert sum(map(bool, blocks)) > 3
        blocks.clear()
    monkeypatch.setattr(bulk.BulkReader, "read", lambda *_: None)
    assert results == [list(read_ticks(path))] * 2 and len(results[0]) == 39_997


def test_a_file_in_time_order_is_streamed(tmp_path):
    def peak_bytes(rows):
        path = tmp_path / "a.csv"
        path.write_text("time,price\n" + "".join(f"{1_700_000_000 + at},{at % 999}.5\n" for at in range(rows)))
        ticks = read_ticks(path)
        tracemalloc.start()
        assert sum(1 for _ in ticks) == rows
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(240_000) < 1.2 * peak_bytes(60_000)
