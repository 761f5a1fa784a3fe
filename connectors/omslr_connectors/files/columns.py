"""Which columns are the time, the price and the symbol."""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from itertools import pairwise

from ..errors import UsageError
from ..times import SECOND, epoch_unit
from . import names
from .bars import bar_fields
from .dates import days_of
from .survey import Column


@dataclass(frozen=True)
class Series:
    """One price column, or a bid and an ask. `symbol` is set where the header names it."""

    price: Column | None
    quotes: tuple[Column, Column] | None = None
    symbol: str | None = None
    bar: dict[str, Column] = field(default_factory=dict)  # See `bar_fields`.

    @property
    def columns(self) -> list[Column]:
        return [*([self.price] if self.price else []), *(self.quotes or ())]

    @property
    def title(self) -> str:
        return self.price.title if self.price else "the mid of " + " and ".join(c.title for c in self.columns)


def named(columns: list[Column], wanted: str, option: str) -> list[Column]:
    """The columns with this name in any letter case, or the one with this number, from 1."""
    found = (
        [column for column in columns if wanted in column.labels]
        or [column for column in columns if names.words(wanted) in filter(None, map(names.words, column.labels))]
        or [column for column in columns if str(column.position + 1) == wanted]
    )
    if not found:
        raise UsageError(f"it has no column {wanted!r}; give {option} one of {_listing(columns)}")
    return found


def _listing(columns: list[Column]) -> str:
    shown = [repr(column.name) if column.name else str(column.position + 1) for column in columns[:15]]
    return ", ".join(shown) + (", ..." if len(columns) > 15 else "")


def time_kind(column: Column) -> str:
    """How `TimeParser` should read a column."""
    if column.kind != "number" or all(days_of(cell) for cell in column.cells[:50] if cell.strip()):
        return "text"
    is_serial = all(15_000 < value < 80_000 for value in column.values)
    return (
        "excel"
        if is_serial and not names.mentions(column.name, frozenset({"t", "ts", "time", "timestamp"}))
        else "epoch"
    )


def _is_unnamed_time(column: Column) -> bool:
    """Plausible as times since 1990, and in order, apart from a few late ones."""
    values = column.values
    if column.kind != "number" or not values:
        return False
    rises = [after > before for before, after in pairwise(values) if after != before]
    if 0.2 * len(rises) < sum(rises) < 0.8 * len(rises):
        return False
    return time_kind(column) == "text" or all(6.3e8 < value * epoch_unit(value) / SECOND < 2.5e9 for value in values)


def time_columns(columns: list[Column], wanted: str | None) -> list[Column]:
    """No column, one, or a date and a time of day."""
    if wanted == "none":
        return []
    if wanted is not None:
        found = named(columns, wanted, "--time-column")
    else:
        dated = [c for c in columns if c.kind == "date" or (c.kind == "number" and _is_time_name(c.name))]
        found = sorted(dated, key=_time_rank)
        if not found and sum(column.kind == "number" for column in columns) > 1:
            # Trade ids can pass for epoch seconds, but hardly for a finer unit.
            unnamed = [column for column in columns if not column.name and _is_unnamed_time(column)]
            found = sorted(unnamed, key=lambda column: column.values[0] < 1e11)
    if not found:
        # Going on without them could take a newest-first file backwards.
        unreadable = [c for c in columns if c.kind == "text" and names.is_exactly(c.name, names.TIME)]
        if unreadable:
            column = unreadable[0]
            raise UsageError(
                f"the times in {column.title}, such as {column.cells[0][:40]!r}, are in no known spelling; "
                "write them as ISO 8601, or pass --time-column none to take the rows as they come"
            )
        return []
    day = found[0]
    if time_kind(day) == "text" and not any(":" in cell for cell in day.cells[:50]):
        clocks = [c for c in columns if c.kind == "clock" or (c is not day and c in found and _is_digit_clock(c))]
        return [day, *sorted(clocks, key=lambda clock: abs(clock.position - day.position - 1))[:1]]
    return [day]


def _is_time_name(label: str) -> bool:
    return (
        label != "T"
        and names.mentions(label, names.TIME)
        and len(names.words(label)) <= 3
        and (
            names.is_exactly(label, names.TIME)
            or names.mentions(label, frozenset({"time", "timestamp", "date", "unix", "ts"}))
        )
        and names.price_rank(label) is None
    )


def _is_digit_clock(column: Column) -> bool:
    return all(re.fullmatch(r"\d{1,6}", cell.strip()) for cell in column.cells[:50])


def _time_rank(column: Column) -> tuple[bool, ...]:
    is_secondary = names.mentions(column.name, frozenset({"local", "received", "expiry", "expiration", "maturity"}))
    is_small = column.kind == "number" and _is_digit_clock(column)
    is_day_only = column.kind == "date" and max(map(len, column.cells[:50])) <= 11
    return is_small, is_secondary, not names.mentions(column.name, names.TIME), is_day_only


def symbol_column(columns: list[Column], wanted: str | None, times: list[Column]) -> Column | None:
    if wanted is not None:
        return named(columns, wanted, "--symbol-column")[0]
    exact = [c for c in columns if c.kind in ("text", "number") and names.is_exactly(c.name, names.SYMBOL)]
    if exact:
        return min(exact, key=lambda column: names.mentions(column.name, frozenset({"name", "market", "code"})))
    for column in columns:
        distinct = {cell.strip() for cell in column.cells}
        if column.kind != "text" or not all(map(_is_ticker, distinct)):
            continue
        if (
            names.mentions(column.name, names.SYMBOL)
            or column.name == "s"
            or (column.position == 0 and not column.name)
        ):
            return column
        if 1 < len(distinct) <= len(column.cells) / 2 and _separates_prices(column, columns, times):
            return column
    return None


def _is_ticker(text: str) -> bool:
    return re.fullmatch(r"(?=.*[A-Z])[\^A-Z0-9][A-Z0-9.=/_:& -]{0,19}", text) is not None


def _separates_prices(groups: Column, columns: list[Column], times: list[Column]) -> bool:
    """Whether prices are far smoother within these groups than down the file, as for symbols but not for sides."""
    numeric = [column for column in columns if column.kind == "number" and column not in times]
    for prices in [column for column in numeric if names.price_rank(column.name) is not None][:1] or numeric[:1]:
        by_group = [
            cell for _, cell in sorted(zip(groups.cells[:300], prices.cells, strict=False), key=lambda pair: pair[0])
        ]
        return Column(0, "number", [], by_group).roughness < 0.3 * prices.roughness
    return False


def price_series(numeric: list[Column], all_columns: list[Column], wanted: str | None, wide: bool) -> list[Series]:
    if wanted is not None:
        found = named(all_columns, wanted, "--column")
        if all(column.kind != "number" for column in found):
            raise UsageError(f"the column {wanted!r} holds no prices; give --column one of {_listing(numeric)}")
        is_symbol = len(found[0].labels) > 1 and wanted.casefold() != found[0].name.casefold()
        return _by_name(found) if is_symbol else _one_each([column for column in found if column.kind == "number"])
    if not numeric:
        raise UsageError("no column holds prices; check the file, or name the column with --column")
    if wide:
        return [Series(column, symbol=column.name or str(column.position + 1)) for column in numeric]
    found_series = _by_name(numeric) or _by_content(numeric)
    if not found_series:
        raise UsageError(
            f"any of {_listing(numeric)} may be the price; pick one with --column, or take each as a symbol with --wide"
        )
    return found_series


def _other_label(column: Column) -> str:
    return next((label for label in reversed(column.labels) if label != column.name), "")


def _own_symbol(column: Column) -> str:
    return _other_label(column) or names.own_part(column.name)


def _one_each(found: list[Column]) -> list[Series]:
    symbols = [_own_symbol(column) for column in found]
    if len(found) == 1:
        return [Series(found[0], symbol=symbols[0] if len(found[0].labels) > 1 and _is_ticker(symbols[0]) else None)]
    if len(set(symbols)) < len(found) or not all(symbols):
        numbers = " or ".join(str(column.position + 1) for column in found)
        raise UsageError(f"any of {_listing(found)} may be the price; pick one with --column {numbers}")
    return [Series(column, symbol=symbol) for column, symbol in zip(found, symbols, strict=True)]


def _by_name(numeric: list[Column]) -> list[Series]:
    ranks = {column.position: rank for column in numeric if (rank := names.price_rank(column.name)) is not None}
    if not ranks:
        return []
    best = [column for column in numeric if ranks.get(column.position) == min(ranks.values())]
    side_rank = 6 if 6 in ranks.values() else 7
    sides = [column for column in numeric if ranks.get(column.position) == side_rank]
    bids, asks = ([column for column in sides if names.mentions(column.name, side)] for side in (names.BID, names.ASK))
    quotes = (bids[0], asks[0]) if len(bids) == len(asks) == 1 else None
    # In tick exports, Last is often empty or zero beside the quotes.
    if quotes and (best == sides or not all(any(column.values) for column in best)):
        return [Series(None, quotes)]
    plain = [column for column in best if not _own_symbol(column)]
    series = _one_each(plain if len(plain) == 1 else best)
    return [Series(series[0].price, quotes, series[0].symbol)] if len(series) == 1 else series


def _by_content(numeric: list[Column]) -> list[Series]:
    if len(numeric) == 1 and not names.mentions(numeric[0].name, frozenset({"volume", "size", "id", "index"})):
        return [Series(numeric[0])]
    if any(column.name for column in numeric):
        unknown = [column for column in numeric if column.name and not names.mentions(column.name, names.OTHER)]
        if len(unknown) == 1:
            return [Series(unknown[0])]
        if (
            unknown
            and all(_is_ticker(column.name) for column in unknown)
            and not any(names.mentions(column.name, frozenset({"open", "high", "volume"})) for column in numeric)
        ):
            return [Series(column, symbol=column.name) for column in numeric if _is_ticker(column.name)]
        return _candles(unknown)
    rest = [column for column in numeric if not column.is_counter] or numeric
    if candles := _candles(rest):
        return candles
    smooth = [column for column in rest if column.roughness < 0.05 and len(set(column.values)) > 1]
    if len(rest) == 1 or (len(smooth) == 1 and not _may_be_one_number(rest)):
        return [Series((smooth or rest)[0])]
    if len(smooth) == 2 and all(
        abs(ask - bid) <= 0.01 * ask for bid, ask in zip(*(c.values for c in smooth), strict=False)
    ):
        return [Series(None, (smooth[0], smooth[1]))]
    return []


def _may_be_one_number(columns: list[Column]) -> bool:
    """101,25 reads as two columns of whole numbers, and 1,234.5 as two numbers."""
    return len(columns) == 2 and all(cell.strip().lstrip("-").isdigit() and len(cell) <= 6 for cell in columns[0].cells)


def _candles(numeric: list[Column]) -> list[Series]:
    """The fourth column, if the four are open, high, low, close (or low, high, open, close)."""
    rows = list(zip(*(column.values for column in numeric[:4]), strict=False))
    if len(numeric) >= 4 and rows:
        for high, low in (1, 2), (1, 0):
            if sum(row[high] == max(row) and row[low] == min(row) for row in rows) >= 0.95 * len(rows):
                bar = {"open": numeric[3 - high - low], "high": numeric[high], "low": numeric[low]}
                return [Series(numeric[3], bar=bar | dict(zip(["volume"], numeric[4:], strict=False)))]
    return []


def with_bars(found: list[Series], columns: list[Column]) -> list[Series]:
    """Each with the fields of its bars. Of several series, a field belongs to the one whose symbol it names."""
    fields: dict[str, list[Column]] = defaultdict(list)
    for column in columns:
        owner = names.bar_owner(column.name) if names.bar_field(column.name) else names.own_part(column.name)
        fields[_other_label(column) or owner].append(column)
    return [
        replace(series, bar=bar_fields(series.price, fields[series.symbol] if series.symbol else columns))
        if series.price and not series.bar
        else series
        for series in found
    ]
