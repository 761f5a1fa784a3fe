"""What the engine and the batch algorithm return."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import UTC
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from ..compiler.records import Floats, Grid
from ..errors import UsageError
from .axis import Axis, placed
from .checks import as_price, one_series
from .joining import broken_line

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, slots=True)
class Segment:
    """Points start..stop - 1, by stream index, and their line: `intercept` at `start`, `slope` a point.

    Over an x, the slope is for one unit of it, which for datetimes is a second.
    """

    start: int
    stop: int
    slope: float
    intercept: float
    sse: float


@dataclass(frozen=True, slots=True, repr=False)
class Segmentation:
    """The best partition of some points into k segments. Later ticks do not change it."""

    sse: float
    segments: tuple[Segment, ...]
    _prices: Floats = field(compare=False)
    _labels: Any = field(default=None, compare=False)  # The index of a pandas Series.
    _axis: Axis | None = field(default=None, compare=False)
    _weights: Floats | None = field(default=None, compare=False)
    _least: float | None = field(default=None, compare=False)  # A lower bound, where this is not proved best.
    _spikes: tuple[int, ...] = field(default=(), compare=False)
    _is_joined: bool = field(default=False, compare=False)
    _min_length: int = field(default=2, compare=False)
    _backs: tuple[float, ...] = field(default=(), compare=False)  # From each corner to its pivot, if they differ.

    @property
    def k(self) -> int:
        """The number of segments."""
        return len(self.segments)

    @property
    def gmse(self) -> float:
        """`sse` divided by the number of points, or by the sum of their weights."""
        return self.sse / (len(self._prices) if self._weights is None else float(self._weights.sum()))

    @property
    def is_exact(self) -> bool:
        """Whether this is proved best. Only lines that meet can fall short."""
        return self._least is None

    @property
    def lower_bound(self) -> float:
        """An `sse` that no answer with k segments can be under."""
        return self.sse if self._least is None else self._least

    @property
    def spikes(self) -> list[int]:
        """The points that `ignore_spikes` left out."""
        return list(self._spikes)

    @property
    def pivots(self) -> list[int]:
        """The stream index of the first point of each segment after the first."""
        return [segment.start for segment in self.segments[1:]]

    @property
    def corners(self) -> list[float]:
        """Each pivot's place: in x, or else as a stream index. A time is in seconds since 1970."""
        starts = np.array(self.pivots, np.int64) - self.segments[0].start
        return (self._places(starts) - np.array(self._backs or 0.0)).tolist()

    def _places(self, points: Any) -> Any:
        return points + float(self.segments[0].start) if self._axis is None else self._axis.numbers(points)

    def intervals(self, level: float = 0.95) -> list[tuple[float, float]]:
        """A low and a high place for each of the `corners`, between which the true one lies with this confidence.

        They assume that k is right and the noise independent. A warning says so where it plainly is not, as on prices.
        """
        from .solver import uncertainty

        if not 0 < as_price(level, "the level") < 1:
            raise UsageError(f"the level must be between 0 and 1, as 0.95 is, not {level!r}")
        origin = float(self._places(0))
        found = uncertainty.intervals(self._judged(), float(level))
        return [
            (min(origin + low, corner), max(origin + high, corner))
            for (low, high), corner in zip(found, self.corners, strict=True)
        ]

    @property
    def slope_errors(self) -> list[float]:
        """The standard error of each segment's slope, under the assumptions of `intervals`."""
        from .solver import uncertainty

        return uncertainty.slope_errors(self._judged())

    def _judged(self) -> Any:
        from .solver import uncertainty

        count = len(self._prices)
        fit = uncertainty.Fitted(
            prices=self._prices,
            lines=self.fitted,
            axis=self._axis,
            weights=np.ones(count) if self._weights is None else self._weights,
            places=self._runs(0, np.arange(count)).astype(float),
            pivots=[pivot - self.segments[0].start for pivot in self.pivots],
            backs=self._backs,
            slopes=np.array([part.slope for part in self.segments]),
            is_joined=self._is_joined,
            min_length=self._min_length,
        )
        if doubt := uncertainty.doubt_about(fit):
            warnings.warn(doubt, stacklevel=3)
        return fit

    @property
    def fitted(self) -> Floats:
        """The lines' value at each point."""
        first = self.segments[0].start
        lines = [
            part.intercept + part.slope * self._runs(part.start - first, np.arange(part.start, part.stop) - first)
            for part in self.segments
        ]
        return np.concatenate(lines)

    def predict(self, x: Any) -> Any:
        """The lines' value at one x or at many: stream indices, or what the fit's own `x` held.

        A line holds until the next one starts, and the first and the last go on for ever.
        """
        starts, slopes, intercepts = np.array([(s.start, s.slope, s.intercept) for s in self.segments]).T
        starts = starts.astype(np.int64)
        which, runs = placed(x if np.ndim(x) else [x], starts, self._axis)
        if self._backs:  # Between a corner and its pivot, the next line holds.
            lengths = np.append(self._runs(starts[:-1], starts[1:]), np.inf)[which]
            is_past = runs > lengths - np.append(self._backs, 0.0)[which]
            runs = np.where(is_past, runs - lengths, runs)
            which = which + is_past
        values = intercepts[which] + slopes[which] * runs
        return values if np.ndim(x) else float(values[0])

    def _runs(self, starts: Any, points: Any) -> Any:
        return points - starts if self._axis is None else self._axis.runs(starts, points)

    def with_lines(self, sse: float, parts: list[Segment], rows: Any) -> "Segmentation":
        """`parts` count only these `rows` of the points, or all. A point that is left out joins the segment before."""
        if rows is not None:
            cuts = [0, *rows[[part.start for part in parts[1:]]].tolist(), len(self._prices)]
            parts = [replace(part, start=a, stop=b) for part, (a, b) in zip(parts, pairwise(cuts), strict=True)]
            parts[0] = replace(parts[0], intercept=float(parts[0].intercept - parts[0].slope * self._runs(0, rows[0])))
        return replace(self, sse=sse, segments=tuple(parts))

    def joined(self) -> "Segmentation":
        """The least-squares broken line with these pivots: each line meets the next at that one's first point.

        The pivots are the best for separate lines. `segment(continuous=True)` finds the best for joined ones.
        """
        if self._is_joined:
            return self
        fit = self.with_corners([part.start for part in self.segments])
        is_best = self.k == 1 or fit.sse <= self.sse * (1 + 1e-9)
        return replace(fit, _least=None if is_best else self.sse)

    def with_corners(self, starts: Sequence[int], backs: Sequence[float] = ()) -> "Segmentation":
        """The least-squares broken line whose pieces start at these points. See `_backs`."""
        first = starts[0]
        lines = broken_line(self._prices, self._weights, np.array(starts) - first, self._runs, [0.0, *backs])
        parts = segments_of([*starts, first + len(self._prices)], np.transpose(lines))
        sse = math.fsum(part.sse for part in parts)
        return replace(self, sse=sse, segments=tuple(parts), _is_joined=True, _backs=tuple(backs))

    def to_frame(self, *, intervals: bool = False) -> "DataFrame":
        """One row a segment; with `start_time` and `end_time` if the prices were a pandas Series.

        Over a numeric x, or with corners between points, `start_x` and `end_x` are where each line starts and ends.
        `intervals` adds those too, with the 95% interval of the start, and `slope_error`.
        """
        try:
            import pandas
        except ImportError:
            raise ImportError("to_frame() needs pandas: pip install pandas") from None
        frame = pandas.DataFrame(self.segments)
        if self._labels is not None:
            frame["start_time"] = self._labels[frame["start"]]
            frame["end_time"] = self._labels[frame["stop"] - 1]
        is_over_numbers = self._axis is not None and self._axis.values.dtype.kind not in "Mm"
        if not (is_over_numbers or self._backs or intervals):
            return frame
        for name, values in self.extents(intervals).items():
            is_place = name != "slope_error" and self._axis is not None
            frame[name] = self._axis.like_values(values) if is_place and self._axis else values
        return frame

    def extents(self, with_intervals: bool) -> dict[str, list[float]]:
        """The columns that `to_frame` adds, as numbers."""
        lasts = self._places(np.array([part.stop - 1 - self.segments[0].start for part in self.segments])).tolist()
        columns = {
            "start_x": [float(self._places(0)), *self.corners],
            "end_x": [*self.corners, lasts[-1]] if self._is_joined else lasts,
        }
        if with_intervals:
            lows, highs = zip((math.nan, math.nan), *self.intervals(), strict=True)
            columns |= {"start_low": list(lows), "start_high": list(highs), "slope_error": self.slope_errors}
        return columns

    def plot(self, path: str | None = None, *, ax: Any = None, intervals: bool = False) -> Any:
        """Draw prices, lines and pivots on `ax` or a new figure, save it to `path` if given, and return the axes.

        `intervals` shades the 95% interval of each corner.
        """
        from ..report.plots import Panel, plot_panel

        times = self._labels.as_unit("ns").asi8.tolist() if hasattr(self._labels, "as_unit") else []
        title = f"{self.k} segments, GMSE {self.gmse:.4g}"
        zone = getattr(self._labels, "tz", None) or UTC
        x = None if self._axis is None else self._axis.values
        panel = Panel(title, self._prices, times, self, start=self.segments[0].start, zone=zone, x=x)
        panel.is_joined = self._is_joined
        panel.intervals = self.intervals() if intervals else []
        return plot_panel(panel, path, ax)

    def __repr__(self) -> str:
        pivots = [str(pivot) for pivot in self.pivots]
        shown = ", ".join(pivots if len(pivots) <= 12 else [*pivots[:6], "...", *pivots[-6:]])
        return (
            f"Segmentation(k={self.k}, points={len(self._prices)}, sse={self.sse:.6g}, "
            f"gmse={self.gmse:.6g}, pivots=[{shown}]{'' if self.is_exact else f', lower_bound={self._least:.6g}'})"
        )


def unpickle_by_position(record: Any, values: list[Any]) -> None:
    """The pickles of an earlier release lack the last fields."""
    for at, each in enumerate(fields(record)):
        object.__setattr__(record, each.name, values[at] if at < len(values) else each.default)


Segmentation.__setstate__ = unpickle_by_position  # type: ignore[attr-defined]


def segments_of(cuts: list[int], lines: Grid) -> list[Segment]:
    """From a row of slope, intercept and error for each stretch between cuts."""
    return [Segment(*ends, *line) for ends, line in zip(pairwise(cuts), lines.tolist(), strict=True)]


def labels_of(prices: Any) -> Any:
    return one_series(prices).index if hasattr(prices, "iloc") else None
