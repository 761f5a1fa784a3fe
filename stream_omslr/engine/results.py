"""What the engine and the batch algorithm return."""

from dataclasses import dataclass, field
from datetime import UTC
from typing import TYPE_CHECKING, Any

import numpy as np

from .checks import one_series
from .layout import Floats

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, slots=True)
class Segment:
    """Points start..stop - 1, by stream index, and their line: `intercept` at `start`, `slope` a point."""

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
        lines = [part.intercept + part.slope * np.arange(part.stop - part.start) for part in self.segments]
        return np.concatenate(lines)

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
        return plot_panel(Panel(title, self._prices, times, self, start=self.segments[0].start, zone=zone), path, ax)

    def __repr__(self) -> str:
        pivots = [str(pivot) for pivot in self.pivots]
        shown = ", ".join(pivots if len(pivots) <= 12 else [*pivots[:6], "...", *pivots[-6:]])
        return (
            f"Segmentation(k={self.k}, points={len(self._prices)}, sse={self.sse:.6g}, "
            f"gmse={self.gmse:.6g}, pivots=[{shown}])"
        )


def labels_of(prices: Any) -> Any:
    return one_series(prices).index if hasattr(prices, "iloc") else None
