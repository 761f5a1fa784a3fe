"""Validation of what callers hand the engine."""

import numbers
from collections.abc import Iterable, Mapping, Set
from decimal import Decimal
from typing import Any

import numpy as np

from ..compiler.records import Floats
from ..errors import UsageError

MAX_PRICE = 1e100  # Leaves room for its square, summed and scaled.
MAX_SEGMENTS = 10_000
MAX_TABLE_BYTES = 2 * 2**30


def whole_number(name: str, value: Any, least: int, most: int = 10**9) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise UsageError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}")
    return int(value)


def as_price(value: Any, name: str = "a price") -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise UsageError(f"{name} must be a number, not {value!r:.60}; convert it with float() first")
    try:
        price = float(value)
    except OverflowError:
        price = float("inf")
    if not abs(price) <= MAX_PRICE:
        raise UsageError(f"{name} must be finite and within ±{MAX_PRICE:g}, not {price}; drop or fill it first")
    return price


def with_ranges(values: Any) -> tuple[Any, ...]:
    """A DataFrame's prices, as a Series over its times, and any highs and lows. Anything else stays as it is."""
    if not ((hasattr(values, "iloc") and values.ndim == 2) or hasattr(values, "get_columns")):
        return (values,)
    from omslr_connectors.files.layout import ReadOptions
    from omslr_connectors.frames import PriceFrame

    return PriceFrame(values, ReadOptions(keep_zeros=True)).only_series()


def one_series(values: Any) -> Any:
    return with_ranges(values)[0]


def refuse_masked(name: str, values: Any) -> None:
    if hasattr(values, "mask") and np.ma.is_masked(values):  # Importing numpy.ma would slow every start.
        raise UsageError(f"{name} has masked values; drop or fill them first")


def as_prices(values: Any) -> Floats:
    """A list, array, Series, DataFrame or other iterable of numbers as a checked float64 array."""
    values = one_series(values)
    if isinstance(values, str | bytes | Mapping | Set) or not isinstance(values, Iterable):
        raise UsageError(f"prices must be a sequence of numbers, not {type(values).__name__}")
    refuse_masked("prices", values)
    if hasattr(values, "__array__"):
        values = np.asarray(values)
        if values.ndim != 1:
            raise UsageError(f"prices must have one dimension, not shape {values.shape}; pick one column")
        if values.dtype.kind not in "fiuO":
            raise UsageError(f"prices must be numbers, not {values.dtype}; convert them first")
        plain = values.dtype.kind != "O"
    else:
        values = list(values)
        plain = set(map(type, values)) <= {float, np.float64}
    if not plain:
        return np.array([as_price(value, f"price {at}") for at, value in enumerate(values)], np.float64)
    prices = np.ascontiguousarray(values, np.float64)
    if not prices.flags.aligned:
        prices = prices.copy()
    for at in np.flatnonzero(~(np.abs(prices) <= MAX_PRICE))[:1]:
        as_price(prices[at], f"price {at}")
    return prices


def as_weights(values: Any, points: int) -> Floats:
    try:
        weights = as_prices(values.astype(float) if getattr(values, "dtype", None) == np.bool_ else values).copy()
    except UsageError as error:
        raise UsageError(str(error).replace("price", "weight")) from None
    if len(weights) != points:
        raise UsageError(f"there are {points:,} prices and {len(weights):,} weights; give one weight for each price")
    for at in np.flatnonzero((weights != 0) & (weights < max(weights.max(initial=0.0) * 1e-30, 1e-100)))[:1]:
        raise UsageError(f"weight {at} is {weights[at]:g}; each must be 0, or positive and within 1e30 of the largest")
    return weights


def require_room(k: int, points: int, min_length: int) -> None:
    if k * min_length > points:
        fix = f"use k <= {points // min_length} or add points" if points >= min_length else "add points"
        raise UsageError(
            f"k={k} needs {k * min_length} points at min_length={min_length}, and there are {points}; {fix}"
        )


def require_size(points: int, bytes_per_point: int) -> None:
    if points * bytes_per_point > MAX_TABLE_BYTES:
        raise UsageError(
            f"a table of {points:,} points would pass the size limit of {MAX_TABLE_BYTES / 2**30:g} GiB, which "
            f"holds {MAX_TABLE_BYTES // bytes_per_point:,} at this number of segments; "
            "set a smaller window, or use fewer segments"
        )
