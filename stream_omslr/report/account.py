"""A paper account's report, as tables and lines."""

from typing import Any, NamedTuple

from . import Record
from .wording import money, one_line, percent, price_text, ratio, time_text

MOST_ROWS = 50
_ABSURD = 1e4  # A few good minutes, compounded over a year.


class Listing(NamedTuple):
    header: list[str]
    rows: list[tuple[Any, ...]]


def _a_year(figures: Record) -> str:
    return percent(figures["annual_return"] if (figures["annual_return"] or 0) < _ABSURD else None)


def _length(days: float, has_times: bool) -> str:
    """Without times, each point has counted as a day."""
    if not days:
        return "none"
    if not has_times:
        return f"{days:,.0f} points"
    if days >= 2:
        return f"{days:,.0f} days"
    hours = days * 24
    return f"{hours:,.0f} hours" if days >= 1 / 12 else f"{days * 1440:,.0f} minutes"


def listings(report: Record) -> list[Listing]:
    """The figures, and those by symbol and by year where there are several."""
    both = [report, report["buy_and_hold"], *filter(None, [average := report.get("moving_average")])]
    figures = [
        ("Return", *(percent(each["return"]) for each in both)),
        ("Annual return", *map(_a_year, both)),
        ("Volatility", *(percent(each["volatility"], False) for each in both)),
        ("Sharpe ratio", *(ratio(each["sharpe"]) for each in both)),
        ("Largest drawdown", *(percent(each["max_drawdown"], False) for each in both)),
        ("Longest under water", *(_length(each["under_water_days"], bool(report["by_year"])) for each in both)),
        ("Trades closed", f"{report['trades']:,}", ""),
        ("Win rate", percent(report["win_rate"], False), ""),
        ("Profit factor", ratio(report["profit_factor"]), ""),
        ("Exposure", percent(report["exposure"], False), ""),
        ("Mean share invested", percent(report["invested"], False), ""),
        ("Fees", money(report["fees"]), ""),
        ("Equity", money(report["equity"]), ""),
    ]
    figures = [(*row, "")[: 1 + len(both)] for row in figures]
    rivals = ["Buy and hold", *([f"Above the mean of {average['length']}"] if average else [])]
    symbols = sorted(report["by_symbol"].items(), key=lambda item: -abs(item[1]["profit"]))[:MOST_ROWS]
    by_symbol = [
        (name, money(row["profit"], True), row["trades"], percent(row["win_rate"], False), percent(row["buy_and_hold"]))
        for name, row in sorted(symbols, key=lambda item: -item[1]["profit"])
    ]
    by_year = [
        (name, percent(row["return"]), percent(row["max_drawdown"], False), percent(row["buy_and_hold"]))
        for name, row in report["by_year"].items()
    ]
    found = [
        Listing(["", "Strategy (cut short)" if report.get("cut_short") else "Strategy", *rivals], figures),
        Listing(["Symbol", "Profit", "Trades", "Win rate", "Buy and hold"], by_symbol),
        Listing(["Year", "Return", "Drawdown", "Buy and hold"], by_year),
    ]
    return [listing for listing in found if len(listing.rows) > 1]


def remarks(report: Record) -> list[str]:
    orders = report["orders"]
    best = report["hindsight"]
    symbols = len(report["by_symbol"])
    lines = []
    if report.get("cut_short"):
        lines.append("CUT SHORT: the strategy raised an error, so these figures cover only the ticks before that.")
    for each in report.get("stretches", ()):
        first, last = (time_text(each[f"{end}_time"], each[f"{end}_tick"]) for end in ("first", "last"))
        what = f"traded by {one_line(each['strategy'])}" if each["strategy"] else "not traded, and not in these figures"
        lines.append(f"{first} to {last}: {what}.")
    if ruin := report.get("ruin"):
        lines.append(
            f"Ruin: nothing was left at {time_text(ruin['time'], ruin['sample'])}, and the equity fell to "
            f"{money(ruin['lowest_equity'])}. A broker would have closed the account, so the return counts as -100%."
        )
    for symbol, last in list(report.get("ended", {}).items())[:MOST_ROWS]:
        left = f"Its position counts at {price_text(last['price'])}" if last["position"] else "Its order cannot fill"
        lines.append(f"{symbol} ended: it has had no price since {time_text(last['time'], last['index'])}. {left}.")
    if report.get("luck") is not None:
        lines.append(f"Luck: {luck_text(report['luck'], report['luck_runs'])}")
    if symbols > MOST_ROWS:
        lines.append(f"Of {symbols:,} symbols, the {MOST_ROWS} with the largest profit or loss are shown.")
    if any(orders.values()):
        lines.append("Orders: {cut:,} cut, {unfilled:,} not filled, {waiting:,} waiting at the end.".format(**orders))
    if best["share_taken"] is not None:
        trades = f"{best['trades']:,} trades" if best["trades"] > 1 else "trade"
        lines.append(
            f"Hindsight (unattainable): the strategy took {percent(best['share_taken'], False)} of the log return of "
            f"the best {trades} possible."
        )
    return lines


def luck_text(luck: float, runs: int) -> str:
    verdict = "That is what chance gives." if luck > 0.05 else "Chance seldom does, unless you tried many strategies."
    return f"{luck:.1%} of {runs:,} runs with the same trades at random times had as high a Sharpe ratio. {verdict}"


def as_text(report: Record) -> str:
    blocks = []
    for header, rows in listings(report):
        cells = [list(map(str, row)) for row in (header, *rows)]
        first, *others = (max(map(len, column)) for column in zip(*cells, strict=True))
        lines = ("  ".join([name.ljust(first), *map(str.rjust, rest, others)]).rstrip() for name, *rest in cells)
        blocks.append("\n".join(lines))
    return "\n\n".join([*blocks, "\n".join(remarks(report))]).rstrip()
