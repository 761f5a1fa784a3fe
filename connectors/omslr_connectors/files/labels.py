"""Which column tells several series apart."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import pairwise
from statistics import fmean, median

from . import names
from .dates import days_of
from .numbers import decimal_mark, readings
from .rows import Row
from .survey import Column, named, relative_step

_SIDES = {"bid": "bid", "ask": "ask", "offer": "ask"}
_NO_SYMBOLS = frozenset({*_SIDES, "buy", "sell", "true", "false"})


def _is_code(column: Column) -> bool:
    """Text, or whole numbers that repeat."""
    if column.kind != "number":
        return column.kind == "text"
    is_whole = all(cell.strip().isdigit() for cell in column.cells[:300])
    return is_whole and names.price_rank(column.name) is None and names.bar_field(column.name) is None


def symbol_column(
    columns: list[Column], wanted: str | None, rows: list[Row], clock: list[Column], spread: Callable[[], list[Row]]
) -> Column | None:
    """By its name, or else by what it does to the prices. `spread` has rows from all over the file."""
    if wanted is not None:
        return named(columns, wanted, "--symbol-column")[0]
    codes = [column for column in columns if column not in clock and _is_code(column)]
    codes = [column for column in codes if not _holds_prices(column, columns, clock)]
    by_name = sorted((column for column in codes if _is_named_so(column)), key=_rank)
    if by_name and _rank(by_name[0]) == (False, False) and len(set(by_name[0].cells)) > 1:
        return by_name[0]
    numbers = [column for column in columns if column.kind == "number" and column not in clock]
    prices = min(
        numbers, key=lambda c: (names.price_rank(c.name) is None, c in codes, names.is_no_price(c.name)), default=None
    )
    labels = [c for c in dict.fromkeys([*by_name, *codes]) if c is not prices and _could_be_symbols(c)]
    if prices and labels and not (by_name and _rank(by_name[0]) == (False, False) and len(labels) == 1):
        if not by_name and any(len(set(column.cells)) == 1 for column in labels):
            rows = rows + spread()  # The first symbol may fill the whole sample.
        for column in sorted(labels, key=lambda c: (c not in by_name, *_unlikeness(c))):
            if _separates(column, prices, clock, rows):
                return column
    return next((c for c in by_name if c.kind == "text" or not names.mentions(c.name, frozenset({"name"}))), None)


def _unlikeness(column: Column) -> tuple[bool, bool]:
    """Tickers are the best names, and then any words."""
    return not all(map(names.is_ticker, column.cells[:50])), column.kind == "number"


def _holds_prices(column: Column, columns: list[Column], clock: list[Column]) -> bool:
    """As under COIN, in a table that has a column for each ticker and a row for each time."""
    others = [each for each in columns if each.kind == "number" and each not in clock]
    times = list(zip(*(each.cells for each in clock), strict=True))
    is_wide = all(names.is_ticker(each.name) and names.price_rank(each.name) is None for each in others)
    return column in others and is_wide and len(set(times)) == len(times) > 0


def _is_named_so(column: Column) -> bool:
    if names.is_exactly(column.name, names.SYMBOL):
        return True
    is_hinted = names.mentions(column.name, names.SYMBOL) or column.name == "s" or not (column.position or column.name)
    return is_hinted and all(names.is_ticker(cell.strip()) for cell in column.cells)


def _rank(column: Column) -> tuple[bool, bool]:
    return not names.is_exactly(column.name, names.SYMBOL), names.mentions(
        column.name, frozenset({"name", "market", "code"})
    )


def _could_be_symbols(column: Column) -> bool:
    distinct = {cell.strip().casefold() for cell in column.cells}
    is_too_varied = column.kind == "number" and len(distinct) > len(column.cells) / 2
    is_sparse = sum(not cell.strip() for cell in column.cells) > len(column.cells) / 10
    return not (is_sparse or distinct <= _NO_SYMBOLS or is_too_varied)


def _separates(labels: Column, prices: Column, clock: list[Column], rows: list[Row]) -> bool:
    """Whether only within its groups each time comes once, or the prices move like one series."""
    mark = decimal_mark(prices.cells) or "."
    points = [
        (row[labels.position], tuple(row[c.position] for c in clock), price)
        for row in rows
        if (price := readings(row[prices.position]).get(mark)) is not None
    ]
    groups = defaultdict(list)
    for label, _, price in points:
        groups[label].append(price)
    if len(groups) < 2:
        return False
    changes = [relative_step(a[2], b[2]) for a, b in pairwise(points) if a[0] != b[0]]
    within = [relative_step(a, b) for group in groups.values() for a, b in pairwise(group)]
    repeats = len(points) - len({time for _, time, _ in points}) if clock else 0
    is_one_each = len({point[:2] for point in points}) >= 0.98 * len(set(points))
    if repeats and is_one_each and (repeats >= len(points) / 5 or len(changes) < len(groups)):
        # Ticks of one symbol share a time too, and differ in their venue or condition, but hardly in price.
        return len(changes) < len(groups) or median(changes) > 0.001
    if len(within) < max(len(groups), 4):
        return False
    return median(changes) > max(8 * fmean(within), 0.005) and (len(changes) > 2 * len(groups) or min(changes) > 0.1)


def kind_column(columns: list[Column], symbols: Column, clock: list[Column]) -> Column | None:
    """One that parts a symbol's rows of the same date, as a frequency or a measure does."""
    if len(clock) != 1 or clock[0].kind != "date" or any(":" in cell for cell in clock[0].cells[:50]):
        return None
    keys = list(zip(symbols.cells, (tuple(days_of(cell).values()) for cell in clock[0].cells), strict=True))
    if len(keys) - len(set(keys)) < 2:
        return None
    kinds = (c for c in columns if c.kind == "text" and _could_be_symbols(c) and 3 * len(set(c.cells)) < len(keys))
    return next((c for c in kinds if len(set(zip(keys, c.cells, strict=True))) == len(keys)), None)


def side_column(columns: Sequence[Column], prices: Column) -> Column | None:
    """One that marks each row as a bid or an ask. If those often cross, they are trades on either side."""
    for column in columns:
        if column.kind == "text" and {side_of(cell) for cell in column.cells} == {"bid", "ask"}:
            standing = {}
            crossings = []
            for cell, price in zip(column.cells, prices.values, strict=False):
                standing[side_of(cell)] = price
                crossings += [standing["bid"] > standing["ask"]] if len(standing) == 2 else []
            return column if crossings and sum(crossings) <= 0.02 * len(crossings) else None
    return None


def side_of(cell: str) -> str | None:
    return _SIDES.get(cell.strip().casefold())
