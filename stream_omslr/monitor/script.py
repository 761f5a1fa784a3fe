"""Stored events that stand in for a strategy, or an alert rule, which is no longer there."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..trading.events import Order
from ..trends.events import News, Retraction, Trend
from ..trends.scanner import Scanner
from .events import Event


class Script(NamedTuple):
    """Events by row. The orders stand in for the strategy's, and with `has_alerts` the rest for the rule's."""

    events: Mapping[int, Sequence[Event]]
    has_alerts: bool

    def orders_at(self, row: int) -> list[Order]:
        """The strategy's own."""
        return [
            each for each in self.events.get(row, ()) if isinstance(each, Order) and each.reason in ("signal", "amend")
        ]

    def overrule(self, row: int, scanner: Scanner, price: float) -> list[News]:
        """Put the stored alerts in place of the scanner's verdict, and return them."""
        alerts = [event for event in self.events.get(row, ()) if isinstance(event, Trend | Retraction)]
        alerts = [event for event in alerts if event.every in (None, scanner.every)]
        scanner.rules[0].verdict = 0
        if alerts:
            scanner.trends[0] = alerts[-1] if isinstance(alerts[-1], Trend) else None
        return [*alerts, *scanner.announce_bend(price)]
