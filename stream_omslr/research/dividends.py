"""Dividends that a file lists beside its prices."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from omslr_connectors.batch import Batch

from ..errors import UsageError
from ..options.chosen import Options


def _payments(file: Any) -> Batch | None:
    """As prices. None if the file has no column for them."""
    if (column := file.dividend_column) is None or not file.has_times:
        return None
    return Batch.join([batch[batch.prices > 0] for batch in file.with_column(column).batches()])


def dividend_doubt(file: Any, options: Options) -> str | None:
    if options.column or options.dividends:
        return None
    if column := file.adjusted_column:
        return f'its prices leave out dividends, which "{column}" counts; for a true return, pass --column "{column}"'
    if _payments(file):
        return "its dividends are not counted; unless the prices are adjusted for them already, pass --dividends"
    return None


def with_dividends(file: Any, batches: Iterable[Batch]) -> Iterator[Batch]:
    """Each buys more of its symbol at that day's price, so later prices are those of a holding that has grown."""
    if (payments := _payments(file)) is None:
        raise UsageError("--dividends needs times and a column named Dividends; for adjusted prices, use --column")
    growth = dict.fromkeys(payments.symbols, 1.0)
    owed = {symbol: payments.only(frozenset([symbol])) for symbol in growth}
    for batch in batches:
        factors = np.ones(len(batch))
        for symbol in growth.keys() & batch.symbols:
            rows = np.flatnonzero(batch.codes == batch.symbols.index(symbol))
            due = owed[symbol]
            places = np.searchsorted(batch.times[rows], due.times)
            paid = np.bincount(places, due.prices, len(rows) + 1)[: len(rows)]
            factors[rows] = growth[symbol] * np.cumprod(1 + paid / np.where(paid > 0, batch.prices[rows], 1.0))
            growth[symbol] = factors[rows[-1]]
            owed[symbol] = due[places == len(rows)]
        bids, asks = (None if each is None else each * factors for each in (batch.bids, batch.asks))
        bars = None if batch.bars is None else batch.bars * np.column_stack([1 / factors, *[factors] * 3])
        yield replace(batch, prices=batch.prices * factors, bids=bids, asks=asks, bars=bars)
