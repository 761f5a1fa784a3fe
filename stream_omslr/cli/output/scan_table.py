"""A scan as a table, and the headings by which it can be sorted."""

from collections.abc import Sequence
from datetime import tzinfo

from rich.text import Text

from ...report import Record
from ...report.ranking import ENDED, YOUNG
from ...report.wording import ARROWS, line_slope_text, name_of, percent, price_text, time_text
from .printing import STYLES, Output
from .tables import make_table

_OF_THE_LINE = ["Line slope", "Line since", "Age", "Distance"]
_LEGEND = "Slope, Since, Age and Distance are the current line's. The long trend is the last alert's, and may differ."
_MARKS = {
    YOUNG: "young: its line has under ten points, which say little.",
    ENDED: "ended: its prices stop well before the others'.",
}


def show_scan(output: Output, rows: Sequence[Record]) -> None:
    values = list(rows[0].get("cells", ()))
    header = ["Symbol", "Price", *_OF_THE_LINE, *values, "Off peak", "Long trend", "As of", ""]
    table = make_table("", header, (_cells(row, output.zone) for row in rows))
    table.collapse_padding = True  # It is wide.
    output.console.print(table)
    output.line(f"\n{_LEGEND}", "dim")
    for mark, words in _MARKS.items():
        if any(row["mark"] == mark for row in rows):
            output.line(words, "dim")


def _cells(row: Record, zone: tzinfo) -> list[Text | str]:
    return [
        name_of(row),
        "-" if row["price"] is None else price_text(row["price"]),
        *_line_cells(row, zone),
        *row.get("cells", {}).values(),
        percent(row["off_peak"]),
        Text(row["trend"], STYLES[row["trend"]]) if row["trend"] else "-",
        time_text(row["time"], 0, zone) if row["time"] else "",
        row["mark"] or ("new" if row["is_new"] else ""),
    ]


def slope_with_arrow(row: Record) -> Text:
    direction = "up" if row["line_slope"] > 0 else "down"
    if row["line_slope"] == 0:
        direction = "flat"
    return Text(f"{ARROWS[direction]} {line_slope_text(row)}", STYLES[direction])


def _line_cells(row: Record, zone: tzinfo) -> list[Text | str]:
    if row["line_slope"] is None:
        return ["-"] * len(_OF_THE_LINE)
    since = time_text(row["line_start_time"], row["line_start"], zone)
    return [slope_with_arrow(row), since, f"{row['line_age']:,}", f"{row['line_distance']:+.1f} spreads"]
