"""What the detector reports. An event is immutable, and nothing later changes it."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from ..engine.results import unpickle_by_position

Direction = Literal["up", "down", "flat"]
Reason = Literal["slope", "reversal", "gap", "level"]
RetractionReason = Literal["pivot", "rule", "settings"]


@dataclass(frozen=True, slots=True)
class Trend:
    """A trend, known at point `index`, that began at point `pivot_index`.

    `slope` is the change a point, and `strength` the move over its standard error. `k` is the number of segments in
    the partition whose last segment starts nearest. `reason` is why it fired: a steady `slope`, a `reversal` from the
    last extreme, a `gap` that lasted, or for a flat trend a `level` stretch.
    """

    event: ClassVar[str] = "trend"
    id: str
    symbol: str | None
    direction: Direction
    index: int
    time: Any
    price: float
    pivot_index: int
    pivot_time: Any
    pivot_price: float
    slope: float
    strength: float
    k: int
    reason: Reason = "slope"
    every: str | None = None  # The length of its bars.
    like_split: float | None = None  # The ratio of a stock split that would explain it.


@dataclass(frozen=True, slots=True)
class Retraction:
    """The trend with the id `retracts` is over.

    The `reason` is `pivot` if the price is back past where it began. It is `rule` or `settings` if a new alert rule
    or new settings do not share it.
    """

    event: ClassVar[str] = "retraction"
    id: str
    symbol: str | None
    index: int
    time: Any
    price: float
    retracts: str
    reason: RetractionReason = "pivot"
    every: str | None = None


@dataclass(frozen=True, slots=True)
class Bend:
    """The current line now starts at point `pivot_index`, as became known at point `index`.

    `slope` is its change a point then, and `previous_slope` that of the line before it.
    """

    event: ClassVar[str] = "bend"
    id: str
    symbol: str | None
    index: int
    time: Any
    price: float
    pivot_index: int
    pivot_time: Any
    slope: float
    previous_slope: float
    every: str | None = None
    log: bool = False  # Whether the slopes are of log prices.


News = Trend | Retraction | Bend  # What a detector gives.

Trend.__setstate__ = Retraction.__setstate__ = unpickle_by_position  # type: ignore[attr-defined]
