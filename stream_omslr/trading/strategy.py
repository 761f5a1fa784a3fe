"""What a strategy sees and says."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from ..engine.results import Segmentation
from ..errors import RunError, UsageError
from ..settings import Settings
from ..trends.bars import Bars
from ..trends.detector import DetectorView
from ..trends.events import News, Trend
from ..trends.line import Line

# On one point, and in characters.
MOST_NOTES = 20
LONGEST_NOTE = 2000


@dataclass(frozen=True, slots=True)
class Target:
    """A position, as a `share` of the account's equity, with prices that go with it.

    With a `limit` the order waits for that price or a better one. A `stop` or a `take_profit` closes the position.
    It stands until another replaces it. Only a changed share makes an order, so returning it again moves the prices.
    """

    share: float
    limit: float | None = None
    stop: float | None = None
    take_profit: float | None = None

    def __post_init__(self) -> None:
        for name in self.__slots__:
            value = getattr(self, name)
            if value is None and name != "share":
                continue
            if not (isinstance(value, numbers.Real) and abs(float(value)) <= (1 if name == "share" else 1e100)):
                wanted = "a number from -1 to 1" if name == "share" else "a price, or None"
                raise UsageError(f"a Target's {name} must be {wanted}, not {value!r:.40}")
            object.__setattr__(self, name, float(value))
        if self.stop is not None and self.take_profit is not None and self.share * (self.take_profit - self.stop) < 0:
            raise UsageError(f"the stop of {self} is on the winning side of its take_profit; swap them")


Wish = float | Target


class Market:
    """One symbol at its newest point. The object is reused, so copy what you want to keep.

    `events` are those that this point brought, and `position` is the quantity held, negative if short. Where the point
    is no bar, `open`, `high` and `low` are its price. `equity` is the whole account's. `every` is the length of the
    bars traded, and `timeframes` has the symbol's detector for each length, as it stands at this tick.
    `split_factor` is how many shares one has become by `--splits`, so a price times that can be remembered.
    """

    __slots__ = (
        "_detector",
        "entry_price",
        "equity",
        "events",
        "every",
        "high",
        "index",
        "low",
        "notes",
        "open",
        "position",
        "price",
        "split_factor",
        "symbol",
        "time",
        "timeframes",
        "volume",
    )

    def __init__(self, symbol: str, detector: DetectorView) -> None:
        self._detector = detector
        self.symbol = symbol
        self.every: str | None = None
        self.timeframes: dict[str, DetectorView] = {}
        self.index = 0
        self.time: int | None = None
        self.price = self.open = self.high = self.low = 0.0
        self.volume: float | None = None
        self.events: Sequence[News] = ()
        self.position = self.equity = 0.0
        self.entry_price: float | None = None
        self.split_factor = 1.0
        self.notes: tuple[str, ...] = ()

    @property
    def close(self) -> float:
        """The same as `price`."""
        return self.price

    @property
    def trend(self) -> Trend | None:
        """The latest trend, unless it was retracted."""
        return self._detector.trend

    @property
    def line(self) -> Line | None:
        """The current line, where the run has a span."""
        return self._detector.line

    def bars(self, count: int, every: str | None = None) -> Bars:
        """The last finished bars of this timeframe, or of another of the run. There are fewer until so many came."""
        if every is None:
            return self._detector.bars(count)
        name = every if every in self.timeframes else Settings(every=every).timeframe
        if name not in self.timeframes:
            raise UsageError(
                f"the run has no timeframe {every}, only {', '.join(self.timeframes)}; add --every {every}"
            )
        return self.timeframes[name].bars(count)

    def alert(self, text: str) -> None:
        """Raise a `note` event on this point, which is printed, stored and notified. On history it is silent."""
        if not isinstance(text, str) or len(text) > LONGEST_NOTE or len(self.notes) == MOST_NOTES:
            raise ValueError(f"alert() takes text of up to {LONGEST_NOTE:,} characters, {MOST_NOTES} times a point")
        self.notes += (text.encode(errors="replace").decode(),)

    def segmentation(self, k: int | None = None) -> Segmentation:
        """The best partition of the recent points; k is chosen if not given."""
        return self._detector.segmentation(k)


class Strategy(Protocol):
    """Each symbol gets an instance of its own, made with the keywords of `--param`.

    `decide` is called on every point. A class that sets `only_on_events = True` is called only where there are
    events, which is several times faster. It is never called on warm-up history; a method `on_history(market)` is.

    A class with `rebalance(markets)` in place of `decide` has one instance, which is called once for each time. It
    gets every symbol's `Market` by name, and returns their shares of the equity, or None for no change.
    """

    def decide(self, market: Market) -> float | Target | None:
        """The target position, from -1 (short) through 0 (flat) to 1 (long), or None for no change."""


class TrendFollower:
    """Long in an up trend, short in a down trend (flat, unless shorts are allowed), and flat otherwise."""

    only_on_events = True

    def decide(self, market: Market) -> float | None:
        if all(event.event == "bend" for event in market.events):
            return None
        return {"up": 1.0, "down": -1.0, "flat": 0.0}[market.trend.direction] if market.trend else 0.0


def is_strategy(kind: Any) -> bool:
    return callable(getattr(kind, "decide", None)) or is_portfolio(kind)


def is_portfolio(kind: Any) -> bool:
    """A class with both methods is of the older kind, whose `rebalance` is its own business."""
    return callable(getattr(kind, "rebalance", None)) and not callable(getattr(kind, "decide", None))


def acts_only_on_events(strategy: Any) -> bool:
    """The promise is about a `decide`, so a subclass with its own does not inherit it."""
    for kind in getattr(strategy, "__mro__", ()):
        if "only_on_events" in vars(kind) or "decide" in vars(kind):
            return vars(kind).get("only_on_events") is True
    return False


class StrategyError(RunError):
    """The user's strategy raised."""
