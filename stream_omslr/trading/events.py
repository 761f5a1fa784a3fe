"""What paper trading reports."""

from dataclasses import dataclass
from typing import ClassVar, Literal

Reason = Literal["signal", "stop-loss", "take-profit", "rebalance"]
Obstacle = Literal["cash", "lot", "stale", "price"]


@dataclass(frozen=True, slots=True)
class Order:
    """A wish to move to `target` on the symbol's next tick."""

    event: ClassVar[str] = "order"
    symbol: str
    target: float
    index: int
    time: int | None
    reason: Reason


@dataclass(frozen=True, slots=True)
class Fill:
    """A paper trade. `position` is the quantity held after it; `profit`, net of fees, is set when it ends a trade."""

    event: ClassVar[str] = "fill"
    id: str
    symbol: str
    side: Literal["buy", "sell"]
    quantity: float
    price: float
    fee: float
    index: int
    time: int | None
    signal_index: int
    reason: Reason
    position: float
    profit: float | None


@dataclass(frozen=True, slots=True)
class Unfilled:
    """An order that got the quantity `filled`, perhaps none, of the `wanted`. A closing trade is in neither."""

    event: ClassVar[str] = "unfilled"
    id: str
    symbol: str
    side: Literal["buy", "sell"]
    wanted: float
    filled: float
    price: float
    index: int
    time: int | None
    signal_index: int
    reason: Obstacle


@dataclass(frozen=True, slots=True)
class Note:
    """A strategy's own words, from `market.alert`."""

    event: ClassVar[str] = "note"
    id: str
    symbol: str
    index: int
    time: int | None
    price: float
    text: str
    every: str | None
