"""What paper trading reports."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from .strategy import Target, Wish

Reason = Literal["signal", "stop-loss", "take-profit", "rebalance", "amend"]
Obstacle = Literal["cash", "lot", "stale", "price"]


@dataclass(frozen=True, slots=True)
class Order:
    """A wish to move to `target` on the symbol's next tick, or with `is_share` to a `Target` with these prices.

    One whose reason is `amend` only moves the prices.
    """

    event: ClassVar[str] = "order"
    symbol: str
    target: float
    index: int
    time: int | None
    reason: Reason
    is_share: bool = False
    limit: float | None = None
    stop: float | None = None
    take_profit: float | None = None

    @property
    def wish(self) -> Wish:
        return Target(self.target, self.limit, self.stop, self.take_profit) if self.is_share else self.target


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
