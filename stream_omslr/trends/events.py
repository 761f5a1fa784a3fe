"""What the detector reports. An event is immutable, and nothing later changes it."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

Direction = Literal["up", "down", "flat"]


@dataclass(frozen=True, slots=True)
class Trend:
    """A trend, known at point `index`, that began at point `pivot_index`.

    `slope` is the change a point, and `strength` the slope over its standard error. `k` is the number of
    segments in the partition whose last segment was accepted.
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


@dataclass(frozen=True, slots=True)
class Retraction:
    """The trend with the id `retracts` did not hold: the price is back past where it began."""

    event: ClassVar[str] = "retraction"
    id: str
    symbol: str | None
    index: int
    time: Any
    price: float
    retracts: str
