"""`scan --where`, and a scan that is read rightly."""

import csv
from datetime import UTC

import numpy as np
import pandas as pd
import pytest

from stream_omslr import scan
from stream_omslr.report.phone import message_for
from stream_omslr.report.wording import bend_text

from ..helpers import cli, walk

DAYS = pd.bdate_range("2023-01-02", periods=300, name="date")
NOISE = walk(300) / 20 - 50
PRICES = pd.DataFrame({"RISE": 100 + 0.3 * np.arange(300), "FALL": 300 - 0.2 * np.arange(300)}, DAYS).add(NOISE, axis=0)


@pytest.fixture
def file(tmp_path):
    gap = PRICES["RISE"] + np.append(np.zeros(296), [90, 80, 70, 60])
    ended = (100 + 2.0 * np.arange(300) + NOISE) * np.where(np.arange(300) < 100, 1, np.nan)
    PRICES.assign(GAP=gap, GONE=ended).to_csv(tmp_path / "prices.csv")
    return tmp_path / "prices.csv"


def symbols(result):
    return [row["symbol"] for row in result.of("scan")]


def test_records_tables_and_files_have_the_values_that_were_used(file, tmp_path):
    where = "--where", "price < mean(price, 50) and line_r2 > 0.5"
    result = cli("scan", file, *where, "--json", "--csv", tmp_path / "hits.csv")
    (row,) = result.of("scan")
    assert (row["symbol"], row["mean(price, 50)"]) == ("FALL", pytest.approx(PRICES["FALL"][-50:].mean()))
    assert row.keys() - cli("scan", file, "--json").of("scan")[0].keys() == {"mean(price, 50)", "line_r2"}
    assert "It holds for 1 of 4" in result.err
    (written,) = csv.DictReader((tmp_path / "hits.csv").open())
    assert float(written["line_r2"]) == row["line_r2"] == scan(PRICES, where=where[1])["line_r2"].item()
    assert f"{row['mean(price, 50)']:.6g}" in cli("scan", file, *where).out


def test_no_hit_is_no_error(file):
    result = cli("scan", file, "--where", "price < 0")
    assert (result.code, result.out) == (0, "") and "It holds for 0 of 4" in result.err
    assert list(scan(PRICES, where="price < 0").columns) == list(scan(PRICES).columns)


def test_as_of_is_the_scan_of_the_rows_until_the_end_of_that_date(file):
    assert scan(PRICES, as_of="2023-06-07").equals(scan(PRICES[:"2023-06-07"]))
    minutes = pd.Series(walk(3000), pd.date_range("2024-01-01", periods=3000, freq="min"))
    assert scan(minutes, every="1h", as_of="2024-01-01")["price"].item() == minutes["2024-01-01 23:59"]
    result = cli("scan", file, "--as-of", "2020-01-01")
    assert result.code == 2 and "choose a later date" in result.err


def test_young_lines_and_ended_symbols_come_last_and_are_marked(file):
    assert symbols(cli("scan", file, "--json")) == ["RISE", "FALL", "GAP", "GONE"]
    assert symbols(cli("scan", file, "--json", "--reverse")) == ["FALL", "RISE", "GAP", "GONE"]
    rows = {line.split()[0]: line for line in cli("scan", file).out.splitlines() if line}
    assert (rows["GAP"].split()[-1], rows["GONE"].split()[-1]) == ("young", "ended")
    assert "▼ -" in rows["GAP"] and " up " in rows["GAP"] and "a day" in rows["RISE"] and "spreads" in rows["RISE"]


@pytest.mark.parametrize(
    ("heading", "field"),
    [("Line slope", "line_rate"), ("age", "line_age"), ("Off peak", "off_peak"), ("Distance", "line_distance")],
)
def test_sorting_by_a_heading(file, heading, field):
    assert heading.lower() in cli("scan", file).out.lower()
    values = [row[field] for row in cli("scan", file, "--json", "--sort", heading).of("scan")]
    assert values == sorted(values, reverse=True)
    assert cli("scan", file, "--sort", "colour").code == 2


@pytest.mark.parametrize(
    ("where", "count"), [("price < 0", 0), ("line_slope < 0 and line_age > 9", 1), ("price > 0", 4)]
)
def test_a_sheet_has_a_panel_for_each_hit(file, tmp_path, where, count):
    assert cli("scan", file, "--where", where, "--plot", tmp_path / "sheet.svg").code == 0
    assert (tmp_path / "sheet.svg").read_text(encoding="utf-8").count("% a day") == count


def test_a_digest_tells_the_line_from_the_trend():
    row = {"symbol": "WMT", "every": "1d", "price": 61.0, "trend": "up", "trend_since": "2023-01-05T00:00:00Z"}
    row |= {"line_slope": -0.23, "line_rate": -0.0038, "line_age": 12, "off_peak": 0, "is_new": False}
    text = message_for({"event": "digest", "rows": [row]}, UTC)[1]
    assert text.endswith("WMT 1d 61: line -0.38% a day for 12 bars; long trend up since 2023-01-05")


@pytest.mark.parametrize(
    ("before", "now", "every", "words"),
    [
        (0.23, 0.139, None, "the rise has slowed, from +0.23 to +0.139 a point"),
        (-0.5, -0.1, "5m", "the fall has slowed, from -6 to -1.2 an hour"),
        (0.1, 0.3, "1s", "the rise has quickened, from +6 to +18 a minute"),
        (0.1, -0.3, "1d", "the line turns down, from +0.1 to -0.3 a day"),
        (-0.1, 0.0, "1w", "the fall has stopped, from -0.1 to +0 a week"),
    ],
)
def test_a_bend_says_what_has_happened_to_the_move(before, now, every, words):
    assert bend_text({"previous_slope": before, "slope": now, "every": every, "price": -5.0, "log": False}) == words
