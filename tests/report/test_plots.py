import csv

import pytest

from ..helpers import cli


def test_a_symbol_stays_text_in_tables_spreadsheets_and_pictures(tmp_path):
    name = "=cmd|[/red] $\\x{$"
    (tmp_path / "in.csv").write_text("symbol,price\n" + "".join(f"{name},{price}\n" for price in (3, 2, 1, 0.5)))
    result = cli("segment", tmp_path / "in.csv", "-k1", "--csv", tmp_path / "out.csv", "--plot", tmp_path / "out.png")
    (row,) = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert (result.code, row["symbol"], float(row["slope"])) == (0, f"'{name}", pytest.approx(-0.85))
    assert name in result.out


@pytest.mark.slow
@pytest.mark.parametrize("command", ["segment", "replay", "backtest"])
def test_plots(tmp_path, command):
    assert cli(command, "sample:ecb", "--plot", tmp_path / "out.svg").code == 0
    text = (tmp_path / "out.svg").read_text()
    assert (
        "EURJPY" in text
        and {"segment": "segments", "replay": "trend began", "backtest": "buy and hold"}[command] in text
    )
