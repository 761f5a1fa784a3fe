"""Standard output: JSON Lines, or words and tables."""

import sys
from collections.abc import Iterable
from datetime import UTC, tzinfo
from functools import cached_property
from typing import TYPE_CHECKING

import msgspec

from ...report import Record
from ...report.account import listings, remarks
from ...report.wording import ARROWS, in_words, money, name_of, percent, price_text, time_text

if TYPE_CHECKING:
    from rich.console import Console

STYLES = {"up": "green", "down": "red", "flat": "", "mismatch": "bold red", "status": "dim", "retraction": "yellow"}


def zone_of(name: str | None) -> tzinfo:
    from omslr_connectors.times import zone_named

    return zone_named(name) if name else UTC


class Output:
    """It keeps the stream, so that what a strategy prints can be sent elsewhere. Words show times in `zone`."""

    def __init__(self, as_json: bool, timezone: str | None = None) -> None:
        self.as_json = as_json
        self.stream = sys.stdout
        self.zone = zone_of(timezone)

    @cached_property
    def console(self) -> "Console":
        """JSON needs none, and rich is slow to import."""
        from rich.console import Console

        return Console(file=self.stream, highlight=False, width=None if self.stream.isatty() else 160)

    def write(self, records: Iterable[Record]) -> None:
        if self.as_json:
            self.stream.flush()
            self.stream.buffer.write(b"".join(msgspec.json.encode(record) + b"\n" for record in records))
            self.stream.flush()
            return
        for record in records:
            kind = record["event"]
            if kind == "segmentation":
                self._segments(record)
            elif kind == "report":
                self._report(record)
            elif kind == "summary":
                self.line(_summary(record))
            else:
                self.line(in_words(record, self.zone), STYLES.get(record.get("direction") or kind, ""))

    def line(self, text: str, style: str = "") -> None:
        if self.console.is_terminal:
            self.console.print(self.console.render_str(text, style=style, markup=False, emoji=False), soft_wrap=True)
        else:
            print(text, file=self.stream, flush=True)

    def _segments(self, record: Record) -> None:
        from .tables import Text, make_table

        rows = [
            (
                Text(ARROWS[part["direction"]], STYLES[part["direction"]]),
                *self._ends_of(part, record),
                f"{part['stop'] - part['start']:,}",
                f"{part['slope']:+.4g}{_slope_error(part)}",
                percent(part["move"]),
                f"{part['r2']:.2f}",
            )
            for part in record["segments"]
        ]
        held = "the last " if record["start"] else ""
        self.line(
            f"\n{name_of(record)}: {held}{record['points']:,} points, k = {record['k']}, GMSE {record['gmse']:.6g}",
            "bold",
        )
        if record.get("chosen", "as asked") != "as asked":
            self.line(f"k is {record['chosen']}.")
        if "is_exact" in record:
            self.line(_proof(record))
        if "spikes" in record:
            shown = [
                f"{price_text(e['price'])} at {time_text(e['time'], e['index'], self.zone)}"
                for e in record["spikes"][:10]
            ]
            unshown = len(record["spikes"]) - len(shown)
            more = f", and {unshown:,} more (see --json)" if unshown else ""
            self.line(f"Spikes left out: {', '.join(shown) or 'none'}{more}.")
        slope = "Slope a second" if record.get("x") == "time" else "Slope"
        self.console.print(make_table("", ["", "From", "To", "Points", slope, "Move", "Fit R²"], rows, left=3))
        for corner, ends in zip(record.get("corners", ()), record.get("intervals", ()), strict=False):
            kind = "Corner" if record["joined"] else "Jump"
            low, high = map(self._place_text, ends)
            self.line(f"{kind} at {self._place_text(corner)}; its 95% interval is from {low} to {high}.")

    def _ends_of(self, part: Record, record: Record) -> tuple[str, str]:
        if "start_x" in part and not (record["x"] == "index" and part["start_time"]):
            return self._place_text(part["start_x"]), self._place_text(part["end_x"])
        start = time_text(part["start_time"], part["start"], self.zone)
        return start, time_text(part["end_time"], part["stop"] - 1, self.zone)

    def _place_text(self, place: float | str) -> str:
        if isinstance(place, str):
            return time_text(place, 0, self.zone)
        return f"{place:.0f}" if 1e5 <= abs(place) < 1e16 else f"{place:.6g}"

    def _report(self, record: Record) -> None:
        from .tables import make_table

        title = "Paper account, CUT SHORT" if "cut_short" in record else "Paper account"
        self.line(f"\n{title}{': ' + record['file'] if 'file' in record else ''}", "bold")
        for listing in listings(record):
            self.console.print(make_table("", *listing))
            self.line("")
        for remark in remarks(record):
            self.line(remark)


def _slope_error(part: Record) -> str:
    if "slope_error" not in part:
        return ""
    return " ± unknown" if part["slope_error"] is None else f" ± {part['slope_error']:.2g}"


def _proof(record: Record) -> str:
    if record["is_exact"]:
        return "This is the best broken line, proved."
    least = record["lower_bound"]
    far = (
        f"its error is at most {100 * (record['sse'] / least - 1):.2g}% above the least"
        if least > record["sse"] / 2
        else f"the least error is between {least:.6g} and its {record['sse']:.6g}"
    )
    return f"Not proved best within the budget: {far}. A larger --effort searches on."


def _summary(record: Record) -> str:
    late = f" ({record['late']:,} late)" if record.get("late") else ""
    text = f"{record['ticks']:,} ticks, {record['duplicates']:,} duplicates, {record['rejected']:,} rejected{late}"
    text += f", {record['ignored']:,} ignored" if record.get("ignored") else ""
    text += f", {record['alerts']:,} alerts."
    if record.get("mismatches"):
        text += f" {record['mismatches']:,} MISMATCHES in {record['checks']:,} checks against batch OMSLR."
    elif record.get("checks"):
        text += f"\nEqual to batch OMSLR in all {record['checks']:,} checks."
    if "equity" in record:
        start = f" from {price_text(record['starting_cash'])}" if "starting_cash" in record else ""
        text += f" Equity {price_text(round(record['equity'], 2))}{start}, fees {money(record['fees'])}."
    if record.get("notifications"):
        text += " Notifications: " + ", ".join(f"{n:,} {what}" for what, n in record["notifications"].items()) + "."
    return text + (f" {record['failed']:,} failed." if record.get("failed") else "")
