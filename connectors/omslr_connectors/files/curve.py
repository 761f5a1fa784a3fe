"""A table as points of one numeric column over another. Nothing in it is taken for a time, or a missing price."""

from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import UsageError
from . import names
from .layout import ReadOptions
from .numbers import decimal_mark, first_ambiguous, parse_price
from .rows import SAMPLE_ROWS, Rows
from .survey import Column, listing, named, survey

MOST_ROWS = 10_000_000


class Curve(NamedTuple):
    """In order of x."""

    x: NDArray[np.float64]
    y: NDArray[np.float64]
    weights: NDArray[np.float64] | None  # NaN where a cell has no number.


class Curves(NamedTuple):
    by_symbol: dict[str, Curve]
    x_name: str
    y_name: str
    skipped: int  # Rows without both numbers.


def curves_in(tables: list[Rows], options: ReadOptions, x: str, stem: str) -> Curves:
    """Of the first table that has the columns. There is one curve, unless a column of symbols is named."""
    failures = []
    for table in tables:
        try:
            return _read(table, options, x, stem)
        except UsageError as error:
            failures.append(error)
    raise failures[0]


def _numeric(columns: list[Column], wanted: str, option: str) -> Column:
    column = named(columns, wanted, option)[0]
    if column.kind != "number":
        advice = "for times, use --x time" if option == "--x" else f"give {option} another"
        raise UsageError(f"{column.title} holds no numbers; {advice}")
    return column


def _only_other(columns: list[Column], taken: list[Column | None]) -> Column:
    others = [each for each in columns if each.kind == "number" and each not in taken]
    others = [each for each in others if each.name] or others
    prices = [each for each in others if names.price_rank(each.name) is not None]
    if not others:
        raise UsageError("it has no column of numbers besides x; check the file")
    if len(prices or others) > 1:
        raise UsageError(f"any of {listing(prices or others)} could be the values; pick one with --column")
    return (prices or others)[0]


def _decimal_of(table: Rows, cells: list[str]) -> str:
    mark = decimal_mark(cells)
    example = "" if mark else first_ambiguous(cells)
    if example and ("," in example or table.delimiter == ";"):
        raise UsageError(f"in {example!r} the mark may be decimal or for thousands; pass --decimal point or comma")
    return mark or "."


def _read(table: Rows, options: ReadOptions, x: str, stem: str) -> Curves:
    found = survey(list(islice(table.read(), SAMPLE_ROWS)))
    x_column = _numeric(found.columns, x, "--x")
    weights = _numeric(found.columns, options.weights, "--weights") if options.weights else None
    labels = named(found.columns, options.symbol_column, "--symbol-column")[0] if options.symbol_column else None
    if options.column:
        y_column = _numeric(found.columns, options.column, "--column")
    else:
        y_column = _only_other(found.columns, [x_column, weights, labels])
    if y_column is x_column:
        raise UsageError(f"{x_column.title} cannot be both x and the values; give --column another")
    columns = [x_column, y_column, *filter(None, [weights])]
    mark = options.decimal or _decimal_of(table, [cell for column in columns for cell in column.cells])
    points: dict[str, list[list[float]]] = {}
    skipped = 0
    for count, row in enumerate(islice(table.read(), found.first_data_row, None)):
        if count == MOST_ROWS:
            raise UsageError(f"it has over {MOST_ROWS:,} rows, which is the limit for --x COLUMN; split it")
        cells = row + [""] * (len(found.columns) - len(row))
        read = [parse_price(cells[column.position], mark) for column in columns]
        numbers = [np.nan if isinstance(each, str) else each for each in read]
        symbol = cells[labels.position].strip() if labels else stem
        if np.isnan(numbers[0] + numbers[1]):
            skipped += any(cell.strip() for cell in row)
        elif symbol in options.symbols or not options.symbols:
            points.setdefault(symbol, []).append(numbers)
    if not points:
        raise UsageError("no row has both numbers, and a symbol that is wanted; check the file and the options")
    by_symbol = {symbol: _curve_of(np.array(rows)) for symbol, rows in points.items()}
    return Curves(by_symbol, x_column.name or x_column.title, y_column.name or y_column.title, skipped)


def _curve_of(rows: NDArray[np.float64]) -> Curve:
    x, y, *weights = rows[np.argsort(rows[:, 0], kind="stable")].T.copy()
    return Curve(x, y, weights[0] if weights else None)
