"""Stored events that stand in for a strategy, or an alert rule, which is no longer there."""

from collections.abc import Callable, Mapping, Sequence

from ..trading.events import Order
from ..trends.events import News, Retraction, Trend
from ..trends.scanner import Scanner
from .events import Event

EventsByRow = Mapping[int, Sequence[Event]]


class Script:
    """The orders stand in for the strategy's, and with `has_alerts` the rest for the rule's.

    `read` is given the number of a stored tick and a count, and gives the events of so many rows after that tick.
    """

    def __init__(self, read: Callable[[int, int], EventsByRow], first: int, has_alerts: bool) -> None:
        self.has_alerts = has_alerts
        self._read = read
        self._taken = first
        self._events: EventsByRow = {}

    def ahead(self, rows: int) -> EventsByRow:
        return self._read(self._taken, rows)

    def advance(self, rows: int) -> None:
        """To the next tape, which has so many rows."""
        self._events = self.ahead(rows)
        self._taken += rows

    def orders_at(self, row: int) -> list[Order]:
        """The strategy's own."""
        orders = (event for event in self._events.get(row, ()) if isinstance(event, Order))
        return [order for order in orders if order.reason in ("signal", "amend")]

    def overrule(self, row: int, scanner: Scanner, price: float) -> list[News]:
        """Put the stored alerts in place of the scanner's verdict, and return them."""
        alerts = [event for event in self._events.get(row, ()) if isinstance(event, Trend | Retraction)]
        alerts = [event for event in alerts if event.every in (None, scanner.every)]
        scanner.rules[0].verdict = 0
        if alerts:
            scanner.trends[0] = alerts[-1] if isinstance(alerts[-1], Trend) else None
        return [*alerts, *scanner.announce_bend(price)]
