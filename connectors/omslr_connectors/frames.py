"""A pandas Series or DataFrame as ticks."""

import numbers
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .batch import Batch
from .errors import UsageError
from .extras import require_extra
from .files import names
from .files.bars import bar_fields, bars_from, best_quotes
from .files.columns import are_tickers
from .files.dates import zone_in
from .files.jumps import SplitFinder, has_jump, listed_splits
from .files.layout import ReadOptions
from .files.rows import SAMPLE_ROWS
from .files.survey import Column
from .files.zeros import missing_zeros
from .model import MAX_PRICE, NO_TIME
from .splits import Splits
from .times import SECOND, epoch_unit, zone_named

_BATCH_ROWS = 8192


@dataclass(eq=False)
class Field:
    """A column. Under two levels of labels, `owner` is the one that names the symbol."""

    name: str
    owner: str
    values: Any

    @property
    def is_numeric(self) -> bool:
        kind = self.values.dtype.kind
        return kind in "fiu" or (kind == "O" and all(isinstance(x, numbers.Number) for x in self.values.dropna()[:50]))

    def as_column(self, position: int) -> Column:
        """Its first values, as a file would have them."""
        cells = [str(value) for value in self.values.dropna()[:SAMPLE_ROWS]]
        return Column(position, "number", [self.name], cells, self.name, self.owner)

    def floats(self) -> NDArray[np.float64]:
        try:
            values = np.asarray(self.values.to_numpy(np.float64, na_value=np.nan))
        except (ValueError, TypeError):
            raise UsageError(f"{self.name or 'the data'} holds more than numbers; use pandas.to_numeric") from None
        return np.where(np.abs(values) > MAX_PRICE, np.nan, values)


@dataclass
class SymbolRows:
    """One symbol. `rows` are the frame's that are its own, in order of time, and have NaN for a missing price."""

    rows: NDArray[np.int64]
    prices: NDArray[np.float64]
    bars: NDArray[np.float64] | None = None
    quotes: NDArray[np.float64] | None = None

    def __getitem__(self, part: Any) -> "SymbolRows":
        more = (None if each is None else each[part] for each in (self.bars, self.quotes))
        return SymbolRows(self.rows[part], self.prices[part], *more)

    @property
    def present(self) -> "SymbolRows":
        is_missing = np.isnan(self.prices)
        return self[~is_missing] if is_missing.any() else self


class PriceFrame:
    """Bars, a long table, a column a symbol, or yfinance's two levels; a list or an array is one series.

    `labels` are the times as the user has them, or the index if there are none.
    """

    def __init__(self, data: Any, options: ReadOptions | None = None) -> None:
        self._pandas = require_extra("pandas", "pandas", "A frame")
        self._options = options or ReadOptions()
        if self._options.date_order or self._options.decimal:
            raise UsageError("date_order and decimal are for files; convert the frame's columns with pandas")
        data = self._as_pandas(data)
        self._data = data
        self.index = data.index
        fields = _fields(data)
        self.dividend_column = next((each.name for each in fields if names.is_exactly(each.name, names.DIVIDEND)), None)
        self._split_column = next((each.name for each in fields if names.is_exactly(each.name, names.SPLIT)), None)
        self._taken: Splits = {}
        self.zone: tzinfo | None = None
        self.is_naive = False  # Whether its times name no zone.
        self.labels, self.times = self._find_times(fields)
        symbols = self._take(fields, "symbol_column", lambda field: self._names_symbols(field, fields))
        self.series = self._by_column(fields) if data.ndim == 2 else self._alone(fields[0])
        self.is_long = symbols is not None
        if symbols is not None:
            self.series = self._by_row(symbols)
        if unknown := set(wanted := self._options.symbols) - self.series.keys():
            raise UsageError(f"the data has no {', '.join(sorted(unknown))}; it has {', '.join([*self.series][:15])}")
        self.series = {name: self._in_order(each) for name, each in self.series.items() if not wanted or name in wanted}
        self.skipped = Counter(missing=sum(int(np.isnan(each.prices).sum()) for each in self.series.values()))
        if not self._options.keep_zeros:
            self._skip_zeros()

    def _names_symbols(self, field: Field, fields: list[Field]) -> bool:
        """Numbers under a name such as COIN may be that ticker's prices."""
        if not (names.is_exactly(field.name, names.SYMBOL) and field.is_numeric):
            return names.is_exactly(field.name, names.SYMBOL)
        are_tickers = all(names.is_ticker(each.name) and names.price_rank(each.name) is None for each in fields)
        return not (self._options.wide or (are_tickers and self.has_times and self.labels.is_unique))

    def _skip_zeros(self) -> None:
        """A mid is missing if either side of its quote is."""
        for series in self.series.values():
            judged = [series.prices]
            if series.quotes is not None and np.array_equal(series.quotes.mean(axis=1), series.prices, equal_nan=True):
                judged = list(series.quotes.T)
            is_missing = np.any(list(map(missing_zeros, judged)), axis=0)
            if is_missing.any():
                series.prices[is_missing] = np.nan
                self.skipped["zeros"] += int(is_missing.sum())

    def _as_pandas(self, data: Any) -> Any:
        if hasattr(data, "iloc"):
            return data
        if type(data).__name__ == "LazyFrame":
            data = data.collect()
        if isinstance(data, np.ndarray) and data.ndim == 2:  # A column for each symbol, named by its number.
            self._options = replace(self._options, wide=not self._options.column)
            return self._pandas.DataFrame(data).rename(columns=str)
        if hasattr(data, "to_pandas"):
            return data.to_pandas()
        with suppress(ValueError, TypeError):
            if np.iterable(data) and not isinstance(data, str | bytes):
                return (self._pandas.DataFrame if isinstance(data, dict) else self._pandas.Series)(data)
        raise UsageError(f"the data must be a Series, a DataFrame or a list of numbers, not {data!r:.60}")

    def _take(self, fields: list[Field], option: str, is_it: Any) -> Field | None:
        wanted = getattr(self._options, option)
        if wanted == "none":
            return None
        found = _named(fields, wanted, option) if wanted else list(filter(is_it, fields))
        return fields.pop(fields.index(found[0])) if found else None

    def _find_times(self, fields: list[Field]) -> tuple[Any, NDArray[np.int64] | None]:
        levels = [self.index.get_level_values(at) for at in range(self.index.nlevels)]
        indexes = [Field(str(level.name or ""), "", level) for level in levels]
        candidates = sorted([*indexes, *fields], key=lambda field: field.values.dtype.kind != "M")
        found = self._take(candidates, "time_column", lambda field: _holds_times(field, field in indexes))
        fields[:] = [field for field in fields if field is not found]
        if len(indexes) > 1:
            named = (level for level in indexes if level is not found and not level.is_numeric)
            fields += [Field("symbol", "", level.values) for level in named]
        if found is None:
            return self.index, None
        labels = self._pandas.Index(found.values)
        try:
            moments = self._as_moments(labels, found.is_numeric)
            self.is_naive = moments.tz is None
            given = zone_named(self._options.timezone) if self._options.timezone else None
            if moments.tz is None and (zone := zone_in([found.name]) or given):
                moments = moments.tz_localize(zone, ambiguous="infer")
            self.zone = given or moments.tz or UTC
            return labels, moments.as_unit("ns").asi8
        except (ValueError, TypeError, OverflowError) as error:
            raise UsageError(
                f"cannot read the times in {found.name or 'the index'} ({str(error).splitlines()[0]:.100}); "
                "convert them with pandas.to_datetime, or pass time_column='none'"
            ) from None

    def _as_moments(self, labels: Any, are_numbers: bool) -> Any:
        if are_numbers:
            unit = {SECOND: "s", 10**6: "ms", 10**3: "us", 1: "ns"}[epoch_unit(labels.max())]
            return self._pandas.to_datetime(labels, unit=unit, utc=True)
        labels = labels.to_timestamp() if hasattr(labels, "to_timestamp") else labels
        with suppress(ValueError):
            return self._pandas.DatetimeIndex(self._pandas.to_datetime(labels, format="ISO8601"))
        return self._pandas.to_datetime(labels, format="ISO8601", utc=True)  # Their offsets differ.

    def _alone(self, price: Field) -> dict[str, SymbolRows]:
        if not price.is_numeric:
            raise UsageError(f"prices must be numbers, not {price.values.dtype}; convert them with pandas.to_numeric")
        return {price.owner or price.name or "price": SymbolRows(np.arange(len(self.index)), price.floats())}

    def _by_column(self, fields: list[Field]) -> dict[str, SymbolRows]:
        numeric = [field for field in fields if field.is_numeric]
        wanted = self._options.column
        owned: dict[str, list[Field]] = defaultdict(list)
        for field in numeric:
            owned[field.owner].append(field)
        has_price = any(names.is_exactly(field.name, names.PLAIN_PRICES) for field in numeric)
        if not wanted and (self._options.wide or _are_symbols(numeric)):
            owned = {field.name: [field] for field in numeric}
        elif not wanted and not has_price and len(owners := set(map(_owner_in_name, numeric)) - {""}) > 1:
            owned = {name: [f for f in numeric if _owner_in_name(f) == name] for name in sorted(owners)}
        if not owned:
            raise UsageError("no column holds numbers; convert the prices with pandas.to_numeric")
        return {owner or "price": self._series_of(columns) for owner, columns in owned.items()}

    def _series_of(self, fields: list[Field]) -> SymbolRows:
        ranked = sorted((rank, at) for at, f in enumerate(fields) if (rank := names.price_rank(f.name)) is not None)
        sides = best_quotes([fields[at] for rank, at in ranked if rank == names.QUOTE_RANK])
        quotes = np.column_stack([side.floats() for side in sides]) if sides else None
        if self._options.column:
            price = _named(fields, self._options.column, "column")[0]
        elif ranked or len(fields) == 1:
            price = fields[ranked[0][1] if ranked else 0]
        else:
            raise UsageError(f"any of {_listing(fields)} may be the price; pick one with column=, or pass wide=True")
        is_mid = not self._options.column and names.price_rank(price.name) == names.QUOTE_RANK
        prices = np.mean(quotes, axis=1) if is_mid and quotes is not None else price.floats()
        bars = bars_from(prices, {name: field.floats() for name, field in bar_fields(price, fields).items()})
        return SymbolRows(np.arange(len(prices)), prices, bars, quotes)

    def _by_row(self, symbols: Field) -> dict[str, SymbolRows]:
        if len(self.series) > 1:
            raise UsageError(f"any of {', '.join([*self.series][:15])} may be the price; pick one with column=")
        (whole,) = self.series.values()
        codes, found = self._pandas.factorize(symbols.values, use_na_sentinel=False)
        parts = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        return {str(name): whole[rows] for name, rows in zip(found, parts, strict=False)}

    def _in_order(self, series: SymbolRows) -> SymbolRows:
        if self.times is None:
            return series
        times = self.times[series.rows]
        series.prices[times == NO_TIME] = np.nan
        if not (times[1:] < times[:-1]).any():
            return series
        order = np.arange(len(times))[:: -1 if times[0] > times[-1] else 1]
        return series[order[np.argsort(times[order], kind="stable")]]

    @property
    def adjusted_column(self) -> str | None:
        """One with other prices than those that are read."""
        found = (each.name for each in _fields(self._data) if names.price_rank(each.name) == names.ADJUSTED_RANK)
        if (name := next(found, None)) is None:
            return None
        pairs = zip(self.series.values(), self.with_column(name).series.values(), strict=False)
        return None if all(np.allclose(a.prices, b.prices, 1e-6, equal_nan=True) for a, b in pairs) else name

    def with_column(self, column: str) -> "PriceFrame":
        return PriceFrame(self._data, replace(self._options, column=column, keep_zeros=True))

    def only_series(self) -> tuple[Any, ...]:
        """As a pandas Series, in the frame's own order; then its highs and lows, if it has bars."""
        if len(self.series) != 1:
            raise UsageError(f"the frame has the series {', '.join([*self.series][:15])}; pick one column")
        (series,) = self.series.values()
        series = series[np.argsort(series.rows)]
        prices = self._pandas.Series(series.prices, self.labels)
        if series.bars is None:
            return (prices,)
        known = np.column_stack([np.where(series.bars[:, 1:] == 0, np.nan, series.bars[:, 1:]), series.prices])
        return prices, np.fmax.reduce(known[:, [0, 1, 3]], axis=1), np.fmin.reduce(known[:, [0, 2, 3]], axis=1)

    @property
    def has_times(self) -> bool:
        return self.times is not None

    @property
    def has_opens(self) -> bool:
        return all(each.bars is not None and not np.isnan(each.bars[:, 1]).all() for each in self._present().values())

    def _present(self) -> dict[str, SymbolRows]:
        return {symbol: present for symbol, each in self.series.items() if len((present := each.present).rows)}

    @property
    def bar_length(self) -> int:
        """The nanoseconds that most steps take, if those are a minute or more; otherwise 0."""
        steps = Counter(() if self.times is None else np.diff(np.unique(self.times[:10_000])).tolist())
        length, count = (steps.most_common(1) or [(0, 0)])[0]
        return length if 2 * count > steps.total() and length >= 60 * SECOND else 0

    @property
    def names_symbols(self) -> bool:
        return True

    def describe(self) -> str:
        return f"the frame: {', '.join(self.series)}"

    def take_splits(self, named: Splits, finds_more: bool) -> Splits:
        """As a file does."""
        self._taken = named
        if finds_more:
            self._taken = self._split_finder().with_found()
        return self._taken

    def _split_finder(self) -> SplitFinder:
        if self.times is None:
            return SplitFinder({}, self._taken)
        column = self._split_column if self._split_column != self._options.column else None
        listed = listed_splits(self.with_column(column).batches()) if column and self._lists_splits(column) else {}
        finder = SplitFinder(listed, self._taken)
        for symbol, part in self._present().items():
            if symbol in listed or has_jump(part.prices):
                finder.follow(
                    Batch([symbol], np.zeros_like(part.rows), part.prices, self.times[part.rows], bars=part.bars)
                )
        return finder

    def _lists_splits(self, column: str) -> bool:
        fields = [each for each in _fields(self._data) if each.name == column]
        return all(each.is_numeric for each in fields) and any((each.floats() > 0).any() for each in fields)

    def doubts(self) -> list[str]:
        """In Python's words."""
        doubts = self._split_finder().doubts(self.zone or UTC)
        return [f'{doubt} (from Python, splits="auto")' for doubt in doubts]

    def describe_read(self) -> str:
        count = self.skipped.total()
        zeros = self.skipped["zeros"]
        among = f", {zeros:,} of them written as 0; keep_zeros=True takes those" if zeros else ""
        return f"{count:,} missing value{'s were' if count > 1 else ' was'} skipped{among}"

    def merged(self) -> tuple[Batch, NDArray[np.int64]]:
        """All ticks in order of time, and the row of each."""
        if not (parts := self._present()):
            raise UsageError("the data has no prices: it is empty, or all are missing")
        batches = []
        for symbol, part in parts.items():
            times = np.full(len(part.rows), NO_TIME) if self.times is None else self.times[part.rows]
            bids, asks = (None, None) if part.quotes is None else part.quotes.T
            batches.append(Batch([symbol], np.zeros_like(times), part.prices, times, None, bids, asks, None, part.bars))
        whole = Batch.join(batches)
        rows = np.concatenate([part.rows for part in parts.values()])
        order = np.lexsort((rows, whole.times)) if len(parts) > 1 else slice(None)
        return whole[order], rows[order]

    def batches(self) -> Iterator[Batch]:
        whole, _ = self.merged()
        return (whole[first : first + _BATCH_ROWS] for first in range(0, len(whole), _BATCH_ROWS))

    batches_by_time = batches


def _fields(data: Any) -> list[Field]:
    columns = list(data.items()) if data.ndim == 2 else [("" if data.name is None else data.name, data)]
    labels = [tuple(map(str, label)) if isinstance(label, tuple) else (str(label), "") for label, _ in columns]
    # Of two levels, the one with the more names of prices holds the fields.
    named = [sum(names.is_exactly(label[level], names.PLAIN_PRICES) for label in labels) for level in (0, -1)]
    labels = [label[::-1] for label in labels] if named[1] > named[0] else labels
    return [Field(label[0], " ".join(label[1:]), values) for label, (_, values) in zip(labels, columns, strict=True)]


def _are_symbols(numeric: list[Field]) -> bool:
    """By the rules for a file's columns."""
    labels = [field.name for field in numeric]
    if all(field.owner for field in numeric):
        return False
    if names.lack_fields(labels):
        return True
    if not all(map(names.is_ticker, labels)):
        return False  # No values need be looked at.
    return are_tickers([field.as_column(position) for position, field in enumerate(numeric)])


def _owner_in_name(field: Field) -> str:
    if names.is_exactly(re.sub(r"\d", "", names.own_part(field.name)), names.BID | names.ASK):
        return ""  # A level of a book.
    if not field.owner and names.mentions(field.name, names.PLAIN_PRICES):
        return names.own_part(field.name)
    return names.bar_owner(field.name) if not field.owner and names.bar_field(field.name) else ""


def _holds_times(field: Field, is_index: bool) -> bool:
    values = field.values
    if values.dtype.kind == "M" or values.dtype.name.startswith("period"):
        return True
    if not len(values) or not (is_index or names.is_exactly(field.name, names.TIME | {"opentime", "closetime"})):
        return False
    if field.is_numeric:
        return bool(values.min() > 3e8)  # Smaller ones count something.
    first = str(next(iter(values)))
    return names.is_exactly(field.name, names.TIME) or (first[:1].isdigit() and len(first) >= 8 and not first.isalnum())


def _named(fields: list[Field], wanted: Any, option: str) -> list[Field]:
    found = [field for field in fields if field.name.casefold() == str(wanted).casefold()]
    if not found:
        raise UsageError(f"the data has no column {wanted!r}; give {option}= one of {_listing(fields)}")
    return found


def _listing(fields: list[Field]) -> str:
    return ", ".join(repr(field.name) for field in fields[:15] if field.name)
