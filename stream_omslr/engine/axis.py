"""What lines are fitted over, where that is not the index."""

import numbers
from collections.abc import Iterable, Mapping, Set
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from omslr_connectors.model import LATEST, NO_TIME
from omslr_connectors.times import nanoseconds_of

from ..compiler.records import Floats
from ..errors import UsageError
from .checks import refuse_masked

# So that the squares of slopes and runs stay finite.
_LEAST_STEP = 1e-30
_MOST_SPAN = 1e30


class Axis(NamedTuple):
    """Each x less the first is `offsets[0] + offsets[1]`, exactly. Slopes are for a run of `unit`."""

    offsets: Floats
    values: Any  # As given; times as datetime64, in UTC.
    unit: float

    def runs(self, starts: Any, points: Any) -> Any:
        high, low = self.offsets
        return ((high[points] - high[starts]) + (low[points] - low[starts])) / self.unit

    def numbers(self, points: Any) -> Any:
        """Their x as floats. Times are in seconds since 1970."""
        values = self.values.view(np.int64) if self.values.dtype.kind in "Mm" else self.values
        return values[points].astype(np.float64) / self.unit

    def like_values(self, numbers: list[float]) -> Any:
        """The reverse, to the microsecond."""
        if self.values.dtype.kind not in "Mm":
            return numbers
        return np.round(1e6 * np.array(numbers)).astype(f"{self.values.dtype.kind}8[us]")

    @property
    def even_step(self) -> float:
        """The run from each point to the next, or 0 if they differ."""
        steps = np.diff(self.offsets[0])
        return float(steps[0] / self.unit) if (steps == steps[0]).all() and not self.offsets[1].any() else 0.0


def axis_of(x: Any, points: int) -> Axis:
    values = _as_array(x)
    unit = 1.0
    if values.shape != (points,):
        raise UsageError(f"x must have one value for each of the {points:,} prices, not shape {values.shape}")
    shown = values
    if values.dtype.kind in "Mm":
        shown = values.astype(f"{values.dtype.kind}8[ns]")
        if np.isnat(values).any() or (shown.astype(values.dtype) != values).any():
            raise UsageError("x has a time that is missing, or outside the years 1678 to 2261; drop that row first")
        values = shown.view(np.int64)
        unit = 1e9
    elif not np.isfinite(values).all():
        raise UsageError(f"x {np.argmin(np.isfinite(values))} is not finite; drop that row first")
    for at in np.flatnonzero(values[1:] < values[:-1])[:1].tolist():
        raise UsageError(f"x falls from {shown[at]} to {shown[at + 1]} at point {at + 1}; sort the rows by x first")
    if values.dtype.kind == "f":
        return Axis(_float_offsets(values.astype(np.float64)), shown, unit)
    whole = values.astype(np.uint64) - values[:1].astype(np.uint64)  # Wraps round to the true difference.
    low = whole & np.uint64(2**11 - 1 if whole[-1] >= 2**53 else 0)
    return Axis(np.array([whole - low, low], np.float64), shown, unit)


def offsets_of(axis: Axis | None, points: int) -> Floats:
    """With no axis, those of the index."""
    return np.array([np.arange(points), np.zeros(points)], np.float64) if axis is None else axis.offsets


def placed(x: Any, starts: Any, axis: Axis | None) -> tuple[Any, Floats]:
    """For each x, the last of these points that is not after it, or else the first, and the run from there."""
    values = _as_array(x)
    knots = starts if axis is None else axis.values[starts]
    if not len(values):
        return np.zeros(0, np.int64), np.zeros(0)
    if values.ndim != 1 or any((values.dtype.kind == kind) != (knots.dtype.kind == kind) for kind in "Mm"):
        wanted = {"M": "datetimes", "m": "durations"}.get(knots.dtype.kind, "numbers")
        raise UsageError(f"this fit is over {'the index' if axis is None else wanted}; give it a sequence of {wanted}")
    if knots.dtype.kind in "Mm":
        values = values.astype(knots.dtype)
    which = np.maximum(np.searchsorted(knots, values, "right") - 1, 0)
    knots = knots[which]
    if knots.dtype.kind in "Mm":
        return which, (values - knots) / np.timedelta64(1, "s")
    kind = np.float64 if "f" in (values.dtype.kind, knots.dtype.kind) else np.int64
    return which, values.astype(kind) - knots.astype(kind)


def _float_offsets(values: Floats) -> Floats:
    steps = np.diff(values)
    if values[-1] - values[0] > _MOST_SPAN or (steps[steps > 0] < _LEAST_STEP).any():
        raise UsageError(f"x must span at most {_MOST_SPAN:g}, in steps of 0 or at least {_LEAST_STEP:g}; rescale it")
    high = values - values[0]
    part = high - values
    return np.array([high, (values - (high - part)) - (values[0] + part)])


def _as_array(x: Any) -> Any:
    if isinstance(x, str | bytes | Mapping | Set) or not isinstance(x, Iterable):
        raise UsageError(f"x must be a sequence of numbers or datetimes, such as prices.index, not {x!r:.40}")
    refuse_masked("x", x)
    if getattr(getattr(x, "dtype", None), "tz", None) is not None:
        return np.asarray(x, "datetime64[ns]")
    values = np.asarray(x if hasattr(x, "__array__") else list(x), None if hasattr(x, "__array__") else object)
    if values.dtype.kind == "O" and values.ndim == 1:
        values = _from_objects(values.tolist())
    if values.dtype.kind not in "fiuMm":
        raise UsageError("x must be all numbers or all datetimes; convert it first")
    return values


def _from_objects(items: list[Any]) -> Any:
    kinds = set(map(type, items))
    if all(issubclass(kind, date) for kind in kinds):
        stamps = (nanoseconds_of(item) if item == item else NO_TIME for item in items)
        return np.array([at if abs(at) <= LATEST else NO_TIME for at in stamps]).view("M8[ns]")
    is_plain = all(issubclass(kind, numbers.Real | np.datetime64 | np.timedelta64) for kind in kinds)
    return np.array(items, None if is_plain else object)
