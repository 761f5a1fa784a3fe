"""The columns that go with a price: its quotes, and its bar's open, high, low and volume."""

import re
from collections.abc import Sequence
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..batch import bar_columns
from ..model import BAR_FIELDS, MAX_PRICE
from . import names

# Beside ticks, such a volume is that of the day so far, and adding those up would be wrong.
_RUNNING_TOTAL = frozenset({"day", "today", "cum", "cumulative", "acc", "accumulated", "total"})


class Named(Protocol):
    @property
    def name(self) -> str: ...


Field = TypeVar("Field", bound=Named)


def best_quotes(sides: Sequence[Field]) -> tuple[Field, Field] | None:
    """The bid and the ask among columns that are one or the other. Of a book's numbered levels, the first."""
    found = []
    for words in names.BID, names.ASK:
        levels = [column for column in sides if names.mentions(column.name, words)]
        if len({re.sub(r"\d+", "", column.name) for column in levels}) != 1:
            return None
        if len({column.name for column in levels}) < len(levels):
            return None
        found.append(min(levels, key=lambda column: [*map(int, re.findall(r"\d+", column.name))]))
    return found[0], found[1]


def bar_fields(price: Field, columns: Sequence[Field]) -> dict[str, Field]:
    """Those of BAR_FIELDS that are among one symbol's columns.

    Where the price is adjusted and the bar is not, `close` is the column that the bar goes with.
    """

    def kind(column: Field) -> tuple[bool, ...]:
        return tuple(names.mentions(column.name, words) for words in (names.BID, names.ASK, names.ADJUSTED))

    def is_adjusted(column: Field) -> bool:
        return kind(column)[2] or names.price_rank(column.name) == names.ADJUSTED_RANK

    found: dict[str, Field] = {}
    for column in sorted(columns, key=lambda column: kind(column) != kind(price)):
        field = names.bar_field(column.name)
        if field and column is not price and kind(column)[:2] == kind(price)[:2]:
            found.setdefault(field, column)
    if "open" not in found and "volume" in found and names.mentions(found["volume"].name, _RUNNING_TOTAL):
        del found["volume"]
    volume = {name: found[name] for name in BAR_FIELDS[:1] if name in found}
    if "open" not in found or names.price_rank(price.name) is None:
        return volume
    if is_adjusted(price) and not is_adjusted(found["open"]):
        plain = [column for column in columns if names.price_rank(column.name) == 0]
        return found | {"close": plain[0]} if plain else volume
    return found


def bars_from(prices: NDArray[np.float64], fields: dict[str, Any]) -> NDArray[np.float64] | None:
    """`Batch.bars`, from the values of `bar_fields`."""
    bars = bar_columns(len(prices), [fields.get(name) for name in BAR_FIELDS])
    if bars is not None:
        if "close" in fields:
            with np.errstate(all="ignore"):
                bars[:, 1:] *= (prices / np.array(fields["close"], np.float64))[:, None]
        bars[~(np.abs(bars) <= MAX_PRICE)] = np.nan
    return bars
