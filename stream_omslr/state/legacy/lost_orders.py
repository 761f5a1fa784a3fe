"""Orders that a journal lacks, though it has their fills.

Before format 4, a restart after a strategy had raised could make an order on the last stored tick, and not store it.
"""

import math
from collections.abc import Iterator
from copy import deepcopy
from itertools import count, pairwise
from typing import Any

from omslr_connectors.batch import Batch

from ...monitor.pipeline import Pipeline
from ...monitor.script import Script
from ...trading.events import Fill, Order


class LostOrders:
    def __init__(self, pipeline: Pipeline) -> None:
        self._trader = pipeline.trader
        self._signals: dict[str, int] = {}  # The index of each symbol's last stored order.

    def mended(self, batch: Batch, marks: Any, script: Script) -> Iterator[tuple[Batch, Any, Script]]:
        """The batch in parts. Offer each before asking for the next, as a lost order is placed between them."""
        orphans: dict[int, Fill] = {}
        for row, events in sorted(script.events.items()):
            for event in events:
                if isinstance(event, Order) and event.reason == "signal":
                    self._signals[event.symbol] = event.index
                elif isinstance(event, Fill) and event.reason == "signal":
                    orphans |= {row: event} if self._signals.get(event.symbol) != event.signal_index else {}
        for first, last in pairwise(sorted({0, *orphans, len(batch)})):
            if first in orphans:
                self._place(orphans[first], batch[first : first + 1])
            events_left = {row - first: events for row, events in script.events.items()} if first else script.events
            yield batch[first:last], marks[first:last], Script(events_left, script.has_alerts)

    def _place(self, fill: Fill, row: Batch) -> None:
        """With the shortest decimal target that gives this fill, since strategies mostly give round ones."""
        bot = self._trader and self._trader.account.bots.get(fill.symbol)
        if self._trader is None or not bot or (bot.order and bot.order.index == fill.signal_index):
            return
        desk, (tick,), side = self._trader.account.desk, row, math.copysign(1.0, fill.position)
        desk.mark_to_market()

        def held_after(size: float) -> float:
            broker = deepcopy(desk.broker)
            broker.prices[fill.symbol] = tick.price
            broker.move_to(fill.symbol, desk.share(side * size), (tick.bid, tick.ask))
            return abs(float(broker.ledger.quantity(fill.symbol)))

        size, wanted = 0.0, abs(fill.position)
        for digits in count():
            step = 10.0**-digits
            while size + step <= 1 and held_after(round(size + step, digits)) <= wanted and held_after(size) != wanted:
                size = round(size + step, digits)
            if held_after(size) == wanted or digits > 16:
                break
        bot.target = side * size + 0.0
        bot.set_order(Order(fill.symbol, bot.target, fill.signal_index, None, "signal"))
