"""Which columns are the prices."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace

from ..errors import UsageError
from . import names
from .bars import bar_fields, best_quotes
from .survey import Column, listing, named
from .timing import TimeColumn


@dataclass(frozen=True)
class PriceColumns:
    """One price column, or a bid and an ask. `symbol` is set where the header names it."""

    price: Column | None
    quotes: tuple[Column, Column] | None = None
    symbol: str | None = None
    bar: dict[str, Column] = field(default_factory=dict)  # See `bar_fields`.
    time: TimeColumn | None = None
    side: Column | None = None  # Says of each row whether its price is the bid or the ask.

    @property
    def columns(self) -> list[Column]:
        return [*([self.price] if self.price else []), *(self.quotes or ())]

    @property
    def title(self) -> str:
        title = " and ".join(column.title for column in ([self.price] if self.price else self.columns))
        return f"the mid of {title}" if self.side or not self.price else title


def price_series(
    numeric: list[Column], all_columns: list[Column], wanted: str | None, wide: bool
) -> list[PriceColumns]:
    if wanted is not None:
        found = named(all_columns, wanted, "--column")
        if all(column.kind != "number" for column in found):
            raise UsageError(f"the column {wanted!r} holds no prices; give --column one of {listing(numeric)}")
        is_symbol = len(found[0].labels) > 1 and wanted.casefold() != found[0].name.casefold()
        return (is_symbol and _by_name(found)) or _one_each([column for column in found if column.kind == "number"])
    if not numeric:
        raise UsageError("no column holds prices; check the file, or name the column with --column")
    if wide or are_tickers(numeric):
        return _each_a_symbol(numeric)
    # A name counts for nothing where the values deny it and another column's do not.
    has_prices = any(column.is_like_a_price for column in numeric)
    possible = [
        c for c in numeric if not (has_prices and c.is_unlike_a_price and names.price_rank(c.name) not in range(5))
    ]
    found_series = _by_name(possible) or _by_content(numeric, possible)
    if not found_series and _are_named_prices(numeric):
        return _each_a_symbol(numeric)
    if not found_series:
        raise UsageError(
            f"any of {listing(numeric)} may be the price; pick one with --column, or take each as a symbol with --wide"
        )
    return found_series


def _are_named_prices(numeric: list[Column]) -> bool:
    """As in `gold,silver`: no name is that of a field, and every column moves as a price does."""
    return names.lack_fields([column.name for column in numeric]) and all(c.name and c.is_smooth for c in numeric)


def _each_a_symbol(numeric: list[Column]) -> list[PriceColumns]:
    uses = Counter(column.name for column in numeric)
    found = []
    for column in numeric:
        is_distinct = column.name and uses[column.name] == 1
        symbol = column.name if is_distinct else f"{column.name} {column.position + 1}".strip()
        found.append(PriceColumns(column, symbol=symbol))
    return found


def are_tickers(numeric: list[Column]) -> bool:
    """Some tickers, such as PX, LOW and OPEN, are also the names of fields. Frames go by this too."""
    fields = [column.name for column in numeric if names.is_known(column.name)]
    others = [column for column in numeric if not names.is_known(column.name) and not column.is_unlike_a_price]
    is_sure_field = any(len(name) > 4 or name in ("LAST", "HIGH", "BID") for name in fields)
    is_all_tickers = all(names.is_ticker(column.name) and not column.owner for column in numeric)
    return (
        is_all_tickers
        and not is_sure_field
        and len(others) >= max(len(fields), 1)
        and len(numeric) > 1
        and (len(others) > 1 or others[0].is_like_a_price)
        and not _candles(numeric)
    )


def _own_symbol(column: Column) -> str:
    return column.owner or names.own_part(column.name)


def _one_each(found: list[Column]) -> list[PriceColumns]:
    symbols = [_own_symbol(column) for column in found]
    if len(found) == 1:
        return [
            PriceColumns(
                found[0], symbol=symbols[0] if len(found[0].labels) > 1 and names.is_ticker(symbols[0]) else None
            )
        ]
    if len(set(symbols)) < len(found) or not all(symbols):
        numbers = " or ".join(str(column.position + 1) for column in found)
        raise UsageError(f"any of {listing(found)} may be the price; pick one with --column {numbers}")
    return [PriceColumns(column, symbol=symbol) for column, symbol in zip(found, symbols, strict=True)]


def _by_name(numeric: list[Column]) -> list[PriceColumns]:
    ranks = {column.position: rank for column in numeric if (rank := names.price_rank(column.name)) is not None}
    if not ranks:
        return []
    if min(ranks.values()) == names.GUESS_RANK and not all(names.is_known(column.name) for column in numeric):
        return []
    best = [column for column in numeric if ranks.get(column.position) == min(ranks.values())]
    side_rank = 6 if 6 in ranks.values() else names.QUOTE_RANK
    sides = [column for column in numeric if ranks.get(column.position) == side_rank]
    quotes = best_quotes(sides)
    # In tick exports, Last is often empty or zero beside the quotes.
    if quotes and (best == sides or not all(any(column.values) for column in best)):
        return [PriceColumns(None, quotes)]
    plain = [column for column in best if not _own_symbol(column)]
    series = _one_each(plain if len(plain) == 1 else best)
    return [PriceColumns(series[0].price, quotes, series[0].symbol)] if len(series) == 1 else series


def _by_content(numeric: list[Column], possible: list[Column]) -> list[PriceColumns]:
    if len(numeric) == 1 and not names.mentions(numeric[0].name, frozenset({"volume", "size", "id"})):
        return [PriceColumns(numeric[0])]
    if any(column.name for column in numeric):
        unknown = [column for column in possible if column.name and not names.is_no_price(column.name)]
        unknown = (
            [column for column in unknown if not names.is_known(column.name)]
            if len(unknown) > 1 and any(c.is_counter for c in unknown)
            else unknown
        )
        if len(unknown) == 1:
            return [PriceColumns(unknown[0])]
        tickers = [column for column in numeric if names.is_ticker(column.name) and not names.is_known(column.name)]
        if unknown and unknown == tickers and not any(names.bar_field(column.name) for column in numeric):
            return [PriceColumns(column, symbol=column.name) for column in tickers]
        return _candles(unknown)
    rest = [column for column in numeric if not column.is_counter] or numeric
    filled = [column for column in rest if any(column.values)]  # Daily bars may have a time of 0.
    if candles := _candles(rest) or _candles(filled):
        return candles
    smooth = [column for column in rest if column.roughness < 0.05 and len(set(column.values)) > 1]
    if len(rest) == 1 or (len(smooth) == 1 and not _may_be_one_number(rest)):
        return [PriceColumns((smooth or rest)[0])]
    if len(smooth) == 2 and all(
        abs(ask - bid) <= 0.01 * ask for bid, ask in zip(*(c.values for c in smooth), strict=False)
    ):
        return [PriceColumns(None, (smooth[0], smooth[1]))]
    return []


def _may_be_one_number(columns: list[Column]) -> bool:
    """101,25 reads as two columns of whole numbers, and 1,234.5 as two numbers."""
    return len(columns) == 2 and all(cell.strip().lstrip("-").isdigit() and len(cell) <= 6 for cell in columns[0].cells)


def _candles(numeric: list[Column]) -> list[PriceColumns]:
    """Four columns in one of the venues' orders. The close comes after the open in all of them."""
    rows = list(zip(*(column.values for column in numeric[:4]), strict=False))
    if len(numeric) < 4 or not rows:
        return []
    for high, low in (1, 2), (1, 0), (2, 3):
        if sum(row[high] == max(row) and row[low] == min(row) for row in rows) >= 0.95 * len(rows):
            opens, closes = (column for at, column in enumerate(numeric[:4]) if at not in (high, low))
            # Kraken puts the average price before the volume.
            sizes = (column for column in numeric[4:] if not _lies_within(column, rows))
            bar = {"open": opens, "high": numeric[high], "low": numeric[low]}
            return [PriceColumns(closes, bar=bar | dict(zip(["volume"], sizes, strict=False)))]
    return []


def _lies_within(column: Column, bars: list[tuple[float, ...]]) -> bool:
    pairs = zip(column.values, bars, strict=False)
    return any(column.values) and all(min(bar) <= value <= max(bar) for value, bar in pairs if value)


def with_bars(found: list[PriceColumns], columns: list[Column]) -> list[PriceColumns]:
    """Each with the fields of its bars. Of several series, a field belongs to the one whose symbol it names."""
    fields: dict[str, list[Column]] = defaultdict(list)
    for column in columns:
        owner = names.bar_owner(column.name) if names.bar_field(column.name) else names.own_part(column.name)
        fields[column.owner or owner].append(column)
    return [
        replace(series, bar=bar_fields(series.price, fields[series.symbol] if series.symbol else columns))
        if series.price and not series.bar
        else series
        for series in found
    ]


def with_weights(found: list[PriceColumns], weights: Column, others: list[Column]) -> list[PriceColumns]:
    """Series that stand side by side can each have a volume, but can share no other column."""
    if len(found) == 1:
        return [replace(found[0], bar={"volume": weights})]
    found = with_bars(found, [*others, weights])
    if names.bar_field(weights.name) != "volume" or not all("volume" in series.bar for series in found):
        raise UsageError("its symbols stand side by side, and have no weights of their own; pick one with --column")
    return found
