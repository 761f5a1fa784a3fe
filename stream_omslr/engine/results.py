"""What the engine and the batch algorithm return."""

import math
from dataclasses import dataclass, field, fields, replace
from datetime import UTC
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from ..compiler.records import Floats, Grid
from .axis import Axis
from .checks import one_series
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

    @property
    def k(self) -> int:
        return len(self.segments)

    @property
    def gmse(self) -> float:
        """`sse` divided by the number of points."""
        return self.sse / len(self._prices)

    @property
    def pivots(self) -> list[int]:
        """The stream index of the first point of each segment after the first."""
        return [segment.start for segment in self.segments[1:]]

    @property
    def fitted(self) -> Floats:
        """The lines' value at each point."""
        first = self.segments[0].start
        lines = [
            part.intercept + part.slope * self._runs(part.start - first, np.arange(part.start, part.stop) - first)
            for part in self.segments
        ]
        return np.concatenate(lines)

    def _runs(self, starts: Any, points: Any) -> Any:
        return points - starts if self._axis is None else self._axis.runs(starts, points)

    def joined(self) -> "Segmentation":
        """The least-squares broken line with these pivots: each line meets the next at that one's first point.

        The pivots are the best for separate lines, and not always for joined ones.
        """
        starts = np.array([part.start for part in self.segments]) - self.segments[0].start
        lines = np.transpose(broken_line(self._prices, starts, self._runs)).tolist()
        parts = tuple(Segment(old.start, old.stop, *line) for old, line in zip(self.segments, lines, strict=True))
        return replace(self, sse=math.fsum(part.sse for part in parts), segments=parts)

    def to_frame(self) -> "DataFrame":
        """One row a segment; with `start_time` and `end_time` if the prices were a pandas Series."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_frame() needs pandas: pip install pandas") from None
        frame = pandas.DataFrame(self.segments)
        if self._labels is not None:
            frame["start_time"] = self._labels[frame["start"]]
            frame["end_time"] = self._labels[frame["stop"] - 1]
        return frame

    def plot(self, path: str | None = None, *, ax: Any = None) -> Any:
        """Draw prices, lines and pivots on `ax` or a new figure, save it to `path` if given, and return the axes."""
        from ..report.plots import Panel, plot_panel

        times = self._labels.as_unit("ns").asi8.tolist() if hasattr(self._labels, "as_unit") else []
        title = f"{self.k} segments, GMSE {self.gmse:.4g}"
        zone = getattr(self._labels, "tz", None) or UTC
        x = None if self._axis is None else self._axis.values
        panel = Panel(title, self._prices, times, self, start=self.segments[0].start, zone=zone, x=x)
        return plot_panel(panel, path, ax)

    def __repr__(self) -> str:
        pivots = [str(pivot) for pivot in self.pivots]
        shown = ", ".join(pivots if len(pivots) <= 12 else [*pivots[:6], "...", *pivots[-6:]])
        return (
            f"Segmentation(k={self.k}, points={len(self._prices)}, sse={self.sse:.6g}, "
            f"gmse={self.gmse:.6g}, pivots=[{shown}])"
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
