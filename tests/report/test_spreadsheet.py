import pytest

from stream_omslr.report.spreadsheet import csv_rows


@pytest.mark.parametrize("lead", ["=", "+", "-", "@", " ="])
def test_text_that_starts_like_a_formula_stays_text(tmp_path, lead):
    with csv_rows(str(tmp_path / "out.csv"), ["symbol", "price"]) as write:
        write({"symbol": f"{lead}SUM(A1)", "price": -1.5})
    assert (tmp_path / "out.csv").read_text().splitlines()[1] == f"'{lead}SUM(A1),-1.5"
