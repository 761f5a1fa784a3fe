"""What paper trading reports."""

from dataclasses import dataclass
from typing import ClassVar, Literal

Reason = Literal["signal", "stop-loss"]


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
